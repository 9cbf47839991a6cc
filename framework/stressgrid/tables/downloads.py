"""Series as statistical offices publish them: one observation to a row (SDMX-CSV), or one period to a column.

The first is the ECB's and Eurostat's layout. The second is the World Bank's, Eurostat's TSV, and many a spreadsheet's.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from stressgrid.errors import InputError, count
from stressgrid.findings import note
from stressgrid.tables import numbers, units
from stressgrid.tables.dates import parse_date
from stressgrid.tables.options import header_key
from stressgrid.tables.table import Mask, Table, is_text

EUROSTAT_CORNER = re.compile(r"\\time", re.IGNORECASE)  # As in freq,unit,geo\TIME_PERIOD.
AROUND_A_YEAR = re.compile(r"^(?:yr?|fy|x) ?(?=\d{4}$)|\s*\[YR\w+\]$", re.IGNORECASE)
FLAGGED = r"^\s*(:|-?\d+(?:\.\d+)?)(?:\s+[a-z]*(?:@[A-Z]+)?|@[A-Z]+)?\s*$"
PERCENT_CODES = re.compile(r"PC(?:PA|CH|T)?(?:_\w+)?|(?:\w+_)?[PR]CH(?:_\w+)?|PT")
NOT_DIMENSIONS = ("lastupdate", "action")
NAMING = ("key", "title", "titlecompl")
UNIT_HEADERS = ("unit", "units", "unitmeasure", "unitofmeasure")
MEASURE_HEADERS = ("indicator", "indicatorname", "series", "seriesname", "variable", "measure", "title")


@dataclass(frozen=True)
class Observations:
    """Series in long form, with one entry for each value."""

    frame: pd.DataFrame  # Of series, date, value, and `signed`, which says that a percent sign was applied.
    descriptions: dict[str, str]  # The words that may state a series' unit.
    aliases: dict[str, list[str]]


def published_header(rows: Sequence[Sequence[str]]) -> tuple[int, int] | None:
    """As `find_header`, for the headers of downloads. The rows below them may hold no plain number."""
    for place, row in enumerate(rows):
        keys = {header_key(cell) for cell in row[:6]}
        if {"timeperiod", "obsvalue"} <= {header_key(cell) for cell in row[:100]}:
            return len(row), place
        known = {"countryname", "countrycode"} <= keys or (row and EUROSTAT_CORNER.search(row[0]))
        if known and (periods := sum(_period(cell) is not None for cell in row)):
            return periods, place
    return None


def is_published(table: Table) -> bool:
    return _is_sdmx(table) or _is_wide(table)


def observations(table: Table) -> Observations:
    return _from_sdmx(table) if _is_sdmx(table) else _from_wide(table)


def signed_cells(table: Table, at: int) -> Mask:
    """The cells with a percent sign of their own, which `Table.numbers` gives as fractions."""
    column = table.columns[at]
    return numbers.has_percent(column) if is_text(column) else np.zeros(len(table), bool)


def _is_sdmx(table: Table) -> bool:
    return {"timeperiod", "obsvalue"} <= {header_key(header) for header in table.headers}


def _period(header: str) -> pd.Timestamp | None:
    """The date that a header stands for, like 2020, 2020-Q1, Y2020 or the World Bank's "2020 [YR2020]"."""
    text = AROUND_A_YEAR.sub("", header.strip())
    date = parse_date(text, "dmy") or parse_date(text, "mdy")
    is_year = re.search(r"(?<!\d)(?:19|20)\d\d", text) and not re.fullmatch(r"\d{5}", text)
    return pd.Timestamp(date) if date and is_year else None


def _is_wide(table: Table) -> bool:
    """Whether periods head the columns of numbers. Series with codes for names, like 2010, have dates at their side."""
    periods = [at for at, header in enumerate(table.headers) if _period(header)]
    if EUROSTAT_CORNER.search(table.headers[0]):
        return bool(periods)
    if len(periods) < 2 or periods[0] == 0:
        return False
    side = table.strings(0).to_pylist()[:50]
    dated = [text for text in side if len(text) > 3 and (parse_date(text, "dmy") or parse_date(text, "mdy"))]
    return len(dated) <= len(side) / 2


def _from_sdmx(table: Table) -> Observations:
    table = _with_decimal_point(table) if table.comma_separated else table
    keys = [header_key(header) for header in table.headers]
    time, value = keys.index("timeperiod"), keys.index("obsvalue")
    table = table.keep(~(table.empty(time) & table.empty(value)))
    # The dimensions that tell series apart stand before the period, and their attributes after it.
    dimensions = [at for at in range(time) if keys[at] not in NOT_DIMENSIONS and at != value]
    labels = _labels(table, dimensions)
    described = _labels(table, [at for at, key in enumerate(keys) if key in (*NAMING, *UNIT_HEADERS)])
    names = _names(labels, table.headers[value])
    table.refuse_repeats(pd.DataFrame({"series": names, "period": table.names(time)}))
    frame = pd.DataFrame(
        {
            "series": names,
            "date": table.dates(time),
            "value": table.numbers(value),
            "signed": signed_cells(table, value),
        }
    )
    return _described(frame, names, labels.join(described[described.columns.difference(labels.columns)]), table)


def _from_wide(table: Table) -> Observations:
    periods = [at for at, header in enumerate(table.headers) if _period(header)]
    heads = [AROUND_A_YEAR.sub("", table.headers[at]) for at in periods]
    header_row = np.full(len(heads), max(table.rows[0] - 1, 1))
    dates = Table(table.source, ["date"], [pa.array(heads, pa.large_string())], header_row, table.options).dates(0)
    if eurostat := bool(EUROSTAT_CORNER.search(table.headers[0])):
        table = _unflagged(_with_decimal_point(table), periods)
    table = table.keep(~np.all([table.empty(at) for at in periods], axis=0))  # Footers, and areas with no data.
    labels = _labels(table, range(periods[0]))
    if eurostat:
        dimensions = table.headers[0].partition("\\")[0].split(",")
        labels = labels.iloc[:, 0].str.split(",", expand=True).reindex(columns=range(len(dimensions)), fill_value="")
        labels = labels.fillna("").set_axis([header_key(name) for name in dimensions], axis=1)
    names = _names(labels, "".join(labels.iloc[:1, -1 if eurostat else 0]) or "value")
    table.refuse_repeats(pd.DataFrame({"series": names}))
    frame = pd.concat(
        pd.DataFrame({"series": names, "date": date, "value": table.numbers(at), "signed": signed_cells(table, at)})
        for at, date in zip(periods, dates)
    )
    return _described(frame, names, labels, table)


def _with_decimal_point(table: Table) -> Table:
    """These publishers never group digits, so 1.234 is a little over one."""
    return replace(table, options=replace(table.options, decimal=table.options.decimal or "."))


def _unflagged(table: Table, places: Sequence[int]) -> Table:
    """Without Eurostat's flags, as in "1.2 p" for provisional, and with an empty cell for its colon."""
    columns, flagged, breaks = list(table.columns), 0, 0
    for at in (at for at in places if is_text(columns[at])):
        flags = pc.match_substring_regex(columns[at], r"\d\s+[a-z]")
        flagged += pc.sum(flags).as_py() or 0
        breaks += pc.sum(pc.and_(flags, pc.match_substring(columns[at], "b"))).as_py() or 0
        columns[at] = pc.replace_substring_regex(pc.replace_substring_regex(columns[at], FLAGGED, r"\1"), "^:$", "")
    if flagged:
        marked = f" Of them, {breaks} mark a break in the series." if breaks else ""
        note("values_flagged", f"{table.source}: {count(flagged, 'flagged value')} taken as published.{marked}")
    return replace(table, columns=columns)


def _labels(table: Table, places: Sequence[int]) -> pd.DataFrame:
    columns = {header_key(table.headers[at]) or str(at): np.asarray(table.labels(at), object) for at in places}
    return pd.DataFrame(columns, index=range(len(table)))


def _names(labels: pd.DataFrame, lone: str) -> np.ndarray:
    """Each row's series, named by the labels that tell the series apart. `lone` names the only one."""
    telling: list[str] = []
    for column in labels:
        told = len(labels[telling].drop_duplicates()) if telling else 1
        if len(labels[[*telling, column]].drop_duplicates()) > told:
            telling.append(column)
    if not telling:
        return np.full(len(labels), lone, object)
    names = labels[telling[0]].astype(str)
    for column in telling[1:]:
        names = names + "." + labels[column].astype(str)
    return np.asarray(names, object)


def _described(frame: pd.DataFrame, names: np.ndarray, labels: pd.DataFrame, table: Table) -> Observations:
    frame = frame.dropna(subset="value")
    if frame.empty:
        raise InputError(f"{table.source} has no values. Download it again, with other series or periods.")
    if (twice := frame.duplicated(["series", "date"])).any():
        first = frame[twice].iloc[0]
        raise InputError(
            f'{table.source}: "{first["series"]}" has two values for {first["date"]:%Y-%m-%d}.\n'
            "  Keep one column for each period, and either years or their parts."
        )
    descriptions, aliases = {}, {}
    corner = [table.headers[0]] if units.rate_unit(table.headers[0]) else []  # As in "Default rate (%)".
    for name, row in labels.groupby(names, sort=False).last().iterrows():
        stated = [row[key] for key in UNIT_HEADERS if row.get(key)]
        measure = [row[key] for key in MEASURE_HEADERS if row.get(key)]
        words = ["percent" if PERCENT_CODES.fullmatch(text.partition(":")[0]) else text for text in stated]
        descriptions[str(name)] = ", ".join([*words, *measure, *corner]) or str(name)
        aliases[str(name)] = [text for text in row if text]
    return Observations(frame, descriptions, aliases)
