"""Reading the exposures and sectors tables."""

import re
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa

from stressgrid.errors import InputError, Problems, listing
from stressgrid.exercise.columns import ALL_OTHERS, as_written, columns_in_use, known_labels, read_choices, read_numbers
from stressgrid.exercise.described import REQUIRED, Described, Holds
from stressgrid.exercise.prepare import SectorMap
from stressgrid.exercise.settings import ExerciseFile
from stressgrid.exercise.sources import Sources
from stressgrid.exercise.totals import LeftOut, Totals
from stressgrid.exercise.understood import TableRead
from stressgrid.exercise.wanted import Wanted, note_unused
from stressgrid.findings import note
from stressgrid.tables import units
from stressgrid.tables.header import TOTAL
from stressgrid.tables.options import header_key
from stressgrid.tables.reader import Source, read_table
from stressgrid.tables.table import Table

# Beside these, the sectors table has the columns of the book that are declared `by_sector`.
DESCRIBED_SECTORS = {
    "sector": Described(
        Holds.TEXT,
        "The sector whose loans take the row's values, if they have none of their own. `*` stands for all other "
        "sectors.",
        REQUIRED,
    ),
    "pd_volatility": Described(
        Holds.NUMBER,
        "For CreditRisk+, the standard deviation of the sector's default rate over its mean.",
        "`[model] pd_volatility`",
    ),
}


class BookFile(NamedTuple):
    """One file of exposures, without its totals. Amounts, maturities and sales are still as written."""

    table: Table
    frame: pd.DataFrame
    left_out: LeftOut


def read_books(
    given: Any,
    sources: Sources,
    wanted: Wanted,
    factors: list[str] | None,
    sector_map: SectorMap | None,
    problems: Problems,
) -> list[BookFile]:
    """`factors` are the names that a sector may have, where a matrix decides them."""
    books, totals = [], Totals()
    several = isinstance(given, list | tuple)
    named = [sources.one(entry) for entry in (given if several else [given])]
    paths = {path for path in named if isinstance(path, Path)}
    for source in sources.many(given):
        # A file of a list or a pattern may bear its bank's name. The parts in a folder are only numbered.
        one_bank = isinstance(source, Path) and source.parent not in paths and (several or source not in paths)
        try:
            table = _read_one(source, sources, wanted, factors, sector_map is not None, one_bank)
        except InputError as error:
            problems.append(str(error))
            continue
        table, left_out = totals.remove(table)
        labels = [name for name in wanted.labels if name != "borrower" and name in table]
        columns: dict[str, Any] = {name: table.labels(name) for name in labels}
        problems += table.problem(columns["bank"] == "", "bank is empty", "Name the bank on every row.")
        if sector_map:
            columns["sector"] = sector_map.apply(table, columns["sector"], factors or [], problems)
        if factors is not None:
            columns["sector"] = known_labels(
                table, columns["sector"], factors, "sector", "the correlation matrix", problems
            )
        if "borrower" in table:
            columns["borrower"] = pd.array(table.strings("borrower"), dtype="str")
        columns |= {name: read_choices(table, name, problems) for name in wanted.choices if name in table}
        columns |= read_numbers(table, wanted.numbers, problems, rates=wanted.supplied)
        if "ead" in columns and (empty := np.isnan(columns["ead"])).any():
            committed = columns.get("undrawn", 0) > 0 if "undrawn" in wanted.numbers else False
            problems += table.problem(empty & ~np.asarray(committed), "ead is empty", "Fill it in, or delete the row.")
            columns["ead"] = np.where(empty & committed, 0.0, columns["ead"])
        if wanted.everything:
            columns |= _other_columns(table, wanted)
        books.append(BookFile(table, pd.DataFrame(columns, copy=False), left_out))
    totals.announce()
    _note_files_without_borrowers(books)
    if not books or any("ead" not in book.frame for book in books):
        problems.raise_any()
    return books


def _note_files_without_borrowers(books: list[BookFile]) -> None:
    lacking = [book.table.source for book in books if "borrower" not in book.frame]
    if 0 < len(lacking) < len(books):
        note(
            "files_without_borrowers",
            f'{listing(lacking, 3)} has no column "borrower", as other files do. So each of its rows is a borrower of '
            "its own, which no other bank shares.",
        )


def _other_columns(table: Table, wanted: Wanted) -> dict[str, Any]:
    """For a function of the user's: as numbers where all cells are numbers, and otherwise as text."""
    names = [*wanted.labels, *wanted.choices, *wanted.numbers]
    read, columns = {table.find(name) for name in names}, dict[str, Any]()
    for at, header in enumerate(table.headers):
        if at in read or header in names:
            continue
        columns[header] = pd.array(table.strings(at), dtype="str")
        if table.is_numeric(at):
            with suppress(InputError):
                columns[header] = table.numbers(at)
    return columns


def _read_one(
    source: Source, sources: Sources, wanted: Wanted, factors: list[str] | None, mapped: bool, one_bank: bool
) -> Table:
    options = sources.options_for("exposures", source)
    coded = [name for name in (*wanted.segments, *wanted.choices) if name not in (*wanted.numbers, "borrower")]
    table = read_table(source, "exposures", wanted.names, ["bank", "sector"], options, True, wanted.numbers, coded)
    if mapped and "sector" not in table and "nace" in table:
        table = replace(table, options=replace(table.options, columns={**options.columns, "sector": "nace"}))
    if one_bank and "bank" not in table and isinstance(source, Path):
        name = re.sub(r"(\.(csv|tsv|txt|gz|xlsx?|xlsm|ods|parquet))+(#.*)?$", "", source.name, flags=re.IGNORECASE)
        table = _with_bank(table, name)
    if "bank" in table and "sector" not in table and "ead" not in table:
        table = _unstacked(table, wanted.names, None if mapped else factors)
    table.require("bank", "sector", "ead")
    note_unused(table, wanted)
    sources.read.append(TableRead.of("exposures", table, wanted.names))
    return table


def _with_bank(table: Table, name: str) -> Table:
    names = pa.DictionaryArray.from_arrays(np.zeros(len(table), np.int32), [name])
    totals = table.totals and _with_bank(table.totals, name)
    return replace(
        table, headers=[*table.headers, "bank (the file's name)"], columns=[*table.columns, names], totals=totals
    )


def _unstacked(table: Table, names: list[str], factors: list[str] | None) -> Table:
    """A wide table, with a row for each bank and a column for each sector, as one row for each pair."""
    shared = [at for name in names if (at := table.find(name)) is not None]
    sectors = [i for i, header in enumerate(table.headers) if i not in shared and table.is_numeric(i)]
    for at in [at for at in sectors if re.fullmatch(TOTAL, table.headers[at], re.IGNORECASE)]:
        note("total_column_skipped", f'{table.source}: skipped the total column "{table.headers[at]}".')
        sectors.remove(at)
    keys = {header_key(table.headers[at]) for at in sectors}
    if (len(sectors) < 2) if factors is None else not keys & {header_key(name) for name in factors}:
        return table
    amounts = np.array([table.numbers(at) for at in sectors])
    unit = _unit_of_cells(table, sectors)
    sector, row = np.nonzero(~np.isnan(amounts))
    headers = pa.array([table.headers[at] for at in sectors], pa.large_string()).take(sector)
    return replace(
        table,
        headers=[*(table.headers[at] for at in shared), "sector (the headers)", f"ead (the cells{unit})"],
        columns=[*(table.columns[at].take(row) for at in shared), headers, pa.array(amounts[sector, row])],
        rows=table.rows[row],
        totals=None,
    )


def _unit_of_cells(table: Table, sectors: list[int]) -> str:
    """What the headers of a wide table state in brackets. Outside them, "Steel mill" is a name."""
    brackets = [match[1] for at in sectors if (match := re.search(r"[(\[](.*)[)\]]$", table.headers[at]))]
    stated = {unit: text for text in brackets if (unit := units.amount_unit(text))}
    if len(stated) > 1:
        raise InputError(
            f"{table.source}: its columns are in {' and '.join(unit.name for unit in stated)}. Give them one unit."
        )
    return "".join(f", in {text}" for text in stated.values())


def read_sectors(
    settings: ExerciseFile, sources: Sources, held: list[str], factors: list[str] | None, problems: Problems
) -> pd.DataFrame:
    if (given := settings.data.sectors) is None:
        return pd.DataFrame()
    by_sector = [name for name, column in columns_in_use(settings).items() if column.by_sector]
    source, names = sources.one(given), [*as_written(by_sector), "pd_volatility"]
    table = read_table(source, "sectors", ["sector", *names], ["sector"], sources.options_for("sectors", source))
    table.require("sector")
    table.names("sector")
    sources.read.append(TableRead.of("sectors", table, ["sector", *names]))
    unknown = Problems()
    sectors = known_labels(
        table, table.labels("sector"), [*(factors or held), ALL_OTHERS], "sector", "the exercise", unknown
    )
    if unknown and set(held) - set(sectors):  # A spare row is harmless, unless it is a slip for a missing one.
        problems += unknown
    table.refuse_repeats(pd.DataFrame({"sector": sectors}))
    frame = pd.DataFrame(read_numbers(table, names, problems), index=list(sectors))
    if ALL_OTHERS in frame.index:
        frame = frame.reindex(frame.index.union(held)).fillna(frame.loc[ALL_OTHERS]).drop(ALL_OTHERS)
    return frame
