"""A book as condensing reads it: a few banks at a time, so that memory does not grow with the rows."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from stressgrid.models.arrays import Floats, Ints, Mask, numbered
from stressgrid.models.book import Book
from stressgrid.models.book_year import BookYear
from stressgrid.models.compiled import compiled
from stressgrid.models.condensed.loans import names_in
from stressgrid.models.drivers import Drivers, drivers_of
from stressgrid.models.slices import BankRows, bank_slices

Stress = Callable[[Book], list[BookYear]]  # Some rows of the book, in each year of a scenario.


@dataclass(frozen=True, eq=False)
class Sliced:
    """What all scenarios of one book have in common."""

    book: Book
    share: float
    slices: list[BankRows]
    several: Mask  # By borrower: whether it has more than one row.
    large: Mask  # By borrower: whether it is above the share in some bank, with no scenario.
    drivers: Drivers
    lots: Ints  # Those that occur, each as sector · drivers + driver.

    @property
    def sector_of_lot(self) -> Ints:
        return self.lots // len(self.drivers)

    def lot_of(self, rows: BankRows) -> Ints:
        return np.searchsorted(self.lots, _lot_keys(self.book, self.drivers, rows))

    def lot_weights(self, correlation: Floats) -> Floats:
        """Of each lot's driver, as (lot, factor)."""
        return self.drivers.weights(correlation)[self.lots % len(self.drivers)]


def sliced(book: Book, share: float, unstressed: Callable[[Book], Book]) -> Sliced:
    """`unstressed` gives some rows their LGDs net of collateral."""
    slices, drivers = bank_slices(book), drivers_of(book)
    rows_of = np.zeros(int(book.borrower.max()) + 1, np.uint8)
    for rows in slices:
        _count_to_two(rows_of, book.borrower[rows].astype(np.int64))
    several, large, lots = rows_of > 1, np.zeros(len(rows_of), bool), []
    for rows in slices:
        part = unstressed(book.take(rows))
        loss = part.ead * part.lgd
        size = names_in(part, several).sizes(part, loss)
        large[part.borrower[size > share * part.by_bank(loss)[part.bank]]] = True
        lots.append(numbered(_lot_keys(book, drivers, rows), book.sectors * len(drivers))[0])
    return Sliced(book, share, slices, several, large, drivers, np.unique(np.concatenate(lots)))


def _lot_keys(book: Book, drivers: Drivers, rows: BankRows) -> Ints:
    return book.sector[rows].astype(np.int64) * len(drivers) + drivers.of_row[rows]


@compiled
def _count_to_two(counts: Ints, borrower: Ints) -> None:
    for one in borrower:
        counts[one] = min(counts[one] + 1, 2)
