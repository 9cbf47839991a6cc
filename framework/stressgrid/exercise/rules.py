"""The rules in which formats of the store differ.

A store recomputes the paths that it did not keep, so it must go on using the rules that it was made with, even wrong
ones. A rule that is corrected becomes a field here, and its old form moves to the old format's rules in
`engine/formats`.
"""

from collections.abc import Callable
from dataclasses import dataclass

from stressgrid.models import restructuring
from stressgrid.models.arrays import Floats, Ints
from stressgrid.models.book import Book


@dataclass(frozen=True)
class Rules:
    format: int
    # Whether each default draws an LGD of its own, given the book before and after a cell's keys.
    has_random_lgd: Callable[[Book, Book], bool]
    concentrate: Callable[[Book, float, Ints], Book]
    lumpiest: Callable[[Book, Floats, float], Book]
    loading_by_bank: bool  # Whether a formula gives a shared borrower's loading from each bank's own rows.
    income_from_components: bool  # Whether interest, fees and expenses count without an income model.
    shortfall_digits: int  # In which the system's shortfall is summed over paths. See models/sums.py.
    bounded_tasks: bool  # Whether tails are split into blocks and merged in a tree.
    interpolated_pds: bool  # Whether a large book's PDs under cutoffs come from polynomials, which move the last digit.


def _stressed_lgd_varies(restructured: Book, stressed: Book) -> bool:
    return bool(stressed.lgd_sd.any())


LATEST = Rules(
    format=2,
    has_random_lgd=_stressed_lgd_varies,
    concentrate=restructuring.concentrate,
    lumpiest=restructuring.lumpiest,
    loading_by_bank=True,
    income_from_components=True,
    shortfall_digits=4,
    bounded_tasks=True,
    interpolated_pds=True,
)
