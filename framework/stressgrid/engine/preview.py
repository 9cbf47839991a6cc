"""What each cell does to the whole book, worked out before any run."""

from dataclasses import replace

import numpy as np
import pandas as pd

from stressgrid.engine import given
from stressgrid.engine.plan import Plan
from stressgrid.engine.workspace import Workspace
from stressgrid.models.book import Book

MOST_ROWS = 50_000  # Beyond this, PDs under cutoffs are integrated for a sample of the rows.


def preview(plan: Plan, cells: range) -> pd.DataFrame:
    """A row for each cell. PD and LGD are means, weighted by exposure. `attrs["sampled"]` marks estimates."""
    workspace, rows, sampled = Workspace(plan), [], False
    probabilities = given.values(plan)["scenario_probability"]
    for index in cells:
        cell = plan.design.cells[index]
        book = workspace.stressed(cell)
        exposure = book.ead.sum()
        lgd = book.ead @ book.lgd / (exposure or 1)
        if len(book) > MOST_ROWS and exposure and (cell.factors.conditioned or cell.severity.lgd_loading):
            book, sampled = _sample(book), True
        rates = workspace.rates(cell, book)
        rows.append(
            {
                "scenario": cell.label,
                "exposure": exposure,
                "mean_pd": book.ead @ rates.pd / (exposure or 1),
                "mean_lgd": lgd,
                "expected_loss": book.ead @ rates.loss,
                "probability": probabilities[index] if cell.factors.cutoffs else np.nan,
            }
        )
    frame = pd.DataFrame(rows)
    frame.attrs["sampled"] = sampled
    return frame


def _sample(book: Book) -> Book:
    """The rows at even steps along the exposure, each standing for one step."""
    ends = np.cumsum(book.ead)
    step = ends[-1] / MOST_ROWS
    rows = np.searchsorted(ends, (np.arange(MOST_ROWS) + 0.5) * step)
    return replace(book.take(rows), ead=np.full(MOST_ROWS, step))
