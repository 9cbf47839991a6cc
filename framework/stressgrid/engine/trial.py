"""A short timed trial of one bundle: its real tasks on a few paths, through a store that lies in memory.

Each step is timed at two sizes, which tells its fixed cost from that of its work. A large book is thinned, and what
depends on the rows is then timed on two books.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from stressgrid.engine import arranging, closed, inventory, sampling
from stressgrid.engine.closed import ClosedForms
from stressgrid.engine.outputs import Segments, output_kinds
from stressgrid.engine.pace import Pace, Step, Tails
from stressgrid.engine.plan import Plan
from stressgrid.engine.reducers.largest import TailPaths
from stressgrid.engine.reducers.reduction import SYSTEM_BLOCK, Reduction
from stressgrid.engine.stopwatch import Line, timed
from stressgrid.engine.stored import StoredRecords
from stressgrid.engine.tasks import (
    Chunk,
    Closed,
    Record,
    StoredTask,
    Task,
    contribute_tasks,
    measure_tasks,
)
from stressgrid.engine.thinning import thinned
from stressgrid.engine.workspace import Workspace
from stressgrid.models.arrays import Floats
from stressgrid.models.kernel.layout import lay_out
from stressgrid.models.tails import Largest
from stressgrid.store.store import Store

# Rows, times the bundle's cells and years. A long run pays for more, by its rough seconds.
USUAL_ROW_WORK, ROW_WORK_A_SECOND = 200_000, 3000
FEWEST_ROWS, MOST_ROWS = 40_000, 2_000_000
CONDENSED_BANK_ROWS = 250  # With fewer, a bank would be too lumpy to be condensed as its whole book is.
SMALLER_BOOK, FEWER_PATHS = 4, 8  # The larger size over the smaller.
FEWEST_PATHS, PATH_SECONDS, MOST_LOSSES = 256, 0.03, 300_000  # Of the larger size.
PATH_NUMBER_BYTES = 1.5  # After compression.
# The kinds in a workspace's cache that outlast a bundle.
OF_BOOK = ("book", "layout", "slices", "mixing", "reference", "planned laws")
OF_LAW = ("rules", "chains", "law")


def try_bundle(plan: Plan, bundle: int) -> Pace:
    """Nothing is written, and nothing that a later run would use is kept."""
    whole, rows = len(plan.inputs.book), _rows_to_try(plan, bundle)
    part = thinned(plan, rows)
    paths = _paths_to_try(plan, bundle, len(part.inputs.book) / whole)
    sizes = paths // FEWER_PATHS, paths
    small = _try_book(part if part is plan else thinned(part, rows // SMALLER_BOOK), bundle, sizes)
    large = small if part is plan else _try_book(part, bundle, sizes, small.workspace)

    def on_whole_book(low: float, high: float) -> float:
        return Line.through((small.rows, low), (large.rows, high))(whole)

    if plan.simulated:
        few, many = (_try_paths(large, bundle, sample) for sample in large.samples)
    else:
        few = many = _OnPaths(*_try_outputs(_Bench(large.workspace, {Closed(bundle): large.forms}), bundle))
    closed_costs = map(on_whole_book, small.closed, large.closed)
    pace = Pace(
        reference=on_whole_book(small.reference, large.reference),
        structure=on_whole_book(small.structure, large.structure),
        law=small.law,
        arranging=on_whole_book(small.arranging, large.arranging),
        closed=Step(*map(Line, closed_costs)),
        outputs=Line.through((few.tail_paths, few.outputs), (many.tail_paths, many.outputs)),
        result_share=many.result_share,
    )
    if not plan.simulated:
        return pace

    simulating, cells = large.simulating, len(plan.bundles[bundle].cells)
    if not plan.design.condensed:  # A condensed path costs about the same on any number of rows.
        simulating = Line(*map(on_whole_book, small.simulating, large.simulating))
    loss_bytes, draw_bytes = many.loss_bytes / paths, many.draw_bytes / paths
    if part is not plan and plan.keep == "cube":  # A thinned book has more zeros, which take no room.
        loss_bytes = cells * inventory.raw_path_bytes(plan) - draw_bytes
    by_kept, by_tail = (few.kept, many.kept), (few.tail_paths, many.tail_paths)
    return replace(
        pace,
        simulating=simulating,
        summarizing=_line(sizes, few.chunk.computing, many.chunk.computing),
        loss_bytes=loss_bytes,
        draw_bytes=draw_bytes,
        chunk=_step(by_kept, few.chunk, many.chunk)._replace(computing=Line(), size=many.chunk_size),
        measure=_step(by_tail, few.measure, many.measure)._replace(
            computing=_line(by_kept, few.measure.computing, many.measure.computing), size=many.measure_size
        ),
        contribute=_step(by_tail, few.contribute, many.contribute)._replace(
            size=Line(cells * inventory.contribution_bytes(plan))
        ),
        tails=many.tails,
    )


def _rows_to_try(plan: Plan, bundle: int) -> int:
    design, whole = plan.design, len(plan.inputs.book)
    work = max(USUAL_ROW_WORK, ROW_WORK_A_SECOND * plan.rough_seconds)
    fewest = FEWEST_ROWS
    if design.condensed:
        fewest = max(fewest, CONDENSED_BANK_ROWS * len(design.banks))
    rows = max(min(work / (len(plan.bundles[bundle].cells) * len(design.years)), MOST_ROWS), fewest)
    return whole if whole < 1.5 * rows else int(rows)  # Two thinned books would take about as long.


def _paths_to_try(plan: Plan, bundle: int, share_of_rows: float) -> int:
    own, design = plan.bundles[bundle], plan.design
    by_time = PATH_SECONDS / (own.seconds * (1 if design.condensed else share_of_rows))
    by_size = MOST_LOSSES / (len(own.cells) * len(design.banks))
    return int(max(min(by_time, by_size, plan.chunk), FEWEST_PATHS))


class _Timing(NamedTuple):
    """The seconds and the bytes of some tasks at one size, with the fields of a `Step`."""

    computing: float = 0.0
    writing: float = 0.0
    reading: float = 0.0
    size: float = 0.0


def _line(work: tuple[float, float], few: float, many: float) -> Line:
    return Line.through((work[0], few), (work[1], many))


def _step(work: tuple[float, float], few: _Timing, many: _Timing) -> Step:
    return Step(
        computing=_line(work, few.computing, many.computing),
        writing=_line(work, few.writing, many.writing),
        reading=_line(work, few.reading, many.reading),
        size=_line(work, few.size, many.size),
    )


class _MemoryFiles(dict[str, bytes]):
    """As much of a folder as tasks use."""

    read, write = dict.get, dict.__setitem__


@dataclass
class _Bench:
    """Does tasks as a run does, but times their computing, writing and reading apart."""

    workspace: Workspace
    done: dict[Task[Any], Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.files, self.store = _MemoryFiles(), Store("trial", run="trial")
        self.store.files = self.files  # type: ignore[assignment]
        self.stored = StoredRecords(self.store, self.workspace.plan)
        self.kept = self.stored.kept

    def read(self, task: Task[Record]) -> Record:
        return self.done[task]

    def write_paths(self, variable: str, cell: int, chunk: int, values: Floats) -> None:
        self.stored.write_paths(variable, cell, chunk, values)

    def perform(self, tasks: Sequence[StoredTask[Any]]) -> _Timing:
        computing, records = timed(lambda: [task.compute(self.workspace, self) for task in tasks])
        return self.keep(tasks, records)._replace(computing=computing)

    def keep(self, tasks: Sequence[StoredTask[Any]], records: list[Any]) -> _Timing:
        before = self.size("work")
        files = dict(file for task, record in zip(tasks, records) for file in task.files(record))
        self.done.update(files.items())

        def write() -> None:
            for task, record in zip(tasks, records):
                self.stored.save(task, record)

        writing, _ = timed(write)
        reading, _ = timed(lambda: [self.stored.read(file) for file in files])
        return _Timing(0.0, writing, reading, self.size("work") - before)

    def size(self, *folders: str) -> int:
        return sum(len(data) for key, data in self.files.items() if key.partition("/")[0] in folders)


@dataclass(frozen=True, eq=False)
class _OnBook:
    """What depends on the rows, as in `Pace`, and what the later steps go on from."""

    rows: int
    reference: float
    structure: float
    law: float
    arranging: float
    closed: _Timing
    simulating: Line
    workspace: Workspace
    forms: ClosedForms
    samples: list[sampling.Sample]


def _try_book(plan: Plan, bundle: int, sizes: tuple[int, int], with_law: Workspace | None = None) -> _OnBook:
    """`with_law` has integrated the bundle's law already. Every try gets a workspace without the last try's work."""
    design, structure = plan.design, plan.cells_of(bundle)[0].structure

    def with_reference() -> Workspace:
        workspace = Workspace(plan)
        workspace.projection(design.reference)
        for method in design.closed_forms:
            if method.ratios and plan.inputs.has_capital:
                closed.reference_values(workspace, method)
        return workspace

    def with_structure() -> Workspace:
        workspace = Workspace(plan, referred.cache.sharing("reference"))
        book = workspace.restructured(structure)
        if plan.simulated and not design.condensed:
            workspace.cache.get("layout", structure, lambda: lay_out(book))
        return workspace

    def fresh(laws: Workspace | None) -> Workspace:
        workspace = Workspace(plan, structured.cache.sharing(*OF_BOOK))
        if laws:
            workspace.cache.by_kind |= laws.cache.sharing(*OF_LAW).by_kind
        workspace.remember(design.reference, referred.projection(design.reference))
        return workspace

    def closed_forms(laws: Workspace | None) -> tuple[Workspace, ClosedForms]:
        workspace = fresh(laws)
        return workspace, closed.closed_forms(workspace, bundle)

    def arranged() -> Workspace:
        workspace = fresh(with_law)
        if plan.parcels:  # There one process does all the steps, and has what the closed forms left.
            workspace.cache.by_kind |= after_closed.cache.by_kind
        if plan.simulated:
            arranging.arrangement(workspace, bundle)
            Reduction(workspace, bundle, SYSTEM_BLOCK)
        return workspace

    reference_seconds, referred = timed(with_reference)
    structure_seconds, structured = timed(with_structure)
    closed_seconds, (after_closed, forms) = timed(lambda: closed_forms(with_law))
    law_seconds = 0.0
    if with_law is None:
        with_law = after_closed
        if any(with_law.cache.by_kind.get(kind) for kind in OF_LAW):
            with_integrals = closed_seconds
            closed_seconds, _ = timed(lambda: closed_forms(with_law))
            law_seconds = max(with_integrals - closed_seconds, 0.0)
    closed_cost = _Bench(after_closed).keep([Closed(bundle)], [forms])._replace(computing=closed_seconds)
    arranging_seconds, workspace = timed(arranged)
    simulating, samples = _simulate(workspace, bundle, sizes) if plan.simulated else (Line(), [])
    return _OnBook(
        rows=len(plan.inputs.book),
        reference=reference_seconds,
        structure=structure_seconds,
        law=law_seconds,
        arranging=arranging_seconds,
        closed=closed_cost,
        simulating=simulating,
        workspace=workspace,
        forms=forms,
        samples=samples,
    )


def _simulate(workspace: Workspace, bundle: int, sizes: tuple[int, int]) -> tuple[Line, list[sampling.Sample]]:
    def timed_sample(paths: int) -> tuple[float, sampling.Sample]:
        return timed(lambda: sampling.sample(workspace, bundle, np.arange(paths), workspace.plan.keep == "cube"))

    few_seconds, few = timed_sample(sizes[0])
    many_seconds, many = timed_sample(sizes[1])
    return _line(sizes, few_seconds, many_seconds), [few, many]


@dataclass(frozen=True)
class _Simulated(Chunk):
    """A chunk whose paths are there already, so that only the rest of its work is timed."""

    simulated: sampling.Sample

    def sample(self, workspace: Workspace, by_sector: bool = False) -> sampling.Sample:
        return self.simulated


@dataclass(frozen=True)
class _OnPaths:
    """A whole run of a few paths. Counts are those of the mean bank."""

    outputs: float
    result_share: float
    chunk: _Timing = _Timing()
    measure: _Timing = _Timing()
    contribute: _Timing = _Timing()
    chunk_size: Line = Line()  # By `kept`.
    measure_size: Line = Line()  # By `tail_paths`.
    loss_bytes: float = 0.0
    draw_bytes: float = 0.0
    kept: float = 0.0
    tail_paths: float = 0.0
    tails: Tails = field(default_factory=Tails)


def _try_paths(book: _OnBook, bundle: int, sample: sampling.Sample) -> _OnPaths:
    paths = len(sample.paths)
    plan = replace(book.workspace.plan, paths=paths, chunk=paths, parcels=None)
    bench = _Bench(Workspace(plan, book.workspace.cache), {Closed(bundle): book.forms})
    simulated = _Simulated(bundle, 0, sample)
    chunk = bench.perform([simulated])
    if book.workspace.plan.parcels:  # A parcel packs the paths of many cells at once, which is far quicker.
        unkept = _Bench(bench.workspace)
        unkept.kept = ()
        chunk = chunk._replace(computing=unkept.perform([simulated]).computing)
    measures = measure_tasks(plan, bundle)
    measure = bench.perform(measures)
    kept = [bench.read(block).banks.spans[0].largest for task in measures for block in task.needs(plan)]
    in_tails = [bench.read(task).banks.paths for task in measures]
    tails = _tails(plan, bundle, kept, in_tails)
    contribute = bench.perform(contribute_tasks(plan, bundle))
    again = book.simulating(tails.in_any * paths)
    draws = [name for name, variable in sampling.VARIABLES.items() if "bank" not in variable.dims]
    return _OnPaths(
        *_try_outputs(bench, bundle),
        chunk=chunk,
        measure=measure,
        contribute=contribute._replace(computing=max(contribute.computing - again, 0.0)),
        chunk_size=_size(chunk.size, tails.kept * paths, [each.loss for each in kept]),
        measure_size=_size(measure.size, tails.all_ranks * paths, [each.share for each in in_tails]),
        loss_bytes=bench.size(*sampling.VARIABLES) - bench.size(*draws),
        draw_bytes=bench.size(*draws),
        kept=tails.kept * paths,
        tail_paths=tails.all_ranks * paths,
        tails=tails,
    )


def _size(record_bytes: float, entries: float, values: list[Floats]) -> Line:
    """Of a record, by its `entries` for each series. An entry is one of the `values`, and the number of its path."""
    joined = np.concatenate(values)
    growing = joined.nbytes * inventory.compressed_share(joined) + PATH_NUMBER_BYTES * len(joined)
    return Line(max(record_bytes - growing, 0.0), growing / entries if entries else 0.0)


def _try_outputs(bench: _Bench, bundle: int) -> tuple[float, float]:
    """Their seconds, and the share of their bytes that compression leaves."""
    tasks = [kind(bundle) for kind in output_kinds(bench.workspace.plan) if kind is not Segments]
    seconds, outputs = timed(lambda: [task.compute(bench.workspace, bench) for task in tasks])
    values = np.concatenate([array.ravel() for output in outputs for array in output.by_variable.values()])
    return seconds, inventory.compressed_share(values)


def _tails(plan: Plan, bundle: int, kept: list[Largest], by_block: list[TailPaths]) -> Tails:
    rule, losses = plan.sampling(bundle), plan.paths * len(plan.design.banks) * len(plan.bundles[bundle].cells)
    by_rank = sum(np.diff(paths.start).reshape(-1, len(rule.confidences)).sum(axis=0) for paths in by_block) / losses
    in_any = len(np.unique(np.concatenate([paths.path for paths in by_block])))
    return Tails(
        needed=min(rule.needed / plan.paths, 1),
        kept=sum(len(each.loss) for each in kept) / losses,
        widest=float(np.max(by_rank)),
        all_ranks=float(np.sum(by_rank)),
        in_any=min(in_any, plan.paths - 0.5) / plan.paths,  # So few paths cannot show that it is all of them.
    )
