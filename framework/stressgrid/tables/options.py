"""Settings that decide what a file alone cannot, and the limits of what is read."""

import re
import unicodedata
from collections.abc import Mapping
from dataclasses import dataclass, field

MOST_BYTES = 64 * 2**30  # On disk, and unpacked.
MOST_WORKBOOK_BYTES = 2 * 2**30  # Unpacked.
MOST_WORKBOOK_CELLS = 50_000_000
MOST_PACKING = 250  # Unpacked over packed size, for files that unpack to more than 256 MB.
MOST_ROWS = 500_000_000
MOST_COLUMNS = 5_000


@dataclass(frozen=True)
class ReadOptions:
    sheet: str | None = None
    decimal: str | None = None
    delimiter: str | None = None
    encoding: str | None = None
    date_order: str | None = None  # "dmy" or "mdy"
    columns: Mapping[str, str] = field(default_factory=dict)  # Our name = theirs.


def setting(name: str, value: str) -> str:
    return f'Set {name} = "{value}" under [data], or pass --{name.replace("_", "-")} "{value}"'


def plain_name(header: str) -> str:
    """'Total Assets ' and 'total-assets' are both total_assets."""
    return re.sub(r"[\W_]+", "_", unicodedata.normalize("NFKC", header).casefold()).strip("_")


def header_key(header: str) -> str:
    """What two spellings of a header share: no case, spacing or unit."""
    return plain_name(re.sub(r"(?<=.)(\(.*\)|\[.*\]|(\bin\s*)?%|\bin percent)\s*$", "", header.strip())).replace(
        "_", ""
    )
