"""Probabilities and means over weighted paths, with their errors. Paths in one chain depend on each other."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from stressgrid.models.arrays import Floats, Ints, Mask
from stressgrid.models.compiled import compiled, inlined
from stressgrid.models.sums import UNIT, ExactSum, Sums, units


class Estimate(NamedTuple):
    mean: Floats
    error: Floats


@dataclass(frozen=True, eq=False)
class Counts(Sums):
    """Sums of weights over the paths on which something happens, as (cell, bank), and over all paths."""

    flagged: ExactSum
    flagged_squares: ExactSum
    all_paths: ExactSum
    all_squares: ExactSum


def count(by_cell: Sequence[Mask], weight: Floats, chain: int) -> Counts:
    """Each cell's flags are (bank, path)."""
    whole, squared, cells = units(weight), units(weight**2), len(by_cell)
    flagged, squares = np.stack([_count(flags, whole, squared, chain) for flags in by_cell], axis=1)
    all_paths, all_squares = np.full((cells, 1), whole.sum()), np.full((cells, 1), squared.sum())
    return Counts(ExactSum(flagged), ExactSum(squares), ExactSum(all_paths), ExactSum(all_squares))


@compiled
def _count(flags: Mask, whole: Ints, squared: Ints, chain: int) -> tuple[Ints, Ints]:
    sums, squares = np.zeros(len(flags), np.int64), np.zeros(len(flags), np.int64)
    for bank in range(len(flags)):
        own, total, square = flags[bank], 0, 0
        for path in range(len(own)):
            total += whole[path] if own[path] else 0
            square += squared[path] if own[path] else 0
        sums[bank], squares[bank] = total, square if chain == 1 else chain_squares(own, chain)
    return sums, squares


def mean_and_error(sums: Floats, squares: Floats, paths: int, chain: int) -> Estimate:
    total = sums / UNIT
    return Estimate(total / paths, np.sqrt(np.maximum(squares / UNIT - total**2 * chain / paths, 0)) / paths)


@inlined
def chain_squares(events: Floats | Mask, chain: int) -> int:
    """In units: the squares of the numbers of events above 0 in each chain. Chains have no weights."""
    total = 0
    for first in range(0, len(events), chain):
        in_chain = 0
        for event in events[first : first + chain]:
            in_chain += event > 0
        total += in_chain * in_chain
    return total * int(UNIT)


def probability(sums: Counts, paths: int, chain: int) -> Estimate:
    """Weights only average 1, so a likely event is measured by the paths that escape it."""
    flagged, squares = sums.flagged.total(), sums.flagged_squares.total()
    event = mean_and_error(flagged, squares, paths, chain)
    if chain > 1:
        return event
    escape = mean_and_error(sums.all_paths.total() - flagged, sums.all_squares.total() - squares, paths, chain)
    likely = event.mean > escape.mean
    return Estimate(np.where(likely, 1 - escape.mean, event.mean), np.where(likely, escape.error, event.error))
