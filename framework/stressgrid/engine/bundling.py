"""Cutting the cells into bundles, and on a grid of many small cells, gathering the bundles into parcels.

One task does a parcel whole. The kept paths of neighbouring cells share a file, a shard, and since one task must own
each file, a parcel is made of whole shards.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from stressgrid.engine import costs
from stressgrid.engine.plan import Bundle, Parcels
from stressgrid.exercise.inputs import Design, Inputs
from stressgrid.exercise.rules import Rules
from stressgrid.models.arrays import Ints, run_starts

FEWEST_PATHS = 1000  # In a chunk.
MOST_CELLS_TOGETHER, MOST_TOGETHER_IN_PARCEL = 32, 128
FEWEST_CELLS_FOR_PARCELS = 256  # With fewer, tasks and files are few anyway.
FEWEST_PARCELS = 32  # So that workers end together.
SHARD_BYTES = 16e6  # Of all its variables. To read one cell is to read its shard.
SHARD_SECONDS = 0.1  # Far more than its files take to write, since they also count against a quota.


class Bundling(NamedTuple):
    bundles: list[Bundle]
    parcels: Parcels | None


def bundled(inputs: Inputs, simulations: list[Bundle], keep: str, rules: Rules) -> Bundling:
    """Each of `simulations` has all the cells that could share it, and the seconds of the simulation alone."""
    design = inputs.design
    fitting = max(int(5 * costs.TASK_BYTES // (FEWEST_PATHS * costs.working_path_bytes(design, keep))), 1)
    bundles = _cut(inputs, simulations, min(fitting, MOST_CELLS_TOGETHER))
    size = _cells_in_parcel(inputs, bundles, keep) if rules.bounded_tasks else None
    if size is None:
        return Bundling(bundles, None)

    # Those of one book and law follow each other, so that a worker integrates each once.
    structures = {
        structure: place for place, structure in enumerate(dict.fromkeys(cell.structure for cell in design.cells))
    }
    simulations = sorted(simulations, key=lambda each: (structures[design.cells[each.cells[0]].structure], each.law))
    simulation_of = np.empty(len(design.cells), np.int64)
    for index, simulation in enumerate(simulations):
        simulation_of[simulation.cells] = index
    shard = _best_shard(design, simulations, simulation_of, size, keep)
    parcel_of = _parcel_of(simulation_of, shard, size)

    bundles, first_bundles = [], []
    for parcel in range(parcel_of.max() + 1):
        cells = np.flatnonzero(parcel_of == parcel)
        cells = cells[np.argsort(simulation_of[cells], kind="stable")]
        together = np.split(cells, run_starts(simulation_of[cells])[1:-1])
        shared = [replace(simulations[simulation_of[own[0]]], cells=own.tolist()) for own in together]
        first_bundles.append(len(bundles))
        bundles += _cut(inputs, shared, min(fitting, MOST_TOGETHER_IN_PARCEL))
    return Bundling(bundles, Parcels([*first_bundles, len(bundles)], shard))


def _cut(inputs: Inputs, simulations: list[Bundle], most: int) -> list[Bundle]:
    bundles = []
    for simulation in simulations:
        for start in range(0, len(simulation.cells), most):
            cells = simulation.cells[start : start + most]
            total = simulation.seconds + costs.summing_seconds(inputs.design, len(cells))
            if inputs.design.condensed:
                total = costs.condensed_seconds(inputs, total)
            # Rounded, so that processors agree on what follows from it.
            bundles.append(Bundle(cells, simulation.law, float(f"{total:.3g}")))
    return bundles


def _paths(design: Design) -> int:
    return design.simulation.paths if design.simulated else 0


def _cells_in_parcel(inputs: Inputs, bundles: list[Bundle], keep: str) -> int | None:
    """None where parcels would not pay. A run to a precision has none, since its rounds build on the chunks."""
    design, cells = inputs.design, len(inputs.design.cells)
    if cells < FEWEST_CELLS_FOR_PARCELS or design.simulation.precision is not None:
        return None
    per_cell = costs.closed_form_seconds(inputs)
    seconds = [costs.PER_BUNDLE + each.seconds * _paths(design) + len(each.cells) * per_cell for each in bundles]
    cell_bytes = costs.measure_bytes(design) + costs.segment_bytes(inputs)
    cell_bytes += _paths(design) * costs.path_bytes(design, keep)
    fitting = int(min(cells * costs.PARCEL_SECONDS / sum(seconds), costs.PARCEL_BYTES / cell_bytes))
    if max(seconds) > costs.PARCEL_SECONDS / 2 or fitting < cells / len(bundles):
        return None
    return min(fitting, max(math.ceil(cells / FEWEST_PARCELS), MOST_TOGETHER_IN_PARCEL))


def _best_shard(design: Design, simulations: list[Bundle], simulation_of: Ints, size: int, keep: str) -> int:
    """How many cells share a file. Large shards make few files, but can part cells that would share a simulation."""
    cell_bytes = _paths(design) * costs.path_bytes(design, keep)
    if design.simulated and design.simulation.sampling == "tail":
        cell_bytes += 8 * _paths(design)  # Weights are always kept.
    if not cell_bytes:
        return 1
    seconds = np.array([costs.PER_BUNDLE + each.seconds * _paths(design) for each in simulations])

    def cost(shard: int) -> float:
        simulated = np.unique(_parcel_of(simulation_of, shard, size) * len(simulations) + simulation_of)
        return seconds[simulated % len(simulations)].sum() + SHARD_SECONDS * len(simulation_of) / shard

    largest = int(np.clip(SHARD_BYTES // cell_bytes, 1, size))
    return min((largest >> halvings for halvings in range(largest.bit_length())), key=cost)


def _parcel_of(simulation_of: Ints, shard: int, size: int) -> Ints:
    """By cell. Shards that begin with the same simulation go together, as their other cells mostly match too."""
    place = np.argsort(np.argsort(simulation_of[::shard], kind="stable"))
    return np.repeat(place // (size // shard), shard)[: len(simulation_of)]
