"""Datasets, chunks and records as bytes. Everything is compressed with zstd's checksum on."""

import io
import json
import re
import zipfile
from typing import TYPE_CHECKING, Any, NamedTuple

import google_crc32c
import numpy as np
from numcodecs import Zstd

from stressgrid.store import small_arrays

if TYPE_CHECKING:
    import xarray as xr

Blobs = dict[str, bytes]
Arrays = dict[str, np.ndarray]
CHUNK_VALUES = 2**21
FAST = -20  # For paths. Level 1 makes dense losses a fifth smaller, but takes four times as long.
NPY_HEADER = re.compile(
    rb"\x93NUMPY\x01\x00..\{'descr': '(?P<dtype>[^']+)', 'fortran_order': (?P<fortran>\w+), "
    rb"'shape': \((?P<shape>[\d, ]*)\), \} *\n",
    re.DOTALL,
)


class Packed(NamedTuple):
    """A record as it lies in a file under work/."""

    arrays: Arrays
    header: dict[str, Any]  # Anything that JSON can hold.


class ByPath(NamedTuple):
    """The two dimensions along which an array by path is cut into chunks."""

    scenario: int
    path: int


def _zstd(level: int) -> Any:
    return {"name": "zstd", "configuration": {"level": level, "checksum": True}}


def checksum(data: bytes) -> list[int]:
    return [len(data), google_crc32c.value(data)]


def pack(arrays: Arrays, header: dict[str, Any]) -> bytes:
    buffer = io.BytesIO()
    np.savez(buffer, header=np.frombuffer(json.dumps(header).encode(), np.uint8), **arrays)  # type: ignore[arg-type]
    return bytes(Zstd(level=1, checksum=True).encode(buffer.getbuffer()))


def unpack(data: bytes) -> Packed | None:
    """None if the bytes are damaged."""
    try:
        with zipfile.ZipFile(io.BytesIO(Zstd().decode(data))) as archive:
            arrays = {name.removesuffix(".npy"): _array(archive.read(name)) for name in archive.namelist()}
        header = json.loads(arrays.pop("header").tobytes())
        return Packed(arrays, header)
    except (RuntimeError, ValueError, EOFError, MemoryError, OverflowError, zipfile.BadZipFile):
        return None


def _array(data: bytes) -> np.ndarray:
    """From the bytes of a .npy file.

    NumPy's own reader parses the header with `ast`, which fails now and then on several threads in early releases
    of Python 3.11 (CPython issue 106905).
    """
    if (header := NPY_HEADER.match(data)) is None:
        raise ValueError("Not an array.")
    shape = [int(size) for size in header["shape"].split(b",") if size.strip()]
    values = np.frombuffer(data, header["dtype"].decode(), offset=header.end())
    return values.reshape(shape, order="F" if header["fortran"] == b"True" else "C").copy("K")


def split_text(end: np.ndarray, text: np.ndarray) -> list[str]:
    """Strings from their UTF-8 bytes laid end to end."""
    ends, data = end.tolist(), text.tobytes()
    return [data[start:stop].decode() for start, stop in zip([0, *ends], ends)]


def path_key(name: str, dims: tuple[str, ...], index: ByPath) -> str:
    """Of the file that holds one chunk of an array by path."""
    return f"{name}/c." + ".".join(str(index._asdict().get(dim, 0)) for dim in dims)


def decoded(data: bytes, shape: list[int]) -> np.ndarray:
    """The values of a `PathChunk`."""
    values = np.empty(shape, "<f8")
    Zstd().decode(data, out=values)
    return values


class PathChunk:
    """One Zarr chunk of an array by scenario whose last dimension is path. It is filled a scenario at a time."""

    def __init__(self, dims: tuple[str, ...], size: ByPath, begun: bytes | None = None) -> None:
        """`begun` is the chunk as it was encoded with some of its scenarios."""
        self.axis, self.size, self.begun = dims.index("scenario"), size, begun
        self.values: np.ndarray = np.empty(0)

    def put(self, scenario: int, values: np.ndarray) -> None:
        """`values` lacks that dimension. What lies beyond the array's edge stays NaN."""
        if not self.values.size:
            shape = [*values.shape[:-1], self.size.path]
            shape.insert(self.axis, self.size.scenario)
            self.values = np.full(shape, np.nan, "<f8") if self.begun is None else decoded(self.begun, shape)
        own: list[Any] = [slice(None)] * self.values.ndim
        own[self.axis], own[-1] = scenario % self.size.scenario, slice(values.shape[-1])
        self.values[tuple(own)] = values

    def encoded(self) -> bytes:
        return bytes(Zstd(level=FAST, checksum=True).encode(self.values))


def path_array(
    name: str, shape: tuple[int, ...], dims: tuple[str, ...], size: ByPath, attrs: dict[str, Any], fill: float
) -> Blobs:
    """The metadata of an array that is written as `PathChunk`s of this size."""
    import zarr

    memory: dict[str, Any] = {}
    zarr.create_array(
        zarr.storage.MemoryStore(memory),
        name=name,
        shape=shape,
        chunks=tuple(size._asdict().get(dim, whole) for dim, whole in zip(dims, shape)),
        dtype="<f8",
        fill_value=fill,
        compressors=_zstd(FAST),
        chunk_key_encoding={"name": "default", "separator": "."},
        dimension_names=dims,
        attributes=attrs,
    )
    return {f"{name}/zarr.json": memory[f"{name}/zarr.json"].to_bytes()}


def dataset_blobs(dataset: "xr.Dataset", prefix: str = "") -> Blobs:
    import xarray as xr
    from xarray.conventions import encode_dataset_coordinates

    variables, attrs = encode_dataset_coordinates(dataset)
    blobs: Blobs = {}
    others = {}
    for name, variable in variables.items():
        if small_arrays.suits(variable, _chunks(variable)):
            blobs |= small_arrays.files(name, variable, _zstd(1))
        else:
            others[name] = variable
    blobs |= blobs_by_zarr(xr.Dataset(others, attrs=attrs))
    return {prefix + key: data for key, data in blobs.items()}


def _chunks(variable: "xr.Variable") -> tuple[int, ...]:
    chunks = [max(size, 1) for size in variable.shape]
    if variable.chunks:  # It is too large to hold, and is made as it is written.
        chunks = [max(sizes) for sizes in variable.chunks]
    elif chunks:  # Split along scenarios, so that one of them is quick to read.
        at = variable.dims.index("scenario") if "scenario" in variable.dims else 0
        chunks[at] = int(np.clip(CHUNK_VALUES * chunks[at] // np.prod(chunks), 1, chunks[at]))
    return tuple(chunks)


def blobs_by_zarr(dataset: "xr.Dataset") -> Blobs:
    import zarr

    memory: dict[str, Any] = {}
    dataset.to_zarr(
        zarr.storage.MemoryStore(memory),
        zarr_format=3,
        consolidated=False,
        encoding={
            name: {"compressors": [_zstd(1)], "chunks": _chunks(variable)}
            for name, variable in dataset.variables.items()
        },
        write_empty_chunks=True,
        chunkmanager_store_kwargs={"scheduler": "synchronous"},  # The store is this process's memory.
    )
    return {key: value.to_bytes() for key, value in memory.items()}


def read_dataset(blobs: Blobs, prefix: str = "") -> "xr.Dataset":
    import xarray as xr
    import zarr

    from stressgrid.store.direct_reads import read_directly

    own = {key.removeprefix(prefix): data for key, data in blobs.items() if key.startswith(prefix)}
    buffer = zarr.core.buffer.default_buffer_prototype().buffer
    store = zarr.storage.MemoryStore({key: buffer.from_bytes(data) for key, data in own.items()})
    return read_directly(xr.open_zarr(store, chunks=None, consolidated=False, zarr_format=3), own, own.get).load()


def group_metadata(attrs: dict[str, Any], members: Blobs | None = None) -> bytes:
    """With the metadata of `members` consolidated into it, which is how xarray finds the arrays."""
    nodes = {
        key.removesuffix("/zarr.json"): json.loads(data)
        for key, data in sorted((members or {}).items())
        if key.endswith("/zarr.json")
    }
    consolidated = {"kind": "inline", "must_understand": False, "metadata": nodes}
    group = {"zarr_format": 3, "node_type": "group", "attributes": attrs}
    return json.dumps(group if members is None else group | {"consolidated_metadata": consolidated}).encode()
