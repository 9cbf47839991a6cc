"""What one process builds from a plan and uses again: books, laws and projections. It is freed with the workspace."""

from collections.abc import Callable, Hashable, Iterator
from dataclasses import replace
from functools import reduce
from operator import add
from typing import Protocol, TypeVar

import numpy as np

from stressgrid.engine import sharing
from stressgrid.engine.bundling import MOST_TOGETHER_IN_PARCEL
from stressgrid.engine.cache import Cache
from stressgrid.engine.plan import Plan
from stressgrid.engine.projection import (
    ProjectedRows,
    Projection,
    books_of_survivors,
    outlook_of,
    project,
    stressed_books,
)
from stressgrid.exercise.cell import Cell, Factors, Structure
from stressgrid.exercise.inputs import Inputs
from stressgrid.models import expectation, survival
from stressgrid.models.arrays import Floats
from stressgrid.models.book import Book
from stressgrid.models.book_year import BookYear
from stressgrid.models.drivers import drivers_of, with_its_drivers
from stressgrid.models.expectation import Rates
from stressgrid.models.factors import FactorLaw
from stressgrid.models.persistence import law_over_years
from stressgrid.models.slices import bank_slices

T = TypeVar("T")
ROWS_KEPT, MOST_BOOKS = 2_000_000, 8
WHOLE_ROWS = 500_000  # A larger book is projected a few banks at a time.
MOST_CELLS = MOST_TOGETHER_IN_PARCEL + 32  # A bundle's cells fit, with the reference and those of the bundle before.
SMALL_BOOK = 5000  # Rows times years, up to which a bundle's cells can all keep what they have by row.


class Source(Protocol):
    """Where a task gets its workspace: from the plan itself, or from a store."""

    def open(self) -> "Workspace": ...

    def confirm_paths(self, bundle: int) -> None:
        """Raises unless the bundle's paths, simulated now, are those that its known results came from."""


class Workspace:
    def __init__(self, plan: Plan, cache: Cache | None = None, run: str | None = None) -> None:
        """`run` names a stored run. A node's processes that work on it share their arrangements."""
        self.plan, self.run = plan, run
        self.cache = cache or Cache()
        self.part_of: Workspace | None = None  # Where this one holds only some rows, that of the whole book.
        self.books_kept = int(np.clip(ROWS_KEPT // len(plan.inputs.book), 1, MOST_BOOKS))
        self.is_small = len(plan.inputs.book) * len(plan.design.years) <= SMALL_BOOK

    def __reduce__(self) -> tuple[type["Workspace"], tuple[Plan]]:
        """Another process gets the plan, without the borrowers' names, and builds the rest itself."""
        return Workspace, (replace(self.plan, names=None),)

    def __dask_tokenize__(self) -> object:
        return self.plan.__dask_tokenize__()

    def open(self) -> "Workspace":
        return self

    def confirm_paths(self, bundle: int) -> None:
        """With no store, paths and results come from the same code."""

    def with_paths(self, paths: int) -> "Workspace":
        """For one round of a run to a precision. Nothing that is kept depends on the number of paths."""
        return self if paths == self.plan.paths else Workspace(replace(self.plan, paths=paths), self.cache, self.run)

    def restructured(self, structure: Structure) -> Book:
        inputs = self.plan.inputs
        return self.cache.get(
            "book",
            structure,
            lambda: inputs.restructured(structure, self.plan.rules),
            self.books_kept,
        )

    def kept_if_small(self, kind: str, key: Hashable, build: Callable[[], T]) -> T:
        """For what has an entry for each row, and is asked for in every cell and step."""
        return self.cache.get(kind, key, build, MOST_CELLS * len(self.plan.design.years)) if self.is_small else build()

    def stressed(self, cell: Cell) -> Book:
        """In the cell's first year."""

        def applied() -> Book:
            book, key = self.restructured(cell.structure), (cell.structure, cell.defaults)
            return cell.apply(book, self.kept_if_small("after defaults", key, lambda: cell.defaults.apply(book)))

        return self.kept_if_small("stressed", (cell.structure, cell.defaults, cell.severity), applied)

    def slices(self, structure: Structure) -> Iterator["Workspace"]:
        """Workspaces that each hold a few banks of a large book, and otherwise this one. Figures by bank add up."""
        book = self.restructured(structure)
        if len(book) <= WHOLE_ROWS or self.part_of:
            return iter([self])
        slices = self.cache.get("slices", structure, lambda: bank_slices(book), self.books_kept)
        return (self.of_rows(structure, book.take(rows)) for rows in slices)

    def of_rows(self, structure: Structure, rows: Book) -> "Workspace":
        """One in which these rows stand for the book of this structure. It shares what no row decides."""
        if rows.mixing is not None:
            mixing = self.cache.get("mixing", structure, lambda: with_its_drivers(self.restructured(structure)))
            rows = replace(rows, mixing=mixing)
        part = Workspace(self.plan, self.cache.sharing("rules", "chains", "law", "planned laws"))
        part.part_of = self
        part.cache.get("book", structure, lambda: rows)
        return part

    def _top_loading(self, cell: Cell) -> float:
        def found() -> float:
            return max(
                cell.defaults.apply(rows).loading.max() for rows in self.restructured(cell.structure).stretches()
            )

        return self.cache.get("top loading", (cell.structure, cell.defaults), found)

    def of_survivors(self, cell: Cell, stressed: list[Book]) -> list[Book]:
        """The books with the PDs of the stages that their loans have moved to."""
        design = self.plan.design
        return books_of_survivors(outlook_of(self, design, cell, stressed)) if design.migrates else stressed

    def law(self, keys: Factors) -> FactorLaw:
        """The plan's own where it has one, since its factorization holds on any machine."""
        planned = self.cache.get("planned laws", None, self._planned_laws)
        return planned.get(keys) or self.cache.get("law", keys, lambda: law_of(self.plan.inputs, keys))

    def _planned_laws(self) -> dict[Factors, FactorLaw]:
        cells = self.plan.design.cells
        return {cells[cell].factors: self.plan.laws[each.law] for each in self.plan.bundles for cell in each.cells}

    def rates(self, cell: Cell, book: Book) -> Rates:
        """Of a book in one year, under the cell's law. Books that differ only in a fixed LGD share the integration."""
        copula_df, lgd_loading = cell.defaults.copula_df, cell.severity.lgd_loading

        def integrated() -> Rates:
            law, drivers, mixed = self.law(cell.factors), drivers_of(book), bool(book.mixing)
            weights = drivers.weights(cell.factors.correlation(self.plan.inputs.matrices))
            all_years = law.before_carry(np.kron(np.eye(cell.factors.years), weights))
            own = slice(cell.year * len(drivers), (cell.year + 1) * len(drivers))

            def rules_for(step: float) -> list[expectation.Rule]:
                key = cell.factors, step, sharing.digest(weights)
                return self.cache.get("rules", key, lambda: expectation.driver_rules(law, all_years, step, mixed))[own]

            by_driver = drivers.as_sectors(book)
            top_loading = None
            if self.part_of and (cell.factors.conditioned or lgd_loading):
                top_loading = self.part_of._top_loading(cell)
            terms = copula_df, lgd_loading, top_loading
            # The expected shortfall of CreditRisk+ magnifies a PD's last bit.
            row_by_row = "creditriskplus" in self.plan.design.model.methods or not self.plan.rules.interpolated_pds
            return Rates(
                *expectation.default_and_loss_rates(
                    by_driver, law, all_years[own], rules_for, *terms, row_by_row=row_by_row
                )
            )

        if lgd_loading or not (cell.factors.conditioned or self.is_small):
            return integrated()
        key = cell.structure, cell.factors, cell.year, copula_df, sharing.digest(book.pd), sharing.digest(book.loading)
        pd = self.cache.get("pd", key, lambda: integrated().pd, 2 * self.books_kept * cell.factors.years)
        return Rates(pd, pd * book.lgd)

    def rates_of_survivors(self, cell: Cell, books: list[Book]) -> list[Rates]:
        """For each year, among the loans that are alive at its start."""
        keys, years = cell.factors, cell.each_year()
        of_new_loans = [self.rates(year, book) for year, book in zip(years, books)]
        if not keys.persistence:
            return of_new_loans
        by_year = [sharing.book_year(year, book) for year, book in zip(years, books)]
        # The causes of a fall are found by changing only LGDs, which leaves the survivors as they are.
        deciding = [
            (
                *map(sharing.digest, (book.pd, book.loading)),
                copula_df,
                lgd_loading and (lgd_loading, sharing.digest(book.lgd)),
            )
            for book, copula_df, lgd_loading in by_year
        ]
        key = cell.structure, keys, *deciding
        selection = self.cache.get("selection", key, lambda: self._selection(cell, by_year), most=2)
        multiples = zip(of_new_loans, selection.pd, selection.loss)
        return [Rates(np.minimum(new.pd * pd, 1), np.minimum(new.loss * loss, 1)) for new, pd, loss in multiples]

    def _selection(self, cell: Cell, years: list[BookYear]) -> survival.Selection:
        keys, nodes = cell.factors, survival.nodes_needed(years)
        if self.part_of:  # So that a bank's figures don't depend on its neighbours in the slice.
            nodes = max(nodes, *(survival.nodes_for(self.part_of._top_loading(year)) for year in cell.each_year()))
        drivers, process = drivers_of(years[0].book), keys.process(self.plan.inputs.matrices)
        weights = drivers.weights(process.correlation)
        chains = self.cache.get(
            "chains",
            (keys, nodes, sharing.digest(weights)),
            lambda: survival.driver_chains(process, self.law(keys), weights, nodes, bool(years[0].book.mixing)),
        )
        return survival.selection([year._replace(book=drivers.as_sectors(year.book)) for year in years], chains)

    def projected_rows(self, cell: Cell, stressed: list[Book] | None = None) -> ProjectedRows:
        """Of the cell's stressed books, unless others are given."""
        design = self.plan.design
        if stressed:
            return project(self, design, cell, stressed)
        return self.kept_if_small("rows", cell, lambda: project(self, design, cell, stressed_books(self, cell)))

    def projection(self, cell: Cell) -> Projection:
        def summed() -> Projection:
            return reduce(add, (part.projected_rows(cell).by_bank for part in self.slices(cell.structure)))

        return self.cache.get("projection", cell, summed, MOST_CELLS)

    def remember(self, cell: Cell, projection: Projection) -> None:
        """For a caller that has found the cell's projection on its way."""
        self.cache.get("projection", cell, lambda: projection, MOST_CELLS)

    def expected_loss(self, cell: Cell) -> Floats:
        """By bank, over the horizon."""
        return self.projection(cell).default_loss.sum(axis=0)


def law_of(inputs: Inputs, keys: Factors) -> FactorLaw:
    return law_over_years(keys.process(inputs.matrices))
