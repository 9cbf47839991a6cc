"""`compare --attribute` between two quarters, beside running the mixed exercises one by one.

python attribution.py [--cases national eba large] [--years 1 3] [--loans N] [--profile]

The second quarter is synthetic: every exposure, PD and LGD moves, 3% of the loans depart and as many are new, the
scenario hardens, and every bank has new income, capital and RWA. That is 9 parts, and so 512 mixed exercises.
"""

import argparse
import cProfile
import pstats
import tempfile
import time
from pathlib import Path

import numpy as np
from timing import EBA, show

import stressgrid as sg

MIXED_EXERCISES = 2**9
TURNOVER = 0.03


def synthetic(banks, loans):
    system = sg.national_system(banks, loans)
    return {"exposures": system.exposures, "banks": system.banks, "correlation": "icb18_2007_2010"}


def eba():
    """The whole book, in pools by class, country and stage."""
    with tempfile.TemporaryDirectory() as folder:
        imported = sg.import_eba(EBA / "full", Path(folder) / "eba", book="all")
    tables = {"exposures": imported.exposures, "banks": imported.banks}
    model = {"stages": True, "classes": True, "factor_mix": {"sector": 0.5, "country": 0.5}}
    return tables | {"segments": ["asset_class", "country"], "correlation": 0.5, "model": model}


def first_quarter(sections, years):
    """With a cutoff, so that PDs are integrated. Over three years also with provisions and RWA that move."""
    loans, banks = sections["exposures"], sections["banks"]
    banks = banks.assign(income=0.02 * banks["rwa"])[["bank", "capital", "rwa", "income"]]
    adverse = {"quantiles": {loans["sector"].mode()[0]: 0.05}, "pd_scale": 1.5, "lgd_shift": 0.05}
    model = sections.get("model", {}) | {"methods": ["irb"]}
    sections = sections | {"banks": banks, "model": model, "scenarios": {"adverse": adverse}}
    if years == 1:
        return sections
    staging = {"stage": loans.get("stage", 1), "stage2_multiple": 4.0, "to_stage2": 0.08, "to_stage1": 0.3}
    return sections | {
        "exposures": loans.assign(**staging),
        "horizon": {"years": years, "start": 2025, "persistence": 0.5},
        "provisions": {"rule": "ifrs9"},
        "capital": {"tax_rate": 0.3, "payout": 0.3, "buffer": 0.025, "rwa": "model"},
    }


def second_quarter(sections):
    rng, loans, banks = np.random.default_rng(1), sections["exposures"], sections["banks"]

    def moved(frame, *columns):
        return frame.assign(**{name: frame[name] * rng.uniform(0.9, 1.1, len(frame)) for name in columns})

    loans = moved(loans.assign(lgd=loans.get("lgd", 0.45)), "ead", "pd", "lgd")
    loans[["pd", "lgd"]] = loans[["pd", "lgd"]].clip(upper=1)
    return sections | {
        "exposures": loans,
        "banks": moved(banks, "capital", "rwa", "income"),
        "scenarios": {"adverse": sections["scenarios"]["adverse"] | {"pd_scale": 1.8}},
    }


def cpu_seconds(work):
    """Processor time, which other work on the machine disturbs less than the clock's."""
    start = time.process_time()
    work()
    return time.process_time() - start


def measure(name, sections, years, profile):
    before = first_quarter(sections, years)
    after = second_quarter(before)
    for seed, quarter in enumerate((before, after)):
        quarter["exposures"] = quarter["exposures"].sample(frac=1 - TURNOVER, random_state=seed)
    with tempfile.TemporaryDirectory() as folder:
        stores = [Path(folder) / quarter for quarter in ("before", "after")]
        for quarter, store in zip((before, after), stores):
            sg.run(sg.Exercise(**quarter), store, workers=1)
        mixed = cpu_seconds(lambda: sg.simulate(sg.Exercise(**after)).capital_ratio.compute(scheduler="synchronous"))
        plain = cpu_seconds(lambda: sg.compare(*stores))
        whole = cpu_seconds(lambda: sg.compare(*stores, attribute=True))
        title = f"{name}, {len(before['exposures']):,} rows, {years} year{'s' * (years > 1)}"
        detail = f"{whole:.1f} s, of which plain compare {plain:.1f} s. One mixed exercise {mixed:.2f} s"
        show(f"{title}: times faster", MIXED_EXERCISES * mixed / whole, 20, detail=detail)
        if profile:
            with cProfile.Profile() as profiler:
                sg.compare(*stores, attribute=True)
            pstats.Stats(profiler).sort_stats("cumulative").print_stats("stressgrid", 45)


def main():
    parser = argparse.ArgumentParser()
    parser.add_argument(
        "--cases", nargs="+", choices=["national", "eba", "large"], default=["national", "eba", "large"]
    )
    parser.add_argument("--years", nargs="+", type=int, default=[1, 3])
    parser.add_argument("--loans", type=int, default=1_000_000, help="Of the large book.")
    parser.add_argument("--profile", action="store_true")
    given = parser.parse_args()
    cases = {
        "national": ("1,578 banks", lambda: synthetic(1578, 100_000)),
        "eba": ("The EBA banks", eba),
        "large": ("50 banks", lambda: synthetic(50, given.loans)),
    }
    for case in given.cases:
        if case == "eba" and not (EBA / "full").exists():
            print(f"Skipped: there is no {EBA / 'full'}.")
            continue
        name, make = cases[case]
        sections = make()
        for years in given.years:
            measure(name, sections, years, given.profile)


if __name__ == "__main__":
    main()
