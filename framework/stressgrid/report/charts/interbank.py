"""Charts of the second round: banks before and after it, and what each one's default would cost the others."""

import numpy as np
import xarray as xr

from stressgrid.report import chances, contagion, formats, horizon
from stressgrid.report.charts import scenarios
from stressgrid.report.charts.blocks import (
    INK,
    MOST_BUSY_ROWS,
    RED,
    Spec,
    amount_axis,
    cell_values,
    dots,
    percent_axis,
    row_chart,
)
from stressgrid.report.grid import capital_kind


def hardest_hit(results: xr.Dataset, cell: int) -> np.ndarray:
    """All banks, by the fall of their ratio in the central case, and then by the rise in their chance of a breach."""
    keys = [cell_values(results, "capital_ratio", cell) - cell_values(results, "central_ratio_after_contagion", cell)]
    if "contagion_loss" in results:
        keys = [cell_values(results, "contagion_loss", cell) / results["rwa"].values, _rise(results, cell), *keys]
    return np.lexsort([-results["interbank_assets"].values, *(-key.round(12) for key in keys)])


def _rise(results: xr.Dataset, cell: int) -> np.ndarray:
    after = cell_values(results, "breach_probability_after_contagion", cell)
    return (after - cell_values(results, "breach_probability", cell)).round(12)


def costliest(results: xr.Dataset, cell: int) -> np.ndarray:
    """The banks whose default costs the others anything, from the most."""
    cost = cell_values(results, "contagion_if_default", cell)
    return np.argsort(-cost, kind="stable")[: np.count_nonzero(cost > 0)]


def _before_and_after(results: xr.Dataset, cell: int, before: str, after: str, banks: np.ndarray) -> list[Spec]:
    return [
        dots("Before contagion", cell_values(results, before, cell)[banks], scenarios.colour_of(results, cell)),
        dots("After contagion", cell_values(results, after, cell)[banks], INK, "diamond-open"),
    ]


def ratios(results: xr.Dataset, cell: int, most: int = MOST_BUSY_ROWS) -> Spec | None:
    """In the central case, for the banks that lose anything in it."""
    if not contagion.has_second_round(results):
        return None
    order = hardest_hit(results, cell)
    banks = order[cell_values(results, "central_contagion_loss", cell)[order] > 0][:most]
    if not len(banks):
        return None
    traces = _before_and_after(results, cell, "capital_ratio", "central_ratio_after_contagion", banks)
    hurdle = dots("Hurdle", horizon.hurdles(results).values[banks, cell], RED, "line-ns-open")
    hurdle["marker"] |= {"size": 14, "line": {"color": RED, "width": 2}}
    title = formats.title("capital_ratio", capital_kind(results), horizon.over_years(results))
    return row_chart([*traces, hurdle], results["bank"].values[banks], percent_axis(f"{title} (%)"), row_height=22)


def breaches(results: xr.Dataset, cell: int, most: int = MOST_BUSY_ROWS) -> Spec | None:
    """For the banks whose chance of a breach rises, from the largest rise."""
    if "breach_probability_after_contagion" not in results:
        return None
    rise = _rise(results, cell)
    banks = np.argsort(-rise, kind="stable")[: np.count_nonzero(rise > 0)][:most]
    if not len(banks):
        return None
    traces = _before_and_after(results, cell, "breach_probability", "breach_probability_after_contagion", banks)
    x_axis = percent_axis(f"Chance of a breach, {chances.GIVEN} (%)", rangemode="tozero")
    return row_chart(traces, results["bank"].values[banks], x_axis, row_height=22)


def costs(results: xr.Dataset, cell: int, most: int = MOST_BUSY_ROWS) -> Spec | None:
    if not contagion.has_second_round(results) or not len(banks := costliest(results, cell)[:most]):
        return None
    bars = scenarios.bars(results, cell, cell_values(results, "contagion_if_default", cell)[banks], along="x")
    x_axis = amount_axis(results, "What the other banks lose")
    return row_chart([bars], results["bank"].values[banks], x_axis, row_height=22)
