"""The chapter's sections on impairments, stages, tails, sensitivity and contagion."""

import json
import re

import numpy as np
import pandas as pd
import pytest

import stressgrid as sg
from stressgrid.report import contagion as second_round
from stressgrid.report import grid, privacy, sobol
from stressgrid.report.chapter import contagion, impairments, sensitivity, stages, tails
from stressgrid.report.chapter.parts import Chart, Table, Text
from stressgrid.report.chapter.subject import Subject
from stressgrid.report.charts.blocks import GREY
from stressgrid.report.sweep_spread import key_title
from support import loans

WRITERS = {
    "impairments": impairments.impairments,
    "stages": stages.stages,
    "tails": tails.tails,
    "concentration": tails.concentration,
    "sensitivity": sensitivity.sensitivity,
    "contagion": contagion.contagion,
}
IRB = {"methods": ["irb"]}
NAMES = ["Zebra Bank", "Yak Bank", "Okapi Bank"]


def run(book, **sections):
    lazy = sg.simulate(sg.Exercise(exposures=book, **{"model": IRB, "unit": "million"} | sections))
    return lazy.drop_dims("path", errors="ignore").compute()


def subject_of(results):
    return Subject(grid.consistent(results))


def written(results, name, scenario="baseline"):
    """A section's parts by name: the text of a paragraph, and any other part as it is."""
    subject = subject_of(results)
    section = WRITERS[name](subject, list(subject.results["scenario"].values).index(scenario))
    return section and {part.name: part.text if isinstance(part, Text) else part for part in section.parts}


def traces(chart):
    return {trace["name"]: trace for trace in chart.spec["data"]}


def all_parts(results):
    subject = subject_of(results)
    for cell in range(subject.results.sizes["scenario"]):
        sections = [write(subject, cell) for write in WRITERS.values()]
        yield [part for section in sections if section for part in section.parts]


def all_text(results):
    def text_of(part):
        return str(vars(part)) + (part.frame.to_csv() if isinstance(part, Table) else "")

    return " ".join(text_of(part) for parts in all_parts(results) for part in parts)


# Under CECL, with a year's maturity, a provision is next year's PD times the LGD, on the loans that are left.
BOOK = loans(
    4,
    bank=NAMES[:2] * 2,
    sector=["S", "S", "T", "T"],
    country=["IT", "IT", "DE", "DE"],
    asset_class=["cre", "mortgage", "cre", "mortgage"],
    ead=[100.0, 300, 200, 400],
    pd=[0.1, 0.1, 0.02, 0.02],
    stage=[2, 1, 1, 1],
    lgd=0.5,
    maturity=1,
)


@pytest.fixture(scope="module")
def years():
    return run(
        BOOK,
        segments=["country", "asset_class"],
        correlation=0.5,
        horizon={"years": 2, "start": 2026},
        provisions={"rule": "cecl", "reversion": 0},
        scenarios={
            "worse": {"lgd_scale": 2},
            "better": {"lgd_scale": 0.1},
            "mixed": {
                "shocks": [{"where": {"country": "IT"}, "lgd_scale": 0.1}, {"where": {"country": "DE"}, "lgd_scale": 2}]
            },
        },
    )


def test_impairments_by_country_are_those_of_a_worked_example(years):
    """In Italy, defaults cost 20 and then 18, while the provision goes from 20 to 18 and to 16.2."""
    parts = written(years, "impairments")
    rows = parts["losses_table_country"].frame.set_index("label")
    assert list(rows.index) == ["IT", "DE", "Total"]
    assert list(rows.loc["IT"][:5]) == pytest.approx([400, 18, 16.2, 34.2, 34.2 / 400])
    assert rows.loc["DE", "impairment"] == pytest.approx(5.88 + 5.7624)
    assert parts["losses"].startswith("Impairments over 2026 to 2027 are 45.8 million, or 4.58%")
    assert 'By country, "IT" costs most, with 75% of the impairments on 40% of the exposure.' in parts["losses"]
    assert parts["losses"].index("By asset class") < parts["losses"].index("By country")


@pytest.mark.parametrize("scenario", ["worse", "better", "mixed"])
def test_the_totals_of_each_table_and_chart_are_the_stores(years, scenario):
    parts, stored = written(years, "impairments", scenario), years["impairment_by_year"].sum("bank")
    own, baseline = stored.sel(scenario=scenario).values, stored.sel(scenario="baseline").values
    for column in ("asset_class", "country"):
        *rows, total = (
            parts[f"losses_table_{column}"].frame[["impairment_2026", "impairment_2027", "baseline_loss"]].values
        )
        np.testing.assert_allclose([sum(rows), total], [[*own, baseline.sum()]] * 2)
        assert sum(traces(parts[f"losses_by_{column}"])[scenario]["x"]) == pytest.approx(own.sum(), rel=1e-4)
    np.testing.assert_allclose([bars["y"] for bars in parts["impairments_by_year"].spec["data"]], [baseline, own], 1e-5)


def test_sentences_on_impairments_and_provisions_follow_the_result(years):
    worse, better, mixed = (written(years, "impairments", name) for name in ("worse", "better", "mixed"))
    assert "That is 2.09 times the baseline's 45.8 million." in worse["losses"]
    assert "less than in the baseline" in mixed["losses"] and '"DE" costs most' in mixed["losses"]
    assert "highest in 2027" in better["losses"]
    assert "release of provisions" in better["losses_table_country"].caption
    assert "rise" not in written(years, "stages", "better")["stages"]
    assert (
        "fall from 26.0 million to 22.0 million, after a peak of 47.8 million in 2026"
        in written(years, "stages", "worse")["stages"]
    )


def test_a_net_release_is_called_one_and_has_no_shares():
    book, horizon = BOOK.assign(maturity=5), {"years": 2}
    results = run(
        book,
        segments=["country"],
        correlation=0.5,
        horizon=horizon,
        provisions={"rule": "cecl"},
        scenarios={"boom": {"pd_scale": 0.1}},
    )
    parts = written(results, "impairments", "boom")
    released = -results["impairment_by_year"].sel(scenario="boom").sum().item()
    assert f"are a net release of provisions, of {released:.1f} million." in parts["losses"]
    assert "costs most" not in parts["losses"] and "share_of_loss" not in parts["losses_table_country"].frame
    assert "Provisions on performing loans fall from" in written(results, "stages", "boom")["stages"]


def test_without_segments_the_split_is_by_sector_and_says_that_it_has_no_provisions(years):
    table = written(years.drop_dims("segment"), "impairments")["losses_table_sector"]
    assert table.title == "Losses on defaults by sector" and "do not sum to the impairments" in table.caption
    assert list(table.frame["expected_loss"]) == pytest.approx([38, 11.88, 49.88])
    assert (
        "only some of the segments" in written(years.isel(segment=[0]), "impairments")["losses_table_country"].caption
    )


def test_stages_and_coverage_are_those_of_a_worked_example(years):
    """After a year, 90 of the 100 in stage 2 are left, and 52 of the 1,000 have defaulted."""
    parts = written(years, "stages")
    first = parts["stage_table"].frame.iloc[0]
    assert list(first) == pytest.approx([2026, 858, 90, 52, 0.09, 0.052, 23.88, 23.88 / 948])
    assert traces(parts["provisions"])["baseline"]["y"][:2] == [26, 23.88]
    assert parts["stages"].startswith(
        "At the end of 2027, 8.1% of the book is in stage 2 and 10.0% in stage 3. Stage 2 peaks in 2026, at 9.0%."
    )


def test_ratings_follow_the_powers_of_the_matrix_and_are_said_to_move_either_way():
    matrix = pd.DataFrame({"rating": ["A", "B"], "A": [0.89, 0.2], "B": [0.1, 0.7], "D": [0.01, 0.1]})
    results = run(
        loans(1, rating="A").drop(columns="pd"),
        segments=["rating"],
        transitions=matrix,
        horizon={"years": 2},
        scenarios={"up": {"pd_scale": 3}, "down": {"pd_scale": 0.3}},
    )
    left = np.linalg.matrix_power(matrix[["A", "B"]].values, 2)[0]
    parts = written(results, "stages", "up")
    assert list(parts["rating_table"].frame["share_in_baseline"]) == pytest.approx(left / left.sum())
    assert "grades worse" in parts["migration"] and "stage_table" not in parts
    assert "grades better" in written(results, "stages", "down")["migration"]


def test_many_labels_are_summed_and_one_tiny_bank_does_not_set_the_heat_maps_scale():
    long = [f"Manufacture of things of kind {kind}, not elsewhere classified" for kind in range(14)]
    book = loans(42, bank=np.repeat(NAMES, 14), sector=long * 3, ead=np.repeat([100, 100, 0.01], 14))
    parts = written(run(book.assign(pd=np.repeat([0.014, 0.028, 0.7], 14)), correlation=0.5), "impairments")
    rows = parts["losses_table_sector"].frame
    assert list(rows["label"][-2:]) == ["The remaining 4", "Total"]
    assert list(rows["expected_loss"][-2:]) == pytest.approx([4 * 4.207, 14 * 4.207])
    heat_map = parts["heat_map"]
    assert heat_map.spec["data"][0]["zmax"] == pytest.approx(3 * 0.002)
    assert "the scale ends at 0.60%" in heat_map.caption
    assert [tile["text"] for tile in heat_map.spec["layout"]["annotations"]] == ["5%"] * 14
    assert {name.replace("<br>", " ") for name in heat_map.spec["layout"]["xaxis"]["ticktext"]} == set(long)


@pytest.fixture(scope="module")
def linked():
    """In "crash", Yak Bank loses 20 of its 12, and its lenders half of their 20 and 4. That closes Zebra Bank."""
    book = loans(
        6, bank=NAMES * 2, sector=np.repeat(["S", "T"], 3), ead=[50.0, 80, 100, 50, 20, 0], pd=0.02, lgd=0.5, loans=50
    )
    debts = pd.DataFrame({"lender": [NAMES[0], NAMES[2], NAMES[2]], "borrower": [NAMES[1], NAMES[1], NAMES[0]]})
    return run(
        book,
        banks=pd.DataFrame({"bank": NAMES, "capital": [12, 12, 30], "rwa": 100, "income": 0}),
        model={"loading": 0.4, "confidence": [0.9, 0.95], "methods": ["simulation", "irb", "pykhtin"]},
        correlation=0.5,
        simulation={"paths": 2000},
        contagion={"interbank": debts.assign(amount=[20, 4, 6]), "lgd": 0.5, "threshold": 0.02},
        scenarios={"crash": {"shocks": [{"where": {"bank": NAMES[1]}, "pd_scale": 20}]}, "calm": {"lgd_scale": 0.01}},
    )


def estimates(text):
    return [tuple(map(float, pair)) for pair in re.findall(r"([\d.]+) ± ([\d.]+)", text)]


def test_the_tail_and_joint_failures_have_the_stores_figures(linked):
    parts, own = written(linked, "tails", "crash"), linked.sel(scenario="crash", confidence=0.95)
    assert "In the worst 5% of outcomes, given this scenario" in parts["tail"]
    for text, names in (
        (parts["tail"], ["system_value_at_risk", "system_expected_shortfall"]),
        (parts["together"], ["system_shortfall_mean", "system_shortfall_quantile"]),
    ):
        shown = estimates(text)[:2]
        assert [value for value, _ in shown] == pytest.approx([own[name].item() for name in names], abs=0.051)
        assert [error for _, error in shown] == pytest.approx([own[f"{name}_se"].item() for name in names], rel=0.25)
    assert f"two or more banks it is {own['failure_count_probability'][2:].sum().item():.1%}." in parts["together"]
    baseline = linked["system_value_at_risk"].sel(scenario="baseline")
    assert list(parts["tail_table"].frame["value_at_risk_in_baseline"]) == list(baseline.values)
    calm = written(linked, "tails", "calm")
    assert calm["together"] == "No bank is below its hurdle on any of the 2,000 simulated paths."


def test_a_selection_of_banks_is_given_no_tail_together(linked):
    parts = written(linked.sel(bank=NAMES[:2]), "tails", "crash")
    assert set(parts) == {"tail", "together"} and "Yak Bank has the highest value at risk" in parts["tail"]


def test_concentration_is_told_by_its_index(linked):
    """The median bank has 80 and 20 in two sectors, with 50 equal loans in each: indices of 0.68 and 0.0136."""
    parts = written(linked, "concentration")
    assert "is 0.68 by sector and 0.014 by borrower." in parts["concentration"]
    assert "by sector is Okapi Bank, at 1." in parts["concentration"]
    simulated = linked["economic_capital"].sel(scenario="baseline", confidence=0.95).sum().item()
    assert estimates(parts["methods_in_words"])[0][0] == pytest.approx(simulated, abs=0.051)
    assert "IRB is always at 99.9%" in parts["methods_in_words"]


def test_contagion_is_that_of_a_worked_example(linked):
    parts = written(linked, "contagion", "crash")
    assert "a further 15.0 million is lost on other banks. That leaves 2 banks below the hurdle" in parts["contagion"]
    assert "Contagion itself takes 1 bank below the hurdle." in parts["contagion"]
    assert "before contagion" in parts["scope"] and "estimated" not in parts["scope"]
    ratios = traces(parts["contagion_ratios"])
    assert (ratios["Before contagion"]["x"], ratios["After contagion"]["x"]) == ([0.11, 0.29], [0.01, 0.24])
    baseline = written(linked, "contagion")
    assert "nothing is lost on other banks" in baseline["contagion"] and "contagion_ratios" not in baseline
    assert (
        "Yak Bank would cost the other banks most: 15.0 million. It would take 1 further bank" in baseline["costliest"]
    )
    assert list(baseline["systemic_table"].frame["contagion_if_default"]) == [15, 3]
    assert "below a ratio of 2%, and its lenders lose 50% of their claims" in second_round.assumption(linked)


def test_a_banks_own_section_on_contagion_does_not_change_with_who_else_defaults(linked):
    telling = [name for name in linked if re.search("contagion|default", name) and "breach_probability" not in name]
    other = linked.assign({name: linked[name] + 1 for name in telling})
    one, two = (privacy.one_bank(grid.consistent(results), NAMES[0]) for results in (linked, other))
    assert all_text(one) == all_text(two)
    assert "its chance of a breach" in written(one, "contagion", "Scenario 1")["contagion"]
    assert not set(telling) & set(Subject(one).results)
    assert "a further 10.0 million is lost" in written(linked.sel(bank=NAMES[:1]), "contagion", "crash")["contagion"]


def test_estimated_debts_are_said_to_be_even_in_a_report_without_names():
    banks = pd.DataFrame({"bank": NAMES, "capital": 12, "rwa": 100, "interbank_assets": 5, "interbank_liabilities": 5})
    results = run(loans(3, bank=NAMES), banks=banks, contagion={"interbank": "maximum_entropy", "lgd": 0.5})
    for own in (results, privacy.anonymous(results), privacy.one_bank(results, NAMES[0])):
        assert "estimated from totals" in written(own, "contagion")["scope"]
        assert "estimated from totals" in second_round.assumption(own)


def two_banks(**sections):
    """Each ratio is (capital - 2 · pd_scale · lgd_scale)%, against a hurdle of 8%."""
    banks = pd.DataFrame({"bank": NAMES[:2], "capital": [11.0, 30], "rwa": 100, "income": 0})
    return run(loans(2, bank=NAMES[:2], ead=200, pd=0.02, lgd=0.5, loans=np.inf), **{"banks": banks} | sections)


@pytest.fixture(scope="module")
def gridded():
    scenarios = {f"s{place}": {"ead_scale": place} for place in range(1, 8)}
    return two_banks(scenarios=scenarios, grid={"lgd_scale": [1.0, 1.2], "pd_scale": [0.5, 1.0, 2.0]})


def test_the_grid_is_judged_on_the_ratio_of_a_worked_example(gridded):
    parts = written(gridded, "sensitivity", "s1, lgd_scale=1, pd_scale=1")
    assert 'moves most with "Multiple of PDs", and ranges between 16.50% and 19.50%' in parts["grid"]
    assert "Over this scenario's 6 points of the grid, between 0 and 1 banks are below" in parts["grid"]
    assert traces(parts["axis_2_ratio"])["s2"]["y"] == [0.185, 0.165, 0.125]
    assert traces(parts["assumptions_ratio"])["Range over the axis"]["x"] == [0.03, 0.004]
    rows = parts["grid_table"].frame
    assert list(zip(rows["value"], rows["capital_shortfall"].round(9))) == [("0.5", 0), ("2", 1), ("1", 0), ("1.2", 0)]
    assert (
        "The same bank is below its hurdle at each"
        in written(gridded, "sensitivity", "s4, lgd_scale=1, pd_scale=1")["grid"]
    )


def test_a_scenario_keeps_its_colour_and_those_left_out_are_named(gridded):
    colours = {}
    for chosen in ("baseline", "s2", "s7"):
        chart = written(gridded, "sensitivity", f"{chosen}, lgd_scale=1, pd_scale=1")["axis_1_risk"]
        lines = {name: trace["line"] for name, trace in traces(chart).items()}
        assert max(lines, key=lambda name: lines[name]["width"]) == chosen
        assert len({line["color"] for line in lines.values()}) == 6
        assert all(colours.setdefault(name, line["color"]) == line["color"] for name, line in lines.items())
        assert chart.caption.endswith("s5 and s6." if chosen == "s7" else "s6 and s7.")
    assert colours["baseline"] == GREY


@pytest.fixture(scope="module")
def swept():
    ranges = {"lgd_scale": {"low": 0.8, "high": 1.2}, "pd_scale": {"low": 0.5, "high": 2.5}}
    return two_banks(sweep={"points": 64, "expected_only": True} | ranges, scenarios={"bad": {"ead_scale": 2}})


def test_a_sweep_counts_the_points_at_which_the_verdict_changes_either_way(swept):
    points = swept.where((swept["stress"] == "baseline") & (swept["point"] > 0), drop=True)
    loss = (2 * points["pd_scale"] * points["lgd_scale"]).values
    fails, passes = (loss > 3).sum(), (2 * loss <= 3).sum()
    parts = written(swept, "sensitivity")
    assert parts["sweep"].startswith(
        f"The verdict holds at {64 - fails} of the sweep's 64 points. At {fails} points, a bank that passes"
    )
    assert (
        f"At {passes} points, a bank that fails the scenario itself passes."
        in written(swept, "sensitivity", "bad")["sweep"]
    )
    first = parts["sweep_banks_table"].frame.iloc[0]
    assert (first["bank"], first["failures"]) == (NAMES[0], fails)
    assert first["least_ratio"] == pytest.approx((11 - loss.max()) / 100)
    assert "holds at all 64 points" in written(swept.sel(bank=[NAMES[1]]), "sensitivity")["sweep"]


def test_a_sweeps_keys_have_the_indices_of_the_closed_form_and_are_fitted_once(swept, monkeypatch):
    """For a product, each key adds its variance over its squared mean, and together they add the product of those."""
    by_pd, by_lgd = 2**2 / 12 / 1.5**2, 0.4**2 / 12
    whole = by_pd + by_lgd + by_pd * by_lgd
    rows = written(swept, "sensitivity")["sweep_keys_table"].frame
    assert list(rows["share_alone"]) == pytest.approx([by_pd / whole, by_lgd / whole])
    assert list(rows["share_in_all"]) == pytest.approx([1 - by_lgd / whole, 1 - by_pd / whole])
    fits, fit = [], sobol.sobol_indices
    monkeypatch.setattr(sobol, "sobol_indices", lambda *given: fits.append(1) or fit(*given))
    assert len(list(all_parts(swept))) == 2 and len(fits) == 1


@pytest.mark.parametrize(
    ("points", "said"), [(4, "too few to rank"), (16, "cannot be ranked apart.*ranking is unsafe")]
)
def test_a_ranking_that_the_points_do_not_support_is_doubted(points, said):
    ranges = dict.fromkeys(["lgd_scale", "pd_scale"], {"low": 1, "high": 2})
    results = two_banks(sweep={"points": points, "expected_only": True} | ranges, banks=None)
    assert re.search(said, written(results, "sensitivity")["sweep"])


@pytest.mark.parametrize(
    ("key", "title"),
    [
        ("pd_scale.St. Kitts", "Multiple of PDs in St. Kitts"),
        ("years.2027.macro.gdp_growth", "GDP growth, in year 2027"),
        ("shocks.1.lgd_shift", "Rise in LGDs, in shock 1"),
        ("shocks (key 2)", "Shocks to some loans (key 2)"),
    ],
)
def test_a_swept_key_is_put_in_plain_words(key, title):
    assert key_title(key) == title


def test_a_section_with_no_data_is_absent(gridded, swept):
    one_cell = gridded.isel(scenario=[7])
    label = one_cell["scenario"].item()
    assert [name for name in WRITERS if written(one_cell, name, label)] == ["impairments"]
    assert written(swept.isel(scenario=[0, 3]), "sensitivity") is None
    assert written(run(loans(pd=0.0)), "impairments") is None


@pytest.fixture(params=["years", "linked", "gridded", "swept"])
def each(request):
    results = request.getfixturevalue(request.param)
    return results.isel(scenario=slice(12)) if request.param == "gridded" else results


def test_private_sections_name_no_other_bank_and_no_scenario(each):
    assert "Yak" in all_text(each)
    scenarios = "|".join(rf"\b{name}\b" for name in set(each["stress"].values) - {"baseline"})
    assert not re.search(f"Zebra|Yak|Okapi|{scenarios}", all_text(privacy.anonymous(each)))
    assert not re.search(f"Yak|Okapi|{scenarios}", all_text(privacy.one_bank(each, NAMES[0])))


def test_parts_have_their_own_names_and_charts_name_their_data(each):
    for parts in all_parts(each):
        assert len({part.name for part in parts}) == len(parts)
        assert not re.search(r"\b(nan|inf)\b", " ".join(part.text for part in parts if isinstance(part, Text)))
        for chart in (part for part in parts if isinstance(part, Chart)):
            json.dumps(chart.spec, allow_nan=False)
            assert chart.unit and all(trace["name"] for trace in chart.spec["data"])


@pytest.mark.parametrize("name", ["cutoffs", "granularity"])
def test_a_store_of_format_1_gets_its_sections(old_stores, name):
    text = all_text(sg.open_results(old_stores / name))
    assert "Expected loss is" in text and "That is the value at risk" in text
