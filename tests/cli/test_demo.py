"""`demo` replaces its own store, and no other."""

import pytest

import stressgrid as sg
from store.overwriting import new
from stressgrid.api.demo import refuse_another_store
from support import contents


def test_the_demo_leaves_the_store_of_another_exercise(tmp_path, cli):
    sg.prepare(new(), tmp_path / "results.zarr")
    before = contents(tmp_path)
    status, _, errors = cli("demo", tmp_path)
    assert (status, "another exercise" in errors, contents(tmp_path)) == (2, True, before)


def test_the_demo_knows_its_own_store_with_any_paths_unless_another_run_is_replacing_it(tmp_path):
    demo = sg.Exercise.load(sg.write_demo(tmp_path), simulation={"paths": 2000})
    sg.prepare(demo, tmp_path / "results.zarr")
    refuse_another_store(tmp_path / "results.zarr")
    sg.prepare(new(), tmp_path / "results.zarr", overwrite=True)
    with pytest.raises(sg.InputError, match="another exercise"):
        refuse_another_store(tmp_path / "results.zarr")
