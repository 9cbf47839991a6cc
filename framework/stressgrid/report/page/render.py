"""Putting the page together: the text that holds for every cell, the data, the scripts and the style."""

from collections.abc import Iterator
from typing import Any

import jinja2
import xarray as xr
from plotly.offline import get_plotlyjs

from stressgrid.report import about, formats, glossary, headings, horizon, sweep, views
from stressgrid.report.chapter.subject import Subject
from stressgrid.report.grid import grid_axes, worst_first, worst_in_words, worst_of_each
from stressgrid.report.notices import chart_foot, notices_of
from stressgrid.report.page import banks, cells
from stressgrid.report.page.packing import packed_json
from stressgrid.report.text import verdicts

MOST_WARNINGS_FIRST = 8  # Any more follow the caveats, which they would otherwise push off the first page.


def render_page(whole: xr.Dataset) -> str:
    subject = Subject(whole)
    results = subject.results
    held, order = cells.held_cells(results), worst_first(results)
    chapters = [cells.content(subject, cell) for cell in held]
    first = held.index(order[0])
    notices = notices_of(results)
    of_banks = banks.content(results, held)
    assumptions = about.assumptions(results, with_causes=not horizon.is_projected(results)) | sweep.facts(whole)
    figure_headings = [figure["heading"] for figure in of_banks["figures"]]
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("stressgrid.report.page"), autoescape=True, undefined=jinja2.StrictUndefined
    )
    return environment.get_template("page.html.j2").render(
        title=headings.report_title(results),
        one_bank=subject.banks == 1,
        pickers=_pickers(subject, chapters),
        held=len(held),
        cells=len(order),
        cross_section=cells.is_cross_section(results),
        first=chapters[first],
        overview=_overview(subject, held),
        worst_by=worst_in_words(results),
        has_grid=bool(grid_axes(results)),
        has_capital=views.has_capital(results),
        projected=horizon.is_projected(results),
        over_years=horizon.over_years(results),
        simulated="value_at_risk" in results,
        confidence=formats.percent(float(results["confidence"][-1])),
        unit=results.attrs["unit"],
        warnings=notices.warnings[:MOST_WARNINGS_FIRST],
        more_warnings=notices.warnings[MOST_WARNINGS_FIRST:],
        caveats=notices.caveats,
        notes=notices.notes,
        terms=glossary.terms_in("\n".join(set(_texts([chapters, figure_headings, assumptions, vars(notices)])))),
        assumptions=assumptions,
        error=about.simulation_error(results),
        provenance=about.provenance(results),
        data={
            "cells": packed_json(chapters),
            "first": first,
            "banks": of_banks,
            "whose": headings.whose(results),
            "foot": chart_foot(results),
        },
        plotly=get_plotlyjs(),
    )


def _pickers(subject: Subject, chapters: list[dict[str, Any]]) -> list[dict[str, Any]]:
    """One for the scenario and one for each axis of the grid, with the values of the cells that the page holds."""
    results, titles = subject.results, subject.axis_titles | {"stress": "Scenario"}
    pickers = []
    for place, axis in enumerate(cells.pickers(results)):
        held = {chapter["choices"][place] for chapter in chapters}
        in_order = dict.fromkeys(map(formats.as_written, results[axis].values.tolist()))
        title = titles[axis]
        pickers.append({"axis": axis, "title": title, "choices": [value for value in in_order if value in held]})
    return pickers


def _overview(subject: Subject, held: list[int]) -> list[dict[str, Any]]:
    """A line for each scenario, on its worst cell."""
    chosen = sorted(worst_of_each(subject.results).values())
    lines = []
    for cell, sentence in zip(chosen, verdicts(subject.results.isel(scenario=chosen))):
        label = subject.label(cell)
        text = f"{sentence} {subject.sweep_sentences.get(label, '')}".rstrip()
        lines.append({"label": label, "verdict": text, "place": held.index(cell) if cell in held else None})
    return lines


def _texts(content: object) -> Iterator[str]:
    """All the text among the values of nested lists and dictionaries."""
    if isinstance(content, str):
        yield content
    elif isinstance(content, dict | list | tuple):
        for each in content.values() if isinstance(content, dict) else content:
            if not isinstance(each, float):  # Most are.
                yield from _texts(each)
