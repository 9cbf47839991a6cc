"""The files of a finished store, counted from its plan, and the bytes that the plan alone decides."""

import math
from typing import NamedTuple

import numpy as np

from stressgrid.engine import archive, catalogue, costs, labels
from stressgrid.engine.parcel import parcel_tasks
from stressgrid.engine.plan import Plan
from stressgrid.engine.stored import kept_variables, path_arrays
from stressgrid.exercise.inputs import Names, public_type
from stressgrid.store import encoding

FIXED_FILES = 6  # The metadata of the root, work/, inputs/ and inputs/names/, the plan, and the manifest.
ARRAY_BYTES = 1450  # An array's metadata, in its own file and in the root.
LISTED_BYTES = 20  # A file's entry in the manifest.
NAME_BYTES = 5  # After compression, where a plan has come without its names.
SAMPLED_VALUES = 2**15


class Results(NamedTuple):
    """The arrays that are written as a store is closed."""

    arrays: int
    chunks: int
    raw_bytes: float  # Before compression, and without those by segment.
    segment_values: int  # Mostly zeros, which take time to pack and next to no room.


class Inventory(NamedTuple):
    files: int
    metadata_bytes: float


def results(plan: Plan) -> Results:
    declared, coordinates = catalogue.variables_of(plan.inputs), labels.coordinates(plan).values()
    sizes = {str(dim): size for label in coordinates for dim, size in label.sizes.items()}
    shapes = [declared[name].dims for name in plan.variables if "path" not in declared[name].dims]
    used = {dim for dims in shapes for dim in dims} | labels.ALWAYS_LABELLED
    shapes += [tuple(map(str, label.dims)) for label in coordinates if used.issuperset(label.dims)]
    chunks = sum(_chunks(dims, [sizes[dim] for dim in dims]) for dims in shapes)
    values = [math.prod(sizes[dim] for dim in dims) for dims in shapes]
    by_segment = sum(count for count, dims in zip(values, shapes) if _is_by_segment(dims))
    return Results(len(shapes), chunks, 8 * (sum(values) - by_segment), by_segment)


def inventory(plan: Plan) -> Inventory:
    written, inputs = results(plan), _input_chunks(plan)
    arrays = written.arrays + len(inputs) + len(path_arrays(plan))
    files = FIXED_FILES + arrays + written.chunks + sum(inputs) + path_files(plan) + record_files(plan)
    return Inventory(files, ARRAY_BYTES * arrays + LISTED_BYTES * files)


def record_files(plan: Plan) -> int:
    if plan.parcels:
        return len(parcel_tasks(plan))
    bundles = range(len(plan.bundles))
    grown = plan.paths != plan.design.simulation.paths  # A run to a precision records how far it has come.
    return len(bundles) * (1 + plan.blocks * (plan.chunks + 1)) + sum(map(plan.stripes, bundles)) + grown


def task_count(plan: Plan) -> int:
    """Without the few merges. A chunk is one task, and leaves a record for each block."""
    if plan.parcels:
        return record_files(plan)
    return record_files(plan) - len(plan.bundles) * plan.chunks * (plan.blocks - 1)


def path_files(plan: Plan) -> int:
    return len(kept_variables(plan)) * math.ceil(len(plan.design.cells) / plan.shard) * plan.chunks


def raw_path_bytes(plan: Plan) -> float:
    """What is kept of one path of a cell, before compression."""
    return costs.path_bytes(plan.design, plan.keep) + 8 * plan.weighted


def distinct_draws(plan: Plan) -> float:
    """The share of the cells whose draws take room. Those of one law are the same, and a shard compresses them."""
    pairs = {(cell // plan.shard, bundle.law) for bundle in plan.bundles for cell in bundle.cells}
    return len(pairs) / len(plan.design.cells)


def contribution_bytes(plan: Plan) -> float:
    """Of one cell in one stripe's record: three sums for each sector that a bank can hold."""
    design = plan.design
    return 3 * 8 * min(len(design.banks) * len(design.sectors), len(plan.inputs.book)) * len(design.model.confidence)


def compressed_share(values: np.ndarray) -> float:
    """Judged by a few stretches that are spread over the values."""
    pieces = np.array_split(values, math.ceil(len(values) / SAMPLED_VALUES) or 1)
    sample = np.concatenate(pieces[:: math.ceil(len(pieces) / 4)])
    packed, empty = (len(encoding.pack({"values": each}, {})) for each in (sample, sample[:0]))
    return max(packed - empty, 0) / (sample.nbytes or 1)


def _is_by_segment(dims: tuple[str, ...]) -> bool:
    return "segment" in dims and "bank" in dims


def _chunks(dims: tuple[str, ...], shape: list[int]) -> int:
    """As `encoding.dataset_blobs` cuts an array, or `segments.as_array` one by segment."""
    values = math.prod(shape)
    if not (values and dims):
        return values

    def pieces(length: int, values_in_all: int) -> int:
        return math.ceil(length / np.clip(encoding.CHUNK_VALUES * length // values_in_all, 1, length))

    along = shape[dims.index("scenario") if "scenario" in dims else 0]
    if _is_by_segment(dims):
        return pieces(along, values) * pieces(shape[dims.index("bank")], values // along)
    return pieces(along, values)


def _input_chunks(plan: Plan) -> list[int]:
    """By array."""
    rows, dataset = len(plan.inputs.book), archive.inputs_dataset(plan.inputs, rows=slice(1))
    short = [each for each in dataset.variables.values() if "row" not in each.dims]
    lengths = [rows] * len(plan.inputs.row_columns())
    lengths += map(len, plan.names) if plan.names else [_names(plan)] * len(Names._fields)
    long = [math.ceil(length / encoding.CHUNK_VALUES) for length in lengths]
    return long + [_chunks(tuple(map(str, each.dims)), list(each.shape)) for each in short]


def _names(plan: Plan) -> int:
    return int(plan.inputs.book.name.max()) + 1


def input_bytes(plan: Plan) -> float:
    """Of the book and the names, after compression."""
    size = 0.0
    for name, column in plan.inputs.row_columns().items():
        stored = public_type(name, column)
        sample = column[len(column) // 3 :][: 4 * SAMPLED_VALUES].astype(stored)
        size += len(column) * stored.itemsize * compressed_share(sample)
    if plan.names is None:
        return size + NAME_BYTES * _names(plan)
    return size + sum(array.nbytes * compressed_share(array) for array in plan.names)
