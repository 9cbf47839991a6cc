"""The book of all banks together in one cell, by stage and by rating."""

from typing import NamedTuple

import numpy as np
import xarray as xr


class Staged(NamedTuple):
    """At each year's end."""

    exposure: np.ndarray  # (year, stage), with stage 1 first.
    provision: np.ndarray  # On performing loans.

    def share(self, stage: int) -> np.ndarray:
        return _over(self.exposure[:, stage - 1], self.exposure.sum(axis=1))

    @property
    def coverage(self) -> np.ndarray:
        """Of the performing loans, which are those in stages 1 and 2."""
        return _over(self.provision, self.exposure[:, :2].sum(axis=1))


def staged(results: xr.Dataset, cell: int) -> Staged:
    exposure = results.variables["exposure_by_stage"].isel(scenario=cell).transpose("bank", "year", "stage")
    provision = results.variables["provision_by_year"].isel(scenario=cell).transpose("bank", "year")
    return Staged(exposure.values.sum(axis=0), provision.values.sum(axis=0))


def rating_shares(results: xr.Dataset, cell: int) -> np.ndarray:
    """As (year, rating), from the best rating: shares of the rated loans that still perform at the year's end."""
    by_bank = results.variables["exposure_by_rating"].isel(scenario=cell).transpose("bank", "year", "to_rating")
    exposure = by_bank.values.sum(axis=0)
    return _over(exposure, exposure.sum(axis=1, keepdims=True))


def _over(part: np.ndarray, whole: np.ndarray) -> np.ndarray:
    return part / np.where(whole > 0, whole, np.nan)
