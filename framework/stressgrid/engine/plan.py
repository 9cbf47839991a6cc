"""The plan of a run: its inputs, and how its cells, paths and banks are cut into tasks."""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from stressgrid import display
from stressgrid.engine import costs, stripes
from stressgrid.errors import InputError, one_of
from stressgrid.exercise.cell import Cell
from stressgrid.exercise.inputs import Design, Inputs, Names
from stressgrid.exercise.rules import Rules
from stressgrid.findings import Finding, texts_by_severity
from stressgrid.models import factors, importance, tails
from stressgrid.models.arrays import Floats, Ints
from stressgrid.models.factors import FactorLaw

if TYPE_CHECKING:
    from stressgrid.engine.forecast import Forecast

FAN_IN = range(32, 1025)  # How many summaries one task may merge.


@dataclass(frozen=True)
class Bundle:
    """Cells that share one simulation of defaults."""

    cells: list[int]
    law: int  # Which of the plan's laws its factors follow.
    seconds: float  # For one path.


@dataclass(frozen=True)
class Parcels:
    """How a grid of many small cells is cut into tasks, each of which does several bundles whole."""

    first_bundles: list[int]  # Of each parcel, and the end.
    shard: int  # So many cells in a row have their paths in one file.


@dataclass(frozen=True)
class About:
    """What readers of the results are told of the exercise."""

    exercise: str  # As written, in JSON.
    findings: list[Finding]
    defaults_taken: list[str]
    understood: dict[str, list[str]] = field(default_factory=dict)  # How the files were read: lines, by their title.
    scenarios: dict[str, str] = field(default_factory=dict)  # Each in plain words.
    files: tuple[str, ...] = ()  # That the exercise came from. They are paths of a machine, so results never show them.
    subsidiaries: dict[str, str] = field(default_factory=dict)  # The bank that each was consolidated into.
    # As (forecast, sector), the satellite's part of the cells' pd_scale. None without one, and in stores of format 1.
    macro_multiples: Floats | None = None
    outline: str = ""  # In JSON, from `exercise/outline.py`.

    @property
    def notes(self) -> list[str]:
        return [finding.text for finding in self.findings]


@dataclass(frozen=True, eq=False, repr=False)
class Plan(display.Summarized):
    """A checked exercise, with what it will cost to run. Every function that takes an exercise takes its plan too.

    Time and disk come from a short timed trial on the real book. It is made once, when either is first read or the
    plan is shown, and it changes nothing in the run.

    Attributes
    ----------
    seconds : float
        The time of the whole run on one core of this machine. With a ``precision``, that of its first round.
    disk_bytes : float
        The size of the finished store.
    files : int
        How many files the finished store has.
    memory_bytes : float
        The peak memory of a run with one worker. It errs on the high side.
    further_worker_bytes : float
        What each further worker process on the same node adds. Several also have a parent, which takes up to
        `memory_bytes` itself.
    paths, chunk : int
        The paths of each cell, and how many of them one task simulates.
    keep : {"cube", "banks", "measures"}
        Which paths the store keeps.
    bundles : list
        The sets of cells that share a simulation.
    variables : dict
        The dimensions of each result, by its name.
    fingerprint : str
        By which a store knows this exercise.
    inputs, laws, block, rules, description, names, settled, parcels
        The engine's own working data.

    Examples
    --------
    >>> plan = sg.check("spring")
    >>> plan.paths, len(plan.bundles), plan.keep
    (100000, 3, 'cube')
    """

    inputs: Inputs
    laws: list[FactorLaw]
    bundles: list[Bundle]
    keep: str
    chunk: int
    paths: int
    block: int  # So many banks' tails are merged in one task.
    variables: dict[str, tuple[str, ...]]
    fingerprint: str
    rules: Rules
    description: About
    names: Names | None = field(default=None)  # Of the borrowers. Workers do without.
    settled: bool = False  # Whether `paths` is what a finished run came to, as matters with a precision.
    parcels: Parcels | None = None

    def __dask_tokenize__(self) -> tuple[object, ...]:
        return self.fingerprint, self.rules.format, self.chunk, self.paths, self.block

    @property
    def design(self) -> Design:
        return self.inputs.design

    @property
    def simulated(self) -> bool:
        return self.design.simulated

    @property
    def weighted(self) -> bool:
        return self.design.simulation.sampling == "tail"

    @property
    def variables_by_path(self) -> list[str]:
        return [name for name, dims in self.variables.items() if "path" in dims]

    def find_bank(self, name: str) -> int:
        if (parent := self.description.subsidiaries.get(str(name))) is not None:
            raise InputError(f'The loans of "{name}" are consolidated into "{parent}". Name that bank.')
        return one_of(name, self.design.banks, "bank")

    # Cells, in bundles.

    def cells_of(self, bundle: int) -> list[Cell]:
        return [self.design.cells[index] for index in self.bundles[bundle].cells]

    def locate(self, cell: int) -> tuple[int, int]:
        """A cell's bundle, and its place there."""
        bundle = int(self._bundle_of[cell])
        return bundle, self.bundles[bundle].cells.index(cell)

    @cached_property
    def _bundle_of(self) -> Ints:
        bundle_of = np.empty(len(self.design.cells), np.int64)
        for index, bundle in enumerate(self.bundles):
            bundle_of[bundle.cells] = index
        return bundle_of

    @property
    def shard(self) -> int:
        """How many cells have their paths in one file."""
        return self.parcels.shard if self.parcels else 1

    # Paths, in chunks.

    @property
    def chunks(self) -> int:
        return math.ceil(self.paths / self.chunk) if self.simulated else 0

    def paths_of(self, chunks: range) -> range:
        return range(chunks.start * self.chunk, min(chunks.stop * self.chunk, self.paths))

    @property
    def heaviest(self) -> float:
        """The largest weight of a path, relative to plain sampling."""
        return 1 / importance.DEFENSIVE if self.weighted else 1.0

    def chain(self, bundle: int) -> int:
        """How many paths in a row depend on each other."""
        gibbs = self.design.simulation.cutoff_sampler == "gibbs" and self.laws[self.bundles[bundle].law].cut
        return factors.CHAIN if gibbs else 1

    def sampling(self, bundle: int) -> tails.Sampling:
        return tails.Sampling(self.paths, tuple(self.design.model.confidence), self.heaviest, self.chain(bundle))

    # Tails, in blocks of banks and a tree over the chunks.

    @property
    def blocks(self) -> int:
        return math.ceil(len(self.design.banks) / self.block) if self.simulated else 0

    def banks_of(self, block: int) -> slice:
        return slice(block * self.block, min((block + 1) * self.block, len(self.design.banks)))

    def fan_in(self, bundle: int) -> int:
        """How many summaries one task merges.

        Each chunk keeps a margin beyond its share of the tail, and merging removes only that. So a task takes as many
        chunks as keep their margins together below the tail itself.
        """
        if not self.rules.bounded_tasks:
            return self.chunks
        sampling = self.sampling(bundle)
        tail = costs.kept_losses(sampling, self.paths)
        margin = costs.kept_losses(sampling, self.chunk) - tail * self.chunk / self.paths
        return int(np.clip(tail / max(margin, 1), min(FAN_IN), max(FAN_IN)))

    # Contributions, in stripes of the paths.

    @property
    def tail_share(self) -> float:
        return stripes.tail_share(self.weighted, self.design.model.confidence)

    def stripes(self, bundle: int) -> int:
        """How many tasks recompute the tail paths.

        The number ignores the chunk size, so that contributions have the same bits for any chunks.
        """
        if not (self.simulated and self.design.simulation.contributions):
            return 0
        by_time = stripes.count_by_time(self.contribution_seconds(bundle), len(self.bundles))
        if not self.rules.bounded_tasks:
            return by_time
        tails_held = len(self.bundles[bundle].cells) * len(self.design.banks) * len(self.design.model.confidence)
        return max(by_time, stripes.count_by_memory(tails_held * self.tail_share * self.paths))

    # Rough costs, from the plan alone. A run is cut up by these, and so they never depend on a timing.

    def contribution_seconds(self, bundle: int) -> float:
        recomputed = stripes.recomputed_share(self.weighted, self.design.model.confidence, len(self.design.banks))
        return self.bundles[bundle].seconds * self.paths * recomputed

    @property
    def rough_seconds(self) -> float:
        return self.seconds_of(range(len(self.bundles)))

    def seconds_of(self, bundles: range) -> float:
        """The rough seconds of these bundles."""
        cells = sum(len(self.bundles[bundle].cells) for bundle in bundles)
        seconds = cells * costs.closed_form_seconds(self.inputs) + len(bundles) * costs.PER_BUNDLE
        if self.simulated:
            seconds += sum(self.bundles[bundle].seconds * self.paths for bundle in bundles)
            if self.design.condensed:
                seconds += cells * costs.condensing_seconds(self.inputs)
            if self.design.simulation.contributions:
                seconds += sum(map(self.contribution_seconds, bundles))
        return seconds

    @property
    def tail_bytes(self) -> float:
        """What the chunks of one cell keep of their largest losses."""
        kept = costs.kept_losses(self.sampling(0), min(self.chunk, self.paths)) * self.chunks
        return costs.KEPT_LOSS_BYTES * (len(self.design.banks) + costs.SERIES_OF_SYSTEM) * kept

    # What users are told. The engine reads none of these, since most of them start a trial.

    @property
    def seconds(self) -> float:
        return float(self._forecast.timing.seconds)

    @property
    def disk_bytes(self) -> float:
        return float(self._forecast.timing.disk_bytes)

    @property
    def files(self) -> int:
        return self._forecast.files

    @property
    def memory_bytes(self) -> float:
        return float(self._forecast.footprint.of_run(1))

    @property
    def further_worker_bytes(self) -> float:
        """The most that any adds. That is mostly the second, which brings a parent process with it."""
        footprint = self._forecast.footprint
        return float(max(footprint.of_run(2) - footprint.of_run(1), footprint.further_worker))

    def overview(self) -> dict[str, str]:
        """The lines that `check` prints, by their titles."""
        return self._forecast.overview()

    def _summary(self) -> display.Summary:
        return display.Summary(
            f"Plan: {self.design.name}", self.overview(), *texts_by_severity(self.description.findings)
        )

    @cached_property
    def _forecast(self) -> "Forecast":
        from stressgrid.engine.forecast import Forecast  # It runs tasks, which are themselves built on plans.

        return Forecast(replace(self))  # Of a copy, since a cycle would keep the book in memory after the plan is gone.

    # The names that the first release gave to these. Users' programs may rely on them; ours use those above.

    @property
    def groups(self) -> list[Bundle]:
        return self.bundles

    def span(self, chunk: int) -> tuple[int, int]:
        paths = self.paths_of(range(chunk, chunk + 1))
        return paths.start, paths.stop

    def slices(self, group: int) -> int:
        return self.stripes(group)

    def tail_weight(self, group: int) -> float:
        return self.sampling(group).needed

    @property
    def about(self) -> dict[str, Any]:
        told = self.description
        return {
            "exercise": told.exercise,
            "notes": told.notes,
            "input_notes": len(told.findings),
            "defaults_taken": told.defaults_taken,
        }
