"""A finished store as Zarr reads it. Zarr alone would take a missing chunk for NaN, and a later run's for ours."""

import asyncio
from collections.abc import AsyncIterator, Iterable
from typing import Any, NoReturn

import zarr.abc.store
from zarr.abc.store import ByteRequest
from zarr.core.buffer import Buffer, BufferPrototype

from stressgrid.errors import StoreError
from stressgrid.store.encoding import checksum
from stressgrid.store.store import MANIFEST, Store


class CheckedFiles(zarr.abc.store.Store):
    """Gives only the bytes that one run's manifest lists, however long after it was opened."""

    supports_writes = supports_deletes = False
    supports_listing = True

    def __init__(self, url: str, run: str | None) -> None:
        super().__init__(read_only=True)
        self.store = Store(url, run)
        self._sums: dict[str, list[int]] | None = None

    def __reduce__(self) -> tuple[type["CheckedFiles"], tuple[object, ...]]:
        return CheckedFiles, (self.store.url, self.store.run)  # Without the manifest, which can be large.

    def __eq__(self, other: object) -> bool:
        return isinstance(other, CheckedFiles) and self.__reduce__() == other.__reduce__()

    def __str__(self) -> str:
        return self.store.url

    def sums(self) -> dict[str, list[int]]:
        if self._sums is None:
            self._sums = self.store.steadily(self._manifest)
        return self._sums

    def _manifest(self) -> dict[str, list[int]]:
        self.store.confirm()
        return self.store.need(MANIFEST).header["files"]

    def read(self, key: str) -> bytes | None:
        for _ in range(3):  # A run that replaces another moves, and may do so between the two steps here.
            self.store.confirm()
            if key not in self.sums():
                return None
            data = self.store.files.read(key)
            if data is not None and checksum(data) == self.sums()[key]:
                return data
        raise self.store.damaged([key])

    async def get(self, key: str, prototype: BufferPrototype, byte_range: ByteRequest | None = None) -> Buffer | None:
        assert byte_range is None, "only shards are read in part, and a store has none"
        data = await asyncio.to_thread(self.read, key)
        return None if data is None else prototype.buffer.from_bytes(data)

    async def get_partial_values(
        self, prototype: BufferPrototype, key_ranges: Iterable[tuple[str, ByteRequest | None]]
    ) -> list[Buffer | None]:
        return [await self.get(key, prototype, byte_range) for key, byte_range in key_ranges]

    async def exists(self, key: str) -> bool:
        return key in self.sums()

    def list(self) -> AsyncIterator[str]:
        return self.list_prefix("")

    async def list_prefix(self, prefix: str) -> AsyncIterator[str]:
        for key in self.sums():
            if key.startswith(prefix):
                yield key

    async def list_dir(self, prefix: str) -> AsyncIterator[str]:
        folder = f"{prefix.rstrip('/')}/" if prefix else ""
        for name in sorted({key.removeprefix(folder).split("/")[0] async for key in self.list_prefix(folder)}):
            yield name

    async def set(self, *_: Any) -> NoReturn:
        raise StoreError(f"{self.store.url} is open for reading only.")

    async def delete(self, *_: Any) -> NoReturn:
        raise StoreError(f"{self.store.url} is open for reading only.")
