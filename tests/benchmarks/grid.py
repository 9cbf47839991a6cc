"""Grids of many small cells, beside the latest release: the time of `run`, `table` and `report`, and the files left.

    python grid.py [CELLS] [shared] [apart] [--ours]

The release takes minutes on 50,000 cells, and `--ours` leaves it out.
"""

import os
import sys
import tempfile
from pathlib import Path

import numpy as np
from timing import command, show

import stressgrid as sg

sys.path.insert(0, str(Path(__file__).parents[1]))
import releases

SETTINGS = "[model]\nloading = 0.364\nlgd = 0.45\nconfidence = [0.9]\n[simulation]\npaths = 200"


def shared(cells):
    """The 50 cells of each PD share a simulation."""
    return {"pd_scale": (0.5, 3, cells // 50), "lgd_scale": (0.8, 1.5, 10), "ead_scale": (1, 1.4, 5)}


def apart(cells):
    """Every cell has a simulation of its own."""
    return {"pd_scale": (0.5, 3, cells // 50), "correlation_blend": (0, 0.9, 50)}


CELLS = {shared: 50_000, apart: 2500}


def write_grid(folder, axes):
    """The three banks of `init`, over a grid. An axis is its ends and its length."""
    file = sg.init(folder)
    tables = file.read_text().partition("[model]")[0]
    lines = [f"{key} = {np.linspace(*axis).round(6).tolist()}" for key, axis in axes.items()]
    file.write_text("\n".join([tables, SETTINGS, "[grid]", *lines]))
    return folder


def run(folder, environment):
    """The seconds that a run takes, and the files that it leaves."""
    store = Path(tempfile.mkdtemp(dir=folder))
    seconds, _ = command("run", folder, "--out", store, environment=environment)
    return store, seconds, sum(len(files) for _, _, files in os.walk(store))


def measure(kind, cells, folder, with_release):
    name = f"{cells:,} cells, {kind.__name__}"
    warm, grid = write_grid(folder / "warm", kind(50)), write_grid(folder / "grid", kind(cells))
    run(warm, None)  # Compiles the kernel.
    store, seconds, files = run(grid, None)
    if with_release:
        run(warm, releases.environment())
        _, then, files_then = run(grid, releases.environment())
        detail = f"{seconds:.1f} s against {then:.1f}, which leaves {files_then:,} files"
        show(f"{name}: times as fast as the release", then / seconds, 10 if kind is shared else 1, detail=detail)
    show(f"{name}: files", files, 2000, at_least=False, detail=f"{seconds:.1f} s")
    for reader in (["table", store], ["report", store, "--out", folder / "report.html"]):
        taken, _ = command(*reader)
        show(f"{name}: time of {reader[0]} over the run's", taken / seconds, 1, at_least=False, detail=f"{taken:.1f} s")


if __name__ == "__main__":
    size = next((int(word) for word in sys.argv[1:] if word.isdigit()), None)
    for each in [kind for kind in CELLS if kind.__name__ in sys.argv] or CELLS:
        with tempfile.TemporaryDirectory() as scratch:
            measure(each, size or CELLS[each], Path(scratch), "--ours" not in sys.argv)
