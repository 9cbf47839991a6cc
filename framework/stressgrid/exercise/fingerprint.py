"""The fingerprint of an exercise, by which a store knows the run that it holds.

It covers what the user gave. Keys and columns at their defaults are left out, so that a new one changes no old
fingerprint. So are floats computed by exp, log or a matrix product, whose last digits differ between processors.
The order of rows and the format of files do not count.
"""

import hashlib
import json
from collections.abc import Mapping
from typing import Any

import numpy as np

from stressgrid.models.arrays import Floats


def fingerprint(keys: Mapping[str, Any], arrays: Mapping[str, Floats]) -> str:
    """`keys` is anything that JSON can hold. Arrays that are empty or all NaN were not given, and are left out."""
    digest = hashlib.sha256(json.dumps(keys, sort_keys=True).encode())
    for name, array in sorted(arrays.items()):
        if array.dtype.kind == "f":
            missing = np.isnan(array)
            if missing.all():
                continue
            if missing.any():
                array = np.where(missing, np.nan, array)  # There is more than one NaN.
        if array.size:
            digest.update(f"{name}{array.shape}".encode())
            digest.update(np.ascontiguousarray(array).data)
    return digest.hexdigest()[:32]
