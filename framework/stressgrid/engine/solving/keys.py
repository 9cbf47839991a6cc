"""The scenario keys that can be solved for, and a cell with one of them set bank by bank."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from pydantic import BaseModel

from stressgrid.errors import InputError, listing, suggest
from stressgrid.exercise.cell import KEYS, OWN, Cell, Defaults, Policy, on_rows
from stressgrid.exercise.settings import Capital, Collateral, Contagion, Horizon, Model, Provisions, Simulation
from stressgrid.models.arrays import Floats
from stressgrid.models.book import Book

UNBOUNDED = 1e12  # A scale has no limit of its own. At this one, every rate that it multiplies is capped.
NEARLY_ONE = 1 - 1e-9
MULTIPLES = (2, 4, 8, 16, 32, 64, 256, 1024, 1e6)  # Of a scale, tried in turn on the way up.
LEAST_BASE = 1 / 8  # A smaller scale, such as 0, has the multiples of this one.


class Span(NamedTuple):
    """The values that a key may take."""

    mildest: float
    harshest: float
    halvings: int = 2  # The first step towards a limit is the way there, halved so many times.

    @property
    def sign(self) -> float:
        """1 where a higher value is the harsher, and otherwise -1."""
        return 1.0 if self.harshest > self.mildest else -1.0

    def steps(self, start: float, limit: float) -> list[float]:
        """Ever further from `start`, and ending on the limit."""
        if limit == UNBOUNDED:
            return [min(max(start, LEAST_BASE) * multiple, limit) for multiple in MULTIPLES] + [limit]
        return [start + (limit - start) / 2**halving for halving in range(self.halvings, 0, -1)] + [limit]


SPANS = {
    "pd_scale": Span(0, UNBOUNDED),
    "pd_shift": Span(-1, 1, 6),
    "pd": Span(0, 1, 6),
    "lgd_scale": Span(0, UNBOUNDED),
    "lgd_shift": Span(-1, 1),
    "lgd": Span(0, 1),
    "ead_scale": Span(0, UNBOUNDED),
    "collateral_scale": Span(UNBOUNDED, 0),
    "hurdle": Span(0, NEARLY_ONE, 5),
    "payout": Span(0, 1),
    "tax_rate": Span(0, NEARLY_ONE),
}
_SHAPES_RISK = "shapes the spread of losses, and has no harsher side for expected ones"
REFUSED = {
    **dict.fromkeys(["asset_correlation_scale", "copula_df", "correlation_blend", "persistence"], _SHAPES_RISK),
    **dict.fromkeys(["concentration", "granularity"], "rebuilds the book"),
    **dict.fromkeys(
        ["cutoffs", "quantiles", "factors"], "has a value for each factor, which `reverse` finds without --solve"
    ),
    "correlation": "replaces a whole matrix",
    "lgd_loading": "is one value for the whole system, and cannot differ by bank",
    "pd_volatility_scale": "changes no expected loss",
}
SECTIONS: dict[str, type[BaseModel]] = {
    "model": Model,
    "capital": Capital,
    "collateral": Collateral,
    "horizon": Horizon,
    "provisions": Provisions,
    "contagion": Contagion,
    "simulation": Simulation,
}


def check_key(key: str) -> None:
    if not isinstance(key, str):
        raise InputError(f'The key is {key!r}. Give one name, such as "pd_scale", and solve for each key by itself.')
    if key in SPANS:
        return
    sections = [name for name, section in SECTIONS.items() if key in section.model_fields]
    if key in KEYS:
        cause, otherwise = REFUSED.get(key, "is not a number"), "try its values in a [grid]"
    elif sections:
        cause = f"is a setting under [{sections[0]}], which no scenario can change"
        otherwise = "run the exercise with another value of it"
    else:
        raise InputError(f'There is no key "{key}" to solve for. {suggest(key, SPANS)}')
    raise InputError(
        f'The key "{key}" cannot be solved for, as it {cause}.\n'
        f"  Solve for one of {listing(list(SPANS), len(SPANS))}, or {otherwise}."
    )


@dataclass(frozen=True, eq=False)
class Axis:
    """A key over a cell, as a grid's axis is, but with a value for each bank.

    No bank's expected figures depend on another's loans, so one projection tries a different value for each.
    """

    cell: Cell
    key: str
    on_top: bool
    # By year, the macro model's multiples by sector. A cell holds those in its pd_scale, but no axis replaces them.
    macro_multiples: list[Floats] | None = None

    @property
    def span(self) -> Span:
        return SPANS[self.key]

    @property
    def is_policy(self) -> bool:
        """Whether the key changes the ledger alone, and no loan."""
        return KEYS[self.key].owner is Policy

    @property
    def key_set(self) -> str:
        """The field of a cell that holds the key."""
        return KEYS[self.key].owner.__name__.lower()

    @cached_property
    def own(self) -> list[Any]:
        """By year, the scenario's own value: a number or one for each sector. None where loans or banks keep theirs."""
        by_year = []
        for place, year in enumerate(self.cell.each_year()):
            keys = getattr(year, self.key_set)
            value = getattr(keys, self.key)
            if self.key in ("pd", "lgd") and OWN in np.atleast_1d(value):
                value = None
            elif self.macro_multiples is not None:
                multiples = self.macro_multiples[place]
                value = np.round(np.divide(value, multiples), 12)  # Undoes the rounding of the product.
            by_year.append(value)
        return by_year

    def stressed(self, book: Book, values: Floats) -> list[Book]:
        """Each year's stressed book, where the rows of each bank take its entry in `values`."""
        by_row, years = values[book.bank], self.cell.each_year()
        return [self._in_year(place, year, book, by_row) for place, year in enumerate(years)]

    def _in_year(self, place: int, year: Cell, book: Book, by_row: Floats) -> Book:
        keys, change = getattr(year, self.key_set), {self.key: by_row}
        combine = KEYS[self.key].key.on_top
        if self.key in ("pd", "lgd"):  # To replace these is to give the loans other values of their own.
            book = replace(book, **change)  # type: ignore[arg-type]
            keys = keys.model_copy(update={self.key: OWN, f"{self.key}_column": None})
            change = {}
        elif self.on_top and combine:
            change[self.key] = combine(on_rows(getattr(keys, self.key), book), by_row)
        elif self.macro_multiples is not None:
            change[self.key] = by_row * self.macro_multiples[place][book.sector]
        # `on_rows` passes an array by row as it is.
        return year.model_copy(update={self.key_set: keys.model_copy(update=change)}).apply(book)

    @property
    def changes_pds(self) -> bool:
        return KEYS[self.key].owner is Defaults
