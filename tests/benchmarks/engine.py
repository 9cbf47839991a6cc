"""Whole runs: beside NumPy, in memory, over grids, and for the closed forms."""

import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from kernel import distinct_book, numpy_seconds
from timing import EBA, best, chunk_seconds, command, once, show

import stressgrid as sg
from stressgrid.engine import closed
from stressgrid.engine.workspace import Workspace
from stressgrid.models import pykhtin


def write_distinct(folder, rows):
    book = distinct_book(rows, banks=28)
    pd.DataFrame({"bank": book.bank, "sector": book.sector, "ead": book.ead, "pd": book.pd}).to_csv(
        folder / "loans.csv", index=False
    )
    (folder / "exercise.toml").write_text(
        '[data]\nexposures = "loans.csv"\ncorrelation = 0.6\n[model]\nloading = 0.373\n'
    )
    return book


def whole_run(folder):
    book = write_distinct(folder, 200_000)
    run = ["run", folder, "--out", folder / "store", "--workers", 1, "--overwrite", "--paths"]
    command(*run, 1000)
    ours, theirs = command(*run, 200_000)[0], numpy_seconds(book, 150) * 200_000
    show(
        "Whole run of 200,000 loans and paths, times NumPy",
        theirs / ours,
        40,
        detail=f"{ours:.1f} s against {theirs:.0f}",
    )
    write_distinct(folder, 20_000)
    for keep in ("auto", "measures"):
        (folder / "exercise.toml").write_text(
            (folder / "exercise.toml").read_text().partition("[simulation]")[0] + f'[simulation]\nkeep = "{keep}"\n'
        )
        few, many = (command(*run, paths)[1] for paths in (200_000, 2_000_000))
        show(
            f"Peak memory for ten times the paths, keep {keep}",
            many / few,
            1.25,
            False,
            f"{few / 1e6:.0f} and {many / 1e6:.0f} MB",
        )


def grids(folder):
    sg.write_demo(folder)
    demo = sg.Exercise.load(folder, scenarios={}, model={"methods": ["simulation"]}, simulation={"paths": 100_000})

    def seconds(**grid):
        return best(lambda: sg.run(demo.replace(grid=grid), folder / "store", workers=1, overwrite=True), 2)

    one = seconds()
    show(
        "Ten LGD values over one",
        seconds(lgd=list(np.linspace(0.2, 0.65, 10))) / one,
        2,
        False,
        f"one cell {one:.1f} s",
    )
    show(
        "5 LGDs, 4 blends and 3 granularities over one cell",
        seconds(use=["lgd_sensitivity", "correlation_stress", "granularity"]) / one,
        20,
        False,
    )
    show("Infinite granularity over the actual book", seconds(granularity=["infinite"]) / one, 1, False)


def closed_forms(folder):
    correlation = np.full((16, 16), 0.6) + 0.4 * np.eye(16)
    small, large = (
        best(lambda book=book: pykhtin.economic_capital(book, correlation, 0.999))
        for book in (distinct_book(200_000, 28), distinct_book(2_000_000, 28))
    )
    write_distinct(folder, 200_000)
    show(
        "Pykhtin for 200,000 loans over one simulated cell",
        small / chunk_seconds(sg.check(folder)),
        1,
        False,
        f"{small:.2f} s",
    )
    show("Pykhtin for ten times the loans", large / small, 12, False)
    if EBA.exists():
        eba = sg.Exercise(
            exposures=EBA / "exposures.csv",
            correlation="icb18_2007_2010",
            model={"loading": 0.364, "pd_volatility": 0.5},
        )
        for factors in ("one", "sectors"):
            plan = sg.check(eba.replace(model={"methods": ["creditriskplus"], "creditriskplus_factors": factors}))
            seconds = best(lambda plan=plan: closed.closed_forms(Workspace(plan), 0))
            show(
                f"CreditRisk+ ({factors}) for the EBA banks over one simulated cell",
                seconds / chunk_seconds(sg.check(eba)),
                0.2,
                False,
                f"{seconds:.2f} s",
            )


def start_up(_):
    ours = best(lambda: command("--help"))
    theirs = best(lambda: subprocess.run([sys.executable, "-c", "import xarray, distributed"], check=True))
    show("--help over importing xarray and distributed", ours / theirs, 0.5, False, f"{ours:.2f} s")


def explaining(folder):
    run = command("demo", folder)[0]
    for name, arguments in (("a bank", ["--bank", "Large 1"]), ("the system", [])):
        seconds = best(
            lambda arguments=arguments: command(
                "explain", folder / "results.zarr", "--scenario", "auto_crisis", *arguments
            ),
            2,
        )
        show(f"explain for {name} over the demo's run", seconds / run, 0.2, False, f"{seconds:.1f} s of {run:.0f}")


def reading(folder):
    system = sg.national_system(1578, 5_000_000)
    system.exposures.assign(borrower="B" + system.exposures["borrower"].astype(str)).to_csv(
        folder / "loans.csv", index=False
    )
    load = partial(sg.Exercise, exposures=folder / "loans.csv", correlation="icb18_2007_2010")
    theirs, ours, exercise = best(lambda: pd.read_csv(folder / "loans.csv")), best(load), load()
    show(
        "Reading and validating 5 million loans over read_csv",
        ours / theirs,
        3,
        False,
        f"{ours:.1f} s against {theirs:.1f}",
    )
    ours += once(lambda: exercise.inputs)
    print(f"  With borrowers reconciled and rows sorted, as a run then does: {ours:.1f} s")


PARTS = {part.__name__: part for part in (whole_run, grids, closed_forms, start_up, explaining, reading)}

if __name__ == "__main__":
    for name in sys.argv[1:] or PARTS:
        with tempfile.TemporaryDirectory() as scratch:
            PARTS[name](Path(scratch))
