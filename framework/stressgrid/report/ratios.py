"""The capital ratios that a stressed one is read against.

The reported ratio is where a bank starts. The baseline's is where it ends in the scenario "baseline", at the same point
of the grid. Falls by cause start from a third, the ratio without stress: that after income and expected loss, with no
scenario or grid applied.
"""

import numpy as np
import xarray as xr

from stressgrid.report.grid import baselines

FALLS_FROM = (
    "Each fall is from the ratio without stress: that after a year's income and expected loss, with no scenario or "
    "grid applied."
)
FALLS_AT_THE_END = (
    "Each fall is at the end of the horizon, from the ratio without stress: that with no scenario or grid applied. "
    "Other includes the changes in other losses, tax, dividends and RWA. The table by source starts from the reported "
    "ratio."
)


def reported(results: xr.Dataset) -> xr.DataArray:
    """Worked out here, as a store of format 1 does not hold it."""
    return results["capital"] / results["rwa"]


def with_comparisons(results: xr.Dataset) -> xr.Dataset:
    """Adds the reported ratio and the baseline's, so that they outlast a choice of cells that leaves the baseline out.

    The baseline's is NaN where these results have already lost it.
    """
    if "baseline_capital_ratio" in results:
        return results
    places = baselines(results)
    there = xr.Variable("scenario", results["stress"].values[places] == "baseline")
    baseline = results["capital_ratio"].variable.isel(scenario=places).where(there, np.nan)
    if "rwa_by_year" in results:
        results = results.assign(baseline_rwa=_last_rwa(results).variable.isel(scenario=places))
    return results.assign(reported_capital_ratio=reported(results), baseline_capital_ratio=baseline)


def _last_rwa(results: xr.Dataset) -> xr.DataArray:
    return results["rwa_by_year"].isel(year=-1, drop=True)


def of_all_banks(results: xr.Dataset, name: str) -> xr.DataArray:
    """Their capital together over their RWA together, for the capital ratio or one of those that it is read against."""
    results = with_comparisons(results)
    rwa = results["rwa"]
    if "rwa_by_year" in results and name != "reported_capital_ratio":
        rwa = results["baseline_rwa"] if name == "baseline_capital_ratio" else _last_rwa(results)
    return (results[name] * rwa).sum("bank", skipna=False) / rwa.sum("bank")
