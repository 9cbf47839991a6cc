"""Who falls below the hurdle on each path."""

from typing import NamedTuple

import numpy as np

from stressgrid.models.arrays import Floats, Ints, sum_by
from stressgrid.models.compiled import compiled
from stressgrid.models.tails import UNIT, units


class Breaches(NamedTuple):
    """Sums of weights in whole units, so that chunks add up exactly."""

    weight: Ints  # By bank, then for all paths.
    squares: Ints  # The same, of the squared sums over each chain.
    together: Ints  # By the number of banks below their hurdle.
    shortfall: Ints  # Of the system, over `scale`: its sum, and its sum of squares.


def count_breaches(
    losses: Floats, buffer: Floats, weight: Floats, scale: float, chain: int, shortfall: Floats
) -> Breaches:
    """`buffer` is the loss that each bank can bear. Fills `shortfall` with what the system lacks on each path."""
    whole, below = units(weight), np.zeros(len(weight), np.int64)
    sums, squares = _breaches(losses, buffer, whole, units(weight**2), below, shortfall)
    sums[-1], squares[-1] = whole.sum(), units(weight**2).sum()
    relative = shortfall * weight / scale if scale > 0 else shortfall * 0
    chains = np.arange(len(weight)) // chain
    if chain > 1:
        breached = [*(losses > buffer[:, None]), np.ones(len(weight))]
        squares = np.array([units(sum_by(chains, bank) ** 2).sum() for bank in breached])
    together = np.zeros(len(losses) + 1, np.int64)
    np.add.at(together, below, whole)
    spread = sum_by(chains, relative) if chain > 1 else relative
    return Breaches(sums, squares, together, np.array([units(relative).sum(), units(spread**2).sum()]))


@compiled
def _breaches(
    losses: Floats, buffer: Floats, whole: Ints, squared: Ints, below: Ints, shortfall: Floats
) -> tuple[Ints, Ints]:
    sums, squares = np.zeros(len(losses) + 1, np.int64), np.zeros(len(losses) + 1, np.int64)
    shortfall[:] = 0.0
    for bank in range(len(losses)):
        loss, bearable, total, square = losses[bank], buffer[bank], 0, 0
        for path in range(len(loss)):
            breached = loss[path] > bearable
            total += whole[path] if breached else 0
            square += squared[path] if breached else 0
            below[path] += breached
            shortfall[path] += loss[path] - bearable if breached else 0.0
        sums[bank], squares[bank] = total, square
    return sums, squares


def mean_and_error(sums: Floats, squares: Floats, paths: int, chain: int) -> tuple[Floats, Floats]:
    total = sums / UNIT
    return total / paths, np.sqrt(np.maximum(squares / UNIT - total**2 * chain / paths, 0)) / paths


def breach_probability(sums: Floats, squares: Floats, paths: int, chain: int) -> tuple[Floats, Floats]:
    """Weights only average 1, so a likely breach is measured by the paths that escape it."""
    breach, error = mean_and_error(sums[:-1], squares[:-1], paths, chain)
    if chain > 1:
        return breach, error
    escape, escape_error = mean_and_error(sums[-1] - sums[:-1], squares[-1] - squares[:-1], paths, chain)
    return np.where(breach > escape, 1 - escape, breach), np.where(breach > escape, escape_error, error)
