"""The terms of art in a report, for a reader who has seen neither the manual nor the exercise file."""

import re
from typing import NamedTuple


class Term(NamedTuple):
    name: str
    pattern: str  # Finds it in a report's text, in either case.
    meaning: str


TERMS = [
    Term("±", "±", "One standard error of the simulation. It does not cover errors in the model or its inputs."),
    Term("Baseline", "baseline", "The scenario without stress, beside which the others are read."),
    Term("Basis point (bp)", r"\bbp\b|basis point", "A hundredth of a percentage point. From 12% to 11% is 100 bp."),
    Term("Breach", "breach", "A bank's capital ratio is below its hurdle."),
    Term("Buffer", "buffer", "Capital that a bank should hold above its hurdle. Within it, dividends are limited."),
    Term(
        "Capital shortfall",
        r"(capital|CET1|Tier 1) shortfall|shortfall to",
        "The capital that a bank must raise to get back to its hurdle, or to the top of its buffer.",
    ),
    Term("CECL", "CECL", "The American rule for provisions: the lifetime expected loss on every loan."),
    Term("Cell", r"\bcells?\b", "One scenario, with one value on each axis of the grid."),
    Term("CET1", "CET1", "Common Equity Tier 1: shares and retained earnings, which bear losses first."),
    Term("Contagion", "contagion", "Losses on loans to other banks, when those default in their turn."),
    Term("CreditRisk+", r"CreditRisk\+", "An actuarial model of defaults, shown as a check on the simulation."),
    Term(
        "Depletion", "depletion", "The reported capital ratio less the lowest. It is negative if the ratio only rises."
    ),
    Term("Economic capital", "economic capital", "Value at risk less expected loss."),
    Term("Expected loss", "expected loss", "The mean loss on defaults in a scenario."),
    Term(
        "Expected shortfall (ES)",
        r"expected shortfall|\bES\b",
        "The mean loss in the outcomes at or beyond value at risk. It measures the tail, and is no lack of capital.",
    ),
    Term("Factor", r"\bfactors?\b", "The random state of a sector or a country, which moves its borrowers together."),
    Term("Grid", r"\bgrid\b", "Assumptions that take several values. Every scenario is run with each combination."),
    Term("Group", r"\bgroups?\b", "Banks that the exercise counts together, such as those of one home country."),
    Term(
        "Herfindahl index (HHI)",
        "HHI|Herfindahl",
        "Concentration, as the sum of the squared shares of exposure. It is 1 for a single sector or borrower, and 0.1 "
        "for ten equal ones.",
    ),
    Term("Hurdle", "hurdle", "The lowest capital ratio with which a bank passes."),
    Term("IFRS 9", "IFRS 9", "The international rule for provisions, which follow a loan's stage."),
    Term("Impairment", "impairment", "The charge to profit: losses on defaults, plus the rise in provisions."),
    Term("IRB", r"\bIRB\b", "Basel's internal ratings-based formula for capital. It ignores concentration."),
    Term("LGD", r"\bLGDs?\b", "Loss given default: the share of an exposure that is lost when its borrower defaults."),
    Term(
        "n/a, or NaN",
        r"n/a|\bNaN\b",
        "The figure does not apply, or its method cannot give it. See the notes.",
    ),
    Term("Path", r"\bpaths\b", "One simulated outcome for all factors and defaults."),
    Term("PD", r"\bPDs?\b", "Probability of default."),
    Term("pp", r"\bpp\b", "Percentage points. From 12% to 11% is a fall of 1 pp."),
    Term("Pykhtin", "Pykhtin", "A formula for capital that adds sector and borrower concentration to one like IRB."),
    Term("RWA", r"\bRWA\b|risk-weighted", "Risk-weighted assets. A capital ratio is capital over RWA."),
    Term("Sector", r"\bsectors?\b", "Borrowers that the model treats as one industry, or one class of loans."),
    Term("Spill-over", "spill-over", "Stress that reaches a sector through its correlation with the stressed ones."),
    Term(
        "Stage",
        r"\bstages?\b",
        "Loans in stage 1 perform, those in stage 2 have become much riskier, and those in stage 3 are in default.",
    ),
    Term("Sweep", r"\bsweep\b", "Runs of a scenario at many points, spread over ranges of uncertain assumptions."),
    Term(
        "Value at risk (VaR)",
        r"value at risk|\bVaR\b",
        "The loss that is not exceeded with the stated confidence. At 99%, for example, that is in 99 outcomes of 100.",
    ),
]


def terms_in(text: str) -> dict[str, str]:
    """The meaning of each term that the text uses."""
    return {term.name: term.meaning for term in TERMS if re.search(term.pattern, text, re.IGNORECASE)}
