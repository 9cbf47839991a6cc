"""Banks taken together in a projected run: their capital summed, over their RWA summed.

Results hold these figures for the system and each group. They are worked out here so that any choice of banks has them.
"""

from typing import Literal, NamedTuple

import numpy as np
import xarray as xr

Level = Literal["bank", "group", "system"]


class Low(NamedTuple):
    """The lowest ratio at any year's end, by cell and by whatever the level has."""

    reported: xr.DataArray
    ratio: xr.DataArray
    year: xr.DataArray

    @property
    def depletion(self) -> xr.DataArray:
        return self.reported - self.ratio


def summed(results: xr.Dataset, amounts: xr.DataArray, level: Level) -> xr.DataArray:
    if level == "bank":
        return amounts
    if level == "system":
        return amounts.sum("bank", skipna=False)
    names = np.array(results["bank_group"].values, object)
    groups = sorted(set(names))
    sums = [amounts.isel(bank=names == group).sum("bank", skipna=False) for group in groups]
    return xr.concat(sums, "group", coords="minimal", compat="override").assign_coords(group=np.array(groups, object))


def reported_ratio(results: xr.Dataset, level: Level) -> xr.DataArray:
    return summed(results, results["capital"], level) / summed(results, results["rwa"], level)


def ratio_by_year(results: xr.Dataset, level: Level) -> xr.DataArray:
    return summed(results, results["capital_by_year"], level) / summed(results, results["rwa_by_year"], level)


def low(results: xr.Dataset, level: Level) -> Low:
    path = ratio_by_year(results, level).compute()
    lowest = path.min("year")
    place = path.argmin("year")
    assert isinstance(place, xr.DataArray)
    return Low(reported_ratio(results, level), lowest, place.copy(data=results["year"].values[place.values]))
