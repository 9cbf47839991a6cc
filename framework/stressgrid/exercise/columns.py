"""The numeric columns of the input tables, and what values they may take."""

import re
from collections.abc import Collection, Iterable
from typing import Protocol

import numpy as np
import pandas as pd

from stressgrid.errors import InputError, Problems, suggest
from stressgrid.exercise.settings import Capital, Collateral, Model, Provisions
from stressgrid.findings import note
from stressgrid.models.arrays import Floats, looked_up
from stressgrid.models.book import COLUMNS, RISK_WEIGHT, Column
from stressgrid.models.ranges import AMOUNT, BELOW_ONE, FINITE, POSITIVE, RATE, STAGE, Range
from stressgrid.tables.options import plain_name
from stressgrid.tables.table import Table

# The exposures' own columns are declared in models/book.py.
RULES = {name: column.allowed for name, column in COLUMNS.items()} | {
    **dict.fromkeys(["pd_volatility", "obligors", "defaults", "undrawn"], AMOUNT),
    **dict.fromkeys(["interbank_assets", "interbank_liabilities"], AMOUNT),
    **dict.fromkeys(["rwa", "total_assets"], POSITIVE),
    **dict.fromkeys(["weight", "hurdle", "default_rate", "ccf"], RATE),
    "asset_correlation": BELOW_ONE,
}
FRACTIONS = (RATE, BELOW_ONE, RISK_WEIGHT)  # A header or a cell may give these in percent.
ALL_OTHERS = "*"  # In a table by sector or by other labels, the row for those that have none.


class Switches(Protocol):
    """An exercise's settings, or its design."""

    @property
    def model(self) -> Model: ...

    @property
    def collateral(self) -> Collateral | None: ...

    @property
    def provisions(self) -> Provisions | None: ...

    @property
    def capital(self) -> Capital | None: ...


def columns_in_use(switches: Switches) -> dict[str, Column]:
    """Those that need no switch, and those whose switch the exercise sets."""
    on = {None, *switches.model.model_dump(exclude_defaults=True)}
    on |= {f"[{name}]" for name in ("collateral", "provisions", "capital") if getattr(switches, name) is not None}
    return {name: column for name, column in COLUMNS.items() if column.switch in on}


def as_written(names: Iterable[str]) -> list[str]:
    """The columns that a file may have for these: a loading can also be given as an asset correlation."""
    return [header for name in names for header in (["loading", "asset_correlation"] if name == "loading" else [name])]


def is_rate(name: str) -> bool:
    return RULES.get(name) in FRACTIONS


def read_numbers(
    table: Table, names: Iterable[str], problems: Problems, required: Iterable[str] = (), rates: Collection[str] = ()
) -> dict[str, Floats]:
    """Those of the columns that the table has, checked. Asset correlations become loadings.

    `rates` are columns that the user has named, and that hold PDs or LGDs.
    """
    columns = {}
    for name in (name for name in names if name in table):
        rule = RULES.get(name, RATE if name in rates else FINITE)
        try:
            values = _stages(table) if name == "stage" else table.numbers(name, rate=rule in FRACTIONS)
            columns[name] = values
        except InputError as error:
            problems.append(str(error))
            continue
        problems += out_of_range(table, name, values, rule)
        if name in required:
            problems += table.problem(np.isnan(values), f"{name} is empty", "Fill it in, or delete the row.")
    if "asset_correlation" in columns:
        implied = np.sqrt(np.abs(columns.pop("asset_correlation")))
        given = columns.get("loading", np.full(len(table), np.nan))
        both = ~np.isnan(implied) & ~np.isnan(given)
        problems += table.problem(both, "loading and asset_correlation are both given", "Keep one of them.")
        columns["loading"] = np.where(np.isnan(given), implied, given)
    return columns


def _stages(table: Table) -> Floats:
    """Banks write 2, "Stage 2" or "S2"."""
    labels = table.labels("stage")
    found = [re.fullmatch(r"(?i)(?:stage|s)?[ _]?(\d+)(?:[.,]0+)?", label) for label in labels.categories]
    stages = np.array([float(match[1]) if match else np.nan for match in found])[labels.codes]
    table.refuse(np.isnan(stages) & ~labels.isin(["", "-", "NA"]), lambda row: f'stage is "{labels[row]}"', STAGE.fix)
    return stages


def out_of_range(table: Table, name: str, values: Floats, rule: Range) -> list[str]:
    wrong, fix = ~rule.holds(values) & ~np.isnan(values), rule.fix
    if wrong.any() and rule in FRACTIONS and 1 < values[wrong][0] <= (1250 if rule is RISK_WEIGHT else 100):
        first = values[wrong][0]
        fix = f"These look like percent. Write {first:g}% or {first / 100:g}, and likewise in the whole column."
    return table.problem(wrong, lambda row: f"{name} is {values[row]:g}", fix)


def read_choices(table: Table, name: str, problems: Problems) -> pd.Categorical:
    """A column of words, such as `irb_class`."""
    choices = COLUMNS[name].choices
    labels = table.labels(name)
    plain = {label: plain_name(label) if plain_name(label) in choices else label for label in labels.categories}
    return known_labels(table, relabelled(labels, plain), choices, name, f"the list {', '.join(choices)}", problems)


def known_labels(
    table: Table, labels: pd.Categorical, known: Iterable[str], what: str, home: str, problems: Problems
) -> pd.Categorical:
    """The labels in the spelling of `known`, from which they may differ only in case and spacing."""
    known = list(known)
    exact, folded = set(known), {" ".join(name.casefold().split()): name for name in known}
    spelling = {}
    for name in labels.categories.tolist():
        match = name if name in exact or not name else folded.get(" ".join(name.casefold().split()))
        if match is None and len(problems) < 50:
            problems += table.problem(labels == name, f'{what} "{name}" is not in {home}', suggest(name, known))
        elif match is not None and match != name:
            note("label_respelled", f'{table.source}: {what} "{name}" is read as "{match}".')
        spelling[name] = name if match is None else match
    return relabelled(labels, spelling)


def relabelled(labels: pd.Categorical, spelling: dict[str, str]) -> pd.Categorical:
    given = labels.categories.tolist()
    spelt = [spelling[name] for name in given]
    if spelt == given == sorted(given):
        return labels
    names, code = np.unique(np.array(spelt, object), return_inverse=True)
    codes = looked_up(code.astype(labels.codes.dtype), labels.codes)
    return pd.Categorical.from_codes(codes, pd.Index(names, dtype=str), validate=False)
