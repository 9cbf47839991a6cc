"""Where an exercise's tables come from: files beside it, shipped names, or DataFrames."""

import glob
import os
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

from stressgrid import shipped
from stressgrid.errors import InputError, listing, suggest
from stressgrid.exercise.understood import TableRead
from stressgrid.findings import warn
from stressgrid.tables.options import ReadOptions
from stressgrid.tables.reader import Source, usable_path


@dataclass(frozen=True)
class Sources:
    folder: Path = Path()
    options: ReadOptions = field(default_factory=ReadOptions)
    sheets: dict[str, str] = field(default_factory=dict)
    read: list[TableRead] = field(default_factory=list)  # Each table's reader adds the columns that it used.

    @cached_property
    def _shipped_folders(self) -> list[Path]:
        return [shipped.folder(kind) for kind in shipped.KINDS]

    def options_for(self, table: str, source: Source) -> ReadOptions:
        """The user's settings are for the user's files, and not for those that ship."""
        if isinstance(source, Path) and source.parent in self._shipped_folders:
            return ReadOptions()
        return replace(self.options, sheet=self.sheets.get(table))

    def one(self, given: Any, shipped_kind: str | None = None) -> Any:
        if not isinstance(given, str | os.PathLike):
            return given
        path = usable_path(given, self.folder)
        if shipped_kind is None or path.is_file() or path.suffix:
            return path
        known = shipped.files(shipped_kind)
        if str(given) not in known:
            raise InputError(f'"{given}" is neither a file nor a shipped {shipped_kind}. {suggest(str(given), known)}')
        return known[str(given)]

    def many(self, given: Any, key: str = "exposures") -> list[Source]:
        found: list[Source] = []
        for entry in given if isinstance(given, list | tuple) else [given]:
            source = self.one(entry)
            if isinstance(source, Path) and not source.exists() and glob.has_magic(str(entry)):
                paths = (self.folder / name for name in sorted(glob.glob(str(entry), root_dir=self.folder)))
                matches = [
                    path for path in paths if path.is_file() and not path.name.startswith("~$")
                ]  # Excel's locks.
                if not matches:
                    raise InputError(f'No file matches the pattern "{entry}" in {self.folder.resolve()}.')
                found += matches
            elif isinstance(source, Path) and source.is_dir() and key == "exposures":
                found += _parts_in(source)
            else:
                found.append(source)
        files = [source.resolve() for source in found if isinstance(source, Path)]
        if len(set(files)) < len(files):
            twice = next(path for path in files if files.count(path) > 1)
            harm = ", which would double its loans" if key == "exposures" else ""
            raise InputError(f"[data] {key} names {twice.name} twice{harm}. Name it once.")
        if not found:
            raise InputError(f"[data] {key} is an empty list. Name at least one file.")
        return found


def _parts_in(folder: Path) -> list[Path]:
    """The Parquet files of a table that was written in parts. Its writer's own files begin with _ or a dot."""
    from stressgrid.tables.parquet import has_no_rows

    try:
        entries = sorted(path for path in folder.iterdir() if not path.name.startswith(("_", ".")))
    except OSError as error:
        raise InputError(f"{folder} cannot be read: {error.strerror}. Check your right to it.") from None
    if (folder / "_delta_log").exists():
        raise InputError(f"{folder} is a Delta table, whose files may hold deleted rows. Export it as plain Parquet.")
    others = [path for path in entries if path.suffix.lower() != ".parquet" or path.is_dir()]
    if others or not entries:
        held = f"it holds {listing([path.name for path in others], 3)}" if others else "it is empty"
        pattern = "*/*.parquet" if any(path.is_dir() for path in others) else "*.csv"
        raise InputError(
            f"{folder}: a folder of exposures must hold Parquet files and nothing else, but {held}.\n"
            f'  Name the files in a list, or by a pattern like "{folder.name}/{pattern}".'
        )
    passed_over = [*folder.glob("_*.parquet"), *folder.glob("_*/**/*.parquet")]
    if hidden := sorted(str(path.relative_to(folder)) for path in passed_over):
        warn(
            "parts_passed_over",
            f"{folder}: {listing(hidden, 3)} is not read, as its name or its folder's begins with _. If it holds "
            "loans, rename it, or let the job that writes the folder finish.",
        )
    return [path for path in entries if not has_no_rows(path)] or entries[:1]  # Filters leave empty parts.
