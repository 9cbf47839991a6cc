"""Solving for every bank's distance from its hurdle, beside one simulated cell of the same exercise.

python solve.py [--loans N] [--banks N] [--paths N] [--only CASE] [--profile]
"""

import argparse
import cProfile
import tempfile
import time
from pathlib import Path

import numpy as np
from eba_years import example_plan
from timing import EBA, computed, show

import stressgrid as sg
from stressgrid.engine.tasks import Chunk
from stressgrid.engine.workspace import Workspace

KEYS = ["pd_scale", "lgd_shift", "collateral_scale"]
THREE_YEARS = {
    "horizon": {"years": 3, "persistence": 0.5},
    "provisions": {"rule": "ifrs9"},
    "capital": {"tax_rate": 0.3, "payout": 0.3, "buffer": 0.025},
}
CASES = {"one year": {}, "three years": THREE_YEARS}


def national_plan(banks, loans, paths, sections):
    """Half of the synthetic loans have collateral, and a tenth are in stage 2.

    The banks keep a tenth of their capital above the hurdle. Otherwise few could fail by LGDs, and those end early.
    """
    system, rng = sg.national_system(banks, loans), np.random.default_rng(0)
    book = system.exposures
    book["collateral"] = book["ead"] * rng.uniform(0.5, 1.5, loans) * (rng.random(loans) < 0.5)
    if "provisions" in sections:
        stages = {"stage": rng.choice([1, 2], loans, p=[0.9, 0.1]), "maturity": rng.uniform(1, 10, loans)}
        book = book.assign(**stages, stage2_multiple=5.0, to_stage2=0.08, to_stage1=0.3)
    exercise = sg.Exercise(
        exposures=book,
        banks=system.banks.eval("capital = 0.08 * rwa + 0.1 * (capital - 0.08 * rwa)"),
        correlation="icb18_2007_2010",
        model={"loading": 0.364},
        collateral={"spread": 0.2},
        simulation={"paths": paths, "keep": "measures"},
        scenarios={"adverse": {"pd_scale": 2, "lgd_shift": 0.05}},
        **sections,
    )
    return sg.check(exercise)


def cpu_seconds(function):
    """Processor time, which other work on the machine disturbs less than the clock's."""
    start = time.process_time()
    result = function()
    return time.process_time() - start, result


def measure(name, plan, keys, profile):
    """The cell is the baseline, which is the quickest, and it is charged for its paths alone."""
    bundle, _ = plan.locate(plan.design.find_cell("baseline"))
    workspace, chunks = Workspace(plan), [Chunk(bundle, chunk) for chunk in range(plan.chunks)]
    computed(workspace, chunks[:1])
    cell = sum(cpu_seconds(lambda chunk=chunk: computed(workspace, [chunk]))[0] for chunk in chunks)
    sg.solve(plan, keys[0], "adverse", bank=plan.design.banks[0])  # Loads the compiled code.
    for key in keys:
        seconds, found = cpu_seconds(lambda key=key: sg.solve(plan, key, "adverse"))
        solved = f"{found.banks['value'].count():,} of {len(found.banks):,} banks have a value"
        show(
            f"Solving {key} over one cell, {name}",
            seconds / cell,
            1,
            False,
            f"{seconds:.2f} s and {cell:.1f} s; {solved}",
        )
    if profile:
        with cProfile.Profile() as profiler:
            sg.solve(plan, keys[0], "adverse")
        profiler.print_stats("cumulative")


def main():
    parser = argparse.ArgumentParser()
    for name, default in {"loans": 1_000_000, "banks": 1578, "paths": 100_000}.items():
        parser.add_argument(f"--{name}", type=int, default=default)
    parser.add_argument("--only", choices=[*CASES, "EBA"])
    parser.add_argument("--profile", action="store_true", help="Print where solving spends its time.")
    given = parser.parse_args()
    for name, sections in CASES.items():
        if given.only in (None, name):
            measure(name, national_plan(given.banks, given.loans, given.paths, sections), KEYS, given.profile)
    if given.only not in (None, "EBA"):
        return
    if not (EBA / "full").exists():
        print(f"The EBA banks are skipped: there is no {EBA / 'full'}.")
        return
    with tempfile.TemporaryDirectory() as temporary:
        # Their LGDs are net of collateral, and so they have none.
        measure("EBA banks", example_plan(Path(temporary), given.paths), KEYS[:2], given.profile)


if __name__ == "__main__":
    main()
