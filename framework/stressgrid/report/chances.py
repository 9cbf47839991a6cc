"""How probabilities are put. Each holds only given its scenario, and only cutoffs give a scenario one of its own."""

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

GIVEN = "given this scenario"


def of_cutoffs(stored: ArrayLike) -> np.ndarray:
    """The stored `scenario_probability`, with NaN for its 1, which says only that nothing was cut off."""
    values = np.asarray(stored, float)
    return np.where(values < 1, values, np.nan)


def in_words(stored: float) -> str | None:
    """A scenario's own probability as a percentage, if it has one."""
    probability = float(of_cutoffs(stored))
    return None if np.isnan(probability) else f"{100 * probability:.{3 if probability > 0.1 else 2}g}%"


def own(results: xr.Dataset, cell: int) -> str | None:
    return in_words(results["scenario_probability"].values[cell])


def given(stored: float) -> str:
    """The words that follow a probability."""
    probability = in_words(stored)
    return f"{GIVEN} (itself of probability {probability})" if probability else GIVEN


def given_cell(results: xr.Dataset, cell: int) -> str:
    return given(results["scenario_probability"].values[cell])
