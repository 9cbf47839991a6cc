"""The words around the figures: what each says of its scenario and its source, and the index of the folder."""

import textwrap
from collections.abc import Iterable
from typing import NamedTuple

import xarray as xr

from stressgrid.report import formats
from stressgrid.report.chapter.parts import Chart
from stressgrid.report.figures.markup import printable
from stressgrid.report.headings import whose
from stressgrid.report.notices import notices_of

ENDINGS = ("png", "svg", "csv")
ON_DATA = (
    "A CSV file is in UTF-8, and has a row for each point of its chart, to six digits or more. The column unit says "
    "what value measures, and x_unit does so for x or the label. What is drawn as a percentage is one there too: 8.5 "
    "is 8.5%. A bar that floats runs from start to end. `stressgrid table` gives every bank, with all digits."
)


class Figure(NamedTuple):
    scenario: str  # The label of its cell.
    stem: str  # Its path in the folder, without an ending.
    chart: Chart

    @property
    def files(self) -> list[str]:
        return [f"{self.stem}.{ending}" for ending in ENDINGS]


def about(results: xr.Dataset, label: str) -> str:
    return " · ".join(text for text in (whose(results), formats.scenario_title(label)) if text)


def index_text(results: xr.Dataset, figures: list[Figure], summary: str, warnings: list[str]) -> str:
    """`warnings` are about the figures themselves."""
    notices = notices_of(results)
    title = ": ".join(text for text in (results.attrs["name"], whose(results)) if text)
    parts = [_paragraph(title), _paragraph(summary)]
    parts += [_list("Warnings", [*notices.warnings, *warnings]), _list("Caveats", notices.caveats)]
    for label in dict.fromkeys(figure.scenario for figure in figures):
        own = [figure for figure in figures if figure.scenario == label]
        width = max(len(figure.files[0]) for figure in own)
        lines = [f"{name:<{width}}  {printable(figure.chart.title)}" for figure in own for name in figure.files]
        parts.append("\n".join([_heading(formats.scenario_title(label)), *lines]))
    parts += [f"{_heading('The data')}\n{_paragraph(ON_DATA)}", _list("Notes", notices.notes)]
    return "\n\n".join(part for part in parts if part) + "\n"


def _heading(text: str) -> str:
    return f"{printable(text)}\n{'-' * min(len(text), 120)}"


def _paragraph(text: str, first: str = "") -> str:
    return textwrap.fill(
        printable(text),
        120,
        break_long_words=False,
        break_on_hyphens=False,
        initial_indent=first,
        subsequent_indent=" " * len(first),
    )


def _list(title: str, texts: Iterable[str]) -> str:
    items = [_paragraph(text, "* ") for text in texts]
    return "\n".join([_heading(title), *items]) if items else ""
