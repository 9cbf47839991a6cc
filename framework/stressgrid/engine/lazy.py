"""Results as Dask arrays, chunked over paths. Nothing is computed until it is asked for."""

from typing import Any

import dask
import dask.array as da
import numpy as np
import pandas as pd
import xarray as xr

from stressgrid.engine import cells, closed, results, steps
from stressgrid.engine.archive import Stored, resolve
from stressgrid.engine.plan import TASK_BYTES, Plan
from stressgrid.errors import InputError, StoreError
from stressgrid.findings import note
from stressgrid.models.arrays import Floats, Ints
from stressgrid.store.encoding import Record
from stressgrid.store.files import StorePath
from stressgrid.store.store import Store, open_store
from stressgrid.store.variables import PATH_VARIABLES, VARIABLES


def lazy_results(plan: Plan) -> xr.Dataset:
    if plan.design.simulation.precision is not None:
        raise InputError("[simulation] precision adds paths as it goes, so it needs run(), and not simulate().")
    source = dask.delayed(plan, name=f"plan-{plan.fingerprint}-{plan.chunk}", traverse=False)
    groups = []
    for group in range(len(plan.groups)):
        summaries = [_later(steps.summarize, source, group, chunk) for chunk in range(plan.chunks)]
        measured = _later(_measure, source, group, summaries) if plan.simulated else None
        parts = [_later(steps.contribute, source, group, part, measured) for part in range(plan.slices(group))]
        groups.append((_later(closed.closed_forms, source, group), measured, parts))
    assembled = _later(_assemble, source, groups)
    sizes = {label[0]: len(label[1]) for label in results.coordinates(plan).values()}
    arrays = {
        name: da.from_delayed(assembled[name], [sizes[dim] for dim in VARIABLES[name].dims], float)
        for name in results.variable_names(plan)
    }
    return (
        with_paths(results.labelled(plan, arrays), source, plan.chunk)
        if plan.simulated
        else results.labelled(plan, arrays)
    )


def _later(function: Any, *arguments: Any) -> Any:
    return dask.delayed(function, pure=True)(*arguments)


def _measure(plan: Plan, group: int, summaries: list[Record]) -> Record:
    merger = steps.Merger()
    for summary in summaries:
        merger.add(summary)
    return steps.measure(plan, group, merger)


def _assemble(plan: Plan, groups: list[tuple[Record, Record | None, list[Record]]]) -> dict[str, Floats]:
    arrays, notes = results.assemble(plan, (results.group_results(plan, *group) for group in groups))
    for text in notes:
        note("run", text)
    return arrays


def with_paths(dataset: xr.Dataset, source: Any, chunk: int) -> xr.Dataset:
    """Adds the variables by path that the dataset lacks, each to be recomputed from its seed when it is read."""
    paths, added = dataset.attrs["paths"], {}
    for name, variable in PATH_VARIABLES.items():
        if name in dataset:
            stored = dataset[name].variable
            added[name] = stored.chunk(dict(zip(stored.dims, stored.encoding["chunks"])))
            continue
        leading = {dim: dataset.sizes[dim] for dim in variable.dims[:-2]}
        size = int(np.clip(2 * TASK_BYTES // (8 * np.prod(list(leading.values()))), 1, chunk))
        arguments = [
            da.arange(dataset.sizes["scenario"], chunks=1),
            ("scenario",),
            da.arange(paths, chunks=size),
            ("path",),
        ]
        recomputed = da.blockwise(
            _recompute,
            variable.dims,
            *arguments,
            new_axes=leading,
            align_arrays=False,  # The two share no axis, and aligning them warns on a large grid.
            meta=np.empty((0,) * len(variable.dims)),
            source=source,
            variable=name,
        )
        added[name] = xr.Variable(variable.dims, recomputed, variable.attrs)
    return dataset.assign(added).assign_coords(path=pd.RangeIndex(paths))


def _recompute(cell: Ints, paths: Ints, source: Stored | Plan, variable: str) -> Floats:
    plan = resolve(source)
    if variable in ("factor_value", "weight"):
        draws = cells.draws_for(plan, plan.design.cells[cell[0]], paths)
        return draws.factors[:, None] if variable == "factor_value" else draws.weight[None] / plan.paths
    group, place = find_cell(plan, int(cell[0]))
    if isinstance(source, Stored):
        check_reproducible(source, plan, group)
    simulated = steps.simulate_paths(plan, group, paths, cube=variable == "loss", only=place)
    return (simulated.bank_loss if simulated.loss is None else simulated.loss)[0][..., None, :]


def find_cell(plan: Plan, cell: int) -> tuple[int, int]:
    """Its group, and its place there."""
    return next((g, group.cells.index(cell)) for g, group in enumerate(plan.groups) if cell in group.cells)


_reproduced: set[tuple[Stored, int]] = set()


def check_reproducible(source: Stored, plan: Plan, group: int) -> None:
    """Paths that were not stored must be the ones that the stored measures came from."""
    if (source, group) not in _reproduced:
        store = Store(source.url, source.run)
        now = steps.simulate_paths(plan, group, np.arange(steps.PROBE)).bank_loss.sum(axis=(1, 2))
        if not np.allclose(now, store.need(f"tail/{group}")[0]["probe"], rtol=1e-9, atol=0):
            raise StoreError(
                f"This installation does not reproduce the paths of {source.url}. Install {store.header()['versions']}."
            )
        _reproduced.add((source, group))


def open_results(path: StorePath, verify: bool = False) -> xr.Dataset:
    """Opens a finished store, and refuses one that is unfinished or damaged.

    Variables by path are Dask arrays, read or recomputed on demand. With `verify`, every byte of a large store is
    checked first; otherwise its paths are checked as they are read.
    """
    dataset = open_store(path, verify)
    if "weight" not in dataset:
        return dataset
    source = Stored(dataset.encoding["source"], dataset.attrs["run"], dataset.attrs["paths"])
    opened = with_paths(dataset, source, dataset.attrs["chunk"])
    opened.encoding["source"] = source.url
    return opened
