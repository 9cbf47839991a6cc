"""Holding a split against the runs' own figures."""

import numpy as np

from stressgrid.engine.attribution.ratios import Split
from stressgrid.engine.attribution.shapley import PARTS
from stressgrid.errors import StoreError
from stressgrid.models.arrays import Floats

RUNS = ("first", "second")
TOLERANCE = 1e-9  # Of a ratio. Two processors agree to about 11 digits.
ROUNDING = 1e-14


def need_reproduced(found: Split, stored: Floats, label: str, banks: list[str]) -> None:
    wrong = ~np.isclose(found.ratios, stored, rtol=TOLERANCE, atol=TOLERANCE) & ~np.isnan(stored)
    if wrong.any():
        run, bank = np.argwhere(wrong)[0]
        who = f'"{banks[bank]}"' if bank < len(banks) else "the system"
        raise StoreError(
            f'The {RUNS[run]} run has a ratio of {stored[run, bank]:.7%} for {who} in "{label}", but its inputs now '
            f"give {found.ratios[run, bank]:.7%}. So its change cannot be attributed.\n"
            "  Pass the results as they were returned, or run the exercise again with this installation."
        )


def summing_to(parts: Floats, change: Floats) -> Floats:
    """The last digits, in which the runs' own figures can differ from those found here, go to the largest part."""
    parts = np.where(np.abs(parts) < ROUNDING, 0.0, parts)
    largest = np.where(parts.any(axis=0), np.abs(parts).argmax(axis=0), PARTS.index("model"))
    parts[largest, np.arange(len(change))] += change - parts.sum(axis=0)
    return np.where(np.isnan(change), np.nan, parts)
