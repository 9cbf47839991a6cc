"""Macro scenarios as supervisors publish them: several in one file, by country, or below their own history."""

import os
import re
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from stressgrid.errors import InputError, listing, suggest
from stressgrid.findings import note
from stressgrid.tables import downloads
from stressgrid.tables.dates import parse_date
from stressgrid.tables.header import HISTORY, PROJECTIONS, drop_non_data
from stressgrid.tables.options import ReadOptions, plain_name
from stressgrid.tables.periods import date_column, is_date_header, row_dates
from stressgrid.tables.reader import Source, read_table, usable_path
from stressgrid.tables.series import coded_as_missing, dated_from
from stressgrid.tables.table import Mask, Table

ANYWHERE = ""  # The country of a file that has no such column.
NAME_HEADERS = ("scenario", "scenario_name")


@dataclass(frozen=True)
class Part:
    """One scenario of a file, or its history."""

    source: str
    by_country: dict[str, pd.DataFrame]  # By date, in order, with a column for each series.
    months: int  # In a period.
    signed: list[str]  # The series that have percent signs in their cells, and so are fractions.


class ScenarioFile(NamedTuple):
    scenario: Part
    history: Part | None  # The rows that the file itself labels as history.


class _Rows(NamedTuple):
    chosen: Table
    history: Table | None


def read_scenario_file(source: Source, options: ReadOptions) -> ScenarioFile:
    """Reads "file", "file#scenario", "workbook#sheet" or "workbook#sheet#scenario"."""
    rows, block = _rows_of(source, options, wants_history=False)
    return ScenarioFile(_part(rows.chosen, block), None if rows.history is None else _part(rows.history, None))


def read_history(source: Source, options: ReadOptions) -> Part:
    """The part that "#" names, or else the rows that are labelled as history, or else the whole file."""
    rows, block = _rows_of(source, options, wants_history=True)
    return _part(rows.chosen, block)


def _rows_of(source: Source, options: ReadOptions, wants_history: bool) -> tuple[_Rows, str | None]:
    """Also the name after "#", where no column has it, since it may be the title of one of several tables."""
    names: list[str] = []
    if isinstance(source, str | os.PathLike) and not (path := usable_path(source)).exists() and "#" in path.name:
        file, *names = path.name.split("#", 2)
        source = path.with_name(f"{file}#{names[0]}")
    table = read_table(source, "macro", options=options, tidy=False)
    name = "#".join(names[1:] if table.workbook else names) or None
    if downloads.is_published(table):
        return _Rows(table, None), name
    if (column := next((header for header in NAME_HEADERS if header in table), None)) is not None:
        return _stacked(table, column, name, wants_history), None
    rows = _sections(table)
    if wants_history and rows.history is not None:
        return _Rows(rows.history, None), name
    return rows, name


def _stacked(table: Table, column: str, name: str | None, wants_history: bool) -> _Rows:
    """One of the scenarios that a column names."""
    if name is None and len(set(table.labels(column).categories) - {""}) < 2:
        return _Rows(table, None)
    table = drop_non_data(table, [0])
    labels = table.names(column)
    known = list(dict.fromkeys(labels))
    past = [label for label in known if HISTORY.fullmatch(plain_name(label))]
    if name is not None:
        chosen = [label for label in known if label == name]
        chosen = chosen or [label for label in known if plain_name(label) == plain_name(name)]
        if not chosen:
            raise InputError(f'{table.source} has no scenario "{name}".\n  {suggest(name, known)}')
    elif wants_history and past:
        chosen = past
    else:
        chosen = [label for label in known if label not in past] or past
        if len(chosen) > 1:
            raise InputError(
                f"{table.source} holds the scenarios {listing(chosen)}.\n"
                f'  Choose one by adding its name to the file\'s, like "...#{chosen[0]}".'
            )

    def only(wanted: list[str]) -> Table:
        return table.part(np.isin(labels, wanted), f"#{wanted[0]}", without=column)

    return _Rows(only(chosen), only(past) if past and not set(past) & set(chosen) else None)


def _sections(table: Table) -> _Rows:
    """The Bank of England's layout: "Historical data", its rows, "Projections", its rows, and then remarks."""
    first = table.strings(0).to_pylist()
    alone = np.all([table.empty(at) for at in range(1, len(table.headers))], axis=0) & ~table.empty(0)
    titles = [row for row in np.flatnonzero(alone) if parse_date(first[row], "dmy") is None]
    starts = [row for row in titles if PROJECTIONS.fullmatch(plain_name(first[row]))]
    if not starts:
        return _Rows(table, None)
    row = np.arange(len(table))
    end = next((title for title in titles if title > starts[0]), len(table))
    if end < len(table):
        text = f'{table.source}: the projections end before row {table.rows[end]}, "{first[end][:60]}".'
        note("rows_skipped", text)
    past: Mask = (row < starts[0]) & ~np.isin(row, titles) & ~table.empty(0)
    history = table.part(past, ", history") if past.any() else None
    return _Rows(table.keep((row > starts[0]) & (row < end)), history)


def _part(table: Table, block: str | None) -> Part:
    if "country" not in table or downloads.is_published(table) or block:
        dated = dated_from(table, block).only(())
        signed = list(dated.values.columns[dated.signed.any()])
        return Part(dated.source, {ANYWHERE: dated.values}, _months(dated.values.index, dated.table), signed)
    table = drop_non_data(table, [0])
    countries, at = table.names("country"), date_column(table)
    dates = row_dates(table, at)
    table.refuse_repeats(pd.DataFrame({"country": countries, "date": dates.astype(str)}))
    series = [
        (header, place)
        for place, header in enumerate(table.headers)
        if header and place not in (at, table.find("country")) and not is_date_header(header)
        if _holds_numbers(table, place)
    ]
    if not series:
        raise InputError(f"{table.source} has no column of numbers beside its countries and dates.")
    for header in (header for header, _ in series if table.headers.count(header) > 1):
        raise InputError(f'{table.source} has two columns "{header}". Keep one of them.')
    values = pd.DataFrame({header: table.numbers(place) for header, place in series}, index=dates)
    values = values.mask(coded_as_missing(values.to_numpy(), table.source))
    by_country = {country: values[countries == country].sort_index() for country in sorted(set(countries))}
    signed = [header for header, place in series if downloads.signed_cells(table, place).any()]
    return Part(table.source, by_country, _months(dates, table), signed)


def _holds_numbers(table: Table, place: int) -> bool:
    """One number is enough, so that a slip in a part of few rows is refused, and does not hide its series."""
    if table.is_numeric(place):
        return not table.empty(place).all()
    return any(re.fullmatch(r"-?\d+([.,]\d+)?", label) for label in table.labels(place).categories)


def _months(dates: pd.Index, table: Table) -> int:
    """The length of a period. Days and weeks count as their months."""
    dates = pd.DatetimeIndex(dates)
    months = np.unique(12 * dates.year + dates.month)
    if len(months) > 1:
        return int(np.gcd.reduce([12, *np.diff(months)]))
    # One date has no spacing, so only the way that it is written can tell.
    written = "" if downloads.is_published(table) else table.strings(date_column(table))[0].as_py().lower()
    if "quarter" in table or "q" in written:
        return 3
    return 1 if "month" in table or re.fullmatch(r"\d{4}\W?m?(0?[1-9]|1[0-2])", written) else 12
