"""Charts over the grid: how far each assumption moves risk."""

from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from stressgrid.errors import one_of
from stressgrid.report import formats, horizon
from stressgrid.report.charts.blocks import (
    BLUE,
    GREEN,
    INK,
    ORANGE,
    PURPLE,
    RED,
    SKY,
    Spec,
    amount_axis,
    cell_values,
    chart,
    dots,
    label,
    labels,
    numbers,
    row_chart,
)
from stressgrid.report.grid import axes, grid_axes

# One for each scenario that is drawn. Further scenarios are left out.
SCENARIO_MARKERS = [
    (BLUE, "circle"),
    (ORANGE, "square"),
    (GREEN, "diamond"),
    (PURPLE, "triangle-up"),
    (RED, "x"),
    (SKY, "cross"),
]
MOST_MARKERS = 60  # On one line. More would only thicken it.
RISK_MEASURES = ["value_at_risk", "creditriskplus_value_at_risk", "pykhtin_capital", "irb_capital"]


class Yardstick(NamedTuple):
    """The measure of risk by which assumptions are compared, summed over banks."""

    title: str
    long_title: str
    by_cell: np.ndarray


def _yardstick(results: xr.Dataset) -> Yardstick:
    """The first of the risk measures that every cell has, or else expected loss."""
    for name in RISK_MEASURES:
        if name not in results:
            continue
        values = cell_values(results, name, slice(None))
        if np.isfinite(values).all():
            title = formats.title(name, over_years=horizon.over_years(results))
            long_title = f"{title}, summed over banks" if results.sizes["bank"] > 1 else title
            return Yardstick(title, long_title, values.sum(axis=0))
    title = formats.title("expected_loss", over_years=horizon.over_years(results))
    return Yardstick(title, title, results["expected_loss"].values.sum(axis=(0, 1)))


def _cells_along(results: xr.Dataset, cell: int, axis: str, stress: str) -> np.ndarray:
    """The cells of the scenario `stress` that agree with this cell in every axis but `axis`."""
    same = results["stress"].values == stress
    for other in axes(results):
        if other != axis:
            same &= results[other].values == results[other].values[cell]
    return np.flatnonzero(same)


def grid_axis(results: xr.Dataset, cell: int, axis: str | None = None) -> Spec | None:
    """How risk moves along one axis of the grid, with the other axes as in this cell."""
    if not grid_axes(results):
        return None
    axis = axis or grid_axes(results)[0]
    one_of(axis, grid_axes(results), "axis")
    risk = _yardstick(results)
    points = results[axis].values
    numeric = points.dtype.kind == "f" and bool(np.isfinite(points).all())
    stresses = results["stress"].values
    own_first = dict.fromkeys([stresses[cell], *pd.unique(stresses)])

    traces = []
    for stress, (colour, symbol) in zip(own_first, SCENARIO_MARKERS):
        cells = _cells_along(results, cell, axis, stress)
        trace = dots(label(stress, 30), [], colour, symbol)
        if numeric:
            cells = cells[np.argsort(points[cells])]
            trace |= {"x": numbers(points[cells]), "mode": "lines" if len(cells) > MOST_MARKERS else "lines+markers"}
        else:
            trace["x"] = labels(points[cells])
        trace["y"] = numbers(risk.by_cell[cells])
        traces.append(trace)
    x_axis = {"title": axis, "type": "linear" if numeric else "category"}
    y_axis = amount_axis(results, risk.title, rangemode="tozero")
    return chart(traces, x_axis, y_axis, height=300)


def assumptions(results: xr.Dataset, cell: int) -> Spec | None:
    """The axes of the grid, ranked by how far each alone moves risk from this cell."""
    if not grid_axes(results):
        return None
    risk = _yardstick(results)
    stress = results["stress"].values[cell]
    risk_along = {axis: risk.by_cell[_cells_along(results, cell, axis, stress)] for axis in grid_axes(results)}
    ranked = sorted(risk_along, key=lambda axis: -np.ptp(risk_along[axis]))
    low = np.array([risk_along[axis].min() for axis in ranked])
    high = np.array([risk_along[axis].max() for axis in ranked])
    bars = {
        "type": "bar",
        "orientation": "h",
        "name": "Range over the axis",
        "base": numbers(low),
        "x": numbers(high - low),
        "marker": {"color": SKY},
        "width": 0.6,
    }
    here = dots("This cell", np.full(len(ranked), risk.by_cell[cell]), INK, "diamond")
    return row_chart([bars, here], ranked, amount_axis(results, risk.long_title), row_height=36)
