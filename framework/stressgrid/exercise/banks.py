"""The banks table, and the factor weights of CreditRisk+."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from stressgrid.errors import InputError, Problems, count, listing, suggest
from stressgrid.exercise.amounts import Money, to_exercise_unit, warn_of_other_currencies, warn_of_unit_columns
from stressgrid.exercise.columns import known_labels, out_of_range, read_numbers
from stressgrid.exercise.described import REQUIRED, Described, Holds
from stressgrid.exercise.exchange import Exchange
from stressgrid.exercise.settings import ExerciseFile
from stressgrid.exercise.sources import Sources
from stressgrid.exercise.understood import TableRead
from stressgrid.findings import note, warn
from stressgrid.models.arrays import Floats
from stressgrid.models.capital import Income
from stressgrid.models.ranges import BELOW_ONE, FINITE, POSITIVE, RATE
from stressgrid.tables import units
from stressgrid.tables.reader import read_table
from stressgrid.tables.table import Table

INCOME_COMPONENTS = list(Income._fields)
NUMBERS = ["capital", "rwa", "tier1", "total_assets", "income", "hurdle", *INCOME_COMPONENTS]
# These are read only with [capital].
CAPITAL_COLUMNS = {
    "cet1": FINITE,
    "buffer": BELOW_ONE,
    "payout": RATE,
    "tax_rate": BELOW_ONE,
    "leverage_exposure": POSITIVE,
}
INTERBANK_TOTALS = ["interbank_assets", "interbank_liabilities"]  # Read only with [contagion].
RATES = ("hurdle", "buffer", "payout", "tax_rate")  # The other numbers are amounts.
DESCRIBED_BANKS = {
    "bank": Described(
        Holds.TEXT,
        "The bank's name, as the exposures spell it. Every bank with exposures needs a row. A bank without "
        "exposures is left out of the results, with a warning.",
        REQUIRED,
    ),
    "group": Described(Holds.TEXT, "The group by which results are summed, such as savings banks or a country."),
    "capital": Described(
        Holds.AMOUNT,
        "Total regulatory capital, as reported. It is the capital that is judged, unless `[capital] ratio` names "
        "another. Capital ratios need that capital and `rwa` for every bank.",
    ),
    "rwa": Described(Holds.AMOUNT, "Risk-weighted assets for all risks, as reported."),
    "tier1": Described(Holds.AMOUNT, "Tier 1 capital, as reported."),
    "cet1": Described(Holds.AMOUNT, "Common equity Tier 1 capital, as reported."),
    "hurdle": Described(Holds.NUMBER, "The bank's lowest acceptable capital ratio.", "`[model] hurdle`"),
    "buffer": Described(Holds.NUMBER, "The bank's buffer above its hurdle, as a share of RWA.", "`[capital] buffer`"),
    "payout": Described(
        Holds.NUMBER, "The share of profit after tax that the bank pays as a dividend.", "`[capital] payout`"
    ),
    "tax_rate": Described(Holds.NUMBER, "The bank's tax rate.", "`[capital] tax_rate`"),
    "leverage_exposure": Described(Holds.AMOUNT, "The exposure measure of the leverage ratio."),
    "total_assets": Described(
        Holds.AMOUNT, "Total assets. An income model needs them, and so does `[contagion]` without an `lgd`."
    ),
    "income": Described(
        Holds.AMOUNT,
        "One year's income before impairments. An income model's forecast comes before it. If nothing gives "
        "income, it is assumed to cover the impairments of a year with no scenario, and a note or a warning says "
        "so.",
        "The sum of its components",
    ),
    "net_interest_income": Described(Holds.AMOUNT, "One year's net interest income, which is a component of income."),
    "net_fee_income": Described(Holds.AMOUNT, "One year's net fee income, which is a component of income."),
    "operating_expenses": Described(
        Holds.AMOUNT, "One year's operating expenses, as a positive amount. They are taken from income."
    ),
    "other_income": Described(Holds.AMOUNT, "One year's other income, which is a component of income.", "0"),
    "interbank_assets": Described(
        Holds.AMOUNT,
        'What the bank has lent to other banks. `"maximum_entropy"` estimates the debts from it, and a table of '
        "debts is checked against it.",
    ),
    "interbank_liabilities": Described(
        Holds.AMOUNT, "What the bank owes to other banks. It is used as `interbank_assets` is."
    ),
    "parent": Described(
        Holds.TEXT,
        "The bank that owns this one. It is read with `[data] consolidate`, and the parent's row must hold the "
        "consolidated figures.",
    ),
    "currency": Described(Holds.TEXT, "The currency of the row's amounts, which `[data] fx` converts."),
    "country": Described(
        Holds.TEXT,
        "The country whose macro values the bank's income model follows, under a macro file by country.",
        "`[macro] fallback`",
    ),
}
DESCRIBED_WEIGHTS = {
    "borrower": Described(Holds.TEXT, "A borrower of the exposures.", REQUIRED),
    "sector": Described(
        Holds.TEXT,
        "A sector of the exercise. Name the sector `specific` to have it checked that the borrower's weights sum to 1.",
        REQUIRED,
    ),
    "weight": Described(
        Holds.NUMBER,
        "The share of the borrower's default rate that follows this sector. What the weights leave short of 1 is "
        "specific risk, with a note.",
        REQUIRED,
    ),
}


@dataclass(frozen=True)
class Terms:
    """What reading the exposures has settled for the banks table too."""

    money: Money
    exchange: Exchange | None
    subsidiaries: dict[str, str]  # The ultimate parent of each.


def bank_numbers(settings: ExerciseFile) -> list[str]:
    return [*NUMBERS, *(CAPITAL_COLUMNS if settings.capital else ()), *(INTERBANK_TOTALS if settings.contagion else ())]


def open_banks(settings: ExerciseFile, sources: Sources) -> Table:
    source, names = sources.one(settings.data.banks), ["bank", "group", *bank_numbers(settings)]
    table = read_table(source, "banks", names, ["bank"], sources.options_for("banks", source))
    table.require("bank")
    return table


def amount_columns(table: Table | None, settings: ExerciseFile) -> list[tuple[Table, str]]:
    """Those that hold any value."""
    amounts = [name for name in bank_numbers(settings) if name not in RATES]
    return [(table, name) for name in amounts if table and name in table and not table.empty(name).all()]


def as_judged(banks: pd.DataFrame, settings: ExerciseFile) -> pd.DataFrame:
    """With `capital` of the kind that is judged, and a hurdle for every bank."""
    judged = banks.assign(hurdle=banks["hurdle"].fillna(settings.hurdle) if "hurdle" in banks else settings.hurdle)
    if settings.capital_kind == "capital":
        return judged
    return judged.assign(total_capital=banks.get("capital", np.nan), capital=banks.get(settings.capital_kind, np.nan))


def read_banks(
    table: Table | None,
    sources: Sources,
    settings: ExerciseFile,
    terms: Terms,
    banks: list[str],
    extra: list[str],
    problems: Problems,
) -> pd.DataFrame:
    """One row for each bank with exposures, and only the columns that were given. `extra` are the income model's."""
    if table is None:
        if settings.capital:
            warn("no_effect", "[capital] has no effect, as there is no banks table.", confidential=False)
        return pd.DataFrame(index=pd.Index(banks))
    numbers, judged = bank_numbers(settings), settings.capital_kind
    labels = ["bank", "group"] + ["parent"] * settings.data.consolidate + ["currency"] * bool(terms.exchange)
    sources.read.append(TableRead.of("banks", table, [*labels, *numbers, *extra]))
    switches = dict.fromkeys(CAPITAL_COLUMNS, "A section [capital]") | {"cet1": "[capital] ratio"}
    switches |= dict.fromkeys(INTERBANK_TOTALS, "A section [contagion]")
    for name, switch in ({"parent": "[data] consolidate"} | switches).items():
        if name not in (*labels, *numbers, *extra) and table.may_hold(name):
            note("column_unused", f'{table.source}: column "{name}" is not used. {switch} would use it.')
    names = pd.Index(table.names("bank"))
    table.refuse_repeats(pd.DataFrame({"bank": names}))
    frame = pd.DataFrame(_read_columns(table, numbers, extra, problems), index=names)
    amounts = [name for name in numbers if name in frame and name not in RATES]
    if terms.exchange:
        terms.exchange.convert_banks(table, frame, amounts, problems)
    for name in amounts:
        frame[name] = terms.money.converted(frame[name].to_numpy(), table, name)
        warn_of_rate_as_amount(table, name)
    if "log_total_assets" in extra and "log_total_assets" not in frame and "total_assets" in frame:
        frame["log_total_assets"] = np.log(frame["total_assets"].where(frame["total_assets"] > 0))
    lending, spare = names.isin(banks), list(names.difference([*banks, *terms.subsidiaries]))
    if absent := [bank for bank in banks if bank not in names]:
        problems.append(
            f"{table.source}: no row for {listing(absent)}, though the exposures have loans for it.\n"
            f"  Add the bank, or correct its name. {suggest(absent[0], spare) if spare else ''}".rstrip()
        )
    elif spare:
        warn(
            "banks_without_exposures",
            f"{table.source}: {count(len(spare), 'bank')} without exposures left out of the results: {listing(spare)}. "
            "Look for a missing file, or delete their rows.",
            banks=spare,
        )
    if settings.capital or "capital" in table or "rwa" in table:
        table.require(judged, "rwa")
    for column in (column for column in (judged, "rwa") if column in frame):
        gaps = frame[column].isna().to_numpy() & lending
        problems += table.problem(gaps, f"{listing(list(names[gaps]))} has exposures but no {column}", "Fill it in.")
    if "tier1" in frame and (gaps := frame["tier1"].isna().to_numpy() & lending).any():
        note(
            "tier1_missing",
            f"{table.source}: {listing(list(names[gaps]))} has no tier1, so its Tier 1 ratio is NaN.",
            banks=names[gaps],
        )
    if "group" in table:
        groups = np.asarray(table.labels("group"), object)
        frame["group"] = np.where(groups == "", "(no group)", groups)
    frame = frame.reindex(banks)
    frame.attrs["source"] = table.source
    return frame


def in_exercise_money(table: Table, frame: pd.DataFrame, terms: Terms, problems: Problems) -> pd.DataFrame:
    """In the exercise's unit and currency, the columns of a table that is read after the banks table."""
    names = list(frame)
    if exchange := terms.exchange:
        exchange.convert_banks(table, frame, names, problems)
        exchange.warn_if_unstated(table, names)
    else:
        warn_of_other_currencies(table, names, terms.money)
    warn_of_unit_columns([(table, name) for name in names], terms.money)
    for name in names:
        warn_of_rate_as_amount(table, name)
    return to_exercise_unit(frame, table, terms.money)


def warn_of_rate_as_amount(table: Table, name: str) -> None:
    if unit := units.rate_unit(header := table.headers[table.index(name)]):
        warn(
            "ratio_as_amount",
            f'{table.source}: "{header}" is in {unit.name}, but is read as an amount. Give {name} as an amount.',
        )


def _read_columns(table: Table, numbers: list[str], extra: list[str], problems: Problems) -> dict[str, Floats]:
    rules = {name: rule for name, rule in CAPITAL_COLUMNS.items() if name in numbers and name in table}
    columns = read_numbers(table, [name for name in dict.fromkeys([*numbers, *extra]) if name not in rules], problems)
    for name, rule in rules.items():
        try:
            columns[name] = table.numbers(name, rate=name in RATES)
        except InputError as error:
            problems.append(str(error))
        else:
            problems += out_of_range(table, name, columns[name], rule)
    return columns


def read_factor_weights(
    given: Any, sources: Sources, sectors: list[str], borrowers: pd.Series, problems: Problems
) -> pd.DataFrame:
    source, names = sources.one(given), ["borrower", "sector", "weight"]
    table = read_table(source, "factor_weights", names, ["sector"], sources.options_for("factor_weights", source))
    table.require(*names)
    sources.read.append(TableRead.of("factor_weights", table, names))
    frame = pd.DataFrame(read_numbers(table, ["weight"], problems, required=["weight"]))
    frame["borrower"], labels = table.names("borrower"), table.labels("sector")
    table.names("sector")
    frame["sector"] = np.asarray(
        known_labels(table, labels, [*sectors, "specific"], "sector", "the exercise", problems)
    )
    table.refuse_repeats(frame[["borrower", "sector"]])
    problems.raise_any()

    def who(row: int) -> str:
        return f'borrower "{frame["borrower"][row]}"'

    total = frame.groupby("borrower")["weight"].transform("sum").to_numpy()
    stated = (frame["sector"] == "specific").groupby(frame["borrower"]).transform("any").to_numpy()
    wrong = (total > 1 + 1e-6) | (stated & (total < 1 - 1e-6))
    fix = "They must sum to 1, or to less if the rest is specific risk."
    problems += table.problem(wrong, lambda row: f"the weights of {who(row)} sum to {total[row]:g}", fix)
    strangers = ~frame["borrower"].isin(borrowers).to_numpy()
    problems += table.problem(
        strangers, lambda row: f"{who(row)} has no exposure", "Correct the name, or delete the row."
    )
    if len(short := frame["borrower"][total < 1 - 1e-6].unique()):
        note(
            "specific_risk",
            f"{table.source}: the weights of {listing(list(short))} sum to less than 1. The rest is specific risk.",
            borrowers=short,
        )
    frame.loc[frame["sector"] == "specific", ["sector", "weight"]] = [sectors[0], 0.0]
    return frame
