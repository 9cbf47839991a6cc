"""Reading the exposures and sectors tables, and filling in what rows leave out."""

import re
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa

from stressgrid.errors import InputError, Problems, count
from stressgrid.exercise.columns import ALL_SECTORS, known_labels, read_numbers
from stressgrid.exercise.origins import Origins
from stressgrid.exercise.prepare import SectorMap
from stressgrid.exercise.settings import Model, SizeFunction
from stressgrid.exercise.sources import Sources
from stressgrid.exercise.totals import LeftOut, Totals
from stressgrid.exercise.understood import TableRead
from stressgrid.findings import note, warn
from stressgrid.methods import METHODS
from stressgrid.models.book import COLUMNS, Column
from stressgrid.tables import units
from stressgrid.tables.header import TOTAL
from stressgrid.tables.options import header_key
from stressgrid.tables.reader import Source, read_table
from stressgrid.tables.table import Table

LABELS = ["bank", "sector", "borrower", "country"]


def columns_in_use(model: Model) -> dict[str, Column]:
    """Those that need no switch, and those whose switch the exercise sets."""
    switched = model.model_dump(exclude_defaults=True)
    return {name: column for name, column in COLUMNS.items() if column.switch is None or column.switch in switched}


def _as_written(names: Iterable[str]) -> list[str]:
    """The columns that a file may have for these: a loading can also be given as an asset correlation."""
    return [header for name in names for header in (["loading", "asset_correlation"] if name == "loading" else [name])]


class BookFile(NamedTuple):
    """One file of exposures, without its totals. Amounts, maturities and sales are still as written."""

    table: Table
    frame: pd.DataFrame
    left_out: LeftOut


def read_books(
    given: Any,
    sources: Sources,
    model: Model,
    factors: list[str] | None,
    sector_map: SectorMap | None,
    problems: Problems,
) -> list[BookFile]:
    """`factors` are the matrix's sectors, where it has names."""
    books, totals, numbers = [], Totals(), _as_written(columns_in_use(model))
    for source in sources.many(given):
        one_bank = isinstance(source, Path) and (isinstance(given, list) or source != sources.one(given))
        try:
            table = _read_one(source, sources, numbers, factors, sector_map is not None, one_bank)
        except InputError as error:
            problems.append(str(error))
            continue
        table, left_out = totals.remove(table)
        columns: dict[str, Any] = {name: table.labels(name) for name in ("bank", "sector", "country") if name in table}
        problems += table.problem(columns["bank"] == "", "bank is empty", "Name the bank on every row.")
        if sector_map:
            columns["sector"] = sector_map.apply(table, columns["sector"], factors or [], problems)
        if factors is not None:
            columns["sector"] = known_labels(
                table, columns["sector"], factors, "sector", "the correlation matrix", problems
            )
        if "borrower" in table:
            columns["borrower"] = pd.array(table.strings("borrower"), dtype="str")
        columns |= read_numbers(table, numbers, problems, required=["ead"])
        books.append(BookFile(table, pd.DataFrame(columns, copy=False), left_out))
    totals.announce()
    if not books or any("ead" not in book.frame for book in books):
        problems.raise_any()
    return books


def join_books(frames: list[pd.DataFrame]) -> pd.DataFrame:
    frame = frames[0] if len(frames) == 1 else pd.concat(frames, ignore_index=True)
    for name in (name for name in LABELS if name in frame and len(frames) > 1):
        frame[name] = frame[name].astype("str").fillna("").astype("str" if name == "borrower" else "category")
    return frame


def _read_one(
    source: Source, sources: Sources, numbers: list[str], factors: list[str] | None, mapped: bool, one_bank: bool
) -> Table:
    options = sources.options_for("exposures", source)
    table = read_table(source, "exposures", [*LABELS, *numbers], ["bank", "sector"], options, numeric=numbers)
    if mapped and "sector" not in table and "nace" in table:
        table = replace(table, options=replace(table.options, columns={**options.columns, "sector": "nace"}))
    if one_bank and "bank" not in table and isinstance(source, Path):
        name = re.sub(r"(\.(csv|tsv|txt|gz|xlsx?|xlsm|ods|parquet))+(#.*)?$", "", source.name, flags=re.IGNORECASE)
        table = _with_bank(table, name)
    if "bank" in table and "sector" not in table and "ead" not in table:
        table = _unstacked(table, numbers, None if mapped else factors)
    table.require("bank", "sector", "ead")
    _note_unused(table, numbers)
    sources.read.append(TableRead.of("exposures", table, [*LABELS, *numbers]))
    return table


def _with_bank(table: Table, name: str) -> Table:
    names = pa.DictionaryArray.from_arrays(np.zeros(len(table), np.int32), [name])
    totals = table.totals and _with_bank(table.totals, name)
    return replace(
        table, headers=[*table.headers, "bank (the file's name)"], columns=[*table.columns, names], totals=totals
    )


def _note_unused(table: Table, read: list[str]) -> None:
    for name, column in COLUMNS.items():
        if column.switch and name not in read and name in table:
            note("column_unused", f'{table.source}: column "{name}" is not used. [model] {column.switch} would use it.')


def _unstacked(table: Table, numbers: list[str], factors: list[str] | None) -> Table:
    """A wide table, with a row for each bank and a column for each sector, as one row for each pair."""
    shared = [at for name in (*LABELS, *numbers) if (at := table.find(name)) is not None]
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
    names = pa.array([table.headers[at] for at in sectors], pa.large_string()).take(sector)
    return replace(
        table,
        headers=[*(table.headers[at] for at in shared), "sector (the headers)", f"ead (the cells{unit})"],
        columns=[*(table.columns[at].take(row) for at in shared), names, pa.array(amounts[sector, row])],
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
    given: Any, sources: Sources, model: Model, held: list[str], factors: list[str] | None, problems: Problems
) -> pd.DataFrame:
    if given is None:
        return pd.DataFrame()
    by_sector = [name for name, column in columns_in_use(model).items() if column.by_sector]
    source, names = sources.one(given), [*_as_written(by_sector), "pd_volatility"]
    table = read_table(source, "sectors", ["sector", *names], ["sector"], sources.options_for("sectors", source))
    table.require("sector")
    table.names("sector")
    _note_unused(table, names)
    sources.read.append(TableRead.of("sectors", table, ["sector", *names]))
    unknown = Problems()
    sectors = known_labels(
        table, table.labels("sector"), [*(factors or held), ALL_SECTORS], "sector", "the exercise", unknown
    )
    if unknown and set(held) - set(sectors):  # A spare row is harmless, unless it is a slip for a missing one.
        problems += unknown
    table.refuse_repeats(pd.DataFrame({"sector": sectors}))
    frame = pd.DataFrame(read_numbers(table, names, problems), index=list(sectors))
    if ALL_SECTORS in frame.index:
        frame = frame.reindex(frame.index.union(held)).fillna(frame.loc[ALL_SECTORS]).drop(ALL_SECTORS)
    return frame


def fill_defaults(
    frame: pd.DataFrame, origins: Origins, sectors: pd.DataFrame, model: Model, problems: Problems
) -> list[str]:
    """Fills each column from the sectors table, then from [model]. Returns what was taken from where.

    A loading stays NaN where it is to come from the IRB formula, which needs the borrower's PD.
    """
    size = model.asset_correlation if isinstance(model.asset_correlation, SizeFunction) else None
    loading = model.asset_correlation**0.5 if isinstance(model.asset_correlation, float) else model.loading
    fallbacks: dict[str, Any] = {}
    for name, column in columns_in_use(model).items():
        default = float(column.default)
        fallbacks[name] = default if column.switch == name else getattr(model, name, default)
    fallbacks["loading"] = loading
    read_by_methods = {column for name in model.methods if name in METHODS for column in METHODS[name].reads}
    taken = []
    for name, fallback in fallbacks.items():
        # One value for all rows takes no memory.
        values = frame[name].to_numpy() if name in frame else np.broadcast_to(np.nan, len(frame))
        if not (gaps := np.isnan(values)).any():
            continue
        if name in sectors:
            by_sector = sectors[name].reindex(frame["sector"].cat.categories).to_numpy()
            values = np.where(gaps, by_sector[frame["sector"].cat.codes.to_numpy()], values)
            if filled := int(gaps.sum() - np.isnan(values).sum()):
                taken.append(f"{name} of {count(filled, 'row')} from the sectors table")
            gaps = np.isnan(values)
        if isinstance(fallback, float) and not np.isnan(fallback) and gaps.any():
            values = np.broadcast_to(fallback, len(frame)) if gaps.all() else np.where(gaps, fallback, values)
            if name in frame or name in ("pd", "lgd", "loading") or name in read_by_methods or COLUMNS[name].switch:
                taken.append(f"{name} = {fallback:.4g} for {count(gaps.sum(), 'row')}")
            if name in ("pd", "lgd") and name in frame:
                warn(
                    "empty_values_filled",
                    f"{count(gaps.sum(), 'row')} with an empty {name} took [model] {name} = {fallback:g}.",
                )
        frame[name] = pd.Series(values, frame.index, copy=False)
    gaps = frame["loading"].isna()
    if size is not None:
        rho = size.asset_correlation(frame["sales"])
        cause = "[model] asset_correlation needs sales, which is empty"
        problems += origins.problem(
            frame, gaps & frame["sales"].isna(), cause, "Fill it in, or give the row a loading."
        )
        cause = "these sales give an asset correlation outside 0 to 1"
        problems += origins.problem(frame, gaps & ((rho < 0) | (rho >= 1)), cause, "Check the coefficients in [model].")
        frame["loading"] = frame["loading"].fillna(np.sqrt(rho.abs()))
    if gaps.any():
        taken.append(f"asset correlation of {count(gaps.sum(), 'row')} from {'sales' if size else 'the IRB formula'}")
    fix = "Give pd in this row, in the sectors table, or under [model]."
    problems += origins.problem(frame, frame["pd"].isna(), "there is no pd for this row", fix)
    if frame["lgd_sd"].any():
        room = frame["lgd"] * (1 - frame["lgd"])
        frame["lgd_sd"] = frame["lgd_sd"].where(room != 0, 0.0)
        wide = (room > 0) & (frame["lgd_sd"] ** 2 >= room)
        problems += origins.problem(
            frame, wide, "lgd_sd is too large for its lgd", "It must be below √(lgd·(1 - lgd))."
        )
    return taken
