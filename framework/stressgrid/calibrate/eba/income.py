"""A year's income before impairments and tax, from what the accounts show for the year to date."""

from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from stressgrid.calibrate import caveats
from stressgrid.calibrate.eba import metadata
from stressgrid.errors import InputError, listing
from stressgrid.findings import warn

# Costs and impairments are positive, as in FINREP.
ITEMS = {
    "operating_income": 20316,
    "administration": 20317,
    "depreciation": 20318,
    "levies": 20339,
    "associates": 20330,
    "impairments": 20324,
    "profit_before_tax": 20332,
    "profit_after_tax": 20333,
}


@dataclass(frozen=True)
class Incomes:
    """By LEI, the `amount` and its `basis` in words, and the caveats that those bases call for."""

    amount: pd.Series
    basis: pd.Series
    caveats: list[str]


def months_covered(folder: Path, period: int, banks: pd.DataFrame) -> pd.Series:
    """By LEI, the months from the start of the financial year to the end of the period."""
    if not 1 <= period % 100 <= 12:
        raise InputError(f"The period {period} is not a year and a month, like 202506. Fetch the files again.")
    ends = metadata.year_ends(folder, banks.index)
    if len(unknown := banks["bank"][ends.isna() & banks[list(ITEMS)].notna().any(axis=1)]):
        warn(
            "year_end_assumed",
            f"No list of institutions gives the Fin_year_end of {listing(list(unknown))}, so it is taken as December. "
            "Any other would change the yearly income.",
            banks=unknown,
        )
    return (period % 100 - ends.fillna(12) - 1) % 12 + 1


def incomes(banks: pd.DataFrame, months: pd.Series, baseline_loss: pd.Series, tax_rate: float, source: str) -> Incomes:
    """Profit is after impairments, and a run charges its own losses, so one of the two must be added back."""
    if len(negative := banks["bank"][banks["administration"] < 0]):
        raise InputError(
            f"{source}: the administrative expenses of {listing(list(negative))} are negative.\n"
            "  Give costs and impairments as positive amounts."
        )
    year = banks[list(ITEMS)].mul(12 / months, axis=0)
    # Operating income is before costs, so it is of no use without them.
    costs = year["administration"] + year[["depreciation", "levies"]].sum(axis=1)
    operating = year["operating_income"] - costs + year["associates"].fillna(0.0)
    after_tax = year["profit_after_tax"]
    grossed_up = after_tax.where(after_tax < 0, after_tax / (1 - tax_rate))  # A loss is taken to earn no tax credit.
    profit = year["profit_before_tax"].fillna(grossed_up)
    amount = operating.fillna(profit + year["impairments"].fillna(baseline_loss))

    from_profit = operating.isna() & profit.notna()
    is_grossed_up = from_profit & year["profit_before_tax"].isna()
    adds_baseline = from_profit & year["impairments"].isna()
    start = is_grossed_up.map({True: "profit after tax, grossed up,", False: "profit before tax"})
    added = adds_baseline.map({True: " plus the baseline's expected loss", False: " plus reported impairments"})
    basis = (start + added).where(from_profit, "operating income less costs").where(amount.notna(), "not known")
    if len(unknown := banks["bank"][amount.isna()]):
        warn(
            "profit_missing",
            f"{source} has no profit (the item ending in {ITEMS['profit_after_tax']}) for {listing(list(unknown))}. "
            "Their income is left empty, so a run assumes that it equals their expected loss.",
            banks=unknown,
        )
    applies = {
        caveats.INCOME_AS_REPORTED: amount.notna() & ~adds_baseline,
        caveats.INCOME_FROM_PROFIT.format(tax=100 * tax_rate): is_grossed_up,
        caveats.INCOME_WITH_BASELINE: adds_baseline,
        caveats.INCOME_UNSTRESSED: amount.notna(),
    }
    return Incomes(amount.round(3), basis, [text for text, where in applies.items() if where.any()])
