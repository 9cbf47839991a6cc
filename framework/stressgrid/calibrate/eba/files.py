"""The EBA's long files, in which each row is one amount of one bank, period and item."""

from collections.abc import Collection, Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from stressgrid.errors import InputError, count, listing
from stressgrid.tables.reader import read_table
from stressgrid.tables.table import Table

COLUMNS = ["LEI_Code", "Period", "Item", "Amount"]
BREAKDOWNS = ["Portfolio", "Country", "Exposure", "Status", "ASSETS_FV", "ASSETS_Stages", "Financial_instruments"]
NO_BREAKDOWN = ["", "0", "00", "000", "0.0"]
EDITION = 100_000  # An item's first two digits are its edition. This package knows items by the other five.


def named_like(folder: Path, stem: str) -> list[Path]:
    return sorted(path for path in folder.glob("*") if stem in path.name.lower() and path.is_file())


def only_file(folder: Path, stem: str) -> Path:
    if len(found := named_like(folder, stem)) != 1:
        raise InputError(
            f"{folder} has {count(len(found), 'file')} named like {stem}.csv, and needs one, of one edition."
        )
    return found[0]


def open_file(path: Path, dimensions: Sequence[str] = ()) -> Table:
    names = [*COLUMNS, *dimensions]
    table = read_table(path, "EBA", names, ["LEI_Code"])
    table.require(*names)
    return table


def read_items(table: Table, items: Collection[int], dimensions: Sequence[str] = ()) -> pd.DataFrame:
    """The rows of these items that only the `dimensions` break down. There may be none.

    Beside the file's own columns, `lei` is the bank, `country` its supervisor's, and `row` the place in the file.
    """
    table = table.keep(np.isin(table.numbers("Item") % EDITION, list(items)))
    for name in BREAKDOWNS:
        if name in table and name not in dimensions and len(table):
            table = table.keep(np.isin(np.asarray(table.labels(name)), NO_BREAKDOWN))
    codes = ["Period", "Item", *dimensions]
    if not len(table):
        return pd.DataFrame(columns=["lei", *codes, "Amount", "country", "row"])
    table.require(*dimensions)
    frame = pd.DataFrame(
        {"lei": table.names("LEI_Code")} | {name: table.full_numbers(name).astype(int) for name in codes}
    )
    frame["Item"] %= EDITION
    table.refuse_repeats(frame)
    amounts = table.numbers("Amount")
    table.refuse(np.isinf(amounts), "Amount is infinite", "Fetch the file again.")
    return frame.assign(
        Amount=amounts, country=np.asarray(table.labels("NSA")) if "NSA" in table else "", row=table.rows
    )


def required_items(table: Table, items: Collection[int], dimensions: Sequence[str] = ()) -> pd.DataFrame:
    if (rows := read_items(table, items, dimensions)).empty:
        raise InputError(
            f"{table.source} has none of the items ending in {listing(list(items))}. Editions from 2020 on have them."
        )
    return rows


def choose_period(wanted: int | None, credit: pd.DataFrame, other: pd.DataFrame) -> int:
    periods = sorted(set(credit["Period"]) & set(other["Period"]))
    if (period := wanted or max(periods, default=0)) not in periods:
        raise InputError(
            f"The files have no loans and capital for the period {period}. They have: {listing(periods, 12)}."
        )
    return period


def first_of(rows: pd.DataFrame, source: str) -> str:
    """Where these rows of `read_items` stand, to begin a message with."""
    others = f" (and {count(len(rows) - 1, 'more row')})" if len(rows) > 1 else ""
    return f"{source}, row {rows['row'].iloc[0]}{others}"
