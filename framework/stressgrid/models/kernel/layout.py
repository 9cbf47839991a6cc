"""Sorting borrowers into bands. The layout comes from baseline PDs, so a clock is the same in every scenario."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from stressgrid.models.arrays import Floats, Ints, numbered, run_starts
from stressgrid.models.book import Book
from stressgrid.models.compiled import compiled
from stressgrid.models.drivers import Drivers, drivers_of

MOST_SLOTS = 4096  # Loans in a band, so that its data stays in the processor's cache.
WASTED_HITS = 3.0  # A band costs about as much as this many hits, so it may waste as many.


@dataclass(frozen=True, eq=False)
class Layout:
    """Rows in three stretches, each by lot: those in bands, finite pools, and infinite pools.

    A lot is the rows of one sector that share a driver. In a book with no mix of factors, each sector is one lot.
    """

    drivers: Drivers
    driver: Ints  # Of each lot.
    first_lot: Ints  # Of each sector, and the end.
    order: Ints
    first_row: Ints  # Of each borrower in a band, and the end.
    first_borrower: Ints  # Of each band, and the end.
    copies: Ints  # By band: the loans that each of its rows stands for.
    first_band: Ints  # Of each lot, and the end; so too the next two.
    first_pool: Ints
    first_infinite: Ints

    @cached_property
    def lots_with_pools(self) -> list[Ints]:
        """By sector."""
        lots = np.flatnonzero(np.diff(self.first_pool) + np.diff(self.first_infinite))
        return np.split(lots, np.searchsorted(lots, self.first_lot[1:-1]))


def lay_out(book: Book) -> Layout:
    drivers = drivers_of(book)
    lots, lot = numbered(book.sector.astype(np.int64) * len(drivers) + drivers.of_row, book.sectors * len(drivers))
    sector, driver = np.divmod(lots, len(drivers))
    infinite = np.isinf(book.loans)
    banded = (book.loans == 1) | _small_pools(book, lot)
    rows = np.flatnonzero(banded)
    highest_pd = np.zeros(int(book.borrower.max()) + 1)
    np.maximum.at(highest_pd, book.borrower[rows], book.pd[rows])
    borrower = book.borrower[rows]
    shared = np.bincount(borrower)[borrower] > 1
    kind = (lot[rows].astype(np.int64) * (MOST_SLOTS + 1) + book.loans[rows].astype(np.int64)) * 2 + shared
    order = np.lexsort((borrower, highest_pd[borrower], kind))
    rows, borrower, kind = rows[order], borrower[order], kind[order]
    first_row = run_starts(borrower)
    heads = first_row[:-1]
    copies = book.loans[rows[heads]].astype(np.int64)
    first_borrower = _cut_bands(kind[heads], highest_pd[borrower[heads]], copies)

    pools, infinites = (np.flatnonzero(chosen) for chosen in (~banded & ~infinite, infinite))
    pools, infinites = (part[np.argsort(lot[part], kind="stable")] for part in (pools, infinites))
    every_lot = np.arange(len(lots) + 1)
    return Layout(
        drivers=drivers,
        driver=driver,
        first_lot=np.searchsorted(sector, np.arange(book.sectors + 1)),
        order=np.concatenate([rows, pools, infinites]),
        first_row=first_row.astype(np.uint32),
        first_borrower=first_borrower,
        copies=copies[first_borrower[:-1]],
        first_band=np.searchsorted(lot[rows[heads[first_borrower[:-1]]]], every_lot),
        first_pool=len(rows) + np.searchsorted(lot[pools], every_lot),
        first_infinite=len(rows) + len(pools) + np.searchsorted(lot[infinites], every_lot),
    )


def _small_pools(book: Book, lot: Ints) -> Ints:
    """Pools that see so few defaults that clocks are cheaper than a binomial draw, as split loans do."""
    small = (book.loans > 1) & (book.loans <= MOST_SLOTS // 4)
    small[small] = book.loans[small] * book.pd[small] < 2
    kind = lot[small].astype(np.int64) * MOST_SLOTS + book.loans[small].astype(np.int64)
    _, kind, alike = np.unique(kind, return_inverse=True, return_counts=True)
    small[small] = alike[kind] >= 16
    return small


@compiled
def _cut_bands(kind: Ints, pd: Floats, copies: Ints) -> Ints:
    starts = np.zeros(len(pd) + 1, np.int64)
    bands, size, total = 0, 0, 0.0
    for i in range(len(pd)):
        waste = (size * pd[i] - total) * copies[i]
        if i == 0 or kind[i] != kind[i - 1] or waste > WASTED_HITS or (size + 1) * copies[i] > MOST_SLOTS:
            starts[bands] = i
            bands, size, total = bands + 1, 0, 0.0
        size, total = size + 1, total + pd[i]
    starts[bands] = len(pd)
    return starts[: bands + 1].copy()
