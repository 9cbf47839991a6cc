"""The banks' accounts, and which banks enter the exercise."""

from collections.abc import Mapping

import pandas as pd

ACCOUNTS = {"capital": 20101, "tier1": 20133, "rwa": 20138, "total_assets": 21010}
CET1, LEVERAGE = {"cet1": 20102}, {"leverage_exposure": 20903}
# The column of the banks table that each choice of `capital` judges.
JUDGED = {"cet1": "cet1", "tier1": "tier1", "total": "capital"}
AGGREGATE = "X" * 20


def accounts_of(rows: pd.DataFrame, items: Mapping[str, int]) -> pd.DataFrame:
    """By LEI, a column for each of the named items. `rows` are those of one period."""
    accounts = rows.pivot(index="lei", columns="Item", values="Amount")
    return accounts.reindex(columns=list(items.values())).set_axis(list(items), axis=1)


def choose_banks(
    banks: pd.DataFrame, accounts: pd.DataFrame, capital: str, lenders: pd.Series | pd.Index, loans: str
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Those that have capital and are among the `lenders`, with their accounts; and the others, with the reason."""

    def lacking(*columns: str) -> pd.Index:
        return banks.index.difference(accounts.index[(accounts[list(columns)] > 0).all(axis=1)])

    reason = pd.Series("", banks.index)
    reason[lacking(JUDGED[capital])] = f"no {capital} capital in this period"
    reason[lacking("capital", "rwa")] = "no capital or RWA in this period"
    reason[~banks.index.isin(lenders)] = f"no {loans} in this period"
    reason[banks.index.str.upper() == AGGREGATE] = "an aggregate, and not a bank"
    kept = banks[reason == ""].join(accounts).sort_values("bank").rename_axis("lei")
    left_out = banks.assign(reason=reason)[reason != ""].sort_values(["reason", "bank"])
    return kept, left_out[["bank", "reason"]]
