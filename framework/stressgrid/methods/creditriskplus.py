"""CreditRisk+ as a method. It takes cutoffs through their stressed PDs."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from stressgrid.findings import Finding
from stressgrid.methods.method import Case, Method, Outcome, Regime
from stressgrid.models import creditriskplus
from stressgrid.quantities import AMOUNT, FRACTION, Needs, declare
from stressgrid.schema import Section

HIGH_PD = 0.1
VARIABLES = declare(
    "bank scenario confidence",
    AMOUNT,
    needs=Needs.CLOSED_FORM,
    creditriskplus_value_at_risk=(
        "Value at risk in CreditRisk+",
        "By the method `creditriskplus`: the first year's value at risk.",
    ),
    creditriskplus_expected_shortfall=(
        "Expected shortfall in CreditRisk+",
        "By the method `creditriskplus`: the first year's expected shortfall.",
    ),
) | declare(
    "bank scenario",
    FRACTION,
    needs=Needs.CLOSED_FORM,
    creditriskplus_rounding_error=(
        "Rise in the standard deviation of loss from rounding to loss units",
        "By the method `creditriskplus`: what rounding to loss units adds to the standard deviation of loss, "
        "as a share of it.",
    ),
)


class Settings(Section):
    creditriskplus_factors: Literal["one", "sectors"] = "one"
    """Whether CreditRisk+ has one factor for all loans, or an independent factor for each sector."""
    loss_unit: Annotated[float, Field(gt=0, allow_inf_nan=False)] | None = None
    """The amount, in the exercise's unit, to whose multiples CreditRisk+ rounds losses. By default it is halved until
    rounding adds under 0.05% to the standard deviation of loss.
    """


def loss_distributions(case: Case, settings: Settings, banks: Iterable[int]) -> Iterator[creditriskplus.Distribution]:
    """One bank at a time, so that few are held."""
    book = replace(case.book, pd=case.pd).take(np.argsort(case.book.bank, kind="stable"))
    starts = np.searchsorted(book.bank, np.arange(book.banks + 1))
    weights = case.factor_weights if len(case.factor_weights.name) else None
    one_factor = settings.creditriskplus_factors == "one"
    for bank in banks:
        events = creditriskplus.loss_events(book.take(slice(starts[bank], starts[bank + 1])), weights)
        yield creditriskplus.loss_distribution(events, case.pd_volatility, one_factor, settings.loss_unit)


def obstacle(regime: Regime) -> Finding | None:
    if not (when := regime.beyond_normal_model):
        return None
    text = f"CreditRisk+ does not apply {when}, so it gives no figure (NaN)"
    return Finding("creditriskplus_not_applicable", "note", text, confidential=False)


def compute(case: Case, settings: Settings) -> Outcome:
    book = case.book
    value_at_risk, expected_shortfall = np.full((2, book.banks, len(case.confidences)), np.nan)
    rounding_error = np.full(book.banks, np.nan)
    outcome = Outcome(
        {
            "creditriskplus_value_at_risk": value_at_risk,
            "creditriskplus_expected_shortfall": expected_shortfall,
            "creditriskplus_rounding_error": rounding_error,
        }
    )
    if why := obstacle(case):
        outcome.findings.append(why)
        return outcome

    for bank, distribution in enumerate(loss_distributions(case, settings, range(book.banks))):
        rounding_error[bank] = distribution.rounding_error
        for level, confidence in enumerate(case.confidences):
            value_at_risk[bank, level], expected_shortfall[bank, level] = distribution.measures(confidence)
    expected_loss = book.ead * case.loss_rate
    if (book.by_bank(expected_loss * (case.pd > HIGH_PD)) > 0.1 * book.by_bank(expected_loss)).any():
        outcome.doubt(
            case,
            "creditriskplus_high_pd",
            "PDs above 10% strain the Poisson approximation of CreditRisk+, which then overstates the tail",
        )
    if book.mixing is not None:
        outcome.note(
            "creditriskplus_by_sector", "CreditRisk+ has factors of its own, by sector, and ignores factor_mix"
        )
    if rounding_error.max() > 0.01:
        outcome.warn(
            "creditriskplus_rounding",
            "Rounding to loss units adds over 1% to the spread of some bank's loss in CreditRisk+; lower loss_unit",
        )
    return outcome


METHOD = Method(
    "creditriskplus",
    "CreditRisk+",
    Settings,
    VARIABLES,
    compute,
    seconds_per_row=3e-7,
    seconds_per_bank=2e-3,
    reads=("pd_volatility",),
    obstacle=obstacle,
)
