"""Which tasks of the graph a store keeps, and which of them it still lacks."""

from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from typing import Any, Literal, cast

from stressgrid.engine.archive import load_plan
from stressgrid.engine.formats import format_of
from stressgrid.engine.graph import ancestry
from stressgrid.engine.outputs import output_tasks
from stressgrid.engine.parcel import parcel_tasks
from stressgrid.engine.plan import Plan
from stressgrid.engine.stored import StoredRecords
from stressgrid.engine.tasks import Block, Merge, StoredTask, Task
from stressgrid.errors import StoreError
from stressgrid.store.store import Store

Tasks = list[StoredTask[Any]]


def kept_tasks(plan: Plan) -> Tasks:
    """Those whose records a finished store holds, bundle by bundle."""
    if plan.parcels:
        return [*parcel_tasks(plan)]
    everything = ancestry(output_tasks(plan), lambda task: task.needs(plan))
    return [task for task in everything if isinstance(task, StoredTask) and not isinstance(task, Block | Merge)]


def first_tasks(plan: Plan) -> Tasks:
    """Those that need no other, and that `work` shares out."""
    return [task for task in kept_tasks(plan) if not task.needs(plan)]


def part_of(tasks: Tasks, part: int, parts: int) -> Tasks:
    """A stretch of the tasks, so that a part arranges few bundles. Parts count from 1."""
    return tasks[len(tasks) * (part - 1) // parts : len(tasks) * part // parts]


def missing(store: Store, plan: Plan, tasks: Tasks) -> Tasks:
    """Those whose record is not there, or that wrote a file which is no longer intact."""
    present, records = store.files.sizes(), StoredRecords(store, plan)

    def is_done(task: StoredTask[Any]) -> bool:
        return f"work/{records.format.file_of(task)}" in present and records.holds(task)

    with ThreadPoolExecutor(4) as pool:
        return [task for task, done in zip(tasks, pool.map(is_done, tasks)) if not done]


def with_needs(plan: Plan, lacking: Tasks) -> dict[Task[Any], list[Task[Any]]]:
    """The lacking tasks and the merges below them, each with those among them that it must wait for."""
    pending = set(lacking)

    def waits_for(task: Task[Any]) -> Iterable[Task[Any]]:
        writers = (cast(StoredTask[Any], needed).writer for needed in task.needs(plan))
        return [writer for writer in writers if writer in pending or isinstance(writer, Merge)]

    return ancestry(lacking, waits_for)


@dataclass(frozen=True)
class Status:
    """How far a store is.

    Attributes
    ----------
    state : {"complete", "unfinished", "damaged"}
        Only a complete store gives results. The command that made any other resumes or repairs it.
    done, tasks : int
        How many tasks are done, and how many there are.
    damaged : list of str
        The files that are missing or changed.
    replacing : bool
        Whether an overwrite has begun and not ended. `status` then describes the new run, and `verify` the one that
        readers get.

    Examples
    --------
    >>> sg.status("results.zarr").state
    'complete'
    """

    state: Literal["complete", "unfinished", "damaged"]
    done: int
    tasks: int
    damaged: list[str]
    replacing: bool = False


def status(url: str) -> Status:
    """Of the latest work, so that whoever waits for an overwrite never takes the old result for its end."""
    home = Store(url)

    def look() -> Status:
        if (new := home.pending()) is None:
            return _status(Store.attach(url), thorough=False)
        return replace(_status(new, thorough=False), state="unfinished", replacing=True)

    return home.steadily(look)


def verify(url: str) -> Status:
    """Of the run that readers get."""
    home = Store(url)
    return home.steadily(lambda: replace(_status(Store.attach(url), thorough=True), replacing=bool(home.pending())))


def _status(store: Store, thorough: bool) -> Status:
    """With `thorough`, every file is read. Otherwise work counts as done when its record is there."""
    damaged = store.damage(thorough)
    try:
        plan = load_plan(store)
    except StoreError:
        return Status("unfinished" if damaged is None else "damaged", 0, 0, damaged or [])
    tasks, present, format = kept_tasks(plan), store.files.sizes(), format_of(plan)
    written = [task for task in tasks if f"work/{format.file_of(task)}" in present]
    if damaged is None:
        broken = [f"work/{format.file_of(task)}" for task in missing(store, plan, written)] if thorough else []
        return Status("unfinished", len(written) - len(broken), len(tasks), broken)
    return Status("damaged" if damaged else "complete", len(written), len(tasks), damaged)
