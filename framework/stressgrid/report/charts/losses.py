"""Charts of the credit losses of all banks together, beside the baseline's."""

import xarray as xr

from stressgrid.report import horizon, losses
from stressgrid.report.charts import scenarios
from stressgrid.report.charts.blocks import Spec, amount_axis, chart, percent_axis, row_chart
from stressgrid.report.charts.upright import upright

BESIDE = {"barmode": "group", "bargap": 0.3, "showlegend": True}


def year_labels(results: xr.Dataset) -> list[str]:
    return [horizon.year_name(year).capitalize() for year in results["year"].values]


def by_year(results: xr.Dataset, cell: int) -> Spec | None:
    if not horizon.over_years(results):
        return None
    traces = [
        scenarios.bars(results, drawn, losses.by_year(results, drawn)) | {"x": year_labels(results)}
        for drawn in scenarios.with_baseline(results, cell)
    ]
    x_axis = {"title": "Year", "type": "category"}
    return chart(traces, x_axis, upright(amount_axis(results, "Impairments")), height=280, **BESIDE)


def by_label(results: xr.Dataset, ranked: losses.Ranked, by_sector: bool, rates: bool = False) -> Spec:
    """The amounts, or their `rates` over exposure."""
    traces = [
        scenarios.bars(results, cell, split.rate if rates else split.loss, along="x")
        for cell, split in ranked.by_cell.items()
    ]
    noun = losses.noun(results, by_sector).capitalize()
    x_axis = percent_axis(f"{noun} (% of exposure)") if rates else amount_axis(results, noun)
    names = next(iter(ranked.by_cell.values())).labels
    return row_chart(traces, names, x_axis, row_height=28, **BESIDE)
