"""What the steps of a capital ratio are called. A name that has a direction must follow the step's sign."""

from typing import NamedTuple

import numpy as np
import xarray as xr

from stressgrid.report.grid import mixes_factors
from stressgrid.report.moves import NOTHING, UNSTRESSED


class Names(NamedTuple):
    either: str  # A heading, true of both signs.
    lowering: str  # Within a sentence, where the step lowers the ratio.
    raising: str


STEPS = {
    "income": Names("Income", "negative income", "income"),
    "default_losses": Names("Default losses", "default losses", "recoveries"),
    "provisions": Names("Provisions", "higher provisions", "lower provisions"),
    "other_losses": Names("Other losses", "other losses", "other gains"),
    "tax": Names("Tax", "tax", "tax credits"),
    "dividends": Names("Dividends", "dividends", "dividends"),
    "rwa": Names("Change in RWA", "the change in RWA", "the change in RWA"),
    UNSTRESSED: Names("Income less expected loss", "expected loss beyond income", "income less expected loss"),
    "direct": Names(
        "Direct losses", "losses in the stressed sectors themselves", "lower losses in the sectors themselves"
    ),
    "spillover": Names("Spill-over", "spill-over between sectors", "spill-over between sectors"),
    "lgd": Names("Change in LGD", "higher losses on each default", "lower losses on each default"),
    "interest": Names("Interest income", "lower interest income", "higher interest income"),
    "fees": Names("Fee income", "lower fee income", "higher fee income"),
    "expenses": Names("Expenses", "higher expenses", "lower expenses"),
    "other": Names("Other income", "lower other income", "higher other income"),
}
WITH_MIXES = STEPS | {
    "direct": Names("Direct losses", "losses on the stressed loans themselves", "lower losses on the loans themselves"),
    "spillover": Names("Spill-over", "spill-over between factors", "spill-over between factors"),
}
# The stress may then be on every sector alike.
WITHOUT_SPILLOVER = Names("Direct losses", "more defaults", "fewer defaults")


def phrase(results: xr.Dataset, step: str, points: dict[str, float]) -> str:
    """`points` has every step, in basis points."""
    names = (WITH_MIXES if mixes_factors(results) else STEPS)[step]
    if step == "direct" and not round(points["spillover"]):
        names = WITHOUT_SPILLOVER
    return names.lowering if points[step] < 0 else names.raising


def effect(step: str) -> str:
    """A heading for what the step adds to the ratio. `table --by source` has the plain name, and the other sign."""
    name = STEPS[step].either
    return f"Effect of {name[0].lower()}{name[1:]}"


def label(step: str, changes: np.ndarray) -> str:
    """In a chart, of the bars that add these `changes` to a ratio."""
    lowers, raises = (changes < -NOTHING).any(), (changes > NOTHING).any()
    if step == "lgd" and lowers != raises:
        return "Higher LGD" if lowers else "Lower LGD"
    if step == "direct" and raises and not lowers:
        return "Lower direct losses"
    return STEPS[step].either
