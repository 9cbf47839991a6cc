"""How the capital ratio moves in one cell: from the reported ratio to the one that is judged, and by what steps.

Banks taken together count as their capital summed over their RWA summed, and have their own lowest year. All is plain
NumPy, since a report asks for these figures in every cell.
"""

from typing import NamedTuple

import numpy as np
import xarray as xr

from stressgrid.report import horizon, wording
from stressgrid.report.grid import cell_values
from stressgrid.report.pooled import Level

NOTHING = 1e-10  # A change in a ratio that only rounding made.
# A one-year run's steps after the ratio without stress: the effects within impairments, and then the other causes.
CAUSES = ("direct", "spillover", "lgd", "interest", "fees", "expenses", "other")
UNSTRESSED = "unstressed"  # Its first step: income less expected loss, with no scenario or grid applied.


class Moves(NamedTuple):
    """Each array runs over the banks, over the groups by name, or over the one system."""

    names: np.ndarray
    place_of_bank: np.ndarray
    rwa: np.ndarray  # As reported.
    reported: np.ndarray
    judged: np.ndarray  # The lowest ratio at any year's end.
    year: np.ndarray  # The place of that year.
    end: np.ndarray

    @property
    def depletion_bp(self) -> np.ndarray:
        return horizon.BASIS_POINTS * (self.reported - self.judged)

    @property
    def banks(self) -> np.ndarray:
        return np.bincount(self.place_of_bank)

    def summed(self, by_bank: np.ndarray) -> np.ndarray:
        return np.bincount(self.place_of_bank, by_bank)


def moves(results: xr.Dataset, cell: int, level: Level) -> Moves:
    """For results that have capital."""
    names, place = _places(results, level)
    reported_rwa = results["rwa"].values
    if horizon.is_projected(results):
        capital, rwa = (cell_values(results, name, cell) for name in ("capital_by_year", "rwa_by_year"))
    else:
        capital, rwa = (cell_values(results, "capital_ratio", cell) * reported_rwa)[:, None], reported_rwa[:, None]
    path = np.column_stack([np.bincount(place, own) / np.bincount(place, base) for own, base in zip(capital.T, rwa.T)])
    weights = np.bincount(place, reported_rwa)
    reported = np.bincount(place, results["capital"].values) / weights
    return Moves(names, place, weights, reported, path.min(axis=1), path.argmin(axis=1), path[:, -1])


def _places(results: xr.Dataset, level: Level) -> tuple[np.ndarray, np.ndarray]:
    banks = results.sizes["bank"]
    if level == "bank":
        return results["bank"].values, np.arange(banks)
    if level == "system":
        return np.array([wording.all_banks(results)], object), np.zeros(banks, int)
    names, place = np.unique(np.array(results["bank_group"].values, object), return_inverse=True)
    return names, place


def steps(results: xr.Dataset, cell: int, moved: Moves) -> dict[str, np.ndarray]:
    """What each step adds to the ratio, so that a loss is negative. They lead from `reported` to `judged`."""
    if horizon.is_projected(results):
        return _by_source(results, cell, moved)
    rwa = results["rwa"].values
    by_bank = {UNSTRESSED: results["reference_capital_ratio"].values - results["capital"].values / rwa}
    by_bank |= {cause: -fall for cause, fall in falls(results, cell).items()}
    return {name: moved.summed(step * rwa) / moved.rwa for name, step in by_bank.items()}


def falls(results: xr.Dataset, cell: int) -> dict[str, np.ndarray]:
    """By bank, the parts that sum to the fall from its ratio without stress."""
    other_causes = cell_values(results, "ratio_fall", cell)[:, 1:]  # The first cause is impairments as a whole.
    return dict(zip(CAUSES, np.hstack([cell_values(results, "impairment_fall", cell), other_causes]).T))


def _by_source(results: xr.Dataset, cell: int, moved: Moves) -> dict[str, np.ndarray]:
    """As the results' depletion by source, with the other sign. Those hold none for a selection of banks."""

    def amounts(name: str) -> np.ndarray:
        return cell_values(results, f"{name}_by_year", cell)

    gains = {
        "income": amounts("income"),
        "default_losses": -amounts("default_loss"),
        "provisions": amounts("default_loss") - amounts("impairment"),
        "other_losses": -amounts("other_loss") - amounts("other_capital_loss"),
        "tax": -amounts("tax"),
        "dividends": -amounts("dividend"),
    }
    at_low = np.arange(results.sizes["bank"]), moved.year[moved.place_of_bank]
    found = {source: moved.summed(gain.cumsum(axis=1)[at_low]) / moved.rwa for source, gain in gains.items()}
    return found | {"rwa": moved.judged - moved.summed(amounts("capital")[at_low]) / moved.rwa}


def headroom(results: xr.Dataset, cell: int) -> np.ndarray:
    """By bank, the ratio that is judged less the hurdle."""
    return horizon.judged_ratio(results).values[:, cell] - horizon.hurdles(results).values[:, cell]


def ratio_columns(results: xr.Dataset, moved: Moves) -> dict[str, np.ndarray]:
    """Where a table's rows start, and where they are judged."""
    columns = {"reported_capital_ratio": moved.reported}
    if not horizon.over_years(results):
        return columns | {"capital_ratio": moved.judged}
    return columns | {"lowest_capital_ratio": moved.judged, "lowest_year": results["year"].values[moved.year]}
