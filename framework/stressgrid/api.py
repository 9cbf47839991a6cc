"""Running an exercise: the top of the feature, where the engine meets a cluster."""

import tempfile
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import dask
import xarray as xr

from stressgrid.engine import run as engine
from stressgrid.engine.archive import Names, load_names, load_plan
from stressgrid.engine.lazy import lazy_results, open_results, with_paths
from stressgrid.engine.plan import Plan, name_buffers, plan_run
from stressgrid.engine.run import Connect, Progress, Status
from stressgrid.engine.tasks import first_tasks
from stressgrid.errors import InputError, StoreError, count, listing
from stressgrid.exercise.exercise import Exercise
from stressgrid.store.files import StorePath, locate
from stressgrid.store.store import Store, open_store
from stressgrid.store.variables import PATH_VARIABLES

if TYPE_CHECKING:
    from distributed import Client

    from stressgrid.cluster.batch import Submission

ExerciseLike = Exercise | StorePath
WAIT_FOR_QUEUE, WAIT_LOCALLY = 6 * 3600.0, 60.0


def _planned(exercise: ExerciseLike, chunk: int | None) -> tuple[Plan, Names]:
    """An exercise, its file, or a store whose run is to be repeated."""
    if not isinstance(exercise, Exercise):
        if locate(exercise).read("work/plan") is not None:
            store = Store.attach(exercise)
            return load_plan(store), load_names(store)
        exercise = Exercise.load(exercise)
    return plan_run(exercise, chunk), name_buffers(exercise.borrowers)


def check(exercise: ExerciseLike, chunk: int | None = None) -> Plan:
    """Validates everything, and returns the plan with its `seconds`, `disk_bytes` and `memory_bytes`."""
    return _planned(exercise, chunk)[0]


def simulate(exercise: ExerciseLike, chunk: int | None = None) -> xr.Dataset:
    """All results as a Dask-backed dataset. Nothing is computed yet, and nothing is stored."""
    return lazy_results(check(exercise, chunk))


def run(
    exercise: ExerciseLike,
    out: StorePath | None = None,
    *,
    client: "Client | None" = None,
    workers: int | None = None,
    processes: bool = False,
    scheduler: str | None = None,
    cluster: StorePath | None = None,
    mpi: bool = False,
    interface: str | None = None,
    tls: StorePath | None = None,
    chunk: int | None = None,
    overwrite: bool = False,
    wait: float | None = None,
    progress: Progress | None = None,
) -> xr.Dataset:
    """Runs the exercise into the store `out`, or resumes or repairs it there, and opens the results.

    It works on `client`, on an existing `scheduler`, on a `cluster` profile, under `mpi`, or else on a local cluster.
    Local workers are threads unless `processes` is set, which needs `if __name__ == "__main__"` in a script.
    `wait` is the most seconds to go without any worker. With no `out`, nothing is kept on disk.
    """
    chosen = {"client": client, "scheduler": scheduler, "cluster": cluster, "mpi": mpi or None}
    if len(places := [name for name, value in chosen.items() if value is not None]) > 1:
        raise InputError(f"{listing(places)} are all given. A run works in one place, so keep one.")
    if workers is not None and workers < 1:
        raise InputError(f"workers is {workers}. It must be at least 1.")
    if out is None and places:
        raise InputError(f"A run on a {places[0]} needs `out`, a store that all workers can reach.")
    if out is None:
        return _run_unstored(exercise, workers, processes, chunk, progress)
    if mpi:
        from stressgrid.cluster.mpi import mpi_client

        with mpi_client(interface) as connected:  # Only one rank comes back from this.
            return run(
                exercise, out, client=connected, chunk=chunk, overwrite=overwrite, wait=wait or 300, progress=progress
            )
    plan, names = _planned(exercise, chunk)
    store = Store(out)
    connect = _local(plan, workers, processes)
    if client is not None:
        connect = lambda: nullcontext(client)  # noqa: E731
    elif scheduler is not None:
        from stressgrid.cluster.remote import scheduler_connection

        connect = scheduler_connection(scheduler, tls)
    elif cluster is not None:
        from stressgrid.cluster.remote import queue_connection

        connect = queue_connection(cluster, workers, store.url)
    with store.files.lock():
        if (unfinished := engine.prepare(store, plan, names, overwrite)) is not None:
            engine.complete(store, unfinished, connect, progress, wait or (WAIT_FOR_QUEUE if places else WAIT_LOCALLY))
    return open_results(store.url)


def _local(plan: Plan, workers: int | None, processes: bool) -> Connect:
    def connect() -> AbstractContextManager["Client"]:
        from stressgrid.cluster.local import default_workers, local_client

        size = workers or min(default_workers(plan.memory_bytes), len(first_tasks(plan)))
        # Processes take seconds to start, which a short run would never win back.
        return local_client(size, processes and size > 1 and (workers is not None or plan.seconds > 10))

    return connect


def _run_unstored(
    exercise: ExerciseLike, workers: int | None, processes: bool, chunk: int | None, progress: Progress | None
) -> xr.Dataset:
    plan, names = _planned(exercise, chunk)
    with tempfile.TemporaryDirectory(prefix="stressgrid-") as folder:
        store = Store(Path(folder))
        engine.prepare(store, plan := replace(plan, keep="measures"), names, overwrite=False)
        engine.complete(store, plan, _local(plan, workers, processes), progress, WAIT_LOCALLY)
        results = open_store(folder).drop_vars(PATH_VARIABLES, errors="ignore").load().drop_encoding()
    plan = replace(plan, paths=results.attrs["paths"])
    source = dask.delayed(plan, name=f"plan-{plan.fingerprint}-{plan.paths}", traverse=False)
    return with_paths(results, source, plan.chunk) if plan.simulated else results


def prepare(exercise: ExerciseLike, out: StorePath, *, chunk: int | None = None, overwrite: bool = False) -> Status:
    """Makes the store, for `work` to fill and `finish` to close."""
    plan, names = _planned(exercise, chunk)
    store = Store(out)
    with store.files.lock():
        engine.prepare(store, plan, names, overwrite)
    return engine.status(out)


def work(store: StorePath, part: int = 1, parts: int = 1, *, progress: Progress | None = None) -> int:
    """Does part `part` of `parts` in this process, counting from 1. Returns the number of tasks that it did."""
    from threadpoolctl import threadpool_limits

    if not 1 <= part <= parts:
        raise InputError(f"There is no part {part}/{parts}. Parts count from 1, like 1/4 to 4/4.")
    with threadpool_limits(1):
        return engine.work(store, part, parts, progress)


def finish(
    store: StorePath, *, workers: int | None = None, processes: bool = False, progress: Progress | None = None
) -> xr.Dataset:
    """Reduces a store whose parts are all done, and marks it complete."""
    opened = Store.attach(store)
    with opened.files.lock():
        if opened.damage() is None:
            opened.check_versions()
            plan = load_plan(opened)
            lacking = engine.missing(opened, plan, first_tasks(plan))
            if lacking and plan.paths == plan.design.simulation.paths:  # Later rounds of `precision` are ours to do.
                raise StoreError(
                    f"{opened.url} is unfinished: {count(len(lacking), 'task')} missing or damaged.\n"
                    "  Submit it again, or run the missing parts. Only what is missing is redone."
                )
            engine.complete(opened, plan, _local(plan, workers, processes), progress, WAIT_LOCALLY)
    return open_results(store, verify=True)


def status(store: StorePath) -> Status:
    """How far a store is."""
    return engine.status(store)


def verify(store: StorePath) -> Status:
    """Reads every file of a store against its checksum."""
    return engine.status(store, thorough=True)


def submit(
    exercise: ExerciseLike,
    out: StorePath,
    cluster: StorePath,
    *,
    tasks: int | None = None,
    chunk: int | None = None,
    overwrite: bool = False,
    dry_run: bool = False,
) -> "Submission":
    """Queues what is missing as a job array with a closing job, and returns. A `dry_run` writes and queues nothing."""
    from stressgrid.cluster import batch
    from stressgrid.cluster.profile import read_profile

    profile, (plan, names), store = read_profile(cluster), _planned(exercise, chunk), Store(out)
    if tasks is not None and tasks < 1:
        raise InputError(f"tasks is {tasks}. It must be at least 1.")
    jobs = batch.Jobs(profile, store.url)
    if not dry_run:
        jobs.refuse_if_queued()
        with store.files.lock():
            if (stored := engine.prepare(store, plan, names, overwrite)) is None:
                return batch.Submission([], 0, {}, [])
            plan = stored
    elif not overwrite and store.header().get("fingerprint") == plan.fingerprint:
        store = Store.attach(out)
        plan = load_plan(store)
    everything = first_tasks(plan)
    lacking = set(engine.missing(store, plan, everything) if store.run else everything)
    parts = min(tasks or profile.parts_for(plan.seconds), len(everything))
    needed = [part for part in range(1, parts + 1) if lacking.intersection(engine.part_of(everything, part, parts))]
    return jobs.submit(needed, parts, dry_run)
