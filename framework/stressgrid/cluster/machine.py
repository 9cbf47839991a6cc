"""How many workers this machine has room for."""

import psutil
from dask.system import CPU_COUNT

from stressgrid.findings import warn


def default_workers(bytes_each: float) -> int:
    """One for each core that this process may use, as far as memory goes."""
    from distributed.system import MEMORY_LIMIT

    free = min(psutil.virtual_memory().available, MEMORY_LIMIT)
    if bytes_each > free:
        warn(
            "little_memory",
            f"A worker needs about {bytes_each / 1e9:.1f} GB, and {free / 1e9:.1f} GB are free. It may be killed.",
        )
    return int(max(1, min(CPU_COUNT, free // bytes_each)))
