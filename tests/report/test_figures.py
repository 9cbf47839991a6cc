"""`report --figures`, from a store to the files."""

import itertools
import os
import re
import shutil
import subprocess
import sys
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from matplotlib.backends.backend_agg import RendererAgg
from matplotlib.text import Text

import stressgrid as sg
from report.every_feature import MERIDIAN, QUOKKA, SECRETS, WOMBAT
from stressgrid.findings import collecting
from stressgrid.report.chapter import contents as chapter
from stressgrid.report.chapter import impairments
from stressgrid.report.chapter.subject import Subject
from stressgrid.report.figures import canvas, layout
from stressgrid.report.figures.cells import folder_names
from stressgrid.report.figures.data import table_of
from stressgrid.report.grid import consistent, worst_first
from support import contents, loans


@pytest.fixture(scope="module")
def small(tmp_path_factory):
    """With few charts. "bad" is at its worst in the first of its two cells."""
    folder = tmp_path_factory.mktemp("small")
    loans(2, bank=["=North", "South"], sector=["Farms", "Mills"], ead=[100, 300], pd=[0.01, 0.02], loans=np.inf).to_csv(
        folder / "loans.csv", index=False
    )
    (folder / "exercise.toml").write_text(
        'unit = "million"\ncaveats = ["The banks are synthetic."]\n[data]\nexposures = "loans.csv"\ncorrelation = 0.5\n'
        '[model]\nmethods = ["irb"]\n[scenarios.bad]\npd_scale = 2\n[scenarios.idle]\n[grid]\nlgd = [0.5, 0.25]\n'
    )
    sg.run(folder, folder / "results.zarr")
    return folder / "results.zarr"


@pytest.fixture
def no_pixels(monkeypatch):
    """They take most of a figure's time. A PNG is drawn from the same sheet as its SVG, and has no metadata."""
    monkeypatch.setattr(canvas.Canvas, "png", lambda self: b"")


@pytest.fixture
def one_chart(monkeypatch):
    every = chapter.charts
    monkeypatch.setattr(chapter, "WRITERS", [impairments.impairments])
    monkeypatch.setattr(chapter, "charts", lambda *given: [each for each in every(*given) if each.name == "heat_map"])


def words(svg):
    return " ".join(text.text for text in ElementTree.parse(svg).iter("{http://www.w3.org/2000/svg}text"))


def folders(path):
    return sorted(each.name for each in path.iterdir() if each.is_dir())


def worst_charts(results):
    subject = Subject(consistent(results))
    cell = worst_first(subject.results)[0]
    return subject.label(cell), {chart.name: chart for chart in chapter.charts(subject, cell)}


def test_every_chart_is_drawn_with_its_words_whole_and_clear_of_each_other(rich, store):
    charts = worst_charts(store)[1] | worst_charts(rich)[1]
    assert len(charts) > 25
    for chart in charts.values():
        with canvas.default_settings():
            figure = layout.drawn(chart, "Scenario s", ["Foot"]).figure
            renderer, texts = RendererAgg(1, 1, figure.dpi), figure.findobj(Text)
            boxes = {text: text.get_window_extent(renderer) for text in texts}
        shown = " ".join(text.get_text() for text in texts)
        assert all(" ".join(part.split()) in shown for part in (chart.title, chart.unit, chart.caption)), chart.name
        assert "…" not in shown, chart.name
        assert all(figure.bbox.count_contains(box.corners()) == 4 for box in boxes.values()), chart.name
        level = [text for text in texts if text.get_rotation() % 90 == 0]
        assert [pair for pair in itertools.combinations(level, 2) if boxes[pair[0]].overlaps(boxes[pair[1]])] == []
        rows = table_of(chart)
        assert len(rows) and rows["unit"].str.len().all() and not rows.duplicated().any(), chart.name


def test_the_data_are_the_stores_figures(rich):
    label, charts = worst_charts(rich)
    own = rich.sel(scenario=label)
    rows = table_of(charts["capital_ratios"])
    for series, name in (("Lowest", "lowest_capital_ratio"), ("Before", "reported_capital_ratio")):
        found = rows[rows["series"].isin([series, f"{series}, below the hurdle"])].set_index("label")["value"]
        assert found.to_dict() == pytest.approx((100 * own[name]).to_pandas().to_dict(), rel=1e-5)
    assert rows[rows["series"] == "Hurdle"]["value"].tolist() == [8] * 3

    rows = table_of(charts["bank_ratio_paths"]).query("series == 'Wombat/falls' and label != 'Reported'")
    found = rows.pivot(index="panel", columns="label", values="value").loc[own["bank"].values]
    assert list(found) == ["2026", "2027"]
    np.testing.assert_allclose(found, 100 * own["capital_ratio_by_year"], rtol=1e-5)


def test_the_secrets_are_in_the_figures_that_are_not_private(rich):
    label, charts = worst_charts(rich)
    everything = " ".join([label, *(table_of(chart).to_csv() for chart in charts.values()), *rich.attrs["caveats"]])
    assert [secret for secret in SECRETS if secret not in everything.lower()] == []


@pytest.mark.parametrize("options", [{"anonymize": True}, {"bank": MERIDIAN}], ids=["anonymous", "bank"])
def test_private_figures_name_no_one_else(rich, options, no_pixels, tmp_path):
    index, *files = sg.write_figures(rich, tmp_path, scenario="Wombat/falls", **options)
    everything = b" ".join(
        path.relative_to(tmp_path).as_posix().encode() + (path.read_bytes() if path.is_file() else b"")
        for path in tmp_path.rglob("*")
    )
    everything = (everything.decode(errors="ignore") + " ".join(words(svg) for svg in files[1::3])).lower()
    assert [secret for secret in SECRETS if secret in everything] == []
    assert ("meridian" in everything) == ("bank" in options) and len(files) >= 3 * 5
    assert "withheld" in index.read_text() and ("has only one bank" in index.read_text()) == ("anonymize" in options)
    if "bank" in options:
        assert all(f"{options['bank']} · Scenario 1, lgd_scale=1.1" in words(svg) for svg in files[1::3])
        assert all(set(pd.read_csv(csv)["bank"]) == {options["bank"]} for csv in files[2::3])


def test_the_command_draws_each_scenarios_worst_cell_and_says_so(small, cli, one_chart, no_pixels, tmp_path):
    status, text, errors = cli("report", small, "--figures", tmp_path)
    assert (status, text) == (0, f"{tmp_path / 'index.txt'}\n")
    assert "Wrote 3 charts of each scenario's worst cell (3 of 6 cells)" in errors
    assert folders(tmp_path) == ["bad_lgd-0.5", "baseline_lgd-0.5", "idle_lgd-0.5"]

    title = worst_charts(small)[1]["heat_map"].title
    shown, index = words(tmp_path / "bad_lgd-0.5/heat_map.svg"), (tmp_path / "index.txt").read_text()
    assert shown.startswith(f"{title} Scenario bad, lgd=0.5 Unit: ")
    assert "Subject to the warnings and caveats of the exercise." in shown
    (warning,) = re.findall("Warning: (.*)", errors)
    assert warning in " ".join(index.split()) and "* The banks are synthetic." in index
    listed = re.findall(rf"^(\S+) +{re.escape(title)}$", index, re.MULTILINE)
    assert sorted(listed) == sorted(path.relative_to(tmp_path).as_posix() for path in tmp_path.glob("*/*"))

    rows = pd.read_csv(tmp_path / "bad_lgd-0.5/heat_map.csv")
    assert rows[["scenario", "label", "column", "value"]].values.tolist() == [
        ["bad, lgd=0.5", "South", "Mills", 2],
        ["bad, lgd=0.5", "'=North", "Farms", 1],
    ]


@pytest.mark.parametrize(
    ("given", "expected"),
    [
        (["bad"], ["bad_lgd-0.5"]),
        (["bad, lgd=0.25", "idle"], ["bad_lgd-0.25", "idle_lgd-0.5"]),
        (["idle,bad"], ["bad_lgd-0.5", "idle_lgd-0.5"]),
        (["all"], [f"{name}_lgd-{lgd}" for name in ("bad", "baseline", "idle") for lgd in (0.25, 0.5)]),
    ],
)
def test_scenarios_are_chosen_by_name_or_label(small, cli, one_chart, no_pixels, tmp_path, given, expected):
    assert cli("report", small, "--figures", tmp_path, *(f"--scenario={each}" for each in given))[0] == 0
    assert folders(tmp_path) == expected


def test_figures_go_with_a_report_or_without_and_a_wrong_request_writes_nothing(
    small, cli, one_chart, no_pixels, tmp_path
):
    out, folder = tmp_path / "report.xlsx", tmp_path / "figures"
    for arguments, message in [
        ([], "Give --out FILE for a page or a workbook, or --figures DIR."),
        (["--figures", folder, "--scenario", "bda"], 'No scenario is "bda". Did you mean "bad"?'),
        (["--figures", folder, "--scenario", "bad, lgd=0.5, point=3"], "a point of a sweep"),
        (["--figures", folder, "--bank", "Nroth"], 'No bank is "Nroth"'),
        (["--figures", small.parent / "loans.csv"], "is a file, and figures need a folder"),
        (["--figures", small], "is part of the store"),
        (["--figures", small / "work/figures"], "is part of the store"),
    ]:
        status, _, errors = cli("report", small, *arguments)
        assert status == 2 and message in errors and not any(tmp_path.iterdir())
    assert "scenario has no effect without --figures" in cli("report", small, "--out", out, "--scenario", "bad")[2]
    assert cli("report", small, "--out", out, "--figures", folder)[1].split() == [str(out), str(folder / "index.txt")]


def test_a_selection_of_banks_says_so_on_each_figure(rich, one_chart, no_pixels, tmp_path):
    _, _, svg, _ = sg.write_figures(rich.sel(bank=[WOMBAT, QUOKKA]), tmp_path, scenario="baseline")
    assert "A selection of 2 banks · Scenario baseline" in words(svg)


def test_folders_have_safe_and_distinct_names():
    labels = ["../up", "a/b", "A b", "a_b_2", "..", "危機", "NUL", "index.txt", "-rf", "é" * 300]
    names = ["up", "a_b", "A_b_2", "a_b_2_2", "scenario", "危機", "scenario_NUL", "index.txt_2", "rf", "é" * 100]
    assert folder_names(labels, taken=["index.txt"]) == names


def test_a_second_writing_replaces_the_first_and_keeps_the_users_files(small, cli, one_chart, no_pixels, tmp_path):
    folder, fresh = tmp_path / "figures", tmp_path / "fresh"
    sg.write_figures(small, folder)
    own = {folder / "notes.csv": b"mine", folder / "idle_lgd-0.5/heat_map.svg": b"<svg>South, edited</svg>"}
    for path, data in own.items():
        path.write_bytes(data)

    status, _, errors = cli("report", small, "--figures", folder, "--anonymize")
    assert status == 0 and "Removed 5 files of the earlier figures" in errors
    assert re.search(
        'Warning: .* 2 files that this run did not write: "idle_lgd-0.5/heat_map.svg", "notes.csv"', errors
    )
    assert all(path.read_bytes() == data for path, data in own.items()) and not (folder / "bad_lgd-0.5").exists()

    before = contents(folder)
    with pytest.raises(sg.InputError, match="would be lost.*idle_lgd-0.5/heat_map.svg"):
        sg.write_figures(small, folder)
    assert contents(folder) == before

    for path in own:
        path.unlink()
    sg.write_figures(small, folder, anonymize=True)
    sg.write_figures(small, fresh, anonymize=True)
    assert contents(folder) == contents(fresh) and folders(folder) == folders(fresh)


def test_a_writing_that_is_cut_short_is_replaced_too(small, one_chart, no_pixels, tmp_path):
    def interrupt(stage, done):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        sg.write_figures(small, tmp_path, progress=interrupt)
    assert folders(tmp_path) == ["baseline_lgd-0.5"]
    sg.write_figures(small, tmp_path, scenario="bad")
    assert folders(tmp_path) == ["bad_lgd-0.5"]


def test_an_input_of_the_exercise_is_never_replaced(small, one_chart, no_pixels, tmp_path):
    (tmp_path / "baseline").mkdir()
    book = shutil.copy(small.parent / "loans.csv", tmp_path / "baseline/heat_map.csv")
    results = sg.run(sg.Exercise(exposures=book, correlation=0.5, model={"methods": ["irb"]}))
    with pytest.raises(sg.InputError, match="is an input of this work"):
        sg.write_figures(results, tmp_path)
    assert list(contents(tmp_path)) == ["baseline/heat_map.csv"]


def test_a_letter_that_no_font_has_is_warned_of(small, one_chart, no_pixels, tmp_path):
    name = "Bank \U00050000"  # Unicode has not assigned it.
    results = sg.open_results(small).assign_coords(bank=np.array([name, "South"], object))
    with collecting() as findings:
        index, _, svg, csv = sg.write_figures(results, tmp_path, scenario="bad")
    assert [finding.code for finding in findings if finding.severity == "warning"] == ["missing_letters"]
    assert "No font on this machine has 1 letter" in index.read_text()
    assert name in words(svg) and name in set(pd.read_csv(csv)["label"])


def test_another_process_with_no_home_and_no_programs_writes_the_same_bytes(small, one_chart, tmp_path):
    program = """if True:
        import sys
        import stressgrid as sg
        from stressgrid.report.chapter import contents

        write, every = sg.write_figures, contents.charts
        assert "matplotlib" not in sys.modules
        contents.charts = lambda *given: [chart for chart in every(*given) if chart.name == "heat_map"]
        write(*sys.argv[1:], scenario="bad")
        assert "matplotlib.pyplot" not in sys.modules
    """
    (home := tmp_path / "home").touch()  # Nothing can be made within a file, even by root.
    environment = {name: value for name, value in os.environ.items() if not name.startswith(("XDG_", "MPL", "DISPLAY"))}
    environment |= {"HOME": str(home), "PATH": "", "PYTHONHASHSEED": "1"}
    arguments = [sys.executable, "-W", "ignore", "-c", program, small, tmp_path / "there"]
    done = subprocess.run(arguments, env=environment, capture_output=True, text=True, timeout=300)
    assert (done.returncode, done.stderr) == (0, "")

    sg.write_figures(small, tmp_path / "here", scenario="bad")
    assert contents(tmp_path / "there") == contents(tmp_path / "here")
