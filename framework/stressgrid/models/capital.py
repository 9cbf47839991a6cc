"""From income and losses to capital. Every capital ratio, shortfall and breach comes from `capital_after`."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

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


@dataclass(frozen=True, eq=False)
class Position:
    """Where banks stand at the end of the year."""

    capital: Floats
    ratio: Floats
    tier1_ratio: Floats
    headroom: Floats  # Capital above the hurdle; negative below it.
    shortfall: Floats


def capital_after(accounts: Accounts, income: Floats, loss: Floats) -> Position:
    """Banks are on the last axis. Any axes before it, such as cells or paths, carry through."""
    profit = income - loss
    profit = np.where(np.abs(profit) < ROUNDING * income, 0, profit)
    capital = accounts.capital + profit
    ratio = capital / accounts.rwa
    headroom = accounts.capital - accounts.hurdle * accounts.rwa + profit
    shortfall = np.where(ratio >= accounts.hurdle - ROUNDING, 0, -headroom)
    return Position(capital, ratio, (accounts.tier1 + profit) / accounts.rwa, headroom, shortfall)


def bearable_loss(accounts: Accounts, income: Floats) -> Floats:
    """The loss that takes each bank to its hurdle. Losses take headroom one for one, so paths need only this."""
    return capital_after(accounts, income, np.zeros_like(income)).headroom
