"""Python looks for garbage by the count of objects, and not by their size. So no cycle may hold a run's arrays."""

import gc

import pytest

import stressgrid as sg
from stressgrid.engine.workspace import Workspace
from stressgrid.store import records
from support import mixed_exercise


@pytest.fixture
def garbage():
    """A function that returns all that only cycles have held since the test began."""

    def found():
        gc.collect()
        return list(gc.garbage)

    gc.collect()
    gc.set_debug(gc.DEBUG_SAVEALL)
    yield found
    gc.set_debug(0)
    gc.garbage.clear()


def test_a_run_frees_its_book_and_records_without_a_search_for_garbage(garbage, tmp_path):
    sg.run(mixed_exercise(paths=2000), tmp_path / "results.zarr", workers=1)
    left = garbage()
    assert not [each for each in left if isinstance(each, Workspace)]
    assert not [each for each in left if callable(each) and getattr(each, "__module__", "") == records.__name__]
