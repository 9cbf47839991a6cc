"""Arrays of one chunk, as the very bytes that xarray and Zarr would write.

Those take some milliseconds for an array however small it is, and a store has a hundred: most of a small run's time.
"""

import json
from typing import TYPE_CHECKING, Any

import numpy as np
from numcodecs import VLenUTF8, Zstd

if TYPE_CHECKING:
    import xarray as xr

NAN_AS_ATTRIBUTE = "AAAAAAAA+H8="  # xarray's _FillValue: the eight bytes in Base64.
NUMBERS = (np.dtype("<f8"), np.dtype("<i8"), np.dtype("<i4"))


def suits(variable: "xr.Variable", chunks: tuple[int, ...]) -> bool:
    """Whether it is one chunk of numbers or of text in memory, with nothing in it for xarray to convert."""
    if variable.chunks or not variable.shape or variable.shape != chunks or "_FillValue" in variable.attrs:
        return False
    if any(type(value) not in (str, int) for value in variable.attrs.values()):
        return False
    if variable.dtype == object:
        return all(type(value) is str for value in variable.values.flat)
    return variable.dtype in NUMBERS


def files(name: str, variable: "xr.Variable", compressor: dict[str, Any]) -> dict[str, bytes]:
    """Its metadata and its chunk. `compressor` is zstd, as the metadata names it."""
    values, attributes = np.ascontiguousarray(variable.values), dict(variable.attrs)
    fill: str | int
    if values.dtype == object:
        data_type, fill, data = "string", "", VLenUTF8().encode(values.flatten())
        serializer = {"name": "vlen-utf8", "configuration": {}}
    else:
        data_type, fill, data = values.dtype.name, 0, values
        serializer = {"name": "bytes", "configuration": {"endian": "little"}}
    if values.dtype.kind == "f":
        fill, attributes["_FillValue"] = "NaN", NAN_AS_ATTRIBUTE
    metadata = {
        "shape": values.shape,
        "data_type": data_type,
        "chunk_grid": {"name": "regular", "configuration": {"chunk_shape": values.shape}},
        "chunk_key_encoding": {"name": "default", "configuration": {"separator": "/"}},
        "fill_value": fill,
        "codecs": [serializer, compressor],
        "attributes": attributes,
        "dimension_names": variable.dims,
        "zarr_format": 3,
        "node_type": "array",
        "storage_transformers": [],
    }
    return {
        f"{name}/zarr.json": json.dumps(metadata, indent=2).encode(),
        f"{name}/c" + "/0" * values.ndim: bytes(Zstd(**compressor["configuration"]).encode(data)),
    }
