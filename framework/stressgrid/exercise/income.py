"""Income where there is no income model: as reported, or else assumed."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from stressgrid.display import amount
from stressgrid.errors import InputError, count, listing
from stressgrid.exercise.bank_paths import ITEMS
from stressgrid.exercise.cell import Cell
from stressgrid.exercise.inputs import Design, Inputs
from stressgrid.findings import note, warn
from stressgrid.models.arrays import Floats
from stressgrid.models.capital import Income
from stressgrid.tables.table import Mask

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


def assumed_in(inputs: Inputs, cell: Cell) -> Mask:
    """As (year, bank), where neither an income model, nor the banks table, nor the cell's `bank_paths` gives income."""
    lacking = np.isnan(inputs.accounts.income) & (not inputs.has_income_model)
    if (table := cell.policy.bank_paths) is None:
        return np.tile(lacking, (len(inputs.design.years), 1))
    return lacking & np.isnan(inputs.bank_paths[table, ITEMS.index("income")])


def needs_projection(design: Design) -> bool:
    """Whether impairments are more than one year's expected loss, so that only the engine can tell them."""
    return design.migrates or len(design.years) > 1


def state_assumed(inputs: Inputs, impairment: Callable[[], Floats] | None = None) -> None:
    """A bank with no income is taken to earn its impairments without stress, however large they are.

    `impairment` gives those as (year, bank). It is for an exercise that `needs_projection`.
    """
    design, rwa, unit = inputs.design, inputs.accounts.rwa, inputs.design.unit
    by_table = {cell.policy.bank_paths: cell for cell in design.cells}
    assumed = np.any([assumed_in(inputs, cell) for cell in by_table.values()], axis=(0, 1))
    if not inputs.has_capital or needs_projection(design) != bool(impairment):
        return
    if not assumed.any():
        if assumed_in(inputs, design.reference).any():
            text = (
                "Some banks' income comes from bank_paths alone. With no scenario it is assumed to equal their "
                "impairments, and reference_capital_ratio, ratio_fall and reverse rest on that."
            )
            note("reference_income_assumed", text, confidential=False)
        return
    if impairment:
        loss, what = impairment().mean(axis=0), "its impairments"
    else:
        parts = map(design.reference.apply, inputs.book.stretches())
        loss = np.sum([part.by_bank(part.ead * part.pd * part.lgd) for part in parts], axis=0)
        what = "its expected loss"
    names, yearly = np.array(design.banks, object), " in an average year" if len(design.years) > 1 else ""
    unless = ", wherever bank_paths gives none" if len(inputs.bank_paths) else ""
    total = loss[assumed].sum()
    who = (
        "No bank has an income, so each is"
        if assumed.all()
        else f"{listing(list(names[assumed]))} has no income, and is"
    )
    text = (
        f"{who} assumed to earn {what} without stress{unless}: {amount(total, unit)} in all{yearly}, "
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
