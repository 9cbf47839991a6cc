"""The release runs here, on this processor, so that paths can be compared to the bit."""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import releases
import stressgrid as sg
from compatibility import record
from stressgrid.engine import costs
from support import assert_same_bits, flip, mixed_book

EXERCISES = Path(__file__).parent / "format-1/exercises"
# The release rounds each path's shortfall, and its square, to 2⁻³⁶ of the system's exposure.
CORRECTED = {"system_shortfall_mean", "system_shortfall_mean_se"}
pytestmark = pytest.mark.skipif(not releases.available(), reason="this copy lacks git's history of the release")


def beyond_corrections(folder):
    """The pinned exercises, less what docs/upgrading.md lists: there a new run is meant to differ."""
    shutil.copytree(EXERCISES, folder)
    loans, banks = (pd.read_csv(folder / name, comment="#") for name in ("loans.csv", "banks.csv"))
    by_borrower = loans.groupby("borrower")
    shared = by_borrower["bank"].transform("nunique") > 1
    loans.loc[shared, ["pd", "sales"]] = by_borrower[["pd", "sales"]].transform("first")
    loans.to_csv(folder / "loans.csv", index=False)
    loans.assign(pd=0.02, lgd=0.5, sales=32.0, maturity=2.0).to_csv(folder / "alike.csv", index=False)
    banks.loc[:, :"total_assets"].to_csv(folder / "capital.csv", index=False)
    for file in folder.glob("*.toml"):
        text = file.read_text()
        if "income_model" not in text:
            text = text.replace("banks.csv", "capital.csv")
        if file.stem == "granularity":
            text = text.replace("loans.csv", "alike.csv").replace("concentration = [0.0, 0.5]", "")
        file.write_text(text.replace("[scenarios.no_loss]\nlgd = 0.0", ""))
    return sorted(folder.glob("*.toml"))


def test_a_new_run_has_the_paths_of_the_release_to_the_bit_and_its_figures_to_twelve_digits(tmp_path):
    starter = sg.init(tmp_path / "starter")
    starter.write_text(starter.read_text().replace("paths = 100_000", "paths = 10_000"))
    files = [*beyond_corrections(tmp_path / "exercises"), starter]
    releases.python(releases.LATEST, record.__file__, tmp_path / "release.npz", *files)
    with np.load(tmp_path / "release.npz") as recorded:
        for number, file in enumerate(files):
            then = {key.partition("/")[2]: recorded[key] for key in recorded if key.startswith(f"{number}/")}
            now = record.everything(sg.run(file))
            for name in CORRECTED & then.keys():
                np.testing.assert_allclose(now[name], then.pop(name), rtol=1e-4)
            assert "loss" in then
            assert record.largest_difference(then, now) <= 1e-12


def test_a_store_of_many_stripes_is_repaired_rightly_after_the_costs_are_tuned(tmp_path, monkeypatch, performed):
    mixed_book(rows=20_000).assign(loans=1, pd=0.1).to_csv(tmp_path / "loans.csv", index=False)
    (tmp_path / "exercise.toml").write_text(
        '[data]\nexposures = "loans.csv"\ncorrelation = 0.5\n[model]\nconfidence = [0.5]\n'
        '[simulation]\npaths = 90_000\nkeep = "measures"\n'
    )
    store = tmp_path / "store"
    releases.python(releases.LATEST, "-m", "stressgrid", "run", tmp_path, "--out", store, "--workers", 1)
    before = sg.open_results(store).drop_dims("path").load()
    flip(store / "work/share/0.1")
    monkeypatch.setattr(costs, "TASK_SECONDS", 40)
    assert_same_bits(sg.run(tmp_path, store).drop_dims("path"), before)
    assert performed == ["contribution/0.1"]
