"""The answer, which opens the chapter: who falls below the hurdle, and why."""

from typing import NamedTuple

import numpy as np

from stressgrid.report import horizon, narrative, projected_verdict, views
from stressgrid.report.chapter.parts import Table
from stressgrid.report.chapter.subject import Subject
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
    results = subject.results
    why = narrative.why(results, cell)
    if "depletion" in results:  # The whole verdict is then too long for a headline.
        (own,) = projected_verdict.verdicts(results.isel(scenario=[cell], confidence=[-1]))
        headline, rest = own.hurdle, [own.buffer, own.path[0].upper() + own.path[1:], why, own.income]
    else:
        (headline,), rest = verdicts(results.isel(scenario=[cell])), [why]
    rest.append(subject.sweep_sentences.get(subject.label(cell), ""))
    lead = " ".join(text for text in rest if text)
    return Verdict(headline[0].upper() + headline[1:], lead, _at_risk(subject, cell))


def _at_risk(subject: Subject, cell: int) -> Table | None:
    own = subject.one_cell(cell)
    if not views.has_capital(own) or subject.banks == 1:
        return None
    nearest = np.argsort((horizon.judged_ratio(own) - horizon.hurdles(own)).values.ravel(), kind="stable")
    below = int((own["capital_shortfall"] > 0).sum())
    banks = views.by_bank(own.isel(bank=nearest[: min(max(below, 5), MOST_AT_RISK)]))
    names = ["bank", "group", *views.COMPARISONS, "capital_ratio", "hurdle", "capital_shortfall", "breach_probability"]
    if horizon.is_projected(own):
        names = ["bank", "group", *LOW, "hurdle", "buffer", *SHORTFALLS]
    frame = banks[[name for name in [*names, "breach_probability_se"] if name in banks]]
    caption = f"The table of every bank has the other {below - len(banks):,} below it." if below > len(banks) else ""
    title = "The banks nearest to their hurdle, or furthest below it"
    return Table("risk", title, frame, caption, below_hurdle=min(below, len(banks)))
