"""Charts of a projected run: capital ratios from the reported one through each year, beside hurdle and buffer."""

import math
from typing import NamedTuple

import numpy as np
import xarray as xr

from stressgrid.errors import one_of
from stressgrid.report import formats, horizon
from stressgrid.report.charts.blocks import BLUE, GREY, INK, ORANGE, RED, Spec, chart, label, numbers, percent_axis
from stressgrid.report.grid import baseline_of, baselines, capital_kind

MOST_PANELS = 12
PANEL_HEIGHT = 190  # In pixels, of which the gap holds the years of one row and the names of the next.
PANEL_GAP = 62


class Paths(NamedTuple):
    """The lines of a chart. The last axis is the reported position, and then each year's end."""

    ratio: np.ndarray
    baseline: np.ndarray  # NaN where the cell is itself the baseline, or the results have lost it.
    hurdle: np.ndarray
    buffer: np.ndarray  # The hurdle plus the buffer.

    def at(self, place: int) -> "Paths":
        return Paths(*(line[place] for line in self))


def _from_reported(results: xr.Dataset, name: str, cell: int) -> np.ndarray:
    """Capital or RWA, as (bank, point)."""
    return np.column_stack([results[name].values, results[f"{name}_by_year"].isel(scenario=cell).values])


def of_banks(results: xr.Dataset, cell: int, baseline: int) -> Paths:
    """As (bank, point)."""
    ratio, beside = (
        _from_reported(results, "capital", at) / _from_reported(results, "rwa", at) for at in (cell, baseline)
    )
    hurdle = np.broadcast_to(horizon.hurdles(results).values[:, [cell]], ratio.shape)
    buffer = hurdle + results["buffer"].values[:, None]
    return Paths(ratio, beside if baseline != cell else np.full(ratio.shape, np.nan), hurdle, buffer)


def of_cells(results: xr.Dataset, cells: list[int]) -> Paths:
    """As (bank, cell, point)."""
    beside = baselines(results)
    by_cell = [of_banks(results, cell, beside[cell]) for cell in cells]
    return Paths(*(np.stack(lines, axis=1) for lines in zip(*by_cell)))


def _together(results: xr.Dataset, cell: int) -> Paths:
    """Hurdles are weighted by RWA, as the ratios are."""
    baseline = baseline_of(results, cell)
    rwa = [_from_reported(results, "rwa", at) for at in (cell, baseline, cell, cell)]
    lines = of_banks(results, cell, baseline)
    return Paths(*(np.average(line, axis=0, weights=weights) for line, weights in zip(lines, rwa)))


def _traces(results: xr.Dataset, cell: int, paths: Paths, mean: bool = False) -> list[Spec]:
    """`meta` names each line for the page, which puts in any bank's values."""
    points = ["Reported", *(horizon.year_name(year).capitalize() for year in results["year"].values)]
    ending = ", mean by RWA" if mean else ""

    def line(meta: str, name: str, rank: int, **style: object) -> Spec:
        trace = {"type": "scatter", "mode": "lines", "meta": meta, "name": name, "legendrank": rank, "line": style}
        return trace | {"x": points, "y": numbers(getattr(paths, meta))}

    traces = [line("hurdle", f"Hurdle{ending}", 3, color=RED, width=1.5)]
    if horizon.has_buffer(results):
        band = {"fill": "tonexty", "fillcolor": "rgba(230, 159, 0, 0.12)"}
        traces.append(line("buffer", f"Hurdle plus buffer{ending}", 4, color=ORANGE, width=1.5, dash="dash") | band)
    if not np.isnan(paths.baseline).all():
        traces.append(line("baseline", "baseline", 2, color=GREY, width=1.5, dash="dot"))
    own = line("ratio", label(results["stress"].values[cell], 40), 1, color=BLUE, width=2.5)
    return [*traces, own | {"mode": "lines+markers", "marker": {"size": 6}}]


def _ratio_axis(results: xr.Dataset) -> Spec:
    return percent_axis(formats.title("capital_ratio", capital_kind(results)), rangemode="tozero")


def ratio_path(results: xr.Dataset, cell: int, bank: str | None = None) -> Spec | None:
    """For one `bank`, or for all together."""
    if "capital_by_year" not in results:
        return None
    if bank is not None:
        results = results.isel(bank=[one_of(bank, results["bank"].values, "bank")])
    differ = np.ptp(horizon.hurdles(results).values[:, cell]) > 0 or np.ptp(results["buffer"].values) > 0
    traces = _traces(results, cell, _together(results, cell), mean=bool(differ))
    return chart(traces, {"type": "category"}, _ratio_axis(results), height=320, hovermode="x unified")


def bank_ratio_paths(results: xr.Dataset, cell: int, most: int = MOST_PANELS) -> Spec | None:
    """A panel for each of the banks that come nearest to their hurdle, all on one scale."""
    if "capital_by_year" not in results or most == 0:
        return None
    headroom = (horizon.judged_ratio(results) - horizon.hurdles(results)).values[:, cell]
    shown = np.argsort(headroom, kind="stable")[:most]
    paths = of_banks(results, cell, baseline_of(results, cell))
    columns = min(len(shown), 3 if len(shown) <= 9 or results.sizes["year"] > 3 else 4)
    rows = math.ceil(len(shown) / columns)
    height = rows * PANEL_HEIGHT
    spec = chart([], {"type": "category"}, _ratio_axis(results) | {"title": ""}, height + 60, annotations=[])
    layout, x_axis, y_axis = spec["layout"], spec["layout"]["xaxis"], spec["layout"]["yaxis"]
    for panel, bank in enumerate(shown):
        row, column = divmod(panel, columns)
        number = str(panel + 1) if panel else ""
        left, top = column / columns, 1 - (row * PANEL_HEIGHT + PANEL_GAP / 2) / height
        across = [left + 0.01, left + 1 / columns - 0.01]
        upright = [max(top - (PANEL_HEIGHT - PANEL_GAP) / height, 0), top]
        layout[f"xaxis{number}"] = x_axis | {"domain": across, "anchor": f"y{number}", "tickfont": {"size": 10}}
        layout[f"yaxis{number}"] = y_axis | {"domain": upright, "anchor": f"x{number}", "showticklabels": column == 0}
        if panel:
            layout[f"yaxis{number}"]["matches"] = "y"
        place = {"xaxis": f"x{number}", "yaxis": f"y{number}", "showlegend": panel == 0}
        spec["data"] += [
            trace | place | {"legendgroup": trace["meta"]} for trace in _traces(results, cell, paths.at(bank))
        ]
        layout["annotations"].append(_heading(results["bank"].values[bank], across[0], top))
    return spec


def _heading(name: str, left: float, top: float) -> Spec:
    place = {"xref": "paper", "yref": "paper", "x": left, "y": top, "xanchor": "left", "yanchor": "bottom"}
    return place | {"text": label(name, 30), "showarrow": False, "font": {"color": INK, "weight": 600}}
