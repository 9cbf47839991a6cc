"""The capital ratios of the banks within each group. Every mark stands at the ratio of some bank."""

import numpy as np
import xarray as xr

from stressgrid.report import horizon, moves, ratios
from stressgrid.report.charts import capital, reach
from stressgrid.report.charts.blocks import BLUE, MOST_ROWS, RED, REPORTED, Spec, dots, labels, numbers, row_chart
from stressgrid.report.grid import cell_values, has_groups
from stressgrid.report.views import has_capital

MOST_DOTS = 20  # A group of more banks is drawn as a box.
APART = 0.22  # Of a row: the ratios before stand so far above its middle, and those after so far below.
BOX_LEVELS = {"lowerfence": 0, "q1": 0.25, "median": 0.5, "q3": 0.75, "upperfence": 1}


def group_banks(results: xr.Dataset, cell: int) -> Spec | None:
    """A dot for each bank of a small group, and a box for a large group, from the lowest median ratio after."""
    if not (has_capital(results) and has_groups(results)):
        return None
    groups = moves.moves(results, cell, "group")
    before, after = ratios.reported(results).values, horizon.judged_ratio(results).values[:, cell]
    members = np.split(np.argsort(groups.place_of_bank, kind="stable"), groups.banks.cumsum()[:-1])
    shown = np.argsort([np.median(after[own]) for own in members], kind="stable")[:MOST_ROWS]
    members = [members[group] for group in shown]

    traces = [*_dots(results, cell, members, before, after), *_boxes(results, members, before, after)]
    spec = row_chart(traces, groups.names[shown], capital.ratio_axis(results), 50 if len(shown) < 10 else 30)
    hurdles, rwa = horizon.hurdles(results).values[:, cell], results["rwa"].values
    drawn, anchors = np.array([before, after])[:, np.concatenate(members)], [hurdles.min(), hurdles.max()]
    spec["layout"]["xaxis"]["range"] = capital.padded(np.append(drawn, anchors))
    axis = reach.cut_axis(spec, drawn, reach.reach([before, after], rwa, [0, *anchors], reach.NEAR), anchors)
    for row, own in enumerate(members):
        reach.arrows(spec, row - APART, before[own], axis, _beyond)
        reach.arrows(spec, row + APART, after[own], axis, _beyond)
    capital.mark_hurdles(spec, hurdles, (groups.summed(hurdles * rwa) / groups.rwa)[shown])
    return spec


def _beyond(values: np.ndarray) -> str:
    return f"{values[0]:,.1%}" if len(values) == 1 else f"{len(values):,} banks, to {values[0]:,.1%}"


def _dots(
    results: xr.Dataset, cell: int, members: list[np.ndarray], before: np.ndarray, after: np.ndarray
) -> list[Spec]:
    rows = np.full(len(before), np.nan)  # By bank, and NaN for those that get no dot.
    for row, own in enumerate(members):
        if len(own) <= MOST_DOTS:
            rows[own] = row
    has_dot, below = np.isfinite(rows), cell_values(results, "capital_shortfall", cell) > 0
    name = capital.after_name(results)
    kinds = [
        ("Before", has_dot, before, -APART, REPORTED, "circle-open"),
        (name, has_dot & ~below, after, APART, BLUE, "circle"),
        (f"{name}, below the hurdle", has_dot & below, after, APART, RED, "diamond"),
    ]
    traces = []
    for title, own, ratio, shift, colour, symbol in kinds:
        if own.any():
            trace = dots(title, ratio[own], colour, symbol)
            trace["marker"] |= {"size": 7, "opacity": 0.8}
            traces.append(trace | {"y": numbers(rows[own] + shift), "hovertext": labels(results["bank"].values[own])})
    return traces


def _boxes(results: xr.Dataset, members: list[np.ndarray], before: np.ndarray, after: np.ndarray) -> list[Spec]:
    if not (rows := [row for row, own in enumerate(members) if len(own) > MOST_DOTS]):
        return []
    traces = []
    kinds = [("Before", before, -APART, REPORTED), (capital.after_name(results), after, APART, BLUE)]
    for name, ratio, shift, colour in kinds:
        marks = [np.quantile(ratio[members[row]], list(BOX_LEVELS.values()), method="inverted_cdf") for row in rows]
        box = {
            "type": "box",
            "orientation": "h",
            "name": name if len(rows) == len(members) else f"{name}, in a large group",
            "y": numbers(np.add(rows, shift)),
            "width": 0.3,
            "marker": {"color": colour},
            "line": {"width": 1.5},
            "hovertext": "",
            "hoverinfo": "x",
        }
        traces.append(box | {mark: numbers(values) for mark, values in zip(BOX_LEVELS, np.transpose(marks))})
    traces[0]["fillcolor"] = "white"  # Open, as are the dots before.
    return traces
