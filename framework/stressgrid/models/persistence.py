"""Factors over several years: Xₜ = φ·Xₜ₋₁ + √(1 - φ²)·εₜ, with the same correlation matrix in every year.

All years' factors are one normal vector, laid out year after year. So one `FactorLaw` describes them, and cutoffs,
fixed values and tail sampling work on it as they do on one year's.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import block_diag

from stressgrid.models.arrays import Floats, Ints
from stressgrid.models.factors import FactorLaw, factor_law, symmetric_root


@dataclass(frozen=True, eq=False)
class Process:
    """The factors of a scenario, before they are factorized."""

    correlation: Floats  # Within a year.
    persistence: float
    cutoffs: Floats  # (year, factor); infinite where there is none.
    fixed: Floats  # (year, factor); NaN where it is not fixed.
    spillover: bool

    @property
    def years(self) -> int:
        return len(self.cutoffs)

    @property
    def held(self) -> Ints:
        """As (year, factor): marks those that are cut off or fixed."""
        return np.isfinite(self.cutoffs) | ~np.isnan(self.fixed)

    @property
    def early_years(self) -> int:
        """How many years there are up to the last that holds a factor. After them, the factors run free."""
        return int(np.flatnonzero(self.held.any(axis=1)).max(initial=-1)) + 1


def over_years(correlation: Floats, years: int, persistence: float) -> Floats:
    """The correlation matrix of all years' factors."""
    apart = np.abs(np.subtract.outer(np.arange(years), np.arange(years)))
    return np.kron(persistence**apart, correlation)


def law_over_years(process: Process) -> FactorLaw:
    """Free years are added to the law of the early ones. So a longer horizon leaves the first year its paths."""
    early = max(process.early_years, 1)
    matrix = over_years(process.correlation, early, process.persistence)
    law = factor_law(matrix, process.cutoffs[:early].ravel(), process.spillover, process.fixed[:early].ravel())
    if process.years == 1:
        return law
    if process.spillover or not process.early_years:
        return _with_free_years(law, process)
    return replace(_without_spillover(process), log_probability=law.log_probability)


def _with_free_years(early: FactorLaw, process: Process) -> FactorLaw:
    size, known = len(process.correlation), len(early.root)
    added = process.years * size - known
    root, centre = np.pad(early.root, (0, added)), np.pad(early.centre, (0, added))
    news = np.sqrt(1 - process.persistence**2) * symmetric_root(process.correlation)
    for first in range(known, known + added, size):
        year, before = slice(first, first + size), slice(first - size, first)
        root[year], centre[year] = process.persistence * root[before], process.persistence * centre[before]
        root[year, year] = news
    return replace(
        early,
        centre=centre,
        root=root,
        rotation=block_diag(early.rotation, np.eye(added)),
        own_cutoffs=np.pad(early.own_cutoffs, (0, added), constant_values=np.inf),
        components=[replace(part, mean=np.pad(part.mean, (0, added))) for part in early.components],
    )


def _without_spillover(process: Process) -> FactorLaw:
    """A factor that is held moves no other, but it still persists in its own later years.

    So those years are drawn less what they inherit from it, and get that back once it has been moved.
    """
    size = len(process.correlation)
    free = _with_free_years(factor_law(process.correlation, np.full(size, np.inf)), process)
    inherited, whole = np.zeros_like(free.root), np.eye(len(free.root))
    for factor, held in enumerate(process.held.T):
        for year in np.flatnonzero(~held):
            if held[:year].any():
                last = np.flatnonzero(held[:year])[-1]
                inherited[year * size + factor, last * size + factor] = process.persistence ** (year - last)
    root, fixed = (whole - inherited) @ free.root, process.fixed.ravel()
    root[~np.isnan(fixed)] = 0
    centre = np.nan_to_num(fixed)
    return replace(free, centre=centre, root=root, own_cutoffs=process.cutoffs.ravel(), carry=whole + inherited)
