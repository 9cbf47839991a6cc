"""Charts of a projected run: capital ratios from the reported one through each year, beside hurdle and buffer."""

from typing import NamedTuple

import numpy as np
import xarray as xr

from stressgrid.errors import one_of
from stressgrid.report import formats, horizon, moves
from stressgrid.report.charts.blocks import BLUE, GREY, ORANGE, RED, Spec, chart, numbers, percent_axis
from stressgrid.report.charts.panels import in_panels
from stressgrid.report.charts.scenarios import name_of
from stressgrid.report.grid import baseline_of, baselines, capital_kind

MOST_PANELS = 12
BANK_FANS, SYSTEM_FAN = "capital_ratio_quantile_by_year", "system_capital_ratio_quantile_by_year"
PERCENTILES = [1, 5, 25, 50, 75, 95, 99]  # A report may not import the engine, so a test holds these to its own.
BANDS = {1: 0.13, 5: 0.17, 25: 0.22}  # By its lower percentile, a band's opacity. The narrower lie on the wider.


class Paths(NamedTuple):
    """The lines of a chart. The last axis is the reported position, and then each year's end."""

    ratio: np.ndarray
    baseline: np.ndarray  # NaN where the cell is itself the baseline, or the results have lost it.
    hurdle: np.ndarray
    buffer: np.ndarray  # The hurdle plus the buffer.
    # The percentiles of the fan. They are NaN where the results have none.
    p1: np.ndarray
    p5: np.ndarray
    p25: np.ndarray
    p50: np.ndarray
    p75: np.ndarray
    p95: np.ndarray
    p99: np.ndarray

    def at(self, place: int) -> "Paths":
        return Paths(*(line[place] for line in self))


def _from_reported(results: xr.Dataset, name: str, cell: int) -> np.ndarray:
    """Capital or RWA, as (bank, point)."""
    return np.column_stack([results[name].values, results[f"{name}_by_year"].isel(scenario=cell).values])


def _fan(results: xr.Dataset, name: str, cell: int, ratio: np.ndarray) -> list[np.ndarray]:
    """Each percentile in the shape of `ratio`, from whose reported value they all start."""
    if name not in results or results["percentile"].values.tolist() != PERCENTILES:
        return [np.full(ratio.shape, np.nan)] * len(PERCENTILES)
    by_percentile = results.variables[name].isel(scenario=cell).transpose("percentile", ..., "year").values
    return [np.concatenate([ratio[..., :1], values], axis=-1) for values in by_percentile]


def has_fan(results: xr.Dataset) -> bool:
    """For the banks of these results together. Several have one only if they are all those of the run."""
    name = BANK_FANS if results.sizes["bank"] == 1 else SYSTEM_FAN
    return name in results and results["percentile"].values.tolist() == PERCENTILES


def of_banks(results: xr.Dataset, cell: int, baseline: int) -> Paths:
    """As (bank, point)."""
    ratio, beside = (
        _from_reported(results, "capital", at) / _from_reported(results, "rwa", at) for at in (cell, baseline)
    )
    hurdle = np.broadcast_to(horizon.hurdles(results).values[:, [cell]], ratio.shape)
    buffer = hurdle + results["buffer"].values[:, None]
    beside = beside if baseline != cell else np.full(ratio.shape, np.nan)
    return Paths(ratio, beside, hurdle, buffer, *_fan(results, BANK_FANS, cell, ratio))


def of_cells(results: xr.Dataset, cells: list[int]) -> Paths:
    """As (bank, cell, point)."""
    beside = baselines(results)
    by_cell = [of_banks(results, cell, beside[cell]) for cell in cells]
    return Paths(*(np.stack(lines, axis=1) for lines in zip(*by_cell)))


def together(results: xr.Dataset, cell: int) -> Paths:
    """Hurdles are weighted by RWA, as the ratios are."""
    baseline = baseline_of(results, cell)
    rwa = [_from_reported(results, "rwa", at) for at in (cell, baseline, cell, cell)]
    lines = of_banks(results, cell, baseline)
    means = [np.average(line, axis=0, weights=weights) for line, weights in zip(lines, rwa)]
    if results.sizes["bank"] == 1:
        return Paths(*means, *lines.at(0)[len(means) :])
    return Paths(*means, *_fan(results, SYSTEM_FAN, cell, means[0]))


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
    own = line("ratio", name_of(results, cell), 1, color=BLUE, width=2.5)
    return [*traces, own | {"mode": "lines+markers", "marker": {"size": 6}}]


def _fan_traces(points: list[str], paths: Paths) -> list[Spec]:
    """Each band is its lower edge and then its upper, which fills down to it."""

    def line(percentile: int, name: str, **style: object) -> Spec:
        trace = {"type": "scatter", "mode": "lines", "meta": f"p{percentile}", "name": name, "line": {"width": 0}}
        return trace | {"x": points, "y": numbers(getattr(paths, f"p{percentile}"))} | style

    traces = []
    for lower, opacity in BANDS.items():
        colour = _band_colour(opacity)
        edge = {"showlegend": False, "legendgroup": f"p{lower}"}
        traces.append(line(lower, f"Percentile {lower}", **edge))
        traces.append(line(100 - lower, f"Percentile {100 - lower}", **edge, fill="tonexty", fillcolor=colour))
    return [
        *traces,
        line(50, "Median of the paths", legendrank=1.5, line={"color": BLUE, "width": 1.2, "dash": "dash"}),
    ]


def _band_colour(opacity: float) -> str:
    return f"rgba(0, 114, 178, {opacity:.2f})"


def _band_keys() -> list[Spec]:
    """Lines of no length, which put each band in the legend in the shade that it has on top of the wider ones."""
    nowhere = {"type": "line", "xref": "paper", "yref": "paper", "x0": 0, "x1": 0, "y0": 0, "y1": 0}
    keys, clear = [], 1.0
    for lower, opacity in BANDS.items():
        clear *= 1 - opacity
        entry = {"name": f"Middle {100 - 2 * lower}%", "legendgroup": f"p{lower}", "legendrank": 100 - lower}
        keys.append(nowhere | entry | {"showlegend": True, "line": {"color": _band_colour(1 - clear), "width": 8}})
    return keys


def _ratio_axis(results: xr.Dataset) -> Spec:
    """It spans the lines, among which is the hurdle. From 0, a fall of a few points would look like nothing."""
    return percent_axis(formats.title("capital_ratio", capital_kind(results)), zeroline=True)


def ratio_path(results: xr.Dataset, cell: int, bank: str | None = None) -> Spec | None:
    """For one `bank`, or for all together."""
    return _path(_of_bank(results, bank), cell, with_fan=False) if "capital_by_year" in results else None


def ratio_fan(results: xr.Dataset, cell: int, bank: str | None = None) -> Spec | None:
    """The same lines, over the bands of the simulated paths."""
    results = _of_bank(results, bank)
    return _path(results, cell, with_fan=True) if has_fan(results) else None


def _of_bank(results: xr.Dataset, bank: str | None) -> xr.Dataset:
    return results if bank is None else results.isel(bank=[one_of(bank, results["bank"].values, "bank")])


def _path(results: xr.Dataset, cell: int, with_fan: bool) -> Spec:
    differ = np.ptp(horizon.hurdles(results).values[:, cell]) > 0 or np.ptp(results["buffer"].values) > 0
    paths = together(results, cell)
    traces = _traces(results, cell, paths, mean=bool(differ))
    x_axis = {"type": "category", "showgrid": False}
    if not with_fan:
        return chart(traces, x_axis, _ratio_axis(results), height=320, hovermode="x unified")
    # The buffer's own shading would pass for one more band.
    lines = [{key: value for key, value in trace.items() if not key.startswith("fill")} for trace in traces]
    traces = _fan_traces(lines[0]["x"], paths) + lines
    settings: Spec = {"height": 380, "hovermode": "x unified", "shapes": _band_keys()}
    return chart(traces, x_axis | {"title": "Year's end"}, _ratio_axis(results), **settings)


def bank_ratio_paths(results: xr.Dataset, cell: int, most: int = MOST_PANELS) -> Spec | None:
    """A panel for each of the banks that come nearest to their hurdle.

    Each row has its own scale, so that one bank which falls very far does not flatten all the others.
    """
    if "capital_by_year" not in results or most == 0:
        return None
    shown = np.argsort(moves.headroom(results, cell), kind="stable")[:most]
    paths = of_banks(results, cell, baseline_of(results, cell))
    columns = min(len(shown), 3 if len(shown) <= 9 or results.sizes["year"] > 2 else 4)
    panels = [(results["bank"].values[bank], _traces(results, cell, paths.at(bank))) for bank in shown]
    spec = chart([], {"type": "category", "showgrid": False}, _ratio_axis(results) | {"title": "", "nticks": 7})
    return in_panels(spec, panels, columns)
