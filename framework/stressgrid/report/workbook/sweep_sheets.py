"""A sweep's sheets in the workbook: each bank's range over the points, and the ranking of the keys."""

from typing import NamedTuple

import pandas as pd
import xarray as xr

from stressgrid.findings import Finding, collecting
from stressgrid.report import by_sweep, formats, segments, sobol, sweep, views
from stressgrid.report.grid import swept_ranges
from stressgrid.report.pooled import Level

INDICES = ("first_order", "total", "unexplained")
POINTS = ("point_of_minimum", "point_of_maximum")


class SweepSheets(NamedTuple):
    tables: dict[str, pd.DataFrame]  # By the name of the sheet.
    kinds: dict[str, str]  # As `formats.kind` has them, for the columns whose names do not tell.
    findings: list[Finding]  # On the tables.


def sweep_sheets(results: xr.Dataset) -> SweepSheets:
    """There are none unless the results hold a whole sweep."""
    if (swept := sweep.cells_of_sweep(results)) is None:
        return SweepSheets({}, {}, [])
    results = segments.without_segments(results)

    def judged(level: Level) -> by_sweep.Figure:
        return by_sweep.figure_of(results, views.COLUMNS[level](results), level, None)

    with collecting() as findings:
        ranges = by_sweep.by_sweep(results, judged("bank"), "bank")
        tables = {"Banks over the sweep": ranges.astype(dict.fromkeys(POINTS, float))}
        if swept.points.shape[1] >= sobol.fewest_points(len(swept_ranges(results))):
            tables["Keys of the sweep"] = by_sweep.by_sensitivity(results, judged("system"), "system")
    kinds = dict.fromkeys(["central", *by_sweep.QUANTILES], formats.kind(ranges["figure"].iloc[0]))
    kinds |= dict.fromkeys(POINTS, "count") | dict.fromkeys(INDICES, "share of variance")
    return SweepSheets(tables, kinds, findings)
