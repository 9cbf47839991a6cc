"""How figures are named and written: with units, and with no more digits than their errors support."""

import math
import re
from typing import Any

import numpy as np
import pandas as pd

from stressgrid.report import chances

TITLES = {
    "capital_shortfall": "Capital shortfall",
    "expected_shortfall": "Tail loss (expected shortfall)",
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
    "sector_hhi": "Sector Herfindahl index",
    "sector_hhi_pd_weighted": "Sector Herfindahl index, by PD",
    "name_hhi": "Borrower Herfindahl index",
    "stressed_pd": "Mean PD",
    "shortfall_contribution": "Contribution to tail loss",
    "fall_direct": "Of which direct",
    "fall_spillover": "Of which spill-over",
    "fall_lgd": "Of which LGD",
    "var_over_loans": "VaR over loans",
    "var_over_tier1": "VaR over Tier 1",
    "var_over_capital": "VaR over capital",
    "rise_over_tier1": "Rise over Tier 1",
    "loss_rise": "Rise over baseline",
    "lowest_capital_ratio": "Lowest ratio",
    "lowest_year": "Year of the low",
    "depletion_bp": "Depletion (bp)",
    "rwa_bp": "RWA",
    "buffer_shortfall": "Shortfall to buffer",
    "banks_below_buffer": "Banks below buffer",
    "rwa_by_year": "RWA",
    "provision_by_year": "Provision, performing loans",
    "breach_probability_by_year": f"Breach probability by then, {chances.GIVEN}",
    "interbank_assets": "Lent to banks",
    "interbank_liabilities": "Owed to banks",
    "central_contagion_loss": "Central contagion loss",
    "central_ratio_after_contagion": "Ratio after central contagion",
    "central_shortfall_after_contagion": "Capital shortfall after central loss",
    "capital_ratio_after_contagion": "Ratio after mean contagion",
    "contagion_loss": "Mean contagion loss",
    "contagion_if_default": "Others lose if it defaults outright",
    "further_defaults": "Others that then default",
    "bank_default_probability": f"Default probability after contagion, {chances.GIVEN}",
    "contagion_caused": "Mean loss of its lenders",
    "conditional_probability": "If that bank breaches",
    "conditional_probability_after_contagion": "If that bank breaches, after contagion",
    "share_of_rwa": "Share of RWA",
    "to_rating": "Rating",
    "exposure_by_rating": "Exposure",
}
# Over several years, a title must say which of them its figure is about.
PERIODS = {
    "at the end": [
        "capital_ratio",
        "tier1_ratio",
        "baseline_capital_ratio",
        "reference_capital_ratio",
        "median_ratio",
        "baseline_median_ratio",
        "lower_quartile_ratio",
        "upper_quartile_ratio",
    ],
    "in any year": ["breach_probability"],
    "over all years": [
        "expected_loss",
        "impairment",
        "loss_rate",
        "stressed_pd",
        "income",
        "value_at_risk",
        "economic_capital",
        "expected_shortfall",
    ],
    "in the first year": [
        "irb_capital",
        "irb_capital_ratio",
        "pykhtin_single_factor_capital",
        "pykhtin_multi_factor_capital",
        "pykhtin_capital",
        "creditriskplus_value_at_risk",
        "creditriskplus_capital",
    ],
}
PERIOD_OF = {column: period for period, columns in PERIODS.items() for column in columns}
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
    "lowest_capital_ratio": "Lowest {} ratio",
    "capital_ratio_by_year": "{} ratio",
    "capital_by_year": "{} capital",
}
PERCENT = re.compile(
    r"ratio|probability|^hurdle|^buffer$|^share|^fall_|_over_|^stressed_pd|^confidence|^loss_rate|^impairment_rate"
    r"|^headroom$|^(system_|group_)?depletion$|^scenario_hurdle$"
)
# Of those, the differences of two ratios.
POINTS = re.compile(r"^fall_|^unstressed_ratio_change$|^headroom$|^(system_|group_)?depletion$")
COUNTS = ("banks", "banks_below", "banks_below_buffer", "failures", "further_defaults")
ON_BUFFER = ["buffer", "buffer_shortfall", "banks_below_buffer"]
MACRO_VALUES = ("macro_value", "macro_baseline")  # Each row is in the unit of its series.
YEARS = ("year", "lowest_year")
# Columns that people read in this order, from where a ratio starts to where it ends. Programs get them as they were
# added, so that none moves.
RATIOS = ["reported_capital_ratio", "baseline_capital_ratio", "capital_ratio"]
SHORTFALLS = ["banks_below", "capital_shortfall", "banks_below_buffer", "buffer_shortfall"]
PROJECTED = [
    *("banks", "share_of_rwa", "exposure", "expected_loss", "impairment"),
    *("reported_capital_ratio", "lowest_capital_ratio", "lowest_year", "depletion_bp"),
    *("capital_ratio", "baseline_capital_ratio", "hurdle", "buffer"),
    *SHORTFALLS,
    *("breach_probability", "economic_capital"),
]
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
    if "lowest_capital_ratio" in names:
        sequences = [PROJECTED, MEDIANS]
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


def title(column: str, capital: str = "capital", over_years: bool = False) -> str:
    if over_years and column.startswith("share "):  # A band of capital ratios.
        return f"{title(column)} at the end"
    if over_years and column == "unstressed_ratio_change":  # It then holds tax, dividends and RWA too.
        return "Plus change without stress"
    if over_years and column in PERIOD_OF:
        figure, comma, condition = title(column, capital).partition(", ")
        return f"{figure} {PERIOD_OF[column]}{comma}{condition}"
    if capital in CAPITAL_NAMES and column in TITLES_BY_CAPITAL:
        return TITLES_BY_CAPITAL[column].format(CAPITAL_NAMES[capital])
    if column.endswith("_se"):
        return f"{title(column[:-3])}, standard error"
    if "=" in column or column.startswith("share "):
        return column.removeprefix("share ")
    if column not in TITLES and column.endswith(("_by_year", "_bp")):
        return title(column.removesuffix("_by_year").removesuffix("_bp"))
    return TITLES.get(column) or (column[0].upper() + column[1:]).replace("fall_", "").replace(
        "Fall_", "Fall: "
    ).replace("_", " ")


def kind(column: str) -> str:
    """ "percent", "count", "index", "year", "basis points" or "amount"."""
    if column in YEARS:
        return "year"
    if column.endswith("_bp"):
        return "basis points"
    if PERCENT.search(column) and column != "concentration":
        return "percent"
    return "count" if column in COUNTS else "index" if "hhi" in column or column in MACRO_VALUES else "amount"


def in_points(column: str) -> bool:
    """Whether a column of the kind "percent" is a difference of ratios, and so is read in percentage points."""
    return bool(POINTS.search(column))


def decimals(values: np.ndarray, digits: int = 4) -> int:
    """Enough to show a typical value with so many digits."""
    sizes = np.abs(values[np.isfinite(values) & (values != 0)])
    sizes = sizes[sizes > 1e-12 * sizes.max(initial=0)]  # What is left where amounts cancel is no typical value.
    return max(0, min(8, digits - 1 - math.floor(math.log10(np.median(sizes))))) if len(sizes) else 0


def amount(value: float, unit: str = "") -> str:
    return f"{value:,.{decimals(np.array([value]), 3)}f} {unit}".rstrip()


def significant(value: float, digits: int = 6) -> str:
    """With at least so many digits, in thousands and never with an exponent."""
    if not math.isfinite(value):
        return "n/a" if math.isnan(value) else str(value)
    text = f"{value + 0.0:,.{max(0, digits - 1 - math.floor(math.log10(abs(value) or 1)))}f}"
    return text.rstrip("0").rstrip(".") if "." in text else text


def whole(value: float) -> str:
    return f"{round(value):,}".replace("-", "−")


def signed(value: float) -> str:
    """Beside a bar, which is never of nothing."""
    return f"{'+' if value > 0 else '−'}{whole(abs(value))}" if round(value) else "under 1"


def percent(value: float) -> str:
    return f"{100 * value:.10g}%"


def is_uncertain(value: Any, error: Any) -> Any:
    """For numbers or arrays. Where every path of a tail is alike, its error is only rounding."""
    return error > 1e-9 * abs(value)


def with_error(value: float, error: float, places: int) -> str:
    """Rounded at the error's first digit, or its second if that is a 1."""
    if is_uncertain(value, error):
        places = -math.floor(math.log10(error / 2))
        return f"{np.round(value, places):,.{max(places, 0)}f} ± {round(error, places):,.{max(places, 0)}f}"
    return f"{value:,.{places}f}" if value else "0"


def as_written(value: object) -> str:
    """The value of a key, as the label of a cell has it."""
    if isinstance(value, bool):
        return str(value).lower()
    return f"{value:.10g}" if isinstance(value, int | float) else str(value)


def printable(text: object) -> str:
    """Names must not be able to steer a terminal."""
    return re.sub(r"[\x00-\x1f\x7f-\x9f]", " ", str(text))


def as_label(cell: Any) -> str:
    """A name, a year or the value of an axis."""
    if pd.isna(cell):
        return "n/a"
    if isinstance(cell, float):
        return significant(cell).replace(",", "")
    return printable(cell)


def column_text(frame: pd.DataFrame, name: str, like: str) -> list[str]:
    """A column as people read it. `like` is the figure whose kind it has."""
    column = frame[name]
    if kind(like) == "year":
        return [as_label(cell) for cell in column]
    if pd.api.types.is_integer_dtype(column):
        return ["n/a" if pd.isna(cell) else f"{cell:,}" for cell in column]
    if not pd.api.types.is_float_dtype(column):
        return [as_label(cell) for cell in column]
    if name == "confidence":
        return [percent(cell) for cell in column]
    is_percent = kind(like) == "percent"
    values = chances.of_cutoffs(column) if like == "scenario_probability" else column.to_numpy()
    values = values * (100 if is_percent else 1)
    errors = (
        frame[f"{name}_se"].to_numpy() * (100 if is_percent else 1) if f"{name}_se" in frame else np.zeros(len(frame))
    )
    if is_percent:
        places = 1 if like.startswith("share") else 2
    else:
        places = 0 if kind(like) in ("count", "basis points") else decimals(values)
    if re.fullmatch(r"impairment_\d+", name) and "impairment" in frame:  # Years are read across, up to their sum.
        places = decimals(frame["impairment"].to_numpy())
    places_by_row = [places] * len(frame)
    if name in MACRO_VALUES:  # They are read across too, and each row has its own unit.
        places_by_row = [decimals(row, 3) for row in frame[list(MACRO_VALUES)].to_numpy()]
    texts, unit = [], " pp" if in_points(like) else "%" * is_percent
    for value, error, places in zip(values + 0.0, errors, places_by_row):
        tiny = is_percent and "probability" in like and 0 < value < 0.1 and not error
        text = f"{value:.2g}" if tiny else with_error(value, error, places)
        if "probability" in like and value == 100 and not error:  # As its opposite is 0%, and not 0.00%.
            text = "100"
        texts.append("n/a" if np.isnan(value) else re.sub(r"^-(?=[0.]*$)", "", text) + unit)
    return texts
