"""What a report needs before it leaves the building: honest warnings, the author's own text, and display names."""

import pandas as pd
import pytest

import stressgrid as sg
from stressgrid.report import grid, privacy
from support import loans

BANKS = ["Société Zèbre", "Yak Bank", "Okapi Bank"]


@pytest.fixture(scope="module")
def linked():
    banks = pd.DataFrame({"bank": BANKS, "capital": 12, "rwa": 100, "interbank_assets": 5, "interbank_liabilities": 5})
    given = sg.Exercise(
        exposures=loans(3, bank=BANKS),
        banks=banks,
        model={"methods": ["irb"]},
        contagion={"interbank": "maximum_entropy", "lgd": 0.5},
    )
    return grid.consistent(sg.simulate(given).compute())


def test_only_a_private_report_on_one_bank_loses_the_figures_that_tell_who_defaults(linked):
    one = linked.sel(bank=["Yak Bank"])
    assert "central_contagion_loss" not in privacy.one_bank(linked, "Yak Bank")
    assert "central_contagion_loss" not in privacy.anonymous(one)
    assert "central_contagion_loss" in privacy.anonymous(linked)
