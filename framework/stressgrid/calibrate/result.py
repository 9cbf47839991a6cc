"""What a calibration gives: a small file that a person can read, edit and sign off."""

import hashlib
import os
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd
import tomli_w

from stressgrid.errors import InputError
from stressgrid.tables.options import ReadOptions
from stressgrid.tables.writer import comments, csv_text, write_file
from stressgrid.version import __version__

__all__ = ["Calibration", "ReadOptions", "provenance", "shown"]


@dataclass(frozen=True)
class Calibration:
    """`result` is a table, or the keys of a scenario. `details` holds what else was estimated."""

    result: Any
    diagnostics: str
    source: list[str]
    details: dict[str, Any] = field(default_factory=dict)

    def __str__(self) -> str:
        return self.diagnostics

    def text(self) -> str:
        if isinstance(self.result, pd.DataFrame):
            return csv_text(self.result, self.source)
        return comments(self.source) + tomli_w.dumps(self.result)

    def save(self, path: str | os.PathLike[str]) -> Path:
        ending = ".csv" if isinstance(self.result, pd.DataFrame) else ".toml"
        if Path(path).suffix.lower() != ending:
            raise InputError(f"{Path(path).name}: this calibration is written as {ending}. Give the file that ending.")
        return write_file(path, self.text())


def provenance(what: str, sources: list[Any], **settings: Any) -> list[str]:
    """The leading lines of a calibrated file: where it came from, and with which settings."""
    lines = [f"Written by stressgrid {__version__}: {what}."]
    for source in (source for source in sources if source is not None):
        if isinstance(source, str | os.PathLike) and Path(source).is_file():
            with open(source, "rb") as file:
                lines.append(
                    f"Source: {Path(source).name} (SHA-256 {hashlib.file_digest(file, 'sha256').hexdigest()[:16]})"
                )
        else:
            lines.append(f"Source: {Path(source).name if isinstance(source, str | os.PathLike) else 'data in memory'}")
    if isinstance(options := settings.pop("options", None), ReadOptions):
        settings |= vars(options)
    given = [f"{name} = {value}" for name, value in settings.items() if str(value) not in ("None", "()", "[]", "{}")]
    return lines + [f"Settings: {'; '.join(given)}"] * bool(given)


def shown(frame: pd.DataFrame) -> str:
    return str(frame.to_string(index=False, float_format=lambda value: f"{value:.5g}", na_rep="n/a"))
