"""Choosing among the cells of results, and giving each axis of the grid a dimension."""

import json
from collections.abc import Hashable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from stressgrid.errors import InputError, StressgridError, count, listing, one_of, suggest
from stressgrid.findings import Finding, warn
from stressgrid.quantities import POINT
from stressgrid.report import horizon, pooled, segments
from stressgrid.store import findings, selections
from stressgrid.store.origin import Results, store_of
from stressgrid.store.store import open_store

ALIASES = {"group": "bank_group"}
MOST_CELLS_IN_FULL = 1000  # Beyond which people are shown a cross-section of them.


class SweptRange(NamedTuple):
    key: str
    low: float
    high: float
    coordinate: str  # The one that has its value in each cell.


def opened(results: Results) -> xr.Dataset:
    """Without the variables by path, which no report reads. Those by segment stay unread until they are shown."""
    dataset = results if isinstance(results, xr.Dataset) else open_store(store_of(results).url)
    if lost := [dim for dim in ("scenario", "bank", "sector") if dim not in dataset.dims]:
        raise InputError(
            f"These results have lost the dimension {listing(lost)}.\n"
            '  Keep all their variables, do not unstack them, and select with lists, as in sel(bank=["A"]).'
        )
    if not selections.is_marked(dataset):
        dataset = _marked_by_store(dataset)
    horizon.need_all_years(dataset)
    if dataset.sizes.get("confidence", 1) > 1:
        dataset = dataset.sortby("confidence")
    return dataset.drop_dims("path", errors="ignore")


def _marked_by_store(dataset: xr.Dataset) -> xr.Dataset:
    """Only their store can tell whether results that plain xarray opened are whole."""
    try:
        return selections.marked_like(dataset, open_store(store_of(dataset).url))
    except StressgridError:
        text = (
            "These results cannot be held against their store, so they are taken as whole. If they are a selection, "
            "figures of all banks are wrong. Open the store with sg.open_results, and select from that."
        )
        warn("selection_unchecked", text, confidential=False)
        return dataset


def consistent(results: Results) -> xr.Dataset:
    """For a reader of all the figures. A selection of banks goes without those that are about all banks."""
    dataset = opened(results)
    need_all_sectors(dataset)
    _need_each_once(dataset)
    if selections.has_all_banks(dataset):
        return dataset
    text = f"These results are a selection of {count(dataset.sizes['bank'], 'bank')}. Totals cover only those."
    return findings.added(without_shared_figures(dataset), [Finding("selection", "note", text, confidential=False)])


def _need_each_once(results: xr.Dataset) -> None:
    for dim in ("bank", "scenario"):
        if not results.sizes[dim]:
            raise InputError(f"These results hold no {dim}. Select at least one.")
    banks = results.get_index("bank")
    if banks.has_duplicates:
        repeated = list(banks[banks.duplicated()].unique())
        raise InputError(f"These results repeat {listing(repeated)}, which totals would count twice. Select each once.")


def need_all_sectors(results: xr.Dataset) -> None:
    if not selections.has_all_sectors(results):
        raise InputError(
            "These results hold only some sectors, and a bank's risk and capital are not split by sector.\n"
            '  Pass them whole, or ask for the table by="sector".'
        )


def need_all_labels(results: xr.Dataset, *dims: str) -> None:
    """Shares or sums of some labels, such as stages, would pass for those of all."""
    if cut := [dim for dim in selections.cut_short(results) if dim in dims]:
        raise InputError(
            f"These results hold only some labels of {listing(cut)}, and what you asked for reads them all.\n"
            "  Select only banks and scenarios."
        )


def without_shared_figures(results: xr.Dataset) -> xr.Dataset:
    """Without any that depends on a bank which is no longer there. The PD-weighted index does, by the mean PD."""
    shared = [name for name in results.data_vars if "bank" not in results[name].dims and name != "scenario_probability"]
    own = results.drop_vars([*shared, "sector_hhi_pd_weighted"], errors="ignore")
    own = own.drop_dims(["group", "failures"], errors="ignore")
    ungrouped = np.full(own.sizes["bank"], "all", object)
    return own.assign_coords(bank_group=("bank", ungrouped)).assign_attrs(filtered_banks=True)


def computed(dataset: xr.Dataset) -> xr.Dataset:
    """Lazy results are computed once here, since a report reads each variable many times. Not so those by segment."""
    small = segments.without_segments(dataset)
    is_lazy = any(variable.chunks for variable in small.data_vars.values())
    return dataset.assign(small.compute().data_vars) if is_lazy else dataset


def has_groups(results: xr.Dataset) -> bool:
    return set(results["bank_group"].values) != {"all"}


def capital_kind(results: xr.Dataset) -> str:
    """The column of the banks table that is judged."""
    return results.attrs.get("capital_kind", "capital")


def cell_values(results: xr.Dataset, name: str, cell: int | list[int] | slice) -> np.ndarray:
    """A variable's values in one cell, or in several, at the highest confidence."""
    return results.variables[name].isel(scenario=cell, confidence=-1, missing_dims="ignore").values


def mixes_factors(results: xr.Dataset) -> bool:
    """Whether factors are more than sectors. A report that withholds the mix keeps this fact as an attribute."""
    return bool(results.attrs.get("mixes_factors") or json.loads(results.attrs["settings"])["model"].get("factor_mix"))


def axes(results: xr.Dataset) -> list[str]:
    """Those of the grid, and then the points of a sweep."""
    return list(results.attrs.get("axes", []))


def grid_axes(results: xr.Dataset) -> list[str]:
    return [axis for axis in axes(results) if axis != POINT]


def swept_ranges(results: xr.Dataset) -> list[SweptRange]:
    return (
        [SweptRange(**own) for own in json.loads(results.attrs["sweep"])["ranges"]] if "sweep" in results.attrs else []
    )


def axis_named(results: xr.Dataset, name: str) -> str:
    """The axis `hurdle` has the coordinate `grid_hurdle`, and goes by both. Other words come back as they are."""
    return f"grid_{name}" if f"grid_{name}" in axes(results) else name


def unstacked(results: xr.Dataset) -> xr.Dataset:
    """Replaces `scenario` by the dimension `stress` and one for each axis, in the order of the exercise file.

    A sweep has the one dimension `point`, with a coordinate for each of its keys.
    """
    if "scenario" not in results.dims:
        raise InputError("These results have no dimension scenario. They are already unstacked, or of one cell.")
    names = ["stress", *axes(results)]
    if len(names) == 1:
        return results.swap_dims(scenario="stress").drop_vars("scenario")
    for name, variable in results.data_vars.items():
        if "segment" in variable.dims and variable.chunks is None and "chunks" in variable.encoding:
            # Unstacking would read it all from the store, unless it is a Dask array.
            results = results.assign({name: variable.variable.chunk({"scenario": 1})})
    order = {name: pd.unique(results[name].values) for name in names}
    swept = {own.coordinate: results[own.coordinate].variable for own in swept_ranges(results)}
    first = np.flatnonzero(~pd.Index(results[names[-1]].values).duplicated())
    by_point = {name: (POINT, values.values[first], values.attrs) for name, values in swept.items()}
    stacked = results.drop_vars(["scenario", *swept]).set_index(scenario=names)
    return stacked.unstack("scenario").reindex(order).assign_coords(by_point)


def values_of(given: Any) -> list[Any]:
    return list(given) if np.iterable(given) and not isinstance(given, str) else [given]


def select(results: xr.Dataset, where: Mapping[str, object]) -> xr.Dataset:
    """Keeps the labels that match. `scenario` takes a cell's label or a scenario's name; a value may be a list."""
    coordinates = {name: name for name in ["scenario", "stress", *axes(results), "bank", "sector", "confidence"]}
    coordinates |= {name: name for name in ("year", "to_rating") if name in results.dims}
    coordinates |= ALIASES | segments.coordinates(results)
    kept: dict[Hashable, np.ndarray] = {}
    for name, wanted in where.items():
        one_of(name, coordinates, "coordinate")
        coordinate = results[coordinates[name]]
        spellings = [coordinate.values]
        if name == "scenario":
            spellings.insert(0, results["stress"].values)
        elif coordinate.dims == ("segment",):
            spellings = [np.array([label or segments.NO_LABEL for label in coordinate.values], object), *spellings]
        if not (values := values_of(wanted)):
            raise InputError(f"The filter on {name} is an empty list, and would keep nothing. Leave it out.")
        found = np.any([_matching(name, spellings, value) for value in values], axis=0)
        dim = coordinate.dims[0]
        kept[dim] = kept.get(dim, True) & found
        if not kept[dim].any():
            together = [other for other in where if other in coordinates and dim in results[coordinates[other]].dims]
            raise InputError(f"No {dim} matches the filters on {' and '.join(together)} together. Loosen one.")
    return results.isel(kept)


def _matching(name: str, spellings: list[np.ndarray], value: object) -> np.ndarray:
    """A label as it is written comes first. Failing that, commas part a list, and "68*" stands for a prefix."""

    def matches(text: str) -> np.ndarray:
        found = np.any([_equal(labels, text) for labels in spellings], axis=0)
        if found.any() or not text.endswith("*"):
            return found
        return np.array([str(label).startswith(text[:-1]) for label in spellings[-1]], bool)

    if (whole := matches(str(value))).any():
        return whole
    parts = {part.strip(): matches(part.strip()) for part in str(value).split(",")}
    unknown = [part for part, found in parts.items() if not found.any()]
    if not unknown:
        return np.any(list(parts.values()), axis=0)
    # The label of a cell has commas of its own.
    text = str(value) if len(unknown) == len(parts) or "=" in str(value) else unknown[0]
    choices = dict.fromkeys(str(label) for labels in spellings for label in labels if label != "")
    raise InputError(f'No {name} is "{text}". {suggest(text, choices)}')


def _equal(labels: np.ndarray, text: str) -> np.ndarray:
    if labels.dtype.kind == "f":
        try:
            return np.isclose(labels, float(text), rtol=1e-9, atol=0)
        except ValueError:
            return np.zeros(len(labels), bool)
    text = text.capitalize() if labels.dtype.kind == "b" else text
    return np.array([str(label) == text for label in labels], bool)


def worst_first(results: xr.Dataset) -> list[int]:
    """The cells in the order of `worst_in_words`, whose figures are those that a verdict gives.

    Expected loss settles what is left.
    """
    keys = [np.nan_to_num(results["capital_shortfall"].values.sum(axis=0))]
    if "depletion" in results:
        depletion = pooled.low(results, "system").depletion.values.round(10)
        keys += [results["buffer_shortfall"].values.sum(axis=0), depletion]
    else:
        ratio, rwa = np.nan_to_num(results["capital_ratio"].values), np.nan_to_num(results["rwa"].values)
        keys += [-ratio.min(axis=0).round(10), -(rwa @ ratio / (rwa.sum() or 1)).round(10)]
    keys.append(results["expected_loss"].values.sum(axis=(0, 1)))
    return [int(cell) for cell in np.lexsort([-key for key in reversed(keys)])]


def worst_of_each(results: xr.Dataset) -> dict[str, int]:
    """Each scenario's worst cell, from the worst of them on."""
    stresses, worst = results["stress"].values, dict[str, int]()
    for cell in worst_first(results):
        worst.setdefault(stresses[cell], cell)
    return worst


def worst_in_words(results: xr.Dataset) -> str:
    """To follow the word "worst", since the cell that is worst by one figure need not be so by another."""
    if results["capital"].isnull().any():
        return "by expected loss"
    if "depletion" not in results:
        return "by capital shortfall, and then by the lowest ratio of any bank"
    to_buffer = ", then by that to the buffer" if horizon.has_buffer(results) else ""
    return f"by capital shortfall{to_buffer}, and then by depletion"


def cross_section(results: xr.Dataset, most: int) -> list[int]:
    """In their own order, at most so many cells that stand for all. The worst cells alone would be nearly alike.

    They are the first, the worst, each scenario's worst, and others at even steps from the worst to the mildest.
    """
    order = np.array(worst_first(results))
    chosen = list(dict.fromkeys([order[0], 0, *worst_of_each(results).values()]))[: max(most // 2, 2)]
    steps = np.linspace(len(order) - 1, 0, most - len(chosen), endpoint=False).astype(int)
    return sorted({int(cell) for cell in [*chosen, *order[steps]]})


def baseline_of(results: xr.Dataset, cell: int) -> int:
    """The baseline at the same point of the grid, or the cell itself if that was filtered out."""
    same = results["stress"].values == "baseline"
    for axis in axes(results):
        same &= results[axis].values == results[axis].values[cell]
    return int(same.argmax()) if same.any() else cell


def baselines(results: xr.Dataset) -> list[int]:
    """`baseline_of` every cell, in one pass."""
    stresses, columns = results["stress"].values, [results[axis].values for axis in axes(results)]
    points = list(zip(*(column.tolist() for column in columns))) or [()] * len(stresses)
    at_point = {point: cell for cell, point in enumerate(points) if stresses[cell] == "baseline"}
    return [at_point.get(point, cell) for cell, point in enumerate(points)]
