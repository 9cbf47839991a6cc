"""Who is behind the tail: contributions to expected shortfall, from its paths recomputed."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import groupby

import numpy as np
import pandas as pd

from stressgrid.engine import arranging, sampling, segments
from stressgrid.engine.formats import format_of
from stressgrid.engine.reducers.largest import SYSTEM_SERIES
from stressgrid.engine.reducers.reduction import SYSTEM_BLOCK, Measured
from stressgrid.engine.tasks import Measure
from stressgrid.engine.workspace import Source, Workspace
from stressgrid.errors import InputError, one_of
from stressgrid.exercise.cell import Cell
from stressgrid.exercise.inputs import Design
from stressgrid.exercise.segments import combinations
from stressgrid.findings import announce
from stressgrid.models import tails
from stressgrid.models.arrays import Floats, Ints, sum_by
from stressgrid.models.book import Book
from stressgrid.models.kernel.losses import Draws, over_horizon, weighted_sums
from stressgrid.models.tails import TailSums

FIGURES = {"exposure", "contribution", "contribution_se", "share"}


@dataclass(frozen=True)
class Explanation:
    """The parts of one expected shortfall. In each table, ``contribution`` sums to it.

    Attributes
    ----------
    bank : str or None
        None stands for the whole system.
    scenario : str
        The label of the cell.
    confidence : float
        The level of the expected shortfall.
    expected_shortfall, expected_shortfall_se : float
        The figure that is explained, and its standard error.
    sectors, borrowers : pandas.DataFrame
        With ``exposure``, ``contribution``, ``contribution_se`` and ``share``, from the largest contribution down.
    banks : pandas.DataFrame or None
        The same by bank, for the whole system only.
    segments : pandas.DataFrame or None
        The same by segment, with a column for each label. None where the exercise has no segments.

    Examples
    --------
    >>> found = sg.explain("results.zarr", scenario="crisis")
    >>> round(float(found.banks["share"].sum()), 6)
    1.0
    """

    bank: str | None
    scenario: str
    confidence: float
    expected_shortfall: float
    expected_shortfall_se: float
    sectors: pd.DataFrame
    borrowers: pd.DataFrame
    banks: pd.DataFrame | None
    segments: pd.DataFrame | None = None


@dataclass(frozen=True, eq=False)
class _Borrowers:
    first_row: Ints  # Of each.
    of_row: Ints  # For each of the rows that are explained.
    sums: TailSums


def explain(
    source: Source,
    read: Callable[[Measure], Measured],
    names: list[str],
    bank: str | None,
    scenario: str,
    confidence: float | None,
    by: list[str] | None = None,
) -> Explanation:
    """`read` gives the record of a task, and `names` are the borrowers'. `by` are segment columns, by default all."""
    workspace = source.open()
    plan, design = workspace.plan, workspace.plan.design
    if not plan.simulated:
        raise InputError(f"These results have no simulation to explain. {design.how_to_simulate}")
    index, columns = design.find_cell(scenario), _segment_columns(design, by)
    owner = None if bank is None else plan.find_bank(bank)
    rank = one_of(confidence or max(design.model.confidence), design.model.confidence, "confidence")
    (bundle, place), cell = plan.locate(index), design.cells[index]
    source.confirm_paths(bundle)
    for finding in format_of(plan).corrections(plan):
        announce(finding)
    if owner is None:
        measures, series = read(Measure(bundle, SYSTEM_BLOCK)).system, SYSTEM_SERIES
    else:
        block, series = divmod(owner, plan.block)
        measures = read(Measure(bundle, block)).banks
    assert measures is not None
    shortfall = float(measures.expected_shortfall[place, series, rank])
    quantile_share = measures.value_at_risk[place, series, rank] / (shortfall or 1)
    paths, share = measures.tail(place, series, rank)
    draws = sampling.draw(workspace, cell, paths)

    def table(labels: dict[str, object], sums: TailSums) -> pd.DataFrame:
        figures = {
            "contribution": sums.contribution,
            "contribution_se": tails.contribution_error(sums, share @ share, quantile_share, plan.paths),
            "share": sums.contribution / (shortfall or 1),
        }
        return pd.DataFrame(labels | figures).sort_values(
            "contribution", ascending=False, kind="stable", ignore_index=True
        )

    book = workspace.stressed(cell)
    rows = np.arange(len(book)) if owner is None else np.flatnonzero(book.bank == owner)
    by_bank, by_sector = _banks_and_sectors(workspace, cell, draws, share, owner)
    borrowers = _borrowers(workspace, cell, book, rows, draws, share)
    held, sectors = np.unique(book.sector[rows]), np.array(design.all_sectors, object)
    sector_labels = {"sector": sectors[held], "exposure": sum_by(book.sector[rows], book.ead[rows])[held]}
    borrower_labels = {
        "borrower": _labels(book.take(borrowers.first_row), names, design.banks),
        "sector": sectors[book.sector[borrowers.first_row]],
        "exposure": sum_by(borrowers.of_row, book.ead[rows]),
    }
    banks = None
    if owner is None:
        pairs = np.unique(borrowers.of_row.astype(np.int64) * book.banks + book.bank)
        borrower_labels["banks"] = np.bincount(pairs // book.banks)
        banks = table({"bank": design.banks, "exposure": book.by_bank(book.ead)}, by_bank)
    by_segment = None
    if columns:
        places = [list(design.segments).index(column) for column in columns]
        found = combinations(list(book.segment_labels[book.segment[rows]][:, places].T), len(rows))
        headers = segments.free_names(columns, FIGURES).values()
        labels: dict[str, object] = {
            header: np.array(design.segments[column], object)[codes]
            for header, column, codes in zip(headers, columns, found.codes.T)
        }
        labels["exposure"] = sum_by(found.of_row, book.ead[rows])
        by_segment = table(labels, _across_sectors(workspace, cell, rows, found.of_row, draws, share))
    return Explanation(
        bank=bank,
        scenario=scenario,
        confidence=design.model.confidence[rank],
        expected_shortfall=shortfall,
        expected_shortfall_se=float(measures.expected_shortfall_se[place, series, rank]),
        sectors=table(sector_labels, by_sector[held]),
        borrowers=table(borrower_labels, borrowers.sums),
        banks=banks,
        segments=by_segment,
    )


def _segment_columns(design: Design, by: list[str] | None) -> list[str]:
    if by and not design.segments:
        raise InputError(
            "These results have no segments to explain by. Name some under [data] segments, and run again."
        )
    for column in by or []:
        one_of(column, design.segments, "segment column")
    return list(dict.fromkeys(by or design.segments))


def _across_sectors(workspace: Workspace, cell: Cell, rows: Ints, part: Ints, draws: Draws, share: Floats) -> TailSums:
    """For each `part` of these rows. Its losses on a path are summed over the sectors first, as its error needs."""
    account = np.zeros(len(workspace.restructured(cell.structure)), np.int64)  # The first takes all other rows.
    account[rows] = 1 + part
    arrangement, accounts = arranging.arrange(workspace, [cell], account), int(account.max()) + 1
    (multiplier,) = arrangement.multiplier
    total = TailSums(*np.zeros((3, accounts)))
    for paths, by_sector in groupby(arrangement.portfolio.sector_losses(draws), lambda yielded: yielded[1]):
        loss = np.zeros((accounts, len(share[paths])))
        for sector, _, (losses,) in by_sector:
            loss[: losses.shape[1]] += over_horizon(losses, multiplier[:, sector])
        total += TailSums(*weighted_sums(loss, share[paths]))
    return total[1:]


def _banks_and_sectors(
    workspace: Workspace, cell: Cell, draws: Draws, share: Floats, bank: int | None
) -> tuple[TailSums, TailSums]:
    design, arrangement = workspace.plan.design, arranging.arrange(workspace, [cell])
    (multiplier,) = arrangement.multiplier
    by_bank, by_sector = np.zeros((len(design.banks), len(share))), np.zeros((len(design.all_sectors), len(share)))
    for sector, span, (losses,) in arrangement.portfolio.sector_losses(draws):
        loss = over_horizon(losses, multiplier[:, sector])
        by_bank[:, span] += loss
        by_sector[sector, span] = loss.sum(axis=0) if bank is None else loss[bank]
    return TailSums(*weighted_sums(by_bank, share)), TailSums(*weighted_sums(by_sector, share))


def _borrowers(workspace: Workspace, cell: Cell, book: Book, rows: Ints, draws: Draws, share: Floats) -> _Borrowers:
    """Each borrower of these rows is an account of its own in the kernel, numbered within its sector."""
    # By name where there is one, so that the parts of a split loan still show as their borrower.
    identity = np.where(book.name >= 0, -1 - book.name, book.borrower)[rows]
    span = 2 * int(np.abs(identity).max()) + 2
    _, first, of_row = np.unique(
        book.sector[rows].astype(np.int64) * span + identity, return_index=True, return_inverse=True
    )
    starts = np.searchsorted(book.sector[rows[first]], np.arange(book.sectors + 1))
    account = np.zeros(len(book), np.int64)  # All other rows go to the first account, which is then dropped.
    account[rows] = 1 + of_row - starts[book.sector[rows]]
    arrangement = arranging.arrange(workspace, [cell], account)
    (multiplier,) = arrangement.multiplier
    total = TailSums(*np.zeros((3, len(first))))
    for sector, paths, (losses,) in arrangement.portfolio.sector_losses(draws):
        own, own_losses, times = slice(*starts[sector : sector + 2]), losses[0, 1:], multiplier[0, sector]
        if len(losses) > 1:
            own_losses, times = over_horizon(losses[:, 1:], multiplier[:, sector]), 1.0
        sums = TailSums(*weighted_sums(own_losses, share[paths]))
        total.contribution[own] += sums.contribution * times
        total.cross[own] += sums.cross * times
        total.square[own] += sums.square * times**2
    return _Borrowers(rows[first], of_row, total)


def _labels(rows: Book, names: list[str], banks: list[str]) -> list[str]:
    return [
        names[name] if name >= 0 else f"({'loan' if loans == 1 else 'pool'} {borrower + 1} of {banks[bank]})"
        for name, loans, borrower, bank in zip(
            rows.name.tolist(), rows.loans.tolist(), rows.borrower.tolist(), rows.bank.tolist()
        )
    ]
