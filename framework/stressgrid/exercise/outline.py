"""The scenarios as plain data, with files and `use` resolved. Results keep it, so that a report can describe them.

scenarios  by name, the keys that hold, with `use` where it names a shipped scenario
points     for each axis whose values are text, the key's value by that text
on_top     whether the grid applies on top of the scenarios
macro      the paths of `macro/paths.py`, where a model reads any
"""

from typing import Any

import numpy as np

from stressgrid.exercise.grid import Expander, shown
from stressgrid.exercise.macro.paths import macro_paths
from stressgrid.exercise.macro.values import Series, parts_of
from stressgrid.exercise.overlay import Keys

MACRO_AXES = ("macro", "years")  # Beside its scenario, only these can change a cell's macro values.


def outline_of(expander: Expander) -> dict[str, Any]:
    points = {
        axis: {point.coordinate: _plain(expander, point.keys).get(axis) for point in expander.axes[axis]}
        for axis in expander.grid_axes
        if isinstance(expander.axes[axis][0].coordinate, str)
    }
    return {
        "scenarios": {name: _scenario(expander, name) for name in expander.stresses},
        "points": points,
        "on_top": expander.grid_on_top,
        "macro": _macro(expander),
    }


def _scenario(expander: Expander, name: str) -> Keys:
    stress = expander.stresses[name]
    return _plain(expander, stress.keys) | ({"use": stress.shipped} if stress.shipped else {})


def _plain(expander: Expander, keys: Keys) -> Keys:
    acting = {key: value for key, value in keys.items() if key != "macro" or expander.macro.any}
    return {key: _value(expander, key, value) for key, value in acting.items()}


def _value(expander: Expander, key: str, value: Any) -> Any:
    if key == "shocks":
        return [_plain(expander, shock) for shock in value]
    if key == "years":
        return {str(label): _plain(expander, own) for label, own in value}
    if key == "bank_paths":
        return expander.bank_paths.in_words(value)
    if key == "correlation":
        matrix = expander.matrices[value]
        pairs = matrix[np.triu_indices(len(matrix), 1)]
        if not len(pairs):
            return {}
        return float(pairs[0]) if np.ptp(pairs) == 0 else {"mean": float(pairs.mean())}
    if key == "macro":
        given = expander.effects.sets[value]
        first = {name: parts_of(own)[0] for name, own in given.items() if expander.macro.may_use(name)}
        return {name: part.source if isinstance(part, Series) else part for name, part in first.items()}
    return "<function>" if callable(value) else value


def _macro(expander: Expander) -> dict[str, Any] | None:
    """`cells` lists a scenario, its values on `axes`, and its place in `paths`. The points of a sweep have none."""
    places = [place for place, axis in enumerate(expander.axes) if axis in MACRO_AXES and axis in expander.grid_axes]
    sets = {
        (cell.stress, *(shown(cell.point[place]) for place in places)): expander.effects.moment(cell.income).set
        for cell in expander.cells
        if not (expander.sweep and cell.point[-1])
    }
    in_use = sorted({0, *sets.values()})
    if len(in_use) == 1:
        return None
    return macro_paths(expander.effects, in_use) | {
        "axes": [list(expander.axes)[place] for place in places],
        "cells": [[*cell, in_use.index(index)] for cell, index in sets.items() if index],
    }
