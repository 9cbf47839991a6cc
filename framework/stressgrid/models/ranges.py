"""The values that a numeric column may take."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from stressgrid.models.arrays import Floats


class Range(NamedTuple):
    holds: Callable[[Floats], Any]
    fix: str  # What the user is told of a value outside it.


AMOUNT = Range(lambda x: (x >= 0) & (x < 1e100), "It must be 0 or more.")
POSITIVE = Range(lambda x: (x > 0) & (x < 1e100), "It must be above 0.")
RATE = Range(lambda x: (x >= 0) & (x <= 1), "It must be a fraction from 0 to 1.")
BELOW_ONE = Range(lambda x: (x >= 0) & (x < 1), "It must be a fraction from 0 to below 1.")
FINITE = Range(np.isfinite, "It must be a finite number.")
WHOLE = Range(
    lambda x: (x >= 1) & (x == np.floor(x)) & ((x < 1e12) | np.isinf(x)),
    'It must be a whole number from 1, or "inf".',
)
STAGE = Range(lambda x: np.isin(x, (1, 2, 3)), "It must be 1, 2 or 3.")
