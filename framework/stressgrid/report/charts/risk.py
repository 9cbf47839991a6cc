"""Charts of risk: where losses are expected, how far their tails reach, and what each method makes of them."""

from typing import NamedTuple

import numpy as np
import xarray as xr

from stressgrid.errors import one_of
from stressgrid.report import chances, formats, horizon
from stressgrid.report.charts import scenarios
from stressgrid.report.charts.blocks import (
    INK,
    MOST_BUSY_ROWS,
    MOST_ROWS,
    Spec,
    amount_axis,
    cell_values,
    chance_axis,
    chart,
    dots,
    labels,
    numbers,
    percent_axis,
    row_chart,
    wrapped,
)
from stressgrid.report.charts.upright import upright
from stressgrid.report.views import first_year_loss

MOST_SECTORS = 30
TIMES_THE_MEDIAN = 3
LEVEL_CHARACTERS = 70  # Of all the names of sectors, up to which they need no slant.
# CreditRisk+ is not among these, since the results hold its value at risk and not its capital.
CAPITAL_VARIABLES = {
    "IRB": "irb_capital",
    "Single factor": "pykhtin_single_factor_capital",
    "Pykhtin, adjusted": "pykhtin_capital",
    "Simulated": "economic_capital",
}
# Colours stand for scenarios, so methods differ by shape.
METHOD_SYMBOLS = {
    "IRB": "square-open",
    "Single factor": "circle-open",
    "Pykhtin, adjusted": "diamond-open",
    "Simulated": "circle",
    "CreditRisk+": "x",
}
INDEX_TITLES = {
    "sector_hhi": "Concentration by sector\n(1 is all in one sector)",
    "sector_hhi_pd_weighted": "Concentration by sector,\nweighted by default risk",
    "name_hhi": "Concentration by borrower\n(1 is all to one borrower)",
}


class Heat(NamedTuple):
    """Expected loss as a share of the bank's whole exposure, for the banks and sectors with the highest."""

    banks: np.ndarray
    sectors: np.ndarray
    rates: np.ndarray  # (bank, sector), and NaN where the bank has no such loans.


def heat(results: xr.Dataset, cell: int, most: int = MOST_ROWS) -> Heat:
    exposure = cell_values(results, "exposure", cell)
    bank_exposure = exposure.sum(axis=1, keepdims=True)
    rate = cell_values(results, "expected_loss", cell) / np.where(bank_exposure > 0, bank_exposure, 1)
    rows = np.argsort(-rate.sum(axis=1), kind="stable")[:most]
    columns = np.argsort(-rate[rows].sum(axis=0), kind="stable")[:MOST_SECTORS]
    shown = np.where(exposure > 0, rate, np.nan)[np.ix_(rows, columns)]
    return Heat(results["bank"].values[rows], results["sector"].values[columns], shown)


def top_of_scale(rates: np.ndarray) -> float:
    """Where the colours of a heat map end. It goes by the median bank, so that no one bank can set it."""
    darkest = np.nan_to_num(rates).max(axis=1, initial=0)
    if not darkest.any():
        return 0.01
    return float(min(darkest.max(), TIMES_THE_MEDIAN * np.quantile(darkest[darkest > 0], 0.5, method="lower")))


def heat_map(results: xr.Dataset, cell: int, most: int = MOST_ROWS) -> Spec:
    banks, sectors, rates = heat(results, cell, most)
    top = top_of_scale(rates)
    trace = {
        "type": "heatmap",
        "name": "Loss over the bank's whole exposure",
        "z": [numbers(row) for row in rates],
        "colorscale": [[0, "#F4F2EE"], [0.25, "#D9C9A8"], [0.6, "#96713A"], [1, "#3D2A0F"]],
        "zmin": 0,
        "zmax": top,
        "xgap": 1,
        "ygap": 1,
        "colorbar": {
            "title": {"text": "% of the bank's<br>exposure"},
            "tickformat": ".2~p",
            "thickness": 12,
            "outlinewidth": 0,
            "lenmode": "pixels",
            "len": 170,
            "y": 1,
            "yanchor": "top",
        },
        "hovertemplate": "%{y}<br>%{x}: %{z:.3%}<extra></extra>",
        "hoverongaps": False,
    }
    slanted = sum(len(str(name)) + 4 for name in sectors) > LEVEL_CHARACTERS or len(sectors) > 6
    x_axis = {
        "tickvals": list(range(len(sectors))),
        "ticktext": [wrapped(name) for name in sectors],
        "tickangle": -45 if slanted else 0,
        "showgrid": False,
        "zeroline": False,
    }
    beyond = [
        {
            "x": int(column),
            "y": int(row),
            "text": f"{100 * rates[row, column]:.2g}%" if rates[row, column] < 0.1 else f"{rates[row, column]:.0%}",
            "font": {"color": "white", "size": 9},
            "showarrow": False,
        }
        for row, column in np.argwhere(rates > top)
    ]
    spec = row_chart([trace], banks, x_axis, annotations=beyond)
    del spec["data"][0]["hovertext"]  # A heat map would want one for each tile, and not for each row.
    spec["layout"]["yaxis"]["showgrid"] = False
    spec["layout"]["height"] = max(spec["layout"]["height"], 230) + 100 * slanted
    return spec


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
    for drawn in scenarios.with_baseline(results, cell):
        colour = scenarios.colour_of(results, drawn)
        loss = results["level"].values * cell_values(results, "expected_loss", drawn).sum()
        chance = cell_values(results, f"{prefix}exceedance_probability", drawn).ravel()
        points = (chance >= lowest_chance).sum() + 1  # One more, so that the curve reaches the edge of the chart.
        curve = {
            "type": "scatter",
            "mode": "lines",
            "name": scenarios.name_of(results, drawn),
            "x": numbers(loss[:points]),
            "y": numbers(chance[:points]),
            "line": {"color": colour, "width": scenarios.weight(drawn == cell)},
        }
        value_at_risk = cell_values(results, f"{prefix}value_at_risk", drawn).ravel()
        marker = dots(f"Value at risk, {formats.percent(confidence)}", value_at_risk, colour, "diamond")
        marker |= {"y": [1 - confidence], "showlegend": drawn == cell}
        traces += [trace | scenarios.legend_group(drawn, cell) for trace in (curve, marker)]
    title = f"Loss over {horizon.span(results)}" if horizon.over_years(results) else "Loss"
    x_axis = amount_axis(results, title, rangemode="tozero")
    y_axis = chance_axis(
        _chance_title(results, cell, "at least this loss"), range=[float(np.log10(lowest_chance)), 0.05]
    )
    return chart(traces, x_axis, y_axis, showlegend=True)


def chance_of_at_least(results: xr.Dataset, cell: int) -> np.ndarray:
    """That one bank or more is below its hurdle, that two or more are, and so on."""
    exactly = cell_values(results, "failure_count_probability", cell)
    return np.cumsum(exactly[::-1])[::-1][1:].clip(max=1)


def joint_failures(results: xr.Dataset, cell: int) -> Spec | None:
    """The chance that at least so many banks fall below their hurdle, in any year of the horizon."""
    if "failure_count_probability" not in results or results.sizes["bank"] < 2:
        return None
    traces = []
    most_failures = 0
    for drawn in scenarios.with_baseline(results, cell):
        colour = scenarios.colour_of(results, drawn)
        at_least = chance_of_at_least(results, drawn)
        failures = int((at_least > 0.1 / results.attrs["paths"]).sum())
        trace = {
            "type": "scatter",
            "mode": "lines+markers" if failures < 40 else "lines",
            "name": scenarios.name_of(results, drawn),
            "x": numbers(np.arange(1, failures + 1)),
            "marker": {"color": colour, "size": 6},
            "line": {"color": colour, "width": scenarios.weight(drawn == cell)},
            "y": numbers(at_least[:failures]),
        }
        traces.append(trace | scenarios.legend_group(drawn, cell))
        most_failures = max(most_failures, failures)
    if most_failures == 0:
        return None
    when = " in some year" if horizon.over_years(results) else ""
    x_axis: Spec = {"title": f"Banks below their hurdle{when}", "rangemode": "tozero", "tickformat": ",d"}
    if most_failures < 12:
        x_axis["dtick"] = 1
    return chart(traces, x_axis, chance_axis(_chance_title(results, cell, "at least so many")), showlegend=True)


def capital_by_method(results: xr.Dataset, cell: int) -> dict[str, np.ndarray]:
    """By bank, the capital beyond expected loss, for each method that applies in this cell."""
    capital = {
        method: cell_values(results, name, cell) for method, name in CAPITAL_VARIABLES.items() if name in results
    }
    if "creditriskplus_value_at_risk" in results:
        expected_loss = first_year_loss(results.isel(scenario=cell)).values
        capital["CreditRisk+"] = cell_values(results, "creditriskplus_value_at_risk", cell) - expected_loss
    return {method: values for method, values in capital.items() if np.isfinite(values).any()}


def methods(results: xr.Dataset, cell: int, most: int = MOST_BUSY_ROWS) -> Spec | None:
    """Capital beyond expected loss by each method, as a share of exposure, for the largest banks."""
    exposure = cell_values(results, "exposure", cell).sum(axis=1)
    shown = np.argsort(-exposure, kind="stable")[: np.count_nonzero(exposure)][:most]
    traces = []
    for method, values in capital_by_method(results, cell).items():
        colour = scenarios.colour_of(results, cell) if method == "Simulated" else INK
        traces.append(
            dots(_with_period(results, method), values[shown] / exposure[shown], colour, METHOD_SYMBOLS[method])
        )
    if len(traces) < 2:
        return None
    x_axis = percent_axis("Capital beyond expected loss (% of exposure)", rangemode="tozero")
    return row_chart(traces, results["bank"].values[shown], x_axis, row_height=22)


def _with_period(results: xr.Dataset, method: str) -> str:
    if not horizon.over_years(results):
        return method
    return f"{method} ({'all years' if method == 'Simulated' else 'first year'})"


class Concentrated(NamedTuple):
    """The banks that have both an index above zero and economic capital."""

    banks: np.ndarray
    herfindahl: np.ndarray
    capital: np.ndarray  # Over exposure.


def concentrated(results: xr.Dataset, cell: int, index: str) -> Concentrated:
    one_of(index, [name for name in INDEX_TITLES if name in results], "index")
    herfindahl = cell_values(results, index, cell)
    name = next((name for name in ("economic_capital", "pykhtin_capital") if name in results), None)
    capital = cell_values(results, name, cell) if name else np.full(len(herfindahl), np.nan)
    exposure = cell_values(results, "exposure", cell).sum(axis=1)
    has_both = (exposure > 0) & (herfindahl > 0) & np.isfinite(capital)
    return Concentrated(results["bank"].values[has_both], herfindahl[has_both], capital[has_both] / exposure[has_both])


def concentration(results: xr.Dataset, cell: int, index: str, most: int | None = None) -> Spec | None:
    """Each bank's economic capital against an index. The `most` banks are taken at even steps along the index."""
    banks, herfindahl, capital = concentrated(results, cell, index)
    if len(banks) < 2:
        return None
    shown = np.arange(len(banks))
    if most is not None and len(banks) > most:
        shown = np.argsort(herfindahl, kind="stable")[np.linspace(0, len(banks) - 1, most).round().astype(int)]

    trace = dots("Banks", herfindahl[shown], scenarios.colour_of(results, cell))
    trace |= {"y": numbers(capital[shown]), "hovertext": labels(banks[shown]), "showlegend": False}
    trace["marker"] |= {"size": 5, "opacity": 0.5} if len(shown) >= 100 else {"size": 8, "opacity": 0.7}
    x_axis: Spec = {"title": INDEX_TITLES[index]}
    if index == "name_hhi":
        powers_of_ten = np.ptp(np.log10(herfindahl))
        x_axis |= {"type": "log", "dtick": 1 if powers_of_ten > 2 else "D2", "tickformat": "~r"}
    title = "Economic capital (% of exposure)"
    if horizon.over_years(results):
        period = "over all years" if "economic_capital" in results else "in the first year"
        title = f"Economic capital {period} (% of exposure)"
    return chart([trace], x_axis, upright(percent_axis(title, rangemode="tozero")), height=320)
