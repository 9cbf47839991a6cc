"""The records of a new plan's steps, made from those of an earlier store that has no parcels."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar, cast

import numpy as np

from stressgrid.engine import tail_paths
from stressgrid.engine.closed import ClosedForms
from stressgrid.engine.plan import Plan
from stressgrid.engine.reducers.reduction import REDUCERS, SYSTEM_BLOCK, Measured, Summary
from stressgrid.engine.regrouping import regrouped
from stressgrid.engine.reuse.earlier import Earlier, NotTaken, Why
from stressgrid.engine.stored import PathFiles, kept_variables
from stressgrid.engine.tasks import Block, Chunk, Closed, Contribute, Measure, Record, StoredTask, measure_tasks
from stressgrid.models.arrays import Ints
from stressgrid.models.tails import TailSums
from stressgrid.store.encoding import Blobs

Reduced = TypeVar("Reduced", Summary, Measured)
BY_BLOCK = [kind.name for kind in REDUCERS if kind.by_block]


@dataclass(frozen=True, eq=False)
class Offer:
    """What the earlier store gives for one task."""

    cells: list[int] = field(default_factory=list)
    record: Any = None  # Of those cells.
    files: Blobs = field(default_factory=dict)
    left: dict[int, Why] = field(default_factory=dict)  # The task's other cells.


@dataclass(frozen=True, eq=False)
class Donor:
    """The earlier store, as a new plan sees it. What cannot be given raises `NotTaken`."""

    earlier: Earlier
    plan: Plan  # The new one, but with the earlier store's number of paths.
    cells: dict[int, int]  # For each cell of the plan that the earlier store has, its place there.

    def offer(self, task: StoredTask[Any]) -> Offer:
        cells = task.cells(self.plan)
        try:
            if self.earlier.plan.parcels:
                raise NotTaken(Why.PARCELS if self.cells.keys() >= set(cells) else Why.SHARED)
            if isinstance(task, Closed) and (known := [cell for cell in cells if cell in self.cells]):
                return Offer(known, self.closed(known), left=dict.fromkeys(set(cells) - set(known), Why.NEW))
            if isinstance(task, Chunk):
                variables = [name for name in kept_variables(self.plan) if name != "weight"]
                files = self._paths(task, variables, [task.chunk])
                return Offer(cells, self._summaries(task), files)
            if isinstance(task, Measure):
                weights = ["weight"] if self.plan.weighted and task.block == SYSTEM_BLOCK else []
                return Offer(cells, self.measured(task), self._paths(task, weights, list(range(self.plan.chunks))))
            if isinstance(task, Contribute):
                return Offer(cells, self.sums(task))
            raise NotTaken(Why.NEW)
        except NotTaken as lack:
            return Offer(left=self.left(cells, lack.why))

    def left(self, cells: list[int], why: Why) -> dict[int, Why]:
        return {cell: why if cell in self.cells else Why.NEW for cell in cells}

    def sources(self, bundle: int) -> list[int]:
        """The earlier store's places of all the bundle's cells."""
        cells = self.plan.bundles[bundle].cells
        if not all(cell in self.cells for cell in cells):
            raise NotTaken(Why.SHARED)
        return [self.cells[cell] for cell in cells]

    def closed(self, cells: list[int]) -> ClosedForms:
        return self._by_cell([self.cells[cell] for cell in cells], lambda bundle: self.earlier.read(Closed(bundle)))

    def measured(self, task: Measure) -> Measured:
        return self._by_block(task.bundle, task.block, lambda bundle, block: Measure(bundle, block))

    def sums(self, task: Contribute) -> TailSums:
        sources = self.sources(task.bundle)
        stripes = map(self.earlier.plan.stripes, self.earlier.bundles_of(sources))
        if set(stripes) != {self.plan.stripes(task.bundle)}:
            raise NotTaken(Why.CONTRIBUTIONS)
        self.need_same_spans(task.bundle, [task.stripe], lambda: self._by_cell(sources, self._marks), self._all_marks)
        return self._by_cell(sources, lambda bundle: self.earlier.read(Contribute(bundle, task.stripe)))

    def need_same_spans(
        self, bundle: int, stripes: list[int], own: Callable[[], Ints], of_earlier: Callable[[int], Ints]
    ) -> None:
        """Raises unless the contributions over these stripes have the bits that this bundle would give them.

        `own` gives the tail paths of each of its cells, and `of_earlier` those of a whole earlier bundle.
        """
        plan, earlier_plan, sources = self.plan, self.earlier.plan, self.sources(bundle)
        for other in self.earlier.bundles_of(sources):
            if set(earlier_plan.bundles[other].cells) == set(sources):
                continue
            now, then = tail_paths.of_bundle(own()), of_earlier(other)
            for stripe in stripes:
                if not tail_paths.summed_alike(plan.inputs, now, then, Contribute(bundle, stripe).paths(plan)):
                    raise NotTaken(Why.CONTRIBUTIONS)

    def _marks(self, bundle: int) -> Ints:
        earlier = self.earlier
        blocks = (earlier.read(task).banks for task in measure_tasks(earlier.plan, bundle))
        return earlier.cache.get("marks", bundle, lambda: tail_paths.marked(earlier.plan, bundle, blocks))

    def _all_marks(self, bundle: int) -> Ints:
        return tail_paths.of_bundle(self._marks(bundle))

    def _summaries(self, task: Chunk) -> list[Summary]:
        plan = self.plan
        if plan.chunk == self.earlier.plan.chunk:
            return [
                self._by_block(task.bundle, block, lambda bundle, own: Block(bundle, task.chunk, own))
                for block in range(plan.blocks)
            ]
        # A summary cannot be cut anew, and nothing needs it once the measures are in the new store.
        return cast(list[Summary], [None] * plan.blocks)

    def _paths(self, task: StoredTask[Any], variables: list[str], chunks: list[int]) -> Blobs:
        files, cells = PathFiles(self.plan), list(zip(task.cells(self.plan), self.sources(task.bundle)))
        for variable in variables:
            for cell, source in cells:
                for chunk in chunks:
                    self.earlier.copy_paths(files, self.plan, variable, chunk, cell, source)
        return files.encoded()

    def _by_cell(self, sources: list[int], record_of: Callable[[int], Record]) -> Record:
        """The record of these earlier cells, from that of each bundle that has some."""
        bundles = {bundle: self.earlier.plan.bundles[bundle].cells for bundle in self.earlier.bundles_of(sources)}
        in_order = [cell for cells in bundles.values() for cell in cells]
        rows = np.array([in_order.index(cell) for cell in sources])
        return regrouped(list(map(record_of, bundles)), [(len(cells),) for cells in bundles.values()], rows)

    def _by_block(self, bundle: int, block: int, task_of: Callable[[int, int], StoredTask[Reduced]]) -> Reduced:
        """A block's record. The earlier store may have cut its banks into other blocks."""
        earlier_plan, sources, banks = self.earlier.plan, self.sources(bundle), self.plan.banks_of(block)
        blocks = range(banks.start // earlier_plan.block, (banks.stop - 1) // earlier_plan.block + 1)
        parts = {
            (other, own): self.earlier.read(task_of(other, own))
            for other in self.earlier.bundles_of(sources)
            for own in blocks
        }
        first = next(iter(parts.values()))
        if any(part is None for part in parts.values()):  # The earlier store has its chunks from yet another.
            return cast(Reduced, None)

        shapes: list[tuple[int, int]] = []
        rows = np.zeros((len(sources), len(earlier_plan.design.banks)), np.int64)
        for other, own in parts:
            cells, span = earlier_plan.bundles[other].cells, earlier_plan.banks_of(own)
            width, before = span.stop - span.start, sum(map(math.prod, shapes))
            for place, source in enumerate(sources):
                if source in cells:
                    rows[place, span] = before + cells.index(source) * width + np.arange(width)
            shapes.append((len(cells), width))
        found = {
            name: regrouped([getattr(part, name) for part in parts.values()], shapes, rows[:, banks])
            for name in BY_BLOCK
        }
        if block == SYSTEM_BLOCK:
            without: dict[str, Any] = dict.fromkeys(BY_BLOCK)
            rest = self._by_cell(sources, lambda other: replace(parts[other, block], **without))
            return replace(rest, **found)
        return type(first)(**found)
