"""The plan of a run: which cells share a simulation, how paths are chunked, and what it will cost."""

import hashlib
import json
import math
import os
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.special import ndtr, ndtri

from stressgrid.errors import InputError
from stressgrid.exercise.cell import Cell, Factors
from stressgrid.exercise.inputs import Design, Inputs
from stressgrid.models import factors, importance, tails
from stressgrid.models.book import Book
from stressgrid.models.factors import FactorLaw

if TYPE_CHECKING:
    from stressgrid.exercise.exercise import Exercise

AUTO_KEEP_BYTES = 2e9
TASK_SECONDS, TASK_BYTES, FEWEST_PATHS, MOST_TASKS = 2.0, 48e6, 1000, 100_000
MOST_CELLS_TOGETHER = 32
# Seconds on one core of the machine in docs/benchmarks.md.
PER_DEFAULT, PER_POOL, PER_FACTOR, PER_CUT_FACTOR, PER_SUM, PER_SERIES = 12e-9, 11e-9, 120e-9, 200e-9, 0.25e-9, 4e-9


@dataclass(frozen=True)
class Group:
    """Cells that share one simulation of defaults."""

    cells: list[int]
    law: int
    seconds: float  # For one path.


@dataclass(frozen=True, eq=False)
class Plan:
    inputs: Inputs
    laws: list[FactorLaw]
    groups: list[Group]
    keep: str
    chunk: int
    paths: int
    fingerprint: str
    about: dict[str, Any] = field(default_factory=dict)  # For readers: the exercise as written, and its warnings.

    def __dask_tokenize__(self) -> tuple[str, int, int]:
        return self.fingerprint, self.chunk, self.paths

    @property
    def design(self) -> Design:
        return self.inputs.design

    @property
    def simulated(self) -> bool:
        return "simulation" in self.design.model.methods

    @property
    def weighted(self) -> bool:
        return self.design.simulation.sampling == "tail"

    @property
    def heaviest(self) -> float:
        return 1 / importance.DEFENSIVE if self.weighted else 1.0

    @property
    def chunks(self) -> int:
        return math.ceil(self.paths / self.chunk) if self.simulated else 0

    def span(self, chunk: int) -> tuple[int, int]:
        return chunk * self.chunk, min((chunk + 1) * self.chunk, self.paths)

    def chain(self, group: int) -> int:
        """How many paths in a row depend on each other."""
        gibbs = self.design.simulation.cutoff_sampler == "gibbs" and self.laws[self.groups[group].law].cut
        return factors.CHAIN if gibbs else 1

    def tail_weight(self, group: int) -> float:
        """How much of each series' largest losses the measures need."""
        return tails.weight_needed(
            self.paths, self.design.model.confidence[0], self.heaviest * min(self.chain(group), 16)
        )

    @property
    def tail_share(self) -> float:
        """Roughly the share of the paths that lie in one bank's tail."""
        return 0.2 if self.weighted else 1 - self.design.model.confidence[0]

    def slices(self, group: int) -> int:
        """Tasks that recompute the tail paths. They do not depend on the chunks, and so their sums do not."""
        if not (self.simulated and self.design.simulation.contributions):
            return 0
        return min(math.ceil(self.contribution_seconds(group) / TASK_SECONDS), max(1, 20_000 // len(self.groups)))

    def contribution_seconds(self, group: int) -> float:
        recomputed = min(0.6 if self.weighted else 1, self.tail_share * len(self.design.banks) ** 0.7)
        return self.groups[group].seconds * self.paths * recomputed

    @property
    def seconds(self) -> float:
        """Of one core, for the whole run."""
        methods, rows = self.design.model.methods, len(self.inputs.book)
        closed = rows * (2e-7 + 5e-7 * ("pykhtin" in methods) + 3e-7 * ("creditriskplus" in methods))
        closed += len(self.design.banks) * 2e-3 * ("creditriskplus" in methods)
        simulated = sum(group.seconds * self.paths for group in self.groups) * self.simulated
        recomputed = sum(self.contribution_seconds(g) for g in range(len(self.groups)) if self.slices(g))
        return closed * len(self.design.cells) + simulated + recomputed

    @property
    def tail_bytes(self) -> float:
        """What one cell keeps of its largest losses."""
        kept = tails.weight_to_keep(self.tail_weight(0), min(self.chunk / self.paths, 1), self.heaviest) * self.chunks
        return 12 * (len(self.design.banks) + 2) * min(self.paths, 0.35 * self.paths * self.weighted + 1.3 * kept)

    @property
    def disk_bytes(self) -> float:
        design = self.design
        measures = (
            8 * len(design.banks) * (len(design.sectors) * (3 + 4 * len(design.model.confidence)) + 2 * tails.LEVELS)
        )
        per_cell = measures + self.simulated * (self.tail_bytes + self.paths * path_bytes(design, self.keep))
        return len(design.cells) * per_cell + 40 * len(self.inputs.book)

    @property
    def memory_bytes(self) -> float:
        """Of one worker: the libraries, the book, and the larger of a chunk and a merge of tails."""
        together = max(len(group.cells) for group in self.groups)
        chunk = 3 * self.chunk * together * max(path_bytes(self.design, self.keep), path_bytes(self.design, "banks"))
        return 400e6 + 350 * len(self.inputs.book) + self.simulated * max(chunk, 3 * together * self.tail_bytes)


def path_bytes(design: Design, keep: str) -> int:
    """What is stored for one path of one cell."""
    values = len(design.banks) * (1 + len(design.sectors) * (keep == "cube")) + len(design.factors)
    return 0 if keep == "measures" else 8 * values


def plan_run(exercise: "Exercise", chunk: int | None = None) -> Plan:
    inputs = exercise.inputs
    design, simulation = inputs.design, inputs.design.simulation
    most_paths = simulation.paths if simulation.precision is None else max(simulation.paths, simulation.max_paths)
    keep: str = simulation.keep
    if keep == "auto":
        fitting = (
            k for k in ("cube", "banks") if path_bytes(design, k) * most_paths * len(design.cells) <= AUTO_KEEP_BYTES
        )
        keep = next(fitting, "measures")
    laws = _laws(inputs)
    cell_bytes = max(path_bytes(design, keep), path_bytes(design, "banks"))
    groups = _groups(inputs, laws, int(np.clip(5 * TASK_BYTES // (FEWEST_PATHS * cell_bytes), 1, MOST_CELLS_TOGETHER)))
    if chunk is None:
        by_memory = TASK_BYTES / (cell_bytes * max(len(group.cells) for group in groups) + 32 * len(design.factors))
        by_time = TASK_SECONDS / np.mean([group.seconds for group in groups])
        chunk = int(max(min(by_memory, by_time, 100_000), FEWEST_PATHS, len(groups) * simulation.paths / MOST_TASKS))
        chunk = math.ceil(simulation.paths / math.ceil(simulation.paths / chunk))
    elif not 1 <= chunk <= 2**24:
        raise InputError(f"The chunk is {chunk:,} paths. It must be from 1 to {2**24:,}.")
    chunk = min(chunk, most_paths)
    if simulation.cutoff_sampler == "gibbs":
        chunk = factors.CHAIN * math.ceil(chunk / factors.CHAIN)
    about = {
        "exercise": json.dumps(exercise.sections, default=_as_written),
        "notes": list(dict.fromkeys(exercise.notes)),
        "input_notes": len(set(exercise.notes)),  # The run adds its own after these.
        "defaults_taken": exercise.defaults_taken,
    }
    return Plan(inputs, list(laws.values()), groups, keep, chunk, simulation.paths, _fingerprint(exercise), about)


def _as_written(value: Any) -> Any:
    if isinstance(value, range | np.ndarray | np.generic):
        return np.asarray(value).tolist()
    return os.path.basename(value) if isinstance(value, os.PathLike) else f"<{type(value).__name__}>"


def law_of(inputs: Inputs, keys: Factors) -> FactorLaw:
    size = len(inputs.design.factors)
    cutoffs, fixed = np.full(size, np.inf), np.full(size, np.nan)
    for values, pairs in ((cutoffs, keys.cutoffs), (fixed, keys.fixed)):
        for sector, value in pairs:
            values[sector] = value
    return factors.factor_law(keys.correlation(inputs.matrices), cutoffs, keys.spillover, fixed)


def _laws(inputs: Inputs) -> dict[Factors, FactorLaw]:
    """Factorized here, once, so that no worker's LAPACK can change a bit."""
    design, laws = inputs.design, {}
    sensitivity = importance.sensitivities(inputs.book) if design.simulation.sampling == "tail" else None
    for cell in design.cells:
        if cell.factors not in laws:
            try:
                law = law_of(inputs, cell.factors)
                laws[cell.factors] = (
                    law if sensitivity is None else importance.toward_tails(law, sensitivity, design.model.confidence)
                )
            except InputError as error:
                raise InputError(f'Cell "{cell.label}": {error}') from None
    return laws


def _groups(inputs: Inputs, laws: dict[Factors, FactorLaw], most: int) -> list[Group]:
    design, any_sd = inputs.design, bool(inputs.book.lgd_sd.any())
    together: dict[Any, dict[Any, list[int]]] = {}
    for index, cell in enumerate(design.cells):
        drawn = cell.severity.model_copy(update={"ead_scale": 1.0}) if any_sd or cell.severity.lgd_loading else None
        together.setdefault(cell.structure, {}).setdefault((cell.defaults, drawn, cell.factors), []).append(index)
    place = {keys: i for i, keys in enumerate(laws)}
    pilots = [factors.draw(law, 0, np.arange(256)).factors for law in laws.values()]
    groups = []
    for structure, alike in together.items():
        book = structure.apply(inputs.book, inputs.accounts["capital"])
        step = math.ceil(len(book) / 5000)
        sample = book.take(slice(None, None, step))
        for indices in alike.values():
            cell = design.cells[indices[0]]
            law = place[cell.factors]
            seconds = step * _row_seconds(cell, sample, pilots[law]) + len(design.factors) * PER_FACTOR
            seconds += len(cell.factors.cutoffs) * PER_CUT_FACTOR
            for start in range(0, len(indices), most):
                cells = indices[start : start + most]
                sums = len(design.banks) * ((len(cells) + 1) * len(design.sectors) * PER_SUM + len(cells) * PER_SERIES)
                groups.append(Group(cells, law, float(f"{seconds + sums:.3g}")))
    return groups


def _row_seconds(cell: Cell, book: Book, pilot: np.ndarray) -> float:
    book = cell.defaults.apply(book)
    mean, variance = pilot.mean(axis=1)[book.sector], pilot.var(axis=1)[book.sector]
    pd = ndtr((ndtri(book.pd) - book.loading * mean) / np.sqrt(1 - book.loading**2 * (1 - variance)))
    finite = np.isfinite(book.loans)
    by_row = np.isfinite(cell.defaults.copula_df) or cell.severity.lgd_loading > 0
    infinite = np.count_nonzero(~finite) * 3e-9 if by_row else 0
    clocks, pool = pd[finite] * book.loans[finite] * PER_DEFAULT, np.where(book.loans[finite] > 1, PER_POOL, np.inf)
    return float(np.minimum(clocks, pool).sum() * (2 if book.lgd_sd.any() else 1) + infinite)


def _fingerprint(exercise: "Exercise") -> str:
    """Of everything that decides the results. The order of rows, and the format of files, do not."""
    inputs = exercise.inputs
    digest = hashlib.sha256(inputs.design.model_dump_json().encode())
    arrays = [*inputs.book.columns().values(), *inputs.accounts.values(), *inputs.factor_weights]
    for array in [*arrays, inputs.matrices, inputs.income, inputs.pd_volatility]:
        digest.update(np.where(array == array, array, np.nan).tobytes())  # There is more than one NaN.
    for buffer in name_buffers(exercise.borrowers):
        digest.update(buffer.tobytes())
    return digest.hexdigest()[:32]


def name_buffers(names: Any) -> tuple[np.ndarray, np.ndarray]:
    """An Arrow array of strings as the end of each name, and their UTF-8 bytes."""
    if not len(names):
        return np.zeros(0, np.int64), np.zeros(0, np.uint8)
    ends = np.frombuffer(names.buffers()[1], np.int64, len(names) + 1)[1:]
    return ends, np.frombuffer(names.buffers()[2], np.uint8, ends[-1])


def with_more_paths(plan: Plan, worst_error: float) -> Plan | None:
    """The next round of a run to a stated precision, or None if it is there or at its cap."""
    simulation = plan.design.simulation
    if simulation.precision is None or worst_error <= simulation.precision or plan.paths >= simulation.max_paths:
        return None
    growth = float(np.clip(1.15 * (worst_error / simulation.precision) ** 2, 1.25, 16))
    return replace(plan, paths=min(1000 * math.ceil(plan.paths * growth / 1000), simulation.max_paths))
