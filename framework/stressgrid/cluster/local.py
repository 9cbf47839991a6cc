"""A cluster on this machine, which listens on loopback alone."""

import logging
import os
import signal
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from multiprocessing import resource_tracker
from typing import Any

import dask
from distributed import Client, LocalCluster

from stressgrid.cluster.dashboard import LOOPBACK, ROUTES, scheduler_options
from stressgrid.engine.process import changed, one_thread_each

# Dask has glibc give back freed memory at once, so a worker asks the system anew for each array, which can double a
# run's time. These are the most that glibc comes to by itself in any other process.
MALLOC_LIMITS = {"MALLOC_MMAP_THRESHOLD_": 32 * 2**20, "MALLOC_TRIM_THRESHOLD_": 64 * 2**20}
SETTINGS = {
    **{f"distributed.nanny.pre-spawn-environ.{name}": size for name, size in MALLOC_LIMITS.items()},
    # On a cluster, jobs end by wall time as a matter of course. That is no fault of the task.
    "distributed.scheduler.allowed-failures": 10,
    "distributed.worker.profile.enabled": False,
    "distributed.admin.tick.limit": "1h",
    "distributed.admin.large-graph-warning-threshold": "1GB",
    "distributed.worker.http.routes": [],
}
_starting = threading.Lock()  # A cluster reads the settings as it starts, and they may differ between two runs.


@contextmanager
def quiet_dask(dashboard: bool = False) -> Iterator[None]:
    """Dask logs a traceback for each failed task, which the run reports once and briefly."""
    level = "WARNING" if os.environ.get("STRESSGRID_DEBUG") else "CRITICAL"
    own = {"logging.distributed": level, "distributed.scheduler.http.routes": ROUTES if dashboard else []}
    # The environment comes last, since the settings name the variables that it must keep.
    with changed(lambda: _logging_at(level), lambda: dask.config.set(SETTINGS | own), _environment_kept):
        yield


@contextmanager
def _logging_at(level: str) -> Iterator[None]:
    """Each cluster sets the levels of these handlers and puts back what it found, which may be another cluster's."""
    logger = logging.getLogger("distributed")
    parts: list[logging.Logger | logging.Handler] = [logger, *logger.handlers, *logging.getLogger("bokeh").handlers]
    with ExitStack() as undo:
        for part in parts:
            undo.callback(part.setLevel, part.level)
        logger.setLevel(level)
        yield


@contextmanager
def _environment_kept() -> Iterator[None]:
    """Dask sets its workers' thread limits and hash seed in the environment of this process, and leaves them there."""
    names = ["PYTHONHASHSEED", *dask.config.get("distributed.nanny.pre-spawn-environ")]
    before = {name: os.environ.get(name) for name in names}
    try:
        yield
    finally:
        for name, value in before.items():
            if value is None:
                os.environ.pop(name, None)
            else:
                os.environ[name] = value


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
    with ExitStack() as stack:
        with _starting:
            stack.enter_context(quiet_dask(dashboard))
            stack.enter_context(one_thread_each())
            cluster = stack.enter_context(_deaf_to_ctrl_c(protocol="tcp://", **cluster_options))
        yield stack.enter_context(Client(cluster, set_as_default=False))
