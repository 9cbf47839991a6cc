"""What every chart is built from: colours, axes, traces and layout.

A chart is built as a `Spec`, the plain dictionary that Plotly draws. The page takes specs as they are, since checking
thousands of Plotly figures would be slow.
"""

import html
import math
import textwrap
from collections.abc import Collection, Iterable
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from stressgrid.report.grid import cell_values as cell_values

Spec = dict[str, Any]

# Okabe and Ito's colours, which readers with any kind of colour blindness can tell apart.
BLUE = "#0072B2"
ORANGE = "#E69F00"
GREEN = "#009E73"
RED = "#D55E00"
SKY = "#56B4E9"
PURPLE = "#CC79A7"
YELLOW = "#F0E442"
GREY = "#8A9199"
INK = "#22272E"
REPORTED = "#4A5560"  # A ratio before any stress. The baseline is GREY, the scenario BLUE and the hurdle RED.

# How many rows fit in a chart. A row that holds several bars or dots needs more room.
MOST_ROWS = 30
MOST_BUSY_ROWS = 20
LINE = 34  # The characters of a name that stand on one line beside a chart.
LONGEST_LINE = 44  # Up to twice as many, a name takes two lines.
LINE_HEIGHT = 15  # Pixels.


def label(name: object, longest: int = 200) -> str:
    """The name, cut to `longest` characters and escaped, since Plotly reads markup in labels."""
    text = str(name)
    if len(text) > longest:
        text = text[: longest - 1] + "…"
    return html.escape(text, quote=False)


def labels(names: Iterable[object], longest: int = 200) -> list[str]:
    return [label(name, longest) for name in names]


def wrapped(name: object, line: int = LINE, longest: int = LONGEST_LINE) -> str:
    """The name as a label, on as few lines of about equal length as it needs. One word is parted only if it must be."""
    text = html.unescape(label(name))
    if len(text) <= line:
        return label(name)
    lines = max(2, math.ceil(len(text) / longest))
    for width in range(math.ceil(len(text) / lines), longest + 1):
        parts = textwrap.wrap(text, width, break_long_words=width == longest, break_on_hyphens=False)
        if len(parts) <= lines and all(len(part) <= width for part in parts):
            break
    return "<br>".join(labels(parts))


def numbers(values: ArrayLike) -> list[float | None]:
    """Six digits of each value, which keeps the page small. What is not finite becomes a gap."""
    return [float(f"{value:.6g}") if np.isfinite(value) else None for value in np.asarray(values, float)]


def dots(name: str, x: ArrayLike, colour: str, symbol: str = "circle") -> Spec:
    """A trace of markers. Its `y` comes from `row_chart`, or from the caller."""
    return {
        "type": "scatter",
        "mode": "markers",
        "name": name,
        "x": numbers(x),
        "marker": {"color": colour, "symbol": symbol, "size": 9},
    }


def percent_axis(title: str, **settings: Any) -> Spec:
    return {"title": title, "tickformat": "~%", "hoverformat": ".2%"} | settings


def chance_axis(title: str, **settings: Any) -> Spec:
    """Probabilities on a log scale, with a tick at each power of ten."""
    return percent_axis(title, type="log", **settings, dtick=1, hoverformat=".2~p", tickformat="~p")


def amount_axis(results: xr.Dataset, title: str, **settings: Any) -> Spec:
    if unit := results.attrs["unit"]:
        title = f"{title} ({unit})"
    return {"title": title, "tickformat": ",~r", "hoverformat": ",.4~r"} | settings


def chart(traces: list[Spec], x_axis: Spec, y_axis: Spec, height: int = 340, **settings: Any) -> Spec:
    """The traces in the report's style. `settings` are further keys of Plotly's layout."""
    layout = {
        "template": {},
        "xaxis": _styled(x_axis),
        "yaxis": _styled(y_axis),
        "height": height,
        "font": {
            "family": "-apple-system, Segoe UI, Helvetica, Arial, sans-serif",
            "size": 12,
            "color": INK,
        },
        "legend": {"orientation": "h", "x": 0, "y": 1, "yanchor": "bottom", "traceorder": "normal"},
        "margin": {"l": 10, "r": 16, "t": 30, "b": 10},
        "paper_bgcolor": "white",
        "plot_bgcolor": "white",
        "hovermode": "closest",
    }
    return {"data": traces, "layout": layout | settings}


def row_chart(
    traces: list[Spec], names: Collection[object], x_axis: Spec, row_height: int = 20, **settings: Any
) -> Spec:
    """A chart with one row for each name, from the top. Rows are numbered, so that names may coincide."""
    rows = list(range(len(names)))
    ticks = [wrapped(name) for name in names]
    lines = 1 + max((tick.count("<br>") for tick in ticks), default=0)
    y_axis = {
        "tickvals": rows,
        "ticktext": ticks,
        "range": [len(rows) - 0.4, -0.6],
        "zeroline": False,
    }
    in_rows = {"y": rows, "hovertext": labels(names), "hoverinfo": "x+text+name"}
    height = 110 + max(row_height, LINE_HEIGHT * lines) * len(rows)
    return chart([in_rows | trace for trace in traces], x_axis, y_axis, height, **settings)


def mark(spec: Spec, x: float, text: str, colour: str) -> None:
    """Adds a line down the chart, with its name above. It is no trace, and so no part of the chart's data."""
    layout = spec["layout"]
    line = {"type": "line", "x0": float(x), "x1": float(x), "yref": "paper", "y0": 0, "y1": 1}
    layout.setdefault("shapes", []).append(line | {"line": {"color": colour, "width": 1.5, "dash": "dot"}})
    name_above(spec, x, text, colour)


def name_above(spec: Spec, x: float, text: str, colour: str) -> None:
    """Between the plot and its legend, which moves up."""
    layout = spec["layout"]
    note = {"x": float(x), "yref": "paper", "y": 1, "yanchor": "bottom", "text": label(text), "showarrow": False}
    layout.setdefault("annotations", []).append(note | {"font": {"size": 11, "color": colour}})
    layout["legend"] |= {"yref": "container", "y": 1, "yanchor": "top"}  # Whatever the height of the plot.
    layout["margin"]["t"] += LINE_HEIGHT
    layout["height"] += LINE_HEIGHT


def _styled(axis: Spec) -> Spec:
    style = {
        "gridcolor": "#E6E8EB",
        "zerolinecolor": "#B8BEC5",
        "automargin": True,
        "fixedrange": True,
        "exponentformat": "none",
        "ticklabelstandoff": 4,
    }
    title = {"text": label(axis.get("title", "")).replace("\n", "<br>"), "standoff": 8}
    return style | axis | {"title": title}
