"""The IRB formula as a method."""

from typing import Annotated

import numpy as np
from pydantic import Field

from stressgrid.errors import count
from stressgrid.methods.method import CapitalCase, CapitalRatios, Case, Method, Outcome
from stressgrid.models import irb
from stressgrid.models.arrays import Floats, ratio
from stressgrid.models.book import DEFAULTED, Book
from stressgrid.quantities import AMOUNT, FRACTION, Needs, declare
from stressgrid.schema import Section, Size

HIGH_PD = 0.3
RWA_PER_CAPITAL = 12.5
MATURITY = (1, 5)  # The shortest and the longest, in years.


class Settings(Section):
    irb_pd_floor: Annotated[float, Field(ge=0.0001, lt=1)] = 0.0003
    """The lowest PD in the IRB formula. If it is not given, it follows `rules`: 0.0003 under Basel II and 0.0005 under
    CRR3. It never applies to the PDs that are simulated.
    """
    irb_scaling: Size = 1.0
    """Multiplies IRB capital. Set it to 1.06 where your rules say so."""


def capital_rate(book: Book, pd: Floats, rated_pd: Floats, floor: float, regulation: irb.Regulation) -> Floats:
    """Of the book's rows at other PDs, with the asset correlations of `rated_pd`. Rows are the last axis."""
    correlation = irb.asset_correlation(rated_pd, book.sales, floor, book.irb_class)
    pd = irb.floored_pd(pd, book.irb_class, floor, regulation.revolving_pd_floor)
    return irb.capital_rate(pd, book.lgd, np.clip(book.maturity, *MATURITY), correlation, floor, book.irb_class)


def compute(case: Case, settings: Settings) -> Outcome:
    book, floor = case.book, settings.irb_pd_floor
    rated_pd = case.unstressed_pd if case.irb_correlation == "frozen" else case.pd
    rate = capital_rate(book, case.pd, rated_pd, floor, case.regulation)
    rate = np.where(book.stage == DEFAULTED, 0.0, rate)
    outcome = Outcome({"irb_capital": settings.irb_scaling * book.by_bank(book.ead * rate)})
    if ((case.pd > HIGH_PD) & (case.pd > case.unstressed_pd) & (book.ead > 0)).any():
        outcome.doubt(
            case,
            "irb_high_pd",
            "Some PDs rise past 30%, where IRB capital falls as PD rises; read it beside expected loss",
        )
    maturity = np.clip(book.maturity, *MATURITY)
    if changed := np.count_nonzero((maturity != book.maturity) & ~np.isin(book.irb_class, irb.RETAIL)):
        outcome.note(
            "irb_maturity_held", f"IRB holds maturity to 1 to 5 years, which changes {count(int(changed), 'row')}"
        )
    return outcome


def capital_ratio(case: CapitalCase) -> Outcome:
    """Reported RWA move with the change in IRB capital."""
    rwa = case.rwa + RWA_PER_CAPITAL * (case.values["irb_capital"] - case.reference["irb_capital"])
    ratios = ratio(case.capital, np.maximum(rwa, 0))
    outcome = Outcome({"irb_capital_ratio": ratios})
    if np.isnan(ratios).any():
        outcome.note(
            "irb_rwa_exhausted",
            "IRB capital falls by more than some bank's reported RWA allow, so it has no irb_capital_ratio",
        )
    return outcome


METHOD = Method(
    "irb",
    "the IRB formula",
    Settings,
    declare(
        "bank scenario",
        AMOUNT,
        needs=Needs.CLOSED_FORM,
        irb_capital=(
            "IRB capital requirement",
            "By the method `irb`: the capital that Basel's formula requires at the first year's stressed PDs and LGDs.",
        ),
    ),
    compute,
    reads=("maturity",),
    ratios=CapitalRatios(
        declare(
            "bank scenario",
            FRACTION,
            needs=Needs.CLOSED_FORM,
            irb_capital_ratio=(
                "Capital ratio when RWA move with IRB capital",
                "By the method `irb`: the first year's capital ratio if RWA move by 12.5 times the change in "
                "`irb_capital`.",
            ),
        ),
        capital_ratio,
    ),
)
