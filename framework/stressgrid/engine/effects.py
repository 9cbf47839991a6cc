"""Whether two cells give different results. It is found from their stressed books, and by running the methods."""

from collections.abc import Hashable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from stressgrid.engine import closed
from stressgrid.engine.ledger import ledger_of
from stressgrid.engine.workspace import Workspace
from stressgrid.errors import InputError
from stressgrid.exercise.cell import Cell, Structure
from stressgrid.models.arrays import Floats, Ints, row_stretches, run_starts
from stressgrid.models.book import Book, FactorWeights
from stressgrid.models.drivers import drivers_of
from stressgrid.models.persistence import over_years

SAMPLE_ROWS = 8  # Of each sector and mix, in a miniature.
# The columns behind exposure, expected loss and concentration, which every run gives.
ALWAYS_READ = ("sector", "ead", "pd", "lgd", "loans", "borrower")
SIMULATED = ("loading", "lgd_sd")


def miniature(workspace: Workspace, book: Book) -> Workspace:
    """The same exercise on a few rows of each sector and mix, in one bank. Keys by sector act on these too.

    A shock may miss them all. `Comparer.differ` then goes on to the whole books.
    """
    few = book.take(_sample_rows(book))
    few = replace(few, banks=1, bank=np.zeros_like(few.bank), borrower=np.arange(len(few)), name=np.full(len(few), -1))
    no_weights = FactorWeights(*(column[:0] for column in workspace.plan.inputs.factor_weights))
    return with_inputs(workspace, book=few, factor_weights=no_weights)


def _sample_rows(book: Book) -> Ints:
    """Spread evenly over each lot. Its first row is always taken, so those that feel their factor come first."""
    mixes, lends = int(book.mix.max()) + 1, book.ead.any()
    unlent = 2 * book.sectors * mixes
    kind = np.empty(len(book), np.min_scalar_type(unlent))  # Narrow, since NumPy sorts such numbers by counting.
    for rows, part in zip(row_stretches(len(book)), book.stretches()):
        felt = part.ead * part.pd * part.loading > 0
        kind[rows] = np.where((part.ead > 0) | ~lends, 2 * (part.sector * mixes + part.mix) + ~felt, unlent)
    order = np.argsort(kind, kind="stable")[: np.count_nonzero(kind != unlent)]
    by_lot = np.split(order, run_starts(kind[order] // 2)[1:-1])
    return np.concatenate([own[:: -(-len(own) // SAMPLE_ROWS)] for own in by_lot])


def with_inputs(workspace: Workspace, **changes: object) -> Workspace:
    plan = workspace.plan
    inputs = replace(plan.inputs, **changes)  # type: ignore[arg-type]
    return Workspace(replace(plan, inputs=inputs), workspace.cache.sharing("rules"))


def unstructured(cell: Cell) -> Cell:
    """For a miniature, whose book is already restructured."""
    return cell.model_copy(update={"structure": Structure()})


class Comparer:
    """Tries a miniature first, so that a key with an effect costs next to nothing on a large book."""

    def __init__(self, workspace: Workspace) -> None:
        self.workspace = workspace

    def small(self, structure: Structure) -> Workspace:
        whole = self.workspace
        return whole.cache.get("miniature", structure, lambda: miniature(whole, whole.restructured(structure)))

    def differ(self, one: Cell, other: Cell) -> bool:
        if any(self._differ_in_a_year(*pair) for pair in zip(one.each_year(), other.each_year())):
            return True
        whole = self.workspace
        return whole.plan.design.projected and _unlike(_projected(whole, one), _projected(whole, other))

    def _differ_in_a_year(self, one: Cell, other: Cell) -> bool:
        whole, inputs = self.workspace, self.workspace.plan.inputs
        if inputs.has_income_model and not np.array_equal(inputs.income[one.income], inputs.income[other.income]):
            return True
        if one.structure != other.structure and self._stressed_differ(one, other, ALWAYS_READ):
            return True
        small = self.small(one.structure)
        if results_differ(small, unstructured(one), small, unstructured(other)):
            return True
        same_keys = (one.defaults, one.severity) == (other.defaults, other.severity)
        columns: tuple[str, ...] = ALWAYS_READ + SIMULATED if whole.plan.simulated else ALWAYS_READ
        if one.defaults.shocks != other.defaults.shocks:  # The miniature cannot tell whether a method reads loadings.
            columns += ("loading",)
        return not same_keys and self._stressed_differ(one, other, columns)

    def _stressed_differ(self, one: Cell, other: Cell, columns: tuple[str, ...]) -> bool:
        """A few rows at a time, so that neither stressed book is ever held."""
        book, other_book = (self.workspace.restructured(cell.structure) for cell in (one, other))
        parts = zip(book.stretches(), other_book.stretches())
        return len(book) != len(other_book) or any(
            _books_differ(one.apply(a), other.apply(b), columns) for a, b in parts
        )


def _projected(workspace: Workspace, cell: Cell) -> list[Floats]:
    """What no single year shows: survival, provisions, RWA, and the terms on which capital is rolled forward."""
    ledger = ledger_of(workspace, cell) if workspace.plan.inputs.has_capital else ()
    return [*workspace.projection(cell).values().values(), *ledger]


def _unlike(figures: list[Floats], others: list[Floats]) -> bool:
    return not all(np.allclose(a, b, rtol=1e-7, atol=0, equal_nan=True) for a, b in zip(figures, others))


def results_differ(first: Workspace, one: Cell, second: Workspace, other: Cell) -> bool:
    """For miniatures, on which the methods cost little."""
    book, other_book = first.stressed(one), second.stressed(other)
    if _books_differ(book, other_book, ALWAYS_READ):
        return True
    conditions = _conditions(first, one, book)
    if conditions != _conditions(second, other, other_book):
        return True
    if conditions.links and _books_differ(
        book, other_book, ("loading",)
    ):  # Plain enough to spare the integration below.
        return True
    if first.plan.simulated and (
        _books_differ(book, other_book, SIMULATED)
        or _dependence(first, one, book) != _dependence(second, other, other_book)
    ):
        return True
    try:
        return _unlike(_figures(first, one), _figures(second, other))
    except InputError:  # A setting such as loss_unit can suit the book and not its miniature.
        return True


def _books_differ(one: Book, other: Book, columns: tuple[str, ...]) -> bool:
    if len(one) != len(other):
        return True
    lent = (one.ead > 0) | (other.ead > 0)
    return any(((getattr(one, name) != getattr(other, name)) & lent).any() for name in columns)


def _exposed(cell: Cell, book: Book) -> Ints:
    """The factors that move some loss."""
    drivers = drivers_of(book)
    felt = np.unique(drivers.of_row[(book.loading > 0) | bool(cell.severity.lgd_loading)])
    return np.flatnonzero(drivers.shares[felt].any(axis=0))


class _Conditions(NamedTuple):
    """The cutoffs or fixed factors that reach a book."""

    values: dict[int, float]  # By factor.
    fixed: bool
    links: dict[tuple[int, int], float]  # The correlations through which they spill over.


def _conditions(workspace: Workspace, cell: Cell, book: Book) -> _Conditions:
    keys = cell.factors
    within_a_year = keys.correlation(workspace.plan.inputs.matrices)
    linked = over_years(within_a_year, keys.years, keys.persistence) * keys.spillover
    values = dict(keys.cutoffs or keys.fixed)
    felt = set((cell.year * len(within_a_year) + _exposed(cell, book)).tolist())
    while reaching := {sector for sector in values.keys() - felt if linked[sector, sorted(felt)].any()}:
        felt |= reaching
    stressed = sorted(felt & values.keys())
    links = {(i, j): linked[i, j] for i in stressed for j in felt if i != j and linked[i, j]}
    return _Conditions({sector: values[sector] for sector in stressed}, bool(stressed and keys.fixed), links)


def _dependence(workspace: Workspace, cell: Cell, book: Book) -> Hashable:
    """What the simulation takes of a cell beyond its book and its conditions."""
    exposed = _exposed(cell, book)
    correlation = cell.factors.correlation(workspace.plan.inputs.matrices)[np.ix_(exposed, exposed)]
    persistence = cell.factors.persistence if len(exposed) else 0
    return correlation.tobytes(), persistence, cell.defaults.copula_df, cell.severity.lgd_loading


def _figures(workspace: Workspace, cell: Cell) -> list[Floats]:
    design, case = workspace.plan.design, closed.case_of(workspace, cell)
    outcomes = [method.compute(case, design.model) for method in design.closed_forms]
    return [case.loss_rate, *(values for outcome in outcomes for values in outcome.values.values())]
