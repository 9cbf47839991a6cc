"""The one factor that explains each year's transition matrix, after Belkin, Suchower and Forest (1998).

The long-run matrix gives each rating its thresholds x. In a year with the factor Z, the chance of ending at or below a
threshold is ``Φ((x - w·Z)/√(1 - w²))``. The loading w is the one at which the years' factors have a variance of 1.
Each year is fitted by maximum likelihood, where the paper takes weighted least squares, since most cells hold few
borrowers.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import optimize
from scipy.special import ndtr, ndtri, xlogy

from stressgrid.calibrate.cycle import Cycle, implied_cycle
from stressgrid.calibrate.migration_counts import Counts
from stressgrid.errors import InputError
from stressgrid.models.arrays import Floats

LARGEST_SHIFT = 6.0
LARGEST_LOADING = 0.95


@dataclass(frozen=True)
class Shifts:
    """How far each year moves all thresholds toward default, with the standard error from its counts."""

    values: pd.Series
    errors: Floats

    @property
    def cycle(self) -> Cycle:
        return implied_cycle(self.values, noise=float(np.mean(self.errors**2)))


def yearly_factors(counts: Counts) -> tuple[pd.DataFrame, Cycle]:
    """Rows of year, factor and std_error. With no loading there is no factor, and both are NaN."""
    pooled = counts.values.sum(axis=0)
    at_or_below = np.cumsum(pooled[:, ::-1], axis=1)[:, ::-1]
    thresholds = ndtri(np.column_stack([at_or_below / at_or_below[:, :1], np.zeros(len(pooled))]))

    def excess(loading: float) -> float:
        return _shifts(counts, thresholds, loading).cycle.loading - loading

    if excess(LARGEST_LOADING) > 0:
        raise InputError(f"{counts.source}: the years differ too much for one factor. Check that they use one scale.")
    loading = optimize.brentq(excess, 0, LARGEST_LOADING, xtol=1e-7) if excess(0) > 0 else 0.0
    shifts = _shifts(counts, thresholds, loading)
    deviation = loading / np.sqrt(1 - loading**2) if loading else np.nan
    factors = {"year": counts.years, "factor": -shifts.values.to_numpy() / deviation}
    return pd.DataFrame(factors | {"std_error": shifts.errors / deviation}), shifts.cycle


def _shifts(counts: Counts, thresholds: Floats, loading: float) -> Shifts:
    scaled = thresholds / np.sqrt(1 - loading**2)
    values, errors = [], []
    for year, moves in zip(counts.years, counts.values):
        best = optimize.minimize_scalar(
            lambda shift, moves=moves: -xlogy(moves, _chances(scaled + shift)).sum(),
            bounds=(-LARGEST_SHIFT, LARGEST_SHIFT),
            method="bounded",
            options={"xatol": 1e-8},
        )
        slopes = -np.diff(np.exp(-((scaled + best.x) ** 2) / 2), axis=1) / np.sqrt(2 * np.pi)
        information = float(moves.sum(axis=1) @ (slopes**2 / _chances(scaled + best.x)).sum(axis=1))
        if not loading and (information < 1 or abs(best.x) > LARGEST_SHIFT - 0.01):
            raise InputError(
                f"{counts.source}: {year} has too few borrowers or moves to tell its factor. Leave that year out."
            )
        values.append(best.x)
        errors.append(information**-0.5)
    return Shifts(pd.Series(values, counts.years), np.array(errors))


def _chances(thresholds: Floats) -> Floats:
    """Between neighbouring thresholds, each from the nearer tail, and never quite 0, so that it has a logarithm."""
    from_below, from_above = -np.diff(ndtr(thresholds), axis=1), np.diff(ndtr(-thresholds), axis=1)
    return np.maximum(np.where(thresholds[:, 1:] > 0, from_above, from_below), np.finfo(float).tiny)
