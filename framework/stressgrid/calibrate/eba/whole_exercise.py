"""The exercise file of the whole book: its settings, its caveats, and the assumptions that head it."""

import json

import pandas as pd
import tomli_w

from stressgrid.calibrate import caveats
from stressgrid.calibrate.eba import countries, moves, parameters
from stressgrid.calibrate.eba.banks import JUDGED
from stressgrid.calibrate.eba.classes import CLASSES
from stressgrid.calibrate.eba.draft import Request
from stressgrid.calibrate.eba.income import Incomes
from stressgrid.calibrate.eba.reconciliation import as_lines
from stressgrid.errors import count

CORRELATION = 0.5
CYCLICAL = ["corporate", "cre", "mortgage", "consumer", "other_household"]
PROPERTY = ["cre", "mortgage"]
EXERCISE = """\
name = "EBA transparency exercise, {period}, whole loan book"
unit = "million euros"
{caveats}
[data]
exposures = "exposures.csv"
banks = "banks.csv"
segments = ["asset_class", "country", "status"]
correlation = {correlation}  # Between any two factors. The caveats state it too.

[model]
factor_mix = {{ sector = 0.5, country = 0.5 }}  # A row's sector is its class.
classes = true
stages = true
loading = "irb"
confidence = [0.99, 0.999]

[capital]
ratio = "{ratio}"

[simulation]
paths = 50_000
"""
RECESSION = """
# An illustration: the factors of firms and households are all in their worst fifth, and recoveries fall.
[scenarios.recession]
quantiles = {{ {quantiles} }}
lgd_shift = 0.05
"""
PROPERTY_SLUMP = """
# An illustration: only loans on real estate suffer. Add country = "DE" to `where` for one country's.
[[scenarios.property_slump.shocks]]
where = {{ asset_class = {classes} }}
pd_scale = 3
lgd_shift = 0.1
"""


def exercise_text(request: Request, period: int, exposures: pd.DataFrame, earned: Incomes) -> str:
    text = EXERCISE.format(
        period=period,
        caveats=tomli_w.dumps({"caveats": _caveats(request, exposures, earned)}),
        correlation=CORRELATION,
        ratio=JUDGED[request.capital],
    )
    # A scenario may name only what the book holds.
    held = set(exposures.loc[exposures["stage"] < 3, "asset_class"])
    if cyclical := [name for name in CYCLICAL if name in held]:
        text += RECESSION.format(quantiles=", ".join(f"{name} = 0.2" for name in cyclical))
    if real_estate := [name for name in PROPERTY if name in held]:
        text += PROPERTY_SLUMP.format(classes=json.dumps(real_estate))
    return text


def _caveats(request: Request, exposures: pd.DataFrame, earned: Incomes) -> list[str]:
    def percent(part: pd.Series, whole: pd.Series) -> float:
        return float(100 * whole[part].sum() / (whole.sum() or 1))

    ead = exposures["ead"]
    outside_stage_3 = percent(exposures["status"] == "other_non_performing", ead.where(exposures["stage"] == 3))
    return [
        caveats.ILLUSTRATION,
        caveats.FROM_PROVISIONS,
        caveats.CAPITAL[request.capital],
        caveats.LOANS_ONLY,
        caveats.NON_PERFORMING.format(share=outside_stage_3),
        caveats.COUNTRIES.format(share=percent(exposures["country"] == countries.OTHER, ead)),
        caveats.FACTORS.format(correlation=CORRELATION),
        *earned.caveats,
    ]


def assumptions(
    request: Request, implied: pd.DataFrame, unstaged: list[str], earned: Incomes, reconciled: pd.DataFrame
) -> list[str]:
    rates, (least_lgd, most_lgd) = implied[["stage_1", "stage_2"]].to_numpy(), parameters.LGD_BOUNDS
    lines = [
        "The EBA publishes no PDs, LGDs, maturities or loan counts. These are assumptions, for each bank and class:",
        f"  The LGD is provisions over loans in stage 3, kept between {least_lgd:g} and {most_lgd:g}. The class's has "
        f"half the weight at {parameters.HALF_WEIGHT_DEFAULTED:g} million of them.",
        "  Provisions over loans, over the LGD, are a one-year PD in stage 1, and a PD over the maturity in stage 2.",
        f"  There the class's rate has half the weight where it gives {parameters.HALF_WEIGHT_PROVISION:g} million "
        "of provisions. Stage 2's PD is at least stage 1's.",
        f"  {count((rates < request.pd_floor).sum(), 'PD')} raised to {request.pd_floor:g} (--pd-floor), and "
        f"{(rates > request.pd_cap).sum()} cut to {request.pd_cap:g} (--pd-cap).",
        "  Performing loans in no stage are in stage 1. Non-performing loans outside stage 3 are carried in stage 3,",
        '  with the status "other_non_performing".',
        "  Commercial property (cre) is taken out of corporate loans. Small firms overlap it, and are not set apart.",
        f'  The country "{countries.OTHER}" holds what a bank does not list, and any below {countries.LEAST_SHARE:.1%} '
        "of a class. A bank that lists none lends at home.",
        "",
        "Maturities, and average loans (--loan-size sets those of corporate and cre):",
    ]
    for name, each in CLASSES.items():
        size = each.size(request.loan_size)
        lines.append(
            f"  {name}: {count(each.maturity, 'year')}, {f'{size:g} million' if size else 'infinitely granular'}"
        )
    if unstaged:
        lines += ["", "With nothing in stages 2 and 3, so that provisions count only up to the class's rate:"]
        lines += [f"  {bank}" for bank in unstaged]
    lines += ["", f"Income, at a yearly rate. Any grossing up is for tax of {request.tax_rate:g} (--tax-rate):"]
    lines += [f"  {count(banks, 'bank')}: {basis}" for basis, banks in earned.basis.value_counts().items()]
    lines += ["", moves.HOW_TO_USE]
    return [*lines, "", "Reconciliation, in million euros:", *(f"  {line}" for line in as_lines(reconciled))]
