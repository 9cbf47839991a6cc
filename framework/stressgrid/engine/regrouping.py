"""The record of some cells, put together from records in which they lie beside other cells.

A record has its cells on the first axis of every array and list. A reducer that works by block has its banks on the
second. The few fields that are laid out otherwise are named here.
"""

import dataclasses
import math
from collections.abc import Sequence
from typing import Any, TypeVar

import numpy as np

from stressgrid.engine.probe import Probe
from stressgrid.engine.reducers.largest import Kept, TailPaths
from stressgrid.engine.reducers.reduction import Measured
from stressgrid.models.arrays import Ints
from stressgrid.models.fan import Histograms
from stressgrid.models.tails import Largest

Record = TypeVar("Record")
Shape = tuple[int, ...]
# These are the same for all cells that share a simulation. A condensed simulation has one cell.
OF_THE_SIMULATION = {Kept: {"first_path", "weight"}, Probe: {"factor_value", "weight"}, Measured: {"condensed"}}
# These hold runs of entries end to end, and `start` says where each begins.
END_TO_END = {Largest: {"loss", "path"}, TailPaths: {"path", "share"}, Histograms: {"weight"}}


def regrouped(parts: Sequence[Record], shapes: Sequence[Shape], rows: Ints) -> Record:
    """One record with the `rows` of several.

    `shapes` gives each part's number of cells, or of cells and banks. The rows of all parts are numbered in one run,
    and `rows` has the shape of the result.
    """
    if list(shapes) == [rows.shape] and np.array_equal(rows.ravel(), np.arange(rows.size)):
        return parts[0]
    return _value(parts, shapes, rows)


def _value(parts: Sequence[Any], shapes: Sequence[Shape], rows: Ints) -> Any:
    first = parts[0]
    if all(part is None for part in parts):
        return None
    if isinstance(first, np.ndarray):
        _need_rows([part.shape[: rows.ndim] for part in parts], shapes)
        by_row = [part.reshape(math.prod(shape), *part.shape[rows.ndim :]) for part, shape in zip(parts, shapes)]
        return _joined(by_row)[rows]
    if isinstance(first, list):
        if not any(parts):
            return []
        _need_rows([(len(part),) for part in parts], shapes)
        entries = first if len(parts) == 1 else [entry for part in parts for entry in part]
        return [entries[row] for row in rows]
    if isinstance(first, dict):
        return {name: _value([part[name] for part in parts], shapes, rows) for name in first}
    if isinstance(first, tuple):
        entries = [_value(each, shapes, rows) for each in zip(*parts, strict=True)]
        return type(first)(*entries) if hasattr(first, "_fields") else tuple(entries)
    if type(first) in END_TO_END:
        return _runs(parts, shapes, rows)
    own = [
        field.name for field in dataclasses.fields(first) if field.name not in OF_THE_SIMULATION.get(type(first), ())
    ]
    return dataclasses.replace(first, **{name: _value([getattr(p, name) for p in parts], shapes, rows) for name in own})


def _joined(arrays: list[np.ndarray]) -> np.ndarray:
    return arrays[0] if len(arrays) == 1 else np.concatenate(arrays)


def _need_rows(found: list[Shape], shapes: Sequence[Shape]) -> None:
    if found != list(shapes):
        raise TypeError(f"A field of a record has the shapes {found}, and not {shapes}. Say why in regrouping.py.")


def _runs(parts: Sequence[Any], shapes: Sequence[Shape], rows: Ints) -> Any:
    """Every row has as many runs. A field that is not end to end has a value for each run."""
    kind = type(parts[0])
    lengths = np.concatenate([np.diff(part.start) for part in parts])
    in_a_row = len(lengths) // sum(map(math.prod, shapes))
    runs = (rows.reshape(-1, 1) * in_a_row + np.arange(in_a_row)).ravel()
    start = np.concatenate([[0], np.cumsum(lengths[runs])])
    moved_by = (np.cumsum(lengths) - lengths)[runs] - start[:-1]
    entries = np.arange(start[-1]) + np.repeat(moved_by, lengths[runs])
    fields = {
        name: _joined([getattr(part, name) for part in parts])[entries if name in END_TO_END[kind] else runs]
        for name in vars(parts[0])
        if name != "start"
    }
    return kind(start=start, **fields)
