"""A large book in slices of whole banks, for work whose memory must not grow with the rows."""

import numpy as np

from stressgrid.models.arrays import Ints
from stressgrid.models.book import Book

BankRows = Ints | slice
BANK_ROWS = 2**17  # A slice ends with the bank that passes this.


def bank_slices(book: Book) -> list[BankRows]:
    """In the order of the banks. Each bank's rows keep their order, so that its sums keep their bits."""
    order = None if (book.bank[1:] >= book.bank[:-1]).all() else np.argsort(book.bank, kind="stable")
    bank = book.bank if order is None else book.bank[order]
    slices: list[BankRows] = []
    start = 0
    while start < len(book):
        end = int(np.searchsorted(bank, bank[min(start + BANK_ROWS, len(book)) - 1], "right"))
        slices.append(slice(start, end) if order is None else order[start:end])
        start = end
    return slices
