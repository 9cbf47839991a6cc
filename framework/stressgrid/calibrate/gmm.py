"""Dynamic panel GMM: difference (Arellano and Bond 1991) and system (Blundell and Bond 1998).

Series are arrays of (unit, period) with NaN in the gaps, so a lag is a shift and never reaches across one.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import stats

from stressgrid.errors import InputError, listing
from stressgrid.models.arrays import Floats

Instrument = tuple[Floats, int, int]  # A series, and the first and last of its lags that instrument the differences.


@dataclass(frozen=True)
class Estimate:
    names: list[str]
    coefficients: Floats
    covariance: Floats
    units: int
    observations: int
    instruments: int
    hansen: float
    autocorrelation: tuple[float, float]  # Arellano and Bond's z for AR(1) and AR(2) in the differences.

    @property
    def errors(self) -> Floats:
        return np.sqrt(np.diag(self.covariance))

    @property
    def hansen_p(self) -> float:
        return float(stats.chi2.sf(self.hansen, self.instruments - len(self.names)))


def lagged(series: Floats, lag: int) -> Floats:
    shifted = np.full_like(series, np.nan)
    shifted[:, lag:] = series[:, : max(series.shape[1] - lag, 0)]
    return shifted


def estimate(
    y: Floats,
    x: Mapping[str, Floats],
    gmm: Sequence[Instrument],
    iv: Sequence[Floats],
    system: bool = True,
    steps: int = 2,
    collapse: bool = False,
) -> Estimate:
    """Errors are robust, and after two steps have Windmeijer's (2005) correction. The system has a `const`."""
    units, periods = y.shape
    levels = np.stack([y, *x.values(), *iv], axis=2)
    changes = levels - lagged(levels, 1)
    data = np.concatenate([changes, levels], axis=1) if system else changes  # The differenced rows come first.
    usable = ~np.isnan(data).any(axis=2)
    data[~usable] = 0
    constant = np.zeros((units, len(usable.T), int(system)))
    constant[:, periods:] = usable[:, periods:, None]
    target, regressors = data[..., 0], np.concatenate([data[..., 1 : 1 + len(x)], constant], axis=2)
    z = _instruments(gmm, np.concatenate([data[..., 1 + len(x) :], constant], axis=2), usable, periods, collapse)
    names, flat_z = [*x, *["const"] * system], z.reshape(-1, z.shape[2])
    zx, zy = flat_z.T @ regressors.reshape(len(flat_z), -1), flat_z.T @ target.ravel()

    # The errors' covariance if they were white noise: the first-step matrix that xtabond2 calls h(3).
    difference = np.eye(periods) - np.eye(periods, k=-1)
    spread = (difference.T @ z[:, :periods] + (z[:, periods:] if system else 0)).reshape(-1, z.shape[2])
    weight, instruments = _inverse(spread.T @ spread)
    if _inverse(zx.T @ weight @ zx)[1] < len(names):
        raise InputError(
            f"The coefficients of {listing(names, 12)} cannot be told apart with {instruments} instruments.\n"
            "  The panel is too short, a variable is constant or a combination of others, or instruments are lacking."
        )

    def step(weight: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        """The matrix that takes moments to coefficients, then those, the residuals, and each unit's moments."""
        solver = _inverse(zx.T @ weight @ zx)[0] @ zx.T @ weight
        residuals = target - regressors @ (solver @ zy)
        return solver, solver @ zy, residuals, (residuals[:, None] @ z)[:, 0]

    first = step(weight)
    scatter = first[3].T @ first[3]
    covariance, weight = first[0] @ scatter @ first[0].T, _inverse(scatter)[0]
    second = step(weight)
    pull = weight @ second[3].sum(axis=0)
    if steps == 2:
        # How the second step's coefficients move with the first step's, through its weight matrix.
        along = z @ pull
        moved = flat_z.T @ (regressors * (first[3] @ pull)[:, None, None]).reshape(len(flat_z), -1)
        drift = second[0] @ (moved + first[3].T @ (along[:, None] @ regressors)[:, 0])
        plain = _inverse(zx.T @ weight @ zx)[0]
        covariance = plain + drift @ plain + plain @ drift.T + drift @ covariance @ drift.T
    solver, coefficients, residuals, moments = second if steps == 2 else first

    def autocorrelation(order: int) -> float:
        earlier = np.nan_to_num(lagged(residuals[:, :periods], order))
        products = (earlier * residuals[:, :periods]).sum(axis=1)
        leaning = np.tensordot(earlier, regressors[:, :periods], 2)
        variance = products @ products - 2 * leaning @ solver @ (moments.T @ products) + leaning @ covariance @ leaning
        return float(products.sum() / np.sqrt(variance)) if variance > 0 else np.nan

    observations, hansen = int(usable[:, -periods:].sum()), float(second[3].sum(axis=0) @ pull)
    tests = (autocorrelation(1), autocorrelation(2))
    return Estimate(
        names, coefficients, covariance, int(usable.any(axis=1).sum()), observations, instruments, hansen, tests
    )


def _instruments(gmm: Sequence[Instrument], standard: Floats, usable: Floats, periods: int, collapse: bool) -> Floats:
    """As (unit, row, instrument). A GMM instrument has a column per lag and, unless collapsed, per period."""
    blocks = []
    for series, first, last in gmm:
        blocks += [(0, lagged(series, lag)) for lag in range(first, min(last, periods - 1) + 1)]
        if usable.shape[1] > periods:  # Deeper lags of the change add nothing to the differenced rows' moments.
            blocks.append((periods, lagged(series - lagged(series, 1), max(first - 1, 0))))
    blocks = [(start, np.where(usable[:, start : start + periods], np.nan_to_num(block), 0)) for start, block in blocks]
    live = [np.flatnonzero(block.any(axis=0)) for _, block in blocks]
    widths = [min(len(rows), 1) if collapse else len(rows) for rows in live]
    if usable.size * sum(widths) > 5e8:
        raise InputError(f"{sum(widths):,} instruments are too many to hold. Limit their lags, or collapse them.")
    z = np.zeros((*usable.shape, sum(widths) + standard.shape[2]))
    for (start, block), rows, column in zip(blocks, live, np.cumsum([0, *widths])):
        z[:, start + rows, column + np.arange(len(rows)) * (not collapse)] = block[:, rows]
    z[..., sum(widths) :] = standard
    return z


def _inverse(matrix: Floats) -> tuple[Floats, int]:
    """A generalized inverse and the rank, which the variables' units cannot change."""
    scale = np.sqrt(np.where(np.diag(matrix) > 0, np.diag(matrix), 1))
    values, vectors = np.linalg.eigh(matrix / scale / scale[:, None])
    kept = values > 1e-12 * values.max(initial=0)
    vectors = vectors[:, kept] / scale[:, None]
    return (vectors / values[kept]) @ vectors.T, int(kept.sum())
