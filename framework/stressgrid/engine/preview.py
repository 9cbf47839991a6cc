"""What each cell does to the whole book, worked out before any run."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from stressgrid.engine import given
from stressgrid.engine.effects import unstructured, with_inputs
from stressgrid.engine.plan import Plan
from stressgrid.engine.projection import ProjectedRows, stressed_books
from stressgrid.engine.workspace import Workspace
from stressgrid.exercise.cell import Cell
from stressgrid.models.arrays import Floats
from stressgrid.models.restructuring import parts

MOST_ROWS = 50_000  # Beyond this, PDs under cutoffs are integrated for a sample of the rows.


def preview(plan: Plan, cells: Sequence[int]) -> pd.DataFrame:
    """A row for each cell and year. PD and LGD are means, weighted by exposure. `attrs["sampled"]` marks estimates.

    The PD is the share of the opening book that defaults in the year.
    """
    design, rows, sampled = plan.design, [], False
    whole, probabilities = Workspace(plan), given.values(plan)["scenario_probability"]
    for index in cells:
        cell = design.cells[index]
        books = stressed_books(whole, cell)
        integrated = cell.factors.conditioned or any(year.severity.lgd_loading for year in cell.each_year())
        if len(books[0]) > MOST_ROWS and books[0].ead.any() and integrated:
            projected, sampled = _of_a_sample(whole, cell, books[0].ead), True
        else:
            projected = whole.projected_rows(cell, books)
        for year, book in enumerate(books):
            exposure = book.ead.sum()
            row = {
                "scenario": cell.label,
                "year": design.years[year],
                "exposure": exposure,
                "mean_pd": projected.books[year].ead @ projected.defaulting[year] / (exposure or 1),
                "mean_lgd": book.ead @ book.lgd / (exposure or 1),
                "expected_loss": projected.default_loss[year].sum(),
                "impairment": projected.by_bank.impairment[year].sum(),
                "probability": probabilities[index] if cell.factors.cutoffs and not year else np.nan,
            }
            rows.append(row)
    idle = {"year": len(design.years) == 1, "impairment": design.provisions is None}
    frame = pd.DataFrame(rows).drop(columns=[name for name, unused in idle.items() if unused])
    frame.attrs["sampled"] = sampled
    return frame


def _of_a_sample(whole: Workspace, cell: Cell, exposure: Floats) -> ProjectedRows:
    """The rows at even steps along the first year's exposure, each scaled to stand for one step."""
    ends = np.cumsum(exposure)
    step = ends[-1] / MOST_ROWS
    rows = np.searchsorted(ends, (np.arange(MOST_ROWS) + 0.5) * step)
    few = with_inputs(whole, book=parts(whole.restructured(cell.structure), rows, step / exposure[rows]))
    return few.projected_rows(unstructured(cell))
