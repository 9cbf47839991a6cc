"""A plan's cells as inputs of the models, built once in each process."""

import threading
from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np

from stressgrid.engine.plan import Plan, law_of
from stressgrid.exercise.cell import Cell, Severity, Structure
from stressgrid.exercise.inputs import Inputs
from stressgrid.models import factors
from stressgrid.models.arrays import Floats, Ints
from stressgrid.models.book import Book
from stressgrid.models.expectation import default_and_loss_rates
from stressgrid.models.factors import FactorLaw
from stressgrid.models.kernel.layout import Layout, lay_out
from stressgrid.models.kernel.losses import Draws, Portfolio, arrange

T = TypeVar("T")
_cache: dict[str, dict[Hashable, Any]] = {}
_building = threading.RLock()


def _cached(kind: str, key: Hashable, build: Callable[[], T], most: int = 1) -> T:
    """Tasks come group by group, so the last few are all that is worth keeping."""
    with _building:
        kept = _cache.setdefault(kind, {})
        if key not in kept:
            while len(kept) >= most:
                del kept[next(iter(kept))]
            kept[key] = build()
        return kept[key]


def _few(plan: Plan) -> int:
    return int(np.clip(2_000_000 // len(plan.inputs.book), 1, 8))


def structured(plan: Plan, structure: Structure) -> Book:
    inputs = plan.inputs
    return _cached(
        "book",
        (plan.fingerprint, structure),
        lambda: structure.apply(inputs.book, inputs.accounts["capital"]),
        _few(plan),
    )


def layout_of(plan: Plan, structure: Structure) -> Layout:
    return _cached("layout", (plan.fingerprint, structure), lambda: lay_out(structured(plan, structure)), _few(plan))


def stressed(plan: Plan, cell: Cell) -> Book:
    return cell.severity.apply(cell.defaults.apply(structured(plan, cell.structure)))


def law_for(plan: Plan, cell: Cell) -> FactorLaw:
    """The plan's own, for a cell of the plan."""
    return _cached("law", (plan.fingerprint, cell.factors), lambda: _find_law(plan, cell), 16)


def _find_law(plan: Plan, cell: Cell) -> FactorLaw:
    planned = (plan.laws[g.law] for g in plan.groups if plan.design.cells[g.cells[0]].factors == cell.factors)
    return next(planned, None) or law_of(plan.inputs, cell.factors)


def rates(plan: Plan, cell: Cell, book: Book) -> tuple[Floats, Floats]:
    """Stressed PDs and loss rates of `book`, the cell's own. Cells that differ in LGD share the integration."""
    copula_df, lgd_loading, law = cell.defaults.copula_df, cell.severity.lgd_loading, law_for(plan, cell)
    if lgd_loading:
        return default_and_loss_rates(book, law, copula_df, lgd_loading)
    key = (plan.fingerprint, cell.structure, cell.defaults, cell.factors)
    pd = _cached("pd", key, lambda: default_and_loss_rates(book, law, copula_df)[0], 2 * _few(plan))
    return pd, pd * book.lgd


def expected_loss(plan: Plan, cell: Cell) -> Floats:
    """By bank."""
    book = stressed(plan, cell)
    return book.by_bank(book.ead * rates(plan, cell, book)[1])


def reference_loss(plan: Plan) -> Floats:
    return _cached("reference", plan.fingerprint, lambda: expected_loss(plan, plan.design.reference))


def income(plan: Plan, cell: Cell) -> Floats:
    """By bank. By default it is the reference's expected loss, so that the baseline shows the reported ratio."""
    inputs = plan.inputs
    if len(inputs.income):
        interest, fees, expenses, other = inputs.income[cell.income]
        return interest + fees - expenses + other
    return np.where(np.isnan(inputs.accounts["income"]), reference_loss(plan), inputs.accounts["income"])


def buffer(plan: Plan, cell: Cell) -> Floats:
    """The loss that each bank can bear without falling below its hurdle."""
    accounts = plan.inputs.accounts
    return accounts["capital"] - accounts["hurdle"] * accounts["rwa"] + income(plan, cell)


@dataclass(frozen=True, eq=False)
class Shared:
    """One simulation, and how each of its cells scales it."""

    portfolio: Portfolio
    column: Ints
    multiplier: Floats  # (cell, factor)


def share(plan: Plan, cells: list[Cell], account: Ints | None = None) -> Shared:
    """A cell is split the same way whichever cells are beside it, so it has the same bits in a grid and alone."""
    first, base = cells[0], structured(plan, cells[0].structure)
    book = first.defaults.apply(base)
    drawn = bool(base.lgd_sd.any() or first.severity.lgd_loading)
    columns: dict[Hashable, Floats] = {}
    column, multiplier = [], []
    for cell in cells:
        key, severity, by_sector = (
            ("exposure", base.ead, np.ones(base.sectors)) if drawn else _factored(base, cell.severity)
        )
        columns.setdefault(key, severity)
        column.append(list(columns).index(key))
        multiplier.append(by_sector * np.array(cell.severity.ead_scale))
    book = replace(first.severity.apply(book), ead=base.ead) if drawn else book
    layout, severities = layout_of(plan, first.structure), np.array(list(columns.values()))
    portfolio = arrange(book, layout, severities, first.defaults.copula_df, first.severity.lgd_loading, account)
    return Shared(portfolio, np.array(column), np.array(multiplier))


def _factored(book: Book, keys: Severity) -> tuple[Hashable, Floats, Floats]:
    """Exposure times LGD, as a column that other cells may have too, times a number for each sector."""
    uncapped = keys.uncapped_lgd(book)
    lgd, by_sector = np.clip(uncapped, 0, 1), np.zeros(book.sectors)
    by_sector[book.sector] = lgd
    if (lgd == by_sector[book.sector]).all():
        return "exposure", book.ead, by_sector
    if keys.lgd == -1 and keys.lgd_shift == 0 and (lgd == uncapped).all():
        return "own", book.ead * book.lgd, np.ones(book.sectors) * np.array(keys.lgd_scale)
    return (keys.lgd, keys.lgd_scale, keys.lgd_shift), book.ead * lgd, np.ones(book.sectors)


def cells_of(plan: Plan, group: int) -> list[Cell]:
    return [plan.design.cells[index] for index in plan.groups[group].cells]


def shared_by(plan: Plan, group: int) -> Shared:
    return _cached("shared", (plan.fingerprint, group), lambda: share(plan, cells_of(plan, group)), _few(plan))


def yardsticks(plan: Plan, group: int) -> list[tuple[Floats, Floats, float]]:
    """For each cell: the banks' expected losses and buffers, and a bound on the system's shortfall."""

    def build(cell: Cell) -> tuple[Floats, Floats, float]:
        bearable = buffer(plan, cell)
        return (
            expected_loss(plan, cell),
            bearable,
            float(stressed(plan, cell).ead.sum() + np.maximum(-bearable, 0).sum()),
        )

    return _cached("yardsticks", (plan.fingerprint, group), lambda: [build(cell) for cell in cells_of(plan, group)], 16)


def draws_for(plan: Plan, cell: Cell, paths: Ints) -> Draws:
    simulation = plan.design.simulation
    gibbs = simulation.cutoff_sampler == "gibbs"
    return factors.draw(law_for(plan, cell), simulation.seed, paths.astype(np.int64), cell.defaults.copula_df, gibbs)


def income_components(inputs: Inputs, cell: Cell) -> Floats:
    """As (component, bank); zeros without an income model."""
    return inputs.income[cell.income] if len(inputs.income) else np.zeros((4, len(inputs.design.banks)))
