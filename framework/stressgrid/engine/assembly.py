"""Closing a store: its records become the result variables, and it is marked complete."""

import re
from collections.abc import Iterator
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr

from stressgrid.engine import archive, catalogue, condensing, given, labels, sampling, segments
from stressgrid.engine.outputs import Reference, Segments, Values, output_tasks
from stressgrid.engine.parcel import parcel_tasks
from stressgrid.engine.plan import Plan
from stressgrid.engine.reducers.reduction import worst_error
from stressgrid.engine.stored import HEAD_STARTS, StoredRecords, kept_variables, path_arrays
from stressgrid.engine.tasks import Closed, Merge
from stressgrid.engine.workspace import Workspace
from stressgrid.findings import Finding, announce
from stressgrid.models.arrays import Floats
from stressgrid.store import encoding
from stressgrid.store.store import HEADER, PLAN, Store

CHUNK_RECORD = re.compile(r"work/chunk/\d+\.(?P<chunk>\d+)(\.block\d+)?")  # Like work/chunk/0.7.block2
PATH_FILE = re.compile(r"(?P<variable>\w+)/c[.\d]*\.(?P<chunk>\d+)")  # Like bank_loss/c.0.0.7


def close(store: Store, workspace: Workspace, records: list[str]) -> None:
    """`records` are the files under work/ that the store keeps."""
    plan = workspace.plan
    dataset, findings = results(store, workspace)
    blobs = encoding.dataset_blobs(dataset) | _path_metadata(plan, dataset)
    if store.get(archive.GROWN):
        records = [*records, archive.GROWN]
    for folder in (Merge.folder, HEAD_STARTS):
        store.files.delete(f"work/{folder}")
    if plan.design.simulation.precision is not None:
        _delete_later_chunks(store, plan)
    header = store.need(PLAN).header
    store.finish(blobs, dataset.attrs | {key: header[key] for key in HEADER}, records)
    for finding in findings:
        announce(finding)


def _delete_later_chunks(store: Store, plan: Plan) -> None:
    """They were taken from an earlier store that needed more paths for its precision."""
    later = [key for key in store.files.sizes() if (chunk := _chunk_of(key)) is not None and chunk >= plan.chunks]
    store.files.delete_files(later)


def _chunk_of(key: str) -> int | None:
    """None unless the file is a chunk's record, or holds its paths."""
    if record := CHUNK_RECORD.fullmatch(key):
        return int(record["chunk"])
    paths = PATH_FILE.fullmatch(key)
    return int(paths["chunk"]) if paths and paths["variable"] in sampling.VARIABLES else None


def results(store: Store, workspace: Workspace) -> tuple[xr.Dataset, list[Finding]]:
    """All but the variables by path, from the store's records, and the findings of the run."""
    plan = workspace.plan
    records, declared = StoredRecords(store, plan), catalogue.variables_of(plan.inputs)
    by_cell: dict[str, Floats] = {}
    found: dict[int, list[Finding]] = {}
    for cells, values in _values(workspace, records):
        for name in values.by_variable.keys() & plan.variables.keys():
            array = values.by_variable[name]
            if name not in by_cell:
                by_cell[name] = np.full((len(plan.design.cells), *array.shape[1:]), np.nan)
            by_cell[name][cells] = array
        for cell, own in zip(cells, values.findings):
            found.setdefault(cell, []).extend(own)
    arrays: dict[str, Any] = segment_arrays(store, plan)
    arrays |= {name: np.moveaxis(array, 0, declared[name].dims.index("scenario")) for name, array in by_cell.items()}
    arrays |= given.values(plan) | Reference().compute(workspace, records)
    findings = labels.findings_of_cells(plan, found)
    findings += (
        labels.findings_of_plan(plan) + _precision_missed(plan, arrays) + condensing.findings(plan.design, arrays)
    )
    return labels.labelled(plan, arrays, findings), findings


def _values(workspace: Workspace, records: StoredRecords) -> Iterator[tuple[list[int], Values]]:
    """Some cells and some of their variables at a time, until all are given but those by segment."""
    plan = workspace.plan
    if plan.parcels:
        for parcel in parcel_tasks(plan):
            yield parcel.cells(plan), records.read(parcel).values()
        return
    for task in output_tasks(plan):
        if not isinstance(task, Segments):
            yield plan.bundles[task.bundle].cells, task.compute(workspace, records)


def segment_arrays(store: Store, plan: Plan) -> dict[str, da.Array]:
    """They hold only the pairs that occur, and become dense one chunk at a time."""
    if not plan.design.segments:
        return {}
    records, by_cell = StoredRecords(store, plan), dict[int, segments.BySegment]()
    if plan.parcels:
        for parcel in parcel_tasks(plan):
            by_cell |= zip(parcel.cells(plan), records.read(parcel).by_segment())
    else:
        for index, bundle in enumerate(plan.bundles):
            by_cell |= zip(bundle.cells, records.read(Closed(index)).segments)
    cells = [by_cell[cell] for cell in sorted(by_cell)]
    return {
        name: segments.as_array(name, cells, plan, encoding.CHUNK_VALUES) for name in segments.variables_of(plan.inputs)
    }


def _precision_missed(plan: Plan, arrays: dict[str, Floats]) -> list[Finding]:
    precision = plan.design.simulation.precision
    if not (plan.simulated and precision):
        return []
    worst = worst_error(arrays["value_at_risk"], arrays["value_at_risk_se"])
    if worst <= precision:
        return []
    text = (
        f"The run stopped at max_paths = {plan.paths:,} with a relative error of {worst:.2g}, above the "
        f'precision of {precision:g}. Raise max_paths, or use sampling = "tail".'
    )
    return [Finding("precision_missed", "warning", text, confidential=False)]


def _path_metadata(plan: Plan, dataset: xr.Dataset) -> encoding.Blobs:
    """Of the arrays by path, whose chunks the tasks wrote."""
    sizes = dict(dataset.sizes) | {"path": plan.paths}
    blobs: encoding.Blobs = {}
    size, with_files = encoding.ByPath(plan.shard, plan.chunk), kept_variables(plan)
    for name in path_arrays(plan):
        variable = sampling.VARIABLES[name]
        fill = np.nan if name in with_files else 1 / plan.paths  # Only equal weights have no files.
        shape = tuple(sizes[dim] for dim in variable.dims)
        blobs |= encoding.path_array(name, shape, variable.dims, size, variable.attrs, fill)
    return blobs
