"""Income where there is no income model: as reported, or else assumed."""

import numpy as np
import pandas as pd

from stressgrid.display import amount
from stressgrid.errors import InputError, count, listing
from stressgrid.exercise.inputs import Inputs
from stressgrid.findings import note, warn
from stressgrid.models.arrays import Floats
from stressgrid.models.capital import Income

NEEDED = ["net_interest_income", "net_fee_income", "operating_expenses"]
MOST_PLAUSIBLE = 0.05  # Of RWA, for a year's income before impairments.


def reported(banks: pd.DataFrame) -> Floats:
    """By bank: the column `income`, or else the sum of its components. NaN where there is neither."""
    source = banks.attrs.get("source", "The banks table")
    parts = banks.reindex(columns=Income._fields).astype(float)
    stated = banks.reindex(columns=["income"])["income"].astype(float)
    whole = parts[NEEDED].notna().all(axis=1)
    total = pd.Series(Income(*parts.fillna(0.0).to_numpy().T).total(), banks.index).where(whole)
    summed = whole & stated.isna()

    if negative := list(banks.index[summed & (parts["operating_expenses"] < 0)]):
        raise InputError(f"{source}: the operating_expenses of {listing(negative)} are negative.\n  Drop the sign.")
    if summed.any():
        note(
            "income_from_components",
            f"The income of {count(summed.sum(), 'bank')} is interest, fees and any other income, less expenses.",
            confidential=False,
        )
    if partial := list(banks.index[parts.notna().any(axis=1) & ~whole & stated.isna()]):
        warn(
            "income_components_incomplete",
            f"{source}: {listing(partial)} lacks one of {listing(NEEDED)}, so the others are not used. "
            "Give all three, or income.",
            banks=partial,
        )
    if unlike := list(banks.index[(total - stated).abs() > 0.01 * parts.abs().sum(axis=1)]):
        warn(
            "income_disagrees",
            f"{source}: the income of {listing(unlike)} is not the sum of its components. The column income is used.",
            banks=unlike,
        )
    return stated.fillna(total).to_numpy()


def warn_of_dropped_components(banks: pd.DataFrame) -> None:
    """For a store of format 1 that is resumed. It does not hold these columns, so only its exercise file can tell."""
    columns = banks.reindex(columns=[*NEEDED, "income"])
    if (columns[NEEDED].notna().all(axis=1) & columns["income"].isna()).any():
        text = (
            "A store of format 1 leaves out the banks' interest, fees and expenses, and assumes an income instead. "
            "Run the exercise file into a new store."
        )
        warn("format_1_income", text, confidential=False)


def state_assumed(inputs: Inputs) -> None:
    """A bank with no income is taken to earn its expected loss, however large that is."""
    assumed = np.isnan(inputs.accounts.income)
    if inputs.has_income_model or not inputs.has_capital or not assumed.any():
        return
    book, rwa, unit = inputs.design.reference.apply(inputs.book), inputs.accounts.rwa, inputs.design.unit
    loss, names = book.by_bank(book.ead * book.pd * book.lgd), np.array(inputs.design.banks, object)
    total = loss[assumed].sum()
    who = (
        "No bank has an income, so each is"
        if assumed.all()
        else f"{listing(list(names[assumed]))} has no income, and is"
    )
    text = (
        f"{who} assumed to earn its expected loss without stress: {amount(total, unit)} in all, "
        f"or {total / rwa[assumed].sum():.2%} of RWA. Give income in the banks table to replace it."
    )
    if assumed.all():
        note("income_assumed", text)
    else:
        warn("income_missing", text, banks=names[assumed])
    if len(high := np.flatnonzero(assumed & (loss > MOST_PLAUSIBLE * rwa))):
        worst = high[np.argmax(loss[high] / rwa[high])]
        warn(
            "assumed_income_high",
            f"The income assumed for {listing(list(names[high]))} is over {MOST_PLAUSIBLE:.0%} of RWA, and hides as "
            f'much expected loss. For "{names[worst]}" it is {amount(loss[worst], unit)}, or '
            f"{loss[worst] / rwa[worst]:.1%} of RWA. Give income in the banks table.",
            banks=names[high],
        )
