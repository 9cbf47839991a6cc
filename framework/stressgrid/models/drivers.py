"""Rows that load on several factors.

A row's driver is the one standard normal that moves its PD: Σ wₖ·Fₖ over the factors that its labels name, scaled to
variance 1. Rows with the same weights share a driver. In a book with no mix of factors, the drivers are the sectors.
"""

from dataclasses import dataclass, replace

import numpy as np

from stressgrid.errors import InputError
from stressgrid.models.arrays import Floats, Ints, numbered
from stressgrid.models.book import Book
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
    by_sector, by_mix = book.mixing
    mixes = len(by_mix)
    keys = book.sector.astype(np.int64) * mixes + book.mix if by_sector.any() else book.mix
    distinct, of_row = numbered(keys, book.sectors * mixes)
    sector, mix = np.divmod(distinct, mixes)
    return Drivers(of_row, by_sector[sector] + by_mix[mix])
