"""How far condensing moves a value at risk, estimated before any path is drawn.

A cumulant of order n that is wrong by Δ moves a quantile by about Δ / (n!·θⁿ⁻¹), where θ is the distance over which
the tail falls by a factor of e. The gamma variable has the first two cumulants right, and independent draws for the
banks have the system's second one wrong. Quantiles and θ are those of a shifted gamma law with the loss's mean,
variance and skewness. Against exact transforms the estimates err on the high side.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.special import gammaincc, gammainccinv

from stressgrid.models.arrays import Floats, Ints, ratio, sum_by

CLASSES = 24  # Of size, each half the one before. The last holds all that are smaller.
LEAST_SKEWNESS = 0.01
WIDEST_TAIL = 0.25  # Below its quantile the estimates, which are for tails, are only scaled down.


class Tail(NamedTuple):
    quantile: Floats
    decay: Floats  # θ


@dataclass(frozen=True, eq=False)
class Spread:
    """Of a loss. The first three describe its mean given the factors."""

    mean: Floats
    variation: Floats  # The standard deviation over the mean.
    skewness: Floats
    # The mean of the small loans' variance given the factors. A large loan may be too rare to move a quantile.
    own: Floats

    @classmethod
    def of(cls, mean_by_path: Floats, own: Floats) -> "Spread":
        """From pilot paths on the last axis."""
        mean = mean_by_path.mean(axis=-1)
        excess = mean_by_path - mean[..., None]
        square = excess * excess
        deviation = np.sqrt(square.mean(axis=-1))
        variation, skewness = ratio(deviation, mean, 0), ratio((square * excess).mean(axis=-1), deviation**3, 0)
        # One rare path can make far too much of the skewness. The bound is that of a lognormal law.
        return cls(mean, variation, np.minimum(skewness, 3 * variation + variation**3), own)

    def _gamma(self) -> tuple[Floats, Floats]:
        """The shape and the scale."""
        systematic = (self.variation * self.mean) ** 2
        variance = systematic + self.own
        third = self.skewness * systematic**1.5 + ratio(self.own, self.mean, 0) * (3 * systematic + self.own)
        shape = np.clip(4 / np.maximum(ratio(third, variance**1.5, 0), LEAST_SKEWNESS) ** 2, 1e-2, None)
        return shape, np.sqrt(variance / shape)

    def tail(self, confidence: Floats | float) -> Tail:
        (shape, scale), beyond = self._gamma(), np.minimum(1 - confidence, WIDEST_TAIL)
        quantile, further = ((gammainccinv(shape, share) - shape) * scale for share in (beyond, beyond / np.e))
        return Tail(self.mean + np.maximum(quantile, 0), further - quantile)

    def confidence_at(self, loss: Floats) -> Floats:
        shape, scale = self._gamma()
        return 1 - gammaincc(shape, np.maximum(shape + ratio(loss - self.mean, scale, 0), 0))

    def stress(self, confidence: Floats | float) -> Floats:
        """How many times the usual defaults there are in the tail."""
        return ratio(replace(self, own=np.zeros(1)).tail(confidence).quantile, self.mean, 1)


@dataclass(frozen=True, eq=False)
class Classes:
    """Cumulants of the loss on small loans given the factors, as (bank, class of size)."""

    mean: Floats
    variance: Floats
    third: Floats
    fourth: Floats
    size: Floats  # Of a usual default.

    @classmethod
    def of(cls, place: Ints, banks: int, expected: Floats, size: Floats, pd: Floats) -> "Classes":
        """By row: its `place` among banks and classes, its `expected` loss, and its borrower's `size`."""

        def total(values: Floats) -> Floats:
            return sum_by(place, values, banks * CLASSES).reshape(banks, CLASSES)

        mean, sized = total(expected), expected * size
        second = sized * (1 - pd)
        third = second * size * (1 - 2 * pd)
        fourth = second * size * size * (1 - 6 * pd * (1 - pd))
        return cls(mean, total(second), total(third), total(fourth), ratio(total(sized), mean, 0))


def size_class(size: Floats, limit: Floats) -> Ints:
    """How often the limit can be halved and stay above the size. It is -1 for a size above the limit."""
    _, exponent = np.frexp(ratio(limit, size, 2.0**CLASSES))
    return np.clip(exponent - 1, -1, CLASSES - 1) - (size > 0) * (limit == 0)


def bank_errors(classes: Classes, whole: Spread, confidences: Sequence[float]) -> Floats:
    """As (bank, class): the relative error in value at risk if that class and all smaller ones are condensed."""
    everywhere = np.ones(len(whole.mean))
    ends = {min(confidences), max(confidences)}
    return np.max([_errors(classes, whole, end * everywhere, everywhere) for end in ends], axis=0)


def errors_at(classes: Classes, whole: Spread, loss: Floats, highest_confidence: float) -> Floats:
    """As `bank_errors`, for the quantile that is each bank's `loss`, or else its value at risk if that is lower."""
    confidence = np.minimum(whole.confidence_at(loss), highest_confidence)
    return _errors(classes, whole, confidence, np.minimum(ratio(loss, whole.tail(confidence).quantile, 1), 1))


def _errors(classes: Classes, whole: Spread, confidence: Floats, times: Floats) -> Floats:
    """At so many `times` the quantile at a `confidence`. Both are by bank."""
    mean, variance = _with_smaller(classes.mean), _with_smaller(classes.variance)
    scale = ratio(variance, mean, 0)
    third = np.abs(_with_smaller(classes.third) - 2 * variance * scale)
    fourth = np.abs(_with_smaller(classes.fourth) - 6 * variance * scale**2)
    by_class = Spread(whole.mean[:, None], whole.variation[:, None], whole.skewness[:, None], variance)
    stress, decay = (
        (times * whole.stress(confidence))[:, None],
        times[:, None] * by_class.tail(confidence[:, None]).decay,
    )
    shape = stress * np.maximum(ratio(third, 6 * decay**2, 0), ratio(fourth, 24 * decay**3, 0))
    # Loans of one size lose in steps, which a smooth variable misses by half, unless smaller ones fill them in.
    filled = 3 * np.sqrt(stress * np.maximum(variance - classes.variance, 0))
    step = _with_smaller(np.maximum(classes.size - filled, 0) * (classes.variance > 0), np.maximum)
    return ratio(shape + step / 2, (times * whole.tail(confidence).quantile)[:, None], 0)


def _with_smaller(by_class: Floats, combine: np.ufunc = np.add) -> Floats:
    return combine.accumulate(by_class[:, ::-1], axis=1)[:, ::-1]


def error_for_each_variance(system: Spread, confidences: Sequence[float]) -> float:
    """The relative error in the system's value at risk, for each unit of variance that the draws leave out."""
    errors = []
    for confidence in {min(confidences), max(confidences)}:
        tail = system.tail(confidence)
        errors.append(ratio(system.stress(confidence), 2 * tail.decay * tail.quantile, 0).item())
    return max(errors)
