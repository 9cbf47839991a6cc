"""The graph as Dask arrays. Reading part of one computes only the tasks behind that part."""

import math
from collections.abc import Mapping
from itertools import groupby
from operator import getitem

import dask.array as da
import numpy as np
import xarray as xr
from dask import task_spec
from dask.base import tokenize
from dask.highlevelgraph import HighLevelGraph
from dask.typing import Key

from stressgrid.engine import given, labels
from stressgrid.engine.formats import format_of
from stressgrid.engine.graph import Graph, graph_in_memory, key_of
from stressgrid.engine.outputs import OUTPUTS, Output, Reference, Values
from stressgrid.engine.paths import as_node, with_paths
from stressgrid.engine.plan import Plan
from stressgrid.engine.workspace import Source, Workspace
from stressgrid.errors import InputError
from stressgrid.findings import announce
from stressgrid.models.arrays import Floats
from stressgrid.quantities import Variable
from stressgrid.store.selections import marked_whole


def lazy_results(plan: Plan) -> xr.Dataset:
    """The plan is one node of the graph, so it travels to each worker once."""
    if plan.design.simulation.precision is not None and not plan.settled:
        raise InputError("[simulation] precision adds paths as it goes, so it needs run(), and not simulate().")
    workspace, token, sizes = Workspace(plan), tokenize(plan), labels.sizes(plan)
    source = as_node(workspace)
    arrays = {name: da.from_array(values, chunks=-1) for name, values in given.values(plan).items()}

    def array_of(name: str, graph: Graph, size: int, chunk: int, dtype: type) -> da.Array:
        layers = HighLevelGraph.from_collections(name, graph, [source])  # type: ignore[list-item]
        return da.Array(layers, name, da.core.normalize_chunks(chunk, (size,)), meta=np.empty(0, dtype))

    for variable in Reference.variables(plan.inputs):
        name, graph = f"{variable}-{token}", graph_in_memory(plan, [Reference()], token, source.key)
        graph[name, 0] = task_spec.Task((name, 0), getitem, task_spec.TaskRef(key_of(Reference(), token)), variable)
        arrays[variable] = array_of(name, graph, sizes["bank"], -1, float)

    step = _cells_in_step(plan)
    for output in OUTPUTS:
        if variables := output.variables(plan.inputs):
            name = f"{output.__name__.lower()}_cells-{token}"
            graph = _by_step(plan, output, name, step, token, source.key)
            records = array_of(name, graph, sizes["scenario"], step, object)
            arrays |= {name: _variable(records, name, variable, sizes) for name, variable in variables.items()}

    obstacles = {cell: labels.obstacles(plan, cell) for cell in range(len(plan.design.cells))}
    findings = labels.findings_of_cells(plan, obstacles) + labels.findings_of_plan(plan)
    findings += format_of(plan).corrections(plan)
    for finding in findings:
        announce(finding)
    dataset = marked_whole(labels.labelled(plan, arrays, findings))
    return with_paths(dataset, source, plan.variables_by_path, plan.chunk)


def _bundle_and_place(plan: Plan) -> list[tuple[int, int]]:
    """Of each cell, in order."""
    found = {cell: (index, place) for index, each in enumerate(plan.bundles) for place, cell in enumerate(each.cells)}
    return [found[cell] for cell in sorted(found)]


def _cells_in_step(plan: Plan) -> int:
    """The most cells in a Dask chunk, such that all chunks are equal, as Zarr needs, and none spans two bundles."""
    bundles = [bundle for bundle, _ in _bundle_and_place(plan)]
    return math.gcd(*(len(list(run)) for _, run in groupby(bundles)))


def _by_step(plan: Plan, output: type[Output], name: str, step: int, token: str, source: Key) -> Graph:
    """The output's tasks, and for each `step` cells in turn their values."""
    graph = graph_in_memory(plan, map(output, range(len(plan.bundles))), token, source)
    for index, (bundle, place) in enumerate(_bundle_and_place(plan)[::step]):
        values = task_spec.TaskRef(key_of(output(bundle), token))
        arguments = (values, task_spec.TaskRef(source), bundle, slice(place, place + step))
        graph[name, index] = task_spec.Task((name, index), _some_cells, *arguments)
    return graph


def _some_cells(values: Values, source: Source, bundle: int, places: slice) -> Values:
    """Some cells of a bundle. With no store to keep their findings, they are announced as they are computed."""
    plan = source.open().plan
    by_cell = {
        cell: [finding for finding in own if finding not in labels.obstacles(plan, cell)]
        for cell, own in zip(plan.bundles[bundle].cells[places], values.findings[places])
    }
    for finding in labels.findings_of_cells(plan, by_cell):
        announce(finding)
    return Values({name: array[places] for name, array in values.by_variable.items()})


def _variable(records: da.Array, name: str, variable: Variable, sizes: Mapping[str, int]) -> da.Array:
    others = {dim: sizes[dim] for dim in variable.dims if dim != "scenario"}
    return da.blockwise(
        _pick,
        variable.dims,
        records,
        ("scenario",),
        token=name,
        new_axes=others,
        meta=np.empty((0,) * len(variable.dims)),
        variable=name,
        axis=variable.dims.index("scenario"),
        sizes=others,
    )


def _pick(values: Values, variable: str, axis: int, sizes: Mapping[str, int]) -> Floats:
    by_cell = values.by_variable[variable]
    if "segment" in sizes:
        return np.stack([cell.dense(variable, slice(0, sizes["bank"]), sizes["segment"]) for cell in by_cell], axis)
    return np.moveaxis(by_cell, 0, axis).copy()
