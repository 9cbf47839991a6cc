"""Phrases that the sentences on capital share."""

import xarray as xr

from stressgrid.errors import count
from stressgrid.report import formats
from stressgrid.report.grid import capital_kind
from stressgrid.store import selections


def is_selection(results: xr.Dataset) -> bool:
    return bool(results.attrs.get("filtered_banks")) or not selections.has_all_banks(results)


def all_banks(results: xr.Dataset) -> str:
    """The name of a row or a line that stands for all the banks of these results."""
    return "These banks" if is_selection(results) else "All banks"


def their_ratio(results: xr.Dataset) -> str:
    """Within a sentence, such as "the system's CET1 ratio"."""
    whose = "the bank's" if results.sizes["bank"] == 1 else "these banks'" if is_selection(results) else "the system's"
    return f"{whose} {formats.ratio_name(capital_kind(results))}"


def basis_points(points: float) -> str:
    """Of a size, without its sign."""
    return count(abs(round(points)), "basis point")


def in_a_row(phrases: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(phrases[:-1]), *phrases[-1:]]))


def sentence(text: str) -> str:
    return text[:1].upper() + text[1:]


def paragraph(*sentences: str) -> str:
    return " ".join(text for text in sentences if text)
