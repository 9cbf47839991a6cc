"""What a table is asked for: what its rows stand for, and which labels they keep."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import xarray as xr

from stressgrid.errors import InputError, listing, one_of, suggest
from stressgrid.findings import Finding, announce
from stressgrid.quantities import POINT
from stressgrid.report import horizon, segments
from stressgrid.report.grid import axes, axis_named, swept_ranges, values_of
from stressgrid.report.pooled import Level

BANK_AND_SECTOR = "bank,sector"
SUMS_OF_BANKS = ("bank", "group", "system")
NOT_BOTH = "A table is by system, or by bank or group, and not by both. Leave one out."
HOW_TO_SEGMENT = "Name the column under [data] segments, and run the exercise again."
# The tables of a projected run, each named as the dimension that it needs, and what gives results that dimension.
YEARLY_NEEDS = {
    "year": "[horizon]",
    "source": "[horizon], and a banks table with capital and rwa",
    "stage": "[provisions]",
    "to_rating": "[data] transitions",
}
SWEEP_VIEWS = ("sweep", "sensitivity")


@dataclass(frozen=True)
class Request:
    by: list[str]
    where: dict[str, list[Any]]
    view: str | None  # None for a table by segment.

    @property
    def level(self) -> Level:
        """Whose figures a row of a projected run's or a sweep's own tables holds."""
        if self.view == "sweep" and len(self.by) == 1:
            return "bank"
        return "bank" if "bank" in self.by else "group" if "group" in self.by else "system"


def names_in(by: str | Sequence[str], known: Collection[str] = ()) -> list[str]:
    """Names may be joined by commas, unless the whole is itself a name."""
    entries = [str(entry) for entry in values_of(by)]
    names = [name.strip() for entry in entries for name in ([entry] if entry in known else entry.split(","))]
    return list(dict.fromkeys(names))


def understood(
    results: xr.Dataset, by: str | Sequence[str], where: Mapping[str, Any], pivot: str | None, views: Collection[str]
) -> Request:
    """Refuses whatever the results cannot give, so that no part of a request goes unheeded."""
    labelled = segments.coordinates(results)
    names = list(dict.fromkeys(segments.heading_of(results, name) for name in names_in(by, labelled)))
    if pivot and (across := segments.heading_of(results, pivot)) in labelled and not {across, "segment"} & set(names):
        names.append(across)
    if pivot == "year" and horizon.is_projected(results) and "year" not in names:
        names.append("year")
    filters: dict[str, list[Any]] = {}
    for name, wanted in where.items():
        filters.setdefault(axis_named(results, segments.heading_of(results, name)), []).extend(values_of(wanted))
    _check_names(results, names, filters, views)
    _note_taken_names(results, [*names, *filters])

    of_segments = [name for name in [*names, *filters] if name in labelled]
    if of_sweep := [name for name in names if name in SWEEP_VIEWS and name not in labelled]:
        return _sweep_request(names, filters, of_sweep[0], pivot, [*of_segments, POINT, "sector", *YEARLY_NEEDS])
    if yearly := [name for name in names if name in _yearly(results)]:
        return _yearly_request(names, filters, yearly, of_segments)
    if of_rows := [name for name in filters if name in _yearly(results)]:
        raise InputError(f"This table is of the whole horizon. To filter by {of_rows[0]}, add it to what it goes by.")
    if set(of_segments) <= {"sector"}:  # Results have these figures by sector too, with more beside them.
        if set(names) == {"bank", "sector"}:
            return Request(names, filters, BANK_AND_SECTOR)
        if names == ["sector"] or (len(names) == 1 and not of_segments):
            return Request(names, filters, names[0])
    if "sector" in [*names, *filters] and "sector" not in labelled and of_segments:
        raise InputError(f'"sector" is not a segment, so it cannot go with "{of_segments[0]}". {HOW_TO_SEGMENT}')
    if not of_segments:
        raise InputError(f"There is no table by {listing(names)} together. Ask for one of them.")
    if whole := [name for name in names if name not in (*labelled, *SUMS_OF_BANKS)]:
        raise InputError(
            f"The table by {whole[0]} is about whole banks, and cannot be split or filtered by {of_segments[0]}.\n"
            f"  Exposure and expected loss can: ask for the table by bank,{of_segments[0]}."
        )
    if "system" in names and {"bank", "group"} & set(names):
        raise InputError(NOT_BOTH)
    return Request(names, filters, None)


def _sweep_request(
    names: list[str], filters: dict[str, list[Any]], view: str, pivot: str | None, too_fine: list[str]
) -> Request:
    if len(names) > 2 or not set(names) <= {view, *SUMS_OF_BANKS}:
        raise InputError(
            f"There is no table by {listing(names)} together. The table by {view} goes with bank, group or system."
        )
    if idle := [name for name in filters if name in too_fine]:
        raise InputError(
            f"The table by {view} is of whole banks over all points and years, and cannot be filtered by {idle[0]}. "
            "Leave the filter out."
        )
    if pivot:
        raise InputError(f"The table by {view} has several figures in a row, and cannot be pivoted. Leave that out.")
    return Request(names, filters, view)


def _yearly(results: xr.Dataset) -> list[str]:
    return [name for name in YEARLY_NEEDS if name in results.dims]


def _yearly_request(
    names: list[str], filters: dict[str, list[Any]], yearly: list[str], of_segments: list[str]
) -> Request:
    view = next((name for name in yearly if name != "year"), "year")
    if "sector" in [*names, *filters] and "sector" not in of_segments:
        raise InputError(f'"sector" is not a segment, so it cannot go with "{view}". {HOW_TO_SEGMENT}')
    allowed = [view, *SUMS_OF_BANKS, *of_segments, *([] if view == "source" else ["year"])]
    if other := [name for name in names if name not in allowed]:
        raise InputError(f"There is no table by {view} and {other[0]} together. Ask for one of them.")
    if "system" in names and {"bank", "group"} & set(names):
        raise InputError(NOT_BOTH)
    if of_segments and view != "year":
        raise InputError(
            f"The table by {view} is about whole banks, and cannot be split or filtered by {of_segments[0]}.\n"
            f"  Impairments can: ask for the table by {of_segments[0]},year."
        )
    if idle := [name for name in filters if name in YEARLY_NEEDS and name not in (*allowed, *of_segments)]:
        raise InputError(f"The table by {view} cannot be filtered by {idle[0]}. Leave the filter out.")
    return Request(names, filters, None if of_segments else view)


def _check_names(results: xr.Dataset, names: list[str], filters: Collection[str], views: Collection[str]) -> None:
    labelled = segments.coordinates(results)
    if not names:
        raise InputError('A table needs something to go by, such as "bank".')
    views = [*views, *_yearly(results), *(SWEEP_VIEWS if swept_ranges(results) else ())]
    for name in names:
        if name not in (*views, *labelled):
            hint = "" if labelled else f"\n  These results have no segments. {HOW_TO_SEGMENT}"
            if needs := "[sweep]" if name in SWEEP_VIEWS else YEARLY_NEEDS.get(name):
                hint = f"\n  That table needs {needs}, which the exercise did not have."
            raise InputError(f'There is no table by "{name}". {suggest(name, [*views, *labelled])}{hint}')
    known = ["scenario", "stress", *axes(results), "bank", "group", "sector", "confidence", *labelled]
    known += [name for name in ("year", "to_rating") if name in results.dims]
    for name in filters:
        if any(name in (own.key, own.coordinate) for own in swept_ranges(results)):
            raise InputError(f"{name} is swept, and has another value at every point. Choose by number, as in point=1.")
        one_of(name, known, "coordinate")


def _note_taken_names(results: xr.Dataset, asked: Collection[str]) -> None:
    for name, heading in segments.headings(results).items():
        if name in asked and heading != name:
            text = f'"{name}" has its usual meaning here. For the segment of that name, write {heading}.'
            announce(Finding("name_taken", "note", text))
