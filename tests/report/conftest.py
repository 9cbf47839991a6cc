import pandas as pd
import pytest

import stressgrid as sg
from support import mixed_book, mixed_exercise

NAMES = {"A": "=1+1", "B": "<b>A&B</b></script>", "C": "Quiet Harbour Savings"}


@pytest.fixture(scope="session")
def store(tmp_path_factory):
    """Awkward names, a grid, every method, and names inside the title, a scenario and the notes."""
    book = mixed_book().assign(
        bank=lambda frame: frame["bank"].map(NAMES), borrower=lambda frame: "Zorbix " + frame["borrower"].astype(str)
    )
    book.loc[book["borrower"].duplicated() & (book.index < 60), "sector"] = "Retail"
    exercise = mixed_exercise(
        book,
        name=f"Review of {NAMES['C']} and {book['borrower'][0]}",
        unit="million",
        banks=pd.DataFrame(
            {"bank": list(NAMES.values()), "group": ["x", "x", "y"], "capital": [11.5, 20, 25], "rwa": 140}
        ),
        model={
            "loading": 0.4,
            "confidence": [0.95, 0.99],
            "methods": ["simulation", "pykhtin", "irb", "creditriskplus"],
            "pd_volatility": 0.5,
        },
        scenarios={"reverse_quiet_harbour_savings": {"use": "auto_crisis"}},
        grid={"lgd_scale": [1.0, 1.3], "granularity": ["actual", "infinite"]},
    )
    folder = tmp_path_factory.mktemp("report") / "results.zarr"
    sg.run(exercise, folder)
    return folder
