"""The plan of a run: its inputs, and how its cells, paths and banks are cut into tasks."""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from stressgrid import display
from stressgrid.engine import costs, mapped, stripes
from stressgrid.errors import count
from stressgrid.exercise.cell import Cell
from stressgrid.exercise.inputs import Design, Inputs, Names
from stressgrid.exercise.rules import Rules
from stressgrid.findings import Finding, texts_by_severity
from stressgrid.models import factors, importance, tails
from stressgrid.models.arrays import Ints
from stressgrid.models.drivers import drivers_of
from stressgrid.models.factors import FactorLaw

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

    @property
    def notes(self) -> list[str]:
        return [finding.text for finding in self.findings]


@dataclass(frozen=True, eq=False, repr=False)
class Plan(display.Summarized):
    """A checked exercise, with what it will cost to run. Every function that takes an exercise takes its plan too.

    Attributes
    ----------
    seconds : float
        The time of the whole run on one core. It is rough.
    disk_bytes, memory_bytes : float
        The size of the store, and the memory of one worker.
    further_worker_bytes : float
        What each further worker on the same node adds. It is less where they share a large book.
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

    # Costs.

    def contribution_seconds(self, bundle: int) -> float:
        recomputed = stripes.recomputed_share(self.weighted, self.design.model.confidence, len(self.design.banks))
        return self.bundles[bundle].seconds * self.paths * recomputed

    @property
    def seconds(self) -> float:
        return self.seconds_of(range(len(self.bundles)))

    def seconds_of(self, bundles: range) -> float:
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

    @property
    def disk_bytes(self) -> float:
        per_cell = costs.measure_bytes(self.design) + costs.segment_bytes(self.inputs)
        if self.simulated:
            per_cell += self.tail_bytes + self.paths * costs.path_bytes(self.design, self.keep)
        return len(self.design.cells) * per_cell + costs.STORED_ROW_BYTES * len(self.inputs.book)

    @property
    def memory_bytes(self) -> float:
        return self.further_worker_bytes + costs.node_bytes(self.inputs) * mapped.can_share(len(self.inputs.book))

    @property
    def further_worker_bytes(self) -> float:
        """The libraries, and a few copies of the larger of a chunk and a block's tails."""
        held = costs.worker_bytes(self.inputs)
        if not mapped.can_share(len(self.inputs.book)):
            held += costs.node_bytes(self.inputs)
        if not self.simulated:
            return held
        chunk = self.chunk * costs.working_path_bytes(self.design, self.keep)
        merged = self.tail_bytes / self.blocks * min(self.fan_in(0) / self.chunks, 1)
        if self.parcels:
            held += 2 * costs.PARCEL_BYTES
        return held + 3 * max(len(bundle.cells) for bundle in self.bundles) * max(chunk, merged)

    def _summary(self) -> display.Summary:
        return display.Summary(
            f"Plan: {self.design.name}", self.overview(), *texts_by_severity(self.description.findings)
        )

    def overview(self) -> dict[str, str]:
        """The lines that `check` prints, by their titles."""
        design, book = self.design, self.design.reference.apply(self.inputs.book)
        pools = int(np.count_nonzero(book.loans > 1))
        exposure = f"{book.ead.sum():,.10g} {design.unit}".rstrip()
        rows = f"{count(len(book) - pools, 'loan')} and {count(pools, 'pool')}"
        first_year = " in the first year" if len(design.years) > 1 else ""
        lines = {
            "Banks": f"{len(design.banks):,}, with exposure {exposure} in {count(len(design.sectors), 'sector')}",
            "Rows": f"{rows}; expected loss {book.ead @ (book.pd * book.lgd):,.6g}{first_year}",
            **self._labels_overview(),
            "Defaults taken": "; ".join(self.description.defaults_taken) or "none",
            **({"Horizon": design.horizon.in_words()} if design.horizon else {}),
            "Methods": ", ".join(design.model.methods),
            "Cells": f"{len(design.cells):,}",
        }
        disk = f"about {display.size(self.disk_bytes)}"
        if self.simulated:
            simulation = design.simulation
            more = f", or up to {simulation.max_paths:,} for the precision" if simulation.precision else ""
            lines["Cells"] += f", sharing {count(len(self.bundles), 'simulation')}"
            tasks = f"{count(self.chunks * len(self.bundles), 'task')} of {self.chunk:,}"
            if self.parcels:
                tasks = f"{count(len(self.parcels.first_bundles) - 1, 'task')} of many cells"
            lines["Paths"] = f"{self.paths:,}{more}, in {tasks}"
            if design.condensed:
                share = f"{100 * simulation.condensed_below:g}% of their bank's possible loss"
                lines["Condensed"] = f"borrowers below {share}, as far as accuracy allows"
            disk += f', with keep = "{self.keep}"'
        return lines | {
            "Disk": disk,
            "Memory": self._memory(),
            "Time": f"about {display.duration(self.seconds)} on one core{self._if_condensed()}",
        }

    def _memory(self) -> str:
        first, further = display.size(self.memory_bytes), display.size(self.further_worker_bytes)
        if first == further:
            return f"about {first} for each worker"
        return f"about {first} for a node's first worker, and {further} for each further one"

    def _if_condensed(self) -> str:
        """A recommendation, where it would save much of a long run."""
        if self.design.condensed or not self.simulated or self.seconds < costs.WORTH_CONDENSING:
            return ""
        # Cells would no longer share a simulation.
        bundles = [
            replace(each, seconds=len(each.cells) * costs.condensed_seconds(self.inputs, each.seconds))
            for each in self.bundles
        ]
        seconds = replace(self, bundles=bundles).seconds + len(self.design.cells) * costs.condensing_seconds(
            self.inputs
        )
        if seconds > self.seconds / 2:
            return ""
        quicker = display.duration(seconds)
        return f". With condense = true under [simulation], about {quicker}, for an error of up to about 0.3%"

    def _labels_overview(self) -> dict[str, str]:
        design, book, lines = self.design, self.inputs.book, {}
        if design.segments:
            columns = ", ".join(f"{name} ({len(labels):,})" for name, labels in design.segments.items())
            lines["Segments"] = f"{book.segments:,}, from {columns}"
        if book.mixing is not None:
            weights = " + ".join(f"{weight:g} {column}" for column, weight in design.model.factor_mix.items())
            lines["Factors"] = f"{len(design.factors):,}, in {len(drivers_of(book)):,} distinct mixes of {weights}"
        return lines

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
