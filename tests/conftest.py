import os
from pathlib import Path

import dask
import pytest
from hypothesis import HealthCheck, settings

import stressgrid as sg
from stressgrid.cli.main import main
from stressgrid.engine.stored import StoredRecords

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, max_examples=100, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")
os.environ["AWS_EC2_METADATA_DISABLED"] = "true"
dask.config.set(scheduler="synchronous")


@pytest.fixture(scope="session")
def data():
    folder = Path(__file__).parents[2] / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the public data in ../shared/data is not ours to ship, and is absent")
    return folder


@pytest.fixture
def starter(tmp_path):
    return sg.init(tmp_path / "exercise")


@pytest.fixture
def performed(monkeypatch):
    """The names of the tasks that this process computes into a store."""
    names, save = [], StoredRecords.save

    def recording(records, task, record):
        names.append(task.name)
        save(records, task, record)

    monkeypatch.setattr(StoredRecords, "save", recording)
    return names


@pytest.fixture
def cli(capsys):
    """Runs a command in this process, and returns its exit status, output and errors."""

    def call(*arguments):
        capsys.readouterr()
        with pytest.raises(SystemExit) as end:
            main([str(argument) for argument in arguments])
        return end.value.code or 0, *capsys.readouterr()

    return call
