"""What people read of a projected run. Its loans never default and bank_paths give its profits, so sums are by hand."""

import io

import numpy as np
import pandas as pd
import pytest

import stressgrid as sg
from stressgrid.report.text import verdicts
from support import loans

YEARS = [2026, 2027, 2028]
NORTH, SOUTH = "Northgate", "Southport"
BANKS = pd.DataFrame({"bank": [NORTH, SOUTH], "group": ["Hill", "Vale"], "cet1": [100, 30], "rwa": [800, 200]})
CAPITAL = {"ratio": "cet1", "buffer": 0.04, "tax_rate": 0.3, "payout": 0.5}


def given(north, south, **columns):
    profit = np.array([*north, *south], float)
    figures = {"income": profit.clip(min=0), "other_loss": (-profit).clip(min=0)}
    return pd.DataFrame({"bank": np.repeat([NORTH, SOUTH], 3), "year": YEARS * 2} | figures | columns)


# Capital is 70, 80 and 95.5 in the north, and 30, 12 and 22 in the south, whose RWA end at 250.
DIP = given([-30, 20, 40], [0, -18, 10], rwa=[800, 800, 800, 200, 200, 250])


def projected(book=None, **changes):
    sections = {
        "unit": "million",
        "banks": BANKS,
        "model": {"methods": ["irb"], "hurdle": 0.08},
        "horizon": {"years": 3, "start": 2026},
        "capital": CAPITAL,
        "scenarios": {"dip": {"bank_paths": DIP}, "boom": {"bank_paths": given([20, 20, 20], [0, 0, 0])}},
    }
    book = loans(2, bank=[NORTH, SOUTH], ead=500.0, pd=0.0) if book is None else book
    return sg.Exercise(exposures=book, **sections | changes)


@pytest.fixture(scope="module")
def dip(tmp_path_factory):
    sg.run(projected(), folder := tmp_path_factory.mktemp("years") / "results.zarr")
    return folder


@pytest.fixture(scope="module")
def staged():
    """Example B of the manual in the north, and one pool in the south. Two segments are named like tables."""
    book = loans(
        4,
        bank=[NORTH, NORTH, NORTH, SOUTH],
        ead=[900.0, 100, 50, 1000],
        pd=[0.01, 0.05, 1, 0.01],
        stage=[1, 2, 3, 1],
        provision=[4.0, 7, 20, 3],
        source=["branch", "broker", "broker", "branch"],
        year=["2019", "2019", "2021", "2021"],
    ).assign(lgd=0.4, loans=np.inf, maturity=3.5, stage2_multiple=5, to_stage2=0.08, to_stage1=0.3)
    model = {"methods": ["irb"], "loading": 0.4}
    return sg.run(projected(book, model=model, provisions={}, segments=["stage", "source", "year"], scenarios={}))


def test_the_verdict_is_true_for_falling_rising_and_flat_ratios(dip):
    results = sg.open_results(dip)
    said = dict(zip(results.scenario.values, verdicts(results)))
    assert said["dip"] == (
        "the system's CET1 ratio falls from the reported 13.00% to a low of 9.20% in 2027, a depletion of 380 basis "
        "points. 1 of 2 banks is below the CET1 hurdle of 8% in some year, and lacks 4.00 million. With the buffer "
        "added, the level is 12%: 2 of 2 banks are below it in some year, and lack 38.0 million in all to reach it."
    )
    assert said["boom"].startswith(
        "the system's CET1 ratio stays above the reported 13.00%. Its low is 13.70% in 2026, a gain of 70 basis points."
    )
    assert "with no depletion" in said["baseline"]
    assert [name for name, text in said.items() if "assumed" in text] == ["baseline"]


def test_a_bank_that_ends_above_its_hurdle_is_still_named_for_its_breach(dip, cli):
    _, text, _ = cli("table", dip, "--bank", SOUTH, "--scenario", "dip")
    assert "to a low of 6.00% in 2027" in text and "The bank is below the CET1 hurdle of 8% in some year" in text
    chart = sg.charts.capital_ratios(dip, "dip")
    below = next(trace for trace in chart.data if trace.name == "Lowest, below the hurdle")
    assert (chart.layout.yaxis.ticktext[0], below.x[0]) == (SOUTH, 0.06)


def test_the_hurdle_is_that_of_the_cell():
    results = sg.run(projected(grid={"hurdle": [0.05, 0.09]}))
    said = dict(zip(results.scenario.values, verdicts(results)))
    assert "None of 2 banks is below the CET1 hurdle of 5%" in said["dip, hurdle=0.05"]
    assert "2 of 2 banks are below the CET1 hurdle of 9%" in said["dip, hurdle=0.09"]
    assert list(sg.table(results, where={"scenario": "dip", "hurdle": 0.09})["hurdle"]) == [0.09, 0.09]
    assert sg.charts.ratio_path(results, "dip, hurdle=0.09").data[0].y == (0.09,) * 4


def test_banks_together_are_their_capital_over_their_moving_rwa(dip):
    years = sg.table(dip, "year", {"scenario": "dip"})
    assert list(years["year"]) == YEARS and list(years["banks_below"]) == [0, 1, 0]
    np.testing.assert_allclose(years["capital_ratio_by_year"], [100 / 1000, 92 / 1000, 117.5 / 1050])
    system = sg.table(dip, "system", {"scenario": "dip"}).iloc[0]
    np.testing.assert_allclose(list(system[["capital_ratio", "baseline_capital_ratio"]]), [117.5 / 1050, 0.13])
    wide = sg.table(dip, where={"scenario": "dip", "bank": NORTH}, pivot="year", value="capital")
    np.testing.assert_allclose(wide[["2026", "2027", "2028"]].iloc[0], [70, 80, 95.5])


def test_sources_are_in_basis_points_up_to_each_rows_own_low(dip, cli):
    _, text, _ = cli("table", dip, "--by", "bank,source", "--scenario", "dip", "--format", "csv")
    banks = pd.read_csv(io.StringIO(text))
    assert list(banks["lowest_year"]) == [2026, 2027]
    np.testing.assert_allclose(banks[["depletion_bp", "other_losses_bp"]], [[375, 375], [900, 900]])
    system = sg.table(dip, "source", {"scenario": "dip"}).iloc[0]
    np.testing.assert_allclose(list(system[["income_bp", "other_losses_bp", "dividends_bp"]]), [-200, 480, 100])
    assert list(sg.table(dip, "group,source", {"scenario": "dip", "group": "Vale"})["depletion_bp"].round()) == [900]


def test_stages_stand_beside_reported_and_opening_provisions(staged):
    north = sg.table(staged, "stage", {"bank": NORTH})
    np.testing.assert_allclose(north["exposure_in_stage_2"], [137, 156.97, 167.1257], rtol=1e-4)
    np.testing.assert_allclose(north[["reported_provision", "opening_provision"]].iloc[0], [11, 10.1624], rtol=1e-4)


def test_segments_give_impairments_by_year_whatever_they_are_called(staged):
    north = sg.table(staged, "year", {"bank": NORTH, "segment_source": ["branch", "broker"]})
    np.testing.assert_allclose(north["impairment_by_year"], [7.8241, 7.3053, 6.9561], rtol=1e-4)
    vintages = sg.table(staged, "segment_year,year", {"year": 2027})
    assert list(zip(vintages["segment_year"], vintages["year"], vintages["exposure"])) == [
        ("2019", 2027, 1000),
        ("2021", 2027, 1050),
    ]
    assert list(sg.table(staged, "segment_stage")["exposure"]) == [1900, 100, 50]


@pytest.mark.parametrize(
    ("by", "where", "words"),
    [
        ("bank", {"year": 2027}, "whole horizon"),
        ("year", {"year": 2031}, 'No year is "2031"'),
        ("source,year", {}, "no table by source and year"),
        ("source", {"year": 2027}, "cannot be filtered by year"),
        ("stage", {"segment_source": "branch"}, "about whole banks"),
        ("to_rating", {}, r"needs \[data\] transitions"),
    ],
)
def test_a_request_that_cannot_be_honoured_is_refused(staged, by, where, words):
    with pytest.raises(sg.InputError, match=words):
        sg.table(staged, by, where)


@pytest.mark.parametrize("years", [2027, [2026, 2027]])
def test_results_without_all_their_years_are_refused(dip, years):
    with pytest.raises(sg.InputError, match="the run's 3 years"):
        sg.table(sg.open_results(dip).sel(year=years))


def test_closed_forms_stand_against_the_first_years_loss():
    book = loans(2, bank=[NORTH, SOUTH], ead=500.0, pd=0.02, loans=100)
    model = {"methods": ["creditriskplus"], "pd_volatility": 0.5}
    one, three = (
        sg.table(sg.run(projected(book, model=model, scenarios={}, horizon={"years": years})), "method")
        for years in (1, 3)
    )
    np.testing.assert_allclose(three["creditriskplus_capital"], one["creditriskplus_capital"])


def test_the_workbook_has_the_years_and_the_sources(dip, sheets):
    book = sheets(dip)
    titles, *rows = book["Banks by year"]
    capital = [row[titles.index("CET1 capital (million)")] for row in rows if row[:2] == ("dip", NORTH)]
    np.testing.assert_allclose(capital, [70, 80, 95.5])
    assert "Other losses (bp)" in book["System by source"][0] and "CET1 ratio at the end" in book["System"][0]


@pytest.mark.parametrize("ending", ["html", "xlsx"])
def test_private_reports_keep_nothing_of_others_by_year(dip, all_text, ending):
    anonymous, own = all_text(dip, ending, anonymize=True), all_text(dip, ending, bank=SOUTH)
    assert [name for name in ("northgate", "southport", "hill<", 'hill"') if name in anonymous] == []
    # The system's low and its depletion would give the other bank away.
    assert [text for text in ("northgate", "9.20%", "0.092", "380 basis", "0.0875") if text in own] == []
    assert "900 basis points" in own and "380 basis points" in anonymous


def test_compare_names_the_horizon_and_the_figures_that_were_given(dip):
    shorter = sg.compare(dip, sg.run(projected(horizon={"years": 2, "start": 2026}, scenarios={})))
    assert shorter.inputs[0].startswith("The first run covers 3 years, and the second 2.")
    worse = DIP.assign(other_loss=DIP["other_loss"].replace(18, 20))
    found = sg.compare(dip, sg.run(projected(scenarios={"dip": {"bank_paths": worse}})))
    assert f'bank_paths of "dip" changed in 1 figure, most other_loss of "{SOUTH}" in 2027: 18 → 20' in found.inputs
    moved = found.results.query("beyond_noise and figure == 'capital_ratio_by_year'")
    assert list(zip(moved["bank"], moved["year"])) == [(SOUTH, 2027), (SOUTH, 2028)]


@pytest.fixture(scope="module")
def rated():
    """One rating is named after the other bank."""
    matrix = pd.DataFrame(
        {"rating": ["A", "Northgate watch"], "A": [0.9, 0.2], "Northgate watch": [0.1, 0.8], "D": 0.0}
    )
    book = loans(2, bank=[NORTH, SOUTH], ead=500.0, rating="A").drop(columns="pd")
    return sg.run(projected(book, segments=["rating"], transitions=matrix, scenarios={}))


def test_ratings_by_year_are_the_powers_of_the_matrix(rated):
    best = sg.table(rated, "to_rating", {"to_rating": "A"})
    np.testing.assert_allclose(best["share_of_exposure"], [0.9, 0.83, 0.781])


def test_a_rating_does_not_name_a_bank_in_a_private_report(rated, all_text):
    assert "northgate watch" in all_text(rated, "xlsx")
    assert "northgate" not in all_text(rated, "xlsx", bank=SOUTH) + all_text(rated, "xlsx", anonymize=True)


@pytest.mark.parametrize("write", [sg.init, sg.write_demo])
def test_in_the_supervisory_template_a_bank_breaches_its_hurdle_and_ends_above_it(write, tmp_path):
    plan = sg.check(write(tmp_path, template="supervisory"), strict=True)
    adverse = sg.simulate(plan).sel(scenario="adverse")
    assert ((adverse.capital_shortfall > 0) & (adverse.capital_ratio > adverse.hurdle)).any()
    assert ((adverse.capital_shortfall == 0) & (adverse.buffer_shortfall > 0)).any()
