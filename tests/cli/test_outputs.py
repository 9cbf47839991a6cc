"""No output replaces an input or a part of a store, and any other file is replaced as its owner left it."""

import os
import shutil
from pathlib import Path

import openpyxl
import pandas as pd
import pytest

import stressgrid as sg
from stressgrid.tables.originals import Originals, guarding
from stressgrid.tables.writer import write_file
from support import contents

EXERCISE = """
[data]
exposures = "book.xlsx#Loans"
banks = "tables/banks.csv"
[model]
loading = 0.4
confidence = [0.9]
[simulation]
paths = 1000
[scenarios.bad]
use = "tables/bad.toml"
"""
BANKS = ["=1+1", "007"]


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    folder = tmp_path_factory.mktemp("made")
    (folder / "tables").mkdir()
    book = openpyxl.Workbook()
    book.active.title = "Loans"
    for row in [["bank", "sector", "ead", "pd", "loans"], *([bank, "Retail", 100, 0.02, 50] for bank in BANKS)]:
        book.active.append(row)
    book.active["A2"].data_type = "s"
    book.save(folder / "book.xlsx")
    (folder / "tables/banks.csv").write_text("bank,capital,rwa\n'=1+1,10,80\n007,12,80\n")
    (folder / "tables/bad.toml").write_text("pd_scale = 2\n")
    (folder / "exercise.toml").write_text(EXERCISE)
    sg.run(folder, folder / "results.zarr")
    return folder


@pytest.fixture
def project(made, tmp_path, monkeypatch):
    """A copy, and so not where the store says that its files were."""
    monkeypatch.chdir(shutil.copytree(made, tmp_path / "project"))
    return Path.cwd()


@pytest.mark.parametrize(
    "line",
    [
        "report results.zarr --out book.xlsx",
        "table results.zarr --out tables/banks.csv",
        "table results.zarr --out exercise.toml",
        "explain results.zarr --out tables/../tables/banks.csv",
        "compare results.zarr results.zarr --out tables/bad.toml",
        "reverse exercise.toml --out exercise.toml",
        "reverse results.zarr --out tables/bad.toml",
        "check exercise.toml --exposures book.xlsx",
        "calibrate loading exercise.toml --out tables/banks.csv",
        "calibrate loading results.zarr --out tables/banks.csv",
    ],
)
def test_no_command_replaces_an_input(project, made, cli, line):
    status, _, errors = cli(*line.split())
    assert (status, "is an input" in errors) == (2, True)
    assert contents(project) == contents(made)


@pytest.mark.parametrize("link", [os.symlink, os.link])
def test_an_input_is_known_through_a_link_and_from_another_folder(made, tmp_path, monkeypatch, cli, link):
    store = shutil.copytree(made / "results.zarr", tmp_path / "far.zarr")
    link(made / "book.xlsx", tmp_path / "report.xlsx")
    monkeypatch.chdir(tmp_path)
    assert "is an input" in cli("report", store, "--out", "report.xlsx")[2]


def test_an_input_is_known_by_its_name_once_it_has_moved_and_its_exercise_is_gone(project, tmp_path):
    sg.run(project, tmp_path / "store")
    (project / "exercise.toml").unlink()
    os.chdir(tmp_path)
    moved = project.rename(tmp_path / "archive")
    with pytest.raises(sg.InputError, match="is an input"):
        sg.write_report(tmp_path / "store", moved / "book.xlsx")


@pytest.mark.parametrize("results", [sg.simulate, lambda folder: sg.open_results("results.zarr").drop_encoding()])
def test_results_in_memory_keep_a_report_off_their_inputs(project, results):
    with pytest.raises(sg.InputError, match="is an input"):
        sg.write_report(results(project), "book.xlsx")


@pytest.mark.parametrize("with_exercise", [True, False])
def test_a_store_of_format_1_knows_its_inputs_from_the_exercise_as_written(old_stores, tmp_path, cli, with_exercise):
    released = Path(__file__).parents[1] / "compatibility/format-1"
    shutil.copytree(old_stores / "cutoffs", tmp_path / "stores/cutoffs")
    folder = shutil.copytree(released / "exercises", tmp_path / "exercises")
    book = folder / sg.Exercise.load(folder / "cutoffs.toml").sections["data"]["exposures"]
    for file in [] if with_exercise else folder.glob("*.toml"):
        file.unlink()
    (tmp_path / "link.csv").symlink_to(book)
    for out in (book, tmp_path / "link.csv"):
        assert "is an input" in cli("table", tmp_path / "stores/cutoffs", "--out", out)[2]
    assert [cli("table", tmp_path / "stores/cutoffs", "--out", folder / "table.csv")[0] for _ in range(2)] == [0, 0]


@pytest.mark.parametrize(
    ("written", "file", "is_input"),
    [
        ("books/*.csv", "books/a.csv", True),
        ("books/*.csv", "out/a.csv", False),
        ("*.csv", "out/a.csv", False),
        ("../data/book.csv", "data/book.csv", True),
        ("book.xlsx#Loans", "book.xlsx", True),
    ],
)
def test_names_as_written_may_be_patterns_or_lead_out_of_their_folder(tmp_path, written, file, is_input):
    target = write_file(tmp_path / file, b"")
    assert Originals(written={"data": {"exposures": written}}).include(target) == is_input


def test_a_file_that_a_scenario_file_names_is_an_input(tmp_path):
    write_file(tmp_path / "scenarios/fed.toml", 'macro = "series.csv"')
    target = write_file(tmp_path / "scenarios/series.csv", "")
    assert Originals(written={"scenarios": {"fed": {"use": "scenarios/fed.toml"}}}).include(target)


def test_what_is_read_inside_a_guard_is_kept_then_and_later(tmp_path):
    counts = write_file(tmp_path / "counts.csv", "sector,obligors,defaults\nRetail,2000,30\n")
    with guarding() as originals, pytest.raises(sg.InputError, match="is an input"):
        sg.calibrate.pd(counts).save(counts)
    with pytest.raises(sg.InputError, match="is an input"):
        write_file(counts, "", originals)


@pytest.mark.parametrize("key", ["zarr.json", "work/plan", "work/mine.csv", "capital/zarr.json", "inputs/row_pd/c/0"])
def test_no_file_of_any_store_is_replaced(project, made, cli, key):
    status, _, errors = cli("table", made / "results.zarr", "--out", f"results.zarr/{key}")
    assert (status, "is part of the store" in errors) == (2, True)
    assert contents(project) == contents(made)


@pytest.mark.parametrize("out", ["report.xlsx", "elsewhere/book.xlsx", "results.zarr/report.xlsx", f"{'n' * 245}.xlsx"])
def test_any_other_file_is_replaced_and_keeps_its_mode(project, cli, out):
    write_file(out, b"earlier").chmod(0o640)
    assert cli("report", "results.zarr", "--out", out)[0] == 0
    assert (Path(out).read_bytes()[:2], Path(out).stat().st_mode & 0o777) == (b"PK", 0o640)


def test_a_link_to_an_earlier_output_stays_a_link(tmp_path):
    (tmp_path / "latest.csv").symlink_to(write_file(tmp_path / "march.csv", "old"))
    assert write_file(tmp_path / "latest.csv", "new").is_symlink()
    assert (tmp_path / "march.csv").read_text() == "new"


def test_a_write_that_fails_leaves_the_earlier_file(tmp_path, monkeypatch):
    def full(descriptor):
        raise OSError(28, "No space left on device")

    write_file(tmp_path / "table.csv", "old")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(sg.InputError, match="No space left"):
        write_file(tmp_path / "table.csv", "new")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


def test_results_show_no_path_of_this_machine(made, tmp_path):
    page = sg.write_report(made / "results.zarr", tmp_path / "report.html").read_text()
    assert str(made) not in page + str(sg.open_results(made / "results.zarr").attrs)


@pytest.mark.parametrize(("name", "magic"), [("r.xlsx", b"PK"), ("r.parquet", b"PA"), ("r.csv.gz", b"\x1f\x8b")])
def test_the_exposures_are_written_as_their_ending_says_and_read_back_the_same(project, cli, name, magic):
    assert cli("check", "exercise.toml", "--exposures", name)[0] == 0
    assert Path(name).read_bytes()[:2] == magic
    first, again = sg.Exercise.load(project), sg.Exercise.load(project, data={"exposures": name})
    assert list(again.exposures["bank"]) == BANKS
    pd.testing.assert_frame_equal(again.exposures[["ead", "pd", "loans"]], first.exposures[["ead", "pd", "loans"]])


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("table results.zarr --out .", "is a folder"),
        ("table results.zarr --out results.zarr", "is a folder"),
        ("table results.zarr --out book.xlsx/table.csv", "Not a directory"),
        (f"table results.zarr --out {'n' * 300}.csv", "too long"),
        ("reverse exercise.toml --out scenario.xlsx", "is text"),
        ("check exercise.toml --exposures rows.xls", "is text"),
        ("init book.xlsx", "Not a directory"),
    ],
)
def test_a_bad_place_is_refused_with_its_cause(project, made, cli, line, cause):
    status, _, errors = cli(*line.split())
    assert (status, cause in errors) == (2, True)
    assert contents(project) == contents(made)
