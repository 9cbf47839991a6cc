"""Sums of weights over paths, as whole numbers, so that the order of the sum cannot change a bit."""

from dataclasses import dataclass, fields
from typing import Self

import numpy as np

from stressgrid.models.arrays import Floats, Ints

UNIT = 2.0**36  # A weight of 1 is so many units.
LOW_BITS = 32
LOW_MASK = 2**LOW_BITS - 1


def units(weight: Floats) -> Ints:
    return np.rint(weight * UNIT).astype(np.int64)


def sum_in_units(shares: Floats) -> Ints:
    """Over the last axis, which is one chunk's paths. An amount must first be divided by a bound on it."""
    return _checked_units(shares).sum(axis=-1)


def _checked_units(shares: Floats) -> Ints:
    if not np.abs(shares).sum(axis=-1).max(initial=0) * UNIT < 2**63:
        raise OverflowError(
            "These values are too large to be summed exactly. Use shares of a bound, or smaller chunks."
        )
    return units(shares)


def sum_in_digits(shares: Floats, digits: int) -> Ints:
    """As `sum_in_units`, and then again for what each rounding left, in units as much finer. For very small shares."""
    sums: list[Ints] = []
    for _ in range(digits):
        whole = units(shares) if sums else _checked_units(shares)  # What a rounding leaves is small.
        sums.append(whole.sum(axis=-1))
        shares = shares * UNIT - whole
    return np.stack(sums, axis=-1)


def sum_in_order(values: Floats) -> Floats:
    """Over the last axis but one, from first to last. NumPy keeps to that order unless the last axis has one entry."""
    values = np.ascontiguousarray(values)
    return values.sum(axis=-2) if values.shape[-1] > 1 else values.cumsum(axis=-2)[..., -1, :]


def joined_digits(totals: Floats) -> Floats:
    """In units, from totals with their digits on the last axis."""
    return sum((totals[..., digit] / UNIT**digit for digit in range(1, totals.shape[-1])), totals[..., 0])


@dataclass(frozen=True, eq=False)
class ExactSum:
    """`low + carried·2³²` units. One chunk's sum fits in 64 bits and carries nothing, but a whole run's may not."""

    low: Ints
    carried: Ints | None = None

    def __add__(self, other: "ExactSum") -> "ExactSum":
        carried = (self.low >> LOW_BITS) + (other.low >> LOW_BITS)
        for earlier in (self.carried, other.carried):
            if earlier is not None:
                carried += earlier
        return ExactSum((self.low & LOW_MASK) + (other.low & LOW_MASK), carried)

    def total(self) -> Floats:
        """In units."""
        high = (self.low >> LOW_BITS) + (0 if self.carried is None else self.carried)
        return high * 2.0**LOW_BITS + (self.low & LOW_MASK)


@dataclass(frozen=True, eq=False)
class Sums:
    """A record of sums over some paths. Two of them add field by field."""

    def __add__(self, other: Self) -> Self:
        return type(self)(*(getattr(self, field.name) + getattr(other, field.name) for field in fields(self)))
