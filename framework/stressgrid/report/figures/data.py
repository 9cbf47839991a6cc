"""The figures of a chart as a tidy table: a row for each point, with names in place of row numbers."""

import re
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import pandas as pd

from stressgrid.report import chances
from stressgrid.report.chapter.parts import Chart
from stressgrid.report.charts.blocks import Spec
from stressgrid.report.charts.scenarios import BESIDE_BASELINE, ON_THE_AXIS
from stressgrid.report.figures import bars
from stressgrid.report.figures.axes import Axis
from stressgrid.report.figures.markup import plain, printable
from stressgrid.report.figures.panels import Panel, panels_of
from stressgrid.report.figures.subset import annotations_of
from stressgrid.report.figures.ticks import is_percent

Row = dict[str, Any]
COLUMNS = ["panel", "series", "label", "point", "column", "statistic", "x", "x_unit", "value", "start", "end", "unit"]
STATISTICS = {
    "lowerfence": "low whisker",
    "q1": "lower quartile",
    "median": "median",
    "q3": "upper quartile",
    "upperfence": "high whisker",
}


def table_of(chart: Chart) -> pd.DataFrame:
    """It has those of `COLUMNS` that the chart needs. What is drawn as a percentage is one here too."""
    rows: list[Row] = []
    lines = _named_lines(chart.spec["layout"])
    in_legend = {trace.get("name") for trace in chart.spec["data"] if trace.get("showlegend", True)} - {None}
    for panel in panels_of(chart.spec):
        heading = plain(panel.heading["text"]) if panel.heading else None
        # A trace that neither the pointer nor the legend names only decorates.
        traces = [trace for trace in panel.traces if trace.get("hoverinfo") != "skip" or trace.get("name") in in_legend]
        for item in [*traces, *lines]:
            own = {"panel": heading, "series": plain(item.get("name", "")) or None}
            points = [own | row for row in READERS[item.get("type", "scatter")](item, panel, printable(chart.unit))]
            rows += map(_of_baseline, points) if item.get("legendgroup") == BESIDE_BASELINE else points
    frame = pd.DataFrame(rows, columns=COLUMNS).dropna(subset="value")
    return frame[[name for name in COLUMNS if name in ("value", "unit") or frame[name].notna().any()]]


def _of_baseline(row: Row) -> Row:
    """The baseline shares the scenario's axis, and may share the name of its marker."""
    series = row["series"] if row["series"] == "baseline" else f"{row['series']}, baseline"
    unit, given, _ = row["unit"].partition(chances.GIVEN)
    return row | {"series": series, "unit": f"{unit}given the baseline, in percent" if given else unit}


def _named_lines(layout: Spec) -> list[Spec]:
    """A line with no name takes that which is written above it, or above another that looks the same."""
    shapes = layout.get("shapes", [])
    above = {note["x"]: note["text"] for note in annotations_of(layout) if note.get("yref") == "paper"}
    names = {str(shape.get("line")): above[shape["x0"]] for shape in shapes if shape["x0"] in above}
    named = [{"name": above.get(shape["x0"], names.get(str(shape.get("line"))))} | shape for shape in shapes]
    return [shape for shape in named if shape["name"]]


def _amount(axis: Axis, number: float) -> float:
    """Nine digits drop the dust of the arithmetic."""
    return float(f"{number * 100 if is_percent(axis.spec.get('tickformat', '')) else number:.9g}")


def _unit(axis: Axis, otherwise: str) -> str:
    unit = plain(axis.title).replace(" (log scale)", "") or otherwise
    says_percent = re.search(r"percent|(?<!\d)%", unit, re.IGNORECASE)
    return f"{unit}, in percent" if is_percent(axis.spec.get("tickformat", "")) and not says_percent else unit


def _value(axis: Axis, number: float, unit: str) -> Row:
    return {"value": _amount(axis, number), "unit": _unit(axis, unit)}


def _places(axis: Axis, numbers: Iterable[float]) -> list[Row]:
    """The columns that say where each point lies along the axis that is not that of the values."""
    if not axis.has_names:
        return [{"x": _amount(axis, number), "x_unit": _unit(axis, "")} for number in numbers]
    names = axis.names()
    nearest = [min(names, key=lambda place: abs(place - number)) for number in numbers]
    return [{"label": names[place], "x_unit": plain(axis.title) or None} for place in nearest]


def _scatter(trace: Spec, panel: Panel, unit: str) -> Iterator[Row]:
    x, y = panel.x.numbers(trace["x"]), panel.y.numbers(trace["y"])
    if trace.get("meta") == ON_THE_AXIS:
        yield from (_value(panel.x, number, unit) for number in x)
        return
    along, places, axis, values = (panel.y, y, panel.x, x) if panel.y.has_names else (panel.x, x, panel.y, y)
    if along.has_names and (places % 1 == 0.5).all() and len(places) > 1:
        places, values = _rows_crossed(places, values, list(along.names()))
    texts: Any = trace.get("hovertext", trace.get("text"))
    is_named_dot = along.has_names and trace.get("mode") == "markers" and isinstance(trace.get("hovertext"), list)
    for point, (place, value) in enumerate(zip(_places(along, places), values)):
        if np.isfinite(places[point]):
            name = {"label": plain(texts[point])} if isinstance(texts, list) and not along.has_names else {}
            if is_named_dot and (own := plain(texts[point])) != place["label"]:
                name = {"point": own}  # Such as a bank in its group's row.
            yield name | place | _value(axis, value, unit)


def _rows_crossed(places: np.ndarray, values: np.ndarray, rows: list[float]) -> tuple[np.ndarray, np.ndarray]:
    """A line such as the hurdle's has its points between the rows. Its value is that at which it crosses each."""
    crossed = [
        (row, value)
        for start, end, value, next_value in zip(places, places[1:], values, values[1:])
        for row in rows
        if min(start, end) < row < max(start, end) and value == next_value
    ]
    return np.array([row for row, _ in crossed]), np.array([value for _, value in crossed])


def _turned(trace: Spec, panel: Panel) -> tuple[Axis, Axis]:
    """The axis along which bars or boxes stand, and that of their values."""
    return (panel.y, panel.x) if bars.is_horizontal(trace) else (panel.x, panel.y)


def _bars(trace: Spec, panel: Panel, unit: str) -> Iterator[Row]:
    along, axis = _turned(trace, panel)
    places, sizes = bars.places_and_sizes(trace, panel)
    for place, size, base in zip(_places(along, places), sizes, bars.bases(trace)):
        ends = {"start": _amount(axis, base), "end": _amount(axis, base + size)} if "base" in trace else {}
        yield place | _value(axis, size, unit) | ends


def _boxes(trace: Spec, panel: Panel, unit: str) -> Iterator[Row]:
    along, axis = _turned(trace, panel)
    for box, place in enumerate(_places(along, along.numbers(trace["y" if along is panel.y else "x"]))):
        for key, statistic in STATISTICS.items():
            if key in trace and trace[key][box] is not None:
                yield place | {"statistic": statistic} | _value(axis, trace[key][box], unit)


def _tiles(trace: Spec, panel: Panel, unit: str) -> Iterator[Row]:
    colours = Axis(trace.get("colorbar", {}))
    rows, columns = (_places(axis, axis.numbers(trace[key])) for axis, key in ((panel.y, "y"), (panel.x, "x")))
    for row, values in zip(rows, np.array(trace["z"], float)):
        for column, value in zip(columns, values):
            yield row | {"column": column.get("label", column.get("x"))} | _value(colours, value, unit)


def _line(shape: Spec, panel: Panel, unit: str) -> Iterator[Row]:
    """A shape that marks one value, such as a hurdle."""
    axes, names = {"x": panel.x, "y": panel.y}, dict(zip("xy", panel.names))
    on_axis = {letter: shape.get(f"{letter}ref", letter) == names[letter] for letter in "xy"}
    for own, other in (("x", "y"), ("y", "x")):
        if on_axis[own] and shape[f"{own}0"] == shape[f"{own}1"] and not axes[own].has_names:
            middle = sum(axes[other].position(shape[f"{other}{end}"]) for end in "01") / 2
            (place,) = _places(axes[other], [middle]) if on_axis[other] and axes[other].has_names else [{}]
            yield place | _value(axes[own], shape[f"{own}0"], unit)


READERS = {"scatter": _scatter, "bar": _bars, "box": _boxes, "heatmap": _tiles, "line": _line}
