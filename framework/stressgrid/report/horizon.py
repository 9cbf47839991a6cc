"""What sets a projected run apart: its years, and the ratio and hurdle by which its banks are judged."""

import json
from typing import Any

import xarray as xr

from stressgrid.errors import InputError, count

BASIS_POINTS = 10_000


def is_projected(results: xr.Dataset) -> bool:
    return "year" in results.dims


def over_years(results: xr.Dataset) -> bool:
    """Whether the first year, the last and the whole horizon are different things."""
    return results.sizes.get("year", 1) > 1


def section(results: xr.Dataset, name: str) -> dict[str, Any]:
    """A section of the exercise as it was written, so without the keys that were left at their defaults."""
    return json.loads(results.attrs["exercise"]).get(name) or {}


def need_all_years(results: xr.Dataset) -> None:
    """Lowest ratios and shortfalls are of the whole horizon, and would not agree with a part of it."""
    if "impairment_by_year" not in results:
        return
    years = section(results, "horizon").get("years", 1)
    if results.sizes.get("year") != years or not results.get_index("year").is_monotonic_increasing:
        raise InputError(
            f"These results do not have the run's {count(years, 'year')} in order, and banks are judged on all.\n"
            '  Pass them whole, and choose a year with by="year" and where={"year": ...}.'
        )


def year_name(label: float) -> str:
    """Within a sentence: "2027", or "year 2" where years are only counted."""
    return str(int(label)) if label >= 1000 else f"year {int(label)}"


def span(results: xr.Dataset) -> str:
    """Within a sentence: "2026 to 2028", or "years 1 to 3"."""
    first, last = (int(label) for label in results["year"].values[[0, -1]]) if is_projected(results) else (1, 1)
    if first == last:
        return year_name(first)
    return f"{first} to {last}" if first >= 1000 else f"years {first} to {last}"


def judged_ratio(results: xr.Dataset) -> xr.DataArray:
    """By bank and cell, the ratio that is below the hurdle exactly where the bank has a shortfall."""
    return results["lowest_capital_ratio" if "lowest_capital_ratio" in results else "capital_ratio"]


def hurdles(results: xr.Dataset) -> xr.DataArray:
    """By bank and cell. In a projected run a scenario or the grid may set its own."""
    if "scenario_hurdle" in results:
        return results["scenario_hurdle"]
    return results["hurdle"].broadcast_like(results["capital_ratio"]).transpose("bank", "scenario")


def has_buffer(results: xr.Dataset) -> bool:
    return "buffer" in results and bool((results["buffer"] > 0).any())
