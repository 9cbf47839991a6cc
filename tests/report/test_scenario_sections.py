"""The chapter's sections on the scenario and on the path of the ratio."""

import json
import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import stressgrid as sg
from stressgrid.exercise.cell import KEYS
from stressgrid.report import about, outline, phrases, privacy, settings_in_words, variants
from stressgrid.report.chapter import path, scenario
from stressgrid.report.chapter.parts import Chart, Text
from stressgrid.report.chapter.subject import Subject
from stressgrid.report.charts import paths
from stressgrid.report.grid import consistent
from support import exercise, loans

LONG = "Landesbank Baden-Württemberg Girozentrale und Sparkassenverband"
COUNTRIES = ["AT", "DE", "FR", "IT", "MT"]
RAW = re.compile(r" = |[a-z]_[a-z]|[{}]|None")


def parts(writer, results, label):
    written = writer(Subject(results), list(results.scenario.values).index(label))
    return {part.name: part for part in written.parts}


def all_said(results):
    subject, cells = Subject(results), range(results.sizes["scenario"])
    found = [part for write in (scenario.scenario, path.path) for cell in cells for part in write(subject, cell).parts]
    texts = [part.text if isinstance(part, Text) else part.caption + json.dumps(part.spec) for part in found]
    return " ".join([*texts, *about.assumptions(results).values(), results.attrs["outline"]])


@pytest.fixture(scope="module")
def economy(tmp_path_factory):
    """Two years. Only Zorbix lends to France, and no model reads the price of oil."""
    folder = tmp_path_factory.mktemp("economy")
    rows = [(year, country, -place - (year - 2026)) for place, country in enumerate(COUNTRIES) for year in (2026, 2027)]
    macro = pd.DataFrame(rows, columns=["year", "country", "gdp_growth"]).assign(zorbix_spread=5.0, oil=80.0)
    macro.to_csv(folder / "zorbix.csv", index=False)
    model = pd.DataFrame({"sector": "*", "link": "logit", "variable": ["const", "gdp_growth", "zorbix_spread"]})
    book = loans(
        7,
        bank=["Zorbix"] * 4 + [LONG] * 3,
        country=["DE", "IT", "FR", "AT", "DE", "IT", "AT"],
        sector=["Retail", "Media"] * 3 + ["Retail"],
        ead=[50.0, 60, 70, 5, 40, 45, 5],
        pd=0.02,
        lgd=0.5,
        loans=30,
    )
    shocks = [{"where": {"country": "IT"}, "lgd_shift": 0.05}, {"where": {"bank": "Zorbix"}, "pd_scale": 1.7}]
    given = exercise(
        book,
        1000,
        simulation={"contributions": False},
        banks=pd.DataFrame({"bank": ["Zorbix", LONG], "capital": [22, 12], "rwa": [150, 90], "income": 2}),
        correlation=0.5,
        segments=["country"],
        model={"loading": 0.4, "confidence": [0.9]},
        horizon={"years": 2, "start": 2026},
        macro={
            "pd_model": model.assign(coefficient=[-4, -0.1, 0.05]),
            "baseline": {"gdp_growth": 2.0, "zorbix_spread": 1.0},
        },
        scenarios={
            "slump": {"macro": folder / "zorbix.csv", "shocks": shocks},
            "mild": {"pd": 0.01, "years": {2027: {"pd": 0.004}}},
            "costly": {"lgd_scale": 1.3},
        },
    )
    return consistent(sg.simulate(given)).compute()


@pytest.fixture(scope="module")
def crisis():
    book = loans(3, sector=["Retail", "Media", "Banks"], ead=[50.0, 30, 20], pd=0.02, lgd=0.4)
    scenarios = {"worst": {"use": "worst_year"}, "cut": {"cutoffs": {"Retail": -2, "Media": -1}}}
    grid = {"lgd_scale": [1.3], "quantiles": [{"Banks": 0.1, "Media": 0.05}]}
    model = {"loading": 0.4, "methods": ["irb"]}
    given = exercise(book, correlation=0.0, model=model, scenarios=scenarios, grid=grid | {"on_top": True})
    return consistent(sg.simulate(given)).compute()


@pytest.mark.parametrize("key", KEYS)
def test_every_key_has_a_title_and_a_sentence_with_no_trace_of_the_file(key):
    example = json.loads(json.dumps(KEYS[key].key.example or ("own.csv" if key == "bank_paths" else False)))
    for value in (example, None):
        said = phrases.Phrases().scenario({key: value})
        assert said != "No stress." and not RAW.search(said + phrases.TITLES[key]), said
    # By this rule a report tells whether the grid's value comes on top of a scenario's.
    assert variants.accumulates(key) == bool(KEYS[key].key.on_top)


@pytest.mark.parametrize(
    ("keys", "said"),
    [
        ({"lgd_shift": -0.05}, "LGDs fall by 5 percentage points."),
        ({"pd_shift": {"A": -0.01, "B": 0.02}}, "PDs change, in percentage points, by +2 in B and -1 in A."),
        ({"cutoffs": {"A": -1.645, "B": -1.645}}, "The first year is among the worst 5% for A and B."),
        (
            {"pd_scale": 2, "years": {"2": {"pd_scale": 3}}},
            "PDs are multiplied by 2. In year 2, PDs are multiplied by 3 instead.",
        ),
        ({"macro": "files/esrb.csv#adverse"}, "The economy follows the paths of “adverse” in esrb.csv."),
        (
            {"shocks": [{"where": {"nace": ["68*", "41"]}, "pd_scale": 3}]},
            "For loans whose NACE is 41 or begins with 68, PDs are multiplied by 3.",
        ),
    ],
)
def test_sentences_follow_the_sign_and_the_year(keys, said):
    assert phrases.Phrases(over_years=True).scenario(keys) == said


def test_settings_are_in_words(economy, crisis):
    for results in (economy, crisis, privacy.anonymous(crisis)):
        assert [text for text in about.assumptions(results).values() if RAW.search(text)] == []
    assert settings_in_words.defaults_taken(["lgd = 0.45 for 3 rows", "pd of 1 row from a.csv"]) == (
        "From a.csv, for 1 row: the PD. The LGD is 45% for 3 rows."
    )
    assert about.axis_titles(crisis) == {"lgd_scale": "Multiple of LGDs", "quantiles": "Worst share of years"}


def test_stores_of_format_1_are_described_in_words_too(old_stores):
    stores = sorted(found.parent.parent for found in old_stores.rglob("expected_loss/zarr.json"))
    assert stores
    for store in stores:
        results = consistent(store)
        said = [*about.assumptions(results).values(), parts(scenario.scenario, results, results.scenario.values[-1])]
        said[-1] = said[-1]["description"].text
        assert [text for text in said if re.search(r" = |[{}]|_scale|_blend", text)] == []


def test_a_cell_says_how_the_grid_meets_its_scenario(crisis):
    _, worst, cut = crisis.scenario.values
    said = parts(scenario.scenario, crisis, worst)["description"].text
    assert "Germany's worst rise in defaults" in said and "LGDs are multiplied by 1.51." in said
    assert "LGDs are multiplied by 1.3, on top of the scenario's own 1.51, which makes 1.963 in all" in said
    replacing = crisis.assign_attrs(outline=crisis.attrs["outline"].replace('"on_top": true', '"on_top": false'))
    assert "1.3, in place of the scenario's own" in parts(scenario.scenario, replacing, worst)["description"].text

    spec = parts(scenario.scenario, crisis, cut)["factor_limits"].spec
    assert spec["layout"]["yaxis"]["ticktext"] == ["Retail", "Media", "Banks"]
    assert spec["data"][0]["text"] == ["worst 2.3%", "worst 5%", "worst 10%"]
    sectors = parts(scenario.scenario, crisis, worst)["pd_by_sector"].spec["layout"]["yaxis"]["ticktext"]
    assert sectors == ["All loans", "Media *", "Banks *", "Retail"]


@pytest.mark.filterwarnings("ignore::stressgrid.StressgridWarning")
@pytest.mark.parametrize("on_top", [False, True])
def test_the_cutoffs_that_a_report_finds_are_those_that_were_simulated(on_top):
    own = {"cutoffs": {"A": -1}, "quantiles": {"B": 0.2}, "years": {2: {"cutoffs": {"B": -0.5}}}}
    grid = {"cutoffs": [{"B": -2}], "years": [{1: {"quantiles": {"C": 0.3}}}], "on_top": on_top}
    sections = {"correlation": 0.0, "horizon": {"years": 2}, "model": {"loading": 0.3, "methods": ["irb"]}}
    plan = sg.check(exercise(loans(3, sector=list("ABC")), scenarios={"s": own}, grid=grid, **sections))
    results = sg.simulate(plan)
    for place, cell in enumerate(plan.design.cells):
        found = {
            (each.factor, each.year): each.value for each in outline.limits(outline.outline_of(results), results, place)
        }
        assert found == pytest.approx({("ABC"[at % 3], at // 3 + 1): value for at, value in cell.factors.cutoffs})


def test_macro_panels_hold_what_the_model_reads_in_the_largest_countries(economy):
    chart = parts(scenario.scenario, economy, "slump")["macro_paths"]
    headings = [note["text"] for note in chart.spec["layout"]["annotations"]]
    assert headings == [f"{name}, {at}" for name in ("GDP growth", "Zorbix spread") for at in ("IT", "DE", "FR")]
    assert [trace["y"] for trace in chart.spec["data"][:4]] == [[2, 2], [-3, -4], [2, 2], [-1, -2]]
    assert "Of 4 countries with paths here, the 3 with the largest exposure" in chart.caption
    said = parts(scenario.scenario, economy, "slump")["economy"].text
    assert "GDP growth in IT at -4 in 2027 (baseline 2)" in said


def test_the_mean_pd_is_said_to_rise_fall_or_stay_and_is_drawn_only_if_it_moves(economy):
    found = {label: parts(scenario.scenario, economy, label) for label in economy.scenario.values}
    assert found["mild"]["mean_pd"].text.endswith("is 1.40%, down from 3.96% in the baseline.")
    assert ", up from 3.96%" in found["slump"]["mean_pd"].text
    assert found["costly"]["mean_pd"].text.endswith("3.96%, as in the baseline.")
    baseline, mild = found["mild"]["pd_by_year"].spec["data"]
    assert_allclose([baseline["y"], mild["y"]], [[0.02, 0.02], [0.01, 0.004]])
    for label in ("baseline", "costly"):
        assert not any(isinstance(part, Chart) for part in found[label].values())


def test_reports_without_names_keep_what_is_harmless_and_nothing_else(economy):
    assert "zorbix" in all_said(economy).lower()
    own, hidden = privacy.one_bank(economy, LONG), privacy.anonymous(economy)
    for results in (own, hidden):
        said = all_said(results)
        assert not re.search(r"(?i:zorbix)|\bFR\b|by 1\.7", said)
        assert "loans whose country is IT, LGDs rise by 5 percentage points" in said
        assert "GDP growth, IT" in said and "Series 2, IT" in said
    assert not re.search(r"\b(IT|DE)\b|Landesbank", all_said(privacy.anonymous(own)))


def test_the_fan_is_the_store_s_for_the_system_and_for_a_bank(economy):
    stored = economy.sel(scenario="slump")
    cases = [
        (economy, stored.system_capital_ratio_quantile_by_year, 34 / 240),
        (privacy.one_bank(economy, LONG), stored.capital_ratio_quantile_by_year.sel(bank=LONG), 12 / 90),
    ]
    for results, percentiles, reported in cases:
        written = parts(path.path, results, results.scenario.values[1])
        lines = {trace["meta"]: trace["y"] for trace in written["ratio_path"].spec["data"]}
        for percentile in percentiles.percentile.values:
            assert_allclose(lines[f"p{percentile}"], [reported, *percentiles.sel(percentile=percentile)], 1e-5)
        said = float(re.search(r"ends below (\S+)%", written["path"].text)[1])
        assert said == pytest.approx(100 * percentiles.sel(percentile=1)[-1].item(), abs=0.05)
        assert lines.keys() <= set(paths.Paths._fields)
    of_cells = paths.of_cells(economy, [1])
    assert_allclose(of_cells.p5[:, 0, 1:], stored.capital_ratio_quantile_by_year.sel(percentile=5))


def test_without_percentiles_the_path_has_its_lines_and_speaks_of_no_bands(economy, crisis):
    written = parts(path.path, economy.drop_dims("percentile"), "slump")
    assert [trace["meta"] for trace in written["ratio_path"].spec["data"]] == ["hurdle", "baseline", "ratio"]
    assert "simulated" not in written["path"].text + written["ratio_path"].caption
    assert np.isnan(paths.of_cells(economy.drop_dims("percentile"), [1]).p50).all()
    headings = [note["text"] for note in written["bank_ratio_paths"].spec["layout"]["annotations"]]
    assert LONG in [heading.replace("<br>", " ") for heading in headings]
    assert path.path(Subject(crisis), 0) is None
