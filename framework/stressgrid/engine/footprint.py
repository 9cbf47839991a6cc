"""The peak memory of a run, from its plan alone. A page that several processes map counts once, as in a cgroup.

The bytes for each row and loss are upper bounds of what the steps allocate, and tests hold the steps to them.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from stressgrid.engine import costs, inventory, mapped, sharing
from stressgrid.engine.parcel import parcel_tasks
from stressgrid.engine.plan import Plan
from stressgrid.engine.workspace import MOST_BOOKS, MOST_CELLS, WHOLE_ROWS, Workspace
from stressgrid.exercise.cell import Cell, Structure
from stressgrid.models import importance, tails
from stressgrid.models.arrays import STRETCH_ROWS, THREADS, is_constant, ratio, row_stretches, sum_by
from stressgrid.models.condensed.losses import PATHS_AT_ONCE, VALUES_AT_ONCE
from stressgrid.models.slices import BANK_ROWS
from stressgrid.store.encoding import CHUNK_VALUES

# For each process. The libraries take the first, and compiling with an empty cache adds the second.
LIBRARY_BYTES, COMPILING_BYTES = 360e6, 150e6
CODE_BYTES = 110e6  # The part of the libraries that a node's processes map from the same files.
CELL_BYTES, TASK_BYTES, FILE_BYTES = 4000, 10_000, 1500  # Python's objects: in the plan, the graph and the manifest.
READING_COPIES, RESULT_COPIES = 3, 3  # Of the book and its names as they are read, and of results as they are written.
# For each row.
LAYOUT_BYTES, LAYING_OUT_BYTES, RESTRUCTURING_BYTES, METHOD_BYTES, CONDITIONED_BYTES = 24, 90, 230, 250, 170
CONDENSED_ROW_BYTES, STRETCH_BYTES = 25, 40  # The second only for the rows of one stretch.
RATING_BYTES = 24  # For each rating that the row can move to.
# For each row and year.
EXPECTED_BYTES, MIGRATING_BYTES, CONDENSING_BYTES = 125, 90, 170
ARRANGED_BYTES, ARRANGED_LGD_BYTES, ARRANGED_COLUMN_BYTES = 24, 44, 8
ARRANGING_BYTES, ARRANGING_LGD_BYTES, ARRANGING_COLUMN_BYTES = 80, 70, 32
STRESSED_BYTES = 40  # The books of a further cell of the bundle.
HOLDING_BYTES = 300  # For each holding, and the square of the years.
KEPT_IN_A_SHARE = 4  # Over the share of `condense`, this bounds the rows that a bank keeps exact.
# For each loss: that a chunk keeps, that a merge is given, that is measured, and that a contribution looks up.
KEEPING_BYTES, MERGING_BYTES, MEASURING_BYTES, RANK_BYTES, CONTRIBUTING_BYTES = 44, 36, 60, 30, 120
READING_TAIL_BYTES = 50
HISTOGRAM_BYTES = 8 * 8 * tails.LEVELS  # For each series, with its copies.
FAN_BINS, SYSTEM_FAN_BINS = 400, 4000  # That a year's ratios reach. A bank's cover 20 points either way.
FAN_BYTES, COUNTING_FAN_BYTES = 8, 32  # For each bin: in a chunk's record, and as it is counted or merged.
SAMPLED_ROWS = 2000
SHIFTED, MARGIN = 1 - importance.DEFENSIVE, 1.3  # The share of paths that tail sampling shifts; that over a trial's.


class Shifted(NamedTuple):
    """The shares of the paths that tail sampling adds to what a bank keeps, and to its tail. At most, all it shifts."""

    kept: float = SHIFTED
    in_tail: float = SHIFTED

    @classmethod
    def with_margin(cls, kept: float, in_tail: float) -> "Shifted":
        return cls(min(MARGIN * kept, SHIFTED), min(MARGIN * in_tail, SHIFTED))


@dataclass(frozen=True)
class Footprint:
    """In bytes."""

    process: float  # What every process holds: the libraries and the plan.
    book: float  # With its layouts.
    arrangement: float  # Of one bundle.
    in_hand: int  # So many arrangements does a worker keep.
    bundles: int
    shared: bool  # Whether a node's processes map one copy of the book and of each arrangement.
    on_rows: float  # A worker's peak in the steps that go through the rows.
    on_paths: float  # Its peak in the others. It comes on top, since freed memory is not always given back.
    driving: float  # The graph of tasks, and the results as the store is closed.
    reading: float  # The exercise's files, before any task.

    def of_job(self, workers: int) -> float:
        """On a prepared store, with so many worker processes. Several have a parent, which also closes the store."""
        own = self.process + COMPILING_BYTES + self.on_rows
        if workers == 1:
            return own + self.book + self.in_hand * self.arrangement + max(self.on_paths, self.driving)
        books, arrangements = workers + 1, workers * self.in_hand
        if self.shared:  # At worst, each worker is at bundles of its own.
            books, arrangements = 1, min(arrangements, self.bundles)
        parent = self.process + self.driving
        worker = own - CODE_BYTES + self.on_paths
        return parent + workers * worker + books * self.book + arrangements * self.arrangement

    def of_run(self, workers: int) -> float:
        """From the exercise's files."""
        return max(self.of_job(workers), self.process + self.reading)

    @property
    def further_worker(self) -> float:
        """The most that a worker adds to two or more."""
        return self.of_job(3) - self.of_job(2)


def footprint(plan: Plan, shifted: Shifted | None = None) -> Footprint:
    design, rows, workspace = plan.design, _most_rows(plan), Workspace(plan)
    columns = sum(column.nbytes for column in plan.inputs.row_columns().values() if not is_constant(column))
    structures = {cell.structure for cell in design.cells}
    exact, shared = plan.simulated and not design.condensed, mapped.can_share(len(plan.inputs.book))
    arranged, on_paths = arranging_bytes(plan), OnPaths(plan, shifted or Shifted())
    on_rows = max(closed_bytes(plan), arranged.passing, LAYING_OUT_BYTES * rows * exact)
    if restructured := min(len(structures - {Structure()}), workspace.books_kept):  # Each worker makes its own.
        on_rows = max(on_rows, RESTRUCTURING_BYTES * rows)
        on_rows += restructured * rows * (columns / len(plan.inputs.book) + 48)
    names = sum(array.nbytes for array in plan.names or ())
    return Footprint(
        process=LIBRARY_BYTES + CELL_BYTES * len(design.cells) * len(design.years),
        book=columns + LAYOUT_BYTES * rows * exact * min(len(structures), workspace.books_kept),
        arrangement=arranged.kept + LAYOUT_BYTES * rows * (exact and shared),  # Its file has the layout too.
        in_hand=min(len(plan.bundles), MOST_BOOKS if design.condensed else max(workspace.books_kept, 2)),
        bundles=len(plan.bundles),
        shared=shared,
        on_rows=on_rows + _remembered_bytes(plan, workspace),
        on_paths=on_paths.parcel
        + (max(on_paths.chunk, on_paths.measure, on_paths.contribute) if plan.simulated else 0),
        driving=_driving_bytes(plan) + (on_paths.measured if plan.simulated and not plan.parcels else 0),
        reading=READING_COPIES * (columns + names),
    )


def _most_rows(plan: Plan) -> int:
    """In any restructured book. Concentration splits pools."""
    book = plan.inputs.book
    concentrated = any(cell.structure.concentration for cell in plan.design.cells)
    return len(book) + (int(np.count_nonzero(book.loans > 1)) if concentrated else 0)


def _slice_rows(plan: Plan) -> int:
    """A slice ends with a whole bank."""
    book = plan.inputs.book
    by_bank = sum(np.bincount(book.bank[rows], minlength=book.banks) for rows in row_stretches(len(book)))
    return (BANK_ROWS + int(np.max(by_bank))) * _most_rows(plan) // len(book)


def _is_integrated(plan: Plan) -> bool:
    return any(cell.factors.conditioned or cell.factors.persistence for cell in plan.design.cells)


def _migrating_bytes(plan: Plan) -> float:
    """For each row and year. The ratings' arrays serve one year after the other."""
    design = plan.design
    ratings = len(design.ratings.names) if design.ratings else 0
    return MIGRATING_BYTES * design.migrates + RATING_BYTES * ratings / len(design.years)


def closed_bytes(plan: Plan) -> float:
    """Expected figures take a large book slice by slice, and the methods take it whole."""
    design, rows = plan.design, _most_rows(plan)
    at_once = rows if rows <= WHOLE_ROWS else min(rows, _slice_rows(plan))
    conditioned = CONDITIONED_BYTES * any(cell.factors.conditioned for cell in design.cells)
    expected = at_once * (len(design.years) * (EXPECTED_BYTES + _migrating_bytes(plan)) + conditioned)
    return max(expected, rows * (METHOD_BYTES + conditioned) if design.closed_forms else 0)


@dataclass(frozen=True)
class Arranging:
    kept: float = 0.0
    passing: float = 0.0  # Beside that, while it is built.


def arranging_bytes(plan: Plan) -> Arranging:
    """For the most costly bundle."""
    if not plan.simulated:
        return Arranging()
    design, book, rows, years = plan.design, plan.inputs.book, _most_rows(plan), len(plan.design.years)
    loaded = any(year.severity.lgd_loading for cell in design.cells for year in cell.each_year())
    drawn, columns = loaded or bool(book.lgd_sd.any()), _severity_columns(plan)
    kept = 12 + years * (ARRANGED_BYTES + ARRANGED_LGD_BYTES * drawn + ARRANGED_COLUMN_BYTES * (columns - 1))
    passing: float = years * (ARRANGING_BYTES + ARRANGING_LGD_BYTES * drawn + ARRANGING_COLUMN_BYTES * (columns - 1))
    passing += years * (_migrating_bytes(plan) + STRESSED_BYTES * (len(plan.bundles) < len(design.cells)))
    passing += STRETCH_BYTES * min(STRETCH_ROWS / rows, 1)
    if not design.condensed:
        return Arranging(rows * kept, rows * passing)
    exact_rows = min(rows, KEPT_IN_A_SHARE / design.simulation.condensed_below * len(design.banks))
    holdings = min(rows, len(design.banks) * _lots(plan))
    at_once = min(rows, THREADS * _slice_rows(plan)) * years * (CONDENSING_BYTES + _migrating_bytes(plan))
    return Arranging(
        exact_rows * (kept + LAYOUT_BYTES) + holdings * HOLDING_BYTES * years**2,
        max(at_once, exact_rows * passing) + CONDENSED_ROW_BYTES * rows,
    )


def _lots(plan: Plan) -> int:
    mixing = plan.inputs.book.mixing
    return len(plan.design.sectors) * (1 if mixing is None else len(mixing.by_mix))


def _severity_columns(plan: Plan) -> int:
    """In the widest bundle. Cells share a column if their losses in default differ only by a number for each sector."""
    book, widest = plan.inputs.book, max(plan.bundles, key=lambda bundle: len(bundle.cells))
    if len(widest.cells) == 1:
        return 1
    sample = book.take(slice(None, None, math.ceil(len(book) / SAMPLED_ROWS)))

    def column(year: Cell) -> object:
        stressed = year.severity.apply(sample)
        loss = stressed.ead * stressed.lgd
        shares = ratio(loss, sum_by(sample.sector, loss)[sample.sector], 0)
        return sharing.digest(shares.astype(np.float32)), year.severity.shocks  # A shock may miss the sample.

    return len({tuple(map(column, plan.design.cells[cell].each_year())) for cell in widest.cells})


def _remembered_bytes(plan: Plan, workspace: Workspace) -> float:
    """What else a workspace keeps between tasks."""
    design, rows = plan.design, _most_rows(plan)
    cells, years = min(len(design.cells) + 1, MOST_CELLS), len(design.years)
    by_bank = cells * years * len(design.banks) * (200 + _migrating_bytes(plan))
    if workspace.is_small:
        return by_bank + cells * rows * years * (EXPECTED_BYTES + _migrating_bytes(plan))
    if not _is_integrated(plan) or (rows > WHOLE_ROWS and design.condensed and not design.closed_forms):
        return by_bank
    return by_bank + rows * years * (8 * min(cells, 2 * workspace.books_kept) + 32 * (years > 1))


def _driving_bytes(plan: Plan) -> float:
    results, design = inventory.results(plan), plan.design
    files = inventory.path_files(plan) + inventory.record_files(plan)
    by_segment = 2 * len(design.cells) * len(design.years) * costs.segment_bytes(plan.inputs)
    dense = RESULT_COPIES * (results.raw_bytes + 8 * min(results.segment_values, CHUNK_VALUES))
    return TASK_BYTES * inventory.task_count(plan) + FILE_BYTES * files + by_segment + dense


class OnPaths:
    """The bytes of the steps that go through paths, in the widest bundle."""

    def __init__(self, plan: Plan, shifted: Shifted) -> None:
        self.plan, self.design = plan, plan.design
        self.shifted = shifted if plan.weighted else Shifted(0, 0)
        self.cells = max(len(bundle.cells) for bundle in plan.bundles)
        self.sampling = plan.sampling(max(range(len(plan.bundles)), key=plan.chain))  # Chains keep wider margins.

    def _kept(self, paths: int) -> float:
        """By one series. It keeps whole bins, and so more than it must."""
        return min(paths, self.shifted.kept * paths + 1.3 * self.sampling.to_keep(paths))

    @property
    def _in_tails(self) -> float:
        """The paths of one series' tails, at all confidences."""
        paths, shifted = self.plan.paths, self.shifted.in_tail
        return sum(
            min(tails.weight_needed(paths, each, 1) + shifted * paths, paths) for each in self.sampling.confidences
        )

    def _series(self, banks: int) -> int:
        return self.cells * (banks + costs.SERIES_OF_SYSTEM)

    @property
    def _fan_bins(self) -> int:
        """Of one cell."""
        has_fan = self.design.projected and self.plan.inputs.has_capital
        return has_fan * len(self.design.years) * (len(self.design.banks) * FAN_BINS + SYSTEM_FAN_BINS)

    @cached_property
    def _buffers(self) -> float:
        """The kernel's."""
        years, banks = len(self.design.years), len(self.design.banks)
        if self.design.condensed:
            return PATHS_AT_ONCE * years**2 * (HOLDING_BYTES * _lots(self.plan) + 64 * banks)
        return 2 * 8 * _severity_columns(self.plan) * years * min(4096 * banks, max(2**17, 128 * banks))

    def _simulating(self, paths: float) -> float:
        return self._buffers + paths * (48 * len(self.design.factors) * len(self.design.years) + 100)

    @property
    def chunk(self) -> float:
        plan, design, paths = self.plan, self.design, min(self.plan.chunk, self.plan.paths)
        years, banks, cube = len(design.years), len(design.banks), plan.keep == "cube"
        # By year, in all and by sector, with the room into which the largest are chosen.
        losses = 8 * banks * (years + 2 * (years > 1) + len(design.sectors) * cube) + 20 * plan.block + 64
        packed = (self.cells + 2) * costs.path_bytes(design, plan.keep) * plan.chunk  # A file holds a whole chunk.
        kept = self._series(banks) * (HISTOGRAM_BYTES + KEEPING_BYTES * self._kept(paths))
        splitting = 8 * 8 * VALUES_AT_ONCE * years * (cube and design.condensed)
        # One cell's capital, and all cells' flags.
        clearing = paths * banks * (10 + 2 * self.cells) if design.contagion else 0
        kept += (FAN_BYTES * self.cells + COUNTING_FAN_BYTES) * self._fan_bins
        return self.cells * paths * losses + packed + kept + splitting + clearing + self._simulating(paths)

    @property
    def measure(self) -> float:
        """A `Merge` takes less."""
        plan, sampling = self.plan, self.sampling
        branches = min(plan.fan_in(0), plan.chunks)
        given = MERGING_BYTES * branches * self._kept(math.ceil(plan.paths / branches))
        needed = min(sampling.needed + self.shifted.kept * plan.paths, plan.paths)
        measured = needed * (MEASURING_BYTES + RANK_BYTES * len(sampling.confidences))
        weights = 8 * 6 * plan.paths * plan.weighted
        fans = COUNTING_FAN_BYTES * self.cells * self._fan_bins
        return weights + fans + self._series(plan.block) * (HISTOGRAM_BYTES + given + measured) + self._buffers

    @property
    def measured(self) -> float:
        """To read one block's measures, while those of the block before are still held."""
        return self._series(self.plan.block) * (HISTOGRAM_BYTES + READING_TAIL_BYTES * self._in_tails)

    @property
    def contribute(self) -> float:
        plan, design = self.plan, self.design
        if not design.simulation.contributions:
            return 0.0
        # Of the bundles with as many cells, the quickest has the fewest stripes.
        by_seconds = sorted(range(len(plan.bundles)), key=lambda index: -plan.bundles[index].seconds)
        quickest = {len(plan.bundles[index].cells): index for index in by_seconds}
        stripes = {cells: plan.stripes(bundle) for cells, bundle in quickest.items()}
        entries = len(design.banks) * self._in_tails * max(cells / count for cells, count in stripes.items())
        paths = min(entries, plan.paths / min(stripes.values()))
        sums = 3 * 8 * self.cells * len(design.banks) * len(design.all_sectors) * len(design.model.confidence)
        return self.measured + CONTRIBUTING_BYTES * entries + (1 + RESULT_COPIES) * sums + self._simulating(paths)

    @property
    def parcel(self) -> float:
        """What a parcel holds beside the step that it is at: its paths and results, and a bundle's records."""
        plan, design = self.plan, self.design
        if not plan.parcels:
            return 0.0
        cells = max(len(parcel.cells(plan)) for parcel in parcel_tasks(plan))
        results = (1 + RESULT_COPIES) * cells * (costs.measure_bytes(design) + costs.segment_bytes(plan.inputs))
        if not plan.simulated:
            return results
        paths = (cells + 2 * plan.shard) * plan.chunks * plan.chunk * inventory.raw_path_bytes(plan)
        losses = plan.chunks * self._kept(plan.chunk) + self._in_tails
        results += FAN_BYTES * plan.chunks * self.cells * self._fan_bins
        return results + paths + self._series(len(design.banks)) * (HISTOGRAM_BYTES + costs.KEPT_LOSS_BYTES * losses)
