"""Overwriting a store, so that its readers find the whole old result or the whole new one at every moment.

Neither S3 nor every file system can swap two folders at once, but each can replace one file. So the root file decides:

    step                                          the root says    readers take
    1. The new run is made under work/next.       the old run      the old run
    2. The root is replaced.                      "moving"         work/next
    3. The new files are copied over the old.     "moving"         work/next
    4. The root is replaced by the new run's.     the new run      the new run
    5. work/next is deleted.                      the new run      the new run

The caller holds the store's lock. Every step may be done twice, so whoever comes next goes on after a kill.
"""

import re
from collections.abc import Iterable
from dataclasses import dataclass

from stressgrid.quantities import swept_coordinates
from stressgrid.store import encoding
from stressgrid.store.store import HEADER, MOVING, NEXT, ROOT, Store

# A user's own file may lie in a folder with the name of a variable, and is none of these.
ARRAY_FILE = re.compile(r"([^/]+)/(zarr\.json|c([./]\d+)*)")


@dataclass(frozen=True)
class Wanted:
    """The run that a store is asked to hold."""

    fingerprint: str
    chunk: int | None  # None if any will do.
    overwrite: bool

    def is_begun_in(self, store: Store) -> bool:
        header = store.header()
        if header.get("fingerprint") != self.fingerprint:
            return False
        # An overwrite is the way to another chunk or other versions, which a resume cannot change.
        return not self.overwrite or (self.chunk in (None, header["chunk"]) and not store.other_versions())


def resumable(store: Store, wanted: Wanted) -> Store | None:
    """Where there is earlier work that this run goes on with. Nothing is changed."""
    if not store.header():
        return None
    if (new := store.pending()) and wanted.is_begun_in(new):
        return new
    if store.is_moving() or not wanted.is_begun_in(store):
        return None
    interrupted = not store.attrs().get("complete") or _has_remains(store)
    return Store.attach(store.url) if interrupted or not wanted.overwrite else None


def begin(store: Store, wanted: Wanted) -> Store:
    """Where the run is to work: in the store itself, or beside a run that it will replace."""
    earlier = resumable(store, wanted)
    was_moving = store.is_moving()
    settle(store)
    if earlier and earlier.url != store.url:
        return store if was_moving else earlier
    if not (wanted.overwrite and store.header()):
        return store
    discard(store)
    return store if earlier else store.incoming()


def swap(store: Store, new: Store, arrays: Iterable[str]) -> None:
    """Puts the finished run in place of the old one, which may hold these arrays."""
    new.check()
    header = {key: new.attrs()[key] for key in HEADER}
    # Under "axes", the first release too finds what to remove.
    old = store.attrs()
    ours = sorted({"inputs", "work", *arrays, *old.get("axes", []), *swept_coordinates(old)})
    store.files.write(ROOT, encoding.group_metadata(header | {"complete": False, MOVING: True, "axes": ours}, {}))
    settle(store)


def settle(store: Store) -> None:
    """Ends a swap that has begun."""
    if store.is_moving():
        _move(store)
    if _has_remains(store):
        discard(store)


def _move(store: Store) -> None:
    new = store.incoming().files
    root, keys = new.read(ROOT), set(new.sizes()) - {ROOT}
    marker = store.attrs()
    if not marker.get(MOVING):  # Where there are no locks, another process may have ended the swap by now.
        return
    old = [
        key
        for key in store.files.sizes()
        if key.split("/")[0] in marker["axes"]
        and not key.startswith(f"{NEXT}/")
        and (key.startswith(("inputs/", "work/")) or ARRAY_FILE.fullmatch(key))
    ]
    store.files.delete_files(sorted(set(old) - keys))
    store.files.copy_from(NEXT, sorted(keys))
    if root is None:  # The new run was damaged meanwhile. It is repaired like any other.
        root = encoding.group_metadata({key: marker[key] for key in HEADER} | {"complete": False}, {})
    store.files.write(ROOT, root)


def _has_remains(store: Store) -> bool:
    return store.pending() is None and bool(store.header()) and bool(store.incoming().files.entries())


def discard(store: Store) -> None:
    """Gives up the new run. Its root goes first, so that what a kill leaves is never taken for a run."""
    store.files.delete(f"{NEXT}/{ROOT}")
    store.files.delete(NEXT)
