"""Choosing among the cells of results, and giving each axis of the grid a dimension."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
import xarray as xr

from stressgrid.errors import InputError, count, listing, one_of, suggest
from stressgrid.findings import Finding
from stressgrid.store import findings, selections
from stressgrid.store.origin import Results, store_of
from stressgrid.store.store import open_store

ALIASES = {"group": "bank_group"}


def opened(results: Results) -> xr.Dataset:
    """Without the variables by path, which no report reads."""
    dataset = results if isinstance(results, xr.Dataset) else open_store(store_of(results).url)
    if lost := [dim for dim in ("scenario", "bank", "sector") if dim not in dataset.dims]:
        raise InputError(
            f"These results have lost the dimension {listing(lost)}.\n"
            '  Keep all their variables, do not unstack them, and select with lists, as in sel(bank=["A"]).'
        )
    if dataset.sizes.get("confidence", 1) > 1:
        dataset = dataset.sortby("confidence")
    return dataset.drop_dims("path", errors="ignore")


def consistent(results: Results) -> xr.Dataset:
    """For a reader of all the figures. A selection of banks goes without those that are about all banks."""
    dataset = opened(results)
    need_all_sectors(dataset)
    if selections.has_all_banks(dataset):
        return dataset
    text = f"These results are a selection of {count(dataset.sizes['bank'], 'bank')}. Totals cover only those."
    return findings.added(without_shared_figures(dataset), [Finding("selection", "note", text, confidential=False)])


def need_all_sectors(results: xr.Dataset) -> None:
    if not selections.has_all_sectors(results):
        raise InputError(
            "These results hold only some sectors, and a bank's risk and capital are not split by sector.\n"
            '  Pass them whole, or ask for the table by="sector".'
        )


def without_shared_figures(results: xr.Dataset) -> xr.Dataset:
    """Without any that depends on a bank which is no longer there. The PD-weighted index does, by the mean PD."""
    shared = [name for name in results.data_vars if "bank" not in results[name].dims and name != "scenario_probability"]
    own = results.drop_vars([*shared, "sector_hhi_pd_weighted"], errors="ignore")
    own = own.drop_dims(["group", "failures"], errors="ignore")
    ungrouped = np.full(own.sizes["bank"], "all", object)
    return own.assign_coords(bank_group=("bank", ungrouped)).assign_attrs(filtered_banks=True)


def computed(dataset: xr.Dataset) -> xr.Dataset:
    """Lazy results are computed once here, since a report reads each variable many times."""
    return dataset.compute() if any(variable.chunks for variable in dataset.data_vars.values()) else dataset


def axes(results: xr.Dataset) -> list[str]:
    return list(results.attrs.get("axes", []))


def unstacked(results: xr.Dataset) -> xr.Dataset:
    """Replaces `scenario` by the dimension `stress` and one for each axis, in the order of the exercise file."""
    if "scenario" not in results.dims:
        raise InputError("These results have no dimension scenario. They are already unstacked, or of one cell.")
    names = ["stress", *axes(results)]
    if len(names) == 1:
        return results.swap_dims(scenario="stress").drop_vars("scenario")
    order = {name: pd.unique(results[name].values) for name in names}
    return results.drop_vars("scenario").set_index(scenario=names).unstack("scenario").reindex(order)


def select(results: xr.Dataset, where: Mapping[str, object]) -> xr.Dataset:
    """Keeps the labels that match. `scenario` takes a cell's label or a scenario's name; a value may be a list."""
    known = ["scenario", "stress", *axes(results), "bank", "group", "sector", "confidence"]
    for name, wanted in where.items():
        one_of(name, known, "coordinate")
        coordinate = results[ALIASES.get(name, name)]
        keep = np.zeros(coordinate.size, bool)
        for value in wanted if isinstance(wanted, list | tuple) else [wanted]:
            found = _matches(coordinate.values, value) | (
                name == "scenario" and _matches(results["stress"].values, value)
            )
            if not found.any():
                choices = [*results["stress"].values] * (name == "scenario") + [*coordinate.values]
                raise InputError(f'No {name} is "{value}". {suggest(str(value), dict.fromkeys(map(str, choices)))}')
            keep |= found
        results = results.isel({coordinate.dims[0]: keep})
    return results


def _matches(labels: np.ndarray, value: object) -> np.ndarray:
    if labels.dtype.kind == "f":
        try:
            return np.isclose(labels, float(str(value)), rtol=1e-9, atol=0)
        except ValueError:
            return np.zeros(len(labels), bool)
    text = str(value).capitalize() if labels.dtype.kind == "b" else str(value)
    return np.array([str(label) == text for label in labels], bool)


def worst_first(results: xr.Dataset) -> list[int]:
    """The cells by the capital that banks lack, then by expected loss."""
    lack, loss = results["capital_shortfall"].values.sum(axis=0), results["expected_loss"].values.sum(axis=(0, 1))
    return [int(cell) for cell in np.lexsort((-loss, -np.nan_to_num(lack)))]


def baseline_of(results: xr.Dataset, cell: int) -> int:
    """The baseline at the same point of the grid, or the cell itself if that was filtered out."""
    same = results["stress"].values == "baseline"
    for axis in axes(results):
        same &= results[axis].values == results[axis].values[cell]
    return int(same.argmax()) if same.any() else cell


def baselines(results: xr.Dataset) -> list[int]:
    """`baseline_of` every cell, in one pass."""
    stresses, columns = results["stress"].values, [results[axis].values for axis in axes(results)]
    points = [tuple(column[cell] for column in columns) for cell in range(len(stresses))]
    at_point = {point: cell for cell, point in enumerate(points) if stresses[cell] == "baseline"}
    return [at_point.get(point, cell) for cell, point in enumerate(points)]
