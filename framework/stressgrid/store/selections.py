"""Telling whole results from a selection of their banks or sectors, in which sums over those would mislead.

The counts ride on the coordinates, which keep their attributes through `sel` and arithmetic.
"""

import json
from collections import Counter

import xarray as xr

IN_RUN = "in_run"
# A chapter needs every label of these.
READ_WHOLE = ("group", "stage", "to_rating", "percentile", "failures", "source", "segment")


def marked_whole(results: xr.Dataset) -> xr.Dataset:
    results["bank_group"].attrs[IN_RUN] = json.dumps(Counter(results["bank_group"].values.tolist()))
    for name in ("sector", *READ_WHOLE):
        if name in results.coords:
            results[name].attrs[IN_RUN] = results[name].size
    return results


def is_marked(results: xr.Dataset) -> bool:
    """Results that plain xarray opened are not."""
    return any(IN_RUN in labels.attrs for labels in results.coords.values())


def marked_like(results: xr.Dataset, whole: xr.Dataset) -> xr.Dataset:
    """With the counts of `whole`, which they may be a selection of."""
    counted = [name for name in results.coords if name in whole.coords and IN_RUN in whole[name].attrs]
    return results.assign_coords(
        {name: results[name].assign_attrs({IN_RUN: whole[name].attrs[IN_RUN]}).variable for name in counted}
    )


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
    return _is_whole(results["sector"])


def cut_short(results: xr.Dataset) -> list[str]:
    """Those of `READ_WHOLE` from which labels were dropped."""
    return [name for name in READ_WHOLE if name in results.coords and not _is_whole(results[name])]


def _is_whole(labels: xr.DataArray) -> bool:
    return labels.size == labels.attrs.get(IN_RUN, labels.size)
