"""Whole runs on a million loans: what mixed factors and segments cost beside sectors alone.

python book.py [--loans N] [--banks N] [--paths N] [--workers N] [--repeats N]
"""

import argparse
import contextlib
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
import psutil
from timing import show

import stressgrid as sg

SEGMENTS = ["country", "asset_class", "rating", "nace", "stage"]
EXERCISE = """\
[data]
exposures = "loans.parquet"
banks = "banks.csv"
{data}

[model]
loading = 0.364
{model}

[simulation]
keep = "measures"

[scenarios.financial_crisis]
use = "financial_crisis"
"""
SECTORS = 'correlation = "icb18_2007_2010"'
COUNTRIES_TOO = 'correlation = "correlation.csv"'
# All read the same file, and differ only in these lines.
CASES = {
    "sectors": {"data": SECTORS, "model": ""},
    "skewed": {"data": COUNTRIES_TOO, "model": "factor_mix = { sector = 0.7, country = 0.3 }"},
    "even": {"data": COUNTRIES_TOO, "model": "factor_mix = { sector = 0.7, even_country = 0.3 }"},
    "segments": {"data": f"{SECTORS}\nsegments = {SEGMENTS}", "model": ""},
}


def plain_loans(register):
    """The register's loans in euros and with their own PDs, so that nothing else is turned on. None has defaulted."""
    loans = register.exposures.astype({"sector": str, "country": str})
    rate = loans["currency"].astype(str).map(register.rates.set_index("currency")["rate"])
    rated = loans["rating"].astype(str).replace("D", "CCC").map(register.ratings.set_index("rating")["pd"])
    loans = loans[["loan_id", "bank", "borrower", "sector", *SEGMENTS]].assign(ead=loans["ead"] * rate, pd=rated)

    sectors, countries = register.correlation.index[:18], register.correlation.index[18:]
    borrower, names = pd.factorize(loans["borrower"])
    rng = np.random.default_rng(0)
    loans["even_country"] = countries[rng.integers(len(countries), size=len(names))[borrower]]
    # Small countries lack some sectors, so each mix is given to one borrower who has a single loan.
    mixes = pd.MultiIndex.from_product([sectors, countries])
    chosen = rng.choice(np.flatnonzero(np.bincount(borrower)[borrower] == 1), len(mixes), replace=False)
    loans.loc[chosen, "sector"] = mixes.get_level_values(0)
    for column in ("country", "even_country"):
        loans.loc[chosen, column] = mixes.get_level_values(1)
    return loans


def write_cases(folder, banks, loans):
    register = sg.loan_register(banks, loans)
    table = plain_loans(register)
    table.to_parquet(folder / "loans.parquet", index=False)
    register.banks[["bank", "capital", "rwa", "income"]].to_csv(folder / "banks.csv", index=False)
    register.correlation.to_csv(folder / "correlation.csv", index_label="factor")
    for name, lines in CASES.items():
        (folder / f"{name}.toml").write_text(EXERCISE.format(**lines))
    mixes = [len(table[["sector", column]].drop_duplicates()) for column in ("country", "even_country")]
    print(
        f"{loans:,} loans in {banks:,} banks; {mixes[0]} skewed and {mixes[1]} even mixes; "
        f"{len(table[SEGMENTS].drop_duplicates()):,} segments",
        flush=True,
    )


def whole_command(*arguments):
    """The seconds that a command takes, and the peak of its processes' summed memory, sampled ten times a second."""
    with tempfile.TemporaryFile("w+") as errors:
        start, peak = time.perf_counter(), 0
        line = [sys.executable, "-m", "stressgrid", *map(str, arguments)]
        process = psutil.Popen(line, stdout=subprocess.DEVNULL, stderr=errors)
        while process.poll() is None:
            with contextlib.suppress(psutil.NoSuchProcess):
                peak = max(peak, sum(each.memory_info().rss for each in [process, *process.children(recursive=True)]))
            time.sleep(0.1)
        if process.returncode:
            errors.seek(0)
            raise RuntimeError(errors.read())
        return time.perf_counter() - start, peak


def measure(folder, paths, workers, repeats):
    """The cases take turns, so that a busy moment of the machine falls on all. The least figure of each counts."""
    found = {name: [] for name in CASES}
    for _ in range(repeats):
        for name, runs in found.items():
            shutil.rmtree(folder / "store", ignore_errors=True)
            options = ["--out", folder / "store", "--paths", paths, "--workers", workers]
            runs.append(whole_command("run", folder / f"{name}.toml", *options))
    seconds = {name: min(taken for taken, _ in runs) for name, runs in found.items()}
    memory = {name: min(peak for _, peak in runs) for name, runs in found.items()}
    return seconds, memory


def report(seconds, memory):
    def line(title, name, figures, target):
        detail = (
            f"{seconds[name]:.1f} s against {seconds['sectors']:.1f}; "
            f"{memory[name] / 1e9:.2f} GB against {memory['sectors'] / 1e9:.2f}"
        )
        show(title, figures[name] / figures["sectors"], target, at_least=False, detail=detail)

    line("Mixed with 30 skewed countries: time over sectors alone", "skewed", seconds, 2)
    line("Mixed with 30 even countries: time over sectors alone", "even", seconds, 2)
    line("Five segment columns: time over none", "segments", seconds, 1.2)
    line("Five segment columns: memory of all processes over none", "segments", memory, 1.2)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    for option, default in {"loans": 1_000_000, "banks": 1578, "paths": 100_000, "workers": 2, "repeats": 3}.items():
        parser.add_argument(f"--{option}", type=int, default=default, help=f"default {default:,}")
    sizes = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        warm = sg.write_demo(Path(scratch) / "demo").parent  # Compiles the kernel.
        whole_command("run", warm, "--out", warm / "store", "--paths", 2000, "--workers", 1)
        write_cases(Path(scratch), sizes.banks, sizes.loans)
        report(*measure(Path(scratch), sizes.paths, sizes.workers, sizes.repeats))
