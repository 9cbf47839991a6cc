"""The moments of many small loans together, as weights on the model loans.

A holding is the rows of one bank and lot that are summed into one account.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from stressgrid.models.arrays import Floats, Ints
from stressgrid.models.compiled import compiled
from stressgrid.models.condensed.curves import AT_ONCE, Curves
from stressgrid.models.condensed.loans import Loans, Moment, States, curve
from stressgrid.models.streams import U

VALUES_AT_ONCE = 2**16  # So that they stay in the processor's cache.
BANKS_AT_ONCE = 8
LINE_BYTES = 64


class Holdings(NamedTuple):
    """By bank, and within one by lot."""

    bank: Ints
    lot: Ints
    account: Ints


def summed(moment: Moment, loans: Loans, states: States, holding: Ints, holdings: int) -> Floats:
    """The moment as (holding, state). `holding` is by row, and is -1 for rows that are left out."""
    total, size = np.zeros((holdings, states.driver.shape[1])), loans.size(moment)
    step = VALUES_AT_ONCE // max(total.shape[1], 1)
    for start in range(0, len(holding), step):
        rows = slice(start, start + step)
        by_state = np.ascontiguousarray(curve(moment, loans.terms.take(rows), states).T)
        _add_rows(total, holding[rows], size[rows], by_state)
    return total


@compiled
def _add_rows(total: Floats, holding: Ints, size: Floats, values: Floats) -> None:
    for row in range(len(holding)):
        if holding[row] >= 0:
            for state in range(len(values)):
                total[holding[row], state] += size[row] * values[state, row]


def on_paths(curves: Curves, drivers: Floats, scale: Floats) -> Floats:
    """The models' values as (lot, model, path), from `drivers` as (lot, year, path)."""
    lots, years, paths = drivers.shape
    states = States(drivers.swapaxes(0, 1).reshape(years, -1), np.tile(scale, lots))
    return np.ascontiguousarray(curves.values(states).reshape(len(curves), lots, paths).swapaxes(0, 1))


def aligned_zeros(shape: tuple[int, ...], dtype: DTypeLike) -> Floats:
    """They start on a line of the processor's cache, which makes `add_holdings` a third quicker."""
    size = math.prod(shape)
    spare = np.zeros(size + LINE_BYTES, dtype)
    start = -spare.ctypes.data % LINE_BYTES // spare.itemsize
    return spare[start : start + size].reshape(shape)


def in_blocks(bank: Ints, lot: Ints) -> Ints:
    """An order of the holdings in which a few banks use a lot's values before those leave the cache."""
    return np.lexsort((lot, bank // BANKS_AT_ONCE))


@compiled
def add_holdings(out: Floats, order: Ints, target: Ints, lot: Ints, weights: Floats, values: Floats) -> None:
    """Adds the moment of each holding in `order` to its `target` in `out`, which is (target, path)."""
    for holding in order:
        total, own = U(target[holding]), U(lot[holding])
        for model in range(U(0), U(weights.shape[1]), U(AT_ONCE)):
            one, two, three, four = model, model + U(1), model + U(2), model + U(3)
            a, b, c, d = weights[holding, one], weights[holding, two], weights[holding, three], weights[holding, four]
            for path in range(out.shape[1]):
                first_pair = a * values[own, one, path] + b * values[own, two, path]
                out[total, path] += first_pair + (c * values[own, three, path] + d * values[own, four, path])


@compiled
def add_holdings_at(
    out: Floats, bank: Ints, path: Ints, first_holding: Ints, sector: Ints, lot: Ints, weights: Floats, values: Floats
) -> None:
    """For pairs of `bank` and `path` alone, as (sector, pair). `sector` and `lot` are by holding."""
    for pair in range(len(bank)):
        for holding in range(first_holding[bank[pair]], first_holding[bank[pair] + 1]):
            total = 0.0
            for model in range(weights.shape[1]):
                total += weights[holding, model] * values[lot[holding], model, path[pair]]
            out[sector[holding], pair] += total


@compiled
def add_to_accounts(out: Floats, account: Ints, by_holding: Floats, bank: Ints, times: Floats) -> None:
    """Adds each holding's values, `times` its bank's. All three arrays of floats have the paths last."""
    for holding in range(len(account)):
        total, values, multiples = out[account[holding]], by_holding[holding], times[bank[holding]]
        for path in range(len(total)):
            total[path] += values[path] * multiples[path]
