"""The report as a workbook: the same tables, as real numbers with formats and units."""

import io
import re
from collections.abc import Callable, Collection, Mapping
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
import xlsxwriter

from stressgrid.report import about, by_segment, by_year, chances, formats, horizon, segments, sweep, views
from stressgrid.report.grid import axes, capital_kind, has_groups
from stressgrid.report.notices import notices_of
from stressgrid.report.text import verdicts
from stressgrid.report.workbook_sweep import sweep_sheets
from stressgrid.store import findings
from stressgrid.tables.export import write_text

MOST_ROWS = 1_048_575  # On one sheet, below its header.
MOST_SECTOR_ROWS = 200_000  # Also of a sheet by segment.
LONGEST_NAME = 31  # Of a sheet.
WARNING_STYLE = {"bg_color": "#FDF1E7", "font_color": "#8A3A00", "bold": True}
CAVEAT_STYLE = {"bg_color": "#E6F1F8"}
YEARLY_SHEETS = {"year": "year", "source": "source", "stage": "stage and year", "to_rating": "rating and year"}
Sheet = tuple[Callable[[xr.Dataset], pd.DataFrame], bool]  # Its table, and whether the workbook has it.


class Line(NamedTuple):
    """A row of a sheet of text."""

    label: str
    text: str
    style: dict[str, Any] | None = None


def render_workbook(results: xr.Dataset) -> bytes:
    sweep_sentences, sweep_facts = sweep.sentences(results), sweep.facts(results)
    of_sweep = sweep_sheets(results)
    results = findings.added(sweep.own_cells(results), of_sweep.findings)
    several = results.sizes["bank"] > 1
    sheets: dict[str, Sheet] = {
        "System": (views.by_system, several),
        "Groups": (views.by_group, has_groups(results)),
        "Banks": (views.by_bank, True),
        **_yearly_sheets(results),
        "Causes": (views.by_cause, "ratio_fall" in results),
        "Methods": (views.by_method, True),
        "Sectors": (views.by_sector, True),
        "Banks by sector": (views.by_bank_and_sector, several and results["exposure"].size <= MOST_SECTOR_ROWS),
        "Joint failures": (views.by_failures, several and "failure_count_probability" in results),
    }
    of_segments, left_out = _segment_sheets(results, [*sheets, *of_sweep.tables, "Verdict", "About"])
    results = segments.without_segments(results)
    content = io.BytesIO()
    with xlsxwriter.Workbook(content, {"constant_memory": True}) as book:
        title = results.attrs["name"] if several else f"{results.attrs['name']} · {results['bank'].values[0]}"
        _write_lines(book, "Verdict", title, _opening(results, sweep_sentences))
        for name, (view, there) in sheets.items():
            if there:
                _write_pages(book, name, _for_people(view(results), results), results)
        for name, frame in of_sweep.tables.items():
            _write_pages(book, name, frame, results, of_sweep.kinds)
        for name, (frame, labels) in of_segments.items():
            _write_table(book, name, frame, results, labels)
        _write_lines(book, "About", "Assumptions, notes and provenance", [*left_out, *_closing(results, sweep_facts)])
    return content.getvalue()


def _yearly_sheets(results: xr.Dataset) -> dict[str, Sheet]:
    several, grouped = results.sizes["bank"] > 1, has_groups(results)
    sheets: dict[str, Sheet] = {}
    for dim, word in YEARLY_SHEETS.items():
        if dim not in results.dims:
            continue
        view = by_year.VIEWS[dim]
        # A selection of banks has no depletion by source together, and a bank's ratings could tell which it is.
        together = several and (dim != "source" or "system_depletion_by_source" in results)
        each = dim != "to_rating" or not (several and results.attrs.get("anonymous"))
        sheets[f"System by {word}"] = partial(view, level="system"), together
        sheets[f"Groups by {word}"] = partial(view, level="group"), grouped and dim in ("year", "source")
        sheets[f"Banks by {word}"] = partial(view, level="bank"), each
    return sheets


def _segment_sheets(
    results: xr.Dataset, taken: list[str]
) -> tuple[dict[str, tuple[pd.DataFrame, list[str]]], list[Line]]:
    """By name, each sheet's table and its columns of labels. Then a line on each sheet that would be too long."""
    headings = list(segments.headings(results).values())
    if not headings:
        return {}, []
    wanted = {f"By {heading}": [heading] for heading in headings}
    if len(headings) > 1:
        wanted["Segments"] = ["segment"]
    if results.sizes["bank"] > 1 and not results.attrs.get("anonymous"):
        wanted |= {f"Banks by {heading}": ["bank", heading] for heading in headings if heading != "sector"}
    cells = range(results.sizes["scenario"])
    left_out = []
    for (name, by), first in zip(list(wanted.items()), by_segment.tables(results, list(wanted.values()), [0])):
        if len(first) * len(cells) > MOST_SECTOR_ROWS:
            del wanted[name]
            left_out.append(_left_out(name, by))
    sheets: dict[str, tuple[pd.DataFrame, list[str]]] = {}
    for name, frame in zip(wanted, by_segment.tables(results, list(wanted.values()), cells) if wanted else []):
        sheets[_sheet_name(name, [*taken, *sheets])] = by_segment.for_people(frame, headings), headings
    if "segment_impairment_by_year" in results:
        # A column's table by year has as many rows again for each year, and those left out above are longer still.
        yearly = [[heading] for heading in headings if f"By {heading}" in wanted]
        for (heading,), frame in zip(yearly, by_segment.yearly_tables(results, yearly, cells)):
            name = f"Impairments by {heading}"
            if len(frame) > MOST_SECTOR_ROWS:
                left_out.append(_left_out(name, [heading, "year"]))
            else:
                sheets[_sheet_name(name, [*taken, *sheets])] = by_segment.for_people(frame, headings), headings
    return sheets, left_out


def _left_out(name: str, by: list[str]) -> Line:
    text = f'The sheet "{name}" would have more than {MOST_SECTOR_ROWS:,} rows.'
    return Line("Left out", f"{text} `stressgrid table --by {','.join(by)}` gives them as CSV.")


def _sheet_name(title: str, taken: Collection[str]) -> str:
    """Excel wants it short, without certain characters, and unlike any other in either case."""
    plain = re.sub(r"[\[\]:*?/\\']", " ", formats.printable(title))
    used = {name.casefold() for name in taken}
    name, number = plain[:LONGEST_NAME].rstrip(), 1
    while name.casefold() in used:
        number += 1
        ending = f" ({number})"
        name = plain[: LONGEST_NAME - len(ending)].rstrip() + ending
    return name


def _opening(results: xr.Dataset, sweep_sentences: dict[str, str]) -> list[Line]:
    notices = notices_of(results)
    lines = [Line("Warning", text, WARNING_STYLE) for text in notices.warnings]
    lines += [Line("Caveat", text, CAVEAT_STYLE) for text in notices.caveats]
    probabilities = map(chances.in_words, results["scenario_probability"].values)
    for label, verdict, probability in zip(results["scenario"].values, verdicts(results), probabilities):
        ending = f" This scenario has a probability of {probability}." if probability else ""
        lines.append(Line(label, f"{verdict}{ending} {sweep_sentences.get(label, '')}".rstrip()))
    return lines


def _closing(results: xr.Dataset, sweep_facts: dict[str, str]) -> list[Line]:
    notes = {f"Note {number}": note for number, note in enumerate(notices_of(results).notes, start=1)}
    error = {"Simulation error": about.simulation_error(results)}
    facts = about.assumptions(results) | sweep_facts | notes | error | about.provenance(results)
    return [Line(label, text) for label, text in facts.items()]


def _for_people(frame: pd.DataFrame, results: xr.Dataset) -> pd.DataFrame:
    """With no probability for a scenario that has no cutoffs, and the Tier 1 ratio only once."""
    if capital_kind(results) == "tier1":
        frame = frame.drop(columns="tier1_ratio", errors="ignore")
    if "scenario_probability" not in frame:
        return frame
    own = chances.of_cutoffs(frame["scenario_probability"])
    return frame.drop(columns="scenario_probability") if np.isnan(own).all() else frame.assign(scenario_probability=own)


def _write_lines(book: Any, name: str, title: str, lines: list[Line]) -> None:
    sheet = book.add_worksheet(name)
    sheet.set_column(0, 0, min(max(len(line.label) for line in lines) + 2, 60))
    sheet.set_column(1, 1, 100)
    sheet.fit_to_pages(1, 0)  # Else the text would print on other pages than its label.
    write_text(sheet, 0, 0, title, book.add_format({"bold": True, "font_size": 14}))
    sheet.freeze_panes(1, 0)
    for row, line in enumerate(lines, start=1):
        style = {"valign": "top", "text_wrap": True} | (line.style or {})
        write_text(sheet, row, 0, line.label, book.add_format(style | {"bold": True}))
        write_text(sheet, row, 1, line.text, book.add_format(style))


def _write_pages(
    book: Any, name: str, frame: pd.DataFrame, results: xr.Dataset, kinds: Mapping[str, str] | None = None
) -> None:
    """On as many sheets as its rows need."""
    for page, start in enumerate(range(0, len(frame), MOST_ROWS), start=1):
        sheet = name if page == 1 else f"{name} {page}"
        _write_table(book, sheet, frame.iloc[start : start + MOST_ROWS], results, kinds=kinds)


def _write_table(
    book: Any,
    name: str,
    frame: pd.DataFrame,
    results: xr.Dataset,
    headings: Collection[str] = (),
    kinds: Mapping[str, str] | None = None,
) -> None:
    """`headings` are those of segments, and are shown as written. `kinds` are of columns whose names do not tell."""
    sheet, unit = book.add_worksheet(name), results.attrs["unit"]
    header = {"bold": True, "text_wrap": True, "valign": "bottom", "bottom": 1, "bg_color": "#F4F7FA"}
    numeric, styles = [frame[column].dtype.kind in "fiu" for column in frame], []
    titled = partial(formats.title, capital=capital_kind(results), over_years=horizon.over_years(results))
    sheet.set_row(0, 62)
    for at, column in enumerate(frame):
        figure = column.removesuffix("_se")
        if column in axes(results):
            kind = "axis"
        elif numeric[at]:
            kind = (kinds or {}).get(figure) or formats.kind(figure)
        else:
            kind = "text"
        places = formats.decimals(frame[column].to_numpy(float)) if kind in ("amount", "index") else 0
        pattern = {"percent": "0.000%" if "probability" in column else "0.00%", "year": "0"}
        pattern |= {"share of variance": "0.000", "axis": "General", "text": "General"}
        styles.append(book.add_format({"num_format": pattern.get(kind, "#,##0" + "." * (places > 0) + "0" * places)}))
        title = column if kind == "axis" or column in headings else titled(column)
        title += " (bp)" * (kind == "basis points" and not title.endswith("(bp)"))
        title += f" ({unit})" * (kind == "amount" and bool(unit))
        title = title.replace("Fall: ", "Fall from the ratio without stress: ")
        sheet.set_column(at, at, 15 if numeric[at] else min(max(frame[column].astype(str).str.len().max(), 8) + 3, 48))
        write_text(sheet, 0, at, title, book.add_format(header | {"align": "right" if numeric[at] else "left"}))
    for row, cells in enumerate(frame.itertuples(index=False, name=None), start=1):
        for at, cell in enumerate(cells):
            if numeric[at] and np.isfinite(cell):
                sheet.write_number(row, at, cell, styles[at])
            elif cell == cell:
                write_text(sheet, row, at, str(cell))
    labels = [
        at
        for at, column in enumerate(frame)
        if column in ("scenario", "bank", "sector", *views.YEARLY_LABELS, *headings)
        or (column == "group" and "bank" not in frame)
    ]
    sheet.freeze_panes(1, 1 if axes(results) else max(labels) + 1)
    sheet.autofilter(0, 0, len(frame), frame.shape[1] - 1)
