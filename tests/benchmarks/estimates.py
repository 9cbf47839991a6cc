"""What `check` says of a run, beside the run itself: time, peak memory, disk and files. It needs Linux.

    python estimates.py [SHAPE ...]

Each column has the run's figure, and then the estimate over that.
Time must be within a factor of two, and memory at least 1.
"""

import json
import os
import re
import resource
import shutil
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from eba_years import EXAMPLE
from grid import apart, shared, write_grid
from memory import watched
from timing import EBA, command, show
from years import ADVERSE, HORIZON, write_exercise, write_system

import stressgrid as sg

CHECK = """
import json, sys, time, warnings
import stressgrid as sg
warnings.simplefilter("ignore")
plan = sg.check(sys.argv[1])
start = time.process_time()
seconds = plan.seconds
trial = time.process_time() - start
print(json.dumps([seconds, plan.memory_bytes, plan.disk_bytes, plan.files, plan._forecast.footprint.of_run(2), trial]))
"""
CRISIS = '[scenarios.crisis]\nuse = "financial_crisis"\n'


class Said(NamedTuple):
    seconds: float
    memory: float
    disk: float
    files: int
    memory_of_two: float
    trial_seconds: float


class Ran(NamedTuple):
    wall_seconds: float
    cpu_seconds: float
    memory: float
    disk: float
    files: int


def system(folder, banks, loans, paths, keep="measures", model="", simulation="", sections=ADVERSE, pooled=False):
    write_system(folder, loans, banks)
    if pooled:
        book = pd.read_parquet(folder / "loans.parquet").drop(columns="borrower")
        book.assign(loans=np.random.default_rng(0).integers(200, 5000, len(book))).to_parquet(folder / "loans.parquet")
    write_exercise(folder, paths, sections, keep, model, simulation)


def eba(folder):
    """The example's own script writes the inputs. Its last lines, which run them, are left out."""
    shutil.copytree(EXAMPLE, folder, ignore=shutil.ignore_patterns("out"), dirs_exist_ok=True)
    script = (folder / "run.sh").read_text().rpartition("stressgrid run")[0]
    environment = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    subprocess.run(
        ["bash", "-c", script, folder / "run.sh", EBA.parent], env=environment, check=True, capture_output=True
    )
    file = folder / "exercise.toml"
    file.write_text(re.sub(r"(?m)^paths = [\d_]+", "paths = 8000", file.read_text()))


def shape(banks, loans, paths, **settings):
    return partial(system, banks=banks, loans=loans, paths=paths, **settings)


SHAPES = {
    "loans": shape(28, 200_000, 70_000, keep="banks"),
    "pools": shape(60, 3000, 40_000, pooled=True),
    "tail_sampling": shape(100, 30_000, 60_000, simulation='sampling = "tail"'),
    "many_cells": lambda folder: write_grid(folder, apart(1500)),
    "many_cells_shared": lambda folder: write_grid(folder, shared(15_000)),
    "shared_simulation": shape(
        50, 50_000, 250_000, sections="[grid]\nlgd_shift = [0, 0.05, 0.1, 0.15]\nead_scale = [1, 1.1, 1.2, 1.3, 1.4]"
    ),
    "low_confidence": shape(500, 50_000, 40_000, model="confidence = [0.5]", sections=""),
    "three_years": shape(100, 100_000, 20_000, sections=f'{ADVERSE}{HORIZON}[provisions]\nrule = "ifrs9"'),
    "condensed": shape(500, 2_000_000, 40_000, simulation="condense = true", sections=CRISIS),
    "exact": shape(300, 1_200_000, 10_000, sections=CRISIS),
    "closed_forms": shape(
        200,
        400_000,
        10_000,
        model='methods = ["irb", "pykhtin", "creditriskplus"]\npd_volatility = 1',
        sections="[grid]\npd_scale = [1, 1.25, 1.5, 1.75, 2, 2.5, 3, 3.5, 4, 4.5, 5, 6]",
    ),
    "random_lgd_t_copula": shape(28, 100_000, 90_000, model="lgd_sd = 0.25\ncopula_df = 8"),
    "cube": shape(100, 20_000, 90_000, keep="cube"),
    "gibbs": shape(20, 20_000, 150_000, simulation='cutoff_sampler = "gibbs"', sections=CRISIS),
    "factor_mix": lambda folder: edited(sg.synthesize(folder, 100, 100_000, book="all"), "100_000", "15_000"),
    "eba": eba,
}
ALSO_ON_TWO_WORKERS = ("low_confidence", "exact", "many_cells_shared")
ALSO_COLD = ("three_years",)


def edited(file, old, new):
    assert old in file.read_text()
    file.write_text(file.read_text().replace(old, new))


def said(folder):
    """In a fresh process, as the command is. Its trial leaves in Numba's cache what the run needs."""
    done = subprocess.run([sys.executable, "-c", CHECK, folder], capture_output=True, text=True)
    if done.returncode:
        raise RuntimeError(done.stderr)
    return Said(*json.loads(done.stdout))


def ran(folder, environment=None):
    def cpu_seconds():
        usage = resource.getrusage(resource.RUSAGE_CHILDREN)
        return usage.ru_utime + usage.ru_stime

    store, before = folder / "store", cpu_seconds()
    wall, memory = command("run", folder, "--out", store, "--workers", 1, environment=environment)
    cpu, sizes = cpu_seconds() - before, [file.stat().st_size for file in store.rglob("*") if file.is_file()]
    shutil.rmtree(store)
    return Ran(wall, cpu, memory, sum(sizes), len(sizes))


def on_two_workers(folder):
    """The peak of the three processes together."""
    peak = 1e9 * watched("run", folder, "--out", folder / "store", "--workers", 2).together
    shutil.rmtree(folder / "store")
    return peak


def memory_line(name, estimate, peak):
    return f"{name:<36}{'':<29}{peak / 1e9:6.2f}{estimate / peak:6.2f}"


def compare(name, folder):
    """Prints the shape's lines, and returns the ratios of its wall time and of its memory."""
    SHAPES[name](folder)
    check, run = said(folder), ran(folder)
    print(
        f"{name:<36}{run.wall_seconds:6.1f}{check.seconds / run.wall_seconds:6.2f}"
        f"{run.cpu_seconds:9.1f}{check.seconds / run.cpu_seconds:6.2f}  {run.memory / 1e9:6.2f}"
        f"{check.memory / run.memory:6.2f}{run.disk / 1e6:9.1f}{check.disk / run.disk:6.2f}"
        f"{run.files:8}{check.files / run.files:6.2f}{check.trial_seconds:9.1f}",
        flush=True,
    )
    memory = [check.memory / run.memory]
    if name in ALSO_ON_TWO_WORKERS:
        peak = on_two_workers(folder)
        print(memory_line("  on two workers", check.memory_of_two, peak), flush=True)
        memory.append(check.memory_of_two / peak)
    if name in ALSO_COLD:
        peak = ran(folder, os.environ | {"NUMBA_CACHE_DIR": str(folder / "empty")}).memory
        print(memory_line("  with nothing compiled", check.memory, peak), flush=True)
        memory.append(check.memory / peak)
    return check.seconds / run.wall_seconds, memory


def main():
    names = sys.argv[1:] or list(SHAPES)
    if unknown := set(names) - set(SHAPES):
        sys.exit(f"There is no shape {', '.join(sorted(unknown))}. Choose from {', '.join(SHAPES)}.")
    if "eba" in names and not (EBA / "full").exists():
        print(f"Skipped eba: there is no {EBA / 'full'}.")
        names.remove("eba")
    print(f"{'':<36}{'Wall s':>6}{'CPU s':>15}{'GB':>14}{'Disk MB':>15}{'Files':>14}{'Trial s':>15}")
    times, memories = [], []
    for name in names:
        with tempfile.TemporaryDirectory() as scratch:
            of_time, of_memory = compare(name, Path(scratch))
        times.append(of_time)
        memories += of_memory
    if names:
        show("Estimated time over wall time, the lowest", min(times), 0.5)
        show("Estimated time over wall time, the highest", max(times), 2, at_least=False)
        show("Estimated memory over the peak, the lowest", min(memories), 1)
        show("Estimated memory over the peak, the highest", max(memories), 2, at_least=False)


if __name__ == "__main__":
    main()
