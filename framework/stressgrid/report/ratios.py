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
    return results.assign(reported_capital_ratio=reported(results), baseline_capital_ratio=baseline)


def of_all_banks(results: xr.Dataset, ratio: xr.DataArray) -> xr.DataArray:
    """Their capital together over their RWA together."""
    return (ratio * results["rwa"]).sum("bank", skipna=False) / results["rwa"].sum()
