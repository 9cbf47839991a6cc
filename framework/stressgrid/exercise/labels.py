"""What the names in a scenario refer to: banks, sectors, segments and factors."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from stressgrid.errors import InputError, listing, suggest
from stressgrid.exercise.cell import Where
from stressgrid.exercise.segments import as_labels, loosely, places
from stressgrid.exercise.settings import ExerciseFile
from stressgrid.findings import warn
from stressgrid.schema import as_list

Patterns = dict[str, list[str]]  # By column: the labels that a shock is aimed at, where "68*" is a prefix.


@dataclass(frozen=True, eq=False)
class Labels:
    """Cells and the book refer to each name by its place here."""

    banks: list[str]
    sectors: list[str]  # Those that a key may name. No bank need hold them.
    segments: dict[str, list[str]]  # By column.
    factors: list[str]
    loaded: set[str]  # The factors that some row loads on.
    exposures: pd.DataFrame
    subsidiaries: dict[str, str]  # The ultimate parent of each.

    @classmethod
    def of(
        cls,
        exposures: pd.DataFrame,
        factors: list[str],
        tabled: list[str],
        subsidiaries: dict[str, str],
        settings: ExerciseFile,
    ) -> "Labels":
        """`tabled` are the sectors of the sectors table."""
        model, held = settings.model, set(exposures["sector"].cat.categories)
        segments = {name: list(as_labels(exposures[name]).categories) for name in settings.segments}
        others = {label for name in model.mixed_with for label in segments[name]}
        if model.sectors_are_factors:
            sectors, loaded = [name for name in factors if name in held or name not in others], held | others
        else:
            sectors, loaded = sorted({*held, *tabled}), others
        banks = list(exposures["bank"].cat.categories)
        return cls(banks, sectors, segments, factors, loaded, exposures.copy(deep=False), subsidiaries)

    @property
    def by_column(self) -> dict[str, list[str]]:
        return self.segments | {"bank": self.banks, "sector": self.sectors}

    def checked(self, given: Any, place: str) -> Patterns:
        """A shock's `where`, which must match some row. So must each of its labels, lest a slip go unseen."""
        if not isinstance(given, dict) or not given:
            raise InputError(f'{place}: it needs a where, like where = {{ sector = "Retail" }}.')
        patterns = {column: self._checked_labels(column, as_list(value), place) for column, value in given.items()}
        matched = np.ones(len(self.exposures), bool)
        for column, own in patterns.items():
            labels = self.by_column[column]
            matched &= np.isin(places(self.exposures[column], labels), _matching(own, labels))
        if not matched.any():
            raise InputError(f"{place}: no row has {in_words(patterns)}.\n  Change where, or delete the shock.")
        return patterns

    def _checked_labels(self, column: str, values: list[Any], place: str) -> list[str]:
        if column not in self.by_column:
            raise InputError(
                f'{place}: where names the column "{column}", which is not bank, sector or a segment.\n'
                f"  Add it to [data] segments, or correct it. {suggest(column, self.by_column)}"
            )
        if not values or not all(isinstance(value, str | int) and not isinstance(value, bool) for value in values):
            raise InputError(f"{place}: where needs a label in quotes for {column}, or a list of them.")
        labels = self.by_column[column]
        for pattern in map(str, values):
            if column == "bank" and pattern in self.subsidiaries:
                raise InputError(
                    f'{place}: the loans of "{pattern}" are consolidated into "{self.subsidiaries[pattern]}".\n'
                    "  Name that bank, or keep the lender as a segment, in a column of its own."
                )
            if not _matching([pattern], labels):
                raise InputError(f'{place}: no row has the {column} "{pattern}".\n  {suggest(pattern, labels)}')
        patterns = sorted(set(map(str, values)))
        _warn_of_near_misses(column, patterns, labels, place)
        return patterns

    def where(self, patterns: Patterns) -> Where:
        found = {column: _matching(own, self.by_column[column]) for column, own in patterns.items()}
        banks, sectors = found.pop("bank", None), found.pop("sector", None)
        labels = sorted((list(self.segments).index(column), own) for column, own in found.items())
        return Where(banks=banks, sectors=sectors, labels=tuple(labels))


def _matching(patterns: list[str], labels: list[str]) -> tuple[int, ...]:
    prefixes = tuple(pattern.removesuffix("*") for pattern in patterns if pattern.endswith("*"))
    whole = set(patterns)
    return tuple(place for place, label in enumerate(labels) if label in whole or label.startswith(prefixes))


def _warn_of_near_misses(column: str, patterns: list[str], labels: list[str], place: str) -> None:
    """Banks write one code as 68.20, L68.20 or 68.2, and a shock takes only the spelling that it names."""

    def as_code(label: str) -> str:
        return "".join(re.sub(r"^(?=\d\.\d)", "0", label).casefold().split())

    def without_letter(label: str) -> str:
        return as_code(re.sub(r"^[A-Za-z][ .]?(?=\d\d)", "", label))

    # Only one side loses its letter at a time, since A10 is not B10.
    near = {*_matching([*map(as_code, patterns)], [*map(without_letter, labels)])}
    near |= {*_matching([*map(without_letter, patterns)], [*map(as_code, labels)])}
    near |= {*_matching([loosely(each) for each in patterns if not each.endswith("*")], [*map(loosely, labels)])}
    if missed := sorted(near - set(_matching(patterns, labels))):
        warn(
            "shock_misses",
            f"{place}: where leaves out the {column} {listing([labels[at] for at in missed])}, which is spelt almost "
            "like one that it takes. If it is meant too, add it, or spell them alike.",
        )


def in_words(patterns: Patterns) -> str:
    either = {column: " or ".join(f'"{label}"' for label in own) for column, own in patterns.items()}
    return " and ".join(
        f"{column} {either[column] if len(own) < 4 else listing(own, 3)}" for column, own in patterns.items()
    )
