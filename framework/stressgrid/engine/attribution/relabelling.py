"""A run's book in which some loans have the labels that the other run gives them.

Scenarios name sectors, segments and factors by their places in their own run. So the other run's labels are translated,
and one that this run lacks is put after its own.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from stressgrid.engine.attribution.rows import Rows, joined, label_codes, places
from stressgrid.exercise.segments import combinations
from stressgrid.models.arrays import Floats, Ints, Mask
from stressgrid.models.book import Book, MacroTables, Mixing
from stressgrid.rounding import same_but_for_rounding


class Relabelling:
    """`rows` of the `own` book are the same loans as `other_rows` of the `other`. Arrays here are by such pair."""

    def __init__(self, own: Rows, other: Rows, rows: Ints, other_rows: Ints) -> None:
        self.own, self.other, self.rows, self.other_rows = own, other, rows, other_rows
        self.design, self.other_design = own.plan.design, other.plan.design

    def possible(self, pairs: Ints) -> Mask:
        """Whether this run's scenarios say what happens to a loan with the labels that these have in the other."""
        known: Mask = self._sectors(pairs) >= 0
        if self._mixes_alike:
            assert self.other.book.mixing is not None
            lacking = places(self.other_design.factors, self.design.factors) < 0
            weights = self.other.book.mixing.by_mix[:, lacking].sum(axis=1)
            known &= weights[self.other.book.mix[self.other_rows[pairs]]] == 0
        if self.own.book.macro is not None:
            known &= self._macro_groups(pairs) >= 0
        return known

    def book(self, taken: dict[str, Ints], moved: Ints, rated: bool) -> tuple[Book, dict[str, list[str]]]:
        """The book and its segments' labels.

        By column, `taken` has the pairs that take the other's label. The `moved` pairs take its macro effects too.
        `rated` adds the other's ratings to a book that has none.
        """
        book, segments = self.own.book, dict(self.design.segments)
        codes = {column: label_codes(book, self.design, column) for column in segments}
        if rated and "rating" not in segments:
            segments["rating"], codes["rating"] = [""], np.zeros(len(book), np.int32)
            taken = taken | {"rating": np.arange(len(self.rows))}
        for column, pairs in taken.items():
            if column == "sector":
                book = replace(book, sector=self._put(book.sector, pairs, self._sectors(pairs)))
            if column in segments and column in self.other_design.segments:
                labels = self.other_design.segments[column]
                segments[column] = joined(segments[column], labels)
                theirs = label_codes(self.other.book, self.other_design, column)[self.other_rows[pairs]]
                codes[column] = self._put(codes[column], pairs, places(labels, segments[column])[theirs])
        mixed = [pairs for column, pairs in taken.items() if column in self.design.model.mixed_with]
        if mixed and self._mixes_alike:
            book = self._with_mixes(book, np.concatenate(mixed))
        return self._with_segments(book, list(codes.values()), moved), segments

    def _put(self, column: Ints, pairs: Ints, values: Ints) -> Ints:
        changed = np.array(column)
        changed[self.rows[pairs]] = values
        return changed

    def _sectors(self, pairs: Ints) -> Ints:
        sectors = places(self.other_design.all_sectors, self.design.all_sectors)
        return sectors[self.other.book.sector[self.other_rows[pairs]]]

    @property
    def _mixes_alike(self) -> bool:
        model = self.design.model
        return bool(model.mixed_with) and model.factor_mix == self.other_design.model.factor_mix

    def _with_mixes(self, book: Book, pairs: Ints) -> Book:
        own, other = book.mixing, self.other.book.mixing
        assert own is not None and other is not None
        weights = pd.DataFrame(other.by_mix, columns=self.other_design.factors)
        theirs: Floats = weights.reindex(columns=self.design.factors, fill_value=0.0).to_numpy()
        # A mix that both have keeps its place, so that the drivers, and their costly integrals, stay the same.
        known = {mix.tobytes(): place for place, mix in enumerate(own.by_mix)}
        place = np.array([known.get(mix.tobytes(), len(own.by_mix) + at) for at, mix in enumerate(theirs)])
        mix = self._put(book.mix, pairs, place[self.other.book.mix[self.other_rows[pairs]]])
        return replace(book, mix=mix, mixing=Mixing(own.by_sector, np.vstack([own.by_mix, theirs])))

    def _with_segments(self, book: Book, codes: list[Ints], moved: Ints) -> Book:
        """A row's macro group counts as one more label, so that a segment has one group in every sector."""
        if book.macro is None:
            segments = combinations(codes, len(book))
            return replace(book, segment=segments.of_row, segment_labels=segments.codes)
        group = self._put(_macro_group(self.own.book), moved, self._macro_groups(moved))
        segments = combinations([*codes, group], len(book))
        macro = MacroTables(np.tile(segments.codes[:, -1], (book.sectors, 1)), book.macro.values)
        return replace(book, segment=segments.of_row, segment_labels=segments.codes[:, :-1], macro=macro)

    def _macro_groups(self, pairs: Ints) -> Ints:
        """This run's group for the labels that the pairs have in the other, or -1.

        A store keeps effects only for labels that its loans have. So the group is that of an own loan with those
        labels, or with labels that the other run puts in the same group.
        """
        own, other, rows = self.own, self.other, self.other_rows[pairs]
        assert own.book.macro is not None
        if other.book.macro is not None and same_but_for_rounding(own.book.macro.values, other.book.macro.values):
            return _macro_group(other.book)[rows]
        labels = [np.concatenate([own.labels[column], other.labels[column]]) for column in own.labels]
        kinds = combinations(labels, len(own.book) + len(other.book))
        of_kind = np.full(len(kinds.codes), -1)
        of_kind[kinds.of_row[: len(own.book)]] = _macro_group(own.book)
        groups = of_kind[kinds.of_row[len(own.book) :]]
        if other.book.macro is None:  # With nothing more to go by, a loan keeps its group.
            otherwise = _macro_group(own.book)[self.rows[pairs]]
        else:
            theirs, of_theirs = _macro_group(other.book), np.full(other.book.macro.values.shape[1], -1)
            np.maximum.at(of_theirs, theirs, groups)
            otherwise = of_theirs[theirs[rows]]
        return np.where(groups[rows] >= 0, groups[rows], otherwise)


def _macro_group(book: Book) -> Ints:
    assert book.macro is not None
    return book.macro.group[book.sector, book.segment]


def same_macro_effects(before: Book, after: Book, rows: Ints, rows_after: Ints) -> bool:
    if before.macro is None or after.macro is None:
        return before.macro is after.macro
    same_groups = np.array_equal(_macro_group(before)[rows], _macro_group(after)[rows_after])
    return same_groups and np.array_equal(before.macro.values, after.macro.values)
