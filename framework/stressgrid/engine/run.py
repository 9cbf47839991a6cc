"""A run from plan to finished store. Whatever stops it, the same call resumes it."""

import queue
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, ExitStack
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from stressgrid.engine import results, steps
from stressgrid.engine.archive import Names, Stored, load_plan, remember, save_plan
from stressgrid.engine.plan import Plan, with_more_paths
from stressgrid.engine.tasks import Task, first_tasks, perform, share_tasks, tail_tasks
from stressgrid.errors import StoreError, StressgridError, count
from stressgrid.findings import note
from stressgrid.store import encoding
from stressgrid.store.files import StorePath
from stressgrid.store.store import HEADER, PLAN, Store
from stressgrid.store.variables import PATH_VARIABLES

if TYPE_CHECKING:
    from distributed import Client

Progress = Callable[[str, float], None]  # What is being done, and the share of the run that is done.
Connect = Callable[[], AbstractContextManager["Client"]]
STAGES = {"closed": "Simulating", "chunk": "Simulating", "tail": "Merging tails", "share": "Contributions"}


def prepare(store: Store, plan: Plan, names: Names, overwrite: bool) -> Plan | None:
    """Creates the store, or readies it to be resumed or repaired. None if it is finished and intact."""
    header = store.claim(plan.fingerprint, plan.chunk, overwrite)
    if (damaged := store.damage()) == []:
        return None
    store.check_versions()
    if damaged:
        note("store_repaired", f"{store.url} had {count(len(damaged), 'damaged file')}, and is being repaired.")
        store.reopen(header, damaged)
    if store.holds(PLAN):
        return load_plan(store)  # Its factorizations hold, whichever machine made them.
    plan = replace(plan, chunk=header["chunk"])
    save_plan(store, plan, names, header)
    return plan


def missing(store: Store, plan: Plan, tasks: list[Task]) -> list[Task]:
    present = store.files.sizes()
    with ThreadPoolExecutor(4) as pool:
        done = pool.map(lambda task: f"work/{task.name}" in present and task.is_done(store, plan), tasks)
        return [task for task, is_done in zip(tasks, done) if not is_done]


def complete(store: Store, plan: Plan, connect: Connect, progress: Progress | None, patience: float) -> None:
    """Does all that is missing. No cluster is started unless something is."""
    with ExitStack() as stack:
        clients: list[Client] = []

        def compute(tasks: list[Task], left: float) -> float:
            source = Stored(store.url, store.run, plan.paths)
            remember(source, plan)
            if tasks and progress:
                progress(STAGES[tasks[0].kind], 1 - left / total)
            if tasks and not clients:
                clients.append(stack.enter_context(connect()))
            for task in on_cluster(clients[0], tasks, source, patience) if tasks else []:
                left -= task.seconds(plan)
                if progress:
                    progress(STAGES[task.kind], 1 - left / total)
            return left

        while True:
            stages = [first_tasks(plan), tail_tasks(plan), share_tasks(plan)]
            lacking = set(missing(store, plan, [task for stage in stages for task in stage]))
            first, tails, shares = ([task for task in stage if task in lacking] for stage in stages)
            total = sum(task.seconds(plan) for task in (*first, *tails, *shares))
            left = compute(tails, compute(first, total))
            errors = (
                steps.worst_error(store.need(task.name)[0]) for task in stages[1] if plan.design.simulation.precision
            )
            if (longer := with_more_paths(plan, max(errors, default=0))) is None:
                break
            plan = longer
            store.put("paths", {}, paths=plan.paths)
        compute(shares, left)
    _finish(store, plan, [task.name for stage in stages for task in stage] + ["paths"] * bool(store.get("paths")))


def submit(client: "Client", tasks: list[Task], source: Stored) -> list[Any]:
    """A task in the graph is a few words, which name its work and the store."""
    stamp = time.time_ns()
    keys = [f"{task.kind}-{stamp:x}-{i:07d}" for i, task in enumerate(tasks)]
    return client.map(_Performer(source), [f"{t.kind} {t.group} {t.part}" for t in tasks], key=keys, pure=False)


def on_cluster(client: "Client", tasks: list[Task], source: Stored, patience: float) -> Iterator[Task]:
    """Yields tasks as they end. Dask reruns those of a lost worker; `patience` limits the wait with none at all."""
    from distributed import KilledWorker

    futures = submit(client, tasks, source)
    waiting, ended = dict(zip(futures, tasks)), queue.SimpleQueue[Any]()
    for future in futures:
        future.add_done_callback(ended.put)
    del futures
    last_sign = time.monotonic()
    try:
        while waiting:
            try:
                future = ended.get(timeout=min(1.0, patience))
            except queue.Empty:
                if client.status != "running":
                    raise StressgridError(
                        "The connection to the scheduler is lost. Run the same command again to resume."
                    ) from None
                if client.nthreads():
                    last_sign = time.monotonic()
                elif time.monotonic() - last_sign > patience:
                    raise StressgridError(
                        f"No worker has been up for {patience:g} seconds. Look at the workers' logs, or raise --wait."
                    ) from None
                continue
            if future.cancelled():
                raise StressgridError(
                    "The cluster went away. What is done is kept: run the same command again to resume."
                )
            try:
                future.result()
            except KilledWorker:
                raise StressgridError(
                    "Workers died again and again on one task, most likely for want of memory.\n"
                    "  Give them more, use fewer of them, or lower --chunk."
                ) from None
            last_sign = time.monotonic()
            yield waiting.pop(future)
    finally:
        if waiting and client.status == "running":
            client.cancel(list(waiting))


@dataclass(frozen=True)
class _Performer:
    source: Stored

    def __call__(self, task: str) -> None:
        kind, group, part = task.split()
        perform(Task(kind, int(group), int(part)), self.source)


def _finish(store: Store, plan: Plan, records: list[str]) -> None:
    def group_results(group: int) -> encoding.Record:
        measured = store.need(f"tail/{group}")[0] if plan.simulated else None
        parts = [store.need(f"share/{group}.{part}")[0] for part in range(plan.slices(group))]
        return results.group_results(plan, store.need(f"closed/{group}")[0], measured, parts)

    arrays, notes = results.assemble(plan, map(group_results, range(len(plan.groups))))
    dataset = results.labelled(plan, arrays)
    dataset.attrs["notes"] = dataset.attrs["notes"] + notes
    blobs = encoding.dataset_blobs(dataset)
    kept = {"cube": list(PATH_VARIABLES), "banks": list(PATH_VARIABLES)[1:], "measures": ["weight"]}[plan.keep]
    for name in kept if plan.simulated else []:
        dims, attrs = PATH_VARIABLES[name].dims, PATH_VARIABLES[name].attrs
        # Equal weights are their array's fill value, and need no chunks.
        fill = 1 / plan.paths if name == "weight" and not plan.weighted else np.nan
        blobs |= encoding.path_array(
            name, (*(dataset.sizes[dim] for dim in dims[:-1]), plan.paths), dims, plan.chunk, attrs, fill
        )
    header = store.need(PLAN)[1]
    store.finish(blobs, dataset.attrs | {key: header[key] for key in HEADER}, records)
    for text in notes:
        note("run", text)


def part_of(tasks: list[Task], part: int, parts: int) -> list[Task]:
    """A stretch of the tasks, so that a part builds few groups' portfolios. Parts count from 1."""
    return tasks[len(tasks) * (part - 1) // parts : len(tasks) * part // parts]


def work(path: StorePath, part: int, parts: int, progress: Progress | None = None) -> int:
    """Does one part of a prepared store in this process, with no scheduler. Returns how many tasks it had to do."""
    store = Store.attach(path)
    if store.damage(thorough=False) is not None:
        return 0
    store.check_versions("This worker")
    with store.files.lock(shared=True):
        plan = load_plan(store)
        source = Stored(store.url, store.run, plan.paths)
        remember(source, plan)
        tasks = [task for task in part_of(first_tasks(plan), part, parts) if not task.is_done(store, plan)]
        for done, task in enumerate(tasks, start=1):
            perform(task, source)
            if progress:
                progress(STAGES[task.kind], done / len(tasks))
    return len(tasks)


@dataclass(frozen=True)
class Status:
    state: str  # "complete", "unfinished" or "damaged".
    done: int
    tasks: int
    damaged: list[str]


def status(path: StorePath, thorough: bool = False) -> Status:
    """With `thorough`, every file is read. Otherwise work counts as done when its record is there."""
    store = Store.attach(path)
    damaged = store.damage(thorough)
    try:
        plan = load_plan(store)
    except StoreError:
        return Status("unfinished" if damaged is None else "damaged", 0, 0, damaged or [])
    tasks, present = [*first_tasks(plan), *tail_tasks(plan), *share_tasks(plan)], store.files.sizes()
    written = [task for task in tasks if f"work/{task.name}" in present]
    if damaged is None:
        broken = [f"work/{task.name}" for task in missing(store, plan, written)] if thorough else []
        return Status("unfinished", len(written) - len(broken), len(tasks), broken)
    return Status("damaged" if damaged else "complete", len(written), len(tasks), damaged)
