"""Variables by path as Dask arrays: read from the store where it kept them, and otherwise recomputed from the seed."""

import math
from collections.abc import Iterable

import dask
import dask.array as da
import numpy as np
import pandas as pd
import xarray as xr
from dask.base import tokenize
from dask.delayed import Delayed

from stressgrid.engine import costs, sampling
from stressgrid.engine.formats import FORMATS
from stressgrid.engine.stored import StoredRun
from stressgrid.engine.workspace import Source
from stressgrid.models.arrays import Floats, Ints
from stressgrid.store.store import Store, open_store


def as_node(source: Source) -> Delayed:
    return dask.delayed(source, name=f"workspace-{tokenize(source)}", traverse=False)


def open_results(store: Store, verify: bool = False) -> xr.Dataset:
    dataset = open_store(store.url, verify)
    attrs = dataset.attrs
    names = FORMATS[attrs["stressgrid_format"]].variables_by_path(attrs)
    opened = with_paths(dataset, as_node(StoredRun(store.url, attrs["run"])), names, attrs["chunk"])
    opened.encoding["source"] = store.url
    return opened


def with_paths(dataset: xr.Dataset, source: Delayed, names: Iterable[str], chunk: int) -> xr.Dataset:
    """Adds these variables by path. A store that is older than a variable does not name it, and so goes without."""
    added = {}
    for name in names:
        if name in dataset:
            stored = dataset[name].variable
            added[name] = stored.chunk(dict(zip(stored.dims, stored.encoding["chunks"])))
        else:
            added[name] = _recomputed(dataset, source, name, chunk)
    return dataset.assign(added).assign_coords(path=pd.RangeIndex(dataset.attrs["paths"])) if added else dataset


def _recomputed(dataset: xr.Dataset, source: Delayed, name: str, chunk: int) -> xr.Variable:
    """One task for each cell and chunk of paths."""
    variable = sampling.VARIABLES[name]
    others = {dim: dataset.sizes[dim] for dim in variable.dims if dim not in ("scenario", "path")}
    fitting = 2 * costs.TASK_BYTES // (8 * math.prod(others.values()))
    array = da.blockwise(
        _recompute,
        variable.dims,
        da.arange(dataset.sizes["scenario"], chunks=1),
        ("scenario",),
        da.arange(dataset.attrs["paths"], chunks=int(np.clip(fitting, 1, chunk))),
        ("path",),
        token=name,
        new_axes=others,
        align_arrays=False,  # The two share no axis, and aligning them warns on a large grid.
        meta=np.empty((0,) * len(variable.dims)),
        source=source,
        variable=name,
    )
    return xr.Variable(variable.dims, array, variable.attrs)


def _recompute(cell: Ints, paths: Ints, source: Source, variable: str) -> Floats:
    workspace = source.open()
    bundle, _ = workspace.plan.locate(cell.item())
    source.confirm_paths(bundle)
    values = sampling.recompute(workspace, variable, cell.item(), paths)
    return np.expand_dims(values, sampling.VARIABLES[variable].dims.index("scenario"))
