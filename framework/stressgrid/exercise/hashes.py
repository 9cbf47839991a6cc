"""Finding the few rows worth a closer look among millions, without a pass over them in Python or a hash table."""

from collections.abc import Iterator, Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from stressgrid.models.arrays import row_stretches
from stressgrid.tables.table import Mask

Hashes = NDArray[np.uint64]
BATCH = 2**15  # Rows, so that the work stays in the processor's cache.
LOW_BITS = 2**20 - 1
ODD = np.uint64(0x9E3779B97F4A7C15)
FIRST_BYTES = np.array([2 ** (8 * size) - 1 for size in range(9)], np.uint64)


def batches(texts: pa.Array) -> Iterator[pa.Array]:
    for chunk in texts.chunks if isinstance(texts, pa.ChunkedArray) else [texts]:
        for start in range(0, len(chunk), BATCH):
            yield chunk.slice(start, BATCH).cast(pa.large_string())


def offsets_of(batch: pa.Array) -> NDArray[np.int64]:
    return np.frombuffer(batch.buffers()[1], np.int64)[batch.offset : batch.offset + len(batch) + 1]


def bytes_of(batch: pa.Array) -> NDArray[np.uint8]:
    """The texts of a batch, end to end, with no copy."""
    first, last = offsets_of(batch)[[0, -1]]
    return np.frombuffer(batch.buffers()[2], np.uint8)[first:last] if last > first else np.zeros(0, np.uint8)


def joined(batch: pa.Array) -> bytes:
    return bytes_of(batch).tobytes()


def is_code(batch: pa.Array) -> bool:
    """Whether the texts hold only digits, capitals and punctuation, with no space."""
    text = bytes_of(batch)
    return not len(text) or bool(text.min() > ord(" ") and text.max() < ord("a"))


def mixed(hashes: Hashes, values: Hashes) -> Hashes:
    result = hashes ^ values
    result *= ODD
    result ^= result >> np.uint64(32)
    return result


def of_batch(batch: pa.Array) -> Hashes:
    """Takes eight bytes of every text at a time. An empty text has the hash 0."""
    offsets, text = offsets_of(batch), joined(batch) + bytes(8)
    words = np.ndarray(len(text) - 7, "<u8", text, strides=(1,))
    start, size = offsets[:-1] - offsets[0], np.diff(offsets)
    hashes = mixed(np.zeros(len(batch), np.uint64), words[start] & FIRST_BYTES[np.minimum(size, 8)])
    done = 8
    while len(rows := np.flatnonzero(size > done)):
        longer = slice(None) if len(rows) == len(batch) else rows
        word = words[start[longer] + done] & FIRST_BYTES[np.minimum(size[longer] - done, 8)]
        hashes[longer] = mixed(hashes[longer] * ODD, word)
        done += 8
    return hashes


def of_texts(texts: pa.Array) -> Hashes:
    hashes, start = np.empty(len(texts), np.uint64), 0
    for batch in batches(texts):
        hashes[start : start + len(batch)] = of_batch(batch)
        start += len(batch)
    return hashes


def of_numbers(columns: Sequence[np.ndarray]) -> Hashes:
    """One for each row, from columns of floats or of codes."""
    hashes = np.zeros(len(columns[0]), np.uint64)
    for start in range(0, len(hashes), BATCH):
        part = hashes[start : start + BATCH]
        for column in columns:
            values = column[start : start + BATCH]
            part ^= values.view(np.uint64) if values.itemsize == 8 else values.astype(np.uint64)
            part *= ODD
            part ^= part >> np.uint64(32)
    return hashes


def among(hashes: Hashes, wanted: Hashes) -> Mask:
    if not len(wanted):
        return np.zeros(len(hashes), bool)
    # The lowest bits rule out most rows, through a table that fits the cache.
    possible = np.zeros(LOW_BITS + 1, bool)
    possible[wanted.view(np.int64) & LOW_BITS] = True
    found = np.empty(len(hashes), bool)
    for rows in row_stretches(len(hashes)):
        found[rows] = possible[hashes[rows].view(np.int64) & LOW_BITS]
    found[found] = np.asarray(pc.is_in(pa.array(hashes[found]), pa.array(wanted)))
    return found


def repeated(hashes: Hashes) -> Mask:
    ordered = np.sort(hashes)
    return among(hashes, ordered[1:][ordered[1:] == ordered[:-1]])
