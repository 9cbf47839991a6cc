"""Pykhtin's formulas as a method."""

import numpy as np

from stressgrid.findings import Finding
from stressgrid.methods.method import Case, Method, Outcome, Regime
from stressgrid.models import pykhtin
from stressgrid.quantities import AMOUNT, Needs, declare
from stressgrid.schema import Section

VARIABLES = declare(
    "bank scenario confidence",
    AMOUNT,
    needs=Needs.CLOSED_FORM,
    pykhtin_single_factor_capital=(
        "Economic capital in the equivalent single-factor model",
        "By the method `pykhtin`: the first year's economic capital in the equivalent model of one factor and "
        "infinitely small loans.",
    ),
    pykhtin_multi_factor_capital=(
        "Economic capital with the multi-factor adjustment",
        "By the method `pykhtin`: the single-factor capital, plus the adjustment for several factors.",
    ),
    pykhtin_capital=(
        "Economic capital with the multi-factor and granularity adjustments",
        "By the method `pykhtin`: the multi-factor capital, plus the adjustment for large borrowers.",
    ),
)


def obstacle(regime: Regime) -> Finding | None:
    if not (when := "under cutoffs or fixed factors" if regime.conditioned else regime.beyond_normal_model):
        return None
    text = f"Pykhtin's formulas do not apply {when}, so they give no figure (NaN)"
    return Finding("pykhtin_not_applicable", "note", text, confidential=False)


def compute(case: Case, settings: Section) -> Outcome:
    book = case.book
    if why := obstacle(case):
        return Outcome({name: np.full((book.banks, len(case.confidences)), np.nan) for name in VARIABLES}, [why])

    by_confidence = [pykhtin.economic_capital(book, case.correlation, level) for level in case.confidences]
    single = np.column_stack([capital.single_factor for capital in by_confidence])
    multi = np.column_stack([capital.multi_factor for capital in by_confidence])
    adjusted = np.column_stack([capital.with_granularity for capital in by_confidence])
    outcome = Outcome(
        {"pykhtin_single_factor_capital": single, "pykhtin_multi_factor_capital": multi, "pykhtin_capital": adjusted}
    )
    if np.isnan([single, multi, adjusted]).any():
        outcome.note(
            "pykhtin_no_systematic_risk",
            "Pykhtin's adjustments need systematic risk, so they give no figure (NaN) for a bank that has none",
        )
    if (np.abs(adjusted - single) > 0.5 * np.abs(single) + 1e-9 * book.ead.max()).any():
        outcome.doubt(
            case,
            "pykhtin_large_adjustment",
            "Pykhtin's adjustments pass half of the single-factor capital for some bank; trust the simulation there",
        )
    return outcome


METHOD = Method(
    "pykhtin", "Pykhtin's closed forms", Section, VARIABLES, compute, seconds_per_row=5e-7, obstacle=obstacle
)
