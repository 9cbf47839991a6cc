import errno
import json
import shutil
import warnings
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import stressgrid as sg
from stressgrid.store import store as store_module
from stressgrid.store.store import Store
from support import assert_same_bits, contents, flip, mixed_book, mixed_exercise


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    folder = tmp_path_factory.mktemp("store") / "results.zarr"
    sg.run(mixed_exercise(), folder, chunk=2000)
    return folder


def test_plain_xarray_opens_the_store_without_a_warning(finished):
    with warnings.catch_warnings(action="error"):
        plain, inputs = xr.open_zarr(finished).load(), xr.open_zarr(finished, group="inputs").load()
    assert all({"long_name", "units"} <= set(variable.attrs) for variable in plain.data_vars.values())
    assert (plain.loss.values == sg.simulate(mixed_exercise()).loss.values).all()
    assert (plain.weight == 1 / 6000).all()
    assert inputs.row_ead.sum() == pytest.approx(mixed_book()["ead"].sum())


@pytest.mark.parametrize("harm", [Path.unlink, flip], ids=["deleted", "flipped"])
@pytest.mark.parametrize(
    ("key", "redone"),
    [
        ("loss/c.0.0.1.2", ["chunk/1.2"]),
        ("work/chunk/0.1", ["chunk/0.1"]),
        ("work/tail/1", ["tail/1"]),
        ("value_at_risk/c/0/0/0", []),
        ("capital_ratio/zarr.json", []),
        ("inputs/row_pd/c/0", []),
        ("work/plan", []),
        ("work/manifest", []),
        ("zarr.json", []),
    ],
)
def test_damage_is_refused_and_the_same_run_repairs_only_that_to_the_bit(store, finished, performed, key, redone, harm):
    harm(store / key)
    with pytest.raises(sg.StoreError, match="damaged"):
        sg.open_results(store)
    assert sg.verify(store).state == "damaged"
    sg.run(mixed_exercise(), store)
    assert performed == redone
    assert contents(store) == contents(finished)


def test_no_flipped_bit_in_any_file_goes_unseen(store):
    rng = np.random.default_rng(0)
    for key in rng.choice(sorted(contents(store)), 60):
        flip(store / key, place := rng.random())
        with pytest.raises(sg.StressgridError):
            sg.table(store)
        flip(store / key, place)
    assert sg.verify(store).state == "complete"


def test_a_large_store_checks_its_paths_by_size_and_then_as_they_are_read(store, monkeypatch):
    monkeypatch.setattr(store_module, "ALWAYS_READ", 0)
    flip(store / "bank_loss/c.0.0.0")
    with pytest.raises(sg.StoreError, match="damaged"):
        sg.open_results(store).bank_loss.compute()
    (store / "bank_loss/c.0.0.0").unlink()
    with pytest.raises(sg.StoreError):
        sg.open_results(store)


def test_parts_in_any_order_and_twice_give_the_same_store(tmp_path, finished, performed):
    sg.prepare(mixed_exercise(), tmp_path, chunk=2000)
    assert [sg.work(tmp_path, 3, 3), sg.work(tmp_path, 1, 3), sg.work(tmp_path, 3, 3)] == [3, 2, 0]
    assert not xr.open_zarr(tmp_path).data_vars
    for refusing in (sg.finish, sg.open_results):
        with pytest.raises(sg.StoreError, match="unfinished"):
            refusing(tmp_path)
    assert (sg.status(tmp_path).state, sg.status(tmp_path).done) == ("unfinished", 5)
    sg.work(tmp_path, 2, 3)
    assert_same_bits(sg.finish(tmp_path), sg.open_results(finished))
    assert len(performed) == len(set(performed))


def test_a_changed_input_is_refused_and_nothing_is_touched(store, finished):
    changed = mixed_exercise(mixed_book().assign(ead=lambda frame: frame["ead"] + (frame.index == 7) * 1e-9))
    with pytest.raises(sg.InputError, match="other inputs"):
        sg.run(changed, store)
    assert contents(store) == contents(finished)
    (store / "notes.txt").write_text("mine")
    assert_same_bits(sg.run(changed, store, overwrite=True), sg.simulate(changed))
    assert (store / "notes.txt").read_text() == "mine"


@pytest.mark.parametrize("name", ["thesis.doc", "zarr.json"])
def test_a_folder_of_other_files_is_refused_even_with_overwrite(tmp_path, name):
    (tmp_path / name).write_text('{"attributes": {}}')
    for out in (tmp_path, tmp_path / name):
        with pytest.raises(sg.InputError, match="not a stressgrid store"):
            sg.run(mixed_exercise(), out, overwrite=True)
    assert [path.name for path in tmp_path.iterdir()] == [name]


def test_overwrite_waits_until_the_new_inputs_are_valid(store, finished, starter, cli):
    starter.write_text(starter.read_text().replace("lgd = 0.45", "lgd = 45"))
    assert cli("run", starter, "--out", store, "--overwrite")[0] == 2
    assert contents(store) == contents(finished)


def test_a_second_run_at_one_store_is_turned_away(store):
    with Store(store).files.lock(), pytest.raises(sg.StressgridError, match="Another run"):
        sg.run(mixed_exercise(seed=1), store, overwrite=True)


def test_another_runs_records_never_count(tmp_path, finished):
    sg.prepare(mixed_exercise(seed=1), tmp_path, chunk=2000)
    shutil.copytree(finished / "work/chunk", tmp_path / "work/chunk")
    assert_same_bits(sg.run(mixed_exercise(seed=1), tmp_path), sg.simulate(mixed_exercise(seed=1)))


@pytest.mark.parametrize("room", [0, 3, 55, 90, 200])
def test_a_full_disk_is_a_clear_error_and_the_run_resumes(tmp_path, finished, monkeypatch, room):
    write, left = Path.write_bytes, [room]

    def write_while_there_is_room(path, data):
        left[0] -= 1
        if left[0] < 0:
            write(path, data[: len(data) // 2])
            raise OSError(errno.ENOSPC, "No space left on device")
        return write(path, data)

    with monkeypatch.context() as patch:
        patch.setattr(Path, "write_bytes", write_while_there_is_room)
        with pytest.raises(sg.StressgridError, match="No space left"):
            sg.run(mixed_exercise(), tmp_path, chunk=2000)
    assert_same_bits(sg.run(mixed_exercise(), tmp_path), sg.open_results(finished))


def test_other_versions_are_refused_with_both_named(tmp_path, monkeypatch):
    sg.prepare(mixed_exercise(), tmp_path)
    own = store_module.versions()
    monkeypatch.setattr(store_module, "versions", lambda: own | {"numpy": "9.9"})
    for step in (sg.work, sg.finish, lambda store: sg.run(mixed_exercise(), store)):
        with pytest.raises(sg.StressgridError, match=f"numpy 9.9, and the store {own['numpy']}"):
            step(tmp_path)


def test_a_store_is_enough_to_repeat_its_run(finished, tmp_path):
    again = sg.run(finished, tmp_path)
    assert_same_bits(again, sg.open_results(finished))
    assert json.loads(again.attrs["exercise"])["scenarios"] == {"autos": {"use": "auto_crisis"}}


def test_a_newer_format_is_refused(tmp_path):
    (tmp_path / "zarr.json").write_text('{"attributes": {"stressgrid_format": 99}}')
    with pytest.raises(sg.InputError, match="format 99"):
        sg.open_results(tmp_path)


def test_a_credential_in_the_address_is_refused_and_not_repeated():
    with pytest.raises(sg.InputError) as refusal:
        sg.run(mixed_exercise(), "s3://key:hunter2@bucket/store")
    assert "hunter2" not in str(refusal.value)
