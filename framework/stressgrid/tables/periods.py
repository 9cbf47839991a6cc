"""Which columns of a table date its rows."""

import datetime as dt
import re

import numpy as np
import pandas as pd

from stressgrid.errors import InputError
from stressgrid.tables.dates import MONTHS, parse_date
from stressgrid.tables.options import header_key
from stressgrid.tables.table import Table

DATE_HEADERS = ("date", "observation_date", "quarter", "month", "year", "period", "time", "time_period")
PARTS_OF_A_YEAR = {"month": 12, "quarter": 4, "qtr": 4, "half": 2, "semester": 2}


def is_date_header(header: str) -> bool:
    return header_key(header) in {header_key(name) for name in (*DATE_HEADERS, *PARTS_OF_A_YEAR, "day")}


def has_dates(table: Table) -> bool:
    return any(name in table for name in DATE_HEADERS)


def date_column(table: Table) -> int:
    for name in DATE_HEADERS:
        if (at := table.find(name)) is not None:
            return at
    for at in range(len(table.headers)):
        if any(parse_date(table.strings(at)[0].as_py(), order) for order in ("dmy", "mdy")):
            return at
    raise InputError(f'{table.source} has no column of dates. Put them first, under the header "date".')


def row_dates(table: Table, at: int | None = None) -> pd.DatetimeIndex:
    """From the column `at`, or the one that holds dates. A year and a quarter or month may have a column each."""
    at = date_column(table) if at is None else at
    if (part := part_beside_year(table, at)) is not None:
        return _from_parts(table, part)
    labels = table.labels(at)
    # Under this header, 20241 is no spreadsheet's serial day, and 2024.2 is not February.
    if at == table.find("quarter") and all(re.fullmatch(r"[12]\d{3}\W?[1-4]", text) for text in labels.categories):
        starts = [dt.date(int(text[:4]), 3 * int(text[-1]) - 2, 1) for text in labels.categories]
        return pd.DatetimeIndex(np.array(starts, "datetime64[D]")[labels.codes])
    return table.dates(at)


def part_beside_year(table: Table, at: int) -> str | None:
    """The finest column, such as `quarter`, that counts within the year, if `at` is that or the year's own."""
    if "year" not in table or at not in [table.find(name) for name in ("year", "period", *PARTS_OF_A_YEAR)]:
        return None
    for name in (name for name in PARTS_OF_A_YEAR if name in table):
        if any(_place_in_year(text) is not None for text in table.labels(name).categories):
            return name
    return None


def _place_in_year(text: str) -> int | None:
    match = re.fullmatch(r"[qmhs]? ?(\d\d?)(?:q|\.0)?", text := text.lower().rstrip("."))
    return int(match[1]) if match else MONTHS.get(text) or {"i": 1, "ii": 2, "iii": 3, "iv": 4}.get(text)


def _from_parts(table: Table, part: str) -> pd.DatetimeIndex:
    labels, parts = table.labels(part), PARTS_OF_A_YEAR[part]
    named = [text.lower().rstrip(".") in MONTHS for text in labels.categories]
    parts = 12 if all(named) else parts  # A quarter may go by the name of its last month.
    places = np.array([_place_in_year(text) or 0 for text in labels.categories])[labels.codes]
    table.refuse(
        (places < 1) | (places > parts),
        lambda row: f'{part} is "{labels[row]}"',
        f"Beside a year, it must be a number from 1 to {parts}.",
    )
    months = table.dates("year").to_numpy().astype("datetime64[Y]").astype("datetime64[M]")
    dates = (months + ((places - 1) * (12 // parts)).astype("timedelta64[M]")).astype("datetime64[D]")
    if part == "month" and "day" in table:
        dates = dates + (table.full_numbers("day") - 1).astype("timedelta64[D]")
    return pd.DatetimeIndex(dates)
