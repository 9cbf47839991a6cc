"""The normal distribution function in plain arithmetic, which the compiler can vectorize."""

import math

import numpy as np
from numpy.polynomial import chebyshev
from scipy.special import erfcx

from stressgrid.models.compiled import inlined

REACH = 37.0  # Beyond this the tail underflows, and is taken as 0.


def _tail_polynomial(terms: int = 21) -> tuple[float, ...]:
    """Interpolates Φ(-z)·exp(z²/2)/t at Chebyshev nodes, where t = 5/(5 + z), in powers of 2t - 1."""
    angles = [math.pi * (k + 0.5) / terms for k in range(terms)]
    nodes = [(math.cos(angle) + 1) / 2 for angle in angles]
    values = [erfcx((5 / t - 5) / math.sqrt(2)) / 2 / t for t in nodes]
    series = [2 / terms * math.fsum(v * math.cos(n * a) for v, a in zip(values, angles)) for n in range(terms)]
    series[0] /= 2
    return tuple(float(c) for c in chebyshev.cheb2poly(series)[::-1])


TAIL = _tail_polynomial()
EXP = tuple(1 / math.factorial(n) for n in range(12, -1, -1))
TAIL_TERMS, EXP_TERMS = np.array(TAIL), np.array(EXP)
ROUGH_TAIL_TERMS = np.array(_tail_polynomial(10))


@inlined
def _exp(x: float) -> float:
    """For x from -700 to 0."""
    doublings = np.floor(x * 1.4426950408889634 + 0.5)
    rest = x - doublings * 0.6931471803691238 - doublings * 1.9082149292705877e-10
    total = 0.0
    for n in range(13):
        total = total * rest + EXP_TERMS[n]
    return total * np.int64((np.int64(doublings) + 1023) << 52).view(np.float64)


@inlined
def normal_cdf(z: float) -> float:
    """Good to 13 digits, in the far lower tail too."""
    size = min(abs(z), REACH)
    t = 5 / (5 + size)
    total = 0.0
    for n in range(21):
        total = total * (2 * t - 1) + TAIL_TERMS[n]
    tail = total * t * _exp(-0.5 * size * size)
    tail = tail if size < REACH else 0.0
    return tail if z < 0 else 1 - tail


@inlined
def rough_normal_cdf(z: float) -> float:
    """Good to 6 digits, and about three times as quick."""
    size = min(abs(z), REACH)
    t, x = 5 / (5 + size), -0.5 * size * size
    doublings = np.floor(x * 1.4426950408889634 + 0.5)
    rest = x - doublings * 0.6931471805599453
    total = growth = 0.0
    for n in range(10):
        total = total * (2 * t - 1) + ROUGH_TAIL_TERMS[n]
    for n in range(5, 13):
        growth = growth * rest + EXP_TERMS[n]
    # Adding 2⁵² leaves the whole number in the last bits. AVX2 has no vector conversion to a 64-bit integer.
    power = np.int64(np.float64(doublings + (1023 + 2.0**52)).view(np.int64) << 52).view(np.float64)
    tail = total * t * growth * power if size < REACH else 0.0
    return tail if z < 0 else 1 - tail


@inlined
def normal_pdf(z: float) -> float:
    size = min(abs(z), REACH)
    density = 0.3989422804014327 * _exp(-0.5 * size * size)
    return density if size < REACH else 0.0
