"""The fall from the reported capital ratio to the lowest, and its sources: by bank, by group and for the system."""

from typing import NamedTuple

import numpy as np

from stressgrid.engine.groups import members_of
from stressgrid.engine.outturn import Outturn
from stressgrid.exercise.inputs import Inputs
from stressgrid.models.arrays import Floats
from stressgrid.quantities import FRACTION, Needs, declare

SOURCES = ["income", "default_losses", "provisions", "other_losses", "tax", "dividends", "rwa"]
YEAR = "year"  # The unit of a year's label.
VARIABLES = {
    **declare(
        "bank scenario",
        FRACTION,
        needs=Needs.PROJECTED | Needs.CAPITAL,
        lowest_capital_ratio=(
            "Lowest capital ratio at any year's end",
            "The bank's lowest capital ratio at any year's end. Compare it with `scenario_hurdle`.",
        ),
        depletion=(
            "Fall from the reported capital ratio to the lowest",
            "The reported capital ratio less the lowest, so 0.03 is 300 basis points. It is negative for a bank "
            "that only gains.",
        ),
    ),
    **declare(
        "bank scenario",
        YEAR,
        needs=Needs.PROJECTED | Needs.CAPITAL,
        lowest_year=(
            "Year of the lowest capital ratio",
            "The label of the year in which the bank's ratio is lowest. If years tie, the first counts.",
        ),
    ),
    **declare(
        "bank scenario year",
        FRACTION,
        needs=Needs.PROJECTED | Needs.CAPITAL,
        capital_ratio_by_year=(
            "Capital over RWA at the year's end",
            "Capital over RWA at the year's end, after expected losses.",
        ),
    ),
    **declare(
        "bank scenario source",
        FRACTION,
        needs=Needs.PROJECTED | Needs.CAPITAL,
        depletion_by_source=(
            "Depletion of the capital ratio, by source",
            "`depletion`, split between `income`, `default_losses`, `provisions`, `other_losses`, `tax`, "
            "`dividends` and `rwa`. A positive source lowers the ratio.",
        ),
    ),
    **declare(
        "group scenario",
        FRACTION,
        needs=Needs.PROJECTED | Needs.CAPITAL,
        group_lowest_capital_ratio=(
            "Lowest ratio of the group's capital to its RWA",
            "The lowest value of `group_capital_ratio_by_year`.",
        ),
        group_depletion=(
            "Fall from the group's reported capital ratio to its lowest",
            "The group's reported ratio less its lowest. The group has its own lowest year, so this is not a mean "
            "of its banks' depletion.",
        ),
    ),
    **declare(
        "group scenario",
        YEAR,
        needs=Needs.PROJECTED | Needs.CAPITAL,
        group_lowest_year=(
            "Year of the group's lowest capital ratio",
            "The label of the year in which the group's ratio is lowest.",
        ),
    ),
    **declare(
        "group scenario year",
        FRACTION,
        needs=Needs.PROJECTED | Needs.CAPITAL,
        group_capital_ratio_by_year=(
            "The group's capital over its RWA",
            "The capital of the group's banks over their RWA, at the year's end.",
        ),
    ),
    **declare(
        "group scenario source",
        FRACTION,
        needs=Needs.PROJECTED | Needs.CAPITAL,
        group_depletion_by_source=(
            "The group's depletion, by source",
            "`group_depletion`, split between the sources of `depletion_by_source`.",
        ),
    ),
    **declare(
        "scenario",
        FRACTION,
        needs=Needs.PROJECTED | Needs.CAPITAL,
        system_lowest_capital_ratio=(
            "Lowest capital ratio of all banks together",
            "The lowest value of `system_capital_ratio_by_year`.",
        ),
        system_depletion=(
            "Fall from the reported capital ratio to the lowest, all banks together",
            "The system's reported ratio less its lowest. The system has its own lowest year, so this is not a "
            "mean of the banks' depletion.",
        ),
    ),
    **declare(
        "scenario",
        YEAR,
        needs=Needs.PROJECTED | Needs.CAPITAL,
        system_lowest_year=(
            "Year of the lowest capital ratio of all banks together",
            "The label of the year in which the system's ratio is lowest.",
        ),
    ),
    **declare(
        "scenario year",
        FRACTION,
        needs=Needs.PROJECTED | Needs.CAPITAL,
        system_capital_ratio_by_year=(
            "Capital over RWA, all banks together",
            "All banks' capital over their RWA, at the year's end.",
        ),
    ),
    **declare(
        "scenario source",
        FRACTION,
        needs=Needs.PROJECTED | Needs.CAPITAL,
        system_depletion_by_source=(
            "Depletion by source, all banks together",
            "`system_depletion`, split between the sources of `depletion_by_source`.",
        ),
    ),
}


class Amounts(NamedTuple):
    """The last axis runs over banks, or over sets of banks that are pooled."""

    reported_capital: Floats
    reported_rwa: Floats
    capital: Floats  # (year, cell, bank)
    rwa: Floats
    costs: Floats  # (year, cell, source, bank): what each source but RWA has taken from capital by then.


def values(inputs: Inputs, outturn: Outturn) -> dict[str, Floats]:
    banks, years = _amounts(inputs, outturn), np.array(inputs.design.years, float)
    members = members_of(inputs.design)
    groups = Amounts(*(np.stack([each.take(own, axis=-1).sum(axis=-1) for own in members], -1) for each in banks))
    system = Amounts(*(each.sum(axis=-1, keepdims=True) for each in banks))
    return (
        _depletion(banks, years)
        | {f"group_{name}": array for name, array in _depletion(groups, years).items()}
        | {f"system_{name}": array.squeeze(axis=1) for name, array in _depletion(system, years).items()}
    )


def _amounts(inputs: Inputs, outturn: Outturn) -> Amounts:
    ledger, position = outturn.ledger, outturn.position
    costs = {
        "income": 0.0 - ledger.income,
        "default_losses": outturn.default_loss,
        "provisions": ledger.provisions,
        "other_losses": ledger.other_loss + ledger.other_capital_loss,
        "tax": position.tax,
        "dividends": position.dividend,
    }
    so_far = np.stack([costs[source] for source in SOURCES[:-1]], axis=2).cumsum(axis=0)
    return Amounts(inputs.accounts.capital, inputs.accounts.rwa, position.capital, ledger.rwa, so_far)


def _depletion(amounts: Amounts, years: Floats) -> dict[str, Floats]:
    """Costs count over the reported RWA. What the change in RWA does to the capital that is left is the last source."""
    ratio = amounts.capital / amounts.rwa
    lowest = ratio.argmin(axis=0)
    from_rwa = amounts.capital / amounts.reported_rwa - ratio
    by_source = np.concatenate([amounts.costs / amounts.reported_rwa, from_rwa[:, :, None]], axis=2)
    at_lowest = np.take_along_axis(by_source, lowest[None, :, None], axis=0).squeeze(axis=0)
    return {
        "capital_ratio_by_year": np.moveaxis(ratio, 0, -1),
        "lowest_capital_ratio": ratio.min(axis=0),
        "lowest_year": years[lowest],
        "depletion": amounts.reported_capital / amounts.reported_rwa - ratio.min(axis=0),
        "depletion_by_source": at_lowest.swapaxes(1, 2),
    }
