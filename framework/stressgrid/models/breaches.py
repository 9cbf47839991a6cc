"""Who falls below the hurdle on each path."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from stressgrid.models.arrays import Floats, Ints, Mask, ratio, sum_by
from stressgrid.models.capital import Ledger, are_linear, roll_forward, roll_year, room_for_losses, side_by_side
from stressgrid.models.compiled import compiled, inlined
from stressgrid.models.frequencies import Counts, Estimate, chain_squares, mean_and_error, probability
from stressgrid.models.sums import UNIT, ExactSum, Sums, joined_digits, sum_in_digits, sum_in_units, units


@dataclass(frozen=True, eq=False)
class BreachSums(Sums):
    """Sums of weights over paths, with cells on the first axis. Squares are those of the sums over each chain."""

    breached: ExactSum  # By year and bank, on one axis: the paths with a breach by the end of that year.
    breached_squares: ExactSum
    all_paths: ExactSum  # With an axis of one where the banks are.
    all_squares: ExactSum  # Path by path, since chains do without it.
    together: ExactSum  # By the number of banks below their hurdle.
    shortfall: ExactSum  # Of the system, as a share of the cell's `bound`, by digit.
    shortfall_squares: ExactSum


def count_breaches(
    losses: Floats, ledgers: Sequence[Ledger], weight: Floats, bound: Floats, chain: int, digits: int
) -> tuple[BreachSums, Floats]:
    """The sums, and the capital that the system lacks as (cell, path). Each bank counts with its worst year.

    `losses` is (cell, year, bank, path), and `ledgers` by cell. `bound` is the most that the system could lack.
    A small bank's shortfall is a minute share of that, so it is summed in several `digits`.
    """
    cells, years, banks, paths = losses.shape
    whole, squared, chains = units(weight), units(weight**2), np.arange(paths) // chain
    breached, squares = np.zeros((2, cells, years, banks), np.int64)
    together = np.zeros((cells, banks + 1), np.int64)
    shortfall = np.zeros((cells, paths))

    def squares_by_chain(rows: Floats) -> Floats:
        return (np.array([sum_by(chains, row) for row in rows]) if chain > 1 else rows) ** 2

    stacked = side_by_side(ledgers)
    linear, room = are_linear(stacked), room_for_losses(stacked)
    for cell, ledger in enumerate(ledgers):
        below = np.zeros(paths, np.int64)
        if linear[cell]:
            loss, bearable = losses[cell, 0], room[cell]
            breached[cell], squares[cell] = _breaches(loss, bearable, whole, squared, below, shortfall[cell])
            if chain > 1:  # Chains have no weights.
                squares[cell] = sum_in_units(squares_by_chain(loss > bearable[:, None]))
        else:
            by_year = np.ascontiguousarray(losses[cell])
            breached[cell], squares[cell] = _breaches_by_year(
                by_year, ledger, whole, squared, chain, below, shortfall[cell]
            )
        np.add.at(together[cell], below, whole)
    relative = ratio(shortfall * weight, bound[:, None], otherwise=0.0)
    sums = BreachSums(
        breached=ExactSum(breached.reshape(cells, -1)),
        breached_squares=ExactSum(squares.reshape(cells, -1)),
        all_paths=ExactSum(np.full((cells, 1), whole.sum())),
        all_squares=ExactSum(np.full((cells, 1), squared.sum())),
        together=ExactSum(together),
        shortfall=ExactSum(sum_in_digits(relative, digits)),
        shortfall_squares=ExactSum(sum_in_digits(squares_by_chain(relative), digits)),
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


roll_one_year = inlined(roll_year)


@compiled
def _breaches_by_year(
    losses: Floats, ledger: Ledger, whole: Ints, squared: Ints, chain: int, below: Ints, shortfall: Floats
) -> tuple[Ints, Ints]:
    """The sums are (year, bank), over the paths on which the bank has been below its hurdle by then."""
    years, banks, paths = losses.shape
    sums, squares = np.zeros((years, banks), np.int64), np.zeros((years, banks), np.int64)
    retained, carried, worst = np.empty(paths), np.empty(paths), np.empty(paths)
    for bank in range(banks):
        retained[:], carried[:], worst[:] = 0.0, 0.0, 0.0
        for year in range(years):
            loss, own = losses[year, bank], entry_of(ledger, year, bank)
            for path in range(paths):
                position = roll_one_year(own, loss[path], retained[path], carried[path])
                retained[path], carried[path] = position.retained, position.carried
                worst[path] = max(worst[path], position.shortfall)
            total, square = 0, 0
            for path in range(paths):
                total += whole[path] * (worst[path] > 0)
                square += squared[path] * (worst[path] > 0)
            sums[year, bank], squares[year, bank] = total, square if chain == 1 else chain_squares(worst, chain)
        for path in range(paths):
            below[path] += worst[path] > 0
            shortfall[path] += worst[path]
    return sums, squares


@inlined
def entry_of(ledger: Ledger, year: int, bank: int) -> Ledger:
    """One bank's year."""
    return Ledger(
        ledger.opening_capital[year, bank],
        ledger.income[year, bank],
        ledger.provisions[year, bank],
        ledger.other_loss[year, bank],
        ledger.other_capital_loss[year, bank],
        ledger.rwa[year, bank],
        ledger.hurdle[year, bank],
        ledger.buffer[year, bank],
        ledger.tax_rate[year, bank],
        ledger.payout[year, bank],
    )


class Standing(NamedTuple):
    """As (bank, path)."""

    capital: Floats  # At the horizon's end.
    breached: Mask  # In any year.


def standing(losses: Floats, ledger: Ledger) -> Standing:
    """From `losses` as (year, bank, path). The breaches are just those that `count_breaches` counts."""
    if ledger.linear:
        (loss,) = losses
        (without_loss,) = roll_forward(ledger, np.zeros_like(ledger.income)).capital
        return Standing(np.subtract(without_loss[:, None], loss, order="C"), loss > room_for_losses(ledger)[:, None])
    found = Standing(np.empty(losses.shape[1:]), np.zeros(losses.shape[1:], bool))
    _stand(np.ascontiguousarray(losses), ledger, found.capital, found.breached)
    return found


@compiled
def _stand(losses: Floats, ledger: Ledger, capital: Floats, breached: Mask) -> None:
    years, banks, paths = losses.shape
    retained, carried = np.empty(paths), np.empty(paths)
    for bank in range(banks):
        retained[:], carried[:] = 0.0, 0.0
        left, below = capital[bank], breached[bank]
        for year in range(years):
            loss, own = losses[year, bank], entry_of(ledger, year, bank)
            for path in range(paths):
                position = roll_one_year(own, loss[path], retained[path], carried[path])
                retained[path], carried[path], left[path] = position.retained, position.carried, position.capital
                below[path] |= position.shortfall > 0


def relative_shortfall(sums: BreachSums, paths: int, chain: int) -> Estimate:
    """By cell, as a share of its bound."""
    shortfall, squares = joined_digits(sums.shortfall.total()), joined_digits(sums.shortfall_squares.total())
    return mean_and_error(shortfall, squares, paths, chain)


def breach_probability(sums: BreachSums, paths: int, chain: int) -> Estimate:
    return probability(Counts(sums.breached, sums.breached_squares, sums.all_paths, sums.all_squares), paths, chain)


def failure_count_probability(sums: BreachSums, paths: int) -> Floats:
    """As (cell, number of banks). The likeliest number takes up what the weights leave short of 1."""
    probability = sums.together.total() / (UNIT * paths)
    probability[np.arange(len(probability)), probability.argmax(axis=1)] += 1 - probability.sum(axis=1)
    return probability
