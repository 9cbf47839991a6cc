"""The arrays of a store's inputs that have an entry for each row or name, written and read a Zarr chunk at a time.

Zarr's own writer would hold each of them whole and widened, and all their chunks beside them.
"""

import json
from collections.abc import Mapping
from typing import Any

import numpy as np
from numcodecs import Zstd
from numpy.typing import DTypeLike

from stressgrid.models.arrays import in_threads, is_constant
from stressgrid.store import encoding
from stressgrid.store.store import Store

Checksums = dict[str, list[int]]  # The checksum of each file.


def write(store: Store, folder: str, values: np.ndarray, of_first: Mapping[str, bytes]) -> Checksums:
    """`of_first` has the files that Zarr made for the first of the values. Their metadata gives the type to store."""
    metadata = json.loads(of_first[f"{folder}/zarr.json"])
    size = int(np.clip(len(values), 1, encoding.CHUNK_VALUES))
    metadata["shape"] = [len(values)]
    metadata["chunk_grid"]["configuration"]["chunk_shape"] = [size]
    dtype, codec = _dtype(metadata), Zstd(**metadata["codecs"][-1]["configuration"])

    def encoded(start: int) -> bytes:
        part = values[start : start + size]
        if len(part) < size:
            part = np.concatenate([part, np.full(size - len(part), float(metadata["fill_value"]), dtype)], dtype=dtype)
        return bytes(codec.encode(np.ascontiguousarray(part, dtype)))

    alike = encoded(0) if is_constant(values) else None

    def write_chunk(start: int) -> Checksums:
        data = alike if alike and start + size <= len(values) else encoded(start)
        return write_files(store, {f"{folder}/c/{start // size}": data})

    sums = write_files(store, {f"{folder}/zarr.json": json.dumps(metadata, indent=2).encode()})
    for written in in_threads(write_chunk, range(0, len(values), size)):
        sums |= written
    return sums


def write_files(store: Store, blobs: Mapping[str, bytes]) -> Checksums:
    for key, data in blobs.items():
        store.files.write(key, data)
    return {key: encoding.checksum(data) for key, data in blobs.items()}


def length(store: Store, folder: str, sums: Checksums) -> int:
    return _metadata(store, folder, sums)["shape"][0]


def read(store: Store, folder: str, sums: Checksums, dtype: DTypeLike | None = None) -> np.ndarray:
    """In the stored type, unless another is given. Raises if a file is not as `sums` has it."""
    metadata = _metadata(store, folder, sums)
    (size,), stored = metadata["chunk_grid"]["configuration"]["chunk_shape"], _dtype(metadata)
    values = np.empty(metadata["shape"], dtype or stored)

    def read_chunk(start: int) -> None:
        part = values[start : start + size]
        data = _checked(store, f"{folder}/c/{start // size}", sums)
        part[:] = np.frombuffer(Zstd().decode(data), stored, len(part))

    in_threads(read_chunk, range(0, len(values), size))
    return values


def _metadata(store: Store, folder: str, sums: Checksums) -> dict[str, Any]:
    return json.loads(_checked(store, f"{folder}/zarr.json", sums))


def _checked(store: Store, key: str, sums: Checksums) -> bytes:
    return store.read_checked({key: sums[key]}, key)[key]


def _dtype(metadata: dict[str, Any]) -> np.dtype[Any]:
    return np.dtype(metadata["data_type"]).newbyteorder("<")
