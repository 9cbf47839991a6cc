"""The one way to write an output: whole or not at all, never over an input or a store, with text kept as text."""

import contextlib
import os
import re
import stat
import uuid
from collections.abc import Iterable
from pathlib import Path

import pandas as pd

from stressgrid.errors import InputError
from stressgrid.tables.originals import Originals, guarded, is_exercise

OUR_MARK = "# Written by stressgrid"  # How calibrations and `reverse` begin their files.
NOT_TEXT = (".xlsx", ".xlsm", ".xlsb", ".xls", ".ods", ".parquet", ".pdf", ".docx", ".zip", ".gz")


def comments(lines: Iterable[str]) -> str:
    """Leading # lines, for CSV and TOML. None of their fields can pass for a formula."""
    parts = (part for line in lines for part in line.splitlines() or [""])
    return "".join(re.sub(r'([,;\t]"?)(?=[=+@-])', r"\1 ", f"# {part}".rstrip()) + "\n" for part in parts)


def as_text(cell: object) -> object:
    """A spreadsheet runs a cell that starts with = + - or @. An apostrophe stops it, and our reader takes that off."""
    return f"'{cell}" if isinstance(cell, str) and re.match(r"\s*[=+\-@]", cell) else cell


def csv_text(frame: pd.DataFrame, notes: Iterable[str] = ()) -> str:
    texts = frame.apply(lambda column: column if pd.api.types.is_numeric_dtype(column) else column.map(as_text))
    return comments(notes) + str(texts.rename(columns=as_text).to_csv(index=False, lineterminator="\n"))


def write_file(path: str | os.PathLike[str], content: str | bytes, originals: Iterable[Originals] = ()) -> Path:
    """Refuses what `check_output` does. A file that is replaced keeps its mode, and a link its place."""
    path = check_output(path, originals, is_scenario=isinstance(content, str) and content.startswith(OUR_MARK))
    if isinstance(content, str) and path.suffix.lower() in NOT_TEXT:
        raise InputError(f"{path.name}: this output is text, and not {path.suffix}. Give the file another ending.")
    data = content.encode() if isinstance(content, str) else content
    try:
        if path.exists() and not path.is_file():  # A pipe or a device, such as /dev/stdout.
            path.write_bytes(data)
        else:
            _replace(Path(os.path.realpath(path)), data)
    except OSError as error:
        raise _unwritable(path, error) from None
    return path


def check_output(path: str | os.PathLike[str], originals: Iterable[Originals] = (), is_scenario: bool = False) -> Path:
    """Refuses a folder, a file of a store, one of the `originals`, and whatever was read inside `guarding`.

    A scenario that we wrote may be written anew, though the exercise that it comes from uses it.
    """
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"The output must be a path, and not an object of type {type(path).__name__}.")
    if re.match(r"\w\w+://", os.fspath(path)):
        raise InputError("Only a store can lie at a URL. Write this output to a local file, and copy it there.")
    path = Path(path)
    try:
        mode = path.stat().st_mode
    except FileNotFoundError:
        mode = 0
    except (OSError, ValueError) as error:
        raise _unwritable(path, error) from None
    if stat.S_ISDIR(mode):
        raise InputError(f'"{path}" is a folder, and this output is a file. Give the name of a file.')
    if store := store_that_owns(path):
        raise InputError(f"{path} is part of the store {store}, which would be damaged. Choose a file outside it.")
    if not stat.S_ISREG(mode) or (is_scenario and _is_our_scenario(path)):
        return path
    if any(each.include(path) for each in [*originals, *guarded()]):
        raise InputError(f"{path} is an input of this work, and would be lost. Choose another file.")
    return path


def is_our_output(path: Path) -> bool:
    try:
        with path.open("rb") as file:
            return file.read(len(OUR_MARK)) == OUR_MARK.encode()
    except OSError:
        return False


def _is_our_scenario(path: Path) -> bool:
    return path.suffix.lower() == ".toml" and is_our_output(path) and not is_exercise(path)


def store_that_owns(path: Path) -> Path | None:
    """A store owns its root file, its records and its arrays, but not a report that someone keeps beside them."""
    real = Path(os.path.realpath(path))
    for folder in real.parents:
        entry, *_ = real.relative_to(folder).parts
        is_array = os.path.exists(folder / entry / "zarr.json") or re.fullmatch(r"c(\.\d+)+", real.name)
        if (entry in ("zarr.json", "work", "inputs") or is_array) and _is_store(folder):
            return folder
    return None


def _is_store(folder: Path) -> bool:
    """Either of two marks will do, since a damaged store can still be repaired."""
    if os.path.isfile(folder / "work" / "plan") and os.path.isfile(folder / "inputs" / "zarr.json"):
        return True
    try:
        return b'"stressgrid_format"' in (folder / "zarr.json").read_bytes()
    except OSError:
        return False


def _replace(target: Path, data: bytes) -> None:
    target.parent.mkdir(parents=True, exist_ok=True)
    before = target.stat() if target.exists() else None
    partial = target.with_name(f".{uuid.uuid4().hex}.partial")
    try:
        partial.touch(0o600 if before else 0o666, exist_ok=False)  # A private file is private from its first byte.
        with partial.open("wb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        if before:
            with contextlib.suppress(OSError, AttributeError):  # Not every user or system may choose the group.
                os.chown(partial, -1, before.st_gid)
            with contextlib.suppress(OSError):  # Some network drives have no modes.
                partial.chmod(stat.S_IMODE(before.st_mode))
        partial.replace(target)
    finally:
        partial.unlink(missing_ok=True)


def _unwritable(path: Path, error: Exception) -> InputError:
    return InputError(f"{path} cannot be written: {getattr(error, 'strerror', None) or error}. Choose another place.")
