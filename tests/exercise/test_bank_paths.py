"""Reading `bank_paths`, and the banks' columns that [capital] turns on."""

import numpy as np
import pandas as pd
import pytest

import stressgrid as sg
from support import loans, noted, warned

BANKS = pd.DataFrame({"bank": ["Alpha", "Beta"], "capital": 100.0, "rwa": 800.0})
PATHS = "bank,year,other_loss\nAlpha,2025,1\nAlpha,2026,2\nBeta,2025,3\nBeta,2026,4\n"


def exercise(banks=BANKS, **sections):
    book = loans(2, bank=["Alpha", "Beta"], ead=1000, lgd=0.45)
    sections = {"horizon": {"years": 2, "start": 2025}, "capital": {}} | sections
    return sg.Exercise(exposures=book, banks=banks, model={"methods": ["irb"]}, **sections)


@pytest.fixture
def with_paths(tmp_path):
    def made(text, **sections):
        (tmp_path / "risks.csv").write_text(text)
        return exercise(scenarios={"s": {"bank_paths": str(tmp_path / "risks.csv")}}, **sections)

    return made


def other_loss(made):
    return sg.simulate(made).other_loss_by_year.sel(scenario="s").values.tolist()


def test_the_order_of_rows_and_the_case_of_names_do_not_count(with_paths):
    plain = with_paths(PATHS)
    assert other_loss(plain) == [[1, 2], [3, 4]] and not warned(plain).keys() - {"totals_as_loans"}
    shuffled = with_paths("Year;Bank;Other loss\n2026;beta;4\n2025;Alpha;1,0\n2025;Beta;3\n2026;Alpha;2\n")
    assert shuffled.fingerprint == plain.fingerprint != with_paths(PATHS.replace(",4", ",5")).fingerprint


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (PATHS + "Alpah,2025,1\n", r'risks.csv, row 6: bank "Alpah" is not in the exposures.\s+Did you mean "Alpha"'),
        (PATHS + "alpha,2026,1\n", 'row 6: bank "Alpha" and year "2026" also stands in row 3'),
        (PATHS + "Alpha,2027,1\n", "row 6: year 2027 is outside the horizon, which is 2025 to 2026"),
        (PATHS + "Alpha,,1\n", "row 6: year is not given"),
        (PATHS.replace(",4", ",inf"), "row 5: other_loss is inf"),
        (PATHS.replace("other_loss", "rwa").replace(",3", ",-3"), r"row 4: rwa is -3.\s+It must be above 0"),
        (PATHS.replace("other_loss", "market_risk"), 'gives none of "income"'),
        (PATHS.replace("year", "date"), 'no column "year"'),
    ],
)
def test_a_bad_table_is_refused_with_its_row(with_paths, text, message):
    with pytest.raises(sg.InputError, match=message):
        with_paths(text)


@pytest.mark.parametrize(
    ("text", "code", "words"),
    [
        (PATHS.split("Beta")[0], "bank_paths_incomplete", 'no figures for "Beta"'),
        (PATHS.replace("Beta,2026,4\n", ""), "bank_paths_incomplete", 'no other_loss for "Beta" in year 2026'),
        (PATHS.replace("5,", "5,-").replace("6,", "6,-"), "bank_paths_sign", "other_loss is negative"),
        (PATHS.replace(",4", ",4000"), "bank_paths_implausible", '"Beta" is 500% of reported RWA'),
        (PATHS.replace("other_loss", "rwa"), "bank_paths_implausible", "RWA are levels"),
        (PATHS.replace("\n", ",7\n").replace("loss,7", "loss,conduct"), "column_ignored", '"conduct" is ignored'),
        (PATHS.replace("other_loss", "other_loss (USD million)"), "currencies_mixed", '"EUR", "USD"'),
    ],
)
def test_a_doubtful_table_is_warned_of(with_paths, text, code, words):
    assert words in warned(with_paths(text, unit="million EUR"))[code]


def test_amounts_take_the_exercises_unit_and_currency(with_paths):
    data = {"fx": pd.DataFrame({"currency": ["USD"], "rate": 0.5})}
    text = "bank,year,other_loss (thousand),currency\nAlpha,2025,1000,USD\nBeta,2026,4000,EUR\n"
    assert other_loss(with_paths(text, unit="million EUR", data=data)) == [[0.5, 0], [0, 4]]
    assert "risks.csv names no currency" in warned(with_paths(PATHS, unit="million EUR", data=data))["currency_assumed"]


def test_a_subsidiarys_figures_are_refused(with_paths):
    with pytest.raises(sg.InputError, match='row 4: "Beta" is consolidated into "Alpha"'):
        with_paths(PATHS, banks=BANKS.assign(parent=["", "Alpha"]), data={"consolidate": True})


def test_income_is_said_to_be_assumed_unless_every_scenario_gives_it():
    paths = pd.DataFrame({"bank": "Alpha", "year": [2025, 2026], "income": 9})
    in_one = exercise(scenarios={"s": {"bank_paths": paths}})
    assert f"{4.5 + 4.5 * 0.99:.4g} in all in an average year" in noted(in_one)["income_assumed"]
    assert sg.simulate(in_one).income_assumed.values.tolist() == [[1, 0], [1, 1]]
    in_all = exercise(grid={"bank_paths": [paths]})
    assert warned(in_all)["income_missing"].startswith('"Beta" has no income')


def test_the_banks_rates_are_no_amounts_and_edits_to_them_count():
    columns = {"capital (thousand)": 100_000, "rwa (million)": 800, "tier1 (million)": 90, "income (million)": 14.5}
    columns |= {"buffer (%)": "2.5", "tax_rate": "30%", "payout": 0.5, "leverage_exposure (billion)": 2}
    made = exercise(BANKS[["bank"]].assign(**columns), horizon={"years": 1}, unit="million")
    made.banks.loc["Beta", "payout"] = 0
    found = sg.simulate(made).compute().squeeze()
    np.testing.assert_allclose(
        [found.buffer, found.tax_by_year, found.dividend_by_year], [[0.025] * 2, [3, 3], [3.5, 0]]
    )
    np.testing.assert_allclose(found.leverage_ratio_by_year, [93.5 / 2000, 97 / 2000])
    made.banks.loc["Beta", "tax_rate"] = 30
    with pytest.raises(sg.InputError, match="row Beta: tax_rate is 30"):
        sg.check(made)


@pytest.mark.parametrize(
    ("column", "message"),
    [({"buffer": 2.5}, "look like percent"), ({"tax_rate": 1}, "below 1"), ({"leverage_exposure": 0}, "above 0")],
)
def test_a_banks_column_out_of_range_is_refused_but_only_with_the_section(column, message):
    with pytest.raises(sg.InputError, match=message):
        exercise(BANKS.assign(**column))
    assert "[capital] would use it" in noted(exercise(BANKS.assign(**column), capital=None))["column_unused"]


def test_idle_and_unlikely_terms_are_warned_of():
    found = warned(exercise(BANKS.assign(payout=0.1, buffer=[0.5, 0.02]), capital={"payout": 0.3}))
    assert "[capital] payout has no effect" in found["no_effect"] and '"Alpha"' in found["buffer_implausible"]
    assert "1.85 times" in warned(exercise(BANKS.assign(rwa=500), capital={"rwa": "model"}))["modelled_rwa_high"]
