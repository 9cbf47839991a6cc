"""The moments of many small loans together, as weights on the model loans.

A parcel is the rows of one bank and lot that are summed into one account.
"""

from typing import NamedTuple

import numpy as np

from stressgrid.models.arrays import Floats, Ints
from stressgrid.models.compiled import compiled
from stressgrid.models.condensed.curves import AT_ONCE, Curves
from stressgrid.models.condensed.loans import Loans, Moment, States, curve

VALUES_AT_ONCE = 2**16  # So that they stay in the processor's cache.


class Parcels(NamedTuple):
    """By bank, and within one by lot."""

    bank: Ints
    lot: Ints
    account: Ints


def summed(moment: Moment, loans: Loans, states: States, parcel: Ints, parcels: int) -> Floats:
    """The moment as (parcel, state). `parcel` is by row, and is -1 for rows that are left out."""
    total, size = np.zeros((parcels, states.driver.shape[1])), loans.size(moment)
    step = VALUES_AT_ONCE // max(total.shape[1], 1)
    for start in range(0, len(parcel), step):
        rows = slice(start, start + step)
        by_state = np.ascontiguousarray(curve(moment, loans.terms.take(rows), states).T)
        _add_rows(total, parcel[rows], size[rows], by_state)
    return total


@compiled
def _add_rows(total: Floats, parcel: Ints, size: Floats, values: Floats) -> None:
    for row in range(len(parcel)):
        if parcel[row] >= 0:
            for state in range(len(values)):
                total[parcel[row], state] += size[row] * values[state, row]


def on_paths(curves: Curves, drivers: Floats, scale: Floats) -> Floats:
    """The models' values as (model, lot, path), from `drivers` as (lot, year, path)."""
    lots, years, paths = drivers.shape
    states = States(drivers.swapaxes(0, 1).reshape(years, -1), np.tile(scale, lots))
    return np.ascontiguousarray(curves.values(states)).reshape(len(curves), lots, paths)


@compiled
def add_parcels(out: Floats, target: Ints, lot: Ints, weights: Floats, values: Floats) -> None:
    """Adds each parcel's moment to its `target` in `out`, which is (target, path). `values` are from `on_paths`."""
    for parcel in range(len(target)):
        total, own = out[target[parcel]], lot[parcel]
        for model in range(0, weights.shape[1], AT_ONCE):
            a, b = weights[parcel, model], weights[parcel, model + 1]
            c, d = weights[parcel, model + 2], weights[parcel, model + 3]
            first, second = values[model, own], values[model + 1, own]
            third, fourth = values[model + 2, own], values[model + 3, own]
            for path in range(len(total)):
                total[path] += (a * first[path] + b * second[path]) + (c * third[path] + d * fourth[path])


@compiled
def add_parcels_at(
    out: Floats, bank: Ints, path: Ints, first_parcel: Ints, sector: Ints, lot: Ints, weights: Floats, values: Floats
) -> None:
    """For pairs of `bank` and `path` alone, as (sector, pair). `sector` and `lot` are by parcel."""
    for pair in range(len(bank)):
        for parcel in range(first_parcel[bank[pair]], first_parcel[bank[pair] + 1]):
            total = 0.0
            for model in range(weights.shape[1]):
                total += weights[parcel, model] * values[model, lot[parcel], path[pair]]
            out[sector[parcel], pair] += total
