"""What one process builds from a plan and uses again: books, laws and arrangements. It is freed with the workspace."""

import threading
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field, replace
from typing import Any, Protocol, TypeVar

import numpy as np

from stressgrid.engine import sharing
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
from stressgrid.models.arrays import Floats, Ints
from stressgrid.models.book import Book
from stressgrid.models.book_year import BookYear
from stressgrid.models.condensed.building import condense
from stressgrid.models.condensed.choice import Choice, choose
from stressgrid.models.condensed.sliced import sliced
from stressgrid.models.drivers import drivers_of
from stressgrid.models.expectation import Rates
from stressgrid.models.factors import FactorLaw
from stressgrid.models.kernel.layout import lay_out
from stressgrid.models.persistence import law_over_years

T = TypeVar("T")
ROWS_KEPT, MOST_BOOKS, MOST_SMALL = 2_000_000, 8, 16
MOST_CELLS = 160  # A bundle's cells and the reference fit.
SMALL_BOOK = 5000  # Rows times years, up to which a bundle's cells can all keep what they have by row.


@dataclass
class _Entry:
    value: Any = None
    building: threading.Lock = field(default_factory=threading.Lock)


@dataclass
class Cache:
    """Tasks come bundle by bundle, so the last few of each kind are all that is worth keeping."""

    by_kind: dict[str, dict[Hashable, _Entry]] = field(default_factory=dict)
    changing: threading.Lock = field(default_factory=threading.Lock)

    def get(self, kind: str, key: Hashable, build: Callable[[], T], most: int = MOST_SMALL) -> T:
        """A thread waits only for one that is building the same thing."""
        built = self.by_kind.get(kind, {}).get(key)
        if built is not None and built.value is not None:
            return built.value
        with self.changing:
            kept = self.by_kind.setdefault(kind, {})
            while key not in kept and len(kept) >= most:
                del kept[next(iter(kept))]
            entry = kept.setdefault(key, _Entry())
        with entry.building:
            if entry.value is None:
                entry.value = build()
            return entry.value

    def sharing(self, *kinds: str) -> "Cache":
        """An empty cache but for these kinds, which the two then have in common."""
        with self.changing:
            return Cache({kind: self.by_kind.setdefault(kind, {}) for kind in kinds}, self.changing)


class Source(Protocol):
    """Where a task gets its workspace: from the plan itself, or from a store."""

    def open(self) -> "Workspace": ...

    def confirm_paths(self, bundle: int) -> None:
        """Raises unless the bundle's paths, simulated now, are those that its known results came from."""


class Workspace:
    def __init__(self, plan: Plan, cache: Cache | None = None) -> None:
        self.plan = plan
        self.cache = cache or Cache()
        self._books_kept = int(np.clip(ROWS_KEPT // len(plan.inputs.book), 1, MOST_BOOKS))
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
        return self if paths == self.plan.paths else Workspace(replace(self.plan, paths=paths), self.cache)

    def restructured(self, structure: Structure) -> Book:
        inputs = self.plan.inputs
        return self.cache.get(
            "book",
            structure,
            lambda: inputs.restructured(structure, self.plan.rules),
            self._books_kept,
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

    def arrangement(self, bundle: int) -> sharing.Arrangement:
        return self.cache.get("arrangement", bundle, lambda: self.arrange(self.plan.cells_of(bundle)), self._books_kept)

    def arrange(self, cells: list[Cell], account: Ints | None = None) -> sharing.Arrangement:
        """For cells that share a simulation. Losses are summed by `account`, which is the bank unless given."""
        (structure,) = {cell.structure for cell in cells}
        if self.plan.design.condensed:
            return self._condensed(cells, account)
        book = self.restructured(structure)
        layout = self.cache.get("layout", structure, lambda: lay_out(book), self._books_kept)
        matrices, rules = self.plan.inputs.matrices, self.plan.rules
        return sharing.arrange_cells(cells, book, layout, matrices, rules, self.stressed, self._of_survivors, account)

    def _condensed(self, cells: list[Cell], account: Ints | None) -> sharing.Arrangement:
        (cell, *_), design = cells, self.plan.design
        book, correlation = self.restructured(cell.structure), cell.factors.correlation(self.plan.inputs.matrices)
        share, key = design.simulation.condensed_below, sharing.condensing_key(cell)
        parts = self.cache.get("sliced", cell.structure, lambda: sliced(book, share, design.reference.apply), most=2)

        def stress(rows: Book) -> list[BookYear]:
            years = cell.each_year()
            books = self.of_rows(cell.structure, rows)._of_survivors(cell, [year.apply(rows) for year in years])
            sharing.refuse_nan(
                cell, [column for book in books for column in (book.pd, book.loading, book.lgd, book.ead)]
            )
            return list(map(sharing.book_year, years, books))

        def chosen() -> Choice:
            copula_df = [year.defaults.copula_df for year in cell.each_year()]
            return choose(parts, stress, self.law(cell.factors), copula_df, correlation, design.model.confidence)

        condensed = condense(parts, self.cache.get("choice", key, chosen, most=2), stress, correlation, account)
        multiplier = np.ones((len(cells), len(design.years), book.sectors))
        return sharing.Arrangement(condensed, np.zeros(len(cells), np.int64), multiplier)

    def of_rows(self, structure: Structure, rows: Book) -> "Workspace":
        """One in which these rows stand for the book of this structure. It shares what no row decides."""
        part = Workspace(self.plan, self.cache.sharing("rules", "chains", "law", "planned laws"))
        part.cache.get("book", structure, lambda: rows)
        return part

    def _of_survivors(self, cell: Cell, stressed: list[Book]) -> list[Book]:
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
            return Rates(
                *expectation.default_and_loss_rates(by_driver, law, all_years[own], rules_for, copula_df, lgd_loading)
            )

        if lgd_loading or not (cell.factors.conditioned or self.is_small):
            return integrated()
        key = cell.structure, cell.factors, cell.year, copula_df, sharing.digest(book.pd), sharing.digest(book.loading)
        pd = self.cache.get("pd", key, lambda: integrated().pd, 2 * self._books_kept * cell.factors.years)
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
        selection = self.cache.get("selection", key, lambda: self._selection(keys, by_year), most=2)
        multiples = zip(of_new_loans, selection.pd, selection.loss)
        return [Rates(np.minimum(new.pd * pd, 1), np.minimum(new.loss * loss, 1)) for new, pd, loss in multiples]

    def _selection(self, keys: Factors, years: list[BookYear]) -> survival.Selection:
        drivers, process = drivers_of(years[0].book), keys.process(self.plan.inputs.matrices)
        weights, nodes = drivers.weights(process.correlation), survival.nodes_needed(years)
        chains = self.cache.get(
            "chains",
            (keys, nodes, sharing.digest(weights)),
            lambda: survival.driver_chains(process, self.law(keys), weights, nodes, bool(years[0].book.mixing)),
        )
        return survival.selection([year._replace(book=drivers.as_sectors(year.book)) for year in years], chains)

    def projected_rows(self, cell: Cell, stressed: list[Book] | None = None) -> ProjectedRows:
        """Of the cell's stressed books, unless others are given."""
        if stressed:
            return project(self, self.plan.design, cell, stressed)
        return self.kept_if_small("rows", cell, lambda: self.projected_rows(cell, stressed_books(self, cell)))

    def projection(self, cell: Cell) -> Projection:
        return self.cache.get("projection", cell, lambda: self.projected_rows(cell).by_bank, MOST_CELLS)

    def expected_loss(self, cell: Cell) -> Floats:
        """By bank, over the horizon."""
        return self.projection(cell).default_loss.sum(axis=0)


def law_of(inputs: Inputs, keys: Factors) -> FactorLaw:
    return law_over_years(keys.process(inputs.matrices))
