"""Writing files whole or not at all, with users' text kept as text."""

import os
import re
from collections.abc import Iterable
from pathlib import Path

import pandas as pd

from stressgrid.errors import InputError


def comments(lines: Iterable[str]) -> str:
    """Leading # lines, for CSV and TOML. None of their fields can pass for a formula."""
    parts = (part for line in lines for part in line.splitlines() or [""])
    return "".join(re.sub(r'([,;\t]"?)(?=[=+@-])', r"\1 ", f"# {part}".rstrip()) + "\n" for part in parts)


def as_text(cell: object) -> object:
    """A spreadsheet runs a cell that starts with = + - or @. An apostrophe stops it, and our reader takes that off."""
    return f"'{cell}" if isinstance(cell, str) and re.match(r"\s*[=+\-@]", cell) else cell


def csv_text(frame: pd.DataFrame, notes: Iterable[str] = ()) -> str:
    guarded = frame.apply(lambda column: column if pd.api.types.is_numeric_dtype(column) else column.map(as_text))
    return comments(notes) + str(guarded.rename(columns=as_text).to_csv(index=False, lineterminator="\n"))


def write_file(path: str | os.PathLike[str], content: str | bytes) -> Path:
    path = Path(path)
    partial = path.with_name(f".{path.name}.{os.getpid()}.partial")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            partial.write_bytes(content.encode() if isinstance(content, str) else content)
            partial.replace(path)
        finally:
            partial.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"{path} cannot be written: {error.strerror}. Choose another place.") from None
    return path
