"""Interbank debts and terms of clearing that can be right, but more likely are not."""

import numpy as np
import pandas as pd

from stressgrid.errors import listing
from stressgrid.exercise.banks import INTERBANK_TOTALS
from stressgrid.exercise.cell import Cell
from stressgrid.exercise.interbank import accounts_of
from stressgrid.exercise.settings import Contagion, ExerciseFile
from stressgrid.findings import note, warn
from stressgrid.models.interbank import Debts

LEAST_TO_RWA = 0.001  # All debts together. Less than that is more likely a wrong unit.
MOST_TO_RWA = 5.0  # One bank's claims or debts, where it gives no total assets to hold them against.
MOST_TOTALS_MISS = 0.01  # Of a bank's own totals, by which its listed debts may exceed them.


def check(
    settings: ExerciseFile, banks: pd.DataFrame, exposures: pd.DataFrame, cells: list[Cell], debts: Debts | None
) -> None:
    if settings.contagion is None or debts is None:
        return
    if settings.contagion.estimated:
        note(
            "debts_estimated",
            "Interbank debts are spread as evenly as the banks' totals allow. Real ones are more concentrated, so one "
            "bank's default is likely to hurt a few lenders more than this shows.",
            confidential=False,
        )
    else:
        _compare_totals(banks, debts)
    accounts = accounts_of(banks, settings)
    _warn_of_size(accounts, debts)
    of_cells = (year.policy.hurdle for cell in cells for year in cell.each_year())
    lowest_hurdle = accounts["hurdle"].clip(upper=min((each for each in of_cells if each is not None), default=None))
    _warn_of_terms(settings.contagion, accounts.assign(hurdle=lowest_hurdle))
    _warn_of_loans_to_banks(exposures)


def _compare_totals(banks: pd.DataFrame, debts: Debts) -> None:
    """A bank may have more with banks outside the exercise, but not less."""
    for name, summed in zip(INTERBANK_TOTALS, (debts.lent, debts.owed)):
        if name in banks and (beyond := list(banks.index[summed > banks[name] * (1 + MOST_TOTALS_MISS)])):
            warn(
                "debts_beyond_totals",
                f"For {listing(beyond)}, the table of debts sums to more than the {name} of the banks table. The first "
                "counts. Check that lenders and borrowers are not swapped.",
                banks=beyond,
            )
        elif name in banks and summed.sum() < banks[name].sum() * (1 - MOST_TOTALS_MISS):
            note(
                "debts_below_totals",
                f"The table of debts covers {summed.sum() / banks[name].sum():.0%} of the banks' {name}. The rest is "
                "taken to be with banks outside the exercise, and passes no loss on.",
            )


def _warn_of_size(accounts: pd.DataFrame, debts: Debts) -> None:
    share = debts.lent.sum() / accounts["rwa"].sum()
    if not share:
        warn("no_effect", "[contagion] has no effect, as no bank owes another anything.", confidential=False)
    elif share < LEAST_TO_RWA:
        warn("debts_implausible", f"All interbank debts together are only {100 * share:.2g}% of RWA. Check their unit.")
    multiple = (np.maximum(debts.lent, debts.owed) / accounts["rwa"])[accounts["total_assets"].isna()]
    if large := list(multiple.index[multiple > MOST_TO_RWA]):
        warn(
            "debts_implausible",
            f"The interbank claims or debts of {listing(large)} are up to {multiple.max():,.0f} times RWA. Check their "
            "unit, and give total_assets to hold them against.",
            banks=large,
        )


def _warn_of_terms(contagion: Contagion, accounts: pd.DataFrame) -> None:
    if contagion.lgd is not None and contagion.bankruptcy_cost:
        text = "[contagion] bankruptcy_cost has no effect, as lgd fixes what lenders lose. Keep one."
        warn("no_effect", text, confidential=False)
    if contagion.threshold and contagion.lgd is None and not contagion.bankruptcy_cost:
        text = (
            "[contagion] threshold has no effect on losses, as a bank with any capital left repays in full. Give "
            "bankruptcy_cost or lgd too."
        )
        warn("no_effect", text, confidential=False)
    if below := list(accounts.index[accounts["capital"] < contagion.threshold * accounts["rwa"]]):
        warn(
            "below_threshold_at_start",
            f"For {listing(below)}, the reported ratio is below [contagion] threshold = {contagion.threshold:g}. "
            "Such a bank defaults with no loss at all.",
            banks=below,
        )
    if lower := list(accounts.index[accounts["hurdle"] < contagion.threshold]):
        warn(
            "threshold_above_hurdle",
            f"[contagion] threshold = {contagion.threshold:g} is above the hurdle of {listing(lower)}. Such a bank can "
            "default on its debts, and not count as a breach. Check that both are for the capital that is judged.",
            banks=lower,
        )


def _warn_of_loans_to_banks(exposures: pd.DataFrame) -> None:
    if "borrower" not in exposures:
        return
    to_bank = exposures["borrower"].isin(exposures["bank"].cat.categories)
    if borrowers := sorted(set(exposures["borrower"][to_bank])):
        warn(
            "debts_counted_twice",
            f"The exposures have loans to {listing(borrowers)}, by the name of a bank. If those are among the "
            "interbank debts too, they can be lost twice. Leave them out of the exposures.",
            banks=borrowers,
        )
