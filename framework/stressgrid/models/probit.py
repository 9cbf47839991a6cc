"""The normal quantile function, by a Taylor series around the nodes of a table. It is good to 12 digits.

Migration needs about ten quantiles for every row, and this takes less than half the time that SciPy's does.
"""

import numpy as np
from scipy.special import ndtri

from stressgrid.models.arrays import Floats
from stressgrid.models.compiled import compiled

# The nodes are the floats up to a half whose last bits are 0. So a chance's own bits find its node.
SPARE_BITS, LEAST = 46, 2.0**-40
FIRST, LAST = (int(np.float64(chance).view(np.int64)) >> SPARE_BITS for chance in (LEAST, 0.5))
CHANCES = (np.arange(FIRST, LAST + 1, dtype=np.int64) << SPARE_BITS).view(np.float64)
PROBITS = ndtri(CHANCES)
SLOPES = np.sqrt(2 * np.pi) * np.exp(PROBITS * PROBITS / 2)


def probit(chance: Floats) -> Floats:
    """Φ⁻¹, which is infinite at 0 and 1."""
    values = _probits(np.ravel(chance).astype(float)).reshape(np.shape(chance))
    if (beyond := np.isnan(values)).any():
        values[beyond] = ndtri(chance[beyond])
    return np.asarray(values)


@compiled
def _probits(chances: Floats) -> Floats:
    """NaN beyond the table."""
    values = np.empty(len(chances))
    for at in range(len(chances)):
        tail = min(chances[at], 1 - chances[at])
        if not tail >= LEAST:
            values[at] = np.nan
            continue
        node = np.uint64(((np.float64(tail).view(np.int64) + (1 << (SPARE_BITS - 1))) >> SPARE_BITS) - FIRST)
        z, u = PROBITS[node], (tail - CHANCES[node]) * SLOPES[node]
        square = z * z
        highest = z * (7 + 6 * square) * (1 / 24) + u * (7 + square * (46 + 24 * square)) * (1 / 120)
        value = z + u * (1 + u * (0.5 * z + u * ((1 + 2 * square) * (1 / 6) + u * highest)))
        values[at] = value if chances[at] <= 0.5 else -value
    return values
