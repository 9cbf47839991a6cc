import gc
import os
import tarfile
from pathlib import Path

import dask
import pytest
from hypothesis import HealthCheck, settings
from numba.core.dispatcher import Dispatcher

import stressgrid as sg
from remembered import compiling_in_turn, remembered
from stressgrid.cli.main import main
from stressgrid.engine.stored import StoredRecords
from stressgrid.models import expectation, factors, survival
from stressgrid.models.kernel import severity

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, max_examples=100, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")
os.environ["AWS_EC2_METADATA_DISABLED"] = "true"
CHILD_SITE = str(Path(__file__).with_name("child_site"))
if CHILD_SITE not in os.environ.get("PYTHONPATH", ""):  # The workers of xdist inherit it, and so start sooner too.
    os.environ["PYTHONPATH"] = os.pathsep.join(filter(None, [os.environ.get("PYTHONPATH"), CHILD_SITE]))
dask.config.set(scheduler="synchronous")
INTEGRALS = [
    (expectation, "driver_rules"),
    (factors, "component"),
    (survival, "driver_chains"),
    (severity, "betaincinv"),
]


def pytest_collection_finish():
    gc.freeze()  # Or each full collection would walk through all the libraries again.
    gc.set_threshold(20_000)  # At Python's 700 new objects, it looks for garbage many times in each call of xarray.


@pytest.fixture(scope="session", autouse=True)
def work_shared(tmp_path_factory):
    own = tmp_path_factory.getbasetemp()
    folder = (own.parent if "PYTEST_XDIST_WORKER" in os.environ else own) / "remembered"
    folder.mkdir(exist_ok=True)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Dispatcher, "compile", compiling_in_turn(Dispatcher.compile, folder))
        for module, name in INTEGRALS:
            patch.setattr(module, name, remembered(getattr(module, name), folder))
        yield


@pytest.fixture
def afresh(monkeypatch):
    """Each run integrates its cutoffs itself, as it does outside the tests."""
    for module, name in INTEGRALS:
        monkeypatch.setattr(module, name, getattr(module, name).__wrapped__)


@pytest.fixture(scope="session")
def data():
    folder = Path(__file__).parents[2] / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the public data in ../shared/data is not ours to ship, and is absent")
    return folder


@pytest.fixture(scope="session")
def old_stores(tmp_path_factory):
    """The folder of the stores of format 1, to be read and never changed."""
    folder = tmp_path_factory.mktemp("old")
    with tarfile.open(Path(__file__).parent / "compatibility/format-1/stores.tar.xz") as archive:
        archive.extractall(folder, filter="data")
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
