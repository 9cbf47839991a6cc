"""Runs that overlap in threads leave the process as they found it."""

import copy
import logging
import os
import threading
from concurrent.futures import ThreadPoolExecutor

import dask
import distributed  # noqa: F401  It adds its defaults to Dask's settings when it is imported.
from threadpoolctl import threadpool_info, threadpool_limits

import stressgrid as sg
from store.overwriting import small
from stressgrid.cluster.local import MALLOC_LIMITS, local_client
from support import wait_until

SET_FOR_WORKERS = ("OMP_NUM_THREADS", "MKL_NUM_THREADS", "PYTHONHASHSEED", *MALLOC_LIMITS)


def settings():
    logger = logging.getLogger("distributed")
    return {
        "dask": copy.deepcopy(dask.config.config),
        "logging": [part.level for part in (logger, *logger.handlers)],
        "threads": {library["filepath"]: library["num_threads"] for library in threadpool_info()},
        "environment": [os.environ.get(name) for name in SET_FOR_WORKERS],
    }


def test_two_runs_that_end_in_the_order_they_began_restore_the_thread_limits(tmp_path):
    first_works, second_works = threading.Event(), threading.Event()

    def in_first(stage, done):
        if done:
            first_works.set()
            wait_until(second_works.is_set)

    def in_second(stage, done):
        if done:
            second_works.set()
            first.result()

    plan = sg.check(small(0))
    with threadpool_limits(2), ThreadPoolExecutor(1) as pool:
        before = settings()
        first = pool.submit(sg.run, plan, tmp_path / "first", workers=1, progress=in_first)
        wait_until(first_works.is_set)
        sg.run(plan, tmp_path / "second", workers=1, progress=in_second)
        after = settings()
    after["threads"] = {library: after["threads"][library] for library in before["threads"]}  # A run may load more.
    assert after == before


def test_two_clusters_that_end_in_the_order_they_began_restore_every_setting():
    first, second = local_client(1, processes=False), local_client(1, processes=True)
    before = settings()
    first.__enter__()
    with second:
        first.__exit__(None, None, None)
        assert dask.config.get("distributed.worker.http.routes") == []
    assert settings() == before
