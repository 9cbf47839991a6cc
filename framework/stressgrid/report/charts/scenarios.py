"""How scenarios are told apart in a chart.

The baseline is always grey. A chart of one scenario draws it in blue. In a chart of several, each has its own colour,
whichever is chosen.
"""

from typing import NamedTuple

import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from stressgrid.report.charts.blocks import BLUE, GREEN, GREY, INK, ORANGE, PURPLE, SKY, Spec, label, numbers
from stressgrid.report.grid import baseline_of


class Look(NamedTuple):
    colour: str
    symbol: str


VIOLET = "#6A3D9A"
BASELINE = Look(GREY, "circle-open")
ALONE = Look(BLUE, "circle")
# By a scenario's place in the results. Blue is not among them, or it would stand for a scenario that is not shown.
LOOKS = [
    Look(GREEN, "circle"),
    Look(PURPLE, "square"),
    Look(ORANGE, "diamond"),
    Look(VIOLET, "triangle-up"),
    Look(SKY, "x"),
]
LATER = Look(INK, "cross")  # No chart draws more than one of the later scenarios.
MOST_SCENARIOS = len(LOOKS) + 1
# What a chart's table of data must know of a trace.
BESIDE_BASELINE = "of the baseline"  # The `legendgroup` of the baseline's traces in a chart of chances.
ON_THE_AXIS = "on the axis"  # The `meta` of a marker whose height means nothing.


def look_of(results: xr.Dataset, stress: str) -> Look:
    """In a chart of all the scenarios."""
    if stress == "baseline":
        return BASELINE
    others = [name for name in pd.unique(results["stress"].values) if name != "baseline"]
    if len(others) == 1:
        return ALONE
    return LOOKS[place] if (place := others.index(stress)) < len(LOOKS) else LATER


def colour_of(results: xr.Dataset, cell: int) -> str:
    """In a chart of one scenario, with or without its baseline."""
    return GREY if results["stress"].values[cell] == "baseline" else BLUE


def name_of(results: xr.Dataset, cell: int) -> str:
    return label(results["stress"].values[cell])


def with_baseline(results: xr.Dataset, cell: int) -> list[int]:
    """The baseline and then this cell. It stands alone if it is the baseline, or the results have lost that."""
    return list(dict.fromkeys([baseline_of(results, cell), cell]))


def drawn_together(results: xr.Dataset, cell: int) -> list[str]:
    """The scenarios that a chart of several has room for: this cell's, and then the first."""
    stresses = results["stress"].values
    return list(dict.fromkeys([stresses[cell], *pd.unique(stresses)]))[:MOST_SCENARIOS]


def legend_group(drawn: int, cell: int) -> Spec:
    """To add to each trace of the cell `drawn`, in a chart of the chances in `cell`."""
    return {} if drawn == cell else {"legendgroup": BESIDE_BASELINE}


def weight(chosen: bool) -> float:
    """The width of a scenario's line."""
    return 3 if chosen else 1.25


def bars(results: xr.Dataset, cell: int, values: ArrayLike, along: str = "y") -> Spec:
    """A cell's bars, whose lengths lie `along` that axis. The caller gives the other."""
    return {
        "type": "bar",
        "orientation": "v" if along == "y" else "h",
        "name": name_of(results, cell),
        along: numbers(values),
        "marker": {"color": colour_of(results, cell)},
    }
