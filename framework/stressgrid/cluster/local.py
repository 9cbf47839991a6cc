"""A cluster on this machine, which listens on loopback alone."""

import logging
import os
import signal
from collections.abc import Iterator
from contextlib import contextmanager
from multiprocessing import resource_tracker
from typing import Any

import dask
from distributed import Client, LocalCluster

from stressgrid.cluster.dashboard import LOOPBACK, ROUTES, scheduler_options

SETTINGS = {
    # On a cluster, jobs end by wall time as a matter of course. That is no fault of the task.
    "distributed.scheduler.allowed-failures": 10,
    "distributed.worker.profile.enabled": False,
    "distributed.admin.tick.limit": "1h",
    "distributed.admin.large-graph-warning-threshold": "1GB",
    "distributed.worker.http.routes": [],
}


@contextmanager
def quiet_dask(dashboard: bool = False) -> Iterator[None]:
    """Dask logs a traceback for each failed task, which the run reports once and briefly."""
    level = "WARNING" if os.environ.get("STRESSGRID_DEBUG") else "CRITICAL"
    logger = logging.getLogger("distributed")
    before = logger.level
    logger.setLevel(level)
    try:
        routes = ROUTES if dashboard else []
        with dask.config.set(SETTINGS | {"logging.distributed": level, "distributed.scheduler.http.routes": routes}):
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
def local_client(workers: int, processes: bool, dashboard: bool = False) -> Iterator[Client]:
    """Workers that are threads need a cluster only for its dashboard."""
    from threadpoolctl import threadpool_limits

    cluster_options = {
        "n_workers": workers if processes else 1,
        "threads_per_worker": 1 if processes else workers,
        "processes": processes,
        "host": LOOPBACK,
        "dashboard_address": None,
        "scheduler_kwargs": scheduler_options(dashboard),
        "worker_dashboard_address": None,
        "memory_limit": 0,
        "silence_logs": logging.WARNING if os.environ.get("STRESSGRID_DEBUG") else logging.CRITICAL,
    }
    with (
        quiet_dask(dashboard),
        threadpool_limits(1),
        _deaf_to_ctrl_c(protocol="tcp://", **cluster_options) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client
