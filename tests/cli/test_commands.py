import json
import os
import pty
import subprocess
import sys

import pytest
import typer

import stressgrid as sg
from stressgrid.cli.main import app
from support import COMMAND


def test_a_newcomers_first_run(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert cli("init", "my exercise")[0] == 0
    status, plan, _ = cli("check", "my exercise", "--study", "lgd_sensitivity", "--exposures", "prepared.csv")
    assert status == 0
    assert all(
        text in plan
        for text in (
            "15, sharing 3 simulations",
            "pd of 7 rows from the sectors table",
            "crisis, lgd=0.65",
            "Disk",
            "Memory",
        )
    )
    status, verdict, notes = cli("run", "my exercise/exercise.toml", "--out", "results.zarr", "--workers", 1)
    assert (status, "crisis: 1 of 3 banks falls below 8%" in verdict, "Note:" in verdict, "Note:" in notes) == (
        0,
        True,
        False,
        True,
    )
    assert cli("verify", "results.zarr")[:2] == (0, "results.zarr is complete, and every file is intact.\n")
    assert cli("explain", "results.zarr", "--bank", "Beta Bank", "--scenario", "autos", "--out", "why.csv")[0] == 0
    assert (tmp_path / "why.csv").read_text().startswith("borrower,sector,contribution,")
    assert "standard deviations" in cli("reverse", "my exercise", "--bank", "Beta Bank", "--out", "reverse.toml")[1]
    assert "Beta Bank" in cli("calibrate", "loading", "my exercise")[1]
    assert len(json.loads(cli("table", "results.zarr", "--format", "json")[1])) == 3 * 3 * 2


def test_init_never_replaces_an_edited_file(starter, cli):
    starter.write_text("mine")
    assert (cli("init", starter.parent)[0], starter.read_text()) == (2, "mine")


def test_bad_input_exits_with_2_names_its_place_and_writes_nothing(starter, cli, tmp_path):
    loans = starter.with_name("exposures.csv")
    loans.write_text(loans.read_text().replace("Beta Bank,Automobiles and Parts", "Beta Bank,Automobile & Parts"))
    assert cli("run", starter, "--out", tmp_path / "store") == (
        2,
        "",
        'Error: exposures.csv, row 9: sector "Automobile & Parts" is not in the correlation matrix.\n'
        '  Did you mean "Automobiles and Parts"? 1 more row like it.\n',
    )
    assert not (tmp_path / "store").exists()


def test_a_calibration_never_replaces_its_input(cli, tmp_path):
    (tmp_path / "m.csv").write_text(",a,b\na,1,0.5\nb,0.4,1\n")
    assert cli("calibrate", "repair", tmp_path / "m.csv", "--out", tmp_path / "m.csv")[0] == 2


def test_an_unexpected_error_shows_a_traceback_only_with_debug(cli, monkeypatch):
    monkeypatch.setattr(sg, "init", lambda *_: 1 / 0, raising=False)
    monkeypatch.setenv("STRESSGRID_DEBUG", "")
    assert cli("init", "x") == (1, "", "Error: ZeroDivisionError: division by zero\n  Add --debug to see where.\n")
    with pytest.raises(ZeroDivisionError):
        cli("init", "x", "--debug")


def test_scenarios_lists_all_that_the_interface_names(cli):
    listed = cli("scenarios")[1].split()
    names = (
        "icb16_2005_2006 icb18_2007_2010 gics11_2003_2004 gics11_2002_2003 auto_crisis financial_crisis "
        "worst_year slurm pbs"
    )
    names += " correlation_stress granularity lgd_sensitivity pd_sensitivity sector_concentration"
    assert set(names.split()) <= set(listed)
    assert "pd_scale = 1.61" in cli("scenarios", "worst_year")[1]


def commands(group=None, prefix=()):
    for name, command in (group or typer.main.get_command(app)).commands.items():
        yield from commands(command, (*prefix, name)) if hasattr(command, "commands") else [((*prefix, name), command)]


def test_every_command_has_help(cli):
    for words, _ in commands():
        assert cli(*words, "--help")[0] == 0


def test_help_imports_nothing_heavy():
    program = (
        "import sys, stressgrid.cli.main; print(*{'numpy', 'pandas', 'xarray', 'distributed', 'numba'} & "
        "set(sys.modules))"
    )
    assert subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, check=True).stdout == "\n"


def test_a_terminal_shows_progress_and_the_time_left(starter, tmp_path):
    ours, theirs = pty.openpty()
    line = [*COMMAND, "run", starter, "--out", tmp_path / "store", "--workers", "1"]
    with subprocess.Popen(line, stdout=subprocess.DEVNULL, stderr=theirs, env=os.environ | {"TERM": "xterm"}):
        os.close(theirs)
        shown = b""
        with pytest.raises(OSError, match="Input/output"):  # How a terminal says that it has closed.
            while True:
                shown += os.read(ours, 4096)
    assert all(word in shown for word in (b"Simulating", b"%", b"left"))
