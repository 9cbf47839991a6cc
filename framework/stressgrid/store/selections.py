"""Telling whole results from a selection of their banks or sectors, in which sums over those would mislead.

The counts ride on the coordinates, which keep their attributes through `sel` and arithmetic.
"""

import json
from collections import Counter

import xarray as xr

IN_RUN = "in_run"


def marked_whole(results: xr.Dataset) -> xr.Dataset:
    results["bank_group"].attrs[IN_RUN] = json.dumps(Counter(results["bank_group"].values.tolist()))
    results["sector"].attrs[IN_RUN] = results.sizes["sector"]
    return results


def _banks_by_group(results: xr.Dataset) -> tuple[dict[str, int], dict[str, int]]:
    """In these results, and in their run."""
    groups = results["bank_group"]
    here = Counter(groups.values.ravel().tolist())
    return here, json.loads(groups.attrs[IN_RUN]) if IN_RUN in groups.attrs else here


def has_all_banks(results: xr.Dataset) -> bool:
    here, in_run = _banks_by_group(results)
    return here == in_run


def has_whole_groups(results: xr.Dataset) -> bool:
    here, in_run = _banks_by_group(results)
    return here.items() <= in_run.items()


def has_all_sectors(results: xr.Dataset) -> bool:
    sectors = results["sector"]
    return sectors.size == sectors.attrs.get(IN_RUN, sectors.size)
