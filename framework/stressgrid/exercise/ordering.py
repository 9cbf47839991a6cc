"""Sorting millions of rows, quickly and in little memory.

NumPy sorts whole numbers many times faster than anything sorts records. So the leading bits of a row's keys and the
row's number are packed into one, and Arrow gets only the rows that those bits leave tied.
"""

import itertools
import os
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from stressgrid.exercise import hashes
from stressgrid.models import arrays
from stressgrid.models.arrays import Floats, Ints, in_threads, looked_up, row_stretches
from stressgrid.models.book import INDEX
from stressgrid.tables.table import Mask


class _Roughly(NamedTuple):
    order: Ints
    new: Mask  # By place in the order, and for the end: whether the leading bits differ from those before.

    def tied(self) -> Ints:
        return np.flatnonzero(~(self.new[:-1] & self.new[1:]))


def _spare_bits(rows: int) -> int:
    return 64 - rows.bit_length()


def _sort_roughly(leading: NDArray[np.uint64]) -> _Roughly:
    """By numbers that fit the spare bits, which are used up. Rows that tie keep their order."""
    size, row_bits = len(leading), len(leading).bit_length()
    for rows in row_stretches(size):
        leading[rows] = leading[rows] << row_bits | np.arange(rows.start, rows.stop, dtype=np.uint64)
    nearly_sorted = 16 * np.count_nonzero(leading[1:] < leading[:-1]) < size  # As borrowers' numbers often are.
    leading.sort(kind="stable" if nearly_sorted else "quicksort")
    order, new = np.empty(size, INDEX), np.ones(size + 1, bool)
    for rows in row_stretches(size):
        order[rows] = leading[rows] & (2**row_bits - 1)
    leading >>= row_bits
    np.not_equal(leading[1:], leading[:-1], out=new[1:-1])
    return _Roughly(order, new)


def book_order(bank: Ints, sector: Ints, ead: Floats, further: Sequence[np.ndarray]) -> Ints:
    """By bank, sector, exposure and each of the `further` keys, with NaN last. Rows that tie keep their order."""
    if (bank[1:] >= bank[:-1]).all():
        order, in_order = np.arange(len(bank), dtype=INDEX), bank
    else:
        order = _sort_roughly(bank.astype(np.uint64)).order
        in_order = looked_up(bank, order)
    # Each stretch begins with a bank's first row, so that it can be sorted alone.
    starts = np.unique(np.searchsorted(in_order, in_order[:: arrays.STRETCH_ROWS]))
    stretches = [order[start:stop] for start, stop in itertools.pairwise([*starts, len(bank)])]

    def sort(stretch: Ints) -> None:
        stretch[:] = _sorted_rows(stretch.astype(np.intp), bank, sector, ead, further)

    in_threads(sort, stretches)
    return order


def _sorted_rows(rows: Ints, bank: Ints, sector: Ints, ead: Floats, further: Sequence[np.ndarray]) -> Ints:
    """Of rows that are sorted by bank."""
    banks, sectors = bank[rows].astype(np.uint64), sector[rows].astype(np.uint64)
    pair = (banks - banks[0]) * (sectors.max() + 1) + sectors
    ead_bits = _spare_bits(len(rows)) - int(pair.max()).bit_length()
    amounts = np.abs(ead[rows]).view(np.uint64)  # The bits of floats with no sign sort as the floats do.
    roughly = _sort_roughly(pair << ead_bits | amounts >> (63 - ead_bits))
    rows, tied = rows[roughly.order], roughly.tied()
    keys = {str(place): key[rows[tied]] for place, key in enumerate([bank, sector, ead, *further])}
    rows[tied] = rows[tied][pc.sort_indices(pa.table(keys), [(name, "ascending") for name in keys]).to_numpy()]
    return rows


class RankedNames(NamedTuple):
    names: pa.Array  # Distinct and sorted by their bytes, without the empty one.
    rank: Ints  # By row: the place of its name, or -1 for the empty one.
    repeated: Mask  # By row: whether another has its name.


def rank_names(texts: pa.Array) -> RankedNames:
    """Of large strings with no nulls."""
    roughly = _sort_roughly(_leading_letters(texts))
    order, new = roughly
    if len(tied := roughly.tied()):
        among_tied = pc.rank(texts.take(order[tied]), tiebreaker="dense").to_numpy().copy()
        exactly = _sort_roughly(among_tied)
        order[tied], new[tied] = order[tied][exactly.order], exactly.new[:-1]
    first_rank = -1 if texts[int(order[0])].as_py() == "" else 0
    ranks = np.cumsum(new[:-1], dtype=INDEX)
    ranks += first_rank - 1
    rank, repeated = np.empty(len(order), INDEX), np.zeros(len(order), bool)
    for places in row_stretches(len(order)):
        rank[order[places].astype(np.intp)] = ranks[places]
    repeated[order[~(new[:-1] & new[1:]) & (ranks >= 0)]] = True
    return RankedNames(texts.take(order[new[:-1] & (ranks >= 0)]), rank, repeated)


def _leading_letters(texts: pa.Array) -> NDArray[np.uint64]:
    """The first bytes in which texts differ, as the digits of a number. Its base is as small as their alphabet."""
    leading = np.zeros(len(texts), np.uint64)
    text = hashes.bytes_of(texts)
    if not len(text):
        return leading
    lowest = int(text.min())
    base = int(text.max()) - lowest + 2  # The digit 0 stands for the end of a text.
    digits = next(count for count in itertools.count() if base ** (count + 1) > 2 ** _spare_bits(len(texts)))
    common = len(os.path.commonprefix([edge.as_py().encode() for edge in pc.min_max(texts).values()]))
    offsets = hashes.offsets_of(texts)
    for rows in row_stretches(len(texts)):
        start, end = offsets[:-1][rows] - offsets[0] + common, offsets[1:][rows] - offsets[0]
        number, longest = leading[rows], min(int((end - start).max()), digits)
        for _ in range(longest):
            number *= base
            number += (text.take(start, mode="clip") - lowest + 1) * (start < end)
            start += 1
        number *= base ** (digits - longest)
    return leading
