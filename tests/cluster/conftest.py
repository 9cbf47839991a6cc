import os
import shutil
import subprocess
import tempfile
from pathlib import Path

import pytest

import stressgrid as sg
from support import mixed_book, require, wait_until

EXERCISE = """
[data]
exposures = "loans.csv"
correlation = "icb16_2005_2006"
[model]
confidence = [0.99]
lgd_sd = 0.2
[simulation]
paths = 60_000
sampling = "tail"
keep = "banks"
[scenarios.autos]
use = "auto_crisis"
"""


@pytest.fixture(scope="session")
def exercise(tmp_path_factory):
    folder = tmp_path_factory.mktemp("exercise")
    mixed_book(rows=150).to_csv(folder / "loans.csv", index=False)
    (folder / "exercise.toml").write_text(EXERCISE)
    return folder / "exercise.toml"


@pytest.fixture(scope="session")
def expected(exercise):
    """From one worker."""
    return sg.run(exercise, exercise.parent / "store", workers=1).load()


@pytest.fixture
def out(tmp_path):
    """A store whose path would break any script that did not quote it."""
    return tmp_path / 'it\'s a "store" $x `id`' / "results.zarr"


@pytest.fixture(scope="module")
def slurm():
    path = f"{os.environ['PATH']}:/usr/sbin"
    require(all(shutil.which(name, path=path) for name in ("slurmctld", "slurmd", "munged")), "Slurm")
    with (
        tempfile.TemporaryDirectory() as folder,
        pytest.MonkeyPatch.context() as patch,
        open(Path(folder) / "log", "w") as log,
    ):
        patch.setenv("SLURM_CONF", f"{folder}/slurm.conf")
        script = Path(__file__).parents[2] / "cluster/one-node-slurm.sh"
        with subprocess.Popen(
            ["bash", script, folder], env=os.environ | {"PATH": path}, stdout=log, stderr=log
        ) as daemons:
            try:
                wait_until(Path(folder, "slurmd.pid").exists, 30)
                wait_until(lambda: "idle" in subprocess.run(["sinfo", "-h"], capture_output=True, text=True).stdout, 60)
                yield
                subprocess.run(["scancel", "--partition=main"], check=True)
            finally:
                daemons.terminate()
