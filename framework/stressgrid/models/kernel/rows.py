"""The rows of a book as the kernel holds them, and their hazards of default."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import log_ndtr

from stressgrid.models.arrays import Bits, Floats, Ints
from stressgrid.models.compiled import inlined, rarely, subroutine
from stressgrid.models.streams import U

STEPS, LOWEST = 512, -9.0
# HAZARDS[k] and HAZARDS[k + 1] bound the hazard of every z in step k.
HAZARDS = np.concatenate([[0.0], -log_ndtr(-(LOWEST + np.arange(1, 18 * STEPS) / STEPS)), [np.inf]])


class Rows(NamedTuple):
    """What can change by year has an entry for each row and year, at `year · rows + row`."""

    level: Floats  # By entry.
    slope: Floats  # By entry.
    account: Ints
    severity: Floats  # (column, entry): the loss when one of the row's loans defaults.
    loans: Floats


class Hits(NamedTuple):
    """The clocks of a band that may be below their hazards."""

    borrower: Ints  # Counted from the band's first.
    slot: Ints  # The loan. It differs from the borrower where each row stands for several.
    path: Ints
    clock: Floats


@inlined
def hazard_step(z: float) -> Bits:
    return U(np.int64(min(max((z - LOWEST) * STEPS, 0.0), 18.0 * STEPS - 1)))


@subroutine
def hazard(z: float) -> float:
    """Of a conditional PD of Φ(z)."""
    tail = 0.5 * math.erfc(abs(z) / math.sqrt(2))
    return -math.log1p(-tail) if z < 0 else -math.log(tail)


@inlined
def defaults(clock: float, z: float) -> bool:
    step = hazard_step(z)
    surely, possibly = clock < HAZARDS[step], clock < HAZARDS[step + U(1)]
    return clock < hazard(z) if rarely(surely != possibly) else surely
