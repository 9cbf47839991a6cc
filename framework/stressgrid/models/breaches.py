"""Who falls below the hurdle on each path."""

from dataclasses import dataclass, fields
from typing import NamedTuple

import numpy as np

from stressgrid.models.arrays import Floats, Ints, sum_by
from stressgrid.models.compiled import compiled
from stressgrid.models.sums import UNIT, ExactSum, joined_digits, sum_in_digits, sum_in_units, units


@dataclass(frozen=True, eq=False)
class BreachSums:
    """Sums of weights over paths, with cells on the first axis. Squares are those of the sums over each chain."""

    breached: ExactSum  # By bank.
    breached_squares: ExactSum
    all_paths: ExactSum  # With an axis of one where the banks are.
    all_squares: ExactSum  # Path by path, since chains do without it.
    together: ExactSum  # By the number of banks below their hurdle.
    shortfall: ExactSum  # Of the system, as a share of the cell's `bound`, by digit.
    shortfall_squares: ExactSum

    def __add__(self, other: "BreachSums") -> "BreachSums":
        return BreachSums(*(getattr(self, field.name) + getattr(other, field.name) for field in fields(self)))


class Estimate(NamedTuple):
    mean: Floats
    error: Floats


def count_breaches(
    losses: Floats, bearable: Floats, weight: Floats, bound: Floats, chain: int, digits: int
) -> tuple[BreachSums, Floats]:
    """The sums, and the capital that the system lacks as (cell, path).

    `losses` is (cell, bank, path), and `bearable` (cell, bank). `bound` is the most that the system could lack.
    A small bank's shortfall is a minute share of that, so it is summed in several `digits`.
    """
    cells, banks, paths = losses.shape
    whole, squared, chains = units(weight), units(weight**2), np.arange(paths) // chain
    breached, squares = np.zeros((2, cells, banks), np.int64)
    together = np.zeros((cells, banks + 1), np.int64)
    lack, lack_squares = np.zeros((2, cells, digits), np.int64)
    shortfall = np.zeros((cells, paths))

    def squares_by_chain(values: Floats) -> Floats:
        return (sum_by(chains, values) if chain > 1 else values) ** 2

    for cell in range(cells):
        below = np.zeros(paths, np.int64)
        breached[cell], squares[cell] = _breaches(losses[cell], bearable[cell], whole, squared, below, shortfall[cell])
        if chain > 1:  # Chains have no weights.
            squares[cell] = [sum_in_units(squares_by_chain(bank)) for bank in losses[cell] > bearable[cell, :, None]]
        np.add.at(together[cell], below, whole)
        if bound[cell] > 0:
            relative = shortfall[cell] * weight / bound[cell]
            lack[cell] = sum_in_digits(relative[relative > 0], digits)
            lack_squares[cell] = sum_in_digits(squares_by_chain(relative), digits)
    sums = BreachSums(
        breached=ExactSum(breached),
        breached_squares=ExactSum(squares),
        all_paths=ExactSum(np.full((cells, 1), whole.sum())),
        all_squares=ExactSum(np.full((cells, 1), squared.sum())),
        together=ExactSum(together),
        shortfall=ExactSum(lack),
        shortfall_squares=ExactSum(lack_squares),
    )
    return sums, shortfall


@compiled
def _breaches(
    losses: Floats, buffers: Floats, whole: Ints, squared: Ints, below: Ints, shortfall: Floats
) -> tuple[Ints, Ints]:
    sums, squares = np.zeros(len(losses), np.int64), np.zeros(len(losses), np.int64)
    for bank in range(len(losses)):
        loss, bearable, total, square = losses[bank], buffers[bank], 0, 0
        for path in range(len(loss)):
            breached = loss[path] > bearable
            total += whole[path] if breached else 0
            square += squared[path] if breached else 0
            below[path] += breached
            shortfall[path] += loss[path] - bearable if breached else 0.0
        sums[bank], squares[bank] = total, square
    return sums, squares


def mean_and_error(sums: Floats, squares: Floats, paths: int, chain: int) -> Estimate:
    total = sums / UNIT
    return Estimate(total / paths, np.sqrt(np.maximum(squares / UNIT - total**2 * chain / paths, 0)) / paths)


def relative_shortfall(sums: BreachSums, paths: int, chain: int) -> Estimate:
    """By cell, as a share of its bound."""
    shortfall, squares = joined_digits(sums.shortfall.total()), joined_digits(sums.shortfall_squares.total())
    return mean_and_error(shortfall, squares, paths, chain)


def breach_probability(sums: BreachSums, paths: int, chain: int) -> Estimate:
    """Weights only average 1, so a likely breach is measured by the paths that escape it."""
    breached, squares = sums.breached.total(), sums.breached_squares.total()
    breach = mean_and_error(breached, squares, paths, chain)
    if chain > 1:
        return breach
    escape = mean_and_error(sums.all_paths.total() - breached, sums.all_squares.total() - squares, paths, chain)
    likely = breach.mean > escape.mean
    return Estimate(np.where(likely, 1 - escape.mean, breach.mean), np.where(likely, escape.error, breach.error))


def failure_count_probability(sums: BreachSums, paths: int) -> Floats:
    """As (cell, number of banks). The likeliest number takes up what the weights leave short of 1."""
    probability = sums.together.total() / (UNIT * paths)
    probability[np.arange(len(probability)), probability.argmax(axis=1)] += 1 - probability.sum(axis=1)
    return probability
