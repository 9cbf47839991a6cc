import io
import json
import shutil
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest

import stressgrid as sg
from stressgrid.report import charts, formats
from stressgrid.report.views import VIEWS
from support import exercise, loans, mixed_book, mixed_exercise


@pytest.mark.parametrize("by", [by for by in VIEWS if by not in ("contagion", "systemic")])  # Those need debts.
def test_every_table_prints_and_its_csv_and_json_hold_the_same_figures(store, cli, by):
    outputs = [cli("table", store, "--by", by, "--format", form) for form in ("text", "csv", "json")]
    assert [status for status, _, _ in outputs] == [0, 0, 0]
    frame = sg.table(store, by).select_dtypes("number")
    for other in (
        pd.read_csv(io.StringIO(outputs[1][1]), engine="pyarrow"),
        pd.DataFrame(json.loads(outputs[2][1])),
    ):
        np.testing.assert_array_equal(other[frame.columns].astype(float), frame)


def test_the_tables_figures_are_the_stores(store):
    results, frame = sg.open_results(store), sg.table(store).set_index(["bank", "scenario", "confidence"])
    for name in ("economic_capital", "value_at_risk_se", "creditriskplus_value_at_risk"):
        pd.testing.assert_series_equal(
            frame[name].sort_index(), results[name].to_series().sort_index(), check_index_type=False
        )
    methods = sg.table(store, "method", {"stress": "baseline", "confidence": 0.99})
    np.testing.assert_allclose(
        methods["pykhtin_multi_factor_capital"] + methods["name_add_on"], methods["pykhtin_capital"]
    )
    groups, system = (
        sg.table(store, "group").groupby("scenario", sort=False).sum(),
        sg.table(store, "system", {"confidence": 0.99}),
    )
    np.testing.assert_allclose(
        groups[["expected_loss", "capital_shortfall"]], system[["expected_loss", "capital_shortfall"]]
    )


def test_a_table_filters_by_coordinate_and_pivots_on_an_axis(store, cli):
    options = [
        "--scenario",
        "baseline",
        "--where",
        "granularity=infinite",
        "--where",
        "group=x",
        "--confidence",
        0.99,
        "--pivot",
        "lgd_scale",
    ]
    frame = pd.DataFrame(json.loads(cli("table", store, *options, "--value", "expected_loss", "--format", "json")[1]))
    assert len(frame) == 2
    np.testing.assert_allclose(frame["lgd_scale=1.3"], 1.3 * frame["lgd_scale=1.0"])
    assert "lgd_scale=1.3" in cli("table", store, *options)[1]
    for wrong in (
        ["--where", "lgd_scale=2"],
        ["--where", "ldg=1"],
        ["--pivot", "lgd"],
        ["--by", "banks"],
        ["--bank", "Z"],
    ):
        assert cli("table", store, *wrong)[0] == 2


def test_the_system_tail_is_not_shown_for_some_of_the_banks(store):
    assert "value_at_risk" not in sg.table(store, "system", {"group": "x"})


def test_names_stay_text_in_the_terminal_and_in_csv(store, cli, tmp_path):
    assert all(name in cli("table", store)[1] for name in ("\n=1+1 ", "<b>A&B</b>"))
    cli("table", store, "--out", tmp_path / "banks.csv")
    assert "'=1+1" in set(pd.read_csv(tmp_path / "banks.csv")["bank"])
    assert formats.printable("a\x1b[2Jb") == "a [2Jb"


@pytest.mark.parametrize(
    ("value", "error", "text"), [(12345.678, 31, "12,350 ± 30"), (1.23456, 0.014, "1.235 ± 0.014"), (5, 0, "5.00")]
)
def test_a_figure_shows_no_more_digits_than_its_error_supports(value, error, text):
    assert formats.with_error(value, error, 2) == text


def test_the_workbook_holds_the_stores_figures_as_numbers_and_names_as_text(store, tmp_path):
    book = openpyxl.load_workbook(sg.write_report(store, tmp_path / "report.xlsx"))
    for sheet, by in {
        "Banks": "bank",
        "System": "system",
        "Groups": "group",
        "Methods": "method",
        "Causes": "cause",
    }.items():
        frame, rows = sg.table(store, by), list(book[sheet].values)
        written = pd.DataFrame(rows[1:], columns=frame.columns)
        if "scenario_probability" in frame:  # The workbook shows none where there are no cutoffs.
            frame["scenario_probability"] = frame["scenario_probability"].replace(1, np.nan)
        numbers = frame.select_dtypes("number").columns
        np.testing.assert_allclose(written[numbers].astype(float), frame[numbers], rtol=1e-14)
        assert book[sheet].freeze_panes.endswith("2")
    cells = [cell for sheet in book for row in sheet.iter_rows() for cell in row]
    assert {cell.data_type for cell in cells if cell.value == "=1+1"} == {"s"}
    formats_by_title = {title.value: cell.number_format for title, cell in zip(book["Banks"][1], book["Banks"][2])}
    assert (formats_by_title["Capital ratio"], formats_by_title["Exposure (million)"][:5]) == ("0.00%", "#,##0")


@pytest.mark.parametrize("ending", ["html", "xlsx"])
def test_an_anonymous_report_holds_no_name_and_a_banks_own_nothing_of_others(store, all_text, ending):
    def found(**options):
        text = all_text(store, ending, **options)
        return {word for word in ("=1+1", "a&amp;b", "harbour", "zorbix") if word in text}

    assert found() == {"=1+1", "a&amp;b", "harbour", "zorbix"}
    assert found(anonymize=True) == found(anonymize=True, bank="=1+1") == set()
    assert found(bank="=1+1") == {"=1+1"}


def test_a_banks_own_report_does_not_change_with_the_others_figures(tmp_path):
    def tables(times):
        book = mixed_book().assign(loans=np.inf)
        book.loc[book["bank"] != "A", "ead"] *= times
        results = sg.run(mixed_exercise(book, model={"confidence": [0.99], "methods": ["simulation", "irb"]}))
        sheets = pd.read_excel(
            sg.write_report(results, tmp_path / "own.xlsx", bank="A"), sheet_name=None, engine="openpyxl"
        )
        return {name: sheet.to_csv() for name, sheet in sheets.items() if name != "About"}

    assert tables(1) == tables(3)


@pytest.mark.parametrize(
    "command",
    [["table"], ["report", "--out", "report.html"], ["explain"], ["status"], ["verify"]],
    ids=lambda line: line[0],
)
def test_an_unfinished_or_damaged_store_is_refused(store, cli, tmp_path, command, monkeypatch):
    monkeypatch.chdir(tmp_path)
    sg.prepare(mixed_exercise(), "unfinished")
    (shutil.copytree(store, tmp_path / "damaged") / "loss/c.0.0.0.0").unlink()
    assert [cli(command[0], folder, *command[1:])[0] for folder in ("unfinished", "damaged", "absent")] == [3, 3, 2]
    assert not (tmp_path / "report.html").exists()


def test_every_chart_is_a_plotly_figure_with_data(store, rich):
    """Each is drawn for one of two exercises, and none fails on either."""
    cases = [(sg.open_results(store), None), (rich, "Wombat/falls, lgd_scale=1.1")]
    drawn = {name: [getattr(charts, name)(*case) for case in cases] for name in charts.__all__}
    assert [name for name, figures in drawn.items() if not any(figure and figure.data for figure in figures)] == []


def test_a_chart_shows_the_stores_figures_and_is_none_without_data(store):
    results = sg.open_results(store)
    before = sg.charts.capital_ratios(results, results.scenario.values[5]).data[1]
    assert sorted(before.x) == pytest.approx([11.5 / 140, 20 / 140, 25 / 140], rel=1e-5)
    assert sg.charts.capital_ratios(sg.run(exercise(loans(9)))) is None


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("concentration", {"index": "x"}),
        ("concentration", {"index": "capital"}),
        *((name, {"most": -1}) for name in ("capital_ratios", "fall", "heat_map", "methods")),
        ("heat_map", {"most": 2.5}),
        ("fall", {"most": "3"}),
    ],
)
def test_a_chart_refuses_an_option_that_means_nothing(store, name, options):
    with pytest.raises(sg.InputError, match=next(iter(options))):
        getattr(sg.charts, name)(store, **options)


def test_a_pivot_shows_the_names_of_scenarios_as_they_were_typed(earning, cli):
    text = cli("table", earning, "--pivot", "scenario", "--value", "capital_ratio")[1]
    assert ["Bank", "Group", "baseline", "rare", "double", "idle"] in [line.split() for line in text.splitlines()]


def test_compare_tells_which_caveats_came_and_went():
    def lazy(*caveats):
        return sg.simulate(exercise(loans(3), model={"methods": ["irb"]}, caveats=list(caveats)))

    assert sg.compare(lazy("Kept.", "Old."), lazy("New.", "Kept.")).inputs == [
        "Caveat added: New.",
        "Caveat removed: Old.",
    ]
    assert sg.compare(lazy("One.", "Two."), lazy("Two.", "One.")).inputs == []


def test_compare_takes_either_format_on_either_side(old_stores):
    file = Path(__file__).parents[1] / "compatibility/format-1/exercises/macro.toml"
    old, new = old_stores / "macro", sg.simulate(sg.Exercise.load(file, caveats=["Draft."]))
    assert sg.compare(old, new).inputs == ["Caveat added: Draft."]
    assert sg.compare(new, old).inputs == ["Caveat removed: Draft."]
    changed = sg.compare(old_stores / "random_lgd", sg.simulate(file.with_stem("random_lgd")))
    assert changed.results["beyond_noise"].any()
    assert changed.inputs[-1].startswith("The first run is of store format 1")


def test_compare_names_what_changed_and_tells_it_from_noise(tmp_path, cli):
    book = mixed_book()
    changed = book.assign(pd=np.where(book["bank"] == "B", book["pd"] * 2, book["pd"]).clip(max=1))
    for name, given in {"a": mixed_exercise(paths=50_000), "b": mixed_exercise(changed, 50_000, seed=1)}.items():
        sg.run(given, tmp_path / name)
    found = sg.compare(tmp_path / "a", tmp_path / "b")
    assert (found.inputs[0], found.inputs[1][:38], len(found.inputs)) == (
        "simulation.seed: 0 → 1",
        'mean pd changed in 1 bank, most in "B"',
        2,
    )
    risk = found.results.query("figure in ['value_at_risk', 'expected_loss']")
    assert (risk["beyond_noise"] == (risk["bank"] == "B")).all()
    assert "The largest changes" in cli("compare", tmp_path / "a", tmp_path / "b")[1]
    same = sg.compare(tmp_path / "a", tmp_path / "a")
    assert (same.inputs, same.results["beyond_noise"].any()) == ([], False)
