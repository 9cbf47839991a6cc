"""Names for array types, and grouping."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

# Compiled code mixes scalars and arrays of several widths, which NumPy's stubs cannot follow.
Floats = NDArray[Any]
Ints = NDArray[Any]
Mask = NDArray[np.bool_]
Bits = Any
Part = TypeVar("Part")
Done = TypeVar("Done")
STRETCH_ROWS = 2**16
THREADS = 2  # Each holds a part and its temporary arrays.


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


def row_stretches(rows: int) -> Iterator[slice]:
    """For work on a whole book, whose temporary arrays then stay in the processor's cache. They cut through banks."""
    return (slice(start, min(start + STRETCH_ROWS, rows)) for start in range(0, rows, STRETCH_ROWS))


def in_threads(work: Callable[[Part], Done], parts: Sequence[Part]) -> list[Done]:
    """For work that lets go of the interpreter, and that all else waits for: reading a book, or condensing it."""
    if len(parts) < 2:
        return [work(part) for part in parts]
    with ThreadPoolExecutor(THREADS) as pool:
        return list(pool.map(work, parts))


def compacted(column: Floats) -> Floats:
    """A column whose values all have the same bits, as one value that takes no memory. Any other as it is."""
    if len(column) < 2 or is_constant(column):
        return column
    bits = column.view(f"u{column.itemsize}")
    if any((bits[rows] != bits[0]).any() for rows in row_stretches(len(column))):
        return column
    return np.broadcast_to(column[0], len(column))


def looked_up(values: NDArray[Any], places: Ints) -> NDArray[Any]:
    """`values[places]`, which NumPy does slowly, or through a wide copy, for narrow `places`."""
    found = np.empty(len(places), values.dtype)
    for rows in row_stretches(len(places)):
        found[rows] = values[places[rows].astype(np.intp)]
    return found


def occurring(codes: Ints, bound: int) -> NDArray[np.bool_]:
    """For each code below `bound`, whether some row has it."""
    occurs = np.zeros(bound, bool)
    for rows in row_stretches(len(codes)):
        occurs[codes[rows].astype(np.intp)] = True
    return occurs


def numbered(keys: Ints, bound: int) -> tuple[Ints, Ints]:
    """The distinct keys in order, and each row's place among them. Keys lie from 0 to below `bound`."""
    if bound > 16 * len(keys):
        distinct, place = np.unique(keys, return_inverse=True)
        return distinct, place.astype(np.int32)
    occurs = occurring(keys, bound)  # Far quicker than sorting.
    return np.flatnonzero(occurs), (np.cumsum(occurs, dtype=np.int32) - 1)[keys]
