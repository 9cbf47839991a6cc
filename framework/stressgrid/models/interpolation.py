"""A costly, smooth function of a row's level and slope, for many rows at once.

The plane of levels and slopes is cut into small boxes for each driver. Where a box holds many rows, the function is
computed at a few Chebyshev nodes, and the rows read it from the polynomial through those. A box whose polynomial is not
good to the last digits, and one with few rows, is computed row by row.
"""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from stressgrid.models.arrays import Floats, Ints, numbered, ratio
from stressgrid.models.compiled import compiled

Function = Callable[[Ints, Floats, Floats], Floats]  # Of each row's driver, level and slope. It is never negative.
FEWEST_ROWS = 10_000  # With fewer, the function itself is as quick.
LEVEL_WIDTH, SLOPE_WIDTH = 1 / 4, 1 / 16  # Of a box.
LEVEL_TERMS, SLOPE_TERMS = 14, 12
MOST_LEVEL = 32.0  # Rows beyond it, such as those with a PD of 0, are computed one by one.
TOLERANCE = 1e-14  # For a polynomial's last terms, as a share of the least value in its box.


class _Boxes(NamedTuple):
    """A box's slopes reach only as far as those of its rows, which often have one and the same."""

    driver: Ints
    middle_level: Floats
    middle_slope: Floats
    slope_reach: Floats

    def take(self, chosen: Ints) -> "_Boxes":
        return _Boxes(*(column[chosen] for column in self))


def interpolated(function: Function, driver: Ints, level: Floats, slope: Floats) -> Floats:
    """`function` of each row, to about 14 digits. Slopes are not negative."""
    if len(level) < FEWEST_ROWS:
        return function(driver, level, slope)
    boxes, box_of_row = _boxes(driver, level, slope)
    slope_terms = SLOPE_TERMS if boxes.slope_reach.any() else 1
    crowded = np.bincount(box_of_row) > LEVEL_TERMS * slope_terms
    chosen = np.flatnonzero(crowded & (np.abs(boxes.middle_level) < MOST_LEVEL))
    polynomials, accurate = _fit(function, boxes.take(chosen), slope_terms)

    place = np.full(len(crowded), -1)  # Of each box's polynomial.
    place[chosen[accurate]] = np.flatnonzero(accurate)
    values, per_slope = np.empty(len(level)), ratio(np.ones(1), boxes.slope_reach, 0)
    _evaluate(values, polynomials, place, boxes.middle_level, boxes.middle_slope, per_slope, box_of_row, level, slope)
    rest = np.flatnonzero((place < 0)[box_of_row])
    values[rest] = function(driver[rest], level[rest], slope[rest])
    return values


def _boxes(driver: Ints, level: Floats, slope: Floats) -> tuple[_Boxes, Ints]:
    """Those that hold a row, and each row's place among them."""
    lowest = -MOST_LEVEL - LEVEL_WIDTH
    level_step = ((np.clip(level, lowest, MOST_LEVEL) - lowest) / LEVEL_WIDTH).astype(np.int64)
    slope_step = (slope / SLOPE_WIDTH).astype(np.int64)
    level_steps, slope_steps = int(level_step.max()) + 1, int(slope_step.max()) + 1
    keys = (driver.astype(np.int64) * level_steps + level_step) * slope_steps + slope_step
    distinct, box_of_row = numbered(keys, int(keys.max()) + 1)
    own_driver, own_step = np.divmod(distinct // slope_steps, level_steps)
    least, most = np.full(len(distinct), np.inf), np.zeros(len(distinct))
    np.minimum.at(least, box_of_row, slope)
    np.maximum.at(most, box_of_row, slope)
    middle_level = lowest + (own_step + 0.5) * LEVEL_WIDTH
    return _Boxes(own_driver.astype(driver.dtype), middle_level, (least + most) / 2, (most - least) / 2), box_of_row


def _fit(function: Function, boxes: _Boxes, slope_terms: int) -> tuple[Floats, Ints]:
    """Coefficients as (box, power of slope, power of level), both scaled to ±1, and which boxes they are good for."""
    by_level, by_slope = _Basis.of(LEVEL_TERMS), _Basis.of(slope_terms)
    level = boxes.middle_level[:, None, None] + LEVEL_WIDTH / 2 * by_level.nodes
    slope = boxes.middle_slope[:, None, None] + boxes.slope_reach[:, None, None] * by_slope.nodes[:, None]
    nodes = np.broadcast_arrays(boxes.driver[:, None, None], level, slope)
    values = function(*(part.flatten() for part in nodes)).reshape(nodes[0].shape)

    series = _transformed(values, by_slope.to_series, by_level.to_series)
    last_terms = np.abs(series[:, :, -1]).max(axis=1)
    if slope_terms > 1:
        last_terms = np.maximum(last_terms, np.abs(series[:, -1]).max(axis=1))
    accurate = last_terms <= TOLERANCE * values.min(axis=(1, 2))
    return _transformed(series, by_slope.to_powers, by_level.to_powers), accurate


class _Basis(NamedTuple):
    nodes: Floats
    to_series: Floats  # From values at the nodes to the coefficients of Chebyshev's polynomials.
    to_powers: Floats  # From those to the coefficients of plain powers.

    @classmethod
    @cache
    def of(cls, terms: int) -> "_Basis":
        nodes = chebyshev.chebpts1(terms)
        to_series = chebyshev.chebvander(nodes, terms - 1).T * 2 / terms
        to_series[0] /= 2
        to_powers = np.zeros((terms, terms))
        for degree in range(terms):
            to_powers[: degree + 1, degree] = chebyshev.cheb2poly([0] * degree + [1])
        return cls(nodes, to_series, to_powers)


def _transformed(table: Floats, along_slope: Floats, along_level: Floats) -> Floats:
    """Not by BLAS, whose rounding differs between processors."""
    halfway = np.einsum("ps,bsl->bpl", along_slope, table)
    return np.ascontiguousarray(np.einsum("ql,bpl->bpq", along_level, halfway))


@compiled
def _evaluate(
    out: Floats,
    polynomials: Floats,
    place: Ints,
    middle_level: Floats,
    middle_slope: Floats,
    per_slope: Floats,
    box_of_row: Ints,
    level: Floats,
    slope: Floats,
) -> None:
    """Fills in the rows whose box has a polynomial, by Horner's rule along each axis."""
    for row in range(len(out)):
        box = box_of_row[row]
        if place[box] < 0:
            continue
        x = (level[row] - middle_level[box]) * (2 / LEVEL_WIDTH)
        y = (slope[row] - middle_slope[box]) * per_slope[box]
        total = 0.0
        for slope_power in range(polynomials.shape[1] - 1, -1, -1):
            inner = 0.0
            for term in range(LEVEL_TERMS):
                inner = inner * x + polynomials[place[box], slope_power, LEVEL_TERMS - 1 - term]
            total = total * y + inner
        out[row] = total
