"""Holding a split against the runs' own figures, and warning where it rests on a guess."""

import numpy as np

from stressgrid.engine.attribution.changes import Changes
from stressgrid.engine.attribution.ratios import Split
from stressgrid.engine.attribution.shapley import PARTS
from stressgrid.errors import StoreError, listing
from stressgrid.findings import warn
from stressgrid.models.arrays import Floats, sum_by

RUNS = ("first", "second")
TOLERANCE = 1e-9  # Of a ratio. Two processors agree to about 11 digits.
ROUNDING = 1e-14


def need_reproduced(found: Split, stored: Floats, label: str, banks: list[str]) -> None:
    wrong = ~np.isclose(found.ratios, stored, rtol=TOLERANCE, atol=TOLERANCE) & ~np.isnan(stored)
    if wrong.any():
        run, bank = np.argwhere(wrong)[0]
        who = f'"{banks[bank]}"' if bank < len(banks) else "the system"
        raise StoreError(
            f'The {RUNS[run]} run has a ratio of {stored[run, bank]:.7%} for {who} in "{label}", but its inputs now '
            f"give {found.ratios[run, bank]:.7%}. So its change cannot be attributed.\n"
            "  Pass the results as they were returned, or run the exercise again with this installation."
        )


def summing_to(parts: Floats, change: Floats) -> Floats:
    """The last digits, in which the runs' own figures can differ from those found here, go to the largest part."""
    parts = np.where(np.abs(parts) < ROUNDING, 0.0, parts)
    largest = np.where(parts.any(axis=0), np.abs(parts).argmax(axis=0), PARTS.index("model"))
    parts[largest, np.arange(len(change))] += change - parts.sum(axis=0)
    return np.where(np.isnan(change), np.nan, parts)


def warn_of_matches(changes: Changes, banks: list[str], wanted: set[str]) -> None:
    before, after = changes.runs

    def those(marked: Floats) -> list[str]:
        return [name for name, mark in zip(banks, marked) if mark and name in wanted]

    paired, rows = before.bank[changes.pairs.before], changes.pairs.before
    if guessed := those(sum_by(paired, changes.pairs.by_size, len(banks))):
        warn(
            "loans_paired_by_size",
            f"Some loans of {listing(guessed)} have no borrower in both runs, and were paired by size among loans with "
            "the same labels. So new and departed loans can count as exposure, PD or LGD. Name the borrowers in both.",
            banks=guessed,
        )
    named = [sum_by(own.bank, own.name >= 0, len(banks)) > 0 for own in (before, after)]
    if renamed := those(named[0] & named[1] & (sum_by(paired, before.name[rows] >= 0, len(banks)) == 0)):
        warn(
            "no_borrower_in_common",
            f"No borrower of {listing(renamed)} has the same name in both runs, so all their loans count as departed "
            "or new. If the names were coded anew, code both runs alike.",
            banks=renamed,
        )


def warn_of_scenarios(splits: dict[str, Split], banks: list[str], wanted: set[str]) -> None:
    """`splits` are by the cell's label."""
    if inseparable := [label for label, found in splits.items() if found.inseparable]:
        warn(
            "scenario_within_model",
            f"The runs differ in factor_mix, or in both their factors and correlations, so the scenario of one cannot "
            f"run on the model of the other. In {listing(inseparable)}, the part model holds any change of scenario.",
            confidential=False,
        )
    shown = np.isin(banks, list(wanted))
    # A scenario that moves the losses of some bank has changed for certain.
    if by_income := [
        label for label, found in splits.items() if found.moves_income[shown].any() and not found.moves_losses.any()
    ]:
        warn(
            "scenario_or_income_model",
            f"In {listing(by_income)}, the part scenario moves modelled income and no losses. Its cause is a macro "
            "value that only the income model reads, or else a coefficient of that model. A store does not show which.",
            confidential=False,
        )
