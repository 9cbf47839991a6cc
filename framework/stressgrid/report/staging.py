"""The book of all banks together in one cell, by stage and by rating."""

from typing import NamedTuple

import numpy as np
import xarray as xr

from stressgrid.report.grid import axes, baseline_of, need_all_labels

# How the keys begin that are known to leave each loan's exposure as it is.
SAME_EXPOSURE = ("pd", "lgd", "cutoffs", "quantiles", "factors", "correlation", "loading", "hurdle", "income", "rwa")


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
    need_all_labels(results, "stage")
    exposure = results.variables["exposure_by_stage"].isel(scenario=cell).transpose("bank", "year", "stage")
    provision = results.variables["provision_by_year"].isel(scenario=cell).transpose("bank", "year")
    return Staged(exposure.values.sum(axis=0), provision.values.sum(axis=0))


class Opening(NamedTuple):
    """At the start, before any scenario. The results do not tell stage 1 from stage 2 then."""

    share_in_stage_3: float
    coverage: float


def opening(results: xr.Dataset, cell: int) -> Opening | None:
    """It is read from the baseline, and so is unknown if that is missing, or the grid may have changed its exposure."""
    baseline = baseline_of(results, cell)
    as_given = all(axis.removeprefix("grid_").startswith(SAME_EXPOSURE) for axis in axes(results))
    if results["stress"].values[baseline] != "baseline" or not as_given:
        return None
    performing = results.variables["performing_exposure_by_year"].isel(scenario=baseline, year=0).values.sum()
    book, provision = staged(results, baseline).exposure[0].sum(), results["opening_provision"].values.sum()
    return Opening(round(float(1 - _over(performing, book)), 12), float(_over(provision, performing)))


def rating_shares(results: xr.Dataset, cell: int) -> np.ndarray:
    """As (year, rating), from the best rating: shares of the rated loans that still perform at the year's end."""
    need_all_labels(results, "to_rating")
    by_bank = results.variables["exposure_by_rating"].isel(scenario=cell).transpose("bank", "year", "to_rating")
    exposure = by_bank.values.sum(axis=0)
    return _over(exposure, exposure.sum(axis=1, keepdims=True))


def _over(part: np.ndarray, whole: np.ndarray) -> np.ndarray:
    return part / np.where(whole > 0, whole, np.nan)
