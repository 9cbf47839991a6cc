"""The columns of the input tables."""

import re
from collections.abc import Iterator, Mapping

import numpy as np

from stressgrid.exercise import bank_paths, banks, exchange, exposures, interbank, prepare, transitions, wanted
from stressgrid.exercise.columns import RULES
from stressgrid.exercise.described import REQUIRED, Described, Holds
from stressgrid.exercise.macro import equations
from stressgrid.exercise.settings import Collateral, Model
from stressgrid.models.book import AMOUNTS, COLUMNS, Book
from stressgrid.models.ranges import FINITE, Range

from .fields import docstring
from .markdown import code, either, paragraphs, sentence, table

INTRODUCTION = """
Every column that stressgrid reads, by table. [The guide](docs/tables.md) shows how to get your own files read.

Headers may have any case and spacing, and other columns do not enter the model. Rates are fractions, unless the header
or the cell says percent. Amounts are in the exercise's unit, unless the header [states another](docs/tables.md#units).
"""
EXPOSURES = """
`[data] exposures` has a row for each loan, or for each pool of equal loans. A value that a row lacks comes from the
parameters tables, then from the sectors table, and last from what stands under "If missing". Any other column can be
kept as a label by `[data] segments`, or named by a scenario as its PDs or LGDs.
"""
PARAMETERS = """
Each table of `[data] parameters` is keyed by whichever of `bank`, `sector` and the segments it has, with `*` for all
others. It can give a segment that the exposures lack, a column that a scenario names, and these columns of the
[exposures](#exposures): {}.
"""
CORRELATION = """
`[data] correlation` is a square or triangular table of correlations, with the names of the factors on both sides, in
any order.
"""
# By title: the key that names the table, and its columns.
OTHER_TABLES = {
    "Bank paths": ("A scenario's `bank_paths` has a row for each bank and year.", bank_paths.DESCRIBED),
    "Interbank debts": ("`[contagion] interbank` has a row for each debt.", interbank.DESCRIBED),
    "Transitions": ("`[data] transitions` has a row for each rating.", transitions.DESCRIBED),
    "Macro models": ("`[macro] pd_model` and `income_model` have a row for each term.", equations.DESCRIBED),
    "Exchange rates": ("`[data] fx` has a row for each currency.", exchange.DESCRIBED),
    "Sector map": ("`[data] sector_map` has a row for each code.", prepare.DESCRIBED_MAP),
    "Borrower units": ("`[data] borrower_units` has a row for each linked borrower.", prepare.DESCRIBED_UNITS),
    "Factor weights": ("`[data] factor_weights` has a row for each borrower and sector.", banks.DESCRIBED_WEIGHTS),
}


def blocks() -> Iterator[str]:
    yield from ["# Columns", paragraphs(INTRODUCTION)]

    labels = {name: wanted.DESCRIBED[name] for name in wanted.LABELS}
    columns = labels | {name: _of_book(name) for name in COLUMNS} | wanted.DESCRIBED
    yield from ["## Exposures", paragraphs(EXPOSURES), _table(columns, RULES, wanted.SWITCHES)]

    switches = dict.fromkeys(banks.CAPITAL_COLUMNS, "[capital]") | dict.fromkeys(banks.INTERBANK_TOTALS, "[contagion]")
    yield from ["## Banks", "`[data] banks` has a row for each bank. It may also hold an income model's own variables."]
    yield _table(banks.DESCRIBED_BANKS, RULES | banks.CAPITAL_COLUMNS, switches)

    by_sector = [code(name) for name, column in COLUMNS.items() if column.by_sector]
    about = f"`[data] sectors` has a row for each sector. Beside the columns below, it can give {either(by_sector)}."
    yield from ["## Sectors", paragraphs(about), _table(exposures.DESCRIBED_SECTORS, RULES)]

    rates = [code(name) for name in (*COLUMNS, "asset_correlation", "ccf") if name not in (*AMOUNTS, "loans")]
    yield from ["## Parameters", paragraphs(PARAMETERS.format(", ".join(rates)))]
    yield from ["## Correlation", paragraphs(CORRELATION)]
    for title, (about, own) in OTHER_TABLES.items():
        yield from [f"## {title}", about, _table(own, RULES)]


def _of_book(name: str) -> Described:
    column = COLUMNS[name]
    if name in Model.model_fields:
        missing = code(f"[model] {name}")
    elif name in Collateral.model_fields:
        missing = code(f"[collateral] {name}")
    else:
        missing = REQUIRED if name == "ead" else "" if np.isnan(column.default) else code(column.default_label)
    return Described(Holds.AMOUNT if name in AMOUNTS else Holds.NUMBER, docstring(Book, name), missing)


def _table(columns: Mapping[str, Described], rules: Mapping[str, Range], switches: Mapping[str, str] = {}) -> str:
    rows = []
    for name, column in columns.items():
        switch = f" It is read with `{switches[name]}`." if name in switches else ""
        rows.append(
            [code(name), _holds(name, column, rules.get(name, FINITE)), column.if_missing, column.meaning + switch]
        )
    return table(["Column", "Holds", "If missing", "Meaning"], rows)


def _holds(name: str, column: Described, rule: Range) -> str:
    if name in COLUMNS and COLUMNS[name].choices:
        return either([code(choice) for choice in COLUMNS[name].choices])
    if rule is FINITE:
        return sentence(column.holds)
    allowed = re.sub(r".*must be |\.$", "", rule.fix)
    allowed = f"of {allowed}" if allowed.endswith("or more") else allowed
    return sentence(f"{column.holds} {allowed}" if allowed.startswith(("above", "of ")) else allowed)
