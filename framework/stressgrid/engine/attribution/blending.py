"""Exercises that take some inputs from one run, and the rest from another.

A scenario has its meaning only in its own run, whose labels, macro tables and supplied columns it points into. So a
blend starts as the run that gives the scenario, which is its *host*, and takes the other's values for some parts.
"""

from collections.abc import Collection
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from stressgrid.engine.attribution.changes import Changes
from stressgrid.engine.attribution.relabelling import same_macro_effects
from stressgrid.engine.attribution.rows import places
from stressgrid.engine.attribution.settings import IRB_SETTINGS, SETTINGS
from stressgrid.engine.plan import Plan
from stressgrid.exercise.cell import Cell, Policy, Year
from stressgrid.exercise.inputs import Design
from stressgrid.models.arrays import Floats

# Those that change PDs come first, so that blends which share their integrals follow each other.
ORDER = ("scenario", "model", "pd", "rwa", "exposure", "lgd")


class Blend(NamedTuple):
    plan: Plan  # Loans that only the host has are in its book, with no exposure.
    cell: Cell
    law: tuple[Any, ...]  # Equal for blends whose factors have the same law.
    integrals: tuple[Any, ...]  # Equal for those whose rows also have the same drivers and PDs.


def for_losses(cell: Cell) -> Cell:
    """Only the keys that act on a book which has been rebuilt already."""
    later = tuple(Year(defaults=year.defaults, severity=year.severity) for year in cell.later)
    keys = {name: getattr(cell, name) for name in ("factors", "defaults", "severity", "irb_correlation")}
    return Cell(policy=Policy(), later=later, **keys)


class Blender:
    """For one cell of each run."""

    def __init__(self, changes: Changes, cells: tuple[Cell, Cell]) -> None:
        self.changes, self.cells = changes, [for_losses(cell) for cell in cells]
        self.plans = [rows.plan for rows in changes.runs]
        self.designs = [plan.design for plan in self.plans]
        self.conditioned = any(cell.factors.conditioned for cell in cells)  # Or else no correlation matters.

        changed = changes.parts | self._changed_settings()
        # Whether the model's factors cannot be put into the other run's scenario. The two then change together.
        self.inseparable = self.conditioned and self._factors_differ()
        if self.inseparable:
            self.host_part = "model"
        elif not self._same_scenario():
            self.host_part = "scenario"
        else:  # Either run would do as the host. To follow some part makes each run the host of its own figures.
            self.host_part = next((part for part in ORDER if part in changed), "model")
        self.parts = [part for part in ORDER if part in changed or part == self.host_part]

    def blend(self, runs: dict[str, int]) -> Blend:
        """`runs` has the run of each of `parts`."""
        host = runs[self.host_part]
        taken = {part for part, run in runs.items() if run != host}
        plan, design, other = self.plans[host], self.designs[host], self.designs[1 - host]

        ratings = (other if self._part_of_ratings in taken else design).ratings
        book, segments = self.changes.relabelled(host, taken, ratings is not None)
        columns = self.changes.columns(host, taken)
        columns["ead"] = np.where(self.changes.unpaired(host), 0.0, columns.get("ead", book.ead))

        of_model = other if "model" in taken else design
        irb = {name: getattr(of_model.model, name) for name in IRB_SETTINGS}
        settings = {"provisions": of_model.provisions, "model": design.model.model_copy(update=irb), "ratings": ratings}
        reference = self._with_settings(for_losses(design.reference), host, taken)
        design = design.model_copy(update=settings | {"segments": segments, "reference": reference})
        inputs = replace(plan.inputs, design=design, book=book.with_columns(columns))

        new_matrix = "model" in taken and self._matrix_differs()
        if new_matrix:  # The plan's own laws are those of its own matrix.
            inputs = replace(inputs, matrices=np.array([self._matrix(1 - host, design.factors), *inputs.matrices[1:]]))
            plan = replace(plan, bundles=[])
        relabelled = {change.part for change in self.changes.of_labels}
        integrals = host, frozenset(taken & {"model", "pd", *relabelled})
        cell = self._with_settings(self.cells[host], host, taken)
        return Blend(replace(plan, inputs=inputs), cell, (host, new_matrix), integrals)

    @property
    def _part_of_ratings(self) -> str:
        return "pd" if all(design.ratings for design in self.designs) else "model"

    def _changed_settings(self) -> set[str]:
        before, after = self.designs
        changed = {part for keys, name, part in self._inherited() if len(set(self._setting(keys, name))) > 1}
        if before.ratings != after.ratings:
            changed.add(self._part_of_ratings)
        irb_differs = any(getattr(before.model, name) != getattr(after.model, name) for name in IRB_SETTINGS)
        rwa_move = before.rwa_move or after.rwa_move
        if before.provisions != after.provisions or (irb_differs and rwa_move) or self._matrix_differs():
            changed.add("model")
        return changed

    def _setting(self, keys: str, name: str) -> list[float]:
        """In each run."""
        return [getattr(getattr(design.reference, keys), name) for design in self.designs]

    def _inherited(self) -> list[tuple[str, str, str]]:
        """The set of keys, name and part of each setting that neither run's scenario overrides."""
        return [
            (keys, name, part)
            for keys, parts in SETTINGS.items()
            for name, part in parts.items()
            if all(
                getattr(getattr(year, keys), name) == setting
                for cell, setting in zip(self.cells, self._setting(keys, name))
                for year in cell.each_year()
            )
        ]

    def _with_settings(self, cell: Cell, host: int, taken: Collection[str]) -> Cell:
        def updated(year: Any, keys: str, name: str) -> Any:
            if not hasattr(year, keys):  # The factors of all years are the cell's.
                return year
            value = self._setting(keys, name)[1 - host]
            return year.model_copy(update={keys: getattr(year, keys).model_copy(update={name: value})})

        for keys, name, part in self._inherited():
            if part in taken:
                later = tuple(updated(year, keys, name) for year in cell.later)
                cell = updated(cell, keys, name).model_copy(update={"later": later})
        return cell

    def _matrix(self, run: int, factors: list[str]) -> Floats:
        """The exercise's own."""
        order = places(factors, self.designs[run].factors)
        return self.plans[run].inputs.matrices[0][np.ix_(order, order)]

    def _correlations_differ(self) -> bool:
        shared = [name for name in self.designs[0].factors if name in self.designs[1].factors]
        in_use = any(cell.factors.matrix == 0 for cell in self.cells)
        return in_use and not np.array_equal(self._matrix(0, shared), self._matrix(1, shared))

    def _matrix_differs(self) -> bool:
        same_factors = set(self.designs[0].factors) == set(self.designs[1].factors)
        return self.conditioned and same_factors and self._correlations_differ()

    def _factors_differ(self) -> bool:
        before, after = (design.model.factor_mix if design.model.mixed_with else {} for design in self.designs)
        return before != after or (self._correlations_differ() and not self._matrix_differs())

    def _same_scenario(self) -> bool:
        """True only where that is certain. Otherwise the scenario is one more part, whose share may come to 0."""
        before, after = (rows.book for rows in self.changes.runs)
        rows, rows_after = self.changes.rows(0), self.changes.rows(1)
        for first, second in (self.cells, [for_losses(design.reference) for design in self.designs]):
            if self._with_settings(first, 0, ORDER) != second:
                return False
        matrix, years = self.cells[0].factors.matrix, self.cells[0].each_year()
        aimed = any(year.defaults.shocks or year.severity.shocks for year in years)
        unmoved = ~(self.changes.moved("exposure") | self.changes.moved("pd"))
        return (
            _names_in(self.designs[0], aimed) == _names_in(self.designs[1], aimed)
            and (matrix == 0 or np.array_equal(*(plan.inputs.matrices[matrix] for plan in self.plans)))
            and same_macro_effects(before, after, rows[unmoved], rows_after[unmoved])
            and len(before.supplied) == len(after.supplied)
            and all(
                np.array_equal(a[rows], b[rows_after], equal_nan=True) for a, b in zip(before.supplied, after.supplied)
            )
        )


def _names_in(design: Design, aimed: bool) -> list[Any]:
    """What a cell's keys can point into. Only shocks are `aimed` at banks and segments."""
    return [design.all_sectors, design.factors, *([design.banks, list(design.segments.items())] if aimed else [])]
