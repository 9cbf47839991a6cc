"""An argument that has no effect gets a warning, and an ordinary call gets none."""

import re
import warnings

import pytest

import stressgrid as sg
from store.overwriting import new
from stressgrid.api.places import Place
from support import contents

EXERCISE = """
[data]
exposures = "book.csv"
banks = "banks.csv"
[model]
loading = 0.4
confidence = [0.9]
[simulation]
paths = 1000
"""


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("exercise")
    (folder / "book.csv").write_text("bank,sector,ead,pd,loans\nA,Retail,100,0.02,50\n")
    (folder / "banks.csv").write_text("bank,capital,rwa\nA,10,80\n")
    (folder / "exercise.toml").write_text(EXERCISE)
    (folder / "closed.toml").write_text(EXERCISE.replace("[simulation]\npaths = 1000", 'methods = ["irb"]'))
    sg.run(folder, folder / "store", chunk=500, workers=1)
    return folder


def named(text):
    return re.findall(r"The option (\w+) has no effect", text)


@pytest.mark.parametrize(
    ("given", "idle"),
    [
        ({"workers": 2, "processes": True, "dashboard": True}, []),
        ({"tls": "keys", "wait": 5, "interface": "ib0"}, ["tls", "wait", "interface"]),
        ({"client": object(), "workers": 2, "processes": True, "wait": 5}, ["workers", "processes"]),
        ({"scheduler": "tls://127.0.0.1:1", "tls": "keys", "workers": 2}, ["workers"]),
        ({"cluster": "slurm", "workers": 2, "tls": "keys", "interface": "ib0"}, ["tls", "interface"]),
        ({"mpi": True, "interface": "ib0", "workers": 2}, ["workers"]),
    ],
)
def test_each_place_names_the_arguments_that_it_does_not_use(given, idle):
    findings = Place(**given).unused_arguments()
    assert named(" ".join(finding.text for finding in findings)) == idle
    assert all((finding.code, finding.severity) == ("no_effect", "warning") for finding in findings)


@pytest.mark.parametrize(
    ("line", "idle"),
    [
        ("run exercise.toml --out store --chunk 500 --workers 1 --strict", []),
        ("run exercise.toml --out store --chunk 100 --tls keys", ["tls", "chunk"]),
        ("run exercise.toml --out store --prepare --workers 2 --dashboard", ["workers", "dashboard"]),
        ("submit exercise.toml --out store --cluster slurm --dry-run --chunk 100", ["chunk"]),
        ("submit exercise.toml --out store --cluster slurm --dry-run --chunk 100 --overwrite --strict", []),
        ("check closed.toml --paths 5000 --chunk 100", ["paths", "chunk"]),
        ("explain store --top 1 --format csv", ["top"]),
        ("explain store --format csv", []),
        ("explain store --top 1 --out borrowers.csv", []),
        ("compare store store --top 1 --out changes.json", ["top"]),
    ],
)
def test_a_command_warns_of_each_option_that_has_no_effect(folder, cli, monkeypatch, line, idle):
    monkeypatch.chdir(folder)
    status, _, errors = cli(*line.split())
    assert (status, named(errors)) == (0, idle)


@pytest.mark.parametrize(
    "line",
    [
        "run exercise.toml --out other --wait 5",
        "run exercise.toml --out other --prepare --mpi",
        "run exercise.toml --out store --chunk 100",
        "run closed.toml --out other --paths 5000",
    ],
)
def test_a_strict_command_refuses_such_an_option_and_writes_nothing(folder, cli, monkeypatch, line):
    monkeypatch.chdir(folder)
    before = contents(folder)
    status, _, errors = cli(*line.split(), "--strict")
    assert (status, "no_effect" in errors, contents(folder)) == (2, True, before)


def test_overwrite_has_no_effect_without_a_store():
    with pytest.warns(sg.StressgridWarning, match="overwrite has no effect"), pytest.raises(sg.InputError):
        sg.run(new(), overwrite=True, strict=True)


def test_a_repeat_into_a_new_store_takes_the_chunk_that_is_given(folder, tmp_path):
    with warnings.catch_warnings(action="error"):
        sg.prepare(folder / "store", tmp_path, chunk=250)
    assert sg.check(tmp_path).chunk == 250


def test_reverse_takes_a_file_name_and_explain_takes_results(folder, monkeypatch):
    monkeypatch.chdir(folder)
    assert sg.reverse("exercise.toml").verdict == sg.reverse(sg.Exercise.load(folder)).verdict
    results = sg.open_results("store")
    assert sg.explain(results).expected_shortfall == results.system_expected_shortfall.item()


def test_explain_and_compare_repeat_the_warnings_of_the_run(folder, tmp_path, cli):
    sg.run(sg.Exercise.load(folder, simulation={"paths": 100}), tmp_path, workers=1)
    for line in (["explain", tmp_path], ["compare", folder / "store", tmp_path]):
        assert "Warning: 100 paths leave only 10" in cli(*line)[2]
