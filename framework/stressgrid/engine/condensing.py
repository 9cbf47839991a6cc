"""What a condensed run says of itself: what it kept exact, and how far the rest may move its figures."""

import numpy as np

from stressgrid.exercise.inputs import Design
from stressgrid.findings import Finding
from stressgrid.models.arrays import Floats, ratio
from stressgrid.models.condensed.losses import Extent
from stressgrid.quantities import FRACTION, Needs, Variable, declare

VARIABLES = {
    **declare(
        "bank scenario",
        FRACTION,
        needs=Needs.CONDENSED,
        exact_rows=(
            "Number of the bank's rows that are simulated one by one",
            "The number of the bank's rows that were simulated one by one.",
        ),
        condensed_share=(
            "Share of the bank's exposure that is drawn together",
            "The share of the bank's exposure that was drawn together.",
        ),
        condensing_error=(
            "Estimated relative error in value at risk from condensing",
            "The estimated relative error in the bank's value at risk. It comes on top of the standard error, and "
            "more paths do not shrink it.",
        ),
    ),
    **declare(
        "scenario",
        FRACTION,
        needs=Needs.CONDENSED,
        system_condensing_error=(
            "Estimated relative error in the system's value at risk from condensing",
            "The estimated relative error in the system's value at risk.",
        ),
    ),
}


def variables_of(design: Design) -> dict[str, Variable]:
    return VARIABLES if design.condensed else {}


def values(extent: Extent) -> dict[str, Floats]:
    """For the one cell of a condensed bundle."""
    own = {
        "exact_rows": extent.exact_rows,
        "condensed_share": extent.condensed_share,
        "condensing_error": extent.error,
        "system_condensing_error": extent.system_error,
    }
    return {name: np.array([value]) for name, value in own.items()}


def findings(design: Design, arrays: dict[str, Floats]) -> list[Finding]:
    """From the results of a whole run."""
    if not design.condensed:
        return []
    exposure = arrays["exposure"].sum(axis=1)
    share = ratio((arrays["condensed_share"] * exposure).sum(axis=0), exposure.sum(axis=0), 0)
    if not share.any():
        text = (
            "Nothing was condensed, so all loans were simulated one by one: each is above the share of its bank's "
            "book, or too few of them default for one draw to stand for them."
        )
    else:
        text = (
            f"Condensed: {_range(100 * share, '.1f')}% of the exposure was drawn together, and "
            f"{_range(arrays['exact_rows'].sum(axis=0), ',.0f')} rows were simulated one by one. That moves a bank's "
            f"value at risk by an estimated {arrays['condensing_error'].max():.2%} at most, and the system's by "
            f"{arrays['system_condensing_error'].max():.2%}, beyond the standard errors. Expected figures are exact. "
            "The chances of exceeding small losses are smoothed."
        )
    return [Finding("condensed", "note", text, confidential=False)]


def _range(by_cell: Floats, style: str) -> str:
    return " to ".join(dict.fromkeys(format(end, style) for end in (by_cell.min(), by_cell.max())))
