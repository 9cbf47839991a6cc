"""A group of one bank shows that bank's own figures, which matters most where banks are not named."""

import numpy as np
import xarray as xr

from stressgrid.errors import listing
from stressgrid.report.grid import has_groups


def lone_groups(results: xr.Dataset) -> list[str]:
    """The groups that have one bank, and whose figures are therefore that bank's."""
    if not has_groups(results):
        return []
    names, banks = np.unique(np.array(results["bank_group"].values, object), return_counts=True)
    return list(names[banks == 1])


def lone_groups_warning(results: xr.Dataset) -> str:
    """Empty if there is no such group."""
    if not (lone := lone_groups(results)):
        return ""
    if len(lone) == 1:
        text = f"The group {listing(lone)} has only one bank, so its figures are that bank's own."
    else:
        text = (
            f"{len(lone):,} groups have only one bank each, so their figures are that bank's own: {listing(lone, 12)}."
        )
    if results.attrs.get("anonymous"):
        text += " A reader who knows the groups may recognize the bank, though it is not named."
    return text
