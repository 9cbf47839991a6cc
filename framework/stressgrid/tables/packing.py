"""Packed files. What unpacks past the limit is refused without being held in memory."""

import gzip
import io
import zipfile
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import IO

from stressgrid.errors import InputError, listing
from stressgrid.findings import note
from stressgrid.tables import options as limits

BLOCK_BYTES = 2**22
KEPT_ON_TRUST = 2**26  # A file that unpacks to more is measured first, and then unpacked again.
Opener = Callable[[], IO[bytes] | gzip.GzipFile]


def most_unpacked(path: Path, ceiling: int) -> int:
    """No real table packs better than `MOST_PACKING`, unless it is small."""
    return min(ceiling, max(2**28, limits.MOST_PACKING * path.stat().st_size))


def unpack_gzip(path: Path) -> bytes:
    try:
        return _unpack(path, lambda: gzip.GzipFile(path))
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(f"{path.name} is a damaged gzip file ({error}). Fetch it again.") from None


def is_plain_zip(path: Path) -> bool:
    """Whether the file is a zip archive, and not one of those that a spreadsheet saves."""
    try:
        with zipfile.ZipFile(path) as archive:
            return not any(name == "content.xml" or name.startswith("xl/") for name in archive.namelist())
    except (OSError, zipfile.BadZipFile):
        return False


def unpack_zip(path: Path) -> bytes:
    """The archive's one text table. The World Bank packs files of metadata beside it, and macOS hidden ones."""
    try:
        with zipfile.ZipFile(path) as archive:
            tables = [
                name
                for name in archive.namelist()
                if name.lower().endswith((".csv", ".tsv", ".txt"))
                and not Path(name).name.lower().startswith((".", "readme"))
                and "metadata" not in name.lower()
            ]
            if len(tables) != 1:
                raise InputError(
                    f"{path.name} holds {listing(tables) or 'no CSV file'}. Unpack it, and name the table to read."
                )
            note("archive_unpacked", f'{path.name}: "{tables[0]}" is read from it.')
            return _unpack(path, lambda: archive.open(tables[0]))
    except (OSError, EOFError, RuntimeError, zlib.error, zipfile.BadZipFile) as error:
        raise InputError(f"{path.name} cannot be unpacked ({error}). Unpack it yourself, or fetch it again.") from None


def _unpack(path: Path, opened: Opener) -> bytes:
    most = most_unpacked(path, limits.MOST_BYTES)
    kept, size, lines = io.BytesIO(), 0, 0
    with opened() as packed:
        while block := packed.read(BLOCK_BYTES):
            size, lines = size + len(block), lines + block.count(b"\n")
            if size > most:
                raise InputError(f"{path.name} unpacks to more than {most / 2**20:,.0f} MB. Unpack or split it.")
            if lines > limits.MOST_ROWS:
                raise InputError(f"{path.name} has more than {limits.MOST_ROWS:,} rows. Pool the small loans.")
            if size <= KEPT_ON_TRUST:
                kept.write(block)
    if size > KEPT_ON_TRUST:
        with opened() as packed:
            packed.seek(kept.tell())
            while block := packed.read(BLOCK_BYTES):
                kept.write(block)
    return kept.getvalue()
