"""What results say of their scenarios, as plain data. `exercise/outline.py` writes it, and describes its parts."""

import json
import re
import tomllib
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import ndtri

from stressgrid import shipped
from stressgrid.quantities import POINT
from stressgrid.report import horizon, segments
from stressgrid.report.formats import as_written
from stressgrid.report.grid import axes, baseline_of, grid_axes, swept_ranges
from stressgrid.report.phrases import FIRST_YEAR_ONLY, name_in_words
from stressgrid.report.wording import is_selection

Keys = dict[str, Any]
Outline = dict[str, Any]
# A report may not import the exercise, so a test holds these two to its own.
ANYWHERE = ""  # In place of a country.
SAME_THING = {"cutoffs": "quantiles", "quantiles": "cutoffs"}  # Either overrides the other for its factor.
# By kind, what a series' values are. All but the last are the exercise's kinds of series.
KINDS = {"level": "level", "growth": "% growth a period", "annual_rate": "% growth a year", "change": "change"}
# The names of quantities that cannot be negative.
POSITIVE = re.compile(
    r"(real |nominal )?(gdp|(house|(residential |commercial )?(property|real estate)|equity) prices?)"
)


class Limit(NamedTuple):
    """On one factor in one year, in standard deviations."""

    factor: str
    year: int
    value: float
    fixed: bool  # Otherwise the factor is at most the value.


class MacroPath(NamedTuple):
    series: str
    country: str  # `ANYWHERE` for a series that does not go by country.
    scenario: list[float | None]
    baseline: list[float | None]
    kind: str | None  # Among `KINDS`, where it is known.
    unstressed: bool  # Whether `baseline` is that of [macro], since the baseline's cell has the scenario's values.
    borrowed: bool = False  # Whether the files lack the country, so that it follows the fallback.

    @property
    def title(self) -> str:
        return name_in_words(self.series) + (f" ({KINDS[self.kind]})" if self.kind else "")


def outline_of(results: xr.Dataset) -> Outline:
    """A store of format 1 has none, and gets one from its exercise as that was written."""
    if "outline" in results.attrs:
        return json.loads(results.attrs["outline"])
    written = json.loads(results.attrs["exercise"])
    models, grid = written.get("macro") or {}, written.get("grid") or {}
    reads_macro = bool(models.get("pd_model") or models.get("income_model"))
    scenarios = {name: _with_used(keys, reads_macro) for name, keys in (written.get("scenarios") or {}).items()}
    points = {
        axis: {_label(value): value for value in values if not isinstance(value, list)}
        for axis, values in grid.items()
        if isinstance(values, list)
    }
    return {"scenarios": scenarios, "points": points, "on_top": bool(grid.get("on_top")), "macro": None}


def _label(value: Any) -> str:
    """As a coordinate of text has it."""
    if not isinstance(value, dict):
        return as_written(value)
    return "{" + ", ".join(f"{name}: {_label(entry)}" for name, entry in value.items()) + "}"


def _over(below: Keys, above: Keys, merging: bool = False) -> Keys:
    """Each key above replaces that below. With `merging` all are tables, and only their entries are replaced."""
    keys = below | {key: below.get(key, {}) | value if merging else value for key, value in above.items()}
    for key, twin in SAME_THING.items():
        if key in above and twin in keys:
            keys[twin] = {name: value for name, value in keys[twin].items() if name not in above[key]}
    return keys


def _with_used(keys: Keys, reads_macro: bool) -> Keys:
    if not (path := shipped.files("scenario").get(str(keys.get("use")))):
        return keys
    used = tomllib.loads(path.read_text(encoding="utf-8"))
    return _over({key: value for key, value in used.items() if key != "macro" or reads_macro}, keys)


def of_scenario(outline: Outline, results: xr.Dataset, cell: int) -> Keys:
    return outline["scenarios"].get(results["stress"].values[cell], {})


def of_grid(outline: Outline, results: xr.Dataset, cell: int) -> Keys:
    """The keys that the grid sets in this cell."""
    labels = {axis.removeprefix("grid_"): results[axis].values[cell : cell + 1].item() for axis in grid_axes(results)}
    return {key: outline["points"].get(key, {}).get(label, label) for key, label in labels.items()}


def keys_set(results: xr.Dataset) -> set[str]:
    """The keys that any scenario, the grid or the sweep sets, in any year."""
    told = outline_of(results)
    layers = [*told["scenarios"].values(), *({"years": own} for own in told["points"].get("years", {}).values())]
    layers += [own for keys in layers if isinstance(keys.get("years"), dict) for own in keys["years"].values()]
    varied = [axis.removeprefix("grid_") for axis in grid_axes(results)]
    varied += [part for own in swept_ranges(results) for part in own.key.split(".")]
    return {key for keys in layers for key in keys}.union(varied)


def is_swept(results: xr.Dataset, cell: int) -> bool:
    return POINT in axes(results) and bool(results[POINT].values[cell])


def year_labels(results: xr.Dataset) -> list[int]:
    return [int(year) for year in results["year"].values] if horizon.is_projected(results) else [1]


def limits(outline: Outline, results: xr.Dataset, cell: int) -> list[Limit]:
    """The cell's cutoffs and fixed factors. There are none where a sweep may have moved them, or some are withheld."""
    if is_swept(results, cell):
        return []
    found, labels = [], year_labels(results)
    layers = [
        of_scenario(outline, results, cell),
        *({key: own} for key, own in of_grid(outline, results, cell).items()),
    ]
    for year in labels:
        keys: Keys = {}
        for layer in layers:
            if (above := _of_factors(layer, year, labels[0])) is None:
                return []
            keys = _over(keys, above, outline["on_top"])
        for key, table in keys.items():
            values = ndtri(list(table.values())) if key == "quantiles" else table.values()
            found += [Limit(name, year, float(value), key == "factors") for name, value in zip(table, values)]
    return [limit for limit in found if np.isfinite(limit.value)]


def _of_factors(keys: Keys, year: int, first: int) -> Keys | None:
    if not isinstance(by_year := keys.get("years", {}), dict):
        return None
    layers = [keys if year == first else {}, by_year.get(str(year), {})]
    layers = [{key: value for key, value in own.items() if key in FIRST_YEAR_ONLY} for own in layers]
    if not all(isinstance(table, dict) for own in layers for table in own.values()):
        return None
    lasting, own = layers
    return _over(lasting, own)


def macro_paths(outline: Outline, results: xr.Dataset, cell: int) -> list[MacroPath]:
    """Those in which the cell differs from its baseline, or from that of [macro] if it shares the baseline's values.

    Within a series, countries come from the largest exposure. `results` should have their segments, for `countries_of`.
    """
    if not (macro := outline["macro"]) or is_swept(results, cell):
        return []
    places = {tuple(entry[:-1]): entry[-1] for entry in macro["cells"]}

    def place_of(cell: int) -> int:
        point = (as_written(results[axis].values[cell]) for axis in macro["axes"])
        return places.get((results["stress"].values[cell], *point), 0)

    own, beside = place_of(cell), place_of(baseline_of(results, cell))
    unstressed = macro["paths"][macro["baselines"][own]]
    scenario = unstressed | macro["paths"][own]
    baseline = unstressed if beside in (0, own) else unstressed | macro["paths"][beside]
    found, countries, kinds = [], countries_of(macro, results, cell), series_kinds(macro)
    for series in unstressed:
        both = scenario[series], baseline[series]
        for country in [country for country in countries if any(country in each for each in both)] or [ANYWHERE]:
            values, others = (each.get(country, each.get(ANYWHERE, [])) for each in both)
            borrowed = country in macro["followers"][own]
            found.append(MacroPath(series, country, values, others, kinds.get(series), beside == own, borrowed))
    moved = {path.series for path in found if path.scenario != path.baseline and _has_values(path.scenario)}
    return [path for path in found if path.series in moved]


def countries_of(macro: dict[str, Any], results: xr.Dataset, cell: int) -> list[str]:
    """Those with paths, from the largest exposure. The outline has the whole run's, which a selection need not hold."""
    if "country" not in segments.columns(results) or not (is_selection(results) or results.sizes["bank"] == 1):
        return macro["countries"]
    exposure = exposure_by_country(results, cell)
    held = exposure[exposure > 0].sort_values(ascending=False, kind="stable")
    return [country for country in held.index if country in macro["countries"]]


def exposure_by_country(results: xr.Dataset, cell: int) -> pd.Series:
    """For results that have the country among their segments."""
    own = results["segment_exposure"].isel(scenario=cell)
    by_segment = own.sum([dim for dim in own.dims if dim != "segment"]).values
    return pd.Series(by_segment).groupby(segments.labels(results, segments.columns(results)["country"])).sum()


def series_kinds(macro: dict[str, Any]) -> dict[str, str]:
    """As the exercise has them. Otherwise GDP or a price that goes below 0 can only be a change."""
    changes = {
        series: "change"
        for each in macro["paths"]
        for series, by_country in each.items()
        if POSITIVE.fullmatch(series.casefold().replace("_", " "))
        and any(value is not None and value < 0 for values in by_country.values() for value in values)
    }
    return changes | macro.get("kinds", {})


def _has_values(values: list[float | None]) -> bool:
    return any(value is not None for value in values)
