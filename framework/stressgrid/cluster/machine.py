"""How many workers this machine has room for."""

import runpy
from functools import cache
from importlib.util import find_spec

import psutil
from dask.system import CPU_COUNT

from stressgrid.findings import warn


def default_workers(first_bytes: float, further_bytes: float) -> int:
    """One for each core that this process may use, as far as memory goes."""
    free = min(psutil.virtual_memory().available, _memory_limit())
    if first_bytes > free:
        warn(
            "little_memory",
            f"A worker needs about {first_bytes / 1e9:.1f} GB, and {free / 1e9:.1f} GB are free. It may be killed.",
        )
    return int(max(1, min(CPU_COUNT, 1 + (free - first_bytes) // further_bytes)))


@cache
def _memory_limit() -> int:
    """Dask's, which knows of containers and batch jobs. A run on threads needs no other file of `distributed`."""
    (folder,) = find_spec("distributed").submodule_search_locations  # type: ignore[union-attr, misc]
    try:
        return runpy.run_path(f"{folder}/system.py")["MEMORY_LIMIT"]
    except (OSError, ImportError, KeyError):  # In a version whose file cannot run by itself.
        from distributed.system import MEMORY_LIMIT

        return MEMORY_LIMIT
