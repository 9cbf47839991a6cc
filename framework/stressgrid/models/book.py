"""The loans of all banks, as arrays."""

from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np
from scipy.special import ndtr, ndtri, stdtrit

from stressgrid.models.arrays import Floats, Ints, sum_by

CERTAIN = 1e200  # Stands for an infinite threshold, and stays finite in arithmetic.


@dataclass(frozen=True, eq=False)
class Book:
    """One entry for each row. Rows with the same `borrower` share an asset value; a pool has its own."""

    banks: int
    sectors: int
    bank: Ints
    sector: Ints
    borrower: Ints
    name: Ints  # Of the borrower, as an index into the exercise's names; -1 where none was given.
    ead: Floats
    pd: Floats
    lgd: Floats
    lgd_sd: Floats
    loading: Floats
    loans: Floats
    maturity: Floats
    sales: Floats

    def __len__(self) -> int:
        return len(self.ead)

    def columns(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in fields(self)[2:]}

    def take(self, rows: Ints | slice) -> "Book":
        return replace(self, **{name: column[rows] for name, column in self.columns().items()})

    def by_bank(self, values: Floats) -> Floats:
        return sum_by(self.bank, values, self.banks)

    def by_bank_and_sector(self, values: Floats) -> Floats:
        cell = self.bank.astype(np.int64) * self.sectors + self.sector
        return sum_by(cell, values, self.banks * self.sectors).reshape(self.banks, self.sectors)

    def names_in_bank(self) -> Ints:
        """The same number for the rows that one bank has lent to one borrower."""
        return self.bank.astype(np.int64) * (int(self.borrower.max()) + 1) + self.borrower

    def by_name(self) -> "Book":
        """Sorted by bank and borrower, and a borrower's loans from the highest PD down."""
        names = self.names_in_bank()
        if (names[1:] > names[:-1]).all():
            return self
        order = np.argsort(names, kind="stable")
        tied = np.flatnonzero(np.diff(names[order]) == 0)
        places = np.union1d(tied, tied + 1)
        order[places] = order[places][np.lexsort((-self.pd[order[places]], names[order[places]]))]
        return self.take(order)


def conditional_pd(pd: Floats, loading: Floats, factor: Floats | float) -> Floats:
    """Default probability given the sector factor (Vasicek 1987). Low factors are bad years."""
    return ndtr((ndtri(pd) - loading * factor) / np.sqrt(1 - loading**2))


def probit_line(pd: Floats, loading: Floats | float, copula_df: float = np.inf) -> tuple[Floats, Floats]:
    """`level` and `slope`, such that the conditional PD is Φ(level·scale - slope·factor).

    The scale is 1 in the normal model, and √(χ²/df) under the t copula.
    """
    if np.isinf(copula_df):
        threshold = ndtri(pd)
    else:
        threshold = np.where(pd <= 0, -np.inf, np.where(pd >= 1, np.inf, stdtrit(copula_df, pd)))
    rest = np.sqrt(1 - np.square(loading))
    return np.clip(threshold / rest, -CERTAIN, CERTAIN), loading / rest
