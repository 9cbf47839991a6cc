"""A sweep of expected figures on the EBA banks, beside one simulated cell of the same exercise.

python sweep.py [corporate] [one_year] [three_years] [--points N] [--paths N] [--profile]

Both are whole runs into a store on one core, in processor time, from reading the files on.
"""

import argparse
import cProfile
import tempfile
import time
from functools import partial
from pathlib import Path

import dask
from eba_years import example_plan
from timing import EBA, computed, show

import stressgrid as sg
from stressgrid.engine.outputs import output_tasks
from stressgrid.engine.workspace import Workspace

BOOKS = ("corporate", "one_year", "three_years")
# Each changes every row, so no two points share any work.
RANGES = {
    "pd_scale": {"low": 0.8, "high": 1.5},
    "lgd_shift": {"low": 0, "high": 0.1},
    "ead_scale": {"low": 1, "high": 1.1},
}


def exercise_of(book, folder, **sections):
    """With the baseline alone, so that a point is one cell."""
    if book == "corporate":
        tables = {"exposures": EBA / "exposures.csv", "banks": EBA / "banks.csv", "correlation": "icb18_2007_2010"}
        return sg.Exercise(**tables, model={"loading": 0.364}, **sections)
    if not (folder / "example").exists():
        example_plan(folder, 2000)
    years = {"one_year": 1, "three_years": 3}[book]
    return sg.Exercise.load(folder / "example", scenarios={}, horizon={"years": years}, **sections)


def cpu_seconds(function):
    start = time.process_time()
    function()
    return time.process_time() - start


def measure(book, folder, points, paths, profile):
    exercise, store = partial(exercise_of, book, folder), folder / "results.zarr"

    def run(**sections):
        return cpu_seconds(lambda: sg.run(exercise(**sections), store, overwrite=True, workers=1))

    sweep = {"points": points, "expected_only": True} | RANGES
    run(simulation={"paths": 2000})  # To load the compiled code, and what a sweep imports.
    run(sweep=sweep | {"points": 2})
    simulated, swept = run(simulation={"paths": paths, "keep": "measures"}), run(sweep=sweep)
    ranked = cpu_seconds(lambda: sg.table(store, "bank,sensitivity"))
    detail = f"{swept:.1f} s and {simulated:.1f} s; every bank's indices take {ranked:.1f} s"
    show(f"{book}: {points:,} points over a cell of {paths:,} paths", swept / simulated, 10, False, detail)
    if profile:
        with cProfile.Profile() as profiler:
            plan = sg.check(exercise(sweep=sweep | {"points": 32}))
            computed(Workspace(plan), output_tasks(plan))
        profiler.print_stats("cumulative")


def main():
    parser = argparse.ArgumentParser()
    parser.add_argument("books", nargs="*", default=BOOKS, help=f"Any of {', '.join(BOOKS)}.")
    for name, default in {"points": 1024, "paths": 100_000}.items():
        parser.add_argument(f"--{name}", type=int, default=default)
    parser.add_argument("--profile", action="store_true", help="Print where 32 points spend their time.")
    given = parser.parse_args()
    if not (EBA / "full").exists():
        print(f"Skipped: there is no {EBA / 'full'}.")
        return
    with tempfile.TemporaryDirectory() as temporary, dask.config.set(scheduler="synchronous"):
        for book in given.books:
            measure(book, Path(temporary), given.points, given.paths, given.profile)


if __name__ == "__main__":
    main()
