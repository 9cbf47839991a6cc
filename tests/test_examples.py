"""The examples and the manual's commands, each run as a user would in a folder of its own."""

import os
import re
import shutil
import subprocess
import sys
import warnings
from pathlib import Path

import pytest
import xarray as xr

import stressgrid as sg
import warm

ROOT = Path(__file__).parents[1]
ENVIRONMENT = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
# These examples check expected figures, or only the order of simulated ones, which is no easier with more noise.
FEWER_PATHS = {"busch": 2000, "duellmann_erdelmeier": 5000, "gvar_shock": 2000, "mager_schmieder": 10_000}


def run(*line, folder):
    return warm.output_of(*line, folder=folder)


def run_cold(*line, folder, environment=ENVIRONMENT):
    done = subprocess.run(
        list(map(str, line)), cwd=folder, env=environment, capture_output=True, text=True, timeout=900
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.fixture
def examples(tmp_path):
    return shutil.copytree(ROOT / "examples", tmp_path / "examples", ignore=shutil.ignore_patterns("out"))


def shorten(example):
    if paths := FEWER_PATHS.get(example.name):
        file = example / "exercise.toml"
        text = re.sub(r"(?m)^paths = .*\n", "", file.read_text())
        file.write_text(text.replace("[simulation]\n", f"[simulation]\npaths = {paths}\n"))


@pytest.mark.parametrize("name", [path.parent.name for path in sorted(ROOT.glob("examples/*/check.py"))])
def test_a_papers_example_passes_its_own_checks(examples, name):
    shorten(examples / name)
    assert "theirs" in run("python", examples / name / "check.py", folder=examples)


@pytest.mark.parametrize("source", ["synthetic", "public"])
@pytest.mark.parametrize("name", [path.parent.name for path in sorted(ROOT.glob("examples/*/run.sh"))])
def test_a_chain_of_commands_ends_in_lower_capital_ratios(examples, name, source, request):
    shorten(examples / name)
    run(
        "bash",
        examples / name / "run.sh",
        *[request.getfixturevalue("data")] if source == "public" else [],
        folder=examples,
    )
    assert (sg.open_results(examples / name / "out/results.zarr").capital_ratio.diff("scenario") < 0).all()


def test_the_boards_questions_get_the_answers_that_the_manual_shows(examples):
    printed = run("bash", examples / "board_questions/commands.sh", folder=examples)
    told = (examples / "board_questions/README.md").read_text()
    assert [figure for figure in re.findall(r"\d+\.\d+", told) if figure not in printed] == []
    for block in blocks("docs/contagion.md", "console"):
        _, shown = block.split("\n", 1)
        assert shown in printed


def test_the_macro_shocks_run_on_the_public_series(examples, data):
    assert "theirs" in run("python", examples / "castren/check.py", data, folder=examples)


def test_the_notebook_runs_and_draws(examples):
    run_cold(sys.executable, "-m", "jupyter", "execute", "--inplace", "notebook/tour.ipynb", folder=examples)
    assert (examples / "notebook/tour.ipynb").read_text().count("application/vnd.plotly.v1+json") == 3


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / page).read_text(), re.DOTALL)


@pytest.mark.parametrize("page", ["README.md"])
def test_the_commands_in_the_manual_run_and_print_what_it_shows(page, tmp_path):
    # Blocks marked sh install the package, which the tests below and CI itself do.
    printed = run("bash", "-euc", "\n".join(blocks(page, "bash")), folder=tmp_path)
    assert list(tmp_path.rglob("report.html"))
    for shown in blocks(page, "text"):
        assert shown in printed


def installed_into(site, package):
    """The package's files there."""
    install = [sys.executable, "-m", "pip", "install", "--no-deps", "--no-compile", "--target", site, package]
    run_cold(*install, folder=site.parent)
    return {path.relative_to(site) for path in site.glob("stressgrid/**/*") if path.is_file()}


def test_an_install_from_git_has_the_committed_files_and_those_that_ship(tmp_path):
    if not (ROOT / ".git").exists():
        pytest.skip("this copy is not a git checkout")
    files = installed_into(tmp_path / "site", f"git+{ROOT.as_uri()}")
    committed = run_cold("git", "ls-tree", "-r", "--name-only", "HEAD:framework", "stressgrid", folder=ROOT).split()
    assert set(map(Path, committed)) <= files
    assert {"mpi.sh", "auto_crisis.toml"} <= {path.name for path in files}
    assert (tmp_path / "site/bin/stressgrid").exists()


def test_installed_outside_the_checkout_the_demo_runs(tmp_path):
    run_cold(sys.executable, "-m", "build", "--outdir", tmp_path / "dist", ROOT, folder=tmp_path)
    installed_into(tmp_path / "site", next(tmp_path.glob("dist/*.whl")))
    # Numba takes these only if their sources are the same. The streams are left for the installed copy to compile.
    for kernel in ROOT.glob("framework/stressgrid/**/__pycache__/*.nbc"):
        if not kernel.name.startswith("streams."):
            copy = tmp_path / "site" / kernel.relative_to(ROOT / "framework")
            copy.parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(kernel, copy)
    installed = ENVIRONMENT | {"PYTHONPATH": os.pathsep.join([str(tmp_path / "site"), str(ROOT / "tests/child_site")])}
    program = "from stressgrid import shipped; print(shipped.folder('profile') / 'templates')"
    templates = Path(run_cold(sys.executable, "-c", program, folder=tmp_path, environment=installed).strip())
    assert (templates.is_relative_to(tmp_path), (templates / "mpi.sh").exists()) == (True, True)
    printed = run_cold(
        tmp_path / "site/bin/stressgrid",
        "demo",
        "--paths",
        10_000,
        "--workers",
        1,
        folder=tmp_path,
        environment=installed,
    )
    assert Path(printed.splitlines()[-1].removeprefix("The report: ")).exists()
    assert list(tmp_path.glob("site/stressgrid/models/__pycache__/streams.*.nbc"))
    with warnings.catch_warnings(action="error"):
        assert xr.open_zarr(tmp_path / "stressgrid-demo/results.zarr").sizes["bank"] == 28
