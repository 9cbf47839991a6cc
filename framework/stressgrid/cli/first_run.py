"""Compiling on a second core, in the first run after an installation.

Numba compiles one function at a time in a process. So a second process simulates a tiny book of pools, and leaves in
Numba's cache what a run needs last: the pools' kernel and the tails. The run never waits for it, and compiles for
itself whatever it does not find there.
"""

import subprocess
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress

import stressgrid as sg


@contextmanager
def compiling_ahead(workers: int | None) -> Iterator[None]:
    """For a run on this machine. One that is held to a single worker is left on a single core."""
    with ExitStack() as stack:
        if workers != 1 and _would_help():
            line = [sys.executable, "-P", "-m", __name__]  # With -P, no file of the user's is taken for a library.
            unheard = subprocess.DEVNULL
            with suppress(OSError):  # Such as a limit on processes. The run then compiles all by itself.
                process = stack.enter_context(subprocess.Popen(line, stdin=unheard, stdout=unheard, stderr=unheard))
                stack.callback(process.kill)
        yield


def _would_help() -> bool:
    from dask.system import CPU_COUNT

    from stressgrid.models.compiled import cache_is_empty

    return CPU_COUNT > 1 and cache_is_empty()


def _simulate_pools() -> None:
    import pandas as pd

    pool = pd.DataFrame({"bank": ["A"], "sector": ["S"], "ead": [100.0], "pd": [0.01], "loans": [1000]})
    banks = pd.DataFrame({"bank": ["A"], "capital": [10.0], "rwa": [100.0]})
    model = {"loading": 0.4, "lgd": 0.5, "methods": ["simulation"]}
    exercise = sg.Exercise(exposures=pool, banks=banks, correlation=0.5, model=model, simulation={"paths": 100_000})
    sg.simulate(exercise).compute(scheduler="synchronous")


if __name__ == "__main__":
    from stressgrid.cli.garbage import few_full_searches
    from stressgrid.engine.process import with_stack_room

    with few_full_searches():
        with_stack_room(_simulate_pools)
