"""What a report calls sectors, labels of segments, groups, scenarios and macro series. Banks keep their names."""

import json
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from stressgrid.errors import Problems, count, listing, suggest
from stressgrid.findings import note, warn
from stressgrid.report import private_segments, segments
from stressgrid.report.grid import has_groups
from stressgrid.report.outline import Keys, Outline, outline_of, series_kinds

BASELINE = "baseline"  # Reports find it by this name.


@dataclass(frozen=True)
class DisplayNames:
    source: str
    by_name: dict[str, str]
    file: str | None = None

    def of(self, name: str) -> str:
        return name if name == BASELINE else self.by_name.get(name, name)

    def keyed(self, table: Mapping[str, Any]) -> dict[str, Any]:
        return {self.of(name): value for name, value in table.items()}


def labelled(results: xr.Dataset, names: DisplayNames, whole: xr.Dataset, hidden: Collection[str] = ()) -> xr.Dataset:
    """`whole` are the results before anything was withheld. They tell a slip from a name that is not shown.

    `hidden` are the banks that the report must not name.
    """
    Problems(
        f'{names.source}: the label "{label}" of "{name}" names "{bank}", which this report hides. Reword it.'
        for name, label, bank in private_segments.naming(names.by_name.items(), hidden)
    ).raise_any()
    kinds = _names_by_kind(results)
    _refuse_shared_labels(kinds, names)
    _tell_of_unused(names, set().union(*kinds.values()), whole)

    columns = list(segments.columns(results).values())
    groups = ["bank_group", "group"] if has_groups(results) else []  # Or they hold only a placeholder.
    plain = [name for name in ("sector", "factor", "stress", "to_rating", *groups, *columns) if name in results.coords]
    new = {name: [names.of(label) for label in results[name].values] for name in plain}
    if columns:
        rows = zip(*(new[column] for column in columns))
        new["segment"] = [" / ".join(label or segments.NO_LABEL for label in row) for row in rows]
    cells = zip(results["scenario"].values, results["stress"].values)
    new["scenario"] = [names.of(scenario) + cell.removeprefix(scenario) for cell, scenario in cells]
    renamed = results.assign_coords({name: (results[name].dims, np.array(own, object)) for name, own in new.items()})
    return renamed.assign_attrs(outline=json.dumps(_outline(outline_of(results), names)))


def _names_by_kind(results: xr.Dataset) -> dict[str, set[str]]:
    """Within a kind, a reader must be able to tell any two apart."""
    outline = outline_of(results)
    macro = outline["macro"] or {"paths": [], "countries": []}
    layers = [*outline["scenarios"].values()]
    layers += [keys for own in layers if isinstance(own.get("years"), dict) for keys in own["years"].values()]
    by_series = [*macro["paths"], *(keys.get("macro") for keys in layers), *outline["points"].get("macro", {}).values()]
    kinds = {
        "sectors": set(results["sector"].values),
        "scenarios": {BASELINE, *results["stress"].values, *outline["scenarios"]},
        "groups": set(results["bank_group"].values) if has_groups(results) else set(),
        "ratings": set(results["to_rating"].values) if "to_rating" in results.coords else set(),
        "macro series": {name for table in by_series if isinstance(table, dict) for name in table},
    }
    for name, coordinate in segments.columns(results).items():
        kinds[f"labels of {name}"] = set(segments.labels(results, coordinate)) - {""}
    return kinds | {"countries": set(macro["countries"]), "factors": set(results["factor"].values)}


def _refuse_shared_labels(kinds: Mapping[str, set[str]], names: DisplayNames) -> None:
    problems: dict[str, str] = {}
    for kind, own in kinds.items():
        first: dict[str, str] = {}
        for name in sorted(own):
            label = names.of(name)
            if (other := first.setdefault(label, name)) != name:
                text = f'{names.source}: the {kind} "{other}" and "{name}" would both be called "{label}".'
                problems.setdefault(label, f"{text}\n  Labels merge nothing, so give each its own.")
    Problems(problems.values()).raise_any()


def _tell_of_unused(names: DisplayNames, shown: set[str], whole: xr.Dataset) -> None:
    """To the caller alone, and not in the report, since these names may be what it withholds."""
    if names.by_name.get(BASELINE, BASELINE) != BASELINE:
        warn(
            "label_unused", f'{names.source}: "{BASELINE}" keeps its name, as the text refers to it. Remove its label.'
        )
    unused = [name for name in names.by_name if name not in shown]
    known = set().union(*_names_by_kind(whole).values())
    if withheld := [name for name in unused if name in known]:
        text = f"this report withholds or leaves out {count(len(withheld), 'name')}, and any label with it"
        note("label_withheld", f"{names.source}: {text}: {listing(withheld)}.")
    strange, banks = [name for name in unused if name not in known], set(whole["bank"].values)
    if of_banks := [name for name in strange if name in banks]:
        warn("label_unused", f"{names.source}: banks take no labels. Remove {listing(of_banks)}.")
    if slips := [name for name in strange if name not in banks]:
        others = f" Nor do {listing(slips[1:])}." if len(slips) > 2 else f" Nor does {listing(slips[1:])}."
        warn(
            "label_unused",
            f'{names.source}: "{slips[0]}" matches no sector, label of a segment, group, scenario or macro series. '
            + suggest(slips[0], sorted(known | shown))
            + others * (len(slips) > 1),
        )


def _outline(outline: Outline, names: DisplayNames) -> Outline:
    scenarios = {names.of(name): _keys(keys, names) for name, keys in outline["scenarios"].items()}
    points = {
        key: {label: _value(key, value, names) for label, value in own.items()}
        for key, own in outline["points"].items()
    }
    macro = outline["macro"] and _macro(outline["macro"], names)
    return outline | {"scenarios": scenarios, "points": points, "macro": macro}


def _keys(keys: Keys, names: DisplayNames) -> Keys:
    return {key: _value(key, value, names) for key, value in keys.items()}


def _value(key: str, value: Any, names: DisplayNames) -> Any:
    """Most tables go by sector, factor or macro series."""
    if key == "concentration_sector" and isinstance(value, str):
        return names.of(value)
    if key == "shocks" and isinstance(value, list):
        return [shock and _keys(shock, names) for shock in value]
    if key == "correlation" or not isinstance(value, dict):
        return value
    if key == "years":
        return {year: _keys(keys, names) for year, keys in value.items()}
    if key == "where":
        return {column: own if column == "bank" else _chosen(own, names) for column, own in value.items()}
    return names.keyed(value)


def _chosen(labels: Any, names: DisplayNames) -> list[str]:
    return [names.of(str(label)) for label in (labels if isinstance(labels, list) else [labels])]


def _macro(macro: dict[str, Any], names: DisplayNames) -> dict[str, Any]:
    paths = [{names.of(series): names.keyed(own) for series, own in each.items()} for each in macro["paths"]]
    cells = [[names.of(scenario), *rest] for scenario, *rest in macro["cells"]]
    # A label with brackets states its own unit.
    kinds = {
        names.of(series): kind
        for series, kind in series_kinds(macro).items()
        if "(" not in names.by_name.get(series, "")
    }
    countries = [names.of(country) for country in macro["countries"]]
    followers = [[names.of(country) for country in own] for own in macro["followers"]]
    return macro | {"countries": countries, "followers": followers, "paths": paths, "kinds": kinds, "cells": cells}
