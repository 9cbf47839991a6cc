"""Records every result of some runs, so that two versions can be compared. It uses public names alone.

python record.py OUT.npz FILE...

A file is an exercise to run, a store to open, or a script whose calls of `sg.run` are recorded.
"""

import hashlib
import runpy
import sys
import warnings
from pathlib import Path

import numpy as np

import stressgrid as sg

PATHS_AT_ONCE = 50_000  # The usual chunk. A part of one is as slow to recompute as the whole.


def digests(variable):
    """Of the bits of every path, by cell."""
    found = []
    for cell in range(variable.sizes["scenario"]):
        digest = hashlib.sha256()
        for start in range(0, variable.sizes["path"], PATHS_AT_ONCE):
            digest.update(variable.isel(scenario=cell, path=slice(start, start + PATHS_AT_ONCE)).values.tobytes())
        found.append(digest.hexdigest())
    return np.array(found)


def everything(results):
    found = {name: label.values.astype(str) for name, label in results.coords.items() if name != "path"}
    for name, variable in results.data_vars.items():
        found[name] = digests(variable) if "path" in variable.dims else variable.values
    return found


def largest_difference(then, now):
    """Of a figure, relative to the largest of its variable. Labels, paths and NaNs must be the same."""
    assert set(then) <= set(now), set(then) - set(now)
    largest = 0.0
    for name, old in then.items():
        new = now[name]
        if old.dtype.kind != "f":
            np.testing.assert_array_equal(new, old, err_msg=name)
            continue
        finite = np.isfinite(old)
        np.testing.assert_array_equal(new[~finite], old[~finite], err_msg=name)
        if (old[finite] != new[finite]).any():
            largest = max(largest, np.abs(new[finite] - old[finite]).max() / np.abs(old[finite]).max())
    return largest


def record(out, files):
    runs, run = [], sg.run

    def recording(*arguments, **options):
        results = run(*arguments, **options)
        runs.append(everything(results))
        return results

    sg.run = recording
    for file in map(Path, files):
        if file.suffix == ".py":
            sys.argv, sys.path[0] = [str(file)], str(file.parent)
            runpy.run_path(str(file), run_name="__main__")
        elif file.suffix == ".zarr":
            runs.append(everything(sg.open_results(file)))
        else:
            recording(file)
    np.savez(out, **{f"{number}/{name}": values for number, found in enumerate(runs) for name, values in found.items()})


if __name__ == "__main__":
    warnings.simplefilter("ignore", sg.StressgridWarning)
    record(sys.argv[1], sys.argv[2:])
