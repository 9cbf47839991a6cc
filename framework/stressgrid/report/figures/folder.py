"""The folder of figures. It holds one writing: the last one's files are replaced, and no one else's are touched.

A hidden list has the checksum of each file that was written. A file is ours only while it still has that checksum.
"""

import hashlib
import os
import re
from collections.abc import Collection, Mapping
from contextlib import suppress
from pathlib import Path

from stressgrid.errors import InputError, count, listing
from stressgrid.tables.originals import Originals
from stressgrid.tables.writer import check_output, store_that_owns, write_file

INDEX, CHECKSUMS = "index.txt", ".stressgrid-figures"
ENTRY = re.compile(rf"^([0-9a-f]{{64}})  ({re.escape(INDEX)}|\w[\w.-]*/[\w.-]+\.(?:png|svg|csv))$", re.MULTILINE)


class Folder:
    def __init__(
        self,
        path: str | os.PathLike[str],
        originals: list[Originals],
        is_private: bool = False,
        beside: str | os.PathLike[str] | None = None,
    ) -> None:
        """A folder `is_private` if its figures withhold names. `beside` is a report that withholds the same."""
        if not isinstance(path, str | os.PathLike) or re.match(r"\w\w+://", os.fspath(path)):
            check_output(path)  # It says what is wrong with either.
        self.path, self.originals = Path(path), originals
        self.is_private, self.beside = is_private, beside
        if os.path.exists(path) and not os.path.isdir(path):
            raise InputError(f'"{path}" is a file, and figures need a folder. Give the name of a folder.')
        if store := store_that_owns(self.path / "zarr.json"):
            raise InputError(f"{path} is part of the store {store}. Choose a folder outside it.")
        self.checksums: dict[str, str] = {}
        with suppress(FileNotFoundError):
            text = check_output(self.path / CHECKSUMS, originals).read_text("utf-8", "replace")
            self.checksums = {name: checksum for checksum, name in ENTRY.findall(text)}

    def make_room(self, names: Collection[str]) -> list[str]:
        """Removes the last writing, unless a file is in the way of these. Returns those that will not come back."""
        there = [name for name in self.checksums if os.path.lexists(self.path / name)]
        ours = {name for name in there if self._is_unchanged(name)}
        for name in [*ours, *names]:
            check_output(self.path / name, self.originals)
        if in_the_way := [name for name in names if name not in ours and os.path.lexists(self.path / name)]:
            raise InputError(
                f"{self.path} has {count(len(in_the_way), 'file')} that would be lost, which stressgrid did not write "
                f"or which changed since: {listing(in_the_way, 3)}.\n  Move each away, or choose another folder."
            )
        for name in ours:
            try:
                (self.path / name).unlink()
            except OSError as error:
                raise InputError(
                    f"{self.path / name} cannot be replaced: {error.strerror}. Choose another folder."
                ) from None
        # The name of a folder can give away as much as its figures.
        for subfolder in {name.partition("/")[0] for name in self.checksums} - {
            name.partition("/")[0] for name in names
        }:
            with suppress(OSError):
                (self.path / subfolder).rmdir()
        self.checksums = {name: self.checksums[name] for name in there if name not in ours}
        return sorted(ours.difference(names))

    def _is_unchanged(self, name: str) -> bool:
        file = self.path / name
        try:
            return file.is_file() and not file.is_symlink() and _checksum(file.read_bytes()) == self.checksums[name]
        except OSError:
            return False

    def write(self, files: Mapping[str, bytes]) -> None:
        """The list comes first, so that a writing which is cut short leaves no file that the next does not know."""
        self.checksums |= {name: _checksum(data) for name, data in files.items()}
        lines = [f"{checksum}  {name}\n" for name, checksum in self.checksums.items()]
        write_file(self.path / CHECKSUMS, "".join(lines))
        for name, data in files.items():
            write_file(self.path / name, data, self.originals)

    def strays(self, names: Collection[str]) -> list[str]:
        """Other files that could be taken for figures: any picture, and whatever was ours until it was changed.

        In a private folder every other file counts, since any could hold what the figures withhold.
        """
        if self.is_private:
            files = [file for file in self.path.rglob("*") if file.is_symlink() or not file.is_dir()]
        else:
            files = [file for ending in ("png", "svg") for file in self.path.glob(f"*/*.{ending}")]
        if self.beside is not None:
            report = os.path.realpath(self.beside)
            files = [file for file in files if os.path.realpath(file) != report]
        found = {file.relative_to(self.path).as_posix() for file in files} | set(self.checksums)
        return sorted(found.difference(names, [CHECKSUMS]))


def _checksum(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()
