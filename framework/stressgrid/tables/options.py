"""Settings that decide what a file alone cannot, and the limits of what is read."""

import re
import unicodedata
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import lru_cache

MOST_BYTES = 64 * 2**30  # On disk, and unpacked.
MOST_WORKBOOK_BYTES = 2 * 2**30  # Unpacked.
MOST_WORKBOOK_CELLS = 50_000_000
MOST_PACKING = 250  # Unpacked over packed size, for files that unpack to more than 256 MB.
MOST_ROWS = 500_000_000
MOST_COLUMNS = 5_000


@dataclass(frozen=True)
class ReadOptions:
    """How to read a table, where the file alone leaves doubt. What is left out is worked out from the file.

    Attributes
    ----------
    sheet : str, optional
        The sheet of a workbook. The default is the one named after the kind of table, or else the one that fits best.
    decimal : {".", ","}, optional
        The decimal mark.
    delimiter : str, optional
        The character between the fields of a text file. By default comma, semicolon, tab and bar are tried.
    encoding : str, optional
        The encoding of a text file, like "cp1252".
    date_order : {"dmy", "mdy"}, optional
        Whether the day or the month comes first in a date like 01/02/2024.
    columns : mapping of str to str, optional
        For each of our column names, the header that the table has instead.

    Examples
    --------
    >>> counts = pd.DataFrame({"sector": ["Retail"], "Kunden": [2000], "Ausfälle": [30]})
    >>> options = sg.calibrate.ReadOptions(columns={"obligors": "Kunden", "defaults": "Ausfälle"})
    >>> sg.calibrate.pd(counts, options=options).result
       sector     pd
    0  Retail  0.015
    """

    sheet: str | None = None
    decimal: str | None = None
    delimiter: str | None = None
    encoding: str | None = None
    date_order: str | None = None
    columns: Mapping[str, str] = field(default_factory=dict)


def setting(name: str, value: str) -> str:
    return f'Set {name} = "{value}" under [data], or pass --{name.replace("_", "-")} "{value}"'


@lru_cache(maxsize=4096)
def plain_name(header: str) -> str:
    """'Total Assets ' and 'total-assets' are both total_assets."""
    return re.sub(r"[\W_]+", "_", unicodedata.normalize("NFKC", header).casefold()).strip("_")


@lru_cache(maxsize=4096)
def header_key(header: str) -> str:
    """What two spellings of a header share: no case, spacing or unit."""
    return plain_name(re.sub(r"(?<=.)(\(.*\)|\[.*\]|(\bin\s*)?%|\bin percent)\s*$", "", header.strip())).replace(
        "_", ""
    )
