"""Measuring concentration (Düllmann and Masschelein)."""

from dataclasses import dataclass

import numpy as np

from stressgrid.models.arrays import Floats, ratio, sum_by
from stressgrid.models.book import Book


@dataclass(frozen=True, eq=False)
class Sums:
    """All that the indices need. Those of a book's banks add up."""

    exposure: Floats  # (bank, sector)
    defaulting: Floats  # The same, times the PD.
    names: Floats  # By bank, the squares of its exposures to its borrowers.

    @classmethod
    def of(cls, book: Book) -> "Sums":
        _, first, name = np.unique(book.names_in_bank(), return_index=True, return_inverse=True)
        names = sum_by(book.bank[first], sum_by(name, book.ead) ** 2 / book.loans[first], book.banks)
        return cls(book.by_bank_and_sector(book.ead), book.by_bank_and_sector(book.ead * book.pd), names)

    def __add__(self, other: "Sums") -> "Sums":
        return Sums(self.exposure + other.exposure, self.defaulting + other.defaulting, self.names + other.names)

    def indices(self) -> tuple[Floats, Floats, Floats]:
        """Herfindahl indices by bank: of sectors, of sectors weighted by relative PD, and of names."""
        exposure, defaulting = self.exposure, self.defaulting
        total = exposure.sum(axis=1)
        squares = ratio(exposure, total[:, None], 0) ** 2
        relative_pd = ratio(ratio(defaulting, exposure, 0), ratio(defaulting.sum(), total.sum(), 0), 1)
        return squares.sum(axis=1), (relative_pd * squares).sum(axis=1), ratio(self.names, total**2, 0)
