"""What a default costs: a fixed LGD, a beta-distributed one, or one that rises in bad years."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import betaincinv, ndtri

from stressgrid.models.arrays import Bits, Floats, Ints
from stressgrid.models.book import probit_line
from stressgrid.models.compiled import inlined, rarely, subroutine
from stressgrid.models.normal import normal_cdf
from stressgrid.models.streams import GOLDEN, U, beta, mix, uniform

KNOT_BITS = 11
KNOTS = 2**KNOT_BITS
MOST_TABLES = 128
ROWS_FOR_A_TABLE = 16  # In a book with collateral, where most rows have an LGD of their own.
FIXED, UNTABULATED = -1, -2


def _normal_knots() -> Floats:
    knots = ndtri(np.arange(KNOTS + 1) / KNOTS)
    knots[-1] = 2 * KNOTS * math.exp(-(knots[-2] ** 2) / 2) / math.sqrt(2 * math.pi) - knots[-2]
    knots[0] = -knots[-1]
    return knots


NORMAL_KNOTS = _normal_knots()


class LgdLaw(NamedTuple):
    """By row, year after year."""

    mean: Floats
    sd: Floats
    table: Ints  # Where the row's quantiles start, or FIXED, or UNTABULATED.
    quantiles: Floats
    level: Floats  # The mean LGD given the factor is Φ(level - slope·factor).
    slope: Floats  # By year.


def beta_shapes(mean: Floats, sd: Floats) -> tuple[Floats, Floats]:
    size = mean * (1 - mean) / sd**2 - 1
    return mean * size, (1 - mean) * size


def joined(by_year: list[LgdLaw]) -> LgdLaw:
    """The years' laws, end to end."""
    offsets = np.cumsum([0, *(len(law.quantiles) for law in by_year)], dtype=np.int32)
    moved = [law._replace(table=law.table + offset * (law.table >= 0)) for law, offset in zip(by_year, offsets)]
    return LgdLaw(*map(np.concatenate, zip(*moved)))


def lgd_law(mean: Floats, sd: Floats, lgd_loading: float, fewest_rows: int = 1) -> LgdLaw:
    """Beta quantiles are tabulated for the commonest pairs of mean and deviation; others are drawn directly."""
    pairs, which, counts = np.unique(mean + 1j * sd, return_inverse=True, return_counts=True)
    start = np.where(pairs.imag > 0, UNTABULATED, FIXED).astype(np.int32)
    tables: list[Floats] = []
    for pair in np.argsort(-counts, kind="stable")[:MOST_TABLES]:
        m, s = pairs[pair].real, pairs[pair].imag
        if s > 0 and counts[pair] >= fewest_rows:
            knots = betaincinv(*beta_shapes(m, s), np.arange(KNOTS + 1) / KNOTS)
            knots[[0, -1]] = _end_knots(m, s, knots)
            low, high = knots[:-1], knots[1:]
            drawn_mean = (low + high).mean() / 2
            drawn_variance = (low**2 + low * high + high**2).mean() / 3 - drawn_mean**2
            if abs(drawn_mean / m - 1) < 1e-5 and abs(drawn_variance / s**2 - 1) < 1e-3:
                start[pair] = len(tables) * (KNOTS + 1)
                tables.append(knots)
    level, slope = probit_line(mean, lgd_loading)
    return LgdLaw(mean, sd, start[which], np.concatenate([np.empty(0), *tables]), level, np.array([slope]))


def _end_knots(mean: Floats, sd: Floats, knots: Floats) -> Floats:
    """A line out to 0 or 1 would overstate a thin tail, so end it where the last strip keeps its mean."""
    middles = (np.arange(64) + 0.5) / 64 / KNOTS
    strips = betaincinv(*beta_shapes(mean, sd), np.array([middles, 1 - middles])).mean(axis=1)
    return np.clip(2 * strips - knots[[1, -2]], 0, 1)


@inlined
def tabulated(quantiles: Floats, start: int, bits: Bits) -> float:
    knot = U(start) + (bits >> U(64 - KNOT_BITS))
    return quantiles[knot] + uniform(bits << U(KNOT_BITS)) * (quantiles[knot + U(1)] - quantiles[knot])


@subroutine
def untabulated(mean: float, sd: float, bits: Bits) -> float:
    size = mean * (1 - mean) / sd**2 - 1
    return beta(mean * size, (1 - mean) * size, bits)


@inlined
def in_that_year(drawn: float, mean: float, level: float, slope: float, factor: float) -> float:
    """Moves a draw to the year's mean LGD, and narrows its spread just enough to stay within 0 and 1."""
    year = normal_cdf(level - slope * factor)
    if drawn == mean:
        return year
    return year + (drawn - mean) * min(year / mean, (1 - year) / (1 - mean))


@inlined
def lgd_bits(clock: float, entry: Bits) -> Bits:
    """The clock's bits seed a single loan's LGD: they are as reproducible as the default itself."""
    return mix(np.float64(clock).view(np.uint64) + U(entry) * GOLDEN)


@inlined
def drawn_lgd(quantiles: Floats, start: int, mean: float, sd: float, bits: Bits) -> float:
    """The draw before `in_that_year`, which the caller applies.

    Takes the row's values, and no array but the one that all rows share. Given the rows' arrays too, Numba counts
    references at each draw, which takes far longer.
    """
    if start >= 0:
        return tabulated(quantiles, start, bits)
    return mean if start == FIXED else untabulated(mean, sd, bits)


@subroutine
def scale_by_lgd(
    defaults: Floats, pooled: bool, law: LgdLaw, row: int, slope: float, name: Bits, keys: Bits, factor: Floats
) -> None:
    """Turns a pool's defaults on each path into the sum of their LGDs."""
    mean, sd, start, quantiles, level = law.mean[row], law.sd[row], law.table[row], law.quantiles, law.level[row]
    random = pooled and start != FIXED
    # Far from both bounds, a sum of draws is taken from its first three cumulants (Cornish-Fisher).
    many = max(4.0, 16 * (sd / min(mean, 1 - mean)) ** 2) if random else 0.0
    skew = 2 * (1 - 2 * mean) * sd / (mean * (1 - mean) + sd * sd) if random else 0.0
    for path in range(len(defaults)):
        count, drawn = defaults[path], mean
        if random and count > 0:
            state = mix(keys[path] ^ ~name)
            if count >= many:
                z, root = tabulated(NORMAL_KNOTS, 0, state), math.sqrt(count)
                bend = skew / (6 * root)
                drawn = min(max(mean + sd / root * ((1 - bend * bend) * z + bend * (z * z - 1)), 0.0), 1.0)
            else:
                total = 0.0
                for _ in range(int(count)):
                    state += GOLDEN
                    bits = mix(state)
                    total += untabulated(mean, sd, bits) if rarely(start < 0) else tabulated(quantiles, start, bits)
                drawn = total / count
        if slope != 0:
            drawn = in_that_year(drawn, mean, level, slope, factor[path])
        defaults[path] = count * drawn
