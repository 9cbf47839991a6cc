"""Figures that can each be right, but hardly together. Most such cases are a unit that was not stated."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from stressgrid.errors import count, listing
from stressgrid.exercise.origins import Origins
from stressgrid.findings import warn
from stressgrid.models.irb import PD_FLOOR

# The bounds are wide, so that an unusual bank passes and a factor of 100 or 1,000 does not.
EXPOSURE_TO_RWA = (0.01, 25.0)
MOST_EXPOSURE_TO_ASSETS = 2.0  # Commitments are exposure, and are not assets.
RWA_TO_ASSETS = (0.002, 3.0)
CAPITAL_RATIO = (0.01, 5.0)
TIER1_TO_CAPITAL = (0.1, 1.001)
HURDLE = (0.01, 0.3)
INCOME_TO_RWA = (0.0001, 0.25)
MEAN_PD = (PD_FLOOR, 0.2)
LEAST_MEAN_LGD = 0.02
TO_DRAWN = (0.005, 25.0)  # Collateral or undrawn amounts, over what is drawn on the same loans.
MEAN_RISK_WEIGHT = (0.0151, 5.0)  # Of the rows that have one above 0. Twice in percent, 150% is 0.015.
MOST_PD_RISE = 30.0  # Of a bank's mean PD, from its own to that of a scenario's column.
CHECK_UNITS = 'Check the units, and state them in the headers, like "ead (EUR thousand)".'
ACCOUNTS = ["capital", "rwa", "tier1", "total_assets", "income", "hurdle", "total_capital"]


def warn_of_defaulted(frame: pd.DataFrame, origins: Origins) -> None:
    if not (at_one := frame["pd"].to_numpy() == 1).any() or not len(rows := frame[at_one].query("ead > 0")):
        return
    more = f" So do {count(len(rows) - 1, 'more row')}, for {rows['ead'].sum():,.10g} in all." if len(rows) > 1 else ""
    warn(
        "defaulted_rows",
        f"{origins.where(rows.index[0])}: exposure of {rows['ead'].iloc[0]:,.10g} has a PD of 1, so it has already "
        f"defaulted.{more} Such rows count as new losses in every scenario, even if they are provisioned, and a "
        "pd_scale below 1 cures some of them. Leave them out, or give them stage 3 with [model] stages = true.",
        banks=rows["bank"].unique(),
        borrowers=[name for name in rows["borrower"].unique() if name] if "borrower" in rows else (),
    )


def warn_of_odd_amounts(frame: pd.DataFrame, amounts: list[str]) -> None:
    """Before undrawn amounts are added to `ead`. One loan may be all undrawn, but hardly a bank's book."""
    for name in (name for name in amounts if name not in ("ead", "provision") and name in frame):
        given = frame[name] > 0
        total, of_book, of_same = _by_bank(frame, frame[name], frame["ead"], frame["ead"] * given)
        high, low = total / of_book.where(of_book > 0), total / of_same.where(of_same > 0)
        _flag(f"{name}_implausible", high, high > TO_DRAWN[1], _times(name, "ead"), CHECK_UNITS)
        _flag(f"{name}_implausible", low, low < TO_DRAWN[0], _times(name, "the ead of its loans"), CHECK_UNITS)


def warn_of_odd_pds(frame: pd.DataFrame, names: list[str]) -> None:
    """Of the columns that scenarios take PDs from."""
    for name in names:
        weight = frame["ead"] * (frame[name].notna() & (frame["pd"] > 0) & (frame["pd"] < 1))
        stressed, own = _by_bank(frame, weight * frame[name], weight * frame["pd"])
        rise = stressed / own.where(own > 0)
        odd = _outside(rise, (1 / MOST_PD_RISE, MOST_PD_RISE))
        _flag("pd_implausible", rise, odd, _times(name, "pd on average"), 'State each unit in its header, like "(%)".')


def warn_of_odd_risk_weights(frame: pd.DataFrame) -> None:
    weighted, exposure = _by_bank(frame, frame["ead"] * frame["risk_weight"], frame["ead"] * (frame["risk_weight"] > 0))
    mean = weighted / exposure.where(exposure > 0)
    words, fix = "the mean risk_weight is {:.2%}".format, "A weight of 75% is 0.75, or 75 under a header with (%)."
    _flag("risk_weight_implausible", mean, _outside(mean, MEAN_RISK_WEIGHT), words, fix)


def _by_bank(frame: pd.DataFrame, *columns: pd.Series) -> list[pd.Series]:
    return [column.groupby(frame["bank"].array, observed=True).sum() for column in columns]


def warn_of_implausible(exposures: pd.DataFrame, banks: pd.DataFrame) -> None:
    """`banks` is as judged, and has a row for each of the exposures' banks, in their order."""
    bank, ead, rate = exposures["bank"].cat.codes.to_numpy(), exposures["ead"].to_numpy(), exposures["pd"].to_numpy()
    starts = np.flatnonzero(np.concatenate([[True], bank[1:] != bank[:-1]]))  # A bank's rows mostly stand together.

    def by_bank(values: np.ndarray) -> pd.Series:
        return pd.Series(np.bincount(bank[starts], np.add.reduceat(values, starts), len(banks)), banks.index)

    exposure, lgd = by_bank(ead), exposures["lgd"].to_numpy()
    defaulted = by_bank(ead * (rate == 1)) if rate.max() == 1 else 0.0
    mean_lgd = by_bank(ead * lgd) / exposure if lgd.min() < LEAST_MEAN_LGD else exposure * np.nan
    _check_rates((by_bank(ead * rate) - defaulted) / (exposure - defaulted), mean_lgd)
    accounts = banks.reindex(columns=ACCOUNTS).astype(float)
    _check_sizes(exposure.where(exposure > 0), accounts)
    _check_capital(accounts, of_total="total_capital" not in banks)
    _check_income(banks, accounts["rwa"])


def _check_rates(mean_pd: pd.Series, mean_lgd: pd.Series) -> None:
    percent = 'If the PDs are in percent, say so in the header: "pd (%)".'
    fractions = "If they are fractions, take the percent sign out of the header."
    _flag("pd_implausible", mean_pd, mean_pd > MEAN_PD[1], "the mean PD is {:.1%}".format, percent)
    low = (mean_pd > 1e-12) & (mean_pd < MEAN_PD[0] * (1 - 1e-9))
    _flag("pd_implausible", mean_pd, low, "the mean PD is only {:.4%}".format, f"Check the PDs. {fractions}")
    low = (mean_lgd > 0) & (mean_lgd < LEAST_MEAN_LGD)
    _flag("lgd_implausible", mean_lgd, low, "the mean LGD is only {:.2%}".format, f"Check the LGDs. {fractions}")


def _check_sizes(exposure: pd.Series, accounts: pd.DataFrame) -> None:
    rwa, assets = accounts["rwa"], accounts["total_assets"]
    to_rwa, to_assets, density = exposure / rwa, exposure / assets, rwa / assets
    odd = _outside(to_rwa, EXPOSURE_TO_RWA)
    _flag("exposure_implausible", to_rwa, odd, _times("the exposure", "RWA"), f"Is the book whole? {CHECK_UNITS}")
    beyond = (to_assets > MOST_EXPOSURE_TO_ASSETS) & ~odd
    fix = "Look for loans that count twice, and check the units."
    _flag("exposure_implausible", to_assets, beyond, _times("the exposure", "total assets"), fix)
    _flag("assets_implausible", density, _outside(density, RWA_TO_ASSETS), _times("RWA", "total assets"), CHECK_UNITS)


def _check_capital(accounts: pd.DataFrame, of_total: bool) -> None:
    capital, hurdle = accounts["capital"], accounts["hurdle"]
    total = capital if of_total else accounts["total_capital"]
    ratio, tier1 = capital / accounts["rwa"], accounts["tier1"] / total.where(total > 0)
    # One bank can hold more capital than RWA. Where most do, the two columns are more likely swapped.
    odd = _outside(ratio.where(ratio > 0), CAPITAL_RATIO) | ((ratio > 1) & (ratio.dropna().gt(1).mean() > 0.5))
    fix = "Both must be amounts, in one unit. Check that they are not swapped."
    _flag("capital_implausible", ratio, odd, _times("capital", "RWA"), fix)
    _flag(
        "below_hurdle_at_start",
        ratio,
        (ratio < hurdle * (1 - 1e-9)) & ~odd,
        "the capital ratio of {:.2%} is below the hurdle before any stress".format,
        "Check that the hurdle is meant for this kind of capital.",
    )
    fix = "It must be an amount, and a part of capital."
    _flag("tier1_implausible", tier1, _outside(tier1, TIER1_TO_CAPITAL), _times("tier1", "capital"), fix)
    if not of_total:
        part = capital / accounts["tier1"].fillna(total).where(lambda wider: wider > 0)
        words = _times("the capital that is judged", "the next wider kind")
        _flag("tier1_implausible", part, _outside(part, TIER1_TO_CAPITAL), words, "It must be a part of that.")
    odd = _outside(hurdle.where((hurdle > 0) & ratio.notna()), HURDLE)
    _flag("hurdle_implausible", hurdle, odd, "the hurdle is {:.2%}".format, "A hurdle of 8% is 0.08.")


def _check_income(banks: pd.DataFrame, rwa: pd.Series) -> None:
    for column in ("income", "net_interest_income", "net_fee_income", "operating_expenses", "other_income"):
        if column not in banks:
            continue
        share = banks[column].abs() / rwa
        # Gross income and expenses are larger than what is left of them, and fees can be next to nothing.
        odd = share > INCOME_TO_RWA[1] * (1 if column == "income" else 4)
        if column in ("income", "net_interest_income", "operating_expenses") and share.max() < INCOME_TO_RWA[0]:
            odd = share > 0
        _flag("income_implausible", share, odd, _times(column, "RWA"), "It must be one year's amount, in RWA's unit.")


def _outside(values: pd.Series, bounds: tuple[float, float]) -> pd.Series:
    return (values < bounds[0]) | (values > bounds[1])


def _times(what: str, other: str) -> Callable[[float], str]:
    def words(ratio: float) -> str:
        size = f"{ratio:,.0f} times" if ratio >= 100 else f"{ratio:.3g} times"
        return f"{what} is {size if ratio >= 1 else f'{100 * ratio:.3g}% of'} {other}"

    return words


def _flag(code: str, values: pd.Series, odd: pd.Series, words: Callable[[float], str], fix: str) -> None:
    if not (names := list(values.index[odd])):
        return
    others = f" Likewise for {listing(names[1:])}." if len(names) > 1 else ""
    warn(code, f'For "{names[0]}", {words(values[names[0]])}.{others} {fix}', banks=names)
