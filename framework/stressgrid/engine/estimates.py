"""What a run's tasks will cost on this machine, from the pace of a short trial.

These figures are reported, and size batch jobs. They never decide how a run is cut up, and so change no bit.
"""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from functools import cached_property
from statistics import fmean
from typing import Any, NamedTuple

from stressgrid.engine import inventory
from stressgrid.engine.cache import MOST_SMALL, Cache
from stressgrid.engine.footprint import Footprint, Shifted, footprint
from stressgrid.engine.pace import Pace, Step
from stressgrid.engine.parcel import Parcel
from stressgrid.engine.plan import Plan
from stressgrid.engine.process import one_thread_each
from stressgrid.engine.reducers.reduction import SYSTEM_BLOCK
from stressgrid.engine.representatives import representatives
from stressgrid.engine.tasks import Chunk, Closed, Contribute, Measure, Merge, StoredTask
from stressgrid.engine.trial import try_bundle
from stressgrid.engine.workspace import Workspace

# Seconds that a trial cannot time, as they are on the machine in docs/benchmarks.md.
START = 2.5  # To import the libraries, and to load the kernels from Numba's cache.
PER_ROW_READ, PER_CELL_PLANNED = 1.2e-6, 1e-4  # From the exercise's files to a prepared store.
PER_ROW_LOADED, PER_CELL_LOADED = 0.15e-6, 1e-4  # From a store.
PER_TASK, PER_FILE, PER_BYTE = 1e-3, 3e-4, 1e-9  # In the scheduler, and on a local disk.
PER_ARRAY, PER_RESULT_BYTE, PER_SEGMENT_VALUE = 8e-3, 8e-9, 10e-9  # For Zarr to write the results.


def estimate(plan: Plan) -> "Estimate":
    """Does the trial, which raises whatever the run's own tasks would."""
    tried = representatives(plan)
    with one_thread_each():
        return Estimate(plan, tried, {bundle: try_bundle(plan, bundle) for bundle in dict.fromkeys(tried)})


def reading_seconds(plan: Plan) -> float:
    """For `run` to start, and to come from the exercise's files to a prepared store."""
    return START + PER_ROW_READ * len(plan.inputs.book) + PER_CELL_PLANNED * len(plan.design.cells)


class _Cost(NamedTuple):
    seconds: float
    size: float = 0.0  # The bytes of the records that a finished store keeps.
    reading: float = 0.0  # The seconds to read those once.


@dataclass(frozen=True, eq=False)
class _Scaled:
    """One bundle's steps, at the pace of the bundle that was tried for it. Those of a parcel keep no records."""

    plan: Plan
    bundle: int
    pace: Pace
    by_cells: float  # Its cells over those of the tried bundle.
    by_path: float  # The same for the rough cost of a path.
    known: dict[Hashable, _Cost] = field(default_factory=dict)

    def _once(self, key: Hashable, work_out: Callable[[], _Cost]) -> _Cost:
        """A large run has very many tasks of a few sizes."""
        if key not in self.known:
            self.known[key] = work_out()
        return self.known[key]

    def _task(self, computing: float, reading: float, step: Step, work: float, share: float = 1.0) -> _Cost:
        """Of a task that does a `share` of the step. Its `computing` and its `reading` of others' records are given."""
        if self.plan.parcels:
            return _Cost(computing)
        times = self.by_cells * share
        size, writing = times * step.size(work), times * step.writing(work)
        seconds = PER_TASK + PER_FILE + reading + computing + writing + PER_BYTE * size
        return _Cost(seconds, size, PER_FILE + times * step.reading(work) + PER_BYTE * size)

    def _kept(self, paths: int) -> float:
        return self.pace.tails.kept_losses(self.plan.sampling(self.bundle), paths)

    @cached_property
    def _tail_paths(self) -> float:
        return self.pace.tails.tail_paths(self.plan.sampling(self.bundle))

    @cached_property
    def stripes(self) -> int:
        return self.plan.stripes(self.bundle)

    @property
    def arranging(self) -> float:
        return self.by_cells * self.pace.arranging

    @property
    def outputs(self) -> float:
        return self.by_cells * self.pace.outputs(self._tail_paths)

    @cached_property
    def closed(self) -> _Cost:
        return self._task(self.by_cells * self.pace.closed.computing(0), 0.0, self.pace.closed, 0)

    def chunk(self, paths: int) -> _Cost:
        def work_out() -> _Cost:
            plan, pace = self.plan, self.pace
            computing = self.by_path * pace.simulating(paths) + self.by_cells * pace.summarizing(paths)
            cells = len(plan.bundles[self.bundle].cells)
            files = inventory.path_files(plan) / plan.chunks * cells / len(plan.design.cells)
            stored = self.by_cells * (pace.loss_bytes + pace.draw_bytes)
            if plan.parcels:  # The trial has not timed their packing, which goes by the bytes before it.
                stored = cells * inventory.raw_path_bytes(plan)
            writing = PER_FILE * (files + plan.blocks - 1) + PER_BYTE * paths * stored
            return self._task(computing + writing, 0.0, pace.chunk, self._kept(paths))

        return self._once(("chunk", paths), work_out)

    def merging(self, task: Merge | Measure) -> _Cost:
        """For the mean block. A merge does less with its losses than a measure, but they are few beside the chunks."""
        plan, pace, paths = self.plan, self.pace, len(task.paths(self.plan))

        def work_out() -> _Cost:
            given = [self._kept(len(branch.paths(plan))) for branch in task.needs(plan)]
            share = 1 / plan.blocks
            reading = PER_FILE * len(given) + share * self.by_cells * sum(pace.chunk.reading(each) for each in given)
            computing = share * self.by_cells * pace.measure.computing(sum(given))
            if isinstance(task, Merge):
                return self._task(computing, reading, pace.chunk, self._kept(paths), share)
            return self._task(computing, reading, pace.measure, self._tail_paths, share)

        return self._once((type(task), paths), work_out)

    @cached_property
    def measure(self) -> _Cost:
        return self.merging(Measure(self.bundle, SYSTEM_BLOCK))

    @cached_property
    def contribute(self) -> _Cost:
        """For one stripe, which reads the measures of all blocks."""
        plan, pace = self.plan, self.pace
        again = pace.tails.recomputed_paths(plan.sampling(self.bundle)) / self.stripes
        in_stripe = self._tail_paths / self.stripes
        computing = self.by_path * pace.simulating(again) + self.by_cells * pace.contribute.computing(in_stripe)
        return self._task(computing, plan.blocks * self.measure.reading, pace.contribute, in_stripe)

    def _merges_below(self, task: Merge | Measure) -> float:
        merges = [branch for branch in task.needs(self.plan) if isinstance(branch, Merge)]
        return sum(self.merging(merge).seconds + self._merges_below(merge) for merge in merges)

    @cached_property
    def total(self) -> _Cost:
        """Of all the bundle's tasks."""
        plan, counted = self.plan, [(1, self.closed)]
        if plan.simulated:
            last = plan.paths - (plan.chunks - 1) * plan.chunk
            counted += [(plan.chunks - 1, self.chunk(plan.chunk)), (1, self.chunk(last)), (plan.blocks, self.measure)]
            counted.append((plan.blocks, _Cost(self._merges_below(Measure(self.bundle, SYSTEM_BLOCK)))))
        if self.stripes:
            counted.append((self.stripes, self.contribute))
        return _Cost(
            seconds=sum(times * cost.seconds for times, cost in counted),
            size=sum(times * cost.size for times, cost in counted),
            reading=sum(times * cost.reading for times, cost in counted),
        )


@dataclass(frozen=True, eq=False, repr=False)
class Estimate:
    """Seconds are those of one core."""

    plan: Plan
    tried: list[int]  # By bundle, the one whose pace it takes.
    paces: dict[int, Pace]

    @property
    def start_seconds(self) -> float:
        """Until a fresh process can begin a task: the imports, the plan and its book, and the cached kernels."""
        plan = self.plan
        loading = PER_ROW_LOADED * len(plan.inputs.book) + PER_CELL_LOADED * len(plan.design.cells)
        # It may begin at a bundle whose structure and law an earlier bundle has paid for.
        return START + loading + max(pace.reference + pace.structure + pace.law for pace in self.paces.values())

    @cached_property
    def closing_seconds(self) -> float:
        """To finish a store whose tasks are all done, without `start_seconds`."""
        results = self._results
        seconds = PER_ARRAY * results.arrays + PER_RESULT_BYTE * results.raw_bytes
        seconds += PER_SEGMENT_VALUE * results.segment_values + PER_FILE * self._inventory.files
        seconds += PER_BYTE * self.disk_bytes  # Every file is read against its checksum.
        if self.plan.parcels:
            return seconds
        # Each record is read to see that it is whole, and for the manifest. Measures are read for the results too.
        blocks = self.plan.blocks
        by_bundle = (
            each.outputs + 2 * each.total.reading + (2 * blocks * each.measure.reading if blocks else 0)
            for each in self._scaled
        )
        return seconds + sum(by_bundle)

    def task_seconds(self, task: StoredTask[Any]) -> float:
        """With reading the records that it needs, and writing its own."""
        scaled = self._scaled[task.bundle]
        match task:
            case Parcel():
                return PER_TASK + PER_FILE + sum(map(self.whole_seconds, task.bundles))
            case Closed():
                return scaled.closed.seconds
            case Chunk():
                return scaled.chunk(len(task.paths(self.plan))).seconds
            case Merge() | Measure():
                return scaled.merging(task).seconds
            case Contribute():
                return scaled.contribute.seconds
        return 0.0  # A block is a part of its chunk's record.

    def bundle_seconds(self, bundle: int) -> float:
        """What each process pays once, before its first task of the bundle. A parcel's seconds include this."""
        return 0.0 if self.plan.parcels else self._preparing[bundle]

    def memory_bytes(self, workers: int) -> float:
        """The peak of a node with so many worker processes, and their parent if they are several."""
        return self.footprint.of_job(workers)

    def with_paths(self, plan: Plan) -> "Estimate":
        """At the same pace, for the same plan with more paths."""
        return Estimate(plan, self.tried, self.paces)

    # The whole of a run in one process.

    def whole_seconds(self, bundle: int) -> float:
        """For all that is done for one bundle before the store is closed."""
        scaled = self._scaled[bundle]
        return self._preparing[bundle] + scaled.total.seconds + (scaled.outputs if self.plan.parcels else 0.0)

    @property
    def serial_seconds(self) -> float:
        """What `run` does beside the bundles."""
        return reading_seconds(self.plan) + max(pace.reference for pace in self.paces.values()) + self.closing_seconds

    @cached_property
    def disk_bytes(self) -> float:
        plan, scaled = self.plan, self._scaled
        results = self._results.raw_bytes * fmean(each.pace.result_share for each in scaled)
        if plan.design.segments:  # They make up most of the closed forms' record, and half of that is their places.
            results += sum(each.by_cells * each.pace.closed.size(0) for each in scaled) / 2
        if plan.parcels:  # Their records hold the results once more.
            results *= 2
        draws = inventory.distinct_draws(plan)
        paths = plan.paths * sum(
            each.by_cells * (each.pace.loss_bytes + draws * each.pace.draw_bytes) for each in scaled
        )
        records = sum(each.total.size for each in scaled)
        return self._inventory.metadata_bytes + inventory.input_bytes(plan) + results + paths + records

    @cached_property
    def footprint(self) -> Footprint:
        """With tail sampling, the trial has seen how many paths lie in the tails."""
        seen = [pace.tails for pace in self.paces.values()]
        return footprint(
            self.plan, Shifted.with_margin(max(each.kept for each in seen), max(each.widest for each in seen))
        )

    @cached_property
    def _results(self) -> inventory.Results:
        return inventory.results(self.plan)

    @cached_property
    def _inventory(self) -> inventory.Inventory:
        return inventory.inventory(self.plan)

    @cached_property
    def _scaled(self) -> list[_Scaled]:
        """By bundle. Those that cost the same have one object, and so are worked out once."""
        plan, by_bundle = self.plan, []
        alike: dict[Hashable, _Scaled] = {}
        for index, (bundle, tried) in enumerate(zip(plan.bundles, self.tried)):
            key = tried, len(bundle.cells), bundle.seconds, plan.chain(index)
            if key not in alike:
                other = plan.bundles[tried]
                by_cells, by_path = len(bundle.cells) / len(other.cells), bundle.seconds / other.seconds
                alike[key] = _Scaled(plan, index, self.paces[tried], by_cells, by_path)
            by_bundle.append(alike[key])
        return by_bundle

    @cached_property
    def _preparing(self) -> list[float]:
        """By bundle. It pays for its structure and its law, unless a workspace would still have them."""
        plan, cache, seconds = self.plan, Cache(), []
        books_kept = Workspace(plan).books_kept

        def is_new(kind: str, key: Hashable, bundle: int, most: int) -> bool:
            return cache.get(kind, key, lambda: bundle, most) == bundle

        for index, (bundle, scaled) in enumerate(zip(plan.bundles, self._scaled)):
            structure = plan.design.cells[bundle.cells[0]].structure
            own = scaled.arranging
            if is_new("structure", structure, index, books_kept):
                own += scaled.pace.structure
            if is_new("law", bundle.law, index, MOST_SMALL):
                own += scaled.pace.law
            seconds.append(own)
        return seconds
