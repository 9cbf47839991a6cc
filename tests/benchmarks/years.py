"""Whole runs on 200,000 loans: what three years cost beside one, and what stages add.

python years.py [--loans N] [--banks N] [--paths N] [--repeats N]
"""

import argparse
import shutil
import tempfile
from pathlib import Path

import numpy as np
from timing import chunk_seconds, command, show

import stressgrid as sg

EXERCISE = """\
[data]
exposures = "loans.parquet"
banks = "banks.csv"
correlation = "icb18_2007_2010"
[model]
loading = 0.364
{model}
[simulation]
paths = {paths}
keep = "{keep}"
{simulation}
{sections}
"""
ADVERSE = "[scenarios.adverse]\npd_scale = 2\nlgd_shift = 0.05\n"
HORIZON = "[horizon]\nyears = 3\npersistence = 0.5\n[capital]\ntax_rate = 0.3\npayout = 0.3\nbuffer = 0.025\n"
# All read the same file, and differ only in these sections.
CASES = {"one year": "", "three years": HORIZON, "with stages": f'{HORIZON}[provisions]\nrule = "ifrs9"\n'}


def write_system(folder, loans, banks):
    """A tenth of the loans are in stage 2. Their chances of moving are those of the manual's example."""
    system = sg.national_system(banks=banks, loans=loans)
    rng, book = np.random.default_rng(0), system.exposures
    stages = {"stage": rng.choice([1, 2], len(book), p=[0.9, 0.1]), "maturity": rng.uniform(1, 10, len(book))}
    book.assign(**stages, stage2_multiple=5.0, to_stage2=0.08, to_stage1=0.3).to_parquet(folder / "loans.parquet")
    system.banks.to_csv(folder / "banks.csv", index=False)


def write_exercise(folder, paths, sections, keep="measures", model="", simulation=""):
    text = EXERCISE.format(paths=paths, keep=keep, model=model, simulation=simulation, sections=sections)
    (folder / "exercise.toml").write_text(text)


def main():
    parser = argparse.ArgumentParser()
    for name, default in {"loans": 200_000, "banks": 100, "paths": 100_000, "repeats": 2}.items():
        parser.add_argument(f"--{name}", type=int, default=default)
    given = parser.parse_args()
    whole, memory, simulating = (dict.fromkeys(CASES, np.inf) for _ in range(3))
    with tempfile.TemporaryDirectory() as temporary:
        folder = Path(temporary)
        write_system(folder, given.loans, given.banks)
        for _ in range(given.repeats):  # In turns, so that a busy spell falls on all alike.
            for name, sections in CASES.items():
                write_exercise(folder, given.paths, ADVERSE + sections)
                simulating[name] = min(simulating[name], chunk_seconds(sg.check(folder)))
                seconds, peak = command("run", folder, "--out", folder / "results.zarr", "--workers", 1)
                whole[name], memory[name] = min(whole[name], seconds), min(memory[name], peak)
                shutil.rmtree(folder / "results.zarr")
    for title, figures in (("whole run", whole), ("the baseline's chunks", simulating)):
        one, three, staged = (figures[name] for name in CASES)
        show(f"Three years over one, {title}", three / one, 3.5, False, f"{three:.1f} s and {one:.1f} s")
        show(f"Stages over three years, {title}", staged / three, 1.5, False, f"{staged:.1f} s")
    one, three, staged = (memory[name] / 1e6 for name in CASES)
    show(
        "Peak memory, three years with stages over one",
        staged / one,
        1.5,
        False,
        f"{one:.0f}, {three:.0f}, {staged:.0f} MB",
    )


if __name__ == "__main__":
    main()
