"""An earlier store's records and paths. It is only read, and nothing leaves it that has not passed its checksum."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from enum import Enum, auto
from functools import cached_property
from typing import Any

import numpy as np

from stressgrid.engine import labels, sampling
from stressgrid.engine.cache import Cache
from stressgrid.engine.parcel import Parcel, parcel_tasks
from stressgrid.engine.plan import Plan
from stressgrid.engine.reducers.reduction import SYSTEM_BLOCK
from stressgrid.engine.stored import PathFiles, StoredRecords, path_key
from stressgrid.engine.tasks import Chunk, Measure, Record, StoredTask
from stressgrid.errors import StoreError
from stressgrid.models.arrays import Floats
from stressgrid.store import encoding
from stressgrid.store.store import Store

FILES_KEPT = 8  # Decoded, for the further cells and chunks that they hold.


class Why(Enum):
    """Why something of a cell is not taken."""

    NEW = auto()
    SHARED = auto()  # Its simulation has a new cell too.
    LOST = auto()  # Never computed, or damaged.
    PATHS = auto()  # The new store keeps paths that the earlier did not.
    CONTRIBUTIONS = auto()  # They are summed in another order.
    CHUNKS = auto()  # A run to a precision builds on its chunks, and they are cut otherwise.
    PARCELS = auto()  # The new plan has steps, whose records no parcel keeps.
    BEGUN = auto()  # The new store has some or all of it already, whether computed there or taken before.


class NotTaken(Exception):
    def __init__(self, why: Why) -> None:
        self.why = why


class Earlier:
    def __init__(self, store: Store, plan: Plan) -> None:
        self.store, self.plan = store, plan
        self.records, self.cache = StoredRecords(store, plan), Cache()

    def read(self, task: StoredTask[Record]) -> Record:
        with _if_intact():
            return self.records.read(task)

    def parcel_of(self, cell: int) -> Parcel:
        return self._parcel_by_cell[cell]

    @cached_property
    def _parcel_by_cell(self) -> dict[int, Parcel]:
        return {cell: parcel for parcel in parcel_tasks(self.plan) for cell in parcel.cells(self.plan)}

    def copy_paths(self, files: PathFiles, plan: Plan, variable: str, chunk: int, cell: int, source: int) -> None:
        """One chunk of a `cell` of the new `plan`, from the cell `source` here."""
        if variable not in self.records.kept:
            raise NotTaken(Why.PATHS)
        if plan.shard == self.plan.shard == 1 and plan.chunk == self.plan.chunk:
            files.files[path_key(variable, cell, chunk)] = self._file(variable, source, chunk)
            return
        paths, size = plan.paths_of(range(chunk, chunk + 1)), self.plan.chunk
        place = (slice(None),) * sampling.VARIABLES[variable].dims.index("scenario") + (source % self.plan.shard,)
        pieces = [
            self._values(variable, source, own)[place][..., max(paths.start - own * size, 0) : paths.stop - own * size]
            for own in range(paths.start // size, (paths.stop - 1) // size + 1)
        ]
        files.put(variable, cell, chunk, pieces[0] if len(pieces) == 1 else np.concatenate(pieces, axis=-1))

    def _values(self, variable: str, cell: int, chunk: int) -> Floats:
        """Of the whole file that holds this cell and chunk."""

        def decoded() -> Floats:
            shape = [self._file_sizes[dim] for dim in sampling.VARIABLES[variable].dims]
            return encoding.decoded(self._file(variable, cell, chunk), shape)

        return self.cache.get("values", (variable, cell // self.plan.shard, chunk), decoded, self._files_kept)

    @cached_property
    def _file_sizes(self) -> dict[str, int]:
        return labels.sizes(self.plan) | {"scenario": self.plan.shard, "path": self.plan.chunk}

    @cached_property
    def _files_kept(self) -> int:
        """Where each cell has files of its own, as many as one chunk of a bundle wrote."""
        of_chunk = len(self.records.kept) * max(len(bundle.cells) for bundle in self.plan.bundles)
        return FILES_KEPT + (of_chunk if self.plan.shard == 1 else 0)

    def _file(self, variable: str, cell: int, chunk: int) -> bytes:
        key, writer = path_key(variable, cell // self.plan.shard, chunk), self._writer(variable, cell, chunk)
        with _if_intact():
            sums = self.cache.get("sums", writer, lambda: self.records.packed(writer).header["files"], most=256)
            return self.store.read_checked({key: sums[key]}, "")[key]

    def _writer(self, variable: str, cell: int, chunk: int) -> StoredTask[Any]:
        if self.plan.parcels:
            return self.parcel_of(cell)
        bundle, _ = self.plan.locate(cell)
        return Measure(bundle, SYSTEM_BLOCK) if variable == "weight" else Chunk(bundle, chunk)

    def bundles_of(self, cells: Iterable[int]) -> list[int]:
        return list(dict.fromkeys(self.plan.locate(cell)[0] for cell in cells))


@contextmanager
def _if_intact() -> Iterator[None]:
    try:
        yield
    except StoreError:
        raise NotTaken(Why.LOST) from None
