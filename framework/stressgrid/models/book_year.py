"""One year of a scenario, as the models of default take it."""

from typing import NamedTuple

import numpy as np

from stressgrid.models.book import Book


class BookYear(NamedTuple):
    book: Book  # Its PDs are those of the loans that are alive at the year's start.
    copula_df: float = np.inf
    lgd_loading: float = 0.0
