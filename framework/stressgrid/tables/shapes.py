"""Tables with a shape of their own: square matrices, and series by date."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from stressgrid.errors import InputError, count, listing, suggest
from stressgrid.findings import note
from stressgrid.tables.dates import parse_date
from stressgrid.tables.header import drop_non_data
from stressgrid.tables.options import ReadOptions, header_key, plain_name
from stressgrid.tables.reader import Source, read_table
from stressgrid.tables.table import Table

MISSING_CODES = (-99.99, -999.0, -999.99, -9999.0)
DATE_HEADERS = ("date", "observation_date", "quarter", "month", "year", "period", "time")


def read_square(source: Source, kind: str, options: ReadOptions | None = None) -> tuple[pd.DataFrame, Table]:
    """Names on both sides, in any order. Returns it sorted, with NaN in empty cells, and its source and rows."""
    table = read_table(source, kind, options=options, tidy=False)
    texts = [at for at in range(len(table.headers)) if not table.is_numeric(at)] or [0]
    keys = {plain_name(header) for header in table.headers}
    side = max(texts, key=lambda at: sum(plain_name(name) in keys for name in table.labels(at).categories))
    table = drop_non_data(table, [side])
    names = table.names(side)
    table.refuse_repeats(pd.DataFrame({"name": names}))
    spelling = {plain_name(name): name for name in names}
    columns = [
        at for at, h in enumerate(table.headers) if at != side and (at not in texts or plain_name(h) in spelling)
    ]
    across = [h if h in names else spelling.get(plain_name(h), h) for h in (table.headers[at] for at in columns)]
    if sorted(across) != sorted(names):
        odd = sorted(set(across) ^ set(names)) or [name for name in across if across.count(name) > 1]
        raise InputError(
            f"{table.source}: its rows and columns differ in {listing(odd)}.\n"
            "  It must be square, with the same names once in the first row and once in the first column."
        )
    values = pd.DataFrame({name: table.numbers(at) for at, name in zip(columns, across)}, index=names)
    return values.loc[sorted(names), sorted(names)], replace(table, rows=table.rows[np.argsort(names)], columns=[])


def read_series(
    source: Source, kind: str, options: ReadOptions | None = None, block: str | None = None, undated: bool = False
) -> tuple[pd.DataFrame, Table]:
    """Numeric columns by date, in order. Of tables stacked in one file, takes the one whose title holds `block`.

    If it may be `undated`, rows with no dates, or only a running number, are taken in their order.
    """
    table = drop_non_data(_one_block(read_table(source, kind, options=options, tidy=False), block), [0])
    if not len(table):
        raise InputError(f"{table.source} has no rows of data. Add some below the header.")
    try:
        dates: pd.Index = table.dates(at := date_column(table))
        table.refuse_repeats(pd.DataFrame({"date": dates.astype(str)}))
    except InputError:
        counted = (
            table.is_numeric(0) and (np.diff(table.numbers(0)) == 1).all() if undated and _is_plain(table) else None
        )
        if counted is None:
            raise
        at, dates = 0 if counted else -1, pd.RangeIndex(len(table))
    numeric = [i for i, header in enumerate(table.headers) if i != at and header and table.is_numeric(i)]
    if not numeric:
        raise InputError(f"{table.source} has no column of numbers beside its dates.")
    for i in numeric:
        if table.headers.count(table.headers[i]) > 1:
            raise InputError(f'{table.source} has two columns "{table.headers[i]}". Keep one of them.')
    series = pd.DataFrame({table.headers[i]: table.numbers(i) for i in numeric}, index=dates).sort_index()
    if coded := int(series.isin(MISSING_CODES).to_numpy().sum()):
        note(
            "missing_value_codes",
            f"{table.source}: {count(coded, 'value')} of -99.99, -999 or the like are taken as missing.",
        )
    return series.mask(series.isin(MISSING_CODES)), table


def _is_plain(table: Table) -> bool:
    """Whether the first column holds nothing but running numbers or fractions, which no one means as dates."""
    cells = table.strings(0).to_pylist()
    running = all(cell.isdecimal() for cell in cells) and (np.diff([int(cell) for cell in cells]) == 1).all()
    return bool(running) or all(re.fullmatch(r"-?\d{0,3}([.,]\d+)?(e-?\d+)?%?", cell) for cell in cells)


def date_column(table: Table) -> int:
    for name in DATE_HEADERS:
        if (at := table.find(name)) is not None:
            return at
    for at in range(len(table.headers)):
        if any(parse_date(table.strings(at)[0].as_py(), order) for order in ("dmy", "mdy")):
            return at
    raise InputError(f'{table.source} has no column of dates. Put them first, under the header "date".')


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
