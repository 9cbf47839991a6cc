"""Keeping an axis on the banks that matter. A bank with hardly any RWA can have a ratio of several hundred percent."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from stressgrid.report.charts.blocks import INK, Spec

BULK = [0.05, 0.95]  # Of the RWA.
# An axis reaches beyond the bulk by at most so many times its width.
NEAR, FAR = 1.5, 3.0
WORTH_IT = 1.5  # An axis stays whole unless that makes it so many times as long.
BEYOND = "An arrow marks what lies beyond the axis, and gives its figure."


class Reach(NamedTuple):
    low: float
    high: float

    def holds(self, values: np.ndarray) -> np.ndarray:
        return (values >= self.low) & (values <= self.high)


def quantiles_by_rwa(values: np.ndarray, rwa: np.ndarray, levels: list[float]) -> np.ndarray:
    """For each level, the least value at or below which banks with that share of the RWA lie."""
    order = np.argsort(values, kind="stable")
    shares = rwa[order].cumsum() / rwa.sum()
    return values[order][np.searchsorted(shares, levels).clip(max=len(values) - 1)]


def reach(series: list[np.ndarray], rwa: np.ndarray, anchors: list[float], slack: float = FAR) -> Reach:
    """How far an axis may go, given each series by bank. The `anchors` are always within it."""
    bulk = np.concatenate([anchors, *(quantiles_by_rwa(values, rwa, BULK) for values in series)])
    width = np.ptp(bulk)
    if width <= 1e-6:  # The large banks set no scale.
        return Reach(-np.inf, np.inf)
    return Reach(bulk.min() - slack * width, bulk.max() + slack * width)


def hold_within(
    spec: Spec, rows: np.ndarray, limits: Reach, anchors: list[float], text: Callable[[float], str]
) -> None:
    """If any of `rows`, as (row, value), is beyond the limits, ends the axis before it and marks that with an arrow.

    The traces keep their values, and so does the chart's file of data.
    """
    axis = cut_axis(spec, rows, limits, anchors)
    for row, values in enumerate(rows):
        arrows(spec, row, np.array([values.min(), values.max()]), axis, lambda beyond: text(beyond[0]))


def cut_axis(spec: Spec, values: np.ndarray, limits: Reach, anchors: list[float]) -> Reach:
    """Ends the axis before the values that are beyond the limits, if that is worth it. Returns what it then shows."""
    kept = np.append(values[limits.holds(values)], anchors)
    if np.ptp(np.append(values, anchors)) <= WORTH_IT * np.ptp(kept) or not np.ptp(kept):
        return Reach(-np.inf, np.inf)
    room = 0.2 * np.ptp(kept)  # For the arrows.
    low = kept.min() - room * (1 if (values < kept.min()).any() or kept.min() < 0 else 0.1)
    high = kept.max() + room
    spec["layout"]["xaxis"]["range"] = [float(low), float(high)]
    return Reach(low, high)


def arrows(spec: Spec, row: float, values: np.ndarray, axis: Reach, text: Callable[[np.ndarray], str]) -> None:
    """`text` is given the values that lie beyond one end of the axis, from the furthest."""
    if len(beyond := np.sort(values[values < axis.low])):
        _arrow(spec, row, axis.low, f"← {text(beyond)}", "left")
    if len(beyond := np.sort(values[values > axis.high])[::-1]):
        _arrow(spec, row, axis.high, f"{text(beyond)} →", "right")


def _arrow(spec: Spec, row: float, edge: float, text: str, side: str) -> None:
    note = {"x": float(edge), "y": row, "text": text, "xanchor": side, "showarrow": False, "bgcolor": "white"}
    spec["layout"].setdefault("annotations", []).append(note | {"name": "beyond", "font": {"size": 11, "color": INK}})


def beyond(spec: Spec | None) -> str:
    """For the caption of a chart that has such arrows."""
    notes = spec["layout"].get("annotations", []) if spec else []
    return BEYOND if any(note.get("name") == "beyond" for note in notes) else ""
