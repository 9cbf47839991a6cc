"""RWA that move with the IRB formula."""

import numpy as np

from stressgrid.exercise.cell import Cell
from stressgrid.exercise.inputs import Design
from stressgrid.models.arrays import Floats
from stressgrid.models.book import Book
from stressgrid.models.expectation import Rates


def rwa_change(
    design: Design, cell: Cell, unstressed: Book, books: list[Book], rates: list[Rates], survival: list[Floats]
) -> Floats:
    """As (year, bank). For each year: the stressed book, its survivors' rates, and the share alive at its end."""
    return np.zeros((len(books), unstressed.banks))
