"""Where bars lie, by Plotly's rules for groups and stacks."""

from collections import defaultdict
from typing import Any, NamedTuple

import numpy as np

from stressgrid.report.charts.blocks import Spec
from stressgrid.report.figures.panels import Panel


class Bars(NamedTuple):
    """Each is as (bar, 2), and NaN where a bar is missing."""

    sides: np.ndarray
    ends: np.ndarray  # The base comes first.


def is_horizontal(trace: Spec) -> bool:
    return trace.get("orientation") == "h"


def each(setting: Any, points: int) -> list[Any]:
    """Plotly takes most settings either for the whole trace or point by point."""
    return [*setting, *[None] * points][:points] if isinstance(setting, list | tuple) else [setting] * points


def places_and_sizes(trace: Spec, panel: Panel) -> tuple[np.ndarray, np.ndarray]:
    x, y = panel.x.numbers(trace["x"]), panel.y.numbers(trace["y"])
    return (y, x) if is_horizontal(trace) else (x, y)


def bases(trace: Spec) -> np.ndarray:
    return np.nan_to_num(np.array(each(trace.get("base", 0), len(trace["x"])), float))


def arranged(traces: list[Spec], panel: Panel, layout: Spec) -> list[Bars]:
    if not traces:
        return []
    mode = layout.get("barmode", "group")
    every_place = np.concatenate([places_and_sizes(trace, panel)[0] for trace in traces])
    distinct = np.unique(every_place)
    room = (np.diff(distinct).min() if len(distinct) > 1 else 1) * (1 - layout.get("bargap", 0.2))
    slots = len(traces) if mode == "group" and len(distinct) < len(every_place) else 1
    piles: dict[tuple[float, bool], float] = defaultdict(float)

    found = []
    for slot, trace in enumerate(traces):
        places, sizes = places_and_sizes(trace, panel)
        starts = bases(trace)
        if mode in ("stack", "relative") and "base" not in trace:
            for bar in np.flatnonzero(np.isfinite(sizes)):
                pile = places[bar], mode == "relative" and sizes[bar] < 0
                starts[bar] = piles[pile]
                piles[pile] += sizes[bar]
        middles = places + ((slot + 0.5) / slots - 0.5) * room * (slots > 1)
        usual = room / slots * (1 - layout.get("bargroupgap", 0))
        halves = np.array(each(trace.get("width", usual), len(places)), float) / 2
        found.append(
            Bars(np.column_stack([middles - halves, middles + halves]), np.column_stack([starts, starts + sizes]))
        )
    return found
