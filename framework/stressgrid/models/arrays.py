"""Names for array types, and grouping."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

# Compiled code mixes scalars and arrays of several widths, which NumPy's stubs cannot follow.
Floats = NDArray[Any]
Ints = NDArray[Any]
Bits = Any
SLICE_ROWS = 2**16


def sum_by(group: Ints, values: Floats, size: int = 0) -> Floats:
    return np.bincount(group, values, size).astype(float, copy=False)


def run_starts(*keys: NDArray[Any]) -> Ints:
    """Where each run of equal keys begins, followed by the length."""
    size = len(keys[0])
    change = np.zeros(size + 1, bool)
    change[[0, size]] = True
    for key in keys:
        change[1:size] |= key[1:] != key[:-1]
    return np.flatnonzero(change)


def ratio(top: Floats, bottom: Floats, otherwise: float = np.nan) -> Floats:
    shape = np.broadcast_shapes(np.shape(top), np.shape(bottom))
    return np.divide(top, bottom, out=np.full(shape, otherwise, float), where=bottom != 0)


def is_constant(column: NDArray[Any]) -> bool:
    """Whether it is one value that is broadcast to all rows, and so takes no memory."""
    return len(column) > 1 and column.strides == (0,)


def row_slices(rows: int) -> Iterator[slice]:
    """For work on a whole book, whose temporary arrays then stay small, and in the processor's cache."""
    return (slice(start, min(start + SLICE_ROWS, rows)) for start in range(0, rows, SLICE_ROWS))


def compacted(column: Floats) -> Floats:
    """A column whose values all have the same bits, as one value that takes no memory. Any other as it is."""
    if len(column) < 2 or is_constant(column):
        return column
    bits = column.view(f"u{column.itemsize}")
    if any((bits[rows] != bits[0]).any() for rows in row_slices(len(column))):
        return column
    return np.broadcast_to(column[0], len(column))


def numbered(keys: Ints, bound: int) -> tuple[Ints, Ints]:
    """The distinct keys in order, and each row's place among them. Keys lie from 0 to below `bound`."""
    if bound > 16 * len(keys):
        distinct, place = np.unique(keys, return_inverse=True)
        return distinct, place.astype(np.int32)
    occurs = np.zeros(bound, bool)  # Far quicker than sorting.
    occurs[keys] = True
    return np.flatnonzero(occurs), (np.cumsum(occurs, dtype=np.int32) - 1)[keys]
