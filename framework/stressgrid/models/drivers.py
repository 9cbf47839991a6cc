"""Rows that load on several factors.

A row's driver is the one standard normal that moves its PD: Σ wₖ·Fₖ over the factors that its labels name, scaled to
variance 1. Rows with the same weights share a driver. In a book with no mix of factors, the drivers are the sectors.
"""

from dataclasses import dataclass, replace

import numpy as np

from stressgrid.errors import InputError
from stressgrid.models.arrays import Floats, Ints, numbered
from stressgrid.models.book import Book, Mixing
from stressgrid.models.tilting import mix_factors

LEAST_VARIANCE = 1e-6  # Of a mix whose weights sum to 1.


@dataclass(frozen=True, eq=False)
class Drivers:
    of_row: Ints
    shares: Floats  # (driver, factor): the weights as they were given, which sum to 1.

    def __len__(self) -> int:
        return len(self.shares)

    def weights(self, correlation: Floats) -> Floats:
        """As (driver, factor), scaled so that each driver has variance 1 under this matrix."""
        variance = (mix_factors(self.shares, np.ascontiguousarray(correlation)) * self.shares).sum(axis=1)
        if variance.min() < LEAST_VARIANCE:
            raise InputError(
                "[model] factor_mix: the factors of some row have a correlation of -1, and cancel. "
                "Change their correlation, or their weights."
            )
        return self.shares / np.sqrt(variance)[:, None]

    def correlation(self, of_factors: Floats) -> Floats:
        weights = self.weights(of_factors)
        return weights @ of_factors @ weights.T

    def as_sectors(self, book: Book) -> Book:
        """The book with its drivers in the place of its sectors, for formulas that know one factor for each row."""
        return replace(book, sector=self.of_row, sectors=len(self), mixing=None)


def drivers_of(book: Book) -> Drivers:
    if book.mixing is None:
        return Drivers(book.sector, np.eye(book.sectors))
    by_sector, by_mix, distinct = book.mixing
    if distinct is None:
        distinct, of_row = numbered(_keys(book, book.mixing), book.sectors * len(by_mix))
    else:
        of_row = np.searchsorted(distinct, _keys(book, book.mixing)).astype(np.int32)
    sector, mix = np.divmod(distinct, len(by_mix))
    return Drivers(of_row, by_sector[sector] + by_mix[mix])


def with_its_drivers(book: Book) -> Mixing:
    """The book's mixing, by which any part of it numbers its drivers as the whole does, and so shares its integrals."""
    assert book.mixing is not None
    found = [np.unique(_keys(rows, book.mixing)) for rows in book.stretches()]
    return book.mixing._replace(drivers=np.unique(np.concatenate(found)))


def _keys(book: Book, mixing: Mixing) -> Ints:
    """By row: sector · mixes + mix, or the mix alone where sectors have no weight."""
    return book.sector.astype(np.int64) * len(mixing.by_mix) + book.mix if mixing.by_sector.any() else book.mix
