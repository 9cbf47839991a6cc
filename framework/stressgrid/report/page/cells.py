"""Which cells the page holds, and each one's chapter in the form that the page's script draws."""

from typing import Any

import numpy as np
import xarray as xr

from stressgrid.report import chances, formats
from stressgrid.report.chapter import contents, tables
from stressgrid.report.chapter.parts import Chart, Part, Table
from stressgrid.report.chapter.subject import Subject
from stressgrid.report.chapter.verdict import verdict
from stressgrid.report.grid import MOST_CELLS_IN_FULL, cross_section, grid_axes, worst_first

MOST_CELLS = 200
MOST_BANK_CELLS = 100_000  # Banks times cells, which sets the page's size.
IN_CROSS_SECTION = 50


def is_cross_section(results: xr.Dataset) -> bool:
    return results.sizes["scenario"] > MOST_CELLS_IN_FULL


def held_cells(results: xr.Dataset) -> list[int]:
    """All if they fit. Otherwise the first and the worst, or of very many a cross-section."""
    most = int(np.clip(MOST_BANK_CELLS // results.sizes["bank"], 2, MOST_CELLS))
    if is_cross_section(results):
        return cross_section(results, min(most, IN_CROSS_SECTION))
    order = worst_first(results)
    return sorted({0, *order[: most - 1]}) if len(order) > most else sorted(order)


def content(subject: Subject, cell: int) -> dict[str, Any]:
    results = subject.results
    own = verdict(subject, cell)
    sections = [
        {"name": section.name, "title": section.title, "parts": [_part(part, results) for part in section.parts]}
        for section in contents.sections(subject, cell)
    ]
    return {
        "label": subject.label(cell),
        "heading": formats.scenario_title(subject.label(cell)),
        "choices": [formats.as_written(results[axis].values.tolist()[cell]) for axis in pickers(results)],
        "given": chances.given_cell(results, cell),
        "verdict": own.headline,
        "why": own.lead,
        "atRisk": own.at_risk and _part(own.at_risk, results),
        "sections": sections,
    }


def pickers(results: xr.Dataset) -> list[str]:
    """The coordinates by which a reader chooses a cell."""
    return ["stress", *grid_axes(results)]


def _part(part: Part, results: xr.Dataset) -> dict[str, Any]:
    if isinstance(part, Table):
        return _table(part, results)
    return {"kind": "chart" if isinstance(part, Chart) else "text", **vars(part)}


def _table(table: Table, results: xr.Dataset) -> dict[str, Any]:
    columns, frame = tables.columns(table, results), table.frame
    shown = {
        "kind": "table",
        "name": table.name,
        "title": table.title,
        "caption": table.caption,
        "columns": [column._asdict() for column in columns],
        "rows": list(zip(*(formats.column_text(frame, column.name, column.name) for column in columns))),
        "belowHurdle": table.below_hurdle,
    }
    if table.bars:
        shown["bars"] = {"column": table.bars, "percents": (100 * frame[table.bars].fillna(0)).round(1).tolist()}
    return shown
