"""Figures in old stores that are now known to be wrong. Whoever reads such a store is told."""

import functools
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np

from stressgrid.errors import listing
from stressgrid.findings import Finding

OWN_LGD = -1.0  # How format 1 writes that a cell does not replace the LGD.


Cells = list[dict[str, Any]]  # As in inputs/.
Columns = Callable[[str], np.ndarray]  # Reads one of the book's columns.
RERUN = "Run the exercise file into a new store."


def of_format_1(cells: Iterable[dict[str, Any]], column: Columns, model: Mapping[str, Any]) -> list[Finding]:
    """The rules here are format 1's own. `model` is the section of that name."""
    cells, column = list(cells), functools.cache(column)
    found = _averaged_loans(cells, column) + _moved_by_count(cells, column) + _shared_loadings(column, model)
    return found + (_whole_exposure_lost(cells, column) if "simulation" in model["methods"] else [])


def _differ_within(group: np.ndarray, values: np.ndarray) -> np.ndarray:
    """By row: whether its value differs from that of the first row of its group."""
    _, first, own = np.unique(group, return_index=True, return_inverse=True)
    return np.nan_to_num(values) != np.nan_to_num(values[first[own]])


def _bank_and_sector(column: Columns) -> np.ndarray:
    return column("bank").astype(np.int64) * (int(column("sector").max()) + 1) + column("sector")


def _averaged_loans(cells: Cells, column: Columns) -> list[Finding]:
    wrong = [cell["label"] for cell in cells if cell["structure"]["granularity"] == "large_exposure_limit"]
    averaged = ("pd", "lgd", "loading", "maturity", "sales")
    if not wrong or not any(_differ_within(_bank_and_sector(column), column(name)).any() for name in averaged):
        return []
    text = (
        f"The losses and IRB capital of {listing(wrong)} are not those of the books. Under the large-exposure limit, "
        f"a store of format 1 gives all of a sector's loans their mean PD, LGD and loading. {RERUN}"
    )
    return [Finding("format_1_limit", "warning", text)]


def _moved_by_count(cells: Cells, column: Columns) -> list[Finding]:
    wrong = [cell["label"] for cell in cells if 0 < cell["structure"]["concentration"] < 1]
    if not wrong:
        return []
    finite = np.isfinite(column("loans"))
    if not _differ_within(_bank_and_sector(column)[finite], (column("ead") / column("loans"))[finite]).any():
        return []
    text = (
        f"In {listing(wrong)}, the share of exposure that moved may be far from the concentration. A store of "
        f"format 1 moves a share of the number of loans, whatever their sizes. {RERUN}"
    )
    return [Finding("format_1_concentration", "warning", text)]


def _shared_loadings(column: Columns, model: Mapping[str, Any]) -> list[Finding]:
    if any(isinstance(model[key], float) for key in ("loading", "asset_correlation")):
        return []
    borrower = column("borrower")  # The number of its first row.
    in_other_bank = column("bank") != column("bank")[borrower]
    if not in_other_bank.any():
        return []
    decisive = ["sales"] if isinstance(model["asset_correlation"], dict) else ["pd", "sales"]
    if not any((in_other_bank & _differ_within(borrower, column(name))).any() for name in decisive):
        return []
    text = (
        "Some banks disagree on a borrower that they share. Where a formula gives its loading, a store of format 1 "
        f"mixes their views, so one bank's figures depend on another's PDs or sales. {RERUN}"
    )
    return [Finding("format_1_loading", "warning", text, confidential=False)]


def _whole_exposure_lost(cells: Cells, column: Columns) -> list[Finding]:
    if not (random := column("lgd_sd") > 0).any():
        return []
    own, sector, wrong = column("lgd"), column("sector"), []
    for cell in cells:
        severity = cell["severity"]
        given, scale, shift = (
            np.array(value)[sector] if np.ndim(value) else value
            for value in (severity["lgd"], severity["lgd_scale"], severity["lgd_shift"])
        )
        lgd = np.where(given == OWN_LGD, own, given) * scale + shift
        drawn = severity["lgd_loading"] or (random & (lgd > 0) & (lgd < 1)).any()
        if not drawn and (lgd < 1).any():
            wrong.append(cell["label"])
    if not wrong:
        return []
    text = (
        f"The simulated losses of {listing(wrong)} are too high. Where a cell takes every random LGD to 0 or 1, a "
        f"store of format 1 loses the whole exposure in each default. {RERUN}"
    )
    return [Finding("format_1_lgd", "warning", text)]
