"""The model's settings in words, for a report's list of assumptions. Each is empty where there is nothing to say."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from stressgrid.report.phrases import (
    copula,
    lgd_link,
    name_in_words,
    number,
    percent,
    shipped_in_words,
    source,
)
from stressgrid.report.wording import in_a_row, sentence

COLUMNS = {
    "lgd_sd": "standard deviation of the LGD",
    "loading": "factor loading",
    "ccf": "credit conversion factor",
    "haircut": "haircut on collateral",
    "loans": "number of loans",
    "stage2_multiple": "multiple of the PD in stage 2",
    "to_stage2": "yearly chance of moving to stage 2",
    "to_stage1": "yearly chance of returning to stage 1",
}
SHARES = ("pd", "lgd", "lgd_sd", "ccf", "haircut", "to_stage2", "to_stage1", "risk_weight")
# As `exercise/defaults.py` and the first release write them.
VALUE_TAKEN = re.compile(r"(?P<column>\w+) = (?P<value>\S+) for (?P<rows>.+)")
SOURCE_TAKEN = re.compile(r"(?P<column>[\w ]+?) of (?P<rows>[\d,]+ rows?) from (?P<source>.+)", re.DOTALL)


def _sentences(clauses: list[str]) -> str:
    return " ".join(f"{sentence(clause)}." for clause in clauses)


def correlation(given: Any) -> str:
    if isinstance(given, int | float):
        return f"{number(given)} between any two."
    if not isinstance(given, str):
        return ""
    shipped = shipped_in_words(given, "matrix")
    return f"Estimated for {shipped} ({given})." if shipped else f"As given in {source(given)}."


def factor_mix(weights: Mapping[str, float]) -> str:
    parts = [f"its {name_in_words(column)} (weight {number(weight)})" for column, weight in weights.items()]
    return f"A loan's default depends on the state of the economy in {in_a_row(parts)}." if parts else ""


def collateral(keys: Mapping[str, Any] | None) -> str:
    if keys is None:
        return ""
    clauses = ["collateral lowers the LGD of the loans that have it"]
    if haircut := keys.get("haircut"):
        clauses.append(f"a sale loses {percent(haircut)} of its value, unless a loan has its own haircut")
    if spread := keys.get("spread"):
        clauses.append(f"sale prices vary, with a standard deviation of {number(spread)} in their logarithm")
    if floor := keys.get("lgd_floor"):
        clauses.append(f"a secured loan's LGD is at least {percent(floor)}")
    if series := keys.get("series"):
        clauses.append(f"its value follows the scenario's {name_in_words(series)}, unless a loan names another series")
    return _sentences(clauses)


def beyond_normal(model: Mapping[str, Any]) -> str:
    clauses = []
    if np.isfinite(model["copula_df"]):
        clauses.append(copula(model["copula_df"]))
    if model["lgd_loading"]:
        clauses.append(lgd_link(model["lgd_loading"]))
    if model["lgd_sd"]:
        spread = number(100 * model["lgd_sd"])
        clauses.append(f"LGDs are random, by default with a standard deviation of {spread} percentage points")
    return _sentences(clauses)


def macro(keys: Mapping[str, Any]) -> str:
    clauses = []
    if model := keys.get("pd_model"):
        how = "multiplies each loan's PD by the predicted rate over that of the baseline"
        if keys.get("apply") == "shift":
            how = "shifts each loan's PD, on the model's own scale, as far as the predicted rate moves"
        clauses.append(f"a model of default rates ({_origin(model)}) {how}")
    if model := keys.get("income_model"):
        clauses.append(f"a model of income ({_origin(model)}) turns the scenario's economy into each bank's income")
    if isinstance(baseline := keys.get("baseline"), str):
        clauses.append(f"without stress, the economy follows the paths of {source(baseline)}")
    elif baseline:
        values = [f"{name_in_words(name)} at {number(value)}" for name, value in baseline.items()]
        clauses.append(f"without stress, the economy has {in_a_row(values)}")
    if history := keys.get("history"):
        clauses.append(f"past values come from {source(history)}")
    if country := (keys.get("fallback") or {}).get("country"):
        clauses.append(f"countries that a scenario lacks follow its paths for {country}")
    return _sentences(clauses)


def _origin(model: object) -> str:
    return source(model) if isinstance(model, str) else "a table"


def defaults_taken(lines: list[str]) -> str:
    """Columns that the same number of rows took from one source share a sentence."""
    by_source: dict[tuple[str, str], list[str]] = {}
    others = []
    for line in lines:
        if found := SOURCE_TAKEN.fullmatch(line):
            by_source.setdefault((found["rows"], found["source"]), []).append(f"the {_column(found['column'])}")
        else:
            others.append(_value_taken(line))
    sourced = [f"from {origin}, for {rows}: {in_a_row(columns)}" for (rows, origin), columns in by_source.items()]
    return _sentences(sourced + others)


def _value_taken(line: str) -> str:
    if not (found := VALUE_TAKEN.fullmatch(line)):
        return line.removesuffix(".")
    column = found["column"]
    value = percent(float(found["value"])) if column in SHARES else name_in_words(found["value"])
    return f"the {_column(column)} is {value}{' years' * (column == 'maturity')} for {found['rows']}"


def _column(name: str) -> str:
    return COLUMNS.get(name) or name_in_words(name)
