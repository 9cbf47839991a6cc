"""One cell's expected figures, summed over the rows. A large book is summed a few banks at a time."""

from dataclasses import dataclass, replace
from functools import cached_property, reduce
from operator import add

import numpy as np

from stressgrid.engine.projection import ProjectedRows, Projection
from stressgrid.engine.segments import BySegment, by_segment
from stressgrid.engine.workspace import Workspace
from stressgrid.exercise.cell import Cell
from stressgrid.models import concentration
from stressgrid.models.arrays import Floats, ratio


@dataclass(frozen=True, eq=False)
class ApartFromLgd:
    """What a cell's own LGDs do not decide."""

    held: list[int]  # The sectors of the results.
    sums: concentration.Sums
    defaulting: Floats  # (bank, sector): the exposure that defaults over the horizon.
    # (step, bank), at the reference's LGDs: with each sector's own stress, and with spill-over. Empty without capital.
    impairments: Floats

    def __add__(self, other: "ApartFromLgd") -> "ApartFromLgd":
        defaulting, impairments = self.defaulting + other.defaulting, self.impairments + other.impairments
        return ApartFromLgd(self.held, self.sums + other.sums, defaulting, impairments)

    @cached_property
    def values(self) -> dict[str, Floats]:
        exposure = self.sums.exposure[:, self.held]
        sector_hhi, sector_hhi_pd_weighted, name_hhi = self.sums.indices()
        return {
            "exposure": exposure,
            "stressed_pd": ratio(self.defaulting[:, self.held], exposure),
            "sector_hhi": sector_hhi,
            "sector_hhi_pd_weighted": sector_hhi_pd_weighted,
            "name_hhi": name_hhi,
        }


@dataclass(frozen=True, eq=False)
class Totals:
    apart: ApartFromLgd
    expected_loss: Floats  # (bank, sector)
    projection: Projection
    segments: list[BySegment]  # Of each part of the book; empty without segments.

    def __add__(self, later: "Totals") -> "Totals":
        return Totals(
            apart=self.apart + later.apart,
            expected_loss=self.expected_loss + later.expected_loss,
            projection=self.projection + later.projection,
            segments=self.segments + later.segments,
        )


def totals(workspace: Workspace, cell: Cell) -> Totals:
    found = reduce(add, (_of_part(part, cell) for part in workspace.slices(cell.structure)))
    workspace.remember(cell, found.projection)
    return found


def _of_part(workspace: Workspace, cell: Cell) -> Totals:
    rows, design = workspace.projected_rows(cell), workspace.plan.design
    return Totals(
        apart=_apart_from_lgd(workspace, cell, rows),
        expected_loss=rows.books[0].by_bank_and_sector(rows.total_default_loss).take(design.sectors, axis=1),
        projection=rows.by_bank,
        segments=[by_segment(rows, design.projected)] if design.segments else [],
    )


def _apart_from_lgd(workspace: Workspace, cell: Cell, rows: ProjectedRows) -> ApartFromLgd:
    plan, book = workspace.plan, rows.books[0]

    def computed() -> ApartFromLgd:
        impairments = _impairments(workspace, cell, rows) if plan.inputs.has_capital else np.zeros(0)
        defaulting = book.by_bank_and_sector(book.ead * rows.total_defaulting)
        return ApartFromLgd(plan.design.sectors, concentration.Sums.of(book), defaulting, impairments)

    if plan.design.projected or not workspace.is_small:
        return computed()
    key = cell.structure, cell.factors, cell.defaults, cell.severity.lgd_loading, book.ead.tobytes()
    return workspace.kept_if_small("apart from LGD", key, computed)


def _impairments(workspace: Workspace, cell: Cell, rows: ProjectedRows) -> Floats:
    old = workspace.plan.design.reference.severity
    restructured = workspace.restructured(cell.structure)
    old_lgd = workspace.kept_if_small("old LGD", cell.structure, lambda: old.apply(restructured).lgd)
    later = tuple(year.model_copy(update={"severity": old}) for year in cell.later)
    at_old_lgd = cell.model_copy(update={"severity": old, "later": later})
    books = [replace(book, lgd=old_lgd) for book in rows.books]

    with_spillover = rows.by_bank
    same_loading = all(year.severity.lgd_loading == old.lgd_loading for year in cell.each_year())
    if not (same_loading and all(np.array_equal(old_lgd, book.lgd) for book in rows.books)):
        with_spillover = workspace.projected_rows(at_old_lgd, books).by_bank
    direct = with_spillover
    if cell.factors.conditioned and cell.factors.spillover:
        alone = cell.factors.model_copy(update={"spillover": False})
        direct = workspace.projected_rows(at_old_lgd.model_copy(update={"factors": alone}), books).by_bank
    return np.array([step.impairment.sum(axis=0) for step in (direct, with_spillover)])
