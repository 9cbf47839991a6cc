"""Which sheets the workbook has, and in what order."""

import io
from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd
import xarray as xr
import xlsxwriter

from stressgrid.report import about, by_year, chances, contagion, glossary, headings, segments, sweep, views
from stressgrid.report.chapter.subject import Subject
from stressgrid.report.charts.paths import BANK_FANS, SYSTEM_FAN
from stressgrid.report.grid import capital_kind, has_groups
from stressgrid.report.notices import notices_of
from stressgrid.report.rows import frame_of
from stressgrid.report.text import verdicts
from stressgrid.report.workbook import chapter_sheets, segment_sheets
from stressgrid.report.workbook.sweep_sheets import sweep_sheets
from stressgrid.report.workbook.writing import Line, write_lines, write_pages, write_table
from stressgrid.store import findings

WARNING_STYLE = {"bg_color": "#FDF1E7", "font_color": "#8A3A00", "bold": True}
CAVEAT_STYLE = {"bg_color": "#E6F1F8"}
YEARLY_SHEETS = {"year": "year", "source": "source", "stage": "stage and year", "to_rating": "rating and year"}
Sheet = tuple[Callable[[xr.Dataset], pd.DataFrame], bool]  # Its table, and whether the workbook has it.


def render_workbook(whole: xr.Dataset) -> bytes:
    subject = Subject(whole)
    of_sweep = sweep_sheets(subject.whole)
    results = findings.added(subject.with_segments, of_sweep.findings)
    sheets = {name: view for name, (view, there) in _sheets(results).items() if there}
    taken = [*sheets, *of_sweep.tables, "Verdict", chapter_sheets.CHART_DATA, "About", "Terms"]
    chapters, more_chapters = chapter_sheets.chapters(subject, taken)
    of_segments, left_out = segment_sheets.segment_sheets(results, [*taken, *chapters])
    results = segments.without_segments(results)
    content = io.BytesIO()
    with xlsxwriter.Workbook(content, {"constant_memory": True}) as book:
        write_lines(book, "Verdict", headings.report_title(results), _opening(results, subject.sweep_sentences))
        for name, chapter in chapters.items():
            chapter_sheets.write_chapter(book, name, chapter, subject.results)
        chapter_sheets.write_chart_data(book, list(chapters.values()))
        for name, view in sheets.items():
            write_pages(book, name, _for_people(view(results), results), results)
        for name, frame in of_sweep.tables.items():
            write_pages(book, name, frame, results, of_sweep.kinds)
        for name, (frame, labels) in of_segments.items():
            write_table(book, name, frame, results, labels)
        closing = [*more_chapters, *left_out, *_closing(results, sweep.facts(whole))]
        write_lines(book, "About", "Assumptions, notes and provenance", closing)
        write_lines(book, "Terms", "Terms", [Line(term.name, term.meaning) for term in glossary.TERMS])
    return content.getvalue()


def _sheets(results: xr.Dataset) -> dict[str, Sheet]:
    several, cleared = results.sizes["bank"] > 1, "contagion_if_default" in results
    return {
        "System": (views.by_system, several),
        "Groups": (views.by_group, has_groups(results)),
        "Banks": (views.by_bank, True),
        **_yearly_sheets(results),
        "System fan": (partial(_fan, name=SYSTEM_FAN), several and SYSTEM_FAN in results),
        "Fan by bank": (partial(_fan, name=BANK_FANS), BANK_FANS in results),
        "Causes": (views.by_cause, "ratio_fall" in results),
        "Methods": (views.by_method, True),
        "Sectors": (views.by_sector, True),
        "Banks by sector": (views.by_bank_and_sector, several and results["exposure"].size <= segment_sheets.MOST_ROWS),
        "Joint failures": (views.by_failures, several and "failure_count_probability" in results),
        "Contagion": (contagion.by_contagion, cleared),
        "Systemic banks": (contagion.by_systemic, cleared and several),
    }


def _fan(results: xr.Dataset, name: str) -> pd.DataFrame:
    """A column for each percentile of the ratio over the simulated paths."""
    fan, percentiles = results[name], results["percentile"].values
    columns = {f"ratio_at_percentile_{each:g}": fan.sel(percentile=each, drop=True) for each in percentiles}
    return frame_of(results, columns, *(dim for dim in ("bank", "year") if dim in fan.dims))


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
