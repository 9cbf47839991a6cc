"""Who owes whom among the banks, as listed or as estimated from each bank's totals."""

from typing import NamedTuple

import numpy as np

from stressgrid.errors import InputError
from stressgrid.models.arrays import Floats, Ints, ratio

MATCHED = 1e-12  # Of all debts: how nearly an estimate must meet each total.
MOST_SCALINGS = 50_000


class Debts(NamedTuple):
    """A list in the order of the borrowers, and a part that is spread over all pairs.

    Beyond what is listed, bank i has lent `lending[i] * borrowing[j]` to every other bank j. In that form an estimate
    takes time and memory in proportion to the banks, and not to their square.
    """

    lender: Ints
    borrower: Ints
    amount: Floats
    lending: Floats  # By bank.
    borrowing: Floats

    @classmethod
    def listed(cls, banks: int, lender: Ints, borrower: Ints, amount: Floats) -> "Debts":
        """Rows of one pair are summed, from the smallest up, so that their order changes no bit."""
        order = np.argsort(amount, kind="stable")
        order = order[amount[order] > 0]
        pairs, of_row = np.unique(borrower[order].astype(np.int64) * banks + lender[order], return_inverse=True)
        summed = np.bincount(of_row, amount[order], len(pairs)).astype(float)
        return cls(pairs % banks, pairs // banks, summed, np.zeros(banks), np.zeros(banks))

    @property
    def lent(self) -> Floats:
        """By bank."""
        spread = self.lending * (self.borrowing.sum() - self.borrowing)
        return np.bincount(self.lender, self.amount, len(spread)) + spread

    @property
    def owed(self) -> Floats:
        """By bank."""
        spread = self.borrowing * (self.lending.sum() - self.lending)
        return np.bincount(self.borrower, self.amount, len(spread)) + spread

    def matrix(self) -> Floats:
        """As (lender, borrower)."""
        matrix = np.outer(self.lending, self.borrowing)
        np.fill_diagonal(matrix, 0.0)
        matrix[self.lender, self.borrower] += self.amount
        return matrix


def maximum_entropy(lent: Floats, owed: Floats) -> Debts:
    """The most even debts that have these totals, with none from a bank to itself.

    Each is a product of a lender's and a borrower's weight, and the weights are scaled in turn until the totals are
    met. That is slow where one bank is a party to nearly every debt, so the largest bank's loans, its debts and all
    the rest are scaled as three parts, whose sums are known.

    The two totals must have one sum, and no bank's two together may exceed it.
    """
    total, hub = lent.sum(), int(np.argmax(lent + owed))
    others = np.arange(len(lent)) != hub
    assets, liabilities = lent * others, owed * others
    among_others = max(total - lent[hub] - owed[hub], 0.0)
    lending, borrowing = assets, liabilities
    for _ in range(MOST_SCALINGS):
        to_hub, from_hub = _share(owed[hub], lending.sum()), _share(lent[hub], borrowing.sum())
        between = _share(among_others, (lending * (borrowing.sum() - borrowing)).sum())
        lending = ratio(assets, between * (borrowing.sum() - borrowing) + to_hub, otherwise=0.0)
        borrowing = ratio(liabilities, between * (lending.sum() - lending) + from_hub, otherwise=0.0)
        row_sums = lending * (between * (borrowing.sum() - borrowing) + to_hub)
        misses = [np.abs(row_sums - assets).max(), to_hub * lending.sum() - owed[hub]]
        if max(np.abs([*misses, from_hub * borrowing.sum() - lent[hub]])) <= MATCHED * total:
            break
    else:
        raise InputError(
            "No debts were found that have the banks' interbank totals, as a few banks hold nearly all of both.\n"
            "  Give [contagion] interbank a table of lender, borrower and amount."
        )
    banks, at_hub = np.arange(len(lent)), np.full(len(lent), hub)
    of_hub = Debts.listed(
        len(lent),
        lender=np.concatenate([banks, at_hub]),
        borrower=np.concatenate([at_hub, banks]),
        amount=np.concatenate([to_hub * lending, from_hub * borrowing]),
    )
    return of_hub._replace(lending=between * lending, borrowing=borrowing)


def _share(part: float, whole: float) -> float:
    return part / whole if whole > 0 else 0.0
