"""The debts among the banks: read from a table or estimated from their totals, and refused if they cannot be."""

import os

import numpy as np
import pandas as pd

from stressgrid.errors import InputError, Problems, count, listing
from stressgrid.exercise.banks import INTERBANK_TOTALS, Terms, as_judged, in_exercise_money
from stressgrid.exercise.columns import known_labels, out_of_range
from stressgrid.exercise.described import REQUIRED, Described, Holds
from stressgrid.exercise.settings import MAXIMUM_ENTROPY, Contagion, ExerciseFile
from stressgrid.exercise.sources import Sources
from stressgrid.exercise.understood import TableRead
from stressgrid.findings import note, warn
from stressgrid.models.arrays import Mask
from stressgrid.models.interbank import Debts, maximum_entropy
from stressgrid.models.ranges import AMOUNT
from stressgrid.tables.reader import read_table
from stressgrid.tables.table import Table

KIND, COLUMNS = "interbank", ["lender", "borrower", "amount"]
ROUNDED = 1e-6  # Two sums that should be equal may differ by this share.
DESCRIBED = {
    "lender": Described(Holds.TEXT, "The bank that has lent. It must have exposures.", REQUIRED),
    "borrower": Described(Holds.TEXT, "The bank that owes. It must have exposures too.", REQUIRED),
    "amount": Described(
        Holds.AMOUNT,
        "The debt, which may not be negative. Leave it out of the exposures, or it can be lost twice.",
        REQUIRED,
    ),
}


def read(settings: ExerciseFile, sources: Sources, banks: pd.DataFrame, terms: Terms) -> Debts | None:
    """Those of the table that [contagion] names, if it names one."""
    if settings.contagion is None or settings.contagion.estimated:
        return None
    table = _open(settings.contagion.interbank, sources)
    sources.read.append(TableRead.of(KIND, table, [*COLUMNS, *(["currency"] if terms.exchange else [])]))
    problems, known = Problems(), [*banks.index, *terms.subsidiaries]
    rows = pd.DataFrame({role: _banks_in(table, role, known, problems) for role in ("lender", "borrower")})
    problems += table.problem(
        (rows["lender"] == rows["borrower"]).to_numpy(),
        lambda row: f'"{rows["lender"][row]}" lends to itself',
        "Correct one of the names, or delete the row.",
    )
    amount = table.full_numbers("amount")
    problems += out_of_range(table, "amount", amount, AMOUNT)
    rows["amount"] = in_exercise_money(table, pd.DataFrame({"amount": amount}), terms, problems)["amount"]
    problems.raise_any()
    _warn_of_repeats(table, rows)
    rows = _consolidated(table, rows, terms.subsidiaries)
    lender, borrower = (banks.index.get_indexer(rows[role]) for role in ("lender", "borrower"))
    return Debts.listed(len(banks), lender, borrower, rows["amount"].to_numpy(float))


def _open(given: object, sources: Sources) -> Table:
    fix = f'Name a table of lender, borrower and amount, or write interbank = "{MAXIMUM_ENTROPY}".'
    if not isinstance(given, str | os.PathLike | pd.DataFrame):
        raise InputError(f"[contagion] interbank is {given!r}.\n  {fix}")
    source = sources.one(given)
    if isinstance(given, str) and not source.suffix and not source.exists():
        raise InputError(f'[contagion] interbank is "{given}", and there is no such file.\n  {fix}')
    table = read_table(source, KIND, COLUMNS, ["lender", "borrower"], sources.options_for(KIND, source))
    table.require(*COLUMNS)
    return table


def _banks_in(table: Table, role: str, known: list[str], problems: Problems) -> np.ndarray:
    table.names(role)
    home = "the banks that have exposures, and only those can pass losses on"
    return np.asarray(known_labels(table, table.labels(role), known, role, home, problems), object)


def _warn_of_repeats(table: Table, rows: pd.DataFrame) -> None:
    if not (again := (rows.duplicated(["lender", "borrower"]) & (rows["amount"] > 0)).to_numpy()).any():
        return
    first = rows[again].iloc[0]
    more = f" So do {count(int(again.sum()) - 1, 'more row')}." if again.sum() > 1 else ""
    warn(
        "debts_repeated",
        f"{table.source}, row {table.rows[again][0]} has the lender and borrower of an earlier one.{more} All are "
        "added up, which is wrong if they are of two dates, or if both banks reported one debt. Give a pair one row.",
        banks=[first["lender"], first["borrower"]],
    )


def _consolidated(table: Table, rows: pd.DataFrame, parents: dict[str, str]) -> pd.DataFrame:
    heads = rows.assign(**{role: [parents.get(bank, bank) for bank in rows[role]] for role in ("lender", "borrower")})
    within = heads["lender"] == heads["borrower"]
    if within.any():
        removed = f"{heads['amount'][within].sum():,.10g} in {count(int(within.sum()), 'row')}"
        note("debts_consolidated", f"{table.source}: debts within groups are removed: {removed}.")
    return heads[~within]


def to_clear(settings: ExerciseFile, banks: pd.DataFrame, listed: Debts | None) -> Debts | None:
    """`listed` are the debts that were read, if any were. `banks` may have been edited since."""
    if settings.contagion is None:
        return None
    accounts = accounts_of(banks, settings)
    if accounts[["capital", "rwa"]].isna().any(axis=None):
        raise InputError(
            "[contagion] needs each bank's capital and RWA.\n  Give them in a table under [data] banks, or remove it."
        )
    source = banks.attrs.get("source", "The banks table")
    debts = _estimated(source, banks) if listed is None else listed
    _check_balance_sheets(source, accounts, debts, settings.contagion)
    return debts


def accounts_of(banks: pd.DataFrame, settings: ExerciseFile) -> pd.DataFrame:
    return as_judged(banks, settings).reindex(columns=["capital", "rwa", "hurdle", "total_assets"]).astype(float)


def _estimated(source: str, banks: pd.DataFrame) -> Debts:
    totals = banks.reindex(columns=INTERBANK_TOTALS).astype(float)
    for name in INTERBANK_TOTALS:
        if lacking := list(totals.index[totals[name].isna()]):
            raise InputError(
                f'{source}: no {name} for {listing(lacking)}, which interbank = "{MAXIMUM_ENTROPY}" needs.\n'
                "  Fill it in, with 0 for none."
            )
    lent, owed = totals.to_numpy().T
    if abs(lent.sum() - owed.sum()) > ROUNDED * max(lent.sum(), owed.sum()):
        raise InputError(
            f"{source}: interbank_assets sum to {lent.sum():,.10g}, but interbank_liabilities to {owed.sum():,.10g}. "
            "No debts can match both.\n"
            "  Count only what these banks owe each other, or scale the larger column down to the other's sum."
        )
    if lent.any():
        owed = owed * (lent.sum() / owed.sum())
    if (beyond := lent + owed > lent.sum() * (1 + 1e-13)).any():
        bank = int(np.argmax(beyond))
        raise InputError(
            f'{source}: "{banks.index[bank]}" has lent {lent[bank]:,.10g}, but the other banks owe only '
            f"{owed.sum() - owed[bank]:,.10g} in all. It would have to lend to itself.\n"
            "  Count only what these banks owe each other, without debts within a group."
        )
    return maximum_entropy(lent, owed)


def _check_balance_sheets(source: str, accounts: pd.DataFrame, debts: Debts, contagion: Contagion) -> None:
    problems, assets, owed = Problems(), accounts["total_assets"].to_numpy(), debts.owed

    def names(marked: Mask) -> list[str]:
        return list(accounts.index[marked])

    if contagion.lgd is None and (lacking := names(np.isnan(assets) & (owed > 0))):
        problems.append(
            f"{source}: no total_assets for {listing(lacking)}. What a borrower's lenders recover is found from "
            "them.\n  Fill it in, or give [contagion] a fixed lgd."
        )
    sides = (
        (owed, assets - accounts["capital"].to_numpy(), "owes", "liabilities, which are total_assets less capital,"),
        (debts.lent, assets, "has lent", "total_assets"),
    )
    for amount, whole, verb, noun in sides:
        if (beyond := (amount > 0) & (amount > whole * (1 + 1e-9))).any():
            first, *others = names(beyond)
            problems.append(
                f'{source}: "{first}" {verb} other banks {amount[beyond][0]:,.10g}, but its {noun} are only '
                f"{whole[beyond][0]:,.10g}.{f' Likewise for {listing(others)}.' if others else ''}\n"
                "  Check the units of the interbank amounts, and that lenders and borrowers are not swapped."
            )
    problems.raise_any()
