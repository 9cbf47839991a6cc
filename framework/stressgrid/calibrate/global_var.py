"""A global VAR: country models in error-correction form, stacked and solved (Dées, di Mauro, Pesaran and Smith 2007).

Country i has Δx = c + α·β'(x, x*)₋₁ + Λ·Δx* + lagged differences + u, where x* are weakly exogenous.
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from stressgrid.models.arrays import Floats, Ints


@dataclass(frozen=True)
class Country:
    own: Ints  # Its variables' places among all.
    foreign: Floats  # The weights that make its foreign variables from all.


@dataclass(frozen=True)
class Solution:
    """x = constant + Σ lags[l]·x₋ₗ₋₁ + impact·u"""

    constant: Floats
    lags: Floats
    impact: Floats
    residuals: Floats  # u, as (period, variable), scaled for the degrees of freedom.
    ranks: list[int]

    @property
    def largest_root(self) -> float:
        size = len(self.constant)
        companion = np.vstack([np.hstack(list(self.lags)), np.eye(size * (len(self.lags) - 1), size * len(self.lags))])
        return float(np.abs(np.linalg.eigvals(companion)).max())

    @property
    def stable(self) -> bool:
        """Unit roots are the model's own. Only a root beyond 1 explodes."""
        return self.largest_root <= 1 + 1e-6

    def responses(self, shocked: int, horizon: int) -> Floats:
        """Generalized impulse responses to one standard error (Pesaran and Shin 1998), as (period, variable)."""
        covariance = self.residuals.T @ self.residuals[:, shocked] / len(self.residuals)
        steps = [self.impact @ covariance / np.sqrt(covariance[shocked])]
        for _ in range(horizon):
            steps.append(sum(lag @ step for lag, step in zip(self.lags, steps[::-1])))
        return np.array(steps)


def estimate(series: Floats, countries: list[Country], lags: int, ranks: list[int | None]) -> Solution:
    """`series` is (period, variable). A rank of None is chosen by Schwarz's criterion."""
    size = series.shape[1]
    present, past = np.eye(size), np.zeros((lags, size, size))
    constant, residuals, chosen = np.zeros(size), np.zeros((len(series) - lags, size)), []
    for country, rank in zip(countries, ranks):
        own, link = country.own, np.vstack([np.eye(size)[country.own], country.foreign])
        levels, width = series @ link.T, len(country.own)
        changes = np.diff(levels, axis=0)
        short = np.hstack(
            [
                np.ones((len(residuals), 1)),
                changes[lags - 1 :, width:],
                *(changes[lags - 1 - k : -k] for k in range(1, lags)),
            ]
        )
        long_run, short_run, residuals[:, own], rank = _reduced_rank(
            changes[lags - 1 :, :width], levels[lags - 1 : -1], short, rank
        )
        chosen.append(rank)
        constant[own], now = short_run[:, 0], short_run[:, 1 : 1 + len(country.foreign)] @ country.foreign
        present[own] -= now
        past[0, own] += link[:width] - now + long_run @ link
        for k in range(1, lags):
            start = 1 + len(country.foreign) + (k - 1) * len(link)
            effect = short_run[:, start : start + len(link)] @ link
            past[k - 1, own] += effect
            past[k, own] -= effect
    impact = np.linalg.inv(present)
    return Solution(impact @ constant, impact @ past, impact, residuals, chosen)


def _reduced_rank(change: Floats, level: Floats, short: Floats, rank: int | None) -> tuple[Floats, Floats, Floats, int]:
    """Johansen's regression: the long-run matrix α·β', the short-run coefficients, the residuals and the rank."""
    periods, width = change.shape
    basis = np.linalg.qr(short)[0]
    (free, _), (held, triangle) = (np.linalg.qr(part - basis @ (basis.T @ part)) for part in (change, level))
    directions, correlations, _ = np.linalg.svd(held.T @ free, full_matrices=False)
    if rank is None:
        ranks = np.arange(width + 1)
        fit = periods * np.append(0, np.cumsum(np.log1p(-np.minimum(correlations**2, 1 - 1e-12))))
        rank = int(np.argmin(fit + np.log(periods) * ranks * (width + level.shape[1] - ranks)))
    rank = min(rank, width)
    beta = linalg.solve_triangular(triangle, directions[:, :rank]) if rank else np.zeros((level.shape[1], 0))
    regressors = np.hstack([level @ beta, short])
    coefficients = np.linalg.lstsq(regressors, change, rcond=None)[0]
    residuals = (change - regressors @ coefficients) * np.sqrt(periods / (periods - regressors.shape[1]))
    return (beta @ coefficients[:rank]).T, coefficients[rank:].T, residuals, rank


def bootstrap(
    series: Floats, countries: list[Country], model: Solution, shocked: int, horizon: int, draws: int, seed: int
) -> Floats:
    """Responses re-estimated on histories rebuilt from whole periods' residuals. Explosive draws are left out."""
    rng, lags, found = np.random.default_rng(seed), len(model.lags), []
    stacked = np.hstack(list(model.lags[::-1]))
    for _ in range(draws):
        rebuilt = series.copy()
        noise = (
            model.residuals[rng.integers(len(model.residuals), size=len(model.residuals))] @ model.impact.T
            + model.constant
        )
        for period in range(lags, len(series)):
            rebuilt[period] = stacked @ rebuilt[period - lags : period].ravel() + noise[period - lags]
        if (again := estimate(rebuilt, countries, lags, list(model.ranks))).stable:
            found.append(again.responses(shocked, horizon))
    return np.array(found)
