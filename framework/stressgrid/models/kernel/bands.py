"""Bands in one scenario, and the Poisson stream of hits on each."""

from typing import NamedTuple

from stressgrid.models.arrays import Bits, Floats, Ints
from stressgrid.models.compiled import inlined
from stressgrid.models.streams import U, exponential, mix

STREAM_END = 0.5  # Past this hazard most hits are repeats, and a draw for each borrower is cheaper.


class Bands(NamedTuple):
    first_row: Ints
    first_borrower: Ints
    copies: Ints
    lot: Ints  # Counted from the first of its sector.
    low_level: Floats  # (year, band); so too the next three.
    top_level: Floats
    low_slope: Floats
    top_slope: Floats


@inlined
def arrival(state: Bits, slots: Bits) -> tuple[Bits, float]:
    """Whom the next arrival hits, and how much later. What the choice leaves of the bits is still uniform."""
    bits = mix(state)
    product = (bits >> U(12)) * slots
    return product >> U(52), exponential((product << U(12)) | (bits & U(4095)))
