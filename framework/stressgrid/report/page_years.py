"""What the page says of a projected run: the ratio's course, and the sources of its depletion."""

import numpy as np
import pandas as pd
import xarray as xr

from stressgrid.errors import count
from stressgrid.report import by_year, formats, horizon, pooled
from stressgrid.report.charts.paths import MOST_PANELS
from stressgrid.report.grid import baseline_of, has_groups

ALL_BANKS = "All banks"
MOST_GROUPS = 8
SOURCES = {"provisions": "the rise in provisions", "rwa": "the rise in RWA"}


def _has_whole(results: xr.Dataset) -> bool:
    """Whether the depletion of all these banks together is split. That of a selection is not."""
    return results.sizes["bank"] == 1 or "system_depletion_by_source" in results


def sources(results: xr.Dataset) -> pd.DataFrame:
    """Of one cell: the system, its most depleted groups, and the banks nearest to their hurdle."""
    headroom = (horizon.judged_ratio(results) - horizon.hurdles(results)).values.ravel()
    nearest = results.isel(bank=np.argsort(headroom, kind="stable")[:MOST_PANELS])
    parts = []
    if results.sizes["bank"] > 1 and _has_whole(results):
        parts.append(by_year.by_source(results, "system").assign(bank=ALL_BANKS))
        if has_groups(results) and results.sizes["bank"] > MOST_PANELS:
            groups = by_year.by_source(results, "group").nlargest(MOST_GROUPS, "depletion_bp")
            parts.append(groups.assign(bank=[f"Group: {name}" for name in groups["group"]]))
    frame = pd.concat([*parts, by_year.by_source(nearest, "bank")], ignore_index=True)
    figures = [name for name in frame if name not in ("scenario", "bank", "group")]
    idle = [name for name in figures if name.endswith("_bp") and name != "depletion_bp" and not frame[name].any()]
    return frame[["bank", *(name for name in figures if name not in idle)]]


def course(results: xr.Dataset, cell: int) -> list[str]:
    """What follows the verdict: where the ratio ends, and what takes most off it."""
    end, baseline = pooled.ratio_by_year(results, "system").isel(year=-1).values, baseline_of(results, cell)
    beside = "" if baseline == cell else f", against {end[baseline]:.2%} in the baseline"
    sentences = [f"It ends at {end[cell]:.2%}{beside}."]
    if not _has_whole(results):
        return sentences
    row = by_year.by_source(results.isel(scenario=[cell]), "system").iloc[0]
    points = {source: round(row[f"{source}_bp"]) for source in results["source"].values}
    largest = max(points, key=lambda source: points[source])
    if round(row["depletion_bp"]) > 0:
        name = SOURCES.get(largest, formats.title(largest).lower())
        earned = f", while income adds {-points['income']:,}" if points["income"] < 0 else ""
        sentences.append(
            f"Up to its low, the largest drain is {name}, at {count(points[largest], 'basis point')}{earned}."
        )
    return sentences
