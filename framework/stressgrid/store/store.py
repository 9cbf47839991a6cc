"""A store's life: created, filled record by record, finished, checked and opened.

Every piece of work ends by writing a record under work/, which lists the checksums of the files that it
wrote. A finished store has a manifest of all files, and its root, written last, says that it is complete.
"""

import datetime as dt
import json
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from importlib import metadata
from typing import TYPE_CHECKING, Any, TypeVar

from stressgrid.errors import InputError, StoreError, StressgridError, count, listing
from stressgrid.findings import announce, warn
from stressgrid.store import corrections, encoding, findings
from stressgrid.store.encoding import Arrays, Blobs, Packed, checksum
from stressgrid.store.files import StorePath, locate
from stressgrid.tables import originals
from stressgrid.tables.originals import Originals
from stressgrid.version import __version__

if TYPE_CHECKING:
    import xarray as xr

FORMAT = 2
ROOT, PLAN, MANIFEST = "zarr.json", "plan", "manifest"
NEXT, MOVING = "work/next", "moving"  # The folder and the root's attribute of an overwrite. See replacement.py.
HEADER = ("stressgrid_format", "fingerprint", "chunk", "versions", "run", "created")
BULK = ("loss/c", "bank_loss/c", "factor_value/c", "work/chunk/")
LIBRARIES = ("numpy", "scipy", "numba")
ALWAYS_READ = 2**29  # A store up to this size is read in full whenever it is opened.
REPAIR = "The command that made it repairs it, and redoes only what was lost."
Found = TypeVar("Found")


def versions() -> dict[str, str]:
    """Ours is only recorded, since the format decides our bits. The libraries' must match for a store to resume."""
    return {"stressgrid": __version__} | {name: _installed(name) for name in LIBRARIES}


@cache
def _installed(library: str) -> str:
    """Each look parses the library's whole description."""
    return metadata.version(library)


class Store:
    def __init__(self, path: StorePath, run: str | None = None) -> None:
        """Opens the store at `path`. Records from another run, named by its fingerprint and chunk size, are ignored."""
        self.files, self.run = locate(path), run
        self.url = self.files.url
        self._home = self.files  # For a reader, `files` are those under NEXT while a new run moves in.
        self._confirmed: object = None

    def packed(self, arrays: Arrays, files: dict[str, list[int]], **header: Any) -> bytes:
        return encoding.pack(arrays, header | {"run": self.run, "files": files})

    def put(self, name: str, arrays: Arrays, blobs: Blobs | None = None, **header: Any) -> None:
        for key, data in (blobs or {}).items():
            self.files.write(key, data)
        sums = {key: checksum(data) for key, data in (blobs or {}).items()}
        self.files.write(f"work/{name}", self.packed(arrays, sums, **header))

    def get(self, name: str, **expected: Any) -> Packed | None:
        """None if the record is missing, damaged or another run's, or if its header is not as `expected`."""
        data = self.files.read(f"work/{name}")
        found = None if data is None else encoding.unpack(data)
        if found is None or self.run not in (None, found.header["run"]):
            return None
        return found if all(found.header.get(key) == value for key, value in expected.items()) else None

    def need(self, name: str, **expected: Any) -> Packed:
        if (found := self.get(name, **expected)) is None:
            raise StoreError(f"{self.url} lacks work/{name}, or it is damaged. {REPAIR}")
        return found

    def holds(self, name: str, **expected: Any) -> bool:
        """Whether this work is done, with every file that it wrote intact."""
        found = self.get(name, **expected)
        return found is not None and not self.mismatches(found.header["files"])

    def mismatches(self, sums: dict[str, list[int]]) -> list[str]:
        def differs(key: str) -> bool:
            return (data := self.files.read(key)) is None or checksum(data) != sums[key]

        if len(sums) < 50:
            return [key for key in sums if differs(key)]
        with ThreadPoolExecutor(4) as pool:
            return [key for key, wrong in zip(sums, pool.map(differs, sums)) if wrong]

    def read_checked(self, sums: dict[str, list[int]], prefix: str) -> Blobs:
        blobs = {key: self.files.read(key) or b"" for key in sums if key.startswith(prefix)}
        if wrong := [key for key, data in blobs.items() if checksum(data) != sums[key]]:
            raise self.damaged(wrong)
        return blobs

    def attrs(self) -> dict[str, Any]:
        """The root's, or none if it is missing, unreadable or not ours."""
        try:
            attrs = json.loads(self.files.read(ROOT) or b"{}")["attributes"]
            return dict(attrs) if isinstance(attrs["stressgrid_format"], int) else {}
        except (ValueError, KeyError, TypeError):
            return {}

    def header(self) -> dict[str, Any]:
        """What the store says of itself, from its plan or else its root. Empty if it is not ours."""
        plan = Store(self.files.url).get(PLAN)
        header = plan.header if plan else self.attrs()
        if not plan and header.get("complete") and {"inputs", "work"}.isdisjoint(self.files.entries()):
            return {}  # A user's own export of results, which took their attributes along.
        if header.get("stressgrid_format", FORMAT) > FORMAT:
            raise InputError(
                f"{self.url} has format {header['stressgrid_format']}, and this stressgrid reads up to "
                f"{FORMAT}. Upgrade it."
            )
        return header

    @classmethod
    def attach(cls, path: StorePath) -> "Store":
        """The run that readers find at `path` now."""
        store = cls(path)
        header = store.steadily(store._find_run)
        store.run = header.get("run")
        originals.record(store._originals(header))
        return store

    def _find_run(self) -> dict[str, Any]:
        self.files = self._home
        if self.is_moving() and (new := self.pending()):
            self.files = new.files
        if not (header := self.header()):
            there = "is not a stressgrid store" if self.files.entries() else "does not exist"
            raise InputError(f"{self.url} {there}. `stressgrid run EXERCISE --out STORE` makes one.")
        return header

    def steadily(self, read: Callable[[], Found]) -> Found:
        """Reads again if the root was replaced meanwhile, as it is before any file of a finished run changes."""
        while True:
            before = self._home.stamp(ROOT)
            try:
                found = read()
            except StressgridError:
                if self._home.stamp(ROOT) == before:
                    raise
            else:
                if self._home.stamp(ROOT) == before:
                    return found

    def confirm(self) -> None:
        """For results that are open: raises unless their run is still there, and follows it if it has moved in."""
        stamp = self._home.stamp(ROOT)
        if stamp is not None and stamp == self._confirmed:
            return
        found = Store(self.url)
        try:
            header = found.steadily(found._find_run)
        except InputError:
            raise self.gone() from None
        if header.get("run") != self.run:
            raise StoreError(f"{self.url} was replaced by another run. Open or run it again.")
        self.files, self._confirmed = found.files, stamp

    def gone(self) -> StoreError:
        return StoreError(
            f"{self.url} was deleted or moved after these results were opened, or is out of reach from here.\n"
            "  Open the store where it is now, or run it again."
        )

    def incoming(self) -> "Store":
        """Where an overwrite works."""
        return Store(f"{self.files.url}/{NEXT}")

    def pending(self) -> "Store | None":
        """The run that is to replace this one, finished or not."""
        new = self.incoming()
        if not (attrs := new.attrs()) or (attrs.get("complete") and attrs == self.attrs()):  # Then it has moved in.
            return None
        new.run = attrs.get("run")
        return new

    def is_moving(self) -> bool:
        return bool(self.attrs().get(MOVING))

    def originals(self) -> Originals:
        """The files that this store's exercise came from."""
        return self._originals(self.header())

    def _originals(self, header: dict[str, Any]) -> Originals:
        about = header.get("about", header)  # The root has the exercise too, should the plan be lost.
        return Originals(tuple(about.get("read_from", ())), json.loads(about.get("exercise", "{}")), self.url)

    def other_versions(self) -> list[str]:
        stored, own = self.header().get("versions", {}), versions()
        return [
            f"{name} {own[name]}, and the store {stored.get(name)}"
            for name in LIBRARIES
            if own[name] != stored.get(name)
        ]

    def check_versions(self, who: str = "This installation") -> None:
        if differences := self.other_versions():
            raise StressgridError(
                f"{who} has {'; '.join(differences)}. Results could differ in their last digits.\n"
                "  Install the store's versions, or start again with --overwrite."
            )

    def claim(self, format: int, fingerprint: str, chunk: int) -> dict[str, Any]:
        """Makes the store this exercise's, or refuses and touches nothing. Returns its header."""
        header = self.header()
        if not header and (entries := self.files.entries()):
            raise InputError(
                f"{self.url} holds other files ({listing(sorted(entries), 3)}), and is not a stressgrid store.\n"
                "  Choose a new or empty folder. Even --overwrite replaces only a store."
            )
        if not header:
            fresh = {"stressgrid_format": format, "fingerprint": fingerprint, "chunk": chunk, "versions": versions()}
            fresh |= {"run": f"{fingerprint}-{chunk}", "created": dt.datetime.now(dt.UTC).isoformat(timespec="seconds")}
            self.files.write(ROOT, encoding.group_metadata(fresh | {"complete": False}, {}), exclusive=True)
            header = self.attrs()
        if header.get("fingerprint") != fingerprint:
            raise InputError(
                f"{self.url} holds a run of other inputs or settings, so it cannot be resumed.\n"
                "  Choose another --out, or replace it with --overwrite. To resume or repair it as it was run, "
                "give the store itself as the exercise."
            )
        self.run = header["run"]
        return {key: header[key] for key in HEADER}

    def delete_records(self) -> None:
        """Those of this run, and not those of one that is to replace it."""
        records = (key for key in self.files.sizes() if key.startswith("work/"))
        self.files.delete_files([key for key in records if not key.startswith(f"{NEXT}/")])

    def reopen(self, header: dict[str, Any], damaged: Iterable[str]) -> None:
        """Marks the store unfinished before anything in it changes."""
        self.files.write(ROOT, encoding.group_metadata(header | {"complete": False}, {}))
        for key in {f"work/{MANIFEST}", *damaged} - {ROOT}:
            self.files.delete(key)

    def finish(self, blobs: Blobs, attrs: dict[str, Any], records: list[str]) -> None:
        """Writes the results, then the manifest, and marks the store complete last."""
        sums: dict[str, list[int]] = {}
        plan = self.need(PLAN).header
        for name in [PLAN, *records]:
            data = self.files.read(f"work/{name}") or b""
            if (found := encoding.unpack(data)) is None or found.header["run"] != self.run:
                raise StoreError(f"{self.url} lost work/{name} during the run. {REPAIR}")
            sums |= found.header["files"] | {f"work/{name}": checksum(data)}
        blobs = {key: data for key, data in blobs.items() if key != ROOT} | {
            "work/zarr.json": encoding.group_metadata({})
        }
        for key, data in blobs.items():
            self.files.write(key, data)
        inputs = self.read_checked(
            {key: value for key, value in plan["files"].items() if key.endswith(ROOT)}, "inputs/"
        )
        root = encoding.group_metadata(attrs | {"complete": True}, blobs | inputs)
        sums |= {key: checksum(data) for key, data in (blobs | {ROOT: root}).items()}
        self.files.write(f"work/{MANIFEST}", encoding.pack({}, {"run": self.run, "files": sums}))
        self.files.sweep()
        self.files.write(ROOT, root)

    def damage(self, thorough: bool = True) -> list[str] | None:
        """The files of a finished store that are missing or changed, or None if it is unfinished.

        Unless `thorough`, the paths of a large store are checked by size here, and by zstd when they are read.
        """
        if self.attrs().get("complete") is False:
            return None
        if (manifest := self.get(MANIFEST)) is None:
            return [f"work/{MANIFEST}"]
        sums = manifest.header["files"]
        if thorough or sum(size for size, _ in sums.values()) <= ALWAYS_READ:
            return self.mismatches(sums)
        sizes = self.files.sizes()
        resized = [key for key, (size, _) in sums.items() if key.startswith(BULK) and sizes.get(key) != size]
        return resized + self.mismatches({key: value for key, value in sums.items() if not key.startswith(BULK)})

    def check(self, thorough: bool = True) -> None:
        if (damaged := self.damage(thorough)) is None:
            raise StoreError(f"{self.url} is unfinished. Run the same command again to resume it.")
        if damaged:
            raise self.damaged(damaged)

    def damaged(self, keys: list[str]) -> StoreError:
        return StoreError(
            f"{self.url} is damaged: {count(len(keys), 'file')} missing or changed ({listing(keys, 3)}).\n  {REPAIR}"
        )

    def inputs(self, group: str = "") -> "xr.Dataset":
        """The normalized inputs, or their subgroup of borrowers' names."""
        sums = self.need(PLAN).header["files"]
        chosen = {key: value for key, value in sums.items() if group or not key.startswith("inputs/names/")}
        prefix = f"inputs/{group}/" if group else "inputs/"
        return encoding.read_dataset(self.read_checked(chosen, prefix), prefix)

    def borrowers(self) -> list[str]:
        """The names that the inputs' `row_name` points into."""
        names = self.inputs("names")
        return encoding.split_text(names["end"].values, names["text"].values)


def open_store(path: StorePath, thorough: bool = False) -> "xr.Dataset":
    """What a finished, intact store holds, read lazily. A later read raises `StoreError` if the run is gone."""
    return Store(path).steadily(lambda: _opened(Store.attach(path), thorough))


def _opened(store: Store, thorough: bool) -> "xr.Dataset":
    import xarray as xr

    from stressgrid.store.checked import CheckedFiles
    from stressgrid.store.direct_reads import read_directly
    from stressgrid.store.selections import marked_whole

    store.check(thorough)
    files = CheckedFiles(store.url, store.run)
    results = read_directly(xr.open_zarr(files, chunks=None, zarr_format=3), files.sums(), files.read)
    labels = {}
    for name, coordinate in results.coords.items():  # As Python strings, which every library takes.
        values = coordinate.values.astype(object) if coordinate.dtype.kind == "T" else coordinate.values
        labels[name] = (coordinate.dims, values, coordinate.attrs)
    results = results.assign_coords(labels)
    results.encoding["source"] = store.url
    if results.attrs["stressgrid_format"] == 1:
        inputs = xr.open_zarr(files, group="inputs", chunks=None, zarr_format=3)
        cells = map(json.loads, inputs["cell"].values)
        model = json.loads(results.attrs["settings"])["model"]
        wrong = corrections.of_format_1(cells, lambda name: inputs[f"row_{name}"].values, model)
        for finding in wrong:
            announce(finding)
        if wrong:
            results.attrs |= findings.as_attrs(findings.from_attrs(results.attrs) + wrong)
    if store.pending():
        warn(
            "being_replaced",
            "These are the earlier results: an overwrite of their store has begun, and is unfinished. "
            f"The same command resumes it. To give it up, delete {NEXT} in the store.",
            confidential=False,
        )
    return marked_whole(results)
