"""Pools after their first year, when the number of loans that are left differs from path to path."""

import numpy as np

from stressgrid.models.arrays import Bits, Floats
from stressgrid.models.compiled import subroutine
from stressgrid.models.kernel.binomial import LANES, LEAST_START, MOST_INVERTED, MOST_STEPS, fill_lanes, one_binomial
from stressgrid.models.streams import GOLDEN, mix, uniform

INVERSES = 1 / np.arange(1.0, MOST_STEPS + 1)


@subroutine
def draw_among_survivors(out: Floats, alive: Floats, p: Floats, keys: Bits, name: Bits, scratch: Floats) -> None:
    """As `draw_binomials`, with its own number of trials on each path."""
    paths, most = len(p), np.int64(alive.max())
    none, power, left = scratch[0], scratch[1], scratch[2]
    for path in range(paths):
        none[path], power[path] = 1.0 if alive[path] <= MOST_INVERTED else 0.0, 1 - p[path]
        left[path] = uniform(mix(mix(keys[path] ^ name) + GOLDEN))
    trials, bit = alive.astype(np.int64), 1
    while bit <= most:
        for path in range(paths):
            none[path] = max(none[path] * (power[path] if trials[path] & bit else 1.0), 1e-150)
            power[path] = max(power[path] * power[path], 1e-150)
        bit <<= 1
    lanes = np.empty(5 * LANES)
    for start in range(0, paths, LANES):
        width = min(LANES, paths - start)
        these, chances, rests, counts, sizes = p[start:], none[start:], left[start:], out[start:], alive[start:]
        fill_lanes(lanes, these, chances, rests, width)
        for lane in range(width):
            lanes[4 * LANES + lane] = sizes[lane]
        _invert(lanes)
        for lane in range(width):
            counts[lane] = lanes[3 * LANES + lane]
            if (chances[lane] <= LEAST_START) | (lanes[lane] > 0):
                counts[lane] = one_binomial(np.int64(sizes[lane]), these[lane], mix(keys[start + lane] ^ name) + GOLDEN)


@subroutine
def _invert(lanes: Floats) -> None:
    """`lanes` holds what is left of the uniform, the chance of k defaults, the odds, the count, and the trials."""
    for k in range(0, MOST_STEPS, 8):
        r = (INVERSES[k], INVERSES[k + 1], INVERSES[k + 2], INVERSES[k + 3])
        s = (INVERSES[k + 4], INVERSES[k + 5], INVERSES[k + 6], INVERSES[k + 7])
        busy = 0
        for lane in range(LANES):
            left, chance = lanes[lane], lanes[LANES + lane]
            odds, count, untried = lanes[2 * LANES + lane], lanes[3 * LANES + lane], lanes[4 * LANES + lane] - k
            for inverse in r + s:
                left -= chance
                count += 1.0 if left > 0 else 0.0
                chance *= odds * untried * inverse  # It stays 0 once every loan has been tried.
                untried -= 1.0
            lanes[lane], lanes[LANES + lane], lanes[3 * LANES + lane] = left, chance if left > 0 else 0.0, count
            busy |= left > 0
        if not busy:
            return
