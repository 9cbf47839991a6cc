"""An overwrite that is stopped at each of its steps in turn, for folders and for S3."""

import pytest

import stressgrid as sg
from stressgrid.store.store import NEXT, ROOT, Store
from support import exercise, loans


class Stopped(BaseException):
    pass


def small(seed, **sections):
    book = loans(2, bank=["A", "B"], loans=50, ead=100.0 + seed)
    return exercise(book, 1000, seed, model={"loading": 0.3, "confidence": [0.9]}, **sections)


def old():
    """It has an array and chunks that the new one lacks."""
    return small(0, grid={"lgd": [0.3, 0.6]})


def new():
    return small(1)


def whole_run(url):
    """The fingerprint of the run that readers find, once every byte of it is checked."""
    store = Store.attach(url)
    store.check()
    return store.attrs()["fingerprint"]


def _after(key):
    def stop(call, files, *arguments, **options):
        call(files, *arguments, **options)
        if f"{files.url}/{arguments[0]}".endswith(key):
            raise Stopped

    return stop


def _half_way(call, files, *arguments):
    *others, keys = arguments
    call(files, *others, keys[: len(keys) // 2])
    raise Stopped


# The method of the store's files that stops, how, and the run that readers must find then.
STEPS = [
    ("write", _after(f"{NEXT}/{ROOT}"), old),  # The new run is claimed.
    ("write", _after("work/chunk/0.0"), old),  # It is half done.
    ("write", _after(f"{NEXT}/{ROOT}"), old),  # It is complete.
    ("write", _after(f".zarr/{ROOT}"), new),  # The root says that it is moving in.
    ("delete_files", _half_way, new),
    ("copy_from", _half_way, new),
    ("write", _after(f".zarr/{ROOT}"), new),  # The root is the new run's.
    ("delete", _after(f"{NEXT}/{ROOT}"), new),
]
HALF_DONE, HALF_MOVED = STEPS[1], STEPS[5]


def stopped_at(step, url, command):
    method, stop, _ = step
    kind = type(Store(url).files)
    call = getattr(kind, method)
    with pytest.MonkeyPatch.context() as patch, pytest.raises(Stopped):
        patch.setattr(kind, method, lambda *arguments, **options: stop(call, *arguments, **options))
        command()


def overwrite_in_fits(url, steps=STEPS):
    """Gives the fingerprint that readers must find after each stop. The same command goes on from there."""
    plan = sg.check(new(), chunk=500)
    for step in steps:
        stopped_at(step, url, lambda: sg.run(plan, url, overwrite=True, workers=1))
        yield step[-1]().fingerprint
    sg.run(plan, url, overwrite=True, workers=1)
    yield plan.fingerprint
