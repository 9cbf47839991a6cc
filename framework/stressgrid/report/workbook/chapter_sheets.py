"""The page's chapter in the workbook: a sheet of sentences and tables for each scenario, and the charts' data."""

from collections.abc import Collection
from typing import Any, NamedTuple

import pandas as pd
import xarray as xr

from stressgrid.errors import count
from stressgrid.report import formats
from stressgrid.report.chapter import contents, tables
from stressgrid.report.chapter.parts import Chart, Section, Table, Text
from stressgrid.report.chapter.subject import Subject
from stressgrid.report.chapter.verdict import verdict
from stressgrid.report.figures import data
from stressgrid.report.grid import worst_of_each
from stressgrid.report.workbook import writing
from stressgrid.report.workbook.writing import Line
from stressgrid.tables.export import write_text

CHART_DATA = "Chart data"
MOST_CHAPTERS = 8
FIRST_WIDTH, WIDTH = 44, 14  # Of the columns, in characters.
TEXT_COLUMNS = 8  # A paragraph runs across so many.


class Chapter(NamedTuple):
    label: str
    sections: list[Section]


def chapters(subject: Subject, taken: Collection[str]) -> tuple[dict[str, Chapter], list[Line]]:
    """By the name of its sheet, that of each scenario's worst cell. Then a line on any that are left out."""
    cell_of = worst_of_each(subject.results)
    if len(cell_of) > 1:  # The others show it beside their own figures.
        cell_of.pop("baseline", None)
    found: dict[str, Chapter] = {}
    for stress, cell in list(cell_of.items())[:MOST_CHAPTERS]:
        own = verdict(subject, cell)
        opening = (Text("verdict", own.headline), Text("why", own.lead))
        first = Section("verdict", "The verdict", (*opening, own.at_risk) if own.at_risk else opening)
        sections = [first, *contents.sections(subject, cell)]
        found[writing.sheet_name(f"Chapter {stress}", [*taken, *found])] = Chapter(subject.label(cell), sections)
    if len(cell_of) <= MOST_CHAPTERS:
        return found, []
    milder = count(len(cell_of) - MOST_CHAPTERS, "milder scenario")
    return found, [Line("Left out", f"There is no chapter on {milder}. The other sheets hold every scenario.")]


def write_chapter(book: Any, name: str, chapter: Chapter, results: xr.Dataset) -> None:
    sheet = _ChapterSheet(book, name)
    sheet.paragraph(formats.scenario_title(chapter.label), writing.TITLE_STYLE)
    sheet.paragraph('The sheet "Verdict" has any warnings and caveats.', {"italic": True})
    for section in chapter.sections:
        sheet.skip_row()
        sheet.paragraph(section.title, {"bold": True, "font_size": 12, "font_color": "#0072B2", "bottom": 1})
        for part in section.parts:
            if isinstance(part, Text):
                sheet.paragraph(part.text)
            elif isinstance(part, Chart):
                sheet.paragraph(f'The sheet "{CHART_DATA}" has the chart "{part.title}".', {"italic": True})
            else:
                sheet.table(part, results)


class _ChapterSheet:
    """Writes from the top down."""

    def __init__(self, book: Any, name: str) -> None:
        self.book, self.sheet, self.row = book, book.add_worksheet(name), 0
        self.sheet.set_column(0, 0, FIRST_WIDTH)
        self.sheet.set_column(1, 30, WIDTH)
        self.sheet.hide_gridlines(2)
        writing.set_up_printing(self.sheet)

    def skip_row(self) -> None:
        self.row += 1

    def paragraph(self, text: str, style: dict[str, Any] | None = None) -> None:
        style = {"text_wrap": True, "valign": "top", **(style or {})}
        width = FIRST_WIDTH + WIDTH * (TEXT_COLUMNS - 1)
        self.sheet.set_row(self.row, writing.row_height(text, width, style.get("font_size", 11)))
        merged = self.book.add_format(style)
        self.sheet.merge_range(self.row, 0, self.row, TEXT_COLUMNS - 1, "", merged)
        write_text(self.sheet, self.row, 0, text, merged)
        self.row += 1

    def table(self, table: Table, results: xr.Dataset) -> None:
        columns = []
        for column in tables.columns(table, results):
            columns.append(column)
            if f"{column.name}_se" in table.frame:
                columns.append(column._replace(name=f"{column.name}_se", heading="Its standard error"))
        self.skip_row()
        self.paragraph(table.title, {"bold": True})
        self.sheet.set_row(self.row, max(writing.row_height(column.heading, WIDTH) for column in columns))
        styles = []
        for at, column in enumerate(columns):
            header = writing.HEADER_STYLE | {"align": "right" if column.numeric else "left"}
            kind = writing.kind_of(column.name) if column.numeric else "text"
            write_text(self.sheet, self.row, at, column.heading, self.book.add_format(header))
            pattern = writing.number_pattern(table.frame[column.name], kind)
            styles.append(self.book.add_format({"num_format": pattern, "text_wrap": True, "valign": "top"}))
        self.row += 1
        for cells in table.frame[[column.name for column in columns]].itertuples(index=False, name=None):
            widths = [FIRST_WIDTH, *[WIDTH] * len(cells)]
            heights = [writing.row_height(cell, width) for cell, width in zip(cells, widths) if isinstance(cell, str)]
            self.sheet.set_row(self.row, max(heights, default=None))
            writing.write_row(self.sheet, self.row, cells, styles)
            self.row += 1
        if table.caption:
            self.paragraph(table.caption, {"italic": True})
        self.skip_row()


def write_chart_data(book: Any, chapters: list[Chapter]) -> None:
    """A row for each point, as in the CSV files of `report --figures`."""
    frames = [
        data.table_of(part).assign(scenario=chapter.label, chart=part.title)
        for chapter in chapters
        for section in chapter.sections
        for part in section.parts
        if isinstance(part, Chart)
    ]
    if not frames:
        return
    frame = pd.concat(frames, ignore_index=True)
    frame = frame[[name for name in ("scenario", "chart", *data.COLUMNS) if name in frame]]
    sheet = book.add_worksheet(CHART_DATA)
    for at, name in enumerate(frame):
        sheet.set_column(at, at, 14 if frame[name].dtype.kind == "f" else 30)
        write_text(sheet, 0, at, name.replace("_", " ").capitalize(), book.add_format(writing.HEADER_STYLE))
    for row, cells in enumerate(frame.itertuples(index=False, name=None), start=1):
        writing.write_row(sheet, row, cells, [None] * frame.shape[1])
    sheet.freeze_panes(1, 0)
    sheet.repeat_rows(0)
    sheet.autofilter(0, 0, len(frame), frame.shape[1] - 1)
    writing.set_up_printing(sheet)
