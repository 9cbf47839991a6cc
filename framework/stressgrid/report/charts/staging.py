"""Charts of stages, provisions and ratings, for all banks together and beside the baseline."""

from collections.abc import Callable

import numpy as np
import xarray as xr

from stressgrid.errors import one_of
from stressgrid.report import staging
from stressgrid.report.charts import scenarios
from stressgrid.report.charts.blocks import Spec, amount_axis, chart, labels, percent_axis
from stressgrid.report.charts.losses import BESIDE, year_labels
from stressgrid.report.charts.upright import upright

YEAR_ENDS = {"title": "End of the year", "type": "category"}
HEIGHT = 260


def _by_year(
    results: xr.Dataset, cell: int, figure: Callable[[staging.Staged], np.ndarray], start: float | None, y_axis: Spec
) -> Spec | None:
    """None where the figure is nil throughout. `start` is its opening value, where the results have it."""
    values = {drawn: figure(staging.staged(results, drawn)) for drawn in scenarios.with_baseline(results, cell)}
    years = year_labels(results)
    if start is not None:
        values, years = {drawn: np.append(start, own) for drawn, own in values.items()}, ["Start", *years]
    if not np.nansum(list(values.values())):
        return None
    traces = [scenarios.bars(results, drawn, own) | {"x": years} for drawn, own in values.items()]
    return chart(traces, YEAR_ENDS, upright(y_axis), HEIGHT, **BESIDE)


def stage_share(results: xr.Dataset, cell: int, stage: int) -> Spec | None:
    one_of(stage, [1, 2, 3], "stage")
    if "exposure_by_stage" not in results:
        return None
    y_axis = percent_axis(f"Stage {stage} (% of the book)")
    opening = staging.opening(results, cell)
    start = opening.share_in_stage_3 if opening and stage == 3 else None
    return _by_year(results, cell, lambda book: book.share(stage), start, y_axis)


def provisions(results: xr.Dataset, cell: int) -> Spec | None:
    if "exposure_by_stage" not in results:
        return None
    start = results["opening_provision"].values.sum()
    y_axis = amount_axis(results, "Provisions")
    return _by_year(results, cell, lambda book: book.provision, start, y_axis)


def coverage(results: xr.Dataset, cell: int) -> Spec | None:
    if "exposure_by_stage" not in results:
        return None
    y_axis = percent_axis("Coverage (%)")
    opening = staging.opening(results, cell)
    return _by_year(results, cell, lambda book: book.coverage, opening.coverage if opening else None, y_axis)


def ratings(results: xr.Dataset, cell: int) -> Spec | None:
    """At the end of the last year."""
    if "exposure_by_rating" not in results or np.isnan(staging.rating_shares(results, cell)[-1]).any():
        return None
    traces = [
        scenarios.bars(results, drawn, staging.rating_shares(results, drawn)[-1])
        | {"x": labels(results["to_rating"].values)}
        for drawn in scenarios.with_baseline(results, cell)
    ]
    x_axis = {"title": "Rating, from the best", "type": "category"}
    return chart(traces, x_axis, upright(percent_axis("Share of rated performing loans (%)")), 300, **BESIDE)
