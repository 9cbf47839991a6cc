"""That the sections on losses name their figures truly, and that each chart's data can be looked up."""

import pandas as pd
import pytest

from report.test_loss_sections import BOOK, run, subject_of, traces, two_banks, written
from stressgrid.report import formats, privacy
from stressgrid.report.chapter import contents, in_words, tails
from stressgrid.report.chapter.parts import Text
from stressgrid.report.charts.blocks import chart
from stressgrid.report.charts.upright import upright
from stressgrid.report.figures.data import table_of
from support import loans

SEVERE = "Wombat/falls, lgd_scale=1.1"
CECL = {"horizon": {"years": 2}, "provisions": {"rule": "cecl", "reversion": 0}}


@pytest.fixture(scope="module")
def sections(rich):
    subject = subject_of(rich)
    return contents.sections(subject, list(subject.results["scenario"].values).index(SEVERE))


@pytest.fixture(scope="module")
def parts(sections):
    return {part.name: part for section in sections for part in section.parts}


def test_a_rate_that_counts_provisions_is_not_called_a_loss_rate():
    """Defaults cost 49.88, and provisions fall from 26 to 21.96."""
    results = run(BOOK, segments=["country"], correlation=0.5, **CECL)
    parts = written(results, "impairments")
    table = parts["losses_table_country"]
    assert table.frame["impairment_rate"].iloc[-1] == pytest.approx(45.8424 / 1000)
    assert "loss rate" not in repr(parts).lower() and table.headings["share_of_loss"] == "Share of impairments"
    assert "defaults is 49.9 million, and changes in provisions offset 4.04 million." in parts["losses"]
    assert "Provisions are left out" in parts["heat_map"].caption
    by_sector = written(results.drop_dims("segment"), "impairments")["losses_table_sector"]
    assert by_sector.frame["loss_rate"].iloc[-1] == pytest.approx(49.88 / 1000)


def test_no_two_rows_of_a_charts_data_share_their_keys(parts):
    charts = [part for part in parts.values() if hasattr(part, "spec")]
    assert len(charts) > 20
    for own in charts:
        rows = table_of(own)
        keys = [name for name in ("panel", "series", "label", "point", "column", "statistic", "x") if name in rows]
        lone = [trace.get("name") for trace in own.spec["data"] if len(trace.get("x", [])) == 1]
        if "x" in rows:  # Where a lone marker stands is a figure, and no key.
            rows.loc[rows["series"].isin(lone), "x"] = None
        assert not rows.duplicated(keys).any(), own.name


def test_the_data_tell_the_baselines_value_at_risk_from_the_scenarios(parts, rich):
    rows = table_of(parts["loss_tail"]).groupby("series").first()
    stored = rich["system_value_at_risk"].squeeze("confidence")
    for series, label in (("Value at risk, 95%", SEVERE), ("Value at risk, 95%, baseline", "baseline, lgd_scale=1.1")):
        assert rows.loc[series, "x"] == pytest.approx(stored.sel(scenario=label).item(), rel=1e-5)
    assert ["given the baseline" in unit for unit in rows["unit"]] == ["baseline" in name for name in rows.index]
    own = table_of(parts["sweep_spread"]).set_index("series").loc["The scenario itself"]
    assert own["value"] == pytest.approx(100 * traces(parts["sweep_spread"])["The scenario itself"]["x"][0])


def test_the_chance_of_default_is_said_to_be_after_contagion_with_its_threshold(parts, rich):
    table = parts["systemic_table"]
    assert table.headings["bank_default_probability"] == "Chance of default after contagion (ratio below 6%)"
    assert "below 6% after contagion" in table.caption
    unnamed = written(privacy.anonymous(rich), "contagion", "baseline, lgd_scale=1")["systemic_table"]
    assert "after contagion" in unnamed.headings["bank_default_probability"]


def test_a_sweep_says_how_its_values_meet_the_scenarios(parts, sections):
    assert '"Multiple of PDs" from 0.8 to 1.5' in parts["sweep_range"].text
    assert "on top of" in parts["sweep_range"].text and "on top of" in parts["sweep_keys_table"].headings["range"]
    results = two_banks(sweep={"points": 4, "expected_only": True, "pd_scale": {"low": 1, "high": 2}})
    assert written(results, "sensitivity")["sweep_range"].endswith("take the place of the scenario's own.")
    texts = [part.text for section in sections for part in section.parts if isinstance(part, Text)]
    assert not any("Over the sweep's" in text for text in texts)  # The verdict has it.


@pytest.mark.parametrize(
    ("chances", "said"),
    [([1, 0, 0, 0], "too small"), ([0.9, 0.1, 0, 0], "grey dot"), ([0.8, 0.1, 0.1, 0], "grey line")],
)
def test_the_caption_names_what_is_drawn_of_the_baseline(rich, chances, said):
    results = subject_of(rich).results
    stored = results["failure_count_probability"]
    given = stored.where(
        results["stress"] != "baseline", 0 * stored + pd.Series(chances).rename_axis("failures").to_xarray()
    )
    subject = subject_of(results.assign(failure_count_probability=given))
    section = tails.tails(subject, list(results["scenario"].values).index(SEVERE))
    assert said in section.parts[-1].caption


def test_what_holds_on_every_path_or_on_none_is_not_called_certain():
    chances = [in_words.chance(value) for value in (0, 0.5, 0.9999, 1)]
    assert chances == ["close to 0%", "50.0%", "over 99.9%", "close to 100%"]


def test_stage_charts_start_from_the_opening_book_unless_the_grid_may_have_changed_it():
    """A fifth is in default. The rest has a provision of 10% of half of it."""
    book = loans(2, ead=[80.0, 20], stage=[1, 3], pd=0.1, lgd=0.5, maturity=1)
    parts = written(run(book, scenarios={"more": {"ead_scale": 2}}, **CECL), "stages", "more")
    for name, start in (("stage_3", 0.2), ("coverage", 0.05)):
        assert [(bars["x"][0], bars["y"][0]) for bars in parts[name].spec["data"]] == [("Start", start)] * 2
    scaled = written(run(book, grid={"ead_scale": [2.0]}, **CECL), "stages", "baseline, ead_scale=2")
    assert "Start" not in traces(scaled["coverage"])["baseline"]["x"]


def test_a_long_upright_title_has_its_unit_on_the_next_line():
    spec = chart([], {}, upright({"title": "Value at risk over all years (million euros)"}))
    assert spec["layout"]["yaxis"]["title"]["text"] == "Value at risk over all years<br>(million euros)"
    assert upright({"title": "Coverage (%)"}) == {"title": "Coverage (%)"}


def test_an_error_that_is_only_rounding_is_not_shown():
    assert formats.with_error(0.0393861729, 3e-19, 4) == "0.0394"
    assert formats.with_error(0.0393861729, 3e-6, 4) == "0.039386 ± 0.000003"
