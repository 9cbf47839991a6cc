"""Charts of risk: where losses are expected, how far their tails reach, and what each method makes of them."""

import numpy as np
import xarray as xr

from stressgrid.errors import one_of
from stressgrid.report import chances, formats, horizon
from stressgrid.report.charts.blocks import (
    BLUE,
    GREEN,
    GREY,
    MOST_BUSY_ROWS,
    MOST_ROWS,
    ORANGE,
    PURPLE,
    Spec,
    amount_axis,
    cell_values,
    chance_axis,
    chart,
    dots,
    label,
    labels,
    numbers,
    percent_axis,
    row_chart,
)
from stressgrid.report.grid import baseline_of
from stressgrid.report.views import first_year_loss

MOST_SECTORS = 30
INDICES = ("sector_hhi", "sector_hhi_pd_weighted", "name_hhi")
# CreditRisk+ is not among these, since the results hold its value at risk and not its capital.
CAPITAL_VARIABLES = {
    "IRB": "irb_capital",
    "Single factor": "pykhtin_single_factor_capital",
    "Pykhtin, adjusted": "pykhtin_capital",
    "Simulated": "economic_capital",
}
METHOD_MARKERS = {
    "IRB": (ORANGE, "square"),
    "Single factor": (GREY, "circle-open"),
    "Pykhtin, adjusted": (GREEN, "diamond-open"),
    "Simulated": (BLUE, "circle"),
    "CreditRisk+": (PURPLE, "x"),
}


def heat_map(results: xr.Dataset, cell: int, most: int = MOST_ROWS) -> Spec:
    """Expected loss by bank and sector, as a share of the bank's exposure, for the banks with the highest."""
    exposure = cell_values(results, "exposure", cell)
    bank_exposure = exposure.sum(axis=1, keepdims=True)
    rate = cell_values(results, "expected_loss", cell) / np.where(bank_exposure > 0, bank_exposure, 1)
    rows = np.argsort(-rate.sum(axis=1), kind="stable")[:most]
    columns = np.argsort(-rate[rows].sum(axis=0), kind="stable")[:MOST_SECTORS]
    shown = np.where(exposure > 0, rate, np.nan)[np.ix_(rows, columns)]
    trace = {
        "type": "heatmap",
        "z": [numbers(row) for row in shown],
        "colorscale": [[0, "#F1F6FA"], [0.25, "#9CC7E4"], [0.6, BLUE], [1, "#08304F"]],
        "zmin": 0,
        "xgap": 1,
        "ygap": 1,
        "colorbar": {
            "tickformat": ".2~%",
            "thickness": 12,
            "outlinewidth": 0,
            "lenmode": "pixels",
            "len": 140,
            "y": 1,
            "yanchor": "top",
        },
        "hovertemplate": "%{y}<br>%{x}: %{z:.3%}<extra></extra>",
        "hoverongaps": False,
    }
    x_axis = {
        "tickvals": list(range(len(columns))),
        "ticktext": labels(results["sector"].values[columns], 30),
        "tickangle": -40,
        "showgrid": False,
        "zeroline": False,
    }
    spec = row_chart([trace], results["bank"].values[rows], x_axis)
    del spec["data"][0]["hovertext"]  # A heat map would want one for each tile, and not for each row.
    spec["layout"]["yaxis"]["showgrid"] = False
    spec["layout"]["height"] += 70  # Room for the slanted names of sectors.
    return spec


def _beside_baseline(results: xr.Dataset, cell: int) -> dict[int, str]:
    """The cells to draw, with their colours: the baseline and this cell, which may be one and the same."""
    return {baseline_of(results, cell): GREY, cell: BLUE}


def _chance_title(results: xr.Dataset, cell: int, event: str) -> str:
    """In short lines, to fit beside an upright axis."""
    lines = [f"Chance of {event},", chances.GIVEN]
    if probability := chances.own(results, cell):
        lines.append(f"(itself of probability {probability})")
    return "\n".join(lines)


def loss_tail(results: xr.Dataset, cell: int, bank: str | None = None) -> Spec | None:
    """The chance of losing at least each amount, beside the baseline's: for one `bank`, or for the system."""
    if "exceedance_probability" not in results:
        return None
    if bank is not None:
        one_of(bank, results["bank"].values, "bank")
        results = results.sel(bank=[bank])
    prefix = "system_" if results.sizes["bank"] > 1 else ""
    if f"{prefix}exceedance_probability" not in results:  # Some of the banks have no tail together.
        return None
    confidence = float(results["confidence"][-1])
    lowest_chance = (1 - confidence) / 10

    traces = []
    for drawn, colour in _beside_baseline(results, cell).items():
        loss = results["level"].values * cell_values(results, "expected_loss", drawn).sum()
        chance = cell_values(results, f"{prefix}exceedance_probability", drawn).ravel()
        points = (chance >= lowest_chance).sum() + 1  # One more, so that the curve reaches the edge of the chart.
        curve = {
            "type": "scatter",
            "mode": "lines",
            "name": label(results["stress"].values[drawn], 40),
            "x": numbers(loss[:points]),
            "y": numbers(chance[:points]),
            "line": {"color": colour},
        }
        value_at_risk = cell_values(results, f"{prefix}value_at_risk", drawn).ravel()
        marker = dots(f"Value at risk, {formats.percent(confidence)}", value_at_risk, colour, "diamond")
        marker |= {"y": [1 - confidence], "showlegend": drawn == cell}
        traces += [curve, marker]
    title = f"Loss over {horizon.span(results)}" if horizon.over_years(results) else "Loss"
    x_axis = amount_axis(results, title, rangemode="tozero")
    y_axis = chance_axis(
        _chance_title(results, cell, "at least this loss"), range=[float(np.log10(lowest_chance)), 0.05]
    )
    return chart(traces, x_axis, y_axis)


def joint_failures(results: xr.Dataset, cell: int) -> Spec | None:
    """The chance that at least so many banks fall below their hurdle, in any year of the horizon."""
    if "failure_count_probability" not in results or results.sizes["bank"] < 2:
        return None
    traces = []
    most_failures = 0
    for drawn, colour in _beside_baseline(results, cell).items():
        exactly = cell_values(results, "failure_count_probability", drawn)
        at_least = np.cumsum(exactly[::-1])[::-1][1:]  # From one bank on.
        failures = int((at_least > 0.1 / results.attrs["paths"]).sum())
        trace = {
            "type": "scatter",
            "mode": "lines+markers" if failures < 40 else "lines",
            "name": label(results["stress"].values[drawn], 40),
            "x": numbers(np.arange(1, failures + 1)),
            "marker": {"color": colour, "size": 6},
            "y": numbers(at_least[:failures]),
        }
        traces.append(trace)
        most_failures = max(most_failures, failures)
    if most_failures == 0:
        return None
    when = " in some year" if horizon.over_years(results) else ""
    x_axis: Spec = {"title": f"Banks below their hurdle{when}", "rangemode": "tozero", "tickformat": ",d"}
    if most_failures < 12:
        x_axis["dtick"] = 1
    return chart(traces, x_axis, chance_axis(_chance_title(results, cell, "at least so many")), showlegend=True)


def methods(results: xr.Dataset, cell: int, most: int = MOST_BUSY_ROWS) -> Spec | None:
    """Capital beyond expected loss by each method, as a share of exposure, for the largest banks."""
    capital = {
        method: cell_values(results, name, cell) for method, name in CAPITAL_VARIABLES.items() if name in results
    }
    if "creditriskplus_value_at_risk" in results:
        expected_loss = first_year_loss(results.isel(scenario=cell)).values
        capital["CreditRisk+"] = cell_values(results, "creditriskplus_value_at_risk", cell) - expected_loss
    exposure = cell_values(results, "exposure", cell).sum(axis=1)
    shown = np.argsort(-exposure, kind="stable")[: np.count_nonzero(exposure)][:most]
    traces = [
        dots(_with_period(results, method), values[shown] / exposure[shown], *METHOD_MARKERS[method])
        for method, values in capital.items()
        if np.isfinite(values).any()
    ]
    if len(traces) < 2:
        return None
    x_axis = percent_axis("Capital over exposure", rangemode="tozero")
    return row_chart(traces, results["bank"].values[shown], x_axis, row_height=22)


def _with_period(results: xr.Dataset, method: str) -> str:
    if not horizon.over_years(results):
        return method
    return f"{method} ({'all years' if method == 'Simulated' else 'first year'})"


def concentration(results: xr.Dataset, cell: int, index: str) -> Spec | None:
    """Each bank's economic capital against its `sector_hhi` or `name_hhi`."""
    one_of(index, [name for name in INDICES if name in results], "index")
    herfindahl = cell_values(results, index, cell)
    if "economic_capital" in results:
        capital = cell_values(results, "economic_capital", cell)
    elif "pykhtin_capital" in results:
        capital = cell_values(results, "pykhtin_capital", cell)
    else:
        return None
    exposure = cell_values(results, "exposure", cell).sum(axis=1)
    shown = (exposure > 0) & (herfindahl > 0) & np.isfinite(capital)
    if shown.sum() < 2:
        return None

    trace = dots("", herfindahl[shown], BLUE)
    trace["y"] = numbers(capital[shown] / exposure[shown])
    trace["hovertext"] = labels(results["bank"].values[shown])
    crowded = shown.sum() >= 200
    trace["marker"] |= {"size": 4, "opacity": 0.4} if crowded else {"size": 8, "opacity": 0.7}
    x_axis: Spec = {"title": formats.title(index)}
    if index == "name_hhi":
        powers_of_ten = np.ptp(np.log10(herfindahl[shown]))
        x_axis |= {"type": "log", "dtick": 1 if powers_of_ten > 2 else "D2", "tickformat": "~r"}
    title = "Economic capital over exposure"
    if horizon.over_years(results):
        title += "\n(all years)" if "economic_capital" in results else "\n(first year)"
    y_axis = percent_axis(title, rangemode="tozero")
    return chart([trace], x_axis, y_axis, height=320)
