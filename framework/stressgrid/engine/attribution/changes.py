"""The loans that two books share, and the part that each difference between them belongs to."""

from collections.abc import Collection, Iterator
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from stressgrid.engine.attribution.matching import COLUMNS_OF, IDLE, Pairs, match
from stressgrid.engine.attribution.relabelling import Relabelling
from stressgrid.engine.attribution.rows import CREDIT_LABELS, Rows
from stressgrid.exercise.columns import columns_in_use
from stressgrid.models.arrays import Floats, Ints, Mask, is_constant, ratio, sum_by
from stressgrid.models.book import COLUMNS, DEFAULTED, Book

PART_OF_COLUMN = {name: part for part, names in COLUMNS_OF.items() for name in names}
STAGING = ("stage", "stage2_multiple", "to_stage2", "to_stage1", "irb_class")  # To turn one on is to change the model.


class Change(NamedTuple):
    part: str
    column: str
    pairs: Ints  # Those that differ in it.


class Changes:
    """`as_run` has the two books. In `runs`, their shared loans are as they would be without the others."""

    def __init__(self, before: Rows, after: Rows) -> None:
        self.as_run = before, after
        self.pairs, self.strangers = _apart_from_strangers(before, after, match(before, after))
        self.runs = self._without_unpaired()
        self.of_columns = [change for change in self._of_columns() if len(change.pairs)]
        self.of_labels = [change for change in _of_labels(before, after, self.pairs) if len(change.pairs)]

    @property
    def parts(self) -> set[str]:
        return {change.part for change in (*self.of_columns, *self.of_labels)}

    def rows(self, run: int) -> Ints:
        return self.pairs.after if run else self.pairs.before

    def unpaired(self, run: int) -> Mask:
        """By row. In the first run these have departed, and in the second they are new."""
        alone = np.ones(len(self.as_run[run].book), bool)
        alone[self.rows(run)] = False
        return alone

    def relabelling(self, run: int) -> Relabelling:
        return Relabelling(self.runs[run], self.runs[1 - run], self.rows(run), self.rows(1 - run))

    def relabelled(self, run: int, parts: Collection[str], rated: bool) -> tuple[Book, dict[str, list[str]]]:
        """One run's book and segments, with the other's labels for these parts. `rated` adds the other's ratings."""
        own = self.runs[run]
        taken = {change.column: change.pairs for change in self.of_labels if change.part in parts}
        if not taken and not (rated and "rating" not in own.plan.design.segments):
            return own.book, own.plan.design.segments
        # A loan has one macro group. It follows the rating only if nothing else about the loan has changed.
        reclassified, rerated = self.moved("exposure"), self.moved("pd")
        moved = (reclassified & ("exposure" in parts)) | (rerated & ~reclassified & ("pd" in parts))
        return self.relabelling(run).book(taken, np.flatnonzero(moved), rated)

    def columns(self, run: int, parts: Collection[str]) -> dict[str, Floats]:
        """The columns of one run that differ once these parts are the other's."""
        own, other = self.runs[run].book, self.runs[1 - run].book
        columns: dict[str, Floats] = {}
        for part, name, pairs in self.of_columns:
            if part in parts:
                if name not in columns:
                    columns[name] = np.array(getattr(own, name))
                rows, values = self.rows(run)[pairs], getattr(other, name)[self.rows(1 - run)[pairs]]
                if name == "collateral" and not {"exposure", "lgd"} <= set(parts):  # These two parts share its move.
                    in_step = self._collateral_in_step[pairs] ** (-1 if run else 1)
                    values = own.collateral[rows] * in_step if part == "exposure" else values / in_step
                columns[name][rows] = values
        return columns

    def moved(self, part: str) -> Mask:
        """By pair, whether a label of this part differs."""
        moved = np.zeros(len(self.pairs.before), bool)
        for change in self.of_labels:
            moved[change.pairs] |= change.part == part
        return moved

    def _without_unpaired(self) -> tuple[Rows, Rows]:
        """A new or departed loan moves its borrower's mean PD, and with it the IRB loading of the other loans."""
        before, after = self.as_run
        touched = self._of_borrowers([self.unpaired(run) for run in (0, 1)])
        if not len(pairs := np.flatnonzero(touched & self._by_formula())):
            return before, after

        def without(own: Rows, rows: Ints) -> Rows:
            loading = np.array(own.book.loading)
            loading[rows[pairs]] = own.loadings_among(rows[pairs])
            return replace(own, book=own.book.with_columns({"loading": loading}))

        return without(before, self.pairs.before), without(after, self.pairs.after)

    def _by_formula(self) -> Mask:
        """By pair, whether its loading is the IRB formula's in both runs."""
        before, after = self.as_run
        return before.by_formula[self.pairs.before] & after.by_formula[self.pairs.after]

    def _of_borrowers(self, marked: list[Mask]) -> Mask:
        """By pair, whether its borrower has a marked row in either run. `marked` is by run and row."""
        found = np.zeros(len(self.pairs.before), bool)
        for run, rows in enumerate(self.as_run):
            found |= sum_by(rows.book.borrower, marked[run])[rows.book.borrower[self.rows(run)]] > 0
        return found

    def _of_columns(self) -> Iterator[Change]:
        before, after = (columns_in_use(rows.plan.design) for rows in self.runs)
        switched = {name for name in STAGING if (name in before) != (name in after)}
        differs = {name: self._differs(name) for name in COLUMNS if name not in IDLE}
        if "stage" in switched:  # Reading the stages sets the PDs of stage 3 to 0.
            set_aside = differs["pd"] & (np.maximum(*self._paired("stage")) == DEFAULTED)
            differs["pd"] = differs["pd"] & ~set_aside
            yield Change("model", "pd", np.flatnonzero(set_aside))
        for name, changed in differs.items():
            if not changed.any():
                continue
            if name == "loading":
                by_part = self._causes_of_loadings(differs)
            elif name == "collateral":
                first, second = self._paired("collateral")
                rest = ~np.isclose(first * self._collateral_in_step, second, rtol=1e-12, atol=0)
                by_part = {"exposure": self._collateral_in_step != 1, "lgd": rest}
            else:
                by_part = {"model" if name in switched else PART_OF_COLUMN[name]: changed}
            for part, own in by_part.items():
                yield Change(part, name, np.flatnonzero(changed & own))

    @cached_property
    def _collateral_in_step(self) -> Floats:
        """By pair, the multiple by which collateral has moved along with the exposure, as under a new exchange rate.

        It lies between 1 and the exposure's own multiple. What is left of the move is a change in cover.
        """
        (ead, later_ead), (collateral, later_collateral) = self._paired("ead"), self._paired("collateral")
        known = (ead > 0) & (later_ead > 0) & (collateral > 0) & (later_collateral > 0)
        growth = np.where(known, ratio(later_ead, ead), 1.0)
        own = np.where(known, ratio(later_collateral, collateral), 1.0)
        return np.clip(own, np.minimum(growth, 1), np.maximum(growth, 1))

    def defaulted(self) -> Mask:
        """By pair, whether the loan is in stage 3 in the second run only. Both runs must read stages."""
        before, after = self._paired("stage")
        staged = all("stage" in columns_in_use(rows.plan.design) for rows in self.runs)
        return (before != DEFAULTED) & (after == DEFAULTED) & staged

    def _causes_of_loadings(self, differs: dict[str, Mask]) -> dict[str, Mask]:
        """The IRB formula takes a borrower's mean PD, weighted by exposure, and its class and sales."""
        by_formula = self._by_formula()

        def of_borrower(changed: Mask) -> Mask:
            marked = [np.zeros(len(rows.book), bool) for rows in self.runs]
            for run, own in enumerate(marked):
                own[self.rows(run)] = changed
            return self._of_borrowers(marked)

        first, second = (
            (rows.plan.rules.loading_by_bank, rows.plan.design.model.rules, rows.plan.design.model.classes)
            for rows in self.runs
        )
        by_pd = by_formula & of_borrower(differs["pd"])
        same_terms = ~of_borrower(differs["sales"]) & (first == second)
        by_exposure = by_formula & ~by_pd & same_terms & of_borrower(differs["ead"] | differs["irb_class"])
        return {"pd": by_pd, "exposure": by_exposure, "model": ~by_pd & ~by_exposure}

    def _paired(self, name: str) -> list[Floats]:
        return [getattr(rows.book, name)[self.rows(run)] for run, rows in enumerate(self.runs)]

    def _differs(self, name: str) -> Mask:
        before, after = (getattr(rows.book, name) for rows in self.runs)
        before, after = (before[:1], after[:1]) if is_constant(before) and is_constant(after) else self._paired(name)
        differs = (before != after) & ~(np.isnan(before) & np.isnan(after))
        return np.broadcast_to(differs, len(self.pairs.before))


def _apart_from_strangers(before: Rows, after: Rows, pairs: Pairs) -> tuple[Pairs, Pairs]:
    """The others, and the loans that moved where one run's scenarios have nothing to say. Those depart and are new."""
    moved = np.unique(np.concatenate([change.pairs for change in _of_labels(before, after, pairs)]))
    kept = np.ones(len(pairs.before), bool)
    if len(moved):
        in_first = Relabelling(before, after, pairs.before, pairs.after).possible(moved)
        in_second = Relabelling(after, before, pairs.after, pairs.before).possible(moved)
        kept[moved] = in_first & in_second
    return Pairs(*(column[kept] for column in pairs)), Pairs(*(column[~kept] for column in pairs))


def _of_labels(before: Rows, after: Rows, pairs: Pairs) -> Iterator[Change]:
    for column in before.labels:
        differs = before.labels[column][pairs.before] != after.labels[column][pairs.after]
        yield Change("pd" if column in CREDIT_LABELS else "exposure", column, np.flatnonzero(differs))
