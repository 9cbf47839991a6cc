"""Condensing: a national run beside the latest release, and the errors against a transform and the exact kernel."""

import shutil
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from release import SIDES, edit
from scaling import system
from timing import command, show

import stressgrid as sg

sys.path.insert(0, str(Path(__file__).parents[1]))
import transform
from support import exercise, loans

TAIL = {"sampling": "tail", "keep": "measures", "contributions": False}
MEASURES = ("value_at_risk", "expected_shortfall")


def seconds(folder, side):
    shutil.rmtree(folder / "store", ignore_errors=True)
    return command("run", folder, "--out", folder / "store", environment=SIDES[side])[0]


def national(folder):
    """Both sides use both cores. The release is timed once, since it takes minutes."""
    small, whole = system(folder, 20, 300_000), system(folder, 1578, 5_000_000)
    for side in SIDES:  # Compiles each one's kernel.
        seconds(small, side)
    release, exact = seconds(whole, "release"), seconds(whole, "ours")
    show("5 million loans, exact: times as fast as the release", release / exact, 1.5, detail=f"{exact:.1f} s")
    then = sg.open_results(whole / "store").expected_shortfall.load()
    for each in (small, whole):
        edit(each, "[simulation]", "[simulation]\ncondense = true")
    seconds(small, "ours")
    condensed = min(seconds(whole, "ours") for _ in range(3))
    detail = f"{condensed:.1f} s against {release:.0f}"
    show("5 million loans, condensed: times as fast as the release", release / condensed, 12, detail=detail)
    now = sg.open_results(whole / "store")
    print(f"Rows kept exact: {now.exact_rows.sum('bank').values}")
    print(f"Mean difference in the banks' expected shortfall: {(now.expected_shortfall / then - 1).mean().item():+.3%}")


def one_factor(_):
    """Whole runs, with so many paths that the standard errors are well below the target."""
    for kind in ("lumpy", "even", "low PD", "high PD"):
        units, chance = transform.book(kind)
        book, simulation = loans(len(units), ead=units, pd=chance), TAIL | {"condense": True}
        found = sg.run(exercise(book, 6_000_000, simulation=simulation, model={"loading": 0.4})).squeeze()
        print(f"{kind}: {found.condensed_share.item():.0%} condensed, estimate {found.condensing_error.item():.2%}")
        law = transform.loss_law(units, chance, 0.4, factors=transform.CLOSE_FACTORS)
        for name, truth in zip(MEASURES, transform.measures(law, 0.999)):
            error, noise = 100 * abs(found[name].item() / truth - 1), 100 * found[f"{name}_se"].item() / truth
            show(f"  {name}: % from the transform", error, 0.25, False, f"standard error {noise:.2f}")


def shared_book(banks=4, rows=4000):
    """A fifth of each bank's borrowers owe to the other banks too."""
    rng = np.random.default_rng(0)
    number = np.arange(banks * rows)
    borrower = np.where(number % rows < rows // 5, number % rows, number)
    sectors = np.array(["Automobiles and Parts", "Media", "Chemicals", "Health Care", "Technology", "Utilities"])
    return pd.DataFrame(
        {
            "bank": [f"Bank {each + 1}" for each in number // rows],
            "borrower": borrower,
            "sector": sectors[borrower % len(sectors)],
            "ead": rng.lognormal(0, 1.3, len(number)),
            "pd": rng.lognormal(-4.6, 0.9, len(number))[borrower],
            "lgd": rng.uniform(0.2, 0.7, len(number)),
        }
    )


def many_factors(_):
    """The two runs have different seeds, so the error of a difference is the root of the sum of squares."""
    given = {"correlation": "icb18_2007_2010", "model": {"loading": 0.4}, "horizon": {"years": 3, "persistence": 0.6}}
    exact = sg.run(exercise(shared_book(), 3_000_000, seed=1, simulation=TAIL, **given))
    found = sg.run(exercise(shared_book(), 3_000_000, simulation=TAIL | {"condense": True}, **given))
    print(f"Six factors, three years, shared borrowers: {found.condensed_share.mean().item():.0%} condensed")
    for name in (*MEASURES, *(f"system_{each}" for each in MEASURES)):
        difference, noise = abs(found[name] - exact[name]), np.hypot(found[f"{name}_se"], exact[f"{name}_se"])
        detail = f"at most {(difference / exact[name]).max().item():.2%}"
        show(f"  {name}: standard errors apart", (difference / noise).max().item(), 3, False, detail)
        show(f"  {name}: that error, in %", 100 * (noise / exact[name]).max().item(), 0.25, at_least=False)


PARTS = {part.__name__: part for part in (one_factor, many_factors, national)}

if __name__ == "__main__":
    for name in sys.argv[1:] or PARTS:
        with tempfile.TemporaryDirectory() as scratch:
            PARTS[name](Path(scratch))
