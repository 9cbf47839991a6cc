"""Reading an array of one chunk without Zarr, which hands each read through three threads and takes far longer."""

from collections.abc import Callable, Container
from typing import Any

import numpy as np
import xarray as xr
from numcodecs import Zstd
from xarray.backends import BackendArray
from xarray.core import indexing

from stressgrid.store.small_arrays import NUMBERS


class _OneChunk(BackendArray):
    def __init__(self, read: Callable[[str], Any], key: str, like: xr.Variable) -> None:
        self.read, self.key, self.shape, self.dtype = read, key, like.shape, like.dtype

    def __getitem__(self, key: indexing.ExplicitIndexer) -> np.ndarray:
        return indexing.explicit_indexing_adapter(key, self.shape, indexing.IndexingSupport.BASIC, self._part)

    async def async_getitem(self, key: indexing.ExplicitIndexer) -> np.ndarray:
        return self[key]

    def _part(self, key: tuple[Any, ...]) -> np.ndarray:
        whole = np.frombuffer(Zstd().decode(self.read(self.key)), self.dtype).reshape(self.shape)
        return np.array(whole[key])  # A copy, which may be written to and does not hold on to the rest.


def read_directly(dataset: xr.Dataset, keys: Container[str], read: Callable[[str], Any]) -> xr.Dataset:
    """Changes a dataset that xarray has just opened from a store of ours. Its variables stay lazy.

    `keys` are the store's files, and `read` gives the bytes of one.
    """
    for name, variable in dataset.variables.items():
        key, stored = f"{name}/c" + "/0" * variable.ndim, variable.encoding
        is_plain = variable.dtype in NUMBERS and stored.get("dtype") == variable.dtype
        if is_plain and stored.get("chunks") == variable.shape and key in keys and name not in dataset.xindexes:
            lazy: Any = indexing.LazilyIndexedArray(_OneChunk(read, key, variable))
            variable.data = indexing.MemoryCachedArray(indexing.CopyOnWriteArray(lazy))  # As xarray wraps its own.
    return dataset
