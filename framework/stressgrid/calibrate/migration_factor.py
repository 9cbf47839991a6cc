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
from scipy.special import ndtr, ndtri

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
    """All years at once, by bisecting the slope of each one's log-likelihood, which is concave."""
    scaled = thresholds / np.sqrt(1 - loading**2)
    shifts, step = np.zeros(len(counts.years)), LARGEST_SHIFT
    while step > 1e-9:
        chances, slopes = _chances(scaled + shifts[:, None, None])
        step /= 2
        shifts += step * np.sign((counts.values * slopes / chances).sum(axis=(1, 2)))
    information = (counts.values.sum(axis=2, keepdims=True) * slopes**2 / chances).sum(axis=(1, 2))
    # Judged with no loading, since the search also tries loadings at which any year would look extreme.
    if not loading and (unclear := (information < 1) | (np.abs(shifts) > LARGEST_SHIFT - 0.01)).any():
        raise InputError(
            f"{counts.source}: {counts.years[unclear.argmax()]} has too few borrowers or moves to tell its factor. "
            "Leave that year out."
        )
    return Shifts(pd.Series(shifts, counts.years), information**-0.5)


def _chances(thresholds: Floats) -> tuple[Floats, Floats]:
    """The chance between neighbouring thresholds, and its slope as all of them rise.

    Each is taken from the nearer tail, and is never quite 0, so that it can divide.
    """
    from_below, from_above = -np.diff(ndtr(thresholds)), np.diff(ndtr(-thresholds))
    chances = np.maximum(np.where(thresholds[..., 1:] > 0, from_above, from_below), np.finfo(float).tiny)
    return chances, -np.diff(np.exp(-(thresholds**2) / 2)) / np.sqrt(2 * np.pi)
