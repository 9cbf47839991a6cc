"""Charts over the grid and the sweep: how far each assumption moves risk, and the capital ratio."""

import numpy as np
import xarray as xr

from stressgrid.errors import one_of
from stressgrid.report import about, yardsticks
from stressgrid.report.charts import scenarios
from stressgrid.report.charts.blocks import (
    INK,
    Spec,
    amount_axis,
    chart,
    dots,
    label,
    numbers,
    percent_axis,
    row_chart,
    wrapped,
)
from stressgrid.report.charts.upright import upright
from stressgrid.report.grid import grid_axes
from stressgrid.report.sobol import varies
from stressgrid.report.sweep_spread import Spread
from stressgrid.report.yardsticks import Yardstick

MOST_MARKERS = 60  # On one line. More would only thicken it.
MOST_BINS = 24


def _axis(results: xr.Dataset, yardstick: Yardstick, ending: str = "", **settings: object) -> Spec:
    if yardstick.is_ratio:
        return percent_axis(f"{yardstick.title} (%)")
    return amount_axis(results, yardstick.title + ending, **settings)


def grid_axis(results: xr.Dataset, cell: int, axis: str | None = None, by: Yardstick | None = None) -> Spec | None:
    """How a figure, by default risk, moves along one axis of the grid, with the other axes as in this cell."""
    if not grid_axes(results):
        return None
    axis = axis or grid_axes(results)[0]
    one_of(axis, grid_axes(results), "axis")
    by = by or yardsticks.risk(results)
    points = results[axis].values
    numeric = points.dtype.kind == "f" and bool(np.isfinite(points).all())

    traces = []
    for stress in scenarios.drawn_together(results, cell):
        cells, chosen = yardsticks.cells_along(results, cell, axis, stress), stress == results["stress"].values[cell]
        trace = dots(label(stress), [], *scenarios.look_of(results, stress))
        trace["marker"]["size"] = 11 if chosen else 6
        if numeric:
            cells = cells[np.argsort(points[cells])]
            trace |= {"x": numbers(points[cells]), "mode": "lines" if len(cells) > MOST_MARKERS else "lines+markers"}
            trace["line"] = {"color": trace["marker"]["color"], "width": scenarios.weight(chosen)}
        else:
            trace["x"] = [wrapped(point) for point in points[cells]]
        trace["y"] = numbers(by.by_cell[cells])
        traces.append(trace)
    x_axis = {"title": about.axis_titles(results)[axis], "type": "linear" if numeric else "category"}
    return chart(traces, x_axis, upright(_axis(results, by, rangemode="tozero")), height=300, showlegend=True)


def assumptions(results: xr.Dataset, cell: int, by: Yardstick | None = None) -> Spec | None:
    """The axes of the grid, ranked by how far each alone moves a figure, by default risk, from this cell."""
    if not grid_axes(results):
        return None
    by = by or yardsticks.risk(results)
    along = yardsticks.ranked(results, cell, grid_axes(results), by)
    low, high = (np.array([end(values) for values in along.values()]) for end in (np.min, np.max))
    bars = scenarios.bars(results, cell, high - low, along="x")
    bars |= {"name": "Range over the axis", "base": numbers(low), "width": 0.5}
    here = dots("As in this scenario", np.full(len(along), by.by_cell[cell]), INK, "diamond")
    here["marker"]["line"] = {"color": "white", "width": 1}
    titles = about.axis_titles(results)
    x_axis = _axis(results, by, ",\nsummed over banks" if results.sizes["bank"] > 1 else "")
    if margin := 0.06 * (high.max() - low.min()):  # Or the bars would start on the axis, as if from nothing.
        x_axis["range"] = numbers([low.min() - margin, high.max() + margin])
    return row_chart([bars, here], [titles[axis] for axis in along], x_axis, row_height=36)


def spread(results: xr.Dataset, cell: int, swept: Spread) -> Spec | None:
    """How the sweep's points are spread, beside the scenario itself. `results` are the scenarios' own cells."""
    values = swept.at_points(cell)
    if not varies(values[:, None])[0]:
        return None
    points, edges = np.histogram(values, bins=int(np.clip(np.sqrt(len(values)), 4, MOST_BINS)))
    bars = scenarios.bars(results, cell, points / len(values))
    bars |= {"name": "The sweep's points", "x": numbers((edges[:-1] + edges[1:]) / 2)}
    bars["width"] = float(0.92 * (edges[1] - edges[0]))
    own = dots("The scenario itself", [swept.own(cell)], INK, "diamond")
    own |= {"y": [0], "cliponaxis": False, "meta": scenarios.ON_THE_AXIS}
    own["marker"] |= {"size": 13, "line": {"color": "white", "width": 1}}
    y_axis = percent_axis("Share of the points (%)", rangemode="tozero")
    return chart([bars, own], _axis(results, swept.figure), y_axis, height=300)


def keys(results: xr.Dataset, cell: int, swept: Spread) -> Spec | None:
    """The sweep's keys, by their total Sobol' indices."""
    order = swept.ranking(cell)
    if swept.indices is None or len(order) < 2:
        return None
    bars = scenarios.bars(results, cell, swept.indices.total[order, cell], along="x")
    bars |= {"name": "With its interactions", "width": 0.6}
    alone = dots("Alone", swept.indices.first_order[order, cell], INK, "diamond")
    alone["marker"]["line"] = {"color": "white", "width": 1}
    x_axis = percent_axis("Share of the variance (%)", rangemode="tozero")
    return row_chart([bars, alone], [swept.titles[key] for key in order], x_axis, row_height=36)
