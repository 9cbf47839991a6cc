"""The figures by which assumptions are compared: one number for each cell, of all banks together."""

from typing import NamedTuple

import numpy as np
import xarray as xr

from stressgrid.report import formats, horizon, sweep, views
from stressgrid.report.grid import axes, capital_kind

RISK_MEASURES = {
    "value_at_risk": "value at risk",
    "creditriskplus_value_at_risk": "CreditRisk+ value at risk",
    "pykhtin_capital": "Pykhtin's capital",
    "irb_capital": "IRB capital",
}


class Yardstick(NamedTuple):
    column: str  # Its name in tables.
    words: str  # Within a sentence.
    by_cell: np.ndarray

    @property
    def is_ratio(self) -> bool:
        return self.column.endswith("ratio")

    @property
    def title(self) -> str:
        return self.words[0].upper() + self.words[1:]

    def text(self, value: float, unit: str = "") -> str:
        return f"{value:.2%}" if self.is_ratio else formats.amount(value, unit)


def risk(results: xr.Dataset) -> Yardstick:
    """Summed over banks at the highest confidence: the first measure that every cell has, or else expected loss."""
    for name, words in RISK_MEASURES.items():
        if name in results:
            values = results.variables[name].isel(confidence=-1, missing_dims="ignore").values
            if np.isfinite(values).all():
                return Yardstick(name, _with_period(results, name, words), values.sum(axis=0))
    return expected_loss(results)


def expected_loss(results: xr.Dataset) -> Yardstick:
    words = _with_period(results, "expected_loss", "expected loss")
    return Yardstick("expected_loss", words, results["expected_loss"].values.sum(axis=(0, 1)))


def _with_period(results: xr.Dataset, name: str, words: str) -> str:
    return f"{words} {formats.PERIOD_OF[name]}" if horizon.over_years(results) else words


def ratio(results: xr.Dataset) -> Yardstick | None:
    """The one that is judged. None without capital."""
    if not views.has_capital(results):
        return None
    words = formats.ratio_name(capital_kind(results))
    if horizon.over_years(results):
        return Yardstick("lowest_capital_ratio", f"lowest {words}", sweep.ratio_together(results))
    return Yardstick("capital_ratio", words, sweep.ratio_together(results))


def cells_along(results: xr.Dataset, cell: int, axis: str, stress: str | None = None) -> np.ndarray:
    """The cells that agree with this one in every axis but `axis`. They are of its scenario, or of `stress`."""
    stresses = results["stress"].values
    same = stresses == (stresses[cell] if stress is None else stress)
    for other in axes(results):
        if other != axis:
            same &= results[other].values == results[other].values[cell]
    return np.flatnonzero(same)


def ranked(results: xr.Dataset, cell: int, among: list[str], yardstick: Yardstick) -> dict[str, np.ndarray]:
    """The figure along each of these axes, from the axis that moves it most."""
    along = {axis: yardstick.by_cell[cells_along(results, cell, axis)] for axis in among}
    return dict(sorted(along.items(), key=lambda pair: -np.ptp(pair[1])))
