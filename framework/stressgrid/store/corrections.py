"""Figures in old stores that are now known to be wrong. Whoever reads such a store is told."""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from stressgrid.errors import listing
from stressgrid.findings import Finding

OWN_LGD = -1.0  # How format 1 writes that a cell does not replace the LGD.


def of_format_1(cells: Iterable[dict[str, Any]], column: Callable[[str], np.ndarray]) -> list[Finding]:
    """`cells` are as in inputs/, and `column` reads one of the book's columns. The rule here is format 1's own."""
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
        "store of format 1 loses the whole exposure in each default. Run the exercise file into a new store."
    )
    return [Finding("format_1_lgd", "warning", text, confidential=False)]
