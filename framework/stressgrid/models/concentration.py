"""Measuring concentration (Düllmann and Masschelein)."""

import numpy as np

from stressgrid.models.arrays import Floats, ratio, sum_by
from stressgrid.models.book import Book


def indices(book: Book) -> tuple[Floats, Floats, Floats]:
    """Herfindahl indices by bank: of sectors, of sectors weighted by relative PD, and of names."""
    exposure, defaulting = book.by_bank_and_sector(book.ead), book.by_bank_and_sector(book.ead * book.pd)
    total = exposure.sum(axis=1)
    squares = ratio(exposure, total[:, None], 0) ** 2
    relative_pd = ratio(ratio(defaulting, exposure, 0), ratio(defaulting.sum(), total.sum(), 0), 1)
    _, first, name = np.unique(book.names_in_bank(), return_index=True, return_inverse=True)
    names = sum_by(book.bank[first], sum_by(name, book.ead) ** 2 / book.loans[first], book.banks)
    return squares.sum(axis=1), (relative_pd * squares).sum(axis=1), ratio(names, total**2, 0)
