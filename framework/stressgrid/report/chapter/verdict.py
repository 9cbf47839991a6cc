"""The answer, which opens the chapter: who falls below the hurdle, and why."""

from typing import NamedTuple

import numpy as np
import xarray as xr

from stressgrid.report import horizon, projected_verdict, views, wording
from stressgrid.report.chapter import opening
from stressgrid.report.chapter.parts import Table
from stressgrid.report.chapter.subject import Subject
from stressgrid.report.grid import cell_values
from stressgrid.report.moves import headroom
from stressgrid.report.text import verdicts

MOST_AT_RISK = 10
# A projected run is judged at its lowest, so that takes the place of the ratios at the end.
LOW = ["reported_capital_ratio", "lowest_capital_ratio", "lowest_year", "depletion_bp"]
SHORTFALLS = ["capital_shortfall", "buffer_shortfall", "breach_probability"]


class Verdict(NamedTuple):
    headline: str
    lead: str
    at_risk: Table | None


def verdict(subject: Subject, cell: int) -> Verdict:
    results, own = subject.results, subject.one_cell(cell)
    lead = [opening.on_capital(results, cell)] if views.has_capital(results) else []
    lead.append(opening.on_losses(results, cell))
    if "depletion" in results:  # The whole verdict is then too long for a headline.
        (told,) = projected_verdict.verdicts(own)
        headline = told.hurdle
        lead = [told.buffer, *lead, told.income]
    else:
        (headline,) = verdicts(own)
    if views.has_capital(results):
        lead.append(opening.on_shortfall(results, cell))
    lead.append(subject.sweep_sentences.get(subject.label(cell), ""))
    return Verdict(wording.sentence(headline), wording.paragraph(*lead), _at_risk(own))


def _at_risk(own: xr.Dataset) -> Table | None:
    """`own` has one cell."""
    if not views.has_capital(own) or own.sizes["bank"] == 1:
        return None
    nearest = np.argsort(headroom(own, 0), kind="stable")
    below = int((cell_values(own, "capital_shortfall", 0) > 0).sum())
    banks = views.by_bank(own.isel(bank=nearest[: min(max(below, 5), MOST_AT_RISK)]))
    names = ["bank", "group", *views.COMPARISONS, "capital_ratio", "hurdle", "capital_shortfall", "breach_probability"]
    if horizon.is_projected(own):
        names = ["bank", "group", *LOW, "hurdle", "buffer", *SHORTFALLS]
    frame = banks[[name for name in [*names, "breach_probability_se"] if name in banks]]
    caption = f"The table of every bank has the other {below - len(banks):,} below it." if below > len(banks) else ""
    title = "The banks nearest to their hurdle, or furthest below it"
    return Table("risk", title, frame, caption, below_hurdle=min(below, len(banks)))
