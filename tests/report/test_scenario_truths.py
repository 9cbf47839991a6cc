"""What the scenario's section says must hold for these banks, in this variant, and in this run."""

import json

import numpy as np
import openpyxl
import pandas as pd
import pytest

import stressgrid as sg
from stressgrid.engine.reducers import fan
from stressgrid.exercise import overlay, years
from stressgrid.report import about, formats, outline, phrases, privacy
from stressgrid.report.chapter import path, scenario
from stressgrid.report.chapter.subject import Subject
from stressgrid.report.charts import paths
from stressgrid.report.grid import consistent
from stressgrid.tables import scenario_files
from support import exercise, loans

pytestmark = pytest.mark.filterwarnings("ignore::stressgrid.StressgridWarning")
IRB = {"loading": 0.3, "methods": ["irb"]}
TWO_YEARS = {"years": 2, "start": 2026}


def parts(results, cell=-1):
    subject = Subject(results)
    return {part.name: part for part in scenario.scenario(subject, cell % subject.results.sizes["scenario"]).parts}


def satellite(*variables):
    rows = {"sector": "*", "link": "logit", "variable": ["const", *variables]}
    return pd.DataFrame(rows).assign(coefficient=[-4] + [-0.02] * len(variables))


def run(book=None, **sections):
    book = loans(3, sector=list("xyz")) if book is None else book
    return consistent(sg.simulate(exercise(book, correlation=0.0, model=IRB, **sections))).compute()


@pytest.fixture(scope="module")
def countries(tmp_path_factory):
    """Malta is the smallest country and the hardest hit, and nearly all of one bank's book. Italy's GDP grows."""
    file = tmp_path_factory.mktemp("countries") / "macro.csv"
    gdp = {"FR": [-1, -2], "DE": [-3, -1], "IT": [1, 1], "MT": [-9, -4]}
    rows = [(2026 + place, country, own[place]) for country, own in gdp.items() for place in (0, 1)]
    pd.DataFrame(rows, columns=["year", "country", "real_gdp"]).to_csv(file, index=False)
    banks = ["Large"] * 3 + ["Island"] * 2 + ["Alpine"]
    book = loans(6, bank=banks, country=["FR", "DE", "IT", "FR", "MT", "IT"], ead=[90.0, 80, 70, 1, 20, 5])
    macro = {"pd_model": satellite("real_gdp"), "baseline": {"real_gdp": 2.0}}
    return run(book, segments=["country"], horizon=TWO_YEARS, macro=macro, scenarios={"slump": {"macro": file}})


def test_the_economy_is_told_in_the_largest_country_and_where_it_moves_most(countries):
    assert parts(countries)["economy"].text == (
        "Of the 4 countries with paths here, FR has the largest exposure. There, at its furthest from the baseline, "
        "the scenario has real GDP (change) in FR at -2 in 2027 (baseline 2). It moves further elsewhere, and furthest "
        "with real GDP (change) in MT at -9 in 2026 (baseline 2)."
    )


def test_a_bank_sees_its_own_countries_in_its_own_order(countries):
    selected = countries.sel(bank=["Island"])
    for own in (privacy.one_bank(countries, "Island"), selected):
        said = parts(own)
        assert "2 countries with paths here, MT has the largest exposure." in said["economy"].text
        assert "elsewhere" not in said["economy"].text
        assert [note["text"][-2:] for note in said["macro_paths"].spec["layout"]["annotations"]] == ["MT", "FR"]
    assert [note.text[-2:] for note in sg.charts.macro_paths(selected, "slump").layout.annotations] == ["MT", "FR"]
    assert "of all the run's banks" in parts(selected.drop_dims("segment"))["economy"].text


def test_a_series_is_called_a_change_even_where_the_bank_s_own_country_grows(countries):
    assert "real GDP (change) in IT at 1" in parts(privacy.one_bank(countries, "Alpine"))["economy"].text


def test_series_are_called_levels_or_growth_where_the_exercise_says_so(tmp_path):
    (history := tmp_path / "past.csv").write_text("year,shares\n2024,100\n2025,100\n")
    calm = {"shares": 100.0, "homes": 2.0, "rate": 1.0}
    results = run(
        loans(1, collateral=1.0),
        horizon=TWO_YEARS,
        collateral={"series": "homes", "series_kind": "growth"},
        macro={"pd_model": satellite("growth(shares)", "rate"), "baseline": calm, "history": history},
        scenarios={"fall": {"macro": {"shares": 80.0, "homes": -5.0, "rate": -1.0}}},
    )
    headings = {
        note["text"].replace("<br>", " ") for note in parts(results)["macro_paths"].spec["layout"]["annotations"]
    }
    assert headings == {"Shares (level)", "Homes (% growth a year)", "Rate"}


@pytest.fixture(scope="module")
def replaced():
    """Each scenario has one cell, in their order after the baseline."""
    scenarios = {
        "late": {"macro": {"gdp": -1}, "years": {2027: {"cutoffs": {"x": -2}}}},
        "two": {"pd_scale": {"x": 3, "y": 3}},
        "all": {"pd_scale": 3},
    }
    grid = {"macro": [{"gdp": -3}], "cutoffs": [{"x": -1.5}], "pd_scale": [{"z": 2}]}
    macro = {"pd_model": satellite("gdp"), "baseline": {"gdp": 1.5}}
    return run(horizon=TWO_YEARS, macro=macro, scenarios=scenarios, grid=grid)


@pytest.fixture(scope="module")
def stacked():
    return run(
        loans(1, bank="A"),
        banks=pd.DataFrame({"bank": ["A"], "capital": 20, "rwa": 100, "income": 2}),
        horizon=TWO_YEARS,
        scenarios={"s": {"pd_scale": 3, "lgd_scale": 1.2, "years": {2026: {"ead_scale": 3}}}},
        grid={"lgd_scale": [1.5], "years": [{2027: {"ead_scale": 2}}], "on_top": True},
        sweep={"points": 4, "on_top": True, "pd_scale": {"low": 0.7, "high": 1.8}},
    )


def test_where_the_grid_gives_the_baseline_the_same_economy_the_comparison_is_with_no_stress(replaced):
    said = parts(replaced, 1)
    assert "at -3 in 2026 (without stress 1.5)" in said["economy"].text and "baseline" not in said["economy"].text
    assert [trace["name"] for trace in said["macro_paths"].spec["data"]] == ["Without stress", "late"]
    assert "The baseline of this variant has the scenario's values too." in said["macro_paths"].caption


def test_a_variant_says_which_of_the_scenario_s_values_still_hold(replaced):
    late, two, everywhere = (parts(replaced, cell)["description"].text for cell in (1, 2, 3))
    assert "the first year is among the worst 6.7% for x; PDs are multiplied by 2 in z." in late
    assert "2 in z, in place of the scenario's own values, which no longer hold for x and y either." in two
    assert "2 in z, in place of the scenario's own value, which no longer holds anywhere." in everywhere


def test_multiples_on_top_of_the_scenario_s_own_are_told_with_their_product(stacked):
    said = parts(stacked)["description"].text
    assert "LGDs are multiplied by 1.5, on top of the scenario's own 1.2, which makes 1.8 in all" in said
    assert "in 2027, exposures are multiplied by 2." in said
    assert "PDs from 0.7 to 1.8, on top of the scenario's own 3, which makes 2.1 to 5.4 in all." in said
    assert "sweep" not in parts(stacked, 0)["description"].text


def test_a_cutoff_that_excludes_almost_nothing_is_not_called_the_worst_100_percent():
    said = phrases.Phrases().scenario({"cutoffs": {"x": 3, "y": -2}})
    assert said == "The year is among the worst 2.3% for y, and almost any year for x."


@pytest.mark.parametrize(
    ("ratios", "said"),
    [
        ([0.15, 0.11, 0.13], "a low of 11.00% at the end of 2026, and then to 13.00% at the end of 2027."),
        ([0.15, 0.16, 0.13], "a low of 13.00% at the end of 2027."),
        ([0.15, 0.17, 0.16], "16.00% at the end of 2027. No year ends below the reported ratio."),
    ],
)
def test_the_path_names_its_low(ratios, said):
    assert path._course(np.array(ratios), ["2026", "2027"]) == said


def test_assumptions_speak_only_of_what_the_run_has(stacked):
    said = about.assumptions(stacked, with_causes=False)
    assert [word for word in ("variant", "tails", "projections", "buffer", "cause") if word in json.dumps(said)] == []
    assert said["Varied: Multiple of LGDs"] == "1.5. Each comes on top of a scenario's own value."
    told = outline.outline_of(stacked)
    told["scenarios"]["s"]["years"]["2026"] |= {"payout": 0.1, "bank_paths": "own.csv"}
    said = json.dumps(about.assumptions(stacked.assign_attrs(outline=json.dumps(told))))
    assert "a scenario or its variant has its own rate" in said and "except where a scenario has the banks' own" in said


def test_what_the_report_may_not_import_equals_the_original():
    assert list(fan.PERCENTILES) == paths.PERCENTILES
    assert outline.SAME_THING == overlay.SAME_THING
    assert phrases.FIRST_YEAR_ONLY == years.FIRST_YEAR_ONLY
    assert outline.ANYWHERE == scenario_files.ANYWHERE


def test_a_country_that_follows_the_fallback_or_is_withheld_is_not_passed_over(tmp_path):
    rows = {"year": [2026, 2027] * 2, "country": ["DE", "DE", "IT", "IT"], "real_gdp": [-1, 0, -8, 0]}
    pd.DataFrame(rows).to_csv(tmp_path / "macro.csv", index=False)
    book = loans(3, bank=["A", "A", "B"], country=["AT", "DE", "DE"], ead=[90.0, 5, 5])
    macro = {"pd_model": satellite("real_gdp"), "baseline": {"real_gdp": 2.0}, "fallback": {"country": "IT"}}
    slump = {"macro": tmp_path / "macro.csv"}
    results = run(book, segments=["country"], horizon=TWO_YEARS, macro=macro, scenarios={"slump": slump})
    named, numbered = parts(results), parts(privacy.anonymous(results))
    assert "in AT at -8 in 2026" in named["economy"].text and "No paths" not in named["economy"].text
    assert 'file lacks "AT"' in named["economy"].text and 'file lacks "AT"' in named["macro_paths"].caption
    for text in (numbered["economy"].text, numbered["macro_paths"].caption):  # One bank holds AT, so it is pooled.
        assert "No paths are shown for 90% of the exposure" in text and "AT" not in text
    assert "No paths" not in parts(privacy.one_bank(results, "B"))["economy"].text


def test_each_scenario_falls_back_by_its_own_file_and_a_borrowed_extreme_is_marked(tmp_path):
    files = {"lacking": {"DE": -1, "IT": -8}, "whole": {"DE": -1, "IT": -8, "AT": -3}}
    for name, gdp in files.items():
        rows = [(year, country, own * (year == 2026)) for country, own in gdp.items() for year in (2026, 2027)]
        pd.DataFrame(rows, columns=["year", "country", "real_gdp"]).to_csv(tmp_path / f"{name}.csv", index=False)
    macro = {"pd_model": satellite("real_gdp"), "baseline": {"real_gdp": 2.0}, "fallback": {"country": "IT"}}
    book = loans(5, country=["DE", "FR", "ES", "PT", "AT"], ead=[50.0, 40, 30, 20, 10])
    scenarios = {name: {"macro": tmp_path / f"{name}.csv"} for name in files}
    results = run(book, segments=["country"], horizon=TWO_YEARS, macro=macro, scenarios=scenarios)
    for cell, expected in {1: ([-8, 0], True), 2: ([-3, 0], False)}.items():
        (own,) = [own for own in outline.macro_paths(outline.outline_of(results), results, cell) if own.country == "AT"]
        assert (own.scenario, own.borrowed) == expected
    text = parts(results, 1)["economy"].text
    assert "furthest with real GDP (change) in FR at -8" in text and 'file lacks "FR"' in text


def test_a_country_that_follows_the_fallback_is_shown_beside_the_fallbacks_baseline(tmp_path):
    for name, gdp in {"calm": {"DE": 1, "AT": 4}, "slump": {"DE": -5}}.items():
        rows = [(year, country, own) for country, own in gdp.items() for year in (2026, 2027)]
        pd.DataFrame(rows, columns=["year", "country", "gdp"]).to_csv(tmp_path / f"{name}.csv", index=False)
    macro = {"pd_model": satellite("gdp"), "baseline": tmp_path / "calm.csv", "fallback": {"country": "DE"}}
    sections = {"horizon": TWO_YEARS, "macro": macro, "scenarios": {"slump": {"macro": tmp_path / "slump.csv"}}}
    results = run(loans(2, country=["AT", "DE"], ead=10.0, pd=0.02, lgd=0.5), segments=["country"], **sections)
    losses = sg.table(results, by="country", where={"scenario": "slump"})["expected_loss"]
    assert losses[0] == pytest.approx(losses[1])  # The model treats the two alike, and so must the chart.
    shown = outline.macro_paths(outline.outline_of(results), results, 1)
    assert [(own.country, own.scenario, own.baseline) for own in shown] == [
        (country, [-5, -5], [1, 1]) for country in ("AT", "DE")
    ]


def test_a_fan_without_width_is_not_told_as_a_range():
    banks = pd.DataFrame({"bank": ["A"], "capital": 12, "rwa": 100})
    fixed = {"factors": {"S": -1}, "granularity": "infinite"}
    sections = {"capital": {"buffer": 0.01}, "model": {"loading": 0.3, "confidence": [0.9]}}
    given = exercise(loans(1, bank="A"), banks=banks, scenarios={"fixed": fixed}, paths=1000, **sections)
    assert "paths hardly differ" in path.path(Subject(sg.simulate(given).compute()), 1).parts[0].text


def test_many_series_go_into_a_table_with_the_year_of_each_ones_widest_gap():
    names = ["gdp", "jobs", "oil", "rents"]
    macro = {"pd_model": satellite(*names), "baseline": dict.fromkeys(names, 1.0)}
    by_year = {"2026": {"macro": {"gdp": -4, "oil": 2}}, "2027": {"macro": {"gdp": 0, "jobs": -2, "rents": 5}}}
    found = parts(run(horizon=TWO_YEARS, macro=macro, scenarios={"slump": {"years": by_year}}))
    rows = {series.split()[0].lower(): rest for series, *rest in found["economy_table"].frame.values.tolist()}
    assert rows == {"gdp": [2026, -4, 1], "jobs": [2027, -2, 1], "oil": [2026, 2, 1], "rents": [2027, 5, 1]}


def test_a_small_series_keeps_its_digits_beside_large_ones(tmp_path):
    calm, slump = {"homes": 200, "shares": 4000, "oil": 120, "rate": 0.02}, [160, 2500, 180, 0.055]
    macro = {"pd_model": satellite(*calm).assign(coefficient=[-4] + [-1e-4] * 4), "baseline": calm}
    results = run(horizon=TWO_YEARS, macro=macro, scenarios={"slump": {"macro": dict(zip(calm, slump))}})
    frame = parts(results)["economy_table"].frame
    shown = list(zip(*(formats.column_text(frame, name, name) for name in formats.MACRO_VALUES)))
    assert sorted(shown) == [("0.0550", "0.0200"), ("160", "200"), ("180", "120"), ("2,500", "4,000")]
    book = openpyxl.load_workbook(sg.write_report(results, tmp_path / "report.xlsx"))
    cells = [cell for sheet in book for row in sheet for cell in row if cell.value == 0.055]
    assert {cell.number_format for cell in cells} == {"General"}


def test_an_extrapolation_says_how_many_countries_it_reaches(tmp_path):
    rows = {"year": 2026, "country": ["DE", "FR", "IT", "MT"], "gdp": [-2.1, -2.2, 0, -9]}
    pd.DataFrame(rows).to_csv(tmp_path / "macro.csv", index=False)
    macro = {"pd_model": satellite("gdp").assign(low=[None, -2], high=[None, 2]), "baseline": {"gdp": 1.0}}
    sections = {"horizon": {"years": 1, "start": 2026}, "scenarios": {"slump": {"macro": tmp_path / "macro.csv"}}}
    with pytest.warns(sg.StressgridWarning, match='-9 in "MT".*outside that range in 2 other countries too'):
        run(loans(4, country=rows["country"]), segments=["country"], macro=macro, **sections)
