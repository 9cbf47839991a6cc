"""What contagion adds to a run of the EBA banks. Their interbank debts here are synthetic.

python contagion.py [--paths N] [--repeats N] [--years]
"""

import argparse
import tempfile
import time
from pathlib import Path

from eba_years import example_folder
from timing import EBA, show

import stressgrid as sg

LENT = 0.05  # Of each bank's total assets.


def corporate_exercise(folder, paths):
    sg.import_eba(EBA / "full", folder / "eba")
    harsh = {"crisis": {"use": "financial_crisis", "pd_scale": 4}}
    return sg.Exercise.load(folder / "eba", simulation={"paths": paths, "keep": "measures"}, scenarios=harsh)


def with_contagion(exercise, **contagion):
    lent = LENT * exercise.banks["total_assets"]
    banks = exercise.banks.assign(interbank_assets=lent, interbank_liabilities=lent).rename_axis("bank")
    return exercise.replace(contagion={"interbank": "maximum_entropy"} | contagion, data={"banks": banks})


def timed_run(exercise, store):
    """Processor time on one worker, which other work on the machine disturbs less than the clock's."""
    start = time.process_time()
    results = sg.run(exercise, store, workers=1, overwrite=True)
    return time.process_time() - start, results


def measure(exercise, store, repeats):
    pairs = sg.interbank_debts(with_contagion(exercise))
    cases = {"none": exercise}
    at_hurdle = {"threshold": exercise.settings.hurdle, "bankruptcy_cost": 0.1}
    for form, interbank in {"estimated": "maximum_entropy", f"{len(pairs):,} listed": pairs}.items():
        for name, terms in {"insolvency": {}, "default at the hurdle": at_hurdle}.items():
            cases[f"{form}, {name}"] = with_contagion(exercise, interbank=interbank, **terms)
    *_, last = cases.values()
    timed_run(last.replace(simulation={"paths": 2000}), store)
    seconds, defaults = {name: [] for name in cases}, {}
    for _ in range(repeats):
        for name, case in cases.items():
            taken, results = timed_run(case, store)
            seconds[name].append(taken)
            if case is not exercise:
                defaults[name] = results["bank_default_probability"].sum("bank").max().item()
    direct = min(seconds.pop("none"))
    for name, own in seconds.items():
        detail = f"{min(own):.1f} s and {direct:.1f} s; {defaults[name]:.3g} defaults a path in the worst cell"
        show(f"Contagion adds: {name}", min(own) / direct - 1, 0.5, False, detail)


def main():
    parser = argparse.ArgumentParser()
    for name, default in {"paths": 100_000, "repeats": 3}.items():
        parser.add_argument(f"--{name}", type=int, default=default)
    parser.add_argument("--years", action="store_true", help="The whole book over three years, not the corporate one.")
    given = parser.parse_args()
    if not (EBA / "full").exists():
        print(f"Skipped: there is no {EBA / 'full'}.")
        return
    with tempfile.TemporaryDirectory() as temporary:
        folder = Path(temporary)
        if given.years:
            exercise = sg.Exercise.load(example_folder(folder), simulation={"paths": given.paths})
        else:
            exercise = corporate_exercise(folder, given.paths)
        measure(exercise, folder / "results.zarr", given.repeats)


if __name__ == "__main__":
    main()
