"""A cluster on this machine, which listens on loopback alone."""

import logging
import os
import signal
from collections.abc import Iterator
from contextlib import contextmanager
from multiprocessing import resource_tracker
from typing import Any

import dask
import psutil
from distributed import Client, LocalCluster

from stressgrid.findings import warn

LOOPBACK = "127.0.0.1"
SETTINGS = {
    # On a cluster, jobs end by wall time as a matter of course. That is no fault of the task.
    "distributed.scheduler.allowed-failures": 10,
    "distributed.worker.profile.enabled": False,
    "distributed.admin.tick.limit": "1h",
    "distributed.admin.large-graph-warning-threshold": "1GB",
    "distributed.scheduler.http.routes": [],
    "distributed.worker.http.routes": [],
}


def default_workers(bytes_each: float) -> int:
    """One for each core that this process may use, as far as memory goes."""
    from dask.system import CPU_COUNT
    from distributed.system import MEMORY_LIMIT

    free = min(psutil.virtual_memory().available, MEMORY_LIMIT)
    if bytes_each > free:
        warn(
            "little_memory",
            f"A worker needs about {bytes_each / 1e9:.1f} GB, and {free / 1e9:.1f} GB are free. It may be killed.",
        )
    return int(max(1, min(CPU_COUNT, free // bytes_each)))


@contextmanager
def quiet_dask() -> Iterator[None]:
    """Dask logs a traceback for each failed task, which the run reports once and briefly."""
    level = "WARNING" if os.environ.get("STRESSGRID_DEBUG") else "CRITICAL"
    logger = logging.getLogger("distributed")
    before = logger.level
    logger.setLevel(level)
    try:
        with dask.config.set(SETTINGS | {"logging.distributed": level}):
            yield
    finally:
        logger.setLevel(before)


def _deaf_to_ctrl_c(**options: Any) -> LocalCluster:
    """Ctrl-C reaches the whole process group. Workers inherit a mask against it, and are closed in order instead."""
    if os.name != "posix" or not options["processes"]:
        return LocalCluster(**options)
    resource_tracker.ensure_running()  # Starting it later would lift the mask.
    before = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
    try:
        return LocalCluster(**options)
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


@contextmanager
def local_client(workers: int, processes: bool) -> Iterator[Client]:
    """Threads start at once and need no `if __name__ == "__main__"`. Processes scale better."""
    from threadpoolctl import threadpool_limits

    cluster_options = {
        "n_workers": workers if processes else 1,
        "threads_per_worker": 1 if processes else workers,
        "processes": processes,
        "host": LOOPBACK,
        "dashboard_address": None,
        "scheduler_kwargs": {"dashboard": False, "dashboard_address": f"{LOOPBACK}:0"},
        "worker_dashboard_address": None,
        "memory_limit": 0,
        "silence_logs": logging.WARNING if os.environ.get("STRESSGRID_DEBUG") else logging.CRITICAL,
    }
    with (
        quiet_dask(),
        threadpool_limits(1),
        _deaf_to_ctrl_c(protocol="tcp://", **cluster_options) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client
