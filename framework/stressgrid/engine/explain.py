"""Who is behind the tail: contributions to expected shortfall, from its paths recomputed."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from stressgrid.engine import cells
from stressgrid.engine.archive import Stored, load_plan
from stressgrid.engine.lazy import check_reproducible, find_cell
from stressgrid.engine.plan import Plan
from stressgrid.errors import InputError, one_of
from stressgrid.exercise.cell import Cell
from stressgrid.models import tails
from stressgrid.models.arrays import Floats, Ints, sum_by
from stressgrid.models.book import Book
from stressgrid.models.kernel.losses import Draws, sector_losses, weighted_sums
from stressgrid.store.files import StorePath
from stressgrid.store.store import Store


@dataclass(frozen=True)
class Explanation:
    """Each table's `contribution` sums to `expected_shortfall`. `banks` is for the whole system only."""

    bank: str | None
    scenario: str
    confidence: float
    expected_shortfall: float
    expected_shortfall_se: float
    sectors: pd.DataFrame
    borrowers: pd.DataFrame
    banks: pd.DataFrame | None


def explain(
    store: StorePath, bank: str | None = None, scenario: str = "baseline", confidence: float | None = None
) -> Explanation:
    """The sectors and borrowers behind one bank's expected shortfall, or with no `bank`, the system's."""
    opened = Store.attach(store)
    opened.check(thorough=False)
    plan = load_plan(opened)
    design = plan.design
    if not plan.simulated:
        raise InputError(f'{opened.url} has no simulation to explain. Add "simulation" to [model] methods.')
    index = one_of(scenario, [cell.label for cell in design.cells], "scenario")
    series = len(design.banks) if bank is None else one_of(bank, design.banks, "bank")
    level = one_of(confidence or design.model.confidence[-1], design.model.confidence, "confidence")
    (group, place), cell = find_cell(plan, index), design.cells[index]
    check_reproducible(Stored(opened.url, opened.run, plan.paths), plan, group)
    measured = opened.need(f"tail/{group}")[0]
    value, _, shortfall, shortfall_se = measured["measures"][place, series, level]
    entry = np.ravel_multi_index((place, series, level), measured["measures"].shape[:3])
    span = slice(*measured["tail_start"][entry : entry + 2])
    draws, share = cells.draws_for(plan, cell, measured["tail_path"][span]), measured["tail_share"][span]

    def table(labels: dict[str, object], sums: Floats) -> pd.DataFrame:
        error = tails.contribution_error(sums, share @ share, value / (shortfall or 1), plan.paths)
        frame = pd.DataFrame(
            labels | {"contribution": sums[0], "contribution_se": error, "share": sums[0] / (shortfall or 1)}
        )
        return frame.sort_values("contribution", ascending=False, kind="stable", ignore_index=True)

    book = cells.stressed(plan, cell)
    own = np.full(len(book), True) if bank is None else book.bank == series
    by_bank, by_sector = _banks_and_sectors(plan, group, place, draws, share, None if bank is None else series)
    heads, which, by_borrower = _borrowers(plan, cell, book, own, draws, share)
    held, factors = np.unique(book.sector[own]), np.array(design.factors, object)
    labels = {
        "borrower": _names(opened, book.take(heads), design.banks),
        "sector": factors[book.sector[heads]],
        "exposure": sum_by(which, book.ead[own]),
    }
    if bank is None:
        labels["banks"] = np.bincount(np.unique(which.astype(np.int64) * book.banks + book.bank) // book.banks)
    return Explanation(
        bank,
        scenario,
        design.model.confidence[level],
        float(shortfall),
        float(shortfall_se),
        table({"sector": factors[held], "exposure": sum_by(book.sector[own], book.ead[own])[held]}, by_sector[:, held]),
        table(labels, by_borrower),
        table({"bank": design.banks, "exposure": book.by_bank(book.ead)}, by_bank) if bank is None else None,
    )


def _banks_and_sectors(
    plan: Plan, group: int, place: int, draws: Draws, share: Floats, bank: int | None
) -> tuple[Floats, Floats]:
    shared = cells.shared_by(plan, group)
    by_bank, by_sector = (
        np.zeros((len(plan.design.banks), len(share))),
        np.zeros((len(plan.design.factors), len(share))),
    )
    for sector, span, losses in sector_losses(shared.portfolio, draws):
        loss = losses[shared.column[place]] * shared.multiplier[place, sector]
        by_bank[:, span] += loss
        by_sector[sector, span] = loss.sum(axis=0) if bank is None else loss[bank]
    return weighted_sums(by_bank, share), weighted_sums(by_sector, share)


def _borrowers(plan: Plan, cell: Cell, book: Book, own: Ints, draws: Draws, share: Floats) -> tuple[Ints, Ints, Floats]:
    """The first row of each borrower, each own row's borrower, and their sums. Other banks' rows go to account 0."""
    rows = np.flatnonzero(own)
    # By name where there is one, so that the parts of a split loan still show as their borrower.
    identity = np.where(book.name >= 0, -1 - book.name, book.borrower)[rows]
    span = 2 * int(np.abs(identity).max()) + 2
    _, first, which = np.unique(
        book.sector[rows].astype(np.int64) * span + identity, return_index=True, return_inverse=True
    )
    starts = np.searchsorted(book.sector[rows[first]], np.arange(book.sectors + 1))
    account = np.zeros(len(book), np.int64)
    account[rows] = 1 + which - starts[book.sector[rows]]
    shared, sums = cells.share(plan, [cell], account), np.zeros((3, len(first)))
    for sector, paths, losses in sector_losses(shared.portfolio, draws):
        times = shared.multiplier[0, sector]
        sums[:, starts[sector] : starts[sector + 1]] += weighted_sums(losses[0, 1:], share[paths]) * [
            [times],
            [times],
            [times**2],
        ]
    return rows[first], which, sums


def _names(store: Store, rows: Book, banks: list[str]) -> list[str]:
    names = store.borrowers()
    return [
        names[name] if name >= 0 else f"({'loan' if loans == 1 else 'pool'} {borrower + 1} of {banks[bank]})"
        for name, loans, borrower, bank in zip(
            rows.name.tolist(), rows.loans.tolist(), rows.borrower.tolist(), rows.bank.tolist()
        )
    ]
