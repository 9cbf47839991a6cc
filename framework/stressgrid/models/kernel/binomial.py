"""Binomial draws, for many paths at once."""

import math

import numpy as np

from stressgrid.models.arrays import Bits, Floats
from stressgrid.models.compiled import inlined, subroutine
from stressgrid.models.streams import GOLDEN, exponential, mix, uniform

LANES = 64  # Paths whose binomial laws are inverted side by side, in vector registers.
MOST_STEPS = 512
LEAST_START = 1e-100  # With less chance of no default, the inversion is long and rejection is quicker.
MOST_INVERTED = 10_000_000  # (1 - p)^n loses digits in larger pools.


@subroutine
def draw_binomials(out: Floats, n: int, p: Floats, keys: Bits, name: Bits, scratch: Floats) -> None:
    """By inversion, many paths at a time. A path's draw never depends on its neighbours."""
    paths = len(p)
    none, power, left = scratch[0], scratch[1], scratch[2]
    for path in range(paths):
        none[path], power[path] = 1.0 if n <= MOST_INVERTED else 0.0, 1 - p[path]
        left[path] = uniform(mix(mix(keys[path] ^ name) + GOLDEN))
    exponent = n
    while exponent:  # (1 - p)^n by squaring; the floor keeps clear of slow subnormal numbers.
        odd = exponent & 1
        for path in range(paths):
            none[path] = max(none[path] * (power[path] if odd else 1.0), 1e-150)
            power[path] = max(power[path] * power[path], 1e-150)
        exponent >>= 1
    ratios = np.empty(MOST_STEPS)
    for k in range(MOST_STEPS):
        ratios[k] = max(n - k, 0) / (k + 1)
    lanes = np.empty(4 * LANES)
    for start in range(0, paths, LANES):
        width = min(LANES, paths - start)
        these, chances, rests, counts = p[start:], none[start:], left[start:], out[start:]
        fill_lanes(lanes, these, chances, rests, width)
        _invert(lanes, ratios)
        for lane in range(width):
            counts[lane] = lanes[3 * LANES + lane]
            # Rounding can leave a sliver of probability unspent. Drawing again keeps the law.
            if (chances[lane] <= LEAST_START) | (lanes[lane] > 0):
                counts[lane] = one_binomial(n, these[lane], mix(keys[start + lane] ^ name) + GOLDEN)


@inlined
def fill_lanes(lanes: Floats, p: Floats, none: Floats, left: Floats, width: int) -> None:
    """A path with too little chance of `none` gets an empty lane, and is drawn alone."""
    lanes[:] = 0.0
    for lane in range(width):
        inverted = none[lane] > LEAST_START
        lanes[lane] = left[lane] if inverted else 0.0
        lanes[LANES + lane] = none[lane] if inverted else 0.0
        lanes[2 * LANES + lane] = p[lane] / max(1 - p[lane], 1e-150)


@subroutine
def _invert(lanes: Floats, ratios: Floats) -> None:
    """`lanes` holds what is left of the uniform, the chance of k defaults, the odds, and the count."""
    for k in range(0, MOST_STEPS, 8):
        r = (ratios[k], ratios[k + 1], ratios[k + 2], ratios[k + 3])
        s = (ratios[k + 4], ratios[k + 5], ratios[k + 6], ratios[k + 7])
        busy = 0
        for lane in range(LANES):
            left, chance = lanes[lane], lanes[LANES + lane]
            odds, count = lanes[2 * LANES + lane], lanes[3 * LANES + lane]
            for ratio in r + s:
                left -= chance
                count += 1.0 if left > 0 else 0.0
                chance *= odds * ratio
            lanes[lane], lanes[LANES + lane], lanes[3 * LANES + lane] = left, chance if left > 0 else 0.0, count
            busy |= left > 0
        if not busy:
            return


@subroutine
def one_binomial(n: int, p: float, state: Bits) -> float:
    rare = min(p, 1 - p)
    count = _by_waiting(n, rare, state) if n * rare < 10 else _by_rejection(n, rare, state)
    return count if p <= 0.5 else n - count


@subroutine
def _by_waiting(n: int, p: float, state: Bits) -> float:
    """Counts geometric gaps between defaults."""
    if p <= 0:
        return 0.0
    hazard, count, passed = -math.log1p(-p), -1.0, 0.0
    while passed <= n:
        state += GOLDEN
        passed += np.floor(exponential(mix(state)) / hazard) + 1
        count += 1
    return count


@subroutine
def _by_rejection(n: int, p: float, state: Bits) -> float:
    """Hörmann's (1993) transformed rejection with squeeze, for n·p of 10 or more."""
    spread = math.sqrt(n * p * (1 - p))
    b = 1.15 + 2.53 * spread
    a = -0.0873 + 0.0248 * b + 0.01 * p
    while True:
        state += GOLDEN + GOLDEN
        u, v = uniform(mix(state - GOLDEN)) - 0.5, uniform(mix(state))
        edge = 0.5 - abs(u)
        k = np.floor((2 * a / edge + b) * u + n * p + 0.5)
        if k < 0 or k > n:
            continue
        if edge >= 0.07 and v * b <= 0.92 * b - 4.2:
            return k
        mode = np.floor((n + 1) * p)
        height = math.lgamma(mode + 1) + math.lgamma(n - mode + 1) - math.lgamma(k + 1) - math.lgamma(n - k + 1)
        if math.log(v * (2.83 + 5.1 / b) * spread / (a / edge**2 + b)) <= height + (k - mode) * math.log(p / (1 - p)):
            return k
