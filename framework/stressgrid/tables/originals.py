"""The files that a result was made from, which no output may replace.

An exercise and its store know their own. Other work finds them by reading inside `guarding`:

    with guarding() as originals:
        found = estimate(file)
        write_file(out, text)           # Refuses whatever was read in the block.
    write_file(out, text, originals)    # Likewise, at any later time.
"""

import glob
import os
import tomllib
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

SECTIONS_WITH_FILES = ("data", "macro", "contagion", "scenarios", "grid")
LARGEST_EXERCISE = 2**24  # In bytes. A larger TOML file is something else.


@dataclass(frozen=True)
class Originals:
    """The inputs of one piece of work.

    A store of format 1 lists no `files`, and those of any store may have moved since. They are then looked for by
    the names in the exercise as `written`.
    """

    files: tuple[str, ...] = ()  # Absolute, as they were when they were read.
    written: Mapping[str, Any] = field(default_factory=dict)
    store: str | None = None  # An exercise often lies beside its store.

    @classmethod
    def of(cls, *files: str | os.PathLike[str]) -> "Originals":
        return cls(tuple(os.path.realpath(_without_sheet(Path(file))) for file in files))

    def include(self, target: Path) -> bool:
        """Whether this existing file is one of them, by whatever path or link."""
        return any(_same_file(target, file) for file in self._candidates(target))

    def _candidates(self, target: Path) -> Iterator[str | Path]:
        yield from self.files
        if not self.written:
            return
        around = [*Path(os.path.abspath(target)).parents, *Path(os.path.realpath(target)).parents]
        folders = dict.fromkeys([*around, Path(), *(Path(self.store).parents if self.store else [])])
        exercises = [file for folder in folders for file in _toml_files(folder) if self._is_exercise(file)]
        for file in [*exercises, *(Path(file) for file in self.files if file.endswith(".toml"))]:
            yield from files_of_exercise(_keys(file), file)
        moved = [file for file in self.files if not os.path.exists(file)]
        if exercises or (self.files and not moved):
            return
        # Nothing says where the exercise lies, so a file that has the name of an input may well be that input.
        names = [_below_any_folder(name) for name in _names(self.written)] + [Path(file).name for file in moved]
        for folder in around:
            yield from _files_named((name for name in names if not name.startswith("*")), folder)

    def _is_exercise(self, file: Path) -> bool:
        data = _keys(file).get("data")
        return data is not None and data == self.written.get("data") and any(_files_named(_texts(data), file.parent))


_guards: ContextVar[tuple[list[Originals], ...]] = ContextVar("guards", default=())


@contextmanager
def guarding() -> Iterator[list[Originals]]:
    """Lists the files and stores that are read inside, and keeps `write_file` off them while the block lasts."""
    read: list[Originals] = []
    token = _guards.set((*_guards.get(), read))
    try:
        yield read
    finally:
        _guards.reset(token)


def record(read: Originals | str | os.PathLike[str]) -> None:
    for guard in _guards.get():
        guard.append(read if isinstance(read, Originals) else Originals.of(read))


def guarded() -> list[Originals]:
    return [read for guard in _guards.get() for read in guard]


def files_of_exercise(sections: Mapping[str, Any], file: Path | None) -> tuple[str, ...]:
    """The exercise file, and every file that it names or that its scenario files name."""
    named = _files_named(_names(sections), file.parent if file else Path())
    return tuple(dict.fromkeys(os.path.realpath(path) for path in [*([file] if file else []), *named]))


def is_exercise(file: Path) -> bool:
    return "data" in _keys(file)


def exercise_resting_on(target: Path) -> Path | None:
    """An exercise nearby that is this file, or that takes its loans or banks from it."""
    for folder in dict.fromkeys([*Path(os.path.abspath(target)).parents, Path().absolute()]):
        for file in _toml_files(folder):
            if isinstance(data := _keys(file).get("data"), dict) and "exposures" in data:
                books = _files_named(_texts([data["exposures"], data.get("banks")]), folder)
                if any(_same_file(target, each) for each in (file, *books)):
                    return file
    return None


def _names(sections: Mapping[str, Any]) -> list[str]:
    """Any text counts, so that a new key which names a file needs no entry here."""
    return [text for section in SECTIONS_WITH_FILES for text in _texts(sections.get(section))]


def _texts(value: Any) -> Iterator[str]:
    if isinstance(value, str | os.PathLike):
        yield os.fspath(value)
    elif isinstance(value, Mapping | list | tuple):
        for entry in value.values() if isinstance(value, Mapping) else value:
            yield from _texts(entry)


def _files_named(names: Iterable[str], folder: Path, seen: set[str] | None = None) -> Iterator[Path]:
    seen = set() if seen is None else seen
    for name in dict.fromkeys(names):
        paths = [_without_sheet(folder / os.path.expanduser(name))]
        if glob.has_magic(name) and name != "*" and not os.path.exists(paths[0]):  # "*" alone means every sector.
            paths = [folder / match for match in sorted(glob.glob(name, root_dir=folder))]
        elif name and os.path.isdir(paths[0]):  # A table in parts.
            paths = [paths[0] / part for part in _parquet_files(paths[0])]
        for path in paths:
            if os.path.isfile(path) and (real := os.path.realpath(path)) not in seen:
                seen.add(real)
                yield path
                if path.suffix.lower() == ".toml":
                    yield from _files_named(_texts(_keys(path)), path.parent, seen)


def _without_sheet(path: Path) -> Path:
    return path if os.path.exists(path) else path.parent / path.name.partition("#")[0]


def _below_any_folder(name: str) -> str:
    return "/".join(part for part in Path(name).parts if part != "..") if name.startswith("..") else name


def _parquet_files(folder: Path) -> list[str]:
    """Empty if it holds others too, as does the folder that `decimal = "."` seems to name."""
    names = sorted(glob.glob("[!_]*", root_dir=folder))
    return names if all(name.lower().endswith(".parquet") for name in names) else []


def _toml_files(folder: Path) -> list[Path]:
    return [folder / name for name in glob.glob("*.toml", root_dir=folder)]


def _keys(file: Path) -> dict[str, Any]:
    """None of them if the file cannot be read, since it may be anyone's."""
    try:
        if not file.is_file() or file.stat().st_size > LARGEST_EXERCISE:
            return {}
        data = file.read_bytes()
        return tomllib.loads(data.decode("utf-16" if data[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig"))
    except (OSError, ValueError, RecursionError):
        return {}


def _same_file(one: str | Path, other: str | Path) -> bool:
    try:
        return os.path.samefile(one, other)
    except OSError:
        return False
