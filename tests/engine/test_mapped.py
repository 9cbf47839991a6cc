"""One copy of a book on a node."""

import gc
import os
import resource
import shutil
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import stressgrid as sg
from stressgrid.engine import archive, long_arrays, mapped
from stressgrid.models.arrays import is_constant
from stressgrid.store import encoding
from stressgrid.store.store import Store

pytestmark = pytest.mark.skipif(not os.path.isdir("/proc/self/fd"), reason="Arrays are shared only through /proc.")
HOLDER = """
import sys
import numpy as np
from stressgrid.engine import mapped

def build():
    if sys.argv[1] == "building":
        print(flush=True)
        sys.stdin.read()
    return {"values": np.arange(5.0)}

held = mapped.shared("key", build)
print(flush=True)
sys.stdin.read()
"""


@pytest.fixture
def folder(tmp_path, monkeypatch):
    (folder := tmp_path / "temporary").mkdir()
    monkeypatch.setenv("TMPDIR", str(folder))
    monkeypatch.setattr(tempfile, "tempdir", str(folder))
    return folder


@pytest.fixture
def holder(folder, request):
    command = [sys.executable, "-c", HOLDER, request.param]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as process:
        assert process.stdout.readline()
        yield process
        process.kill()


def own():
    return {"values": np.ones(5)}


def never():
    raise AssertionError("Built again.")


def file_behind(array):
    """Its inode, or 0 for the process's own memory."""
    with open("/proc/self/maps") as maps:
        for span, _, _, _, inode, *_ in map(str.split, maps):
            start, end = (int(edge, 16) for edge in span.split("-"))
            if start <= array.ctypes.data < end:
                return int(inode)
    raise LookupError("The array lies in no map.")


def test_arrays_come_back_as_they_were_built(folder):
    arrays = {
        "strided": np.arange(12, dtype=np.int16).reshape(3, 4).T,
        "marks": np.array([True, False]),
        "one": np.array(2.5),
        "constant": np.broadcast_to(0.45, 10**6),
        "empty": np.zeros((0, 3)),
    }
    for found in [mapped.shared("key", lambda: arrays), mapped.shared("key", never)]:
        np.testing.assert_equal(found, arrays)
        assert [(each.dtype, each.shape) for each in found.values()] == [(a.dtype, a.shape) for a in arrays.values()]
        assert is_constant(found["constant"])


def test_a_write_reaches_no_other_holder(folder):
    first, second = mapped.shared("key", own), mapped.shared("key", never)
    assert file_behind(first["values"]) == file_behind(second["values"]) != 0
    first["values"][:] = 7
    assert second["values"].sum() == mapped.shared("key", never)["values"].sum() == 5


def test_those_who_ask_at_once_wait_for_one_build(folder):
    builds = []

    def build():
        builds.append(time.sleep(0.05))
        return own()

    with ThreadPoolExecutor(4) as pool:
        found = list(pool.map(lambda _: mapped.shared("key", build), range(4)))
    assert len(builds) == len({file_behind(each["values"]) for each in found}) == 1


@pytest.mark.parametrize("holder", ["holding"], indirect=True)
def test_arrays_outlive_their_killed_builder_and_leave_nothing(folder, holder):
    found = mapped.shared("key", never)
    (roll,) = folder.iterdir()
    assert roll.stat().st_mode & 0o777 == 0o600 and roll.stat().st_size < 100
    holder.kill()
    holder.wait()
    assert mapped.shared("key", never)["values"].tolist() == found["values"].tolist() == [0, 1, 2, 3, 4]
    del found
    gc.collect()
    assert not list(folder.iterdir())


@pytest.mark.parametrize("holder", ["building", "holding"], indirect=True)
def test_the_next_process_builds_after_a_kill(folder, holder):
    holder.kill()
    holder.wait()
    found = mapped.shared("key", own)["values"]
    assert found.sum() == 5 and file_behind(found)


def test_an_error_in_building_is_the_callers_and_leaves_nothing(folder):
    with pytest.raises(FileNotFoundError):
        mapped.shared("key", lambda: np.load(folder / "absent.npz"))
    assert not list(folder.iterdir())


def test_without_a_temporary_folder_a_process_keeps_its_own(folder):
    folder.rmdir()
    found = mapped.shared("key", own)["values"]
    assert found.sum() == 5 and not file_behind(found)


def test_without_room_a_process_keeps_its_own(folder):
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (2**26, limits[1]))
    try:
        found = mapped.shared("key", lambda: own() | {"large": np.zeros(2**24)})
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert found["values"].sum() == 5 and not file_behind(found["large"]) and not list(folder.iterdir())


def test_the_last_room_on_a_disk_is_left_to_the_store(folder, monkeypatch):
    usage = shutil.disk_usage(folder)._replace(free=1.5 * own()["values"].nbytes)
    monkeypatch.setattr(shutil, "disk_usage", lambda _: usage)
    found = mapped.shared("key", own)["values"]
    assert found.sum() == 5 and not file_behind(found)


def test_a_roll_that_is_not_private_is_not_used(folder):
    held = mapped.shared("key", own)
    next(folder.iterdir()).chmod(0o666)
    assert file_behind(held["values"]) and not file_behind(mapped.shared("key", own)["values"])


def test_a_small_book_is_not_shared(folder):
    assert not file_behind(mapped.shared("key", own, rows=1000)["values"])


def exercise():
    random = np.random.default_rng(0)
    loans = pd.DataFrame({"bank": random.choice(["A", "B"], 250), "sector": "Retail", "pd": 0.02})
    loans = loans.assign(ead=random.random(250), borrower=random.integers(200, size=250), other=random.random(250) / 9)
    scenarios = {"bad": {"pd": "other"}}
    model = {"loading": 0.3, "confidence": [0.9]}
    return sg.Exercise(exposures=loans, model=model, simulation={"paths": 1000}, scenarios=scenarios)


def test_a_plan_and_its_store_have_one_book_and_the_same_results(folder, tmp_path, monkeypatch):
    unshared = sg.run(exercise(), tmp_path / "own")
    monkeypatch.setattr(mapped, "FEWEST_ROWS", 1)
    plan = sg.check(exercise())
    xr.testing.assert_equal(sg.run(plan, tmp_path / "shared"), unshared)
    loaded = archive.load_plan(Store.attach(tmp_path / "shared")).inputs.book
    assert file_behind(loaded.supplied[0]) == file_behind(plan.inputs.book.ead) != 0


def test_inputs_in_chunks_are_what_zarr_itself_writes(tmp_path, monkeypatch):
    monkeypatch.setattr(encoding, "CHUNK_VALUES", 64)
    plan = sg.check(exercise())
    sg.prepare(plan, tmp_path)
    names = xr.Dataset({"end": ("name", plan.names.end), "text": ("byte", plan.names.text)})
    by_zarr = encoding.dataset_blobs(archive.inputs_dataset(plan.inputs), "inputs/")
    by_zarr |= encoding.dataset_blobs(names, "inputs/names/")
    store = Store.attach(tmp_path)
    assert {key: store.files.read(key) for key in store.files.sizes() if key.startswith("inputs/")} == by_zarr

    loaded = archive.load_plan_with_names(store)
    np.testing.assert_equal(loaded.names, plan.names)
    for name, column in plan.inputs.row_columns().items():
        read = loaded.inputs.row_columns()[name]
        np.testing.assert_array_equal(read, column, strict=True)
        assert is_constant(read) == is_constant(column)

    (tmp_path / "inputs/row_ead/c/2").write_bytes(by_zarr["inputs/row_ead/c/1"])
    with pytest.raises(sg.StoreError, match="row_ead/c/2"):
        long_arrays.read(store, "inputs/row_ead", store.need("plan").header["files"])
