"""A report's title, and the headings of its columns, which give the unit wherever the figures below do not."""

import xarray as xr

from stressgrid.report import formats, horizon
from stressgrid.report.grid import capital_kind


def report_title(results: xr.Dataset) -> str:
    name = results.attrs["name"]
    return name if results.sizes["bank"] > 1 else f"{name} · {results['bank'].values[0]}"


def whose(results: xr.Dataset) -> str:
    """Empty for all the banks of a system."""
    if results.sizes["bank"] == 1:
        return str(results["bank"].values[0])
    return f"A selection of {results.sizes['bank']:,} banks" if results.attrs.get("filtered_banks") else ""


def heading(column: str, results: xr.Dataset) -> str:
    """Beside the ratio before and the baseline's, a one-year run's capital ratio is the ratio after."""
    capital = capital_kind(results)
    if column != "capital_ratio" or horizon.over_years(results):
        return formats.title(column, capital, horizon.over_years(results))
    return f"{formats.ratio_name(capital)} after" if capital in formats.CAPITAL_NAMES else "Ratio after"


def with_unit(title: str, kind: str, results: xr.Dataset) -> str:
    """`kind` is one of `formats.kind`."""
    unit = {"amount": results.attrs["unit"], "basis points": "bp"}.get(kind)
    return f"{title} ({unit})" if unit and not title.endswith(f"({unit})") else title


def idle_columns(results: xr.Dataset) -> list[str]:
    """Those that would only repeat others."""
    return [] if horizon.has_buffer(results) else formats.ON_BUFFER
