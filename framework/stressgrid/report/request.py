"""What a table is asked for: what its rows stand for, and which labels they keep."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import xarray as xr

from stressgrid.errors import InputError, listing, one_of, suggest
from stressgrid.findings import Finding, announce
from stressgrid.report import segments
from stressgrid.report.grid import axes, values_of

BANK_AND_SECTOR = "bank,sector"
SUMS_OF_BANKS = ("bank", "group", "system")
HOW_TO_SEGMENT = "Name the column under [data] segments, and run the exercise again."


@dataclass(frozen=True)
class Request:
    by: list[str]
    where: dict[str, list[Any]]
    view: str | None  # None for a table by segment.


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
    filters: dict[str, list[Any]] = {}
    for name, wanted in where.items():
        filters.setdefault(segments.heading_of(results, name), []).extend(values_of(wanted))
    _check_names(results, names, filters, views)
    _note_taken_names(results, [*names, *filters])

    of_segments = [name for name in [*names, *filters] if name in labelled]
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
        raise InputError("A table is by system, or by bank or group, and not by both. Leave one out.")
    return Request(names, filters, None)


def _check_names(results: xr.Dataset, names: list[str], filters: Collection[str], views: Collection[str]) -> None:
    labelled = segments.coordinates(results)
    if not names:
        raise InputError('A table needs something to go by, such as "bank".')
    for name in names:
        if name not in (*views, *labelled):
            hint = "" if labelled else f"\n  These results have no segments. {HOW_TO_SEGMENT}"
            raise InputError(f'There is no table by "{name}". {suggest(name, [*views, *labelled])}{hint}')
    known = ["scenario", "stress", *axes(results), "bank", "group", "sector", "confidence", *labelled]
    for name in filters:
        one_of(name, known, "coordinate")


def _note_taken_names(results: xr.Dataset, asked: Collection[str]) -> None:
    for name, heading in segments.headings(results).items():
        if name in asked and heading != name:
            text = f'"{name}" has its usual meaning here. For the segment of that name, write {heading}.'
            announce(Finding("name_taken", "note", text))
