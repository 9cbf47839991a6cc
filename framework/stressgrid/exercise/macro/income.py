"""Banks' income in each year of a scenario, from an income model."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from stressgrid.errors import Problems, listing
from stressgrid.exercise.banks import INCOME_COMPONENTS
from stressgrid.exercise.macro import countries
from stressgrid.exercise.macro.models import NO_VARIABLES, MacroModels
from stressgrid.exercise.macro.values import Values
from stressgrid.exercise.understood import TableRead
from stressgrid.findings import note
from stressgrid.models.arrays import Floats
from stressgrid.tables.options import header_key
from stressgrid.tables.scenario_files import ANYWHERE
from stressgrid.tables.table import Table
from stressgrid.tables.transforms import parse_term


def check_banks(models: MacroModels, banks: pd.DataFrame, problems: Problems) -> None:
    if models.income is None:
        return
    needed = ["total_assets", *INCOME_COMPONENTS[:3], *models.bank_variables]
    for column in needed + (["other_income"] if "other_income" in (*banks, *models.income["equation"]) else []):
        lacking = banks.index[banks[column].isna()] if column in banks else banks.index
        if len(lacking):
            macro = " If it is a macro variable, add it to [macro] baseline." * (column in models.bank_variables)
            problems.append(
                f"{banks.attrs.get('source', 'The banks table')}: {listing(list(lacking))} has no {column}, "
                f"which the income model needs.\n  Fill it in.{macro}"
            )
    if "operating_expenses" in banks and (negative := banks["operating_expenses"] < 0).any():
        problems.append(
            f"The operating_expenses of {listing(list(banks.index[negative]))} are negative. Drop the sign."
        )
    if "other_income" not in banks:
        text = "The banks table has no other_income, so income is interest and fees less expenses."
        note("other_income_missing", text)
    if "income" in banks:
        note("income_column_unused", 'The income model gives each bank\'s income, so the column "income" is not used.')


def homes(models: MacroModels, banks: Table | None) -> dict[str, str]:
    """Each bank's country, whose macro values its income follows."""
    if models.income is None or banks is None or not banks.may_hold("country"):
        return {}
    return dict(zip(banks.labels("bank"), banks.labels("country")))


def mark_country_as_read(read: list[TableRead]) -> None:
    for table in (table for table in read if table.kind == "banks"):
        for header in [header for header in table.unused if header_key(header) == "country"]:
            table.unused.remove(header)
            table.used["country"] = header


def given_by_bank(models: MacroModels, banks: pd.DataFrame) -> dict[str, Floats]:
    """The columns of the banks table that the income model reads, less one that was derived by a logarithm."""
    if models.income is None:
        return {}
    names = (*INCOME_COMPONENTS, *models.bank_variables)
    columns = {name: banks[name].to_numpy(float) for name in names if name in banks}
    if np.array_equal(columns.get("log_total_assets", []), np.log(banks["total_assets"].to_numpy(float))):
        del columns["log_total_assets"]
    return columns


def forecast(models: MacroModels, values: Values, banks: pd.DataFrame, homes: Mapping[str, str], where: str) -> Floats:
    """As (year, component, bank), in amounts. `homes` are the banks' countries.

    Equations work in percent of total assets, and in years. One with neither `const` nor `lag` moves the reported
    figure by the macro variables' distance from the baseline.
    """
    assert models.income is not None
    labels = [homes.get(bank, ANYWHERE) for bank in banks.index]
    files = countries.deciding(models.files_behind(values, models.income_terms))
    follows = countries.followed(set(labels), files, models.fallback, "banks")
    courses = {label: models.course(values, follows[label], 12, "the income_model", where) for label in follows}

    def macro_term(variable: str, year: int, anchored: bool) -> Floats:
        term = parse_term(variable)
        by_label = {
            label: course.value(term, year) - (course.at_baseline.value(term, year) if anchored else 0)
            for label, course in sorted(courses.items())
        }
        return np.array([by_label[label] for label in labels])

    percent = banks["total_assets"].to_numpy() / 100
    reported = banks.reindex(columns=INCOME_COMPONENTS, fill_value=0.0).to_numpy(float).T
    forecasts = np.tile(reported, (models.years, 1, 1))
    for equation, terms in models.income.groupby("equation", observed=True):
        at, anchored = INCOME_COMPONENTS.index(equation), not terms["variable"].isin(NO_VARIABLES).any()
        year_before = reported[at]
        for year in range(models.years):
            total = reported[at] / percent if anchored else np.zeros(len(banks))
            for variable, coefficient in zip(terms["variable"], terms["coefficient"]):
                if variable == "lag":
                    total += coefficient * year_before / percent
                elif variable in models.bank_variables:
                    total += 0 if anchored else coefficient * banks[variable].to_numpy()
                else:
                    total += coefficient * macro_term(variable, year, anchored)
            year_before = forecasts[year, at] = total * percent
    return forecasts
