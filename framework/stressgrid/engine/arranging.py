"""A bundle's book, arranged for the exact kernel or condensed. A stored run does that once on each node."""

from collections.abc import Callable
from typing import TypeVar

import numpy as np

from stressgrid.engine import mapped, sharing
from stressgrid.engine.ledger import ledger_of
from stressgrid.engine.sharing import Arrangement
from stressgrid.engine.workspace import MOST_BOOKS, Workspace
from stressgrid.exercise.cell import Cell
from stressgrid.models.arrays import Floats, Ints
from stressgrid.models.book import Book
from stressgrid.models.book_year import BookYear
from stressgrid.models.capital import roll_forward
from stressgrid.models.compiled import SOURCE_DIGEST
from stressgrid.models.condensed.building import condense
from stressgrid.models.condensed.choice import Choice, Judged, choose
from stressgrid.models.condensed.sliced import sliced
from stressgrid.models.kernel.layout import lay_out
from stressgrid.version import __version__

Built = TypeVar("Built")


def arrangement(workspace: Workspace, bundle: int) -> Arrangement:
    plan = workspace.plan

    def arranged() -> Arrangement:
        return _on_node(
            workspace, f"cells {plan.bundles[bundle].cells}", lambda: arrange(workspace, plan.cells_of(bundle))
        )

    # At least two, since one bundle's contributions run beside the next one's chunks.
    most = MOST_BOOKS if plan.design.condensed else max(workspace.books_kept, 2)
    return workspace.cache.get("arrangement", bundle, arranged, most)


def arrange(workspace: Workspace, cells: list[Cell], account: Ints | None = None) -> Arrangement:
    """For cells that share a simulation. Losses are summed by `account`, which is the bank unless given."""
    plan, (structure,) = workspace.plan, {cell.structure for cell in cells}
    if plan.design.condensed:
        return _condensed(workspace, cells, account)
    book = workspace.restructured(structure)
    layout = workspace.cache.get(
        "layout", structure, lambda: _on_node(workspace, repr(structure), lambda: lay_out(book)), workspace.books_kept
    )
    stressed, of_survivors = workspace.stressed, workspace.of_survivors
    return sharing.arrange_cells(cells, book, layout, plan.inputs.matrices, plan.rules, stressed, of_survivors, account)


def _on_node(workspace: Workspace, what: str, build: Callable[[], Built]) -> Built:
    if workspace.run is None:
        return build()
    key = f"{workspace.run} {what} {__version__} {SOURCE_DIGEST}"
    return mapped.shared_object(key, build, len(workspace.plan.inputs.book))


def _condensed(workspace: Workspace, cells: list[Cell], account: Ints | None) -> Arrangement:
    (cell,), design, cache = cells, workspace.plan.design, workspace.cache
    book, years = workspace.restructured(cell.structure), cell.each_year()
    correlation, share = cell.factors.correlation(workspace.plan.inputs.matrices), design.simulation.condensed_below
    slices = cache.get("sliced", cell.structure, lambda: sliced(book, share, design.reference.apply), most=2)

    def stress(rows: Book) -> list[BookYear]:
        part = workspace.of_rows(cell.structure, rows)
        books = part.of_survivors(cell, [part.stressed(year) for year in years])
        sharing.refuse_nan(cell, [column for each in books for column in (each.pd, each.loading, each.lgd, each.ead)])
        return list(map(sharing.book_year, years, books))

    def chosen() -> Choice:
        copula_df = [year.defaults.copula_df for year in years]
        judged = Judged(design.model.confidence, _room(workspace, cell))
        return choose(slices, stress, workspace.law(cell.factors), copula_df, correlation, judged)

    choice = cache.get("choice", cell, chosen, most=1)
    condensed = condense(slices, choice, stress, correlation, account)
    return Arrangement(condensed, np.zeros(1, np.int64), np.ones((1, len(years), book.sectors)))


def _room(workspace: Workspace, cell: Cell) -> Floats:
    """As (year, bank): about the default loss up to then that takes a bank to its hurdle."""
    inputs = workspace.plan.inputs
    if not inputs.has_capital:
        return np.full((len(inputs.design.years), len(inputs.design.banks)), np.inf)
    expected = workspace.projection(cell).default_loss
    return expected.cumsum(axis=0) + roll_forward(ledger_of(workspace, cell), expected).headroom
