"""What the public functions share: from their arguments to a cell, and from a specification to a figure."""

from numbers import Integral
from typing import TYPE_CHECKING

import xarray as xr

from stressgrid.errors import InputError, one_of
from stressgrid.report.charts.blocks import Spec
from stressgrid.report.grid import consistent, worst_first
from stressgrid.store.origin import Results

if TYPE_CHECKING:
    from plotly.graph_objects import Figure


def chosen_cell(results: Results, scenario: str | None) -> tuple[xr.Dataset, int]:
    """The opened results, and the place of the scenario among their cells."""
    dataset = consistent(results)
    if scenario is None:
        return dataset, worst_first(dataset)[0]
    return dataset, one_of(scenario, dataset["scenario"].values, "scenario")


def checked_most(most: int) -> int:
    """A negative number would slice from the end, and so drop banks without a word. None has always meant all."""
    if most is not None and (not isinstance(most, Integral) or most < 0):
        raise InputError(f"most must be a whole number of banks, such as 10, and not {most!r}.")
    return most


def with_last_trace_named(spec: Spec | None, name: str | None) -> Spec | None:
    """Gives the last trace the name by which programs select it. The report has another, for its readers."""
    if spec is not None:
        spec["data"][-1]["name"] = name
    return spec


def as_figure(spec: Spec | None) -> "Figure | None":
    from plotly.graph_objects import Figure  # Slow to load, and the page does without it.

    return None if spec is None else Figure(spec)
