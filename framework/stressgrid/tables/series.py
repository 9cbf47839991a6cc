"""Series by date, in whichever layout the file has them."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from stressgrid.errors import InputError, count, listing, suggest
from stressgrid.findings import note
from stressgrid.tables import downloads
from stressgrid.tables.header import TOTAL, drop_non_data
from stressgrid.tables.options import ReadOptions, header_key, plain_name
from stressgrid.tables.periods import date_column, is_date_header, row_dates
from stressgrid.tables.reader import Source, read_table
from stressgrid.tables.table import Table

MISSING_CODES = (-99.99, -999.0, -999.99, -9999.0)


@dataclass(frozen=True)
class Dated:
    """Series in the units of their file, with what the file says of each."""

    values: pd.DataFrame  # By date, in order.
    signed: pd.DataFrame  # The values that had a percent sign in their cell, and so are fractions already.
    descriptions: Mapping[str, str]  # The header, or whatever else may state a series' unit.
    aliases: Mapping[str, Sequence[str]]  # Its other names, such as a publisher's key.
    table: Table
    spare: tuple[str, ...] = ()  # Series that count only when named: empty ones, totals, parts of the date.

    @property
    def source(self) -> str:
        return self.table.source

    @property
    def names(self) -> list[str]:
        return [name for name in self.values if name not in self.spare]

    def matches(self, name: str) -> list[str]:
        """The series that `name` may stand for: in any case or spacing, without its unit, or by an alias."""
        known = list(self.values)
        return (
            [series for series in known if series == name]
            or [series for series in known if plain_name(series) == plain_name(name)]
            or [series for series in known if header_key(series) == plain_name(name).replace("_", "")]
            or [series for series in known if plain_name(name) in map(plain_name, self.aliases.get(series, ()))]
        )

    def find(self, name: str) -> str:
        found = self.matches(name)
        if len(found) > 1:
            raise InputError(f'{self.source}: "{name}" could be any of {listing(found)}. Name one in full.')
        if not found:
            raise InputError(f'{self.source} has no series "{name}". {suggest(name, self.names)}')
        return found[0]

    def only(self, names: Iterable[str]) -> "Dated":
        """These series, or all but the spare ones if none is named."""
        chosen = list(dict.fromkeys(self.find(name) for name in names)) or self.names
        return replace(self, values=self.values[chosen], signed=self.signed[chosen], spare=())

    def renamed(self, new_names: Mapping[str, str]) -> "Dated":
        new = {series: series for series in self.values} | {self.find(old): name for old, name in new_names.items()}
        if twice := [name for name in new.values() if list(new.values()).count(name) > 1]:
            raise InputError(f'Two series would be named "{twice[0]}". Give each its own name.')
        return Dated(
            self.values.rename(columns=new),
            self.signed.rename(columns=new),
            {new[old]: self.descriptions[old] for old in new},
            {new[old]: [old, *self.aliases.get(old, ())] for old in new},
            self.table,
            tuple(new[old] for old in self.spare),
        )


def read_dated(
    source: Source, kind: str, options: ReadOptions | None = None, block: str | None = None, undated: bool = False
) -> Dated:
    """Of tables stacked in one file, takes the one whose title holds `block`.

    If it may be `undated`, rows with no dates, or only a running number, are taken in their order.
    """
    return dated_from(read_table(source, kind, options=options, tidy=False), block, undated)


def dated_from(table: Table, block: str | None = None, undated: bool = False) -> Dated:
    """As `read_dated`, from a table that was read without tidying."""
    table = _one_block(table, block)
    if downloads.is_published(table):
        dated = _from_observations(downloads.observations(table), table)
    else:
        dated = _from_columns(drop_non_data(table, [0]), undated)
    return replace(dated, values=dated.values.mask(coded_as_missing(dated.values.to_numpy(), table.source)))


def coded_as_missing(values: np.ndarray, source: str) -> np.ndarray:
    coded = np.isin(values, MISSING_CODES)
    if coded.any():
        note(
            "missing_value_codes",
            f"{source}: {count(int(coded.sum()), 'value')} of -99.99, -999 or the like are taken as missing.",
        )
    return coded


def _from_observations(found: downloads.Observations, table: Table) -> Dated:
    names = list(found.frame["series"].unique())
    wide = found.frame.astype({"signed": float}).pivot(index="date", columns="series").sort_index()
    values, signed = (wide[part][names].rename_axis(index=None, columns=None) for part in ("value", "signed"))
    totals = tuple(name for name in names if len(names) > 1 and re.fullmatch(TOTAL, name, re.IGNORECASE))
    if totals:
        note("rows_skipped", f"{table.source}: {listing(totals)} is a total, and is used only if it is named.")
    return Dated(values, signed == 1, found.descriptions, found.aliases, table, totals)


def _from_columns(table: Table, undated: bool) -> Dated:
    if not len(table):
        raise InputError(f"{table.source} has no rows of data. Add some below the header.")
    try:
        dates: pd.Index = row_dates(table, at := date_column(table))
        table.refuse_repeats(pd.DataFrame({"date": dates.astype(str)}))
    except InputError:
        if not (undated and _is_plain(table)):
            raise
        counted = table.is_numeric(0) and (np.diff(table.numbers(0)) == 1).all()
        at, dates = 0 if counted else -1, pd.RangeIndex(len(table))
    numeric = [(header, i) for i, header in enumerate(table.headers) if i != at and header and table.is_numeric(i)]
    for header, _ in numeric:
        if table.headers.count(header) > 1:
            raise InputError(f'{table.source} has two columns "{header}". Keep one of them.')
    values = pd.DataFrame({header: table.numbers(i) for header, i in numeric}, index=dates).sort_index()
    signed = pd.DataFrame({header: downloads.signed_cells(table, i) for header, i in numeric}, index=dates).sort_index()
    empty = [header for header in values if values[header].isna().all()]
    spare = tuple(header for header in values if header in empty or is_date_header(header))
    if len(spare) == len(numeric):
        raise InputError(f"{table.source} has no column of numbers beside its dates.")
    if empty:
        note("empty_columns", f"{table.source}: {listing(empty)} left out, as empty.")
    # The ECB's portal ends each header with the series' key, in brackets.
    keys = {header: re.findall(r"\(([^()]+)\)$", header) for header in values}
    return Dated(values, signed, {header: header for header in values}, keys, table, spare)


def _is_plain(table: Table) -> bool:
    """Whether the first column holds nothing but running numbers or fractions, which no one means as dates."""
    cells = table.strings(0).to_pylist()
    running = all(cell.isdecimal() for cell in cells) and (np.diff([int(cell) for cell in cells]) == 1).all()
    return bool(running) or all(re.fullmatch(r"-?\d{0,3}([.,]\d+)?(e-?\d+)?%?", cell) for cell in cells)


def _one_block(table: Table, block: str | None) -> Table:
    titles = [line.strip(' ,;\t"') for line in table.preamble.splitlines() if line.strip(' ,;\t"')][-1:] or [""]
    starts = [0]
    ends: list[int] = []
    if len(table.headers) > 1:
        first, second = (np.array(table.strings(i).to_pylist()) for i in (0, 1))
        for repeat in np.flatnonzero((first == table.headers[0]) & (second == table.headers[1])):
            above = np.flatnonzero((first != "")[:repeat])
            if len(above) and not second[above[-1]] and re.search(r"[^\W\d]{3}", first[above[-1]]):
                titles, starts, ends = [*titles, str(first[above[-1]])], [*starts, int(repeat) + 1], [*ends, above[-1]]
    chosen = [i for i, title in enumerate(titles) if header_key(block or "") in header_key(title)]
    if not chosen and titles == [""]:
        raise InputError(f'{table.source} holds one table, and nothing in it is named "{block}". Leave the name out.')
    if not chosen:
        raise InputError(f'{table.source} has no table titled "{block}". {suggest(block or "", titles)}')
    if len(chosen) > 1:
        note(
            "first_table_read",
            f'{table.source} holds {len(titles)} tables, and "{titles[chosen[0]]}" is read. '
            "Choose another with --table.",
        )
    row = np.arange(len(table))
    part = table.keep((row >= starts[chosen[0]]) & (row < [*ends, len(table)][chosen[0]]))
    return replace(part, preamble=f"{table.preamble}\n{titles[chosen[0]]}")
