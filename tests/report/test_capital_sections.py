"""The verdict, the waterfall and depletion, on examples that are worked by hand."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import stressgrid as sg
from report.test_years import NORTH, SOUTH, projected
from stressgrid.report import formats, privacy, projected_verdict
from stressgrid.report.chapter import depletion, opening, verdict, waterfall
from stressgrid.report.chapter.parts import Chart, Table, Text
from stressgrid.report.chapter.subject import Subject
from stressgrid.report.charts import capital
from stressgrid.report.charts.depletion import depletion_spread
from stressgrid.report.grid import consistent
from stressgrid.report.lone_groups import lone_groups
from stressgrid.report.moves import moves, steps
from support import exercise, loans

WRITERS = [waterfall.waterfall, depletion.by_bank, depletion.by_group]


class Chapter:
    """The capital sections of one cell, with their parts by name."""

    def __init__(self, results, scenario):
        subject = Subject(consistent(results))
        cell = list(subject.results["scenario"].values).index(scenario)
        sections = [section for write in WRITERS if (section := write(subject, cell))]
        self.verdict = verdict.verdict(subject, cell)
        self.titles = {section.name: section.title for section in sections}
        self.parts = {part.name: part for section in sections for part in section.parts}

    def text(self, name):
        return self.parts[name].text

    def bars(self):
        return self.parts["waterfall"].spec["data"][0]["hovertext"]

    def notes(self, name):
        return [note["text"] for note in self.parts[name].spec["layout"]["annotations"] if note["text"].strip()]

    def everything(self):
        shown = [part.frame.to_string() if isinstance(part, Table) else repr(part) for part in self.parts.values()]
        return " ".join([*shown, self.verdict.lead])


def one_year(banks, ead, **sections):
    book = loans(len(ead), bank=banks["bank"], ead=ead, lgd=0.5, loans=200)
    return sg.simulate(exercise(book, banks=pd.DataFrame(banks), model={"methods": ["irb"]}, **sections)).compute()


@pytest.fixture(scope="module")
def year():
    """They report 12% and 10%, or 11.6% together, and expect to lose 8 and 5. Without stress they end at 13.4%."""
    banks = {"bank": [NORTH, SOUTH], "group": ["Hill", "Vale"], "capital": [96, 20], "rwa": [800, 200]}
    scenarios = {"bad": {"pd_scale": 3, "lgd_scale": 2}, "mild": {"lgd_scale": 0.5}, "mixed": {"pd_scale": 2}}
    return one_year(banks | {"income": [24, 7]}, [1600.0, 1000], scenarios=scenarios)


@pytest.fixture(scope="module")
def years():
    """In "dip", capital is 70, 80 and 95.5 on RWA of 800 in the north, and 30, 12 and 22 on 200 or 250 in the south."""
    return sg.simulate(projected()).compute()


@pytest.fixture(scope="module")
def crowd():
    """Forty banks with RWA of 100 lose 0.1 to 4.0 more under stress. A tiny one reports 300%, and loses a third."""
    banks = {
        "bank": [*(f"Lender {number:02}" for number in range(1, 41)), "Tiny"],
        "group": ["Hill"] * 38 + ["Solo", "Vale", "Vale"],
        "capital": [14] * 40 + [3],
        "rwa": [100] * 40 + [1],
    }
    return one_year(banks, [*(20.0 * np.arange(1, 41)), 200], scenarios={"double": {"pd_scale": 2}})


def test_a_year_in_which_the_ratio_falls(year):
    told = Chapter(year, "bad")
    assert told.verdict.lead == (
        "In this scenario, the system's capital ratio falls from the reported 11.60% to 6.90%, a depletion of 470 "
        "basis points. It ends 650 basis points below the 13.40% that it would reach without stress, chiefly because "
        "of higher losses on each default. In the baseline, the ratio ends at 13.40%. Expected loss is 78.0, 6.00 "
        "times the baseline's."
    )
    assert told.titles["waterfall"] == "Why the capital ratio falls"
    assert told.bars() == [
        "Reported: 11.60%",
        "Income less expected loss: +180 bp",
        "Without stress: 13.40%",
        "Direct losses: −260 bp",
        "Higher LGD: −390 bp",
        "After: 6.90%",
    ]
    assert told.text("spread") == (
        f"The capital ratio falls at both banks. The banks show depletions from 300 basis points ({NORTH}) to 1,150 "
        f"({SOUTH}). The mean of the banks' own figures, weighted by RWA, is a depletion of 470 basis points."
    )
    assert told.notes("bank_depletion") == told.notes("group_depletion") == ["All banks: 470 bp"]


def test_a_year_in_which_the_ratio_rises_since_lgd_is_lower(year):
    told = Chapter(year, "mild")
    assert told.titles["waterfall"] == "Why the capital ratio rises"
    assert told.bars()[-2:] == ["Lower LGD: +65 bp", "After: 14.05%"]
    assert "it then gains 65 basis points from lower losses on each default" in told.text("bridge")
    assert (
        "65 basis points above the 13.40% that it would reach without stress, all because of lower" in told.verdict.lead
    )
    assert f"gains from 225 basis points ({SOUTH}) to 250 ({NORTH})" in told.text("spread")
    assert not [word for word in ("falls", "igher", "a depletion") if word in told.everything()]
    by_cause = sg.charts.fall(year, "mild")
    assert [bars.name for bars in by_cause.data] == ["Lower LGD"]
    assert "a rise is negative" in by_cause.layout.xaxis.title.text


def test_a_year_in_which_one_bank_falls_and_the_system_rises_by_less_than_without_stress(year):
    told = Chapter(year, "mixed")
    assert "rises from the reported 11.60% to 12.10%, a gain of 50 basis points. It ends 130" in told.verdict.lead
    assert told.text("spread") == (
        "The capital ratio falls at 1 of 2 banks, with 20% of the RWA. It rises at 1 bank. The banks show anything "
        f"from a gain of 100 basis points ({NORTH}) to a depletion of 150 basis points ({SOUTH}). The mean of the "
        "banks' own figures, weighted by RWA, is a gain of 50 basis points."
    )


def test_a_year_in_which_nothing_moves_has_no_empty_chart(crowd):
    told = Chapter(crowd, "baseline")
    assert told.titles["waterfall"] == "Why the capital ratio holds"
    assert told.text("spread") == "The capital ratio is unchanged at all 41 banks."
    assert not {"waterfall", "fall", "sources", "bank_depletion", "depletion_spread"} & set(told.parts)


def test_years_in_which_the_ratio_dips_and_recovers(years):
    told = Chapter(years, "dip")
    assert (
        "to a low of 9.20% in 2027, a depletion of 380 basis points. The largest drain comes from other losses, at 480 "
        "basis points, and the largest support from income, at 200. By the end of 2028 the ratio recovers to 11.19%, "
        "against 13.00% in the baseline."
    ) in told.verdict.lead
    assert told.bars() == [
        "Reported: 13.00%",
        "Income: +200 bp",
        "Other losses: −480 bp",
        "Dividends: −100 bp",
        "Lowest, in 2027: 9.20%",
    ]
    # The banks' own lows are 375 and 900 basis points down, in different years.
    assert told.text("spread").endswith(
        "by RWA, is a depletion of 480 basis points. Taken as one bank, with one low, they have a depletion of 380 "
        "basis points."
    )
    groups = told.parts["groups"].frame
    assert list(zip(groups["group"], groups["lowest_year"], groups["depletion_bp"].round())) == [
        ("Vale", 2027, 900),
        ("Hill", 2026, 375),
    ]


def test_years_in_which_one_bank_gains_and_the_other_holds(years):
    told = Chapter(years, "boom")
    assert told.titles["waterfall"] == "Why the CET1 ratio rises"
    assert (
        "The largest support comes from income, at 200 basis points, and the largest drain from dividends, at 70"
        in (told.verdict.lead)
    )
    assert told.text("bridge").endswith("That leaves 13.70%, which is 70 basis points above the start.")
    assert told.text("spread").startswith(
        "The CET1 ratio stays above its reported level at 1 of 2 banks, with 80% of the RWA. It has a low equal to"
    )
    flat = Chapter(years, "baseline").text("spread")
    assert flat == "The CET1 ratio has a low equal to its reported level at both banks."


@pytest.fixture(scope="module")
def supervised(tmp_path_factory):
    """Provisions, tax, dividends and other losses, with RWA that follow the PDs."""
    file = sg.init(tmp_path_factory.mktemp("supervised"), template="supervisory")
    banks = pd.read_csv(file.parent / "banks.csv", comment="#").assign(group=["Hill", "Vale", "Hill"])
    capital = {"ratio": "cet1", "tax_rate": 0.3, "payout": 0.4, "rwa": "model"}
    return sg.simulate(sg.Exercise.load(file, banks=banks, capital=capital, model={"methods": ["irb"]})).compute()


@pytest.mark.parametrize(("level", "prefix"), [("bank", ""), ("group", "group_"), ("system", "system_")])
def test_the_steps_are_the_stores_sources_with_the_other_sign(supervised, level, prefix):
    stored = supervised[f"{prefix}depletion_by_source"]
    assert (abs(stored).max([dim for dim in stored.dims if dim != "source"]) > 1e-4).all()
    for cell in range(supervised.sizes["scenario"]):
        found = steps(supervised, cell, moves(supervised, cell, level))
        assert list(found) == list(stored["source"].values)
        own = np.column_stack(list(found.values())).squeeze()
        np.testing.assert_allclose(-own, stored.isel(scenario=cell), rtol=0, atol=1e-14)


def assert_leads_from_reported_to(told, reported, judged):
    """Each step starts where the bar before it ends."""
    bars = told.parts["waterfall"].spec["data"][0]
    ends = np.add(bars["base"], bars["y"])
    starts = np.where([text.endswith("bp") for text in bars["text"]], bars["base"], ends)
    np.testing.assert_allclose([ends[0], *ends[:-1], ends[-1]], [reported, *starts[1:], judged], rtol=0, atol=1e-11)
    rows = told.parts["sources"].frame
    np.testing.assert_allclose(rows.filter(like="_effect_bp").sum(axis=1), rows["change_bp"], rtol=0, atol=1e-7)


@pytest.mark.parametrize("banks", [[0, 1, 2], [0, 1], [1]])
def test_the_waterfall_of_any_choice_of_banks_ends_at_their_lowest_ratio(supervised, banks):
    own = supervised.isel(bank=banks)
    sums = own[["capital", "rwa", "capital_by_year", "rwa_by_year"]].sel(scenario="adverse").sum("bank")
    told = Chapter(own, "adverse")
    assert_leads_from_reported_to(told, sums.capital / sums.rwa, (sums.capital_by_year / sums.rwa_by_year).min())
    assert {3: "The system's", 2: "These banks'", 1: "The bank's"}[len(banks)] in told.text("bridge")


def test_the_waterfall_of_a_store_of_format_1_ends_at_its_ratio(old_stores):
    results = sg.open_results(old_stores / "macro")
    last = results.isel(scenario=-1)
    told, rwa = Chapter(results, last.scenario.item()), results.rwa.sum()
    assert_leads_from_reported_to(told, results.capital.sum() / rwa, (last.capital_ratio * results.rwa).sum() / rwa)
    assert any("income:" in bar for bar in told.bars())


def test_the_tables_of_groups_have_the_figures_of_the_command(supervised, crowd):
    for results, scenario, name in [(supervised, "adverse", "groups"), (crowd, "double", "group_bands")]:
        shown = (
            Chapter(results, scenario)
            .parts[name]
            .frame.set_index("group")
            .drop(columns="share_of_rwa", errors="ignore")
        )
        given = sg.table(results, "group", {"scenario": scenario}).set_index("group")
        pd.testing.assert_frame_equal(
            shown, given.loc[shown.index, shown.columns], check_dtype=False, check_index_type=False
        )


def test_a_tiny_bank_is_marked_at_the_edge_and_sets_no_axis(crowd):
    told = Chapter(crowd, "double")
    for name, limit, note in [("group_ratios", 0.45, "300.0% →"), ("bank_depletion", 600, "10,000 →")]:
        assert told.parts[name].spec["layout"]["xaxis"]["range"][1] < limit
        assert note in told.notes(name) and "beyond the axis" in told.parts[name].caption
    assert told.parts["bank_depletion"].spec["data"][0]["x"][0] == 10_000
    assert "beyond the axis" not in told.parts["capital_ratios"].caption


def test_the_bands_of_depletion_hold_all_the_rwa(crowd):
    bars = depletion_spread(crowd, 1)["data"][0]
    assert (bars["hovertext"][1], bars["text"][1]) == ("50 to 99 bp", "5 banks")
    assert (bars["hovertext"][-1], bars["text"][-1]) == ("400 or more bp", "2 banks")
    np.testing.assert_allclose(bars["y"], np.array([400, *[500] * 7, 101]) / 4001, rtol=1e-5)
    assert "half of the RWA has depletions from 110 basis points to 310." in Chapter(crowd, "double").text("spread")


def test_the_chart_of_groups_has_the_hurdle_and_names_its_percentiles(crowd, year):
    chart = sg.charts.group_ratios(crowd, "double")
    assert [shape.x0 for shape in chart.layout.shapes] == [0.08]
    assert {box.hoverinfo for box in chart.data} == {"none"}
    (solo,) = [note.hovertext for note in chart.layout.annotations if "Solo" in (note.hovertext or "")]
    assert "5th percentile" in solo and "After: 10.10%, 10.10%" in solo
    own_hurdles = year.assign(hurdle=("bank", [0.07, 0.09]))
    assert [shape["x0"] for shape in capital.group_ratios(own_hurdles, 1)["layout"]["shapes"]] == [0.09, 0.07]


def test_a_group_of_one_bank_is_pointed_out_and_a_private_report_names_nobody(crowd):
    assert lone_groups(crowd) == ["Solo"]
    assert Chapter(crowd, "double").text("lone_groups").startswith('The group "Solo" has only one bank')
    anonymous = Chapter(privacy.anonymous(consistent(crowd)), "Scenario 1")
    assert "may recognize the bank" in anonymous.text("lone_groups")
    own = Chapter(privacy.one_bank(consistent(crowd), "Tiny"), "Scenario 1")
    assert list(own.titles) == ["waterfall", "by_bank"]
    for told in (anonymous, own):
        assert [name for name in ("Lender", "Hill", "Solo", "Vale") if name in told.everything()] == []


def test_without_capital_there_is_only_the_expected_loss():
    book = loans(2, bank=[NORTH, SOUTH], ead=[100.0, 300])
    banks = pd.DataFrame({"bank": [NORTH, SOUTH], "group": "Hill"})
    told = Chapter(sg.simulate(exercise(book, banks=banks, model={"methods": ["irb"]})), "baseline")
    assert told.verdict.lead == "Expected loss is 4.00."
    assert not [part for part in told.parts.values() if isinstance(part, Chart | Text)]
    assert told.parts["groups"].frame.to_dict("records") == [
        {"group": "Hill", "banks": 2, "exposure": 400, "expected_loss": pytest.approx(4)}
    ]


def test_no_heading_of_the_chapter_is_that_of_the_table_by_source_whose_signs_are_opposite(supervised):
    sources = Chapter(supervised, "adverse").parts["sources"]
    given = sg.table(supervised, "system,source", {"scenario": "adverse"})
    assert sources.frame["income_effect_bp"][0] == pytest.approx(-given["income_bp"].item())
    assert sources.headings["income_effect_bp"] == "Effect of income"
    assert not set(sources.headings.values()) & {formats.title(name) for name in given}


def test_the_chart_by_cause_has_the_signs_and_the_unit_of_the_waterfall(year):
    chart = Chapter(year, "bad").parts["fall"]
    assert {bars["name"]: bars["x"][0] for bars in chart.spec["data"]} == {"Direct losses": -260, "Higher LGD": -390}
    assert chart.unit.startswith("Basis points")


def test_stress_on_all_loans_alike_is_not_put_down_to_some_sectors(year):
    told = Chapter(year, "mixed")
    assert "all because of more defaults" in told.verdict.lead
    assert [word for word in ("sectors", "pill-over") if word in told.everything()] == []


def test_the_public_chart_of_falls_shows_the_banks_that_fall_most_and_not_those_that_rise_most(year):
    gains = year.assign(impairment_fall=-year["impairment_fall"])  # Of 100 and 250 basis points.
    figure = sg.charts.fall(gains, "mixed", most=1)
    assert figure.layout.yaxis.ticktext == ("All banks", NORTH)
    assert [bars.name for bars in figure.data] == ["Direct losses"]


def test_on_an_axis_that_does_not_start_at_zero_no_bar_stands_for_a_ratio(year):
    small = year.assign(capital=year["capital"] + year["rwa"])
    small = small.assign({name: year[name] + 1 for name in ("capital_ratio", "reference_capital_ratio")})
    for results, is_cut in ((year, False), (small, True)):
        spec = Chapter(results, "bad").parts["waterfall"].spec
        assert (spec["layout"]["yaxis"]["range"][0] > 0) == is_cut
        assert spec["data"][0]["marker"]["color"].count("rgba(0,0,0,0)") == len(spec["data"][2:]) == 3 * is_cut


def test_with_provisions_the_opening_leads_with_impairments(supervised):
    charged = supervised["impairment_by_year"].sum(["bank", "year"])
    adverse, baseline = (charged.sel(scenario=name).item() for name in ("adverse", "baseline"))
    text = opening.on_losses(supervised, list(supervised.scenario.values).index("adverse"))
    assert text.startswith("Impairments over ")
    assert f"are {adverse:,.0f} million, {adverse / baseline:.2f} times the baseline's. The expected loss on" in text


@pytest.mark.parametrize(
    ("rises", "ending"),
    [
        ([3, 1, 1], 'rises most in the sector "x".'),
        ([3, 3, 1], 'rises most, and equally, in the sectors "x" and "y".'),
        ([3, 3, 3], "rises by the same amount in every sector."),
        ([-1, -2, 0], 'a cost of 3.00 less than in the baseline, and falls most in the sector "y".'),
    ],
)
def test_sectors_that_tie_are_named_alike(rises, ending):
    loss = 10.0 + np.outer(rises, [0, 1])[None]
    names = {"sector": ["x", "y", "z"], "stress": ("scenario", ["baseline", "other"])}
    results = xr.Dataset({"expected_loss": (("bank", "sector", "scenario"), loss)}, names, {"unit": ""})
    assert opening.on_losses(results, 1).endswith(ending)


def test_the_sentence_on_the_buffer_says_when_the_banks_are_the_same(years):
    south = years.sel(scenario=["dip"])
    south = south.assign(buffer_shortfall=south["buffer_shortfall"].where(south["capital_shortfall"] > 0, 0))
    assert projected_verdict.verdicts(south)[0].buffer == (
        "With the buffer added, the level is 12%: the same bank is below it in some year, and lacks 12.0 million to "
        "reach it."
    )


def test_every_mark_within_a_group_is_the_ratio_of_one_of_its_banks(crowd):
    """After the stress, "Lender k" has 14% less k times 10 basis points."""
    traces = {trace.name: trace for trace in sg.charts.group_ratios(crowd, "double", by_bank=True).data}
    assert dict(zip(traces["After"].hovertext, traces["After"].x)) == {"Lender 39": 0.101, "Lender 40": 0.1, "Tiny": 2}
    box = traces["After, in a large group"]
    assert box.lowerfence + box.q1 + box.median + box.q3 + box.upperfence == (0.102, 0.111, 0.12, 0.13, 0.139)
    told = Chapter(crowd, "double")
    assert {"300.0% →", "200.0% →"} <= set(told.notes("group_ratios"))
    assert "Tiny is a case apart: its ratio goes from 300.00% to 200.00%, on under 1% of the RWA." in told.text(
        "spread"
    )


def test_a_label_that_the_line_for_all_banks_would_cross_stands_on_white(crowd):
    """All banks lose 207 basis points, just beyond the end of the bar of 200."""
    spec = Chapter(crowd, "double").parts["bank_depletion"].spec
    (label,) = [note for note in spec["layout"]["annotations"] if note["text"] == "200"]
    assert label["bgcolor"] == "white" and spec["data"][0]["text"][label["y"]] == ""


def test_the_years_of_a_table_have_the_decimals_of_their_sum():
    frame = pd.DataFrame({"impairment_2027": [0.15149], "impairment": [559.456]})
    assert formats.column_text(frame, "impairment_2027", "impairment_2027") == ["0.2"]
