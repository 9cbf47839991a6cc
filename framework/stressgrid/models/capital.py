"""From income and losses to capital. Every capital ratio, shortfall and breach comes from `roll_year`."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numba.extending import register_jitable

from stressgrid.models.arrays import Floats

ROUNDING = 1e-12  # Must not push a bank off its hurdle.


@dataclass(frozen=True, eq=False)
class Accounts(Mapping[str, Floats]):
    """Columns of the banks table, by bank. They are NaN where none was given."""

    capital: Floats  # Of the kind that is judged.
    rwa: Floats
    tier1: Floats
    total_assets: Floats
    income: Floats
    hurdle: Floats
    total_capital: Floats  # Where another kind is judged.
    buffer: Floats
    payout: Floats
    tax_rate: Floats
    leverage_exposure: Floats

    def __getitem__(self, column: str) -> Floats:
        return vars(self)[column]

    def __iter__(self) -> Iterator[str]:
        return iter(vars(self))

    def __len__(self) -> int:
        return len(vars(self))


class Income(NamedTuple):
    """The components of income before impairments, by bank."""

    net_interest_income: Floats
    net_fee_income: Floats
    operating_expenses: Floats
    other_income: Floats

    def total(self) -> Floats:
        return self.net_interest_income + self.net_fee_income - self.operating_expenses + self.other_income

    def signed(self) -> Floats:
        """As (bank, component), with expenses negative."""
        return np.transpose(self._replace(operating_expenses=-self.operating_expenses))


class Ledger(NamedTuple):
    """All that decides a bank's capital, but for its default losses. Arrays are (year, bank)."""

    opening_capital: Floats  # The same in every year.
    income: Floats
    provisions: Floats  # Impairment beyond default losses: the rise in provisions, and the cost of stage 3.
    other_loss: Floats
    other_capital_loss: Floats  # Taken from capital directly, and not taxed.
    rwa: Floats
    hurdle: Floats
    buffer: Floats  # Above the hurdle.
    tax_rate: Floats
    payout: Floats

    @classmethod
    def of(cls, years: int, banks: int, **items: Any) -> "Ledger":
        """Each item may be a number, by bank, or by year and bank. Those that are not given are 0."""
        given = dict.fromkeys(cls._fields, 0.0) | items
        return cls(**{name: np.full((years, banks), values, float) for name, values in given.items()})

    @property
    def linear(self) -> bool:
        """Whether losses take headroom one for one, so that a single loss marks each bank's hurdle."""
        return bool(are_linear(self))


class Position(NamedTuple):
    """Where a bank stands at the end of a year, and what it paid in that year."""

    retained: Floats  # What every tier of capital has gained since the start.
    carried: Floats  # Losses that later profits are set against before tax.
    tax: Floats
    dividend: Floats
    capital: Floats
    ratio: Floats
    headroom: Floats  # Capital above the hurdle; negative below it.
    shortfall: Floats


def roll_year(year: Ledger, default_loss: Any, retained: Any, carried: Any) -> Position:
    """One year's profit, tax and dividend. `retained` and `carried` are those of the year before, and start at 0.

    It takes arrays by bank, and is compiled for one bank on one path. So it has no branch, which also lets the
    compiler take several paths at once.
    """
    profit = year.income - (default_loss + year.provisions) - year.other_loss
    profit = profit * (np.abs(profit) >= ROUNDING * year.income)
    tax = year.tax_rate * np.maximum(profit - carried, 0.0)
    carried = np.maximum(carried - profit, 0.0)
    retained = retained + (profit - tax - year.other_capital_loss)

    # The share that may be paid is 0, 20, 40 and 60% in the quarters of the buffer, and all of it above.
    opening_headroom = year.opening_capital - year.hurdle * year.rwa
    above = opening_headroom + retained - ROUNDING * year.rwa
    quarter = 0.25 * year.buffer * year.rwa
    limit = 0.2 * (above > quarter) + 0.2 * (above > 2 * quarter) + 0.2 * (above > 3 * quarter)
    limit = np.maximum(limit, 1.0 * (above > 4 * quarter))
    dividend = np.minimum(year.payout, limit) * np.maximum(profit - tax, 0.0)
    retained = retained - dividend

    capital, headroom = year.opening_capital + retained, opening_headroom + retained
    ratio = capital / year.rwa
    return Position(retained, carried, tax, dividend, capital, ratio, headroom, lack(headroom, ratio, year.hurdle))


@register_jitable
def lack(headroom: Any, ratio: Any, required: Any) -> Any:
    """What is missing to the `required` ratio, given the capital above it."""
    return np.abs(headroom) * (ratio < required - ROUNDING)


def roll_forward(ledger: Ledger, default_loss: Floats) -> Position:
    """`default_loss` and the result are (year, ..., bank). Any axes between, such as paths, carry through."""
    retained: Any = 0.0
    carried: Any = 0.0
    positions = []
    for items, loss in zip(zip(*ledger), default_loss, strict=True):
        positions.append(position := roll_year(Ledger(*items), loss, retained, carried))
        retained, carried = position.retained, position.carried
    return Position(*map(np.array, zip(*positions)))


def side_by_side(ledgers: Sequence[Ledger]) -> Ledger:
    """Several cells' ledgers as one, whose arrays are (year, cell, bank)."""
    if all(ledger is ledgers[0] for ledger in ledgers):
        return Ledger(*(item[:, None].repeat(len(ledgers), axis=1) for item in ledgers[0]))
    return Ledger(*(np.array(by_cell).swapaxes(0, 1).copy() for by_cell in zip(*ledgers)))


def are_linear(ledger: Ledger) -> Any:
    """By cell, for ledgers side by side: whether each is `linear`."""
    return (len(ledger.income) == 1) & ~(ledger.tax_rate.any(axis=(0, -1)) | ledger.payout.any(axis=(0, -1)))


def room_for_losses(ledger: Ledger) -> Floats:
    """By bank, the default loss that takes it to its hurdle. The ledger must be `linear`."""
    return roll_forward(ledger, np.zeros_like(ledger.income)).headroom[0]


def shortfall_bound(ledger: Ledger) -> Floats:
    """By bank, no less than it could lack beyond its default losses. Tax and dividends at worst take every profit."""
    profit = ledger.income - ledger.provisions - ledger.other_loss
    lost = np.cumsum(np.maximum(-profit, 0) + ledger.other_capital_loss, axis=0)
    at_worst = np.maximum(ledger.hurdle * ledger.rwa - ledger.opening_capital + lost, 0).max(axis=0)
    return np.where(are_linear(ledger)[..., None], np.maximum(-room_for_losses(ledger), 0), at_worst)
