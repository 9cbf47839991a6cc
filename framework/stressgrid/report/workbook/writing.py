"""Writing sheets of text and of tables."""

import math
import re
import textwrap
from collections.abc import Collection, Iterable, Mapping
from typing import Any, NamedTuple

import pandas as pd
import xarray as xr

from stressgrid.report import formats, horizon, views
from stressgrid.report.grid import axes, capital_kind
from stressgrid.report.headings import with_unit
from stressgrid.tables.export import write_text

MOST_ROWS = 1_048_575  # On one sheet, below its header.
LONGEST_NAME = 31  # Of a sheet.
HIGHEST_ROW = 409  # In points, by Excel's limit.
TEXT_WIDTH = 100  # In characters.
HEADER_STYLE = {"bold": True, "text_wrap": True, "valign": "bottom", "bottom": 1, "bg_color": "#F4F7FA"}
TITLE_STYLE = {"bold": True, "font_size": 14}
PATTERNS = {
    "percent": "0.00%",
    "points": '0.00%" points"',  # The cell holds a fraction, as those of the ratios beside it do.
    "year": "0",
    "share of variance": "0.000",
    "axis": "General",
    "text": "General",
}


class Line(NamedTuple):
    """A row of a sheet of text."""

    label: str
    text: str
    style: dict[str, Any] | None = None


def sheet_name(title: str, taken: Collection[str]) -> str:
    """Excel wants it short, without certain characters, and unlike any other in either case."""
    plain = re.sub(r"[\[\]:*?/\\']", " ", formats.printable(title))
    used = {name.casefold() for name in taken}
    name, number = plain[:LONGEST_NAME].rstrip(), 1
    while name.casefold() in used:
        number += 1
        ending = f" ({number})"
        name = plain[: LONGEST_NAME - len(ending)].rstrip() + ending
    return name


def row_height(text: str, width: float, font_size: float = 11) -> float:
    """In points, for text that wraps in a cell so many characters wide. Not every spreadsheet fits a row by itself."""
    fit = max(int(0.92 * width * 11 / font_size), 1)  # Less than the width, as the reader's font may be a wider one.
    lines = sum(len(textwrap.wrap(line, fit)) or 1 for line in text.split("\n"))
    return min(1.36 * font_size * lines + 3, HIGHEST_ROW)


def write_lines(book: Any, name: str, title: str, lines: list[Line]) -> None:
    sheet = book.add_worksheet(name)
    label_width = min(max(len(line.label) for line in lines) * 1.2 + 2, 60)
    sheet.set_column(0, 0, label_width)
    sheet.set_column(1, 1, TEXT_WIDTH)
    set_up_printing(sheet)
    write_text(sheet, 0, 0, title, book.add_format(TITLE_STYLE))
    sheet.freeze_panes(1, 0)
    for row, line in enumerate(lines, start=1):
        sheet.set_row(row, max(row_height(line.label, label_width), row_height(line.text, TEXT_WIDTH)))
        style = {"valign": "top", "text_wrap": True} | (line.style or {})
        write_text(sheet, row, 0, line.label, book.add_format(style | {"bold": True}))
        write_text(sheet, row, 1, line.text, book.add_format(style))


def write_pages(
    book: Any, name: str, frame: pd.DataFrame, results: xr.Dataset, kinds: Mapping[str, str] | None = None
) -> None:
    """On as many sheets as its rows need."""
    for page, start in enumerate(range(0, len(frame), MOST_ROWS), start=1):
        sheet = name if page == 1 else f"{name} {page}"
        write_table(book, sheet, frame.iloc[start : start + MOST_ROWS], results, kinds=kinds)


def write_table(
    book: Any,
    name: str,
    frame: pd.DataFrame,
    results: xr.Dataset,
    headings: Collection[str] = (),
    kinds: Mapping[str, str] | None = None,
) -> None:
    """`headings` are those of segments, and are shown as written. `kinds` are of columns whose names do not tell."""
    sheet, styles = book.add_worksheet(name), []
    sheet.set_row(0, 62)
    for at, column in enumerate(frame):
        numeric = frame[column].dtype.kind in "fiu"
        if column in axes(results):
            kind = "axis"
        elif numeric:
            figure = column.removesuffix("_se")
            kind = (kinds or {}).get(figure) or kind_of(figure)
        else:
            kind = "text"
        styles.append(book.add_format({"num_format": number_pattern(frame[column], kind)}))
        title = column if kind == "axis" or column in headings else _title(column, kind, results)
        sheet.set_column(at, at, 15 if numeric else min(max(frame[column].astype(str).str.len().max(), 8) + 3, 48))
        write_text(sheet, 0, at, title, book.add_format(HEADER_STYLE | {"align": "right" if numeric else "left"}))
    for row, cells in enumerate(frame.itertuples(index=False, name=None), start=1):
        write_row(sheet, row, cells, styles)
    labels = [
        at
        for at, column in enumerate(frame)
        if column in ("scenario", "bank", "sector", *views.YEARLY_LABELS, *headings)
        or (column == "group" and "bank" not in frame)
    ]
    sheet.freeze_panes(1, 1 if axes(results) else max(labels) + 1)
    sheet.autofilter(0, 0, len(frame), frame.shape[1] - 1)
    set_up_printing(sheet)
    sheet.repeat_rows(0)


def _title(column: str, kind: str, results: xr.Dataset) -> str:
    title = formats.title(column, capital_kind(results), horizon.over_years(results))
    return with_unit(title, kind, results).replace("Fall: ", "Fall from the ratio without stress: ")


def kind_of(column: str) -> str:
    """As `formats.kind`, but a difference of ratios is of the kind "points"."""
    figure = column.removesuffix("_se")
    return "points" if formats.in_points(figure) else formats.kind(figure)


def number_pattern(column: pd.Series, kind: str) -> str:
    """`kind` is one of `formats.kind`, or of `PATTERNS`."""
    if kind == "percent" and "probability" in str(column.name):
        return "0.000%"
    if column.name in formats.MACRO_VALUES:  # No one number of decimals suits all their units.
        return "General"
    if kind in PATTERNS:
        return PATTERNS[kind]
    places = formats.decimals(column.to_numpy(float)) if kind in ("amount", "index") else 0
    return "#,##0." + "0" * places if places else "#,##0"


def write_row(sheet: Any, row: int, cells: Iterable[object], styles: list[Any]) -> None:
    """A figure that is missing leaves its cell empty."""
    for at, cell in enumerate(cells):
        if isinstance(cell, int | float) and not isinstance(cell, bool) and math.isfinite(cell):
            sheet.write_number(row, at, cell, styles[at])
        elif not pd.isna(cell):
            write_text(sheet, row, at, str(cell), styles[at])


def set_up_printing(sheet: Any) -> None:
    sheet.set_landscape()
    sheet.fit_to_pages(1, 0)
    sheet.set_footer("&L&A&R&P of &N")
