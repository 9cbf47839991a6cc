"""Telling a change from the last digits in which processors differ, when they compute exp, log or a matrix product."""

import math
from typing import Any

import numpy as np

TOLERANCE = 1e-13


def same_but_for_rounding(one: Any, other: Any) -> bool:
    """Of arrays, or of anything that JSON can hold."""
    if isinstance(one, np.ndarray):
        if one.dtype.kind != "f" or one.shape != other.shape:
            return np.array_equal(one, other)
        return np.allclose(one, other, rtol=TOLERANCE, atol=0, equal_nan=True)
    if isinstance(one, dict) and isinstance(other, dict):
        return one.keys() == other.keys() and all(same_but_for_rounding(one[key], other[key]) for key in one)
    if isinstance(one, list | tuple) and isinstance(other, list | tuple):
        return len(one) == len(other) and all(map(same_but_for_rounding, one, other))
    if isinstance(one, float) and isinstance(other, float):
        return math.isclose(one, other, rel_tol=TOLERANCE)
    return one == other
