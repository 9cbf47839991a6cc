"""How figures are named and written: with units, and with no more digits than their errors support."""

import math
import re

import numpy as np
import pandas as pd

from stressgrid.report import chances

TITLES = {
    "capital_shortfall": "Shortfall",
    "breach_probability": f"Breach probability, {chances.GIVEN}",
    "probability": f"Probability, {chances.GIVEN}",
    "probability_at_least": f"Probability of at least so many, {chances.GIVEN}",
    "reported_capital_ratio": "Ratio before (reported)",
    "baseline_capital_ratio": "Baseline ratio",
    "reported_median_ratio": "Median before (reported)",
    "baseline_median_ratio": "Baseline median",
    "unstressed_ratio_change": "Plus income less loss, without stress",
    "reference_capital_ratio": "Ratio without stress",
    "tier1_ratio": "Tier 1 ratio",
    "irb_capital": "IRB capital",
    "irb_capital_ratio": "Ratio, RWA moving",
    "pykhtin_single_factor_capital": "Single factor",
    "pykhtin_multi_factor_capital": "Multi-factor adjusted",
    "pykhtin_capital": "Pykhtin capital",
    "creditriskplus_value_at_risk": "CreditRisk+ VaR",
    "creditriskplus_capital": "CreditRisk+ capital",
    "sector_add_on": "Sector add-on",
    "name_add_on": "Name add-on",
    "sector_hhi": "Sector HHI",
    "sector_hhi_pd_weighted": "Sector HHI, by PD",
    "name_hhi": "Name HHI",
    "stressed_pd": "Mean PD",
    "shortfall_contribution": "Contribution to ES",
    "fall_direct": "Of which direct",
    "fall_spillover": "Of which spill-over",
    "fall_lgd": "Of which LGD",
    "var_over_loans": "VaR over loans",
    "var_over_tier1": "VaR over Tier 1",
    "var_over_capital": "VaR over capital",
    "rise_over_tier1": "Rise over Tier 1",
    "loss_rise": "Rise over baseline",
}
CAPITAL_NAMES = {"cet1": "CET1", "tier1": "Tier 1"}
# Where the judged capital is one of those, its name stands in the braces.
TITLES_BY_CAPITAL = {
    "capital_ratio": "{} ratio",
    "capital_shortfall": "{} shortfall",
    "reported_capital_ratio": "{} ratio before (reported)",
    "baseline_capital_ratio": "Baseline {} ratio",
    "reference_capital_ratio": "{} ratio without stress",
    "irb_capital_ratio": "{} ratio, RWA moving",
    "median_ratio": "Median {} ratio",
    "lower_quartile_ratio": "Lower quartile {} ratio",
    "upper_quartile_ratio": "Upper quartile {} ratio",
    "var_over_capital": "VaR over {}",
    "rise_over_capital": "Rise over {}",
}
PERCENT = re.compile(r"ratio|probability|^hurdle|^share|^fall_|_over_|^stressed_pd|^confidence|^loss_rate")
COUNTS = ("banks", "banks_below", "failures")
# Columns that people read in this order, from where a ratio starts to where it ends. Programs get them as they were
# added, so that none moves.
RATIOS = ["reported_capital_ratio", "baseline_capital_ratio", "capital_ratio"]
MEDIANS = ["reported_median_ratio", "baseline_median_ratio", "median_ratio"]
STEPS = [
    "reported_capital_ratio",
    "unstressed_ratio_change",
    "reference_capital_ratio",
    *(f"fall_{part}" for part in ("impairments", "direct", "spillover", "lgd")),
    *(f"fall_{cause}" for cause in ("interest", "fees", "expenses", "other")),
    "capital_ratio",
    "baseline_capital_ratio",  # Last, as it is no step of the sum.
]


def in_reading_order(names: list[str]) -> list[str]:
    """Each sequence stands together, where the first of its columns stood."""
    sequences = [STEPS if "reference_capital_ratio" in names else RATIOS, MEDIANS]
    ordered = []
    for name in names:
        sequence = next((sequence for sequence in sequences if name in sequence), [name])
        ordered += [column for column in sequence if column in names]
    return list(dict.fromkeys(ordered))


def scenario_title(name: str) -> str:
    """A numbered scenario already has the word."""
    return name if name.startswith("Scenario ") else f"Scenario {name}"


def ratio_name(capital: str) -> str:
    """Within a sentence, the name of the ratio of this kind of capital."""
    return f"{CAPITAL_NAMES.get(capital, 'capital')} ratio"


def title(column: str, capital: str = "capital") -> str:
    if capital in CAPITAL_NAMES and column in TITLES_BY_CAPITAL:
        return TITLES_BY_CAPITAL[column].format(CAPITAL_NAMES[capital])
    if column.endswith("_se"):
        return f"{title(column[:-3])}, standard error"
    if "=" in column or column.startswith("share "):
        return column.removeprefix("share ")
    return TITLES.get(column) or (column[0].upper() + column[1:]).replace("fall_", "").replace(
        "Fall_", "Fall: "
    ).replace("_", " ")


def kind(column: str) -> str:
    """ "percent", "count", "index" or "amount"."""
    if PERCENT.search(column) and column != "concentration":
        return "percent"
    return "count" if column in COUNTS else "index" if "hhi" in column else "amount"


def decimals(values: np.ndarray, digits: int = 4) -> int:
    """Enough to show a typical value with so many digits."""
    sizes = np.abs(values[np.isfinite(values) & (values != 0)])
    return max(0, min(8, digits - 1 - math.floor(math.log10(np.median(sizes))))) if len(sizes) else 0


def amount(value: float, unit: str = "") -> str:
    return f"{value:,.{decimals(np.array([value]), 3)}f} {unit}".rstrip()


def percent(value: float) -> str:
    return f"{100 * value:.10g}%"


def with_error(value: float, error: float, places: int) -> str:
    """Rounded at the error's first digit, or its second if that is a 1."""
    if error > 0:
        places = -math.floor(math.log10(error / 2))
        return f"{round(value, places):,.{max(places, 0)}f} ± {round(error, places):,.{max(places, 0)}f}"
    return f"{value:,.{places}f}" if value else "0"


def as_written(value: object) -> str:
    """The value of a key, as the label of a cell has it."""
    if isinstance(value, bool):
        return str(value).lower()
    return f"{value:.10g}" if isinstance(value, int | float) else str(value)


def printable(text: object) -> str:
    """Names must not be able to steer a terminal."""
    return re.sub(r"[\x00-\x1f\x7f-\x9f]", " ", str(text))


def column_text(frame: pd.DataFrame, name: str, like: str) -> list[str]:
    """A column as people read it. `like` is the figure whose kind it has."""
    column = frame[name]
    if not pd.api.types.is_float_dtype(column):
        return [f"{cell:,}" if pd.api.types.is_integer_dtype(column) else printable(cell) for cell in column]
    if name == "confidence":
        return [percent(cell) for cell in column]
    is_percent = kind(like) == "percent"
    values = chances.of_cutoffs(column) if like == "scenario_probability" else column.to_numpy()
    values = values * (100 if is_percent else 1)
    errors = (
        frame[f"{name}_se"].to_numpy() * (100 if is_percent else 1) if f"{name}_se" in frame else np.zeros(len(frame))
    )
    places = (1 if like.startswith("share") else 2) if is_percent else 0 if kind(like) == "count" else decimals(values)
    texts = []
    for value, error in zip(values + 0.0, errors):
        tiny = is_percent and "probability" in like and 0 < value < 0.1 and not error
        text = f"{value:.2g}" if tiny else with_error(value, error, places)
        texts.append("n/a" if np.isnan(value) else re.sub(r"^-(?=[0.]*$)", "", text) + "%" * is_percent)
    return texts
