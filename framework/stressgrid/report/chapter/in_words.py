"""Figures within sentences, and the units of charts."""

import numpy as np

from stressgrid.report import formats

RATIO_UNIT = "Percent of risk-weighted assets"


def share(value: float, places: int = 1) -> str:
    """A little must not read as none, nor nearly all as all."""
    step = 10 ** -(places + 2)
    if 0 < value < step:
        return f"under {step:.{places}%}"
    if 1 - step < value < 1 - 1e-9:
        return f"over {1 - step:.{places}%}"
    return f"{value:.{places}%}"


def rate(value: float) -> str:
    """A percentage with two decimals, or with two digits if it is smaller."""
    return f"{100 * value:.{max(2, formats.decimals(np.array([100 * value]), 2))}f}%"


def estimate(value: float, error: float, unit: str = "") -> str:
    """A simulated amount. Where every path is alike, an error is only rounding."""
    if not error > 1e-6 * abs(value):
        return formats.amount(value, unit)
    return f"{formats.with_error(value, error, 0)} {unit}".rstrip()


def chance(value: float, error: float = 0) -> str:
    """A simulated chance. What holds on every path, or on none, is not thereby certain."""
    if not 0 < value < 1 - 1e-9:
        return f"close to {value:.0%}"
    if error > 1e-9:
        return f"{formats.with_error(100 * value, 100 * error, 2)}%"
    return share(value) if value >= 0.01 else rate(value)


def amounts(unit: str) -> str:
    """The unit of a chart of amounts."""
    return f"Amounts in {unit}" if unit else "Amounts in the unit of the exposures"
