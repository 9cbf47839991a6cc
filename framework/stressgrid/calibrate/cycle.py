"""The loading and persistence of the one factor that would explain a series of yearly shifts in PD.

In the one-factor model a year moves the probit of every PD by ``-w·Z/√(1 - w²)``, for a loading w and a standard normal
factor Z. Shifts with a standard deviation σ therefore imply ``w = σ/√(1 + σ²)``.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

FEWEST_PAIRS = 4  # Of consecutive years, for a persistence.


@dataclass(frozen=True)
class Cycle:
    """NaN stands for what the years are too few to tell. The standard errors are those of a long AR(1) series."""

    loading: float = np.nan
    loading_se: float = np.nan
    persistence: float = np.nan
    persistence_se: float = np.nan


def implied_cycle(shifts: pd.Series, noise: float, fitted: int = 1) -> Cycle:
    """`shifts` is indexed by the year's number, and `fitted` parameters were estimated from it, the mean among them.

    `noise` is the variance that the shifts would have with no factor, from counting a finite number of borrowers.
    """
    freedom = len(shifts) - fitted
    deviations = shifts - shifts.mean()
    observed = float((deviations**2).sum()) / freedom
    variance = observed - noise
    if variance <= 1e-16:  # No more than noise, or than rounding.
        return Cycle(loading=0.0)

    products = (deviations * deviations.rename(lambda year: year + 1)).dropna()
    persistence = persistence_se = np.nan
    if len(products) >= FEWEST_PAIRS:
        # The usual autocorrelation, made up for the pairs that gaps take away.
        persistence = float(products.mean() * (len(shifts) - 1) / (deviations**2).sum())
        persistence = persistence if abs(persistence) < 1 else np.nan
        persistence_se = float(np.sqrt((1 - persistence**2) / len(products)))

    # Years that resemble their neighbours say less about the variance.
    inflation = 1.0 if np.isnan(persistence) else (1 + persistence**2) / (1 - persistence**2)
    variance_se = observed * np.sqrt(2 * inflation / freedom)
    loading = float(np.sqrt(variance / (1 + variance)))
    loading_se = float(variance_se / (2 * loading * (1 + variance) ** 2))
    return Cycle(loading, loading_se, persistence, persistence_se)
