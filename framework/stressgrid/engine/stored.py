"""Tasks that work through a store: each reads the records that it needs there, and ends by writing its own."""

import threading
from collections.abc import Callable
from typing import Any

from stressgrid.engine import probe, sampling
from stressgrid.engine.archive import load_plan
from stressgrid.engine.formats import format_of
from stressgrid.engine.parcel import parcel_tasks
from stressgrid.engine.plan import Plan
from stressgrid.engine.reducers.reduction import SYSTEM_BLOCK, Measured
from stressgrid.engine.tasks import HeadStart, Measure, Record, StoredTask, Task
from stressgrid.engine.workspace import Workspace
from stressgrid.errors import InputError, StoreError, StressgridError
from stressgrid.models.arrays import Floats
from stressgrid.store import encoding
from stressgrid.store.store import Store

HEAD_STARTS = "taken"  # Their folder under work/. A finished store does without it.


def path_arrays(plan: Plan) -> list[str]:
    """The variables by path that are arrays of the store."""
    return [name for name in sampling.KEPT[plan.keep] if name in plan.variables]


def kept_variables(plan: Plan) -> list[str]:
    """Those of them that have files. Equal weights are their array's fill value, and have none."""
    return [name for name in path_arrays(plan) if plan.weighted or name != "weight"]


class PathFiles:
    """The files of kept paths that one task writes. They go with its record, which lists their checksums."""

    def __init__(self, plan: Plan, files: encoding.Blobs | None = None) -> None:
        """`files` are there already, but may lack some of their shard's cells."""
        self.size, self.files = encoding.ByPath(plan.shard, plan.chunk), files or {}
        self._filling: dict[tuple[str, int, int], encoding.PathChunk] = {}  # By variable, shard and chunk.

    def put(self, variable: str, cell: int, chunk: int, values: Floats) -> None:
        place = variable, cell // self.size.scenario, chunk
        if place not in self._filling:
            begun = self.files.pop(path_key(*place), None)
            self._filling[place] = encoding.PathChunk(sampling.VARIABLES[variable].dims, self.size, begun)
        self._filling[place].put(cell, values)
        if self.size.scenario == 1:
            self.flush()

    def flush(self) -> None:
        """Encodes the files that are being filled, which frees their arrays."""
        while self._filling:
            place, filled = self._filling.popitem()
            self.files[path_key(*place)] = filled.encoded()

    def encoded(self) -> encoding.Blobs:
        self.flush()
        return self.files


def path_key(variable: str, shard: int, chunk: int) -> str:
    return encoding.path_key(variable, sampling.VARIABLES[variable].dims, encoding.ByPath(shard, chunk))


class StoredRecords:
    def __init__(self, store: Store, plan: Plan) -> None:
        self.store, self.plan, self.format = store, plan, format_of(plan)
        self.kept = tuple(path_arrays(plan))
        self._paths = PathFiles(plan)

    def holds(self, task: StoredTask[Any]) -> bool:
        """Whether the task is done, with every file that it wrote intact."""
        return self.store.holds(self.format.file_of(task), **self.format.stamp(self.plan, task))

    def read(self, task: Task[Record]) -> Record:
        assert isinstance(task, StoredTask)
        return self.format.decode(self.plan, task, self.packed(task))

    def packed(self, task: StoredTask[Any]) -> encoding.Packed:
        return self.store.need(self.format.file_of(task), **self.format.stamp(self.plan, task))

    def write_paths(self, variable: str, cell: int, chunk: int, values: Floats) -> None:
        self._paths.put(variable, cell, chunk, values)

    def save(self, task: StoredTask[Record], record: Record) -> None:
        """With the paths that the task has written."""
        self.write(task, record, self._paths.encoded())
        self._paths = PathFiles(self.plan)

    def write(self, task: StoredTask[Record], record: Record, files: encoding.Blobs) -> None:
        stamp, files = self.format.stamp(self.plan, task), dict(files)
        (own, first), *others = task.files(record)
        for other, value in others:
            packed = self.format.encode(self.plan, other, value)
            files[f"work/{self.format.file_of(other)}"] = self.store.packed(packed.arrays, {}, **stamp, **packed.header)
        packed = self.format.encode(self.plan, own, first)
        self.store.put(self.format.file_of(task), packed.arrays, files, **stamp, **packed.header)

    def write_head_start(self, task: StoredTask[Record], start: HeadStart[Record], files: encoding.Blobs) -> None:
        """Its files lie apart, since only the task itself may write its shards."""
        packed, stamp = self.format.encode(self.plan, task, start.record), self.format.stamp(self.plan, task)
        apart = {f"work/{HEAD_STARTS}/{key}": data for key, data in files.items()}
        self.store.put(f"{HEAD_STARTS}/{task.name}", packed.arrays, apart, cells=start.cells, **stamp, **packed.header)

    def finish_head_start(self, task: StoredTask[Any], workspace: Workspace) -> bool:
        """Does the task from its head start, and deletes that. False if there is none, or it is damaged."""
        name, folder = f"{HEAD_STARTS}/{task.name}", f"work/{HEAD_STARTS}/"
        try:
            packed = self.store.need(name, **self.format.stamp(self.plan, task))
            files = self.store.read_checked(packed.header["files"], folder)
            start: HeadStart[Any] = HeadStart(packed.header["cells"], self.format.decode(self.plan, task, packed))
        except StoreError:
            return False
        self._paths = PathFiles(self.plan, {key.removeprefix(folder): files.pop(key) for key in list(files)})
        self.save(task, task.compute_rest(workspace, self, start))
        self.store.files.delete_files([f"work/{name}", *packed.header["files"]])
        return True


class StoredRun:
    """Stands for a run by the address of its store, so that no loan rides in a graph. Each process loads it once."""

    def __init__(self, url: str, run: str | None, writing: bool = False, plan: Plan | None = None) -> None:
        self.store, self.writing = Store(url, run), writing
        self._workspace = self._workspace_of(plan) if plan else None
        self._loading = threading.Lock()
        self._confirmed: set[int] = set()

    def __reduce__(self) -> tuple[type["StoredRun"], tuple[object, ...]]:
        return StoredRun, (self.store.url, self.store.run, self.writing)

    def __dask_tokenize__(self) -> object:
        return self.store.url, self.store.run

    def open(self) -> Workspace:
        with self._loading:
            if self._workspace is None:
                self._workspace = self._workspace_of(self._load())
            return self._workspace

    def _workspace_of(self, plan: Plan) -> Workspace:
        return Workspace(plan, run=f"{self.store.url} {self.store.run} {plan.rules.format}")

    def _load(self) -> Plan:
        if not self.writing:
            self.store.confirm()
            return load_plan(self.store)
        url = self.store.url
        try:
            found = Store.attach(url)
        except InputError:
            raise StressgridError(
                f"A worker cannot see {url}. Put the store on a shared file system, or on S3."
            ) from None
        if found.run != self.store.run:
            raise StoreError(f"{url} was replaced by another run. Open or run it again.")
        found.check_versions("A worker")
        return load_plan(found)

    def confirm_paths(self, bundle: int) -> None:
        self.store.confirm()
        if bundle in self._confirmed:
            return
        workspace, measured = self.open(), self.measured(Measure(bundle, SYSTEM_BLOCK))
        assert measured.probe is not None and measured.system is not None
        if not probe.reproduces(workspace, bundle, measured.probe, measured.system):
            raise self._not_reproduced()
        self._confirmed.add(bundle)

    def measured(self, task: Measure) -> Measured:
        """From the store. A parcel keeps only its results, so there the task is done again and held against those."""
        workspace = self.open()
        records = StoredRecords(self.store, workspace.plan)
        if not workspace.plan.parcels:
            return records.read(task)
        parcel = next(each for each in parcel_tasks(workspace.plan) if task.bundle in each.bundles)
        results = workspace.cache.get("parcel", parcel, lambda: records.read(parcel), most=2)
        if (measured := parcel.measure_again(workspace, results, task)) is None:
            raise self._not_reproduced()
        return measured

    def _not_reproduced(self) -> StoreError:
        return StoreError(
            f"This installation does not reproduce the paths of {self.store.url}. "
            f"Install {self.store.header()['versions']}."
        )


def perform(task: StoredTask[Any], find_run: Callable[[], StoredRun], paths: int, *earlier: None) -> None:
    """A task of a run in its round of so many `paths`. Dask passes on only that the `earlier` tasks have ended."""
    run = find_run()
    workspace = run.open().with_paths(paths)
    records = StoredRecords(run.store, workspace.plan)
    if records.holds(task):  # Dask asks again for a task that has ended, if its worker is lost.
        return
    if not (task.can_have_head_start and records.finish_head_start(task, workspace)):
        records.save(task, task.compute(workspace, records))
