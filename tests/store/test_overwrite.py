"""An overwrite keeps the old result until the new one is whole, and open results never turn into another run's."""

import os
import pickle
import shutil
import warnings

import pytest
import xarray as xr

import stressgrid as sg
from store.overwriting import HALF_DONE, HALF_MOVED, new, old, overwrite_in_fits, small, stopped_at, whole_run
from stressgrid.store import store as store_module
from stressgrid.store.store import NEXT, Store
from support import contents, flip


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    """The old run, the new one, and the old one with the new one finished beside it."""
    folder = tmp_path_factory.mktemp("made")
    sg.run(old(), folder / "old", workers=1)
    sg.run(new(), folder / "new", workers=1, chunk=500)
    shutil.copytree(folder / "old", folder / "both")
    shutil.copytree(folder / "new", folder / "both" / NEXT)
    return folder


@pytest.fixture
def store(made, tmp_path):
    return shutil.copytree(made / "old", tmp_path / "results.zarr")


@pytest.fixture
def both(made, tmp_path):
    return shutil.copytree(made / "both", tmp_path / "both.zarr")


def losses(store):
    return sg.open_results(store).bank_loss.values.tolist()


def test_at_each_step_readers_find_one_whole_run_and_no_task_is_done_twice(store, made, performed):
    (store / "notes.txt").write_text("mine")
    for expected in overwrite_in_fits(store):
        assert whole_run(store) == expected
    assert len(performed) == len(set(performed))
    assert set(contents(store)) == {*contents(made / "new"), "notes.txt"}
    assert not (store / "lgd").exists()
    assert xr.open_zarr(store).bank_loss.values.tolist() == losses(made / "new")


def test_a_run_in_steps_replaces_the_store_only_at_finish(store, made):
    assert sg.prepare(new(), store, chunk=500, overwrite=True).state == "unfinished"
    assert sg.work(store, 1, 2) > 0
    assert sg.prepare(new(), store, overwrite=True).done > 0
    assert sg.submit(new(), store, "slurm", tasks=2, overwrite=True, dry_run=True).needed == [2]
    with pytest.raises(sg.StoreError, match="unfinished"):
        sg.finish(store)
    with pytest.raises(sg.InputError, match="is being replaced"):
        sg.prepare(old(), store)
    assert (sg.status(store).state, sg.verify(store).state) == ("unfinished", "complete")
    with pytest.warns(sg.StressgridWarning, match="These are the earlier results"):
        assert losses(store) == losses(made / "old")
    sg.work(store, 2, 2)
    with warnings.catch_warnings(action="error"):
        warnings.simplefilter("ignore", sg.StressgridNote)
        assert sg.finish(store).bank_loss.values.tolist() == losses(made / "new")
    assert sg.status(store).state == "complete"


def test_results_that_are_opened_while_a_run_moves_in_follow_it(both, made):
    stopped_at(HALF_MOVED, both, lambda: sg.finish(both))
    results = sg.open_results(both)
    assert not xr.open_zarr(both).data_vars
    assert sg.explain(both).borrowers.equals(sg.explain(made / "new").borrowers)
    sg.run(both, both)
    assert not (both / NEXT).exists()
    assert results.bank_loss.values.tolist() == losses(made / "new")


def test_a_reader_that_a_swap_overtakes_gets_the_new_run(both, monkeypatch):
    check = Store.check

    def overtaken(store, thorough=True):
        monkeypatch.setattr(Store, "check", check)
        sg.finish(both)
        check(store, thorough)

    monkeypatch.setattr(Store, "check", overtaken)
    assert sg.open_results(both).attrs["fingerprint"] == new().fingerprint


def test_a_damaged_new_run_never_takes_the_place_of_the_old(both):
    flip(both / NEXT / "bank_loss/c.0.0.0")
    with pytest.raises(sg.StoreError, match="damaged"):
        sg.finish(both)
    assert whole_run(both) == old().fingerprint


def test_without_hard_links_the_files_are_copied(both, monkeypatch):
    def refuse(*_):
        raise OSError(1, "Operation not permitted")

    monkeypatch.setattr(os, "link", refuse)
    sg.prepare(new(), both)
    assert whole_run(both) == new().fingerprint


def test_a_third_exercise_or_other_versions_give_up_only_the_unfinished_run(both, monkeypatch):
    assert sg.prepare(small(2), both, overwrite=True).done == 0
    sg.work(both)
    own = store_module.versions()
    monkeypatch.setattr(store_module, "versions", lambda: own | {"numpy": "9.9"})
    assert sg.prepare(small(2), both, overwrite=True).done == 0
    assert whole_run(both) == old().fingerprint


def test_a_first_run_with_overwrite_is_resumed_by_the_same_command(tmp_path):
    sg.prepare(new(), tmp_path, overwrite=True)
    done = sg.work(tmp_path)
    assert sg.prepare(new(), tmp_path, overwrite=True).done == done > 0


def test_a_store_overwrites_itself_and_survives_a_stop(store, made):
    stopped_at(HALF_DONE, store, lambda: sg.run(store, store, overwrite=True, chunk=250, workers=1))
    assert whole_run(store) == old().fingerprint
    assert sg.run(store, store, overwrite=True, chunk=250).attrs["chunk"] == 250
    assert losses(store) == losses(made / "old")


def test_an_input_among_the_files_of_the_store_is_not_overwritten(store):
    (store / "inputs/book.csv").write_text("bank,sector,ead,pd\nA,S,1,0.01\n")
    with pytest.raises(sg.InputError, match="would be lost"):
        sg.run(sg.Exercise(exposures=store / "inputs/book.csv"), store, overwrite=True)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (sg.finish, "replaced by another run"),
        (shutil.rmtree, "deleted or moved"),
        (lambda store: store.rename(store.with_name("moved")), "deleted or moved"),
    ],
)
def test_open_results_give_no_number_once_their_run_is_gone(both, change, cause):
    results = sg.open_results(both)
    on_a_worker = pickle.loads(pickle.dumps(results))
    change(both)
    for name in ("value_at_risk", "capital", "bank_loss", "weight"):  # The last has no chunks, only a fill value.
        for opened in (results, on_a_worker):
            with pytest.raises(sg.StoreError, match=cause):
                opened[name].compute()
    for read in (sg.table, sg.explain, sg.simulate):
        with pytest.raises(sg.StoreError, match=cause):
            read(results)


def test_paths_that_are_recomputed_end_with_their_store_too(tmp_path):
    results = sg.run(small(0, simulation={"keep": "measures"}), tmp_path / "store", workers=1)
    results.bank_loss.compute()
    shutil.rmtree(tmp_path / "store")
    with pytest.raises(sg.StoreError, match="deleted or moved"):
        results.bank_loss.compute()


def test_a_file_that_is_lost_after_opening_is_not_read_as_nan(store):
    results = sg.open_results(store)
    (store / "value_at_risk/c/0/0/0").unlink()
    with pytest.raises(sg.StoreError, match="damaged"):
        results.value_at_risk.compute()


def test_a_repeated_run_to_a_precision_is_as_the_first(tmp_path):
    first = sg.run(small(0, simulation={"precision": 1e-9, "max_paths": 3000}, scenarios={}), tmp_path / "first")
    again = sg.run(first, tmp_path / "again")
    assert first.attrs["paths"] == again.attrs["paths"] == sg.check(again).paths > 1000
    assert sg.status(again) == sg.status(first)
    assert sg.explain(again).borrowers.equals(sg.explain(first).borrowers)


def test_a_users_files_stay_though_their_folder_has_the_name_of_a_variable(store):
    (store / "irb_capital").mkdir()
    (store / "irb_capital/notes.csv").write_text("mine")
    sg.run(new(), store, workers=1, overwrite=True)
    assert (store / "irb_capital/notes.csv").read_text() == "mine"


def test_no_error_advises_deleting_the_only_whole_run(both):
    stopped_at(HALF_MOVED, both, lambda: sg.finish(both))
    with pytest.raises(sg.InputError, match="now holds a run of other inputs") as refusal:
        sg.prepare(old(), both)
    assert NEXT not in str(refusal.value)
