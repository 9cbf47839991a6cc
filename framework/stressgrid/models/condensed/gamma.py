"""Gamma variables of a given mean and variance, many at a time.

The method is that of Marsaglia and Tsang (2000). Its first try is nearly always accepted, so a loop without branches
makes that try on all paths, and a second loop finishes the few that are in doubt.
"""

import math

import numpy as np

from stressgrid.models.arrays import Bits, Floats
from stressgrid.models.compiled import compiled, inlined, subroutine
from stressgrid.models.kernel.severity import KNOTS, NORMAL_KNOTS, tabulated
from stressgrid.models.streams import CONDENSED, GOLDEN, U, exponential, label, log_gamma_draw, mix

EDGE = float(NORMAL_KNOTS[KNOTS - 8])  # Beyond it the table's straight lines are too coarse.
IN_DOUBT = -1.0
LEAST_SHAPE = 1e-9  # Below it the mean is rounding noise.


@inlined
def _spare_uniform(bits: Bits) -> float:
    """From the low bits, which hardly move the normal."""
    return (np.int64(bits & U(2**24 - 1)) + 0.5) * 2.0**-24


@compiled
def draw_gammas(out: Floats, mean: Floats, variance: Floats, keys: Bits, year: int) -> None:
    """All three are (bank, path). Where the mean or the variance is not positive, it gives the mean, or 0."""
    normal, spare, unfinished = np.empty(len(keys)), np.empty(len(keys)), np.empty(len(keys) + 1, np.uint32)
    for bank in range(len(out)):
        name, drawn, means, variances = label(CONDENSED, year * len(out) + bank), out[bank], mean[bank], variance[bank]
        for path in range(len(keys)):
            bits = mix(keys[path] ^ name)
            normal[path], spare[path] = tabulated(NORMAL_KNOTS, 0, bits), _spare_uniform(bits)
        for path in range(len(keys)):
            drawn[path] = _first_try(np.float64(means[path]), np.float64(variances[path]), normal[path], spare[path])
        count = U(0)
        for path in range(len(keys)):
            unfinished[count] = path
            count += U((drawn[path] < 0) | (variances[path] > np.float64(means[path]) ** 2))
        for path in unfinished[:count]:
            moments = np.float64(means[path]), np.float64(variances[path])
            drawn[path] = _finished(drawn[path], *moments, normal[path], mix(keys[path] ^ name))


@inlined
def _first_try(mean: float, variance: float, z: float, spare: float) -> float:
    """A shape below 1 is drawn as one that is larger by 1."""
    scale = max(variance, 0.0) / mean
    centre = mean + scale * (2 / 3 if variance > mean**2 else -1 / 3)
    step = z * math.sqrt(scale / (9 * centre))
    root = 1 + step
    # A bound on the chance of rejection, from the remainder of the logarithm's series.
    sure = (12 * (1 - spare) * min(root, 1.0) > (z * step) ** 2) & (abs(z) < EDGE)
    value = centre * root * root * root if sure else IN_DOUBT
    return value if mean > 0 else 0.0


@inlined
def _finished(first_try: float, mean: float, variance: float, z: float, bits: Bits) -> float:
    if mean <= 0 or variance <= 0 or mean**2 < LEAST_SHAPE * variance:
        return max(mean, 0.0)
    scale, small = variance / mean, variance > mean**2
    value = scale * _in_doubt(mean / scale + small, z, bits) if first_try < 0 else first_try
    return value * math.exp(-exponential(mix(bits - GOLDEN - GOLDEN)) * scale / mean) if small else value


@subroutine
def _in_doubt(shape: float, z: float, bits: Bits) -> float:
    """The full test of the first try, and a fresh draw if it fails."""
    if abs(z) >= EDGE:
        z = math.copysign(_beyond_edge(bits), z)
    d = shape - 1 / 3
    cube = (1 + z / math.sqrt(9 * d)) ** 3
    if cube > 0 and math.log(_spare_uniform(bits)) < z * z / 2 + d * (1 - cube + math.log(cube)):
        return d * cube
    return math.exp(log_gamma_draw(shape, mix(bits - GOLDEN)))


@inlined
def _beyond_edge(state: Bits) -> float:
    """A normal variable, given that it lies beyond the edge."""
    while True:
        state += GOLDEN + GOLDEN
        excess = exponential(mix(state)) / EDGE
        if 2 * exponential(mix(state - GOLDEN)) > excess * excess:
            return EDGE + excess
