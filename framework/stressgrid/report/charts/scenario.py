"""Charts of what a scenario is: its macro paths, its limits on the factors, and what it does to PDs."""

import math
from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy.special import ndtr

from stressgrid.report import horizon, phrases
from stressgrid.report.charts.blocks import (
    BLUE,
    GREY,
    MOST_BUSY_ROWS,
    MOST_ROWS,
    Spec,
    cell_values,
    chart,
    numbers,
    percent_axis,
    row_chart,
)
from stressgrid.report.charts.panels import in_panels
from stressgrid.report.charts.scenarios import name_of
from stressgrid.report.outline import Limit, MacroPath, year_labels
from stressgrid.report.wording import sentence

MOST_COUNTRIES, MOST_SERIES = 3, 6
MOST_PANELS = 12  # Where series don't go by country.
ALL_LOANS = "All loans"


class MeanPds(NamedTuple):
    """In one cell. Those by sector, and `whole`, are over the horizon."""

    whole: float
    by_sector: np.ndarray
    exposure: np.ndarray  # By sector.
    by_year: np.ndarray | None  # Given where there are several years, and the store has it.


def mean_pds(results: xr.Dataset, cell: int) -> MeanPds:
    exposure = cell_values(results, "exposure", cell)
    defaulting = np.nansum(exposure * cell_values(results, "stressed_pd", cell), axis=0)
    by_sector, by_year = exposure.sum(axis=0), None
    if horizon.over_years(results) and "stressed_pd_by_year" in results:
        performing = cell_values(results, "performing_exposure_by_year", cell)
        in_year = np.nansum(performing * cell_values(results, "stressed_pd_by_year", cell), axis=0)
        by_year = _share(in_year, performing.sum(axis=0))
    return MeanPds(float(_share(defaulting.sum(), by_sector.sum())), _share(defaulting, by_sector), by_sector, by_year)


def _share(part: np.ndarray, whole: np.ndarray) -> np.ndarray:
    return part / np.where(whole > 0, whole, np.nan)


def _years(results: xr.Dataset) -> list[str]:
    return [horizon.year_name(year).capitalize() for year in year_labels(results)]


def pd_by_year(results: xr.Dataset, cell: int, own: MeanPds, baseline: MeanPds | None) -> Spec | None:
    if own.by_year is None:
        return None

    def bars(name: str, values: np.ndarray, colour: str) -> Spec:
        trace = {"type": "bar", "name": name, "x": _years(results), "y": numbers(values), "marker": {"color": colour}}
        texts = [f"{value:.2%}" if np.isfinite(value) else "" for value in values]
        return trace | {"text": texts, "textposition": "outside", "cliponaxis": False, "hoverinfo": "x+y+name"}

    traces = [bars(name_of(results, cell), own.by_year, BLUE)]
    if baseline is not None and baseline.by_year is not None:
        traces.insert(0, bars("baseline", baseline.by_year, GREY))
    y_axis = percent_axis("Mean PD in the year", rangemode="tozero")
    return chart(
        traces,
        {"type": "category", "showgrid": False},
        y_axis,
        height=260,
        barmode="group",
        bargap=0.4,
        showlegend=True,
    )


def limited_sectors(results: xr.Dataset, limits: list[Limit]) -> np.ndarray:
    """Marks those whose own factor the scenario limits."""
    return np.isin(results["sector"].values, [limit.factor for limit in limits])


def sectors_shown(own: MeanPds, baseline: MeanPds | None, limited: np.ndarray) -> np.ndarray:
    """The `limited` sectors, and then the largest, as far as they fit. Those whose PD rises most come first."""
    held = np.flatnonzero(own.exposure > 0)
    chosen = held[np.lexsort([-own.exposure[held], ~limited[held]])[:MOST_BUSY_ROWS]]
    rise = own.by_sector - (0 if baseline is None else np.nan_to_num(baseline.by_sector))
    return chosen[np.argsort(-rise[chosen], kind="stable")]


def pd_by_sector(results: xr.Dataset, cell: int, own: MeanPds, baseline: MeanPds | None, limited: np.ndarray) -> Spec:
    """The first row is for all loans, and stands alone where there is one sector."""
    shown = sectors_shown(own, baseline, limited)
    shown = shown if len(shown) > 1 else shown[:0]

    def bars(name: str, pds: MeanPds, colour: str) -> Spec:
        values = numbers([pds.whole, *pds.by_sector[shown]])
        return {"type": "bar", "orientation": "h", "name": name, "x": values, "marker": {"color": colour}}

    traces = [bars(name_of(results, cell), own, BLUE)]
    if baseline is not None:
        traces.insert(0, bars("baseline", baseline, GREY))
    period = f"cumulated over {horizon.span(results)}" if horizon.over_years(results) else "in the year"
    x_axis = percent_axis(f"Mean PD, {period}", rangemode="tozero")
    starred = limited & ~limited[shown].all()
    names = [ALL_LOANS, *(f"{results['sector'].values[sector]}{' *' * int(starred[sector])}" for sector in shown)]
    return _without_row_lines(row_chart(traces, names, x_axis, 24, barmode="group", bargap=0.3, showlegend=True))


def factor_limits(results: xr.Dataset, limits: list[Limit]) -> Spec | None:
    """From the most severe."""
    if not limits:
        return None
    shown = sorted(limits, key=lambda limit: limit.value)[:MOST_ROWS]
    by_year = len({limit.year for limit in shown}) > 1
    names = [limit.factor + f", {horizon.year_name(limit.year)}" * by_year for limit in shown]
    values = [limit.value for limit in shown]
    bars = {
        "type": "bar",
        "orientation": "h",
        "name": "Fixed value" if shown[0].fixed else "Cutoff",
        "x": numbers(values),
        "marker": {"color": BLUE},
        "text": [phrases.number(limit.value, 3) if limit.fixed else _years_left(limit.value) for limit in shown],
        "textposition": "outside",
        "cliponaxis": False,
    }
    low, high = min(*values, 0), max(*values, 0)
    room = 0.3 * (high - low or 1)  # For the texts.
    x_axis = {"title": "Standard deviations above a normal year", "range": [low - room, high + room]}
    return _without_row_lines(row_chart([bars], names, x_axis, showlegend=False))


def _without_row_lines(spec: Spec) -> Spec:
    spec["layout"]["yaxis"]["showgrid"] = False
    return spec


def _years_left(cutoff: float) -> str:
    return "almost any year" if phrases.is_almost_any_year(ndtr(cutoff)) else f"worst {phrases.share_of_years(cutoff)}"


def macro_shown(paths: list[MacroPath]) -> list[MacroPath]:
    countries = list(dict.fromkeys(path.country for path in paths if path.country))[:MOST_COUNTRIES]
    series = list(dict.fromkeys(path.series for path in paths))[: MOST_SERIES if len(countries) > 1 else MOST_PANELS]
    shown = [path for path in paths if path.series in series and (path.country in countries or not path.country)]
    return sorted(shown, key=lambda path: not path.country)  # So that each country keeps its column.


def macro_panels(results: xr.Dataset, cell: int, paths: list[MacroPath]) -> Spec | None:
    """A panel for each series and country, on a scale for each series. One year has bars, and several have lines."""
    if not (shown := macro_shown(paths)):
        return None
    years = _years(results)

    def trace(meta: str, name: str, values: list[float | None], colour: str, **line: object) -> Spec:
        common = {"meta": meta, "name": name, "x": years, "y": values}
        if len(years) == 1:
            texts = [phrases.number(value, 4) if value is not None else "" for value in values]
            figures = {"text": texts, "textposition": "auto", "hoverinfo": "y+name"}
            return common | figures | {"type": "bar", "marker": {"color": colour}}
        style = {"line": {"color": colour, **line}, "marker": {"size": 5, "color": colour}}
        return common | style | {"type": "scatter", "mode": "lines+markers"}

    own_name = name_of(results, cell)
    beside = "Without stress" if shown[0].unstressed else "baseline"
    panels = []
    for path in shown:
        traces = [trace("scenario", own_name, path.scenario, BLUE, width=2.5)]
        if any(value is not None for value in path.baseline):
            traces.insert(0, trace("baseline", beside, path.baseline, GREY, width=1.5, dash="dot"))
        heading = sentence(path.title)
        panels.append((f"{heading}, {path.country}" if path.country else heading, traces))
    countries = len({path.country for path in shown if path.country})
    columns = countries if countries > 1 else 2 if len(panels) == 4 else min(len(panels), 3)
    x_axis = {"type": "category", "showgrid": False, "showticklabels": len(years) > 1}
    settings: Spec = {"hovermode": "x unified", "barmode": "group", "bargap": 0.4, "showlegend": True}
    spec = chart([], x_axis, {"hoverformat": ",.4~r"}, **settings)
    scales = [_scale([own for own in shown if own.series == path.series], len(years) == 1) for path in shown]
    return in_panels(spec, panels, columns, scales)


def _scale(paths: list[MacroPath], from_zero: bool) -> Spec:
    """For one series in all its countries, with two to five ticks."""
    values = [value for path in paths for value in (*path.scenario, *path.baseline) if value is not None]
    values += [0.0] * from_zero
    low, high = min(values, default=0.0), max(values, default=0.0)
    span = high - low or abs(high) or 1.0
    power = 10.0 ** math.floor(math.log10(span / 2))
    step = max(size * power for size in (1, 2, 5) if size == 1 or size * power <= span / 2)
    room = span * (0.08 if high > low else 0.5)
    return {"range": [low - room, high + room], "tick0": 0, "dtick": step}
