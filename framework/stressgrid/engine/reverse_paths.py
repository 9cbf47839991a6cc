"""Reverse stress over a horizon: the most plausible path of the factors that takes a bank to its hurdle in some year.

Each trial is projected as a scenario with those factors fixed would be, with its provisions, tax, dividends and RWA.
So running the answer puts the bank on its hurdle.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq

from stressgrid.engine.ledger import ledger_of
from stressgrid.engine.projection import project
from stressgrid.engine.workspace import Workspace
from stressgrid.exercise.cell import Cell, Structure
from stressgrid.models.arrays import Floats, Ints, ratio, sum_by
from stressgrid.models.book import Book
from stressgrid.models.capital import roll_forward
from stressgrid.models.drivers import drivers_of
from stressgrid.models.expectation import Rates, integrate_rows

DISTANCES = (1, 2, 3, 4, 6, 8, 16, 38)  # In standard deviations, tried in turn along a direction.
BAD, NUDGE = -3.0, 1e-4  # A bad year's factor, and the step of a derivative.
SINGLE_DRIVERS, STARTS_REFINED, MOST_ROUNDS = 3, 2, 40


@dataclass(frozen=True, eq=False)
class _Given:
    """Stands in for a workspace's integrals, where each driver's value is known."""

    book: Book
    values: Floats  # (year, driver)
    workspace: Workspace

    def restructured(self, structure: Structure) -> Book:
        return self.book

    def rates(self, cell: Cell, book: Book) -> Rates:
        if cell is self.workspace.plan.design.reference:  # The opening provision knows nothing of the path.
            return self.workspace.rates(cell, book)
        rules = [(np.array([value]), np.ones(1)) for value in self.values[cell.year]]
        rows = drivers_of(book).as_sectors(book)
        return Rates(*integrate_rows(rows, rules, cell.defaults.copula_df, cell.severity.lgd_loading))

    def rates_of_survivors(self, cell: Cell, books: list[Book]) -> list[Rates]:
        return [self.rates(year, book) for year, book in zip(cell.each_year(), books)]


class Trial(NamedTuple):
    headroom: Floats  # (year, bank), for the banks that are asked about.
    impairment: Floats  # (year, bank, driver)

    @property
    def least(self) -> float:
        return float(self.headroom.sum(axis=1).min())

    @property
    def worst_year(self) -> int:
        return int(self.headroom.sum(axis=1).argmin())


class Search:
    """Over the independent normals behind all years' factors, in which plausibility is plain distance."""

    def __init__(self, workspace: Workspace, banks: Ints) -> None:
        inputs, reference = workspace.plan.inputs, workspace.plan.design.reference
        self.workspace, self.banks = workspace, banks
        self.cell = reference.model_copy()
        self.book = inputs.book.take(np.flatnonzero(np.isin(inputs.book.bank, banks)))
        self.stressed = [year.apply(self.book) for year in reference.each_year()]
        self.drivers, self.years = drivers_of(self.book), len(self.stressed)
        self.factor_root = workspace.law(reference.factors).root
        weights = self.drivers.weights(reference.factors.correlation(inputs.matrices))
        self.root = np.kron(np.eye(self.years), weights) @ self.factor_root
        self.pair = np.searchsorted(banks, self.book.bank) * len(self.drivers) + self.drivers.of_row

    def at(self, normals: Floats) -> Trial:
        return self._trial(self._values(normals))

    def nearest(self) -> Floats | None:
        """None if no path within 38 deviations takes the banks to their hurdle."""
        median = np.zeros(len(self.factor_root))
        if self.at(median).least <= 0:
            return median
        starts = [found for direction in self._directions() if (found := self._reach(direction)) is not None]
        starts.sort(key=_length)
        return min(map(self._refined, starts[:STARTS_REFINED]), key=_length, default=None)

    def _values(self, normals: Floats) -> Floats:
        return (self.root @ normals).reshape(self.years, -1)

    def _trial(self, values: Floats) -> Trial:
        given, design = _Given(self.book, values, self.workspace), self.workspace.plan.design
        rows = project(given, design, self.cell, self.stressed)
        position = roll_forward(ledger_of(self.workspace, self.cell, rows.by_bank), rows.by_bank.default_loss)
        shape = (len(self.banks), len(self.drivers))
        impairment = [sum_by(self.pair, rows.impairment(year), shape[0] * shape[1]) for year in range(self.years)]
        return Trial(position.headroom[:, self.banks], np.reshape(impairment, (self.years, *shape)))

    def _directions(self) -> list[Floats]:
        """All years bad, each year alone, and each of the largest drivers alone. Each can hold a local optimum."""
        shape = (self.years, len(self.drivers))
        rise = self._trial(np.full(shape, BAD)).impairment - self._trial(np.zeros(shape)).impairment
        pull = np.maximum(rise.sum(axis=(0, 1)), 0)
        masks = [np.ones(shape), *(np.outer(year, np.ones(shape[1])) for year in np.eye(self.years))]
        masks += [np.tile(np.arange(shape[1]) == k, (self.years, 1)) for k in np.argsort(-pull)[:SINGLE_DRIVERS]]
        return [-self.root.T @ (pull * mask).ravel() for mask in masks]

    def _reach(self, direction: Floats) -> Floats | None:
        """The first point along it at which the banks are on their hurdle."""
        if not _length(direction) > 0:
            return None
        unit = direction / _length(direction)
        for near, far in zip((0, *DISTANCES), DISTANCES):
            if self.at(far * unit).least <= 0:
                return unit * brentq(lambda distance: self.at(distance * unit).least, near, far, xtol=1e-13)
        return None

    def _refined(self, point: Floats) -> Floats:
        """At the nearest point, headroom falls fastest straight away from the median. So turn that way, and repeat."""
        turn = 1.0
        for _ in range(MOST_ROUNDS):
            steepest = self._steepest(point)
            gap = ratio(steepest, np.array(_length(steepest)), 0) - point / _length(point)
            if turn * _length(gap) < 1e-3:
                break
            trial = self._reach(point / _length(point) + turn * gap)
            if trial is not None and _length(trial) < _length(point):
                point = trial
            else:
                turn /= 2
        return point

    def _steepest(self, point: Floats) -> Floats:
        """One trial for each year serves all drivers: they share a bank's fall as they share its added impairments."""
        values = self._values(point)
        here, fall = self._trial(values), np.zeros_like(values)
        worst = here.worst_year
        for year, nudge in enumerate(NUDGE * np.eye(self.years)):
            there = self._trial(values - nudge[:, None])
            added = (there.impairment - here.impairment)[: worst + 1].sum(axis=0)
            fall[year] = (here.headroom - there.headroom)[worst] @ ratio(added, added.sum(axis=1, keepdims=True), 0)
        return -self.root.T @ fall.ravel()


def _length(point: Floats) -> float:
    return float(np.linalg.norm(point))
