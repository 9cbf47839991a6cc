"""`run` of `init`'s sample, warm and cold, over the time to import the libraries. The release is timed beside it."""

import os
import shutil
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

from timing import command, once, show

import stressgrid as sg

sys.path.insert(0, str(Path(__file__).parents[1]))
import releases

SIDES = {"release": releases.environment(), "ours": dict(os.environ)}
IMPORTING = [sys.executable, "-c", "import xarray, distributed, numba, zarr"]


def run_seconds(folder, side, cold):
    """Cold is with nothing in Numba's cache. Python's bytecode is kept, as it is in any installed package."""
    cache = folder / f"numba-{side}"
    if cold:
        shutil.rmtree(cache, ignore_errors=True)
    shutil.rmtree(folder / "store", ignore_errors=True)
    environment = SIDES[side] | {"NUMBA_CACHE_DIR": str(cache), "PYTHONDONTWRITEBYTECODE": ""}
    return command("run", folder / "sample", "--out", folder / "store", environment=environment)[0]


def beside(name, folder, target, repeats, cold):
    """The three take turns, so that a busy moment of the machine falls on all. The least time of each counts."""
    timers = {side: partial(run_seconds, folder, side, cold) for side in SIDES}
    timers["importing"] = partial(once, partial(subprocess.run, IMPORTING, check=True))
    rounds = [{what: timer() for what, timer in timers.items()} for _ in range(repeats)]
    ours, release, importing = (min(each[what] for each in rounds) for what in ("ours", "release", "importing"))
    detail = f"{ours:.1f} s against {importing:.2f}; the release takes {release:.1f} s, or {release / importing:.1f}"
    show(f"{name}: time over importing the libraries", ours / importing, target, at_least=False, detail=detail)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        sg.init(Path(scratch) / "sample")
        beside("A cold run", Path(scratch), target=9, repeats=3, cold=True)
        beside("A warm run", Path(scratch), target=3, repeats=7, cold=False)
