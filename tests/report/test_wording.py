"""What tables, charts and workbooks say of the ratio before, of probabilities, of income and of warnings."""

import io

import numpy as np
import openpyxl
import pandas as pd
import pytest

import stressgrid as sg
from stressgrid.report import about
from stressgrid.report.chapter import opening
from stressgrid.report.text import verdict_lines
from support import exercise, loans


def two_banks(banks=None, **sections):
    """Each has RWA of 500, and expects to lose 5."""
    accounts = pd.DataFrame({"bank": ["North", "South"], "capital": [60, 50], "rwa": 500} | (banks or {}))
    book = loans(2, bank=["North", "South"], ead=1000.0, lgd=0.5, loans=200)
    return sg.simulate(exercise(book, banks=accounts, model={"methods": ["irb"]}, **sections))


@pytest.mark.parametrize(
    ("by", "where", "expected"),
    [
        ("bank", {"bank": "North"}, {"reported_capital_ratio": 0.12, "baseline_capital_ratio": 0.14}),
        ("cause", {"bank": "South"}, {"reported_capital_ratio": 0.10, "baseline_capital_ratio": 0.12}),
        ("system", {}, {"reported_capital_ratio": 0.11, "baseline_capital_ratio": 0.13}),
        ("group", {}, {"reported_median_ratio": 0.11, "baseline_median_ratio": 0.13}),
    ],
)
def test_a_table_of_one_scenario_has_the_reported_ratio_and_the_baselines(earning, by, where, expected):
    row = sg.table(earning, by, where | {"scenario": "double"}).iloc[0]
    assert dict(row[list(expected)]) == pytest.approx(expected)


def test_new_columns_follow_the_old(earning):
    assert list(sg.table(earning))[-5:-3] == ["breach_probability_se", "pykhtin_capital"]
    assert list(sg.table(earning, "system"))[-3] == "scenario_probability"
    assert list(sg.table(earning, "failures"))[:4] == ["scenario", "failures", "probability", "probability_at_least"]
    causes = list(sg.table(earning, "cause"))
    assert (causes[3:5], causes[-4]) == (["reference_capital_ratio", "capital_ratio"], "income")


def test_under_a_grid_the_baseline_is_at_the_same_point_and_the_causes_add_up():
    results = two_banks({"income": 15}, scenarios={"double": {"pd_scale": 2}}, grid={"lgd_scale": [1.0, 2.0]})
    row = sg.table(results, "cause", {"scenario": "double", "lgd_scale": 2, "bank": "North"}).iloc[0]
    assert row["baseline_capital_ratio"] == pytest.approx((60 + 15 - 10) / 500)
    assert row["reported_capital_ratio"] + row["unstressed_ratio_change"] == pytest.approx(0.14)
    assert row["reference_capital_ratio"] - row["fall_impairments"] == pytest.approx((60 + 15 - 20) / 500)
    lead = opening.on_capital(results.compute(), 3)
    assert "from the reported 11.00% to 10.00%" in lead and "300 basis points below the 13.00% that" in lead
    assert lead.endswith("In the baseline, the ratio ends at 12.00%.")


def test_a_selection_without_the_baseline_shows_none(earning):
    some = sg.open_results(earning).sel(scenario=["double"])
    assert not [name for by in ("bank", "system", "group") for name in sg.table(some, by) if "baseline" in name]
    assert "Baseline" not in [trace.name for trace in sg.charts.capital_ratios(some).data]
    assert "baseline" not in opening.on_capital(some, 0) + opening.on_losses(some, 0)


def test_the_charts_start_from_the_reported_ratio_with_the_baseline_beside_it(earning):
    dots = {trace.name: trace.x for trace in sg.charts.capital_ratios(earning, "double").data}
    assert (dots["Before"], dots["Baseline"], dots["After"]) == ((0.10, 0.12), (0.12, 0.14), (0.11, 0.13))
    medians = {box.name: box.median for box in sg.charts.group_ratios(earning, "double").data}
    assert medians == {"Before": (0.11,), "Baseline": (0.13,), "After": (0.12,)}
    assert "from the ratio without stress" in sg.charts.fall(earning, "double").layout.xaxis.title.text


def test_the_terminal_reads_from_the_reported_ratio_to_the_last(earning, cli):
    text = cli("table", earning, "--by", "cause", "--scenario", "double")[1]
    north = next(line for line in text.splitlines() if line.startswith("North")).split()
    assert " ".join(north[1:7] + north[-2:]) == "12.00% 2.00 pp 14.00% 1.00 pp 13.00% 14.00%"
    assert "Each fall is from the ratio without stress" in text


def test_a_bank_that_reported_less_than_its_hurdle_is_not_said_to_stay_above_it():
    results = two_banks({"capital": 35, "income": [15, 5]})
    assert verdict_lines(results.sel(bank=["North"])) == "baseline: the bank rises above 8%, at 9.00%."
    assert verdict_lines(results.sel(bank=["South"])).startswith("baseline: the bank stays below 8%, at 7.00%")


def test_an_old_store_has_the_reported_ratio_and_says_that_its_notes_may_be_warnings(old_stores, sheets):
    frame = sg.table(old_stores / "macro", "cause", {"bank": "A"})
    np.testing.assert_allclose(frame["reported_capital_ratio"], 0.11)
    assert not np.isclose(frame["reference_capital_ratio"], 0.11).any()
    book = sheets(old_stores / "cutoffs")
    assert any("did not tell warnings from notes" in text for label, text in book["Verdict"] if label == "Warning")
    assert dict(book["About"])["Income"].startswith("Assumed")
    assert dict(sheets(old_stores / "macro")["About"])["Income"].startswith("Modelled")


@pytest.mark.parametrize("by", ["bank", "system", "failures"])
def test_only_a_scenario_with_cutoffs_is_shown_with_a_probability(earning, cli, by):
    assert "0.4" in cli("table", earning, "--by", by, "--scenario", "rare")[1].split("robability")[-1]
    titles = cli("table", earning, "--by", by, "--scenario", "double")[1]
    assert "itself of probability" not in titles and " probability\n" not in titles
    stored = pd.read_csv(io.StringIO(cli("table", earning, "--by", by, "--format", "csv")[1]))
    assert dict(zip(stored["scenario"], stored["scenario_probability"])) == pytest.approx(
        {"baseline": 1, "rare": 0.004, "double": 1, "idle": 1}
    )


def test_the_system_table_shows_no_certainty_beside_a_rare_scenario(earning, cli):
    rows = cli("table", earning, "--by", "system")[1].splitlines()[-5:-1]
    assert [row.split()[-1] for row in rows] == ["n/a", "0.40%", "n/a", "n/a"]


def test_fixed_factors_have_no_probability_and_a_tiny_one_is_not_zero(sheets):
    results = two_banks(scenarios={"fixed": {"factors": {"S": -2}}, "remote": {"cutoffs": {"S": -6}}})
    book = sheets(results)
    verdicts = dict(book["Verdict"])
    assert "probability" not in verdicts["fixed"] + verdicts["baseline"]
    assert verdicts["remote"].endswith("This scenario has a probability of 9.9e-08%.")


@pytest.mark.parametrize("chart", [sg.charts.loss_tail, sg.charts.joint_failures])
def test_an_axis_of_chances_says_what_they_are_given(earning, chart):
    rare, double = (chart(earning, name).layout.yaxis.title.text for name in ("rare", "double"))
    assert rare.endswith("given this scenario<br>(itself of probability 0.4%)")
    assert double.endswith("given this scenario")


def test_the_workbooks_probabilities_say_what_they_are_given(earning, sheets):
    book = sheets(earning)
    for name in ("Banks", "Joint failures"):
        titles, *rows = book[name]
        chances = [title for title in titles if "robability" in title and title != "Scenario probability"]
        assert len(chances) == 2 and all("given this scenario" in title for title in chances)
        own = {row[0]: row[titles.index("Scenario probability")] for row in rows}
        assert own == {"baseline": None, "rare": pytest.approx(0.004), "double": None, "idle": None}


@pytest.mark.parametrize(
    ("banks", "said"),
    [
        ({}, "Assumed to equal expected loss without stress: 10.0, or 1.00% of RWA."),
        ({"income": 15}, "Reported: 30.0, or 3.00% of RWA."),
        ({"income": 5}, "Reported: 10.0, or 1.00% of RWA."),
        ({"income": [15, None]}, "Reported for 1 bank: 15.0, or 3.00% of RWA. Assumed for 1 bank"),
        (
            {"net_interest_income": 30, "net_fee_income": 5, "operating_expenses": 15},
            "Reported: 40.0, or 4.00% of RWA. Where no total was given",
        ),
    ],
)
def test_the_assumptions_say_where_income_comes_from_and_its_size(banks, said):
    assert about.assumptions(two_banks(banks))["Income"].startswith(said)


def test_the_workbook_opens_with_warnings_and_caveats_and_closes_with_notes(earning, tmp_path):
    book = openpyxl.load_workbook(sg.write_report(earning, tmp_path / "report.xlsx"))
    first, closing = book.worksheets[0], dict(book["About"].values)
    labels = [cell.value for cell in first["A"]][1:]
    assert list(dict.fromkeys(labels))[:3] == ["Warning", "Caveat", "baseline"]
    assert len({first.cell(2 + labels.index(kind), 2).fill.fgColor.rgb for kind in ("Warning", "Caveat", "rare")}) == 3
    assert [cell.data_type for cell in first["B"] if cell.value == "=1+1"] == ["s"]
    assert any("Pykhtin" in text for label, text in closing.items() if label.startswith("Note"))
    assert not any("has no effect" in str(text) for text in closing.values())
    assert closing["Scenario double"] == "PDs are multiplied by 2."


def test_caveats_reach_the_terminal_once_however_many_the_cells(earning, cli):
    assert "".join(cli("table", earning)[1:]).count("Caveat: Total capital is judged") == 1
    many = two_banks(caveats=["Draft\x1b[2J\nonly."], grid={"pd_scale": list(range(1, 15))})
    assert verdict_lines(many).splitlines()[7:] == ["Caveat: Draft [2J only."]
