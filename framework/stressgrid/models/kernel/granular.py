"""Many infinitely granular rows at once.

A bank's loss in a sector is then a smooth function of one factor. Its Taylor series on short panels
gives it to about 12 digits, at a cost per path that does not grow with the rows. That holds for the first year alone,
since survival ties a later year's loss to the earlier factors.
"""

from typing import NamedTuple

import numpy as np

from stressgrid.models.arrays import Floats, Ints
from stressgrid.models.compiled import compiled
from stressgrid.models.kernel.rows import Rows
from stressgrid.models.normal import normal_cdf, normal_pdf

TERMS = 12
REACH = 8.0  # Factors beyond it are rare, and are computed row by row.
STEEPEST = 3.0


class Series(NamedTuple):
    coefficients: Floats  # (column, account, panel, term)
    width: float


def expand(rows: Rows, first: int, end: int, accounts: int) -> Series | None:
    """None where row by row is as quick, or the loadings are too steep."""
    if end - first < 8 * accounts or (steepest := rows.slope[first:end].max()) > STEEPEST:
        return None
    panels = 2 * int(np.ceil(REACH * max(steepest, 0.25) / 0.5))
    coefficients = np.zeros((len(rows.severity), accounts, TERMS, panels))
    _sum_series(coefficients, rows, first, end)
    return Series(np.ascontiguousarray(coefficients.swapaxes(2, 3)), 2 * REACH / panels)


@compiled
def _sum_series(out: Floats, rows: Rows, first: int, end: int) -> None:
    panels = out.shape[3]
    centres = (np.arange(panels) + 0.5) * (2 * REACH / panels) - REACH
    terms, z = np.empty((TERMS, panels)), np.empty(panels)
    for row in range(first, end):
        level, slope = min(max(rows.level[row], -1e3), 1e3), rows.slope[row]
        for k in range(panels):
            z[k] = level - slope * centres[k]
            terms[0, k], terms[1, k] = normal_cdf(z[k]), -slope * normal_pdf(z[k])
        for n in range(2, TERMS):  # The derivatives of Φ follow Hermite's recurrence.
            near, far = slope / n, slope * slope * (n - 2) / (n * (n - 1))
            for k in range(panels):
                terms[n, k] = near * z[k] * terms[n - 1, k] - far * terms[n - 2, k]
        for column in range(len(out)):
            total, severity = out[column, rows.account[row]], rows.severity[column, row]
            for n in range(TERMS):
                for k in range(panels):
                    total[n, k] += severity * terms[n, k]


@compiled
def add_series_losses(out: Floats, coefficients: Floats, width: float, factor: Floats, order: Ints) -> None:
    """Adds the first year's losses on the paths in `order`, which lie within reach and are sorted by factor."""
    panel = np.minimum(((factor[order] + REACH) / width).astype(np.int64), coefficients.shape[2] - 1)
    offset = factor[order] + REACH - (panel + 0.5) * width
    edges = np.searchsorted(panel, np.arange(coefficients.shape[2] + 1))
    values = np.empty(len(order))
    for column in range(len(out)):
        for account in range(out.shape[2]):
            for k in range(len(edges) - 1):
                terms = coefficients[column, account, k]
                these, offsets = values[edges[k] : edges[k + 1]], offset[edges[k] : edges[k + 1]]
                for i in range(len(these)):
                    total = 0.0
                    for n in range(TERMS):
                        total = total * offsets[i] + terms[TERMS - 1 - n]
                    these[i] = max(total, 0.0)
            losses = out[column, 0, account]
            for i in range(len(order)):
                losses[order[i]] += values[i]
