"""The tables of the whole book, summed beside the published totals."""

import pandas as pd

from stressgrid.errors import listing
from stressgrid.findings import note, warn

# Each line's column among the published amounts, and the statuses that make it up.
LINES = {
    "": ("total", ["stage_1", "stage_2", "stage_3", "other_non_performing"]),
    ", performing": ("performing", ["stage_1", "stage_2"]),
    ", performing, stage 2": ("stage_2", ["stage_2"]),
    ", non-performing": ("non_performing", ["stage_3", "other_non_performing"]),
    ", non-performing, stage 3": ("stage_3", ["stage_3"]),
}
ACCOUNTS = {
    "CET1": "cet1",
    "Tier 1": "tier1",
    "Total capital": "capital",
    "RWA": "rwa",
    "Leverage exposure": "leverage_exposure",
}
TOLERANCE = 0.001  # Of a bank's loans, beyond one million.


def reconcile(
    exposures: pd.DataFrame, banks: pd.DataFrame, loans: pd.DataFrame, provisions: pd.DataFrame, accounts: pd.DataFrame
) -> pd.DataFrame:
    """`exposures` and `banks` are as written. The other three are as published, by LEI, with the banks left out."""
    lines = {}
    for title, column, published in (("Loans", "ead", loans), ("Provisions", "provision", provisions)):
        for part, (reported, statuses) in LINES.items():
            lines[title + part] = published[reported], exposures.loc[exposures["status"].isin(statuses), column]
    lines |= {title: (accounts[column], banks[column]) for title, column in ACCOUNTS.items()}
    rows = []
    for theirs, ours in lines.values():
        kept = theirs.index.isin(banks["lei"])
        rows.append((theirs[kept].sum(), ours.sum(), ours.sum() - theirs[kept].sum(), theirs[~kept].sum()))
    return pd.DataFrame(rows, list(lines), ["published", "imported", "difference", "left_out"]).round(3)


def state_differences(cells: pd.DataFrame, loans: pd.DataFrame, provisions: pd.DataFrame, names: pd.Series) -> None:
    """Sums over banks can hide a small bank whose parts do not add up."""
    ours = cells.groupby("lei")[["ead", "provision"]].sum(skipna=False).reindex(names.index)
    stated = loans["total"].reindex(names.index)
    gap = (ours["ead"] - stated).abs()
    if (odd := gap > 1 + TOLERANCE * stated).any():
        warn(
            "totals_differ",
            f"The stages of {listing(list(names[odd]))} differ from its reported loans, by {gap[odd].sum():,.0f} "
            "million in all. The stages are used.",
            banks=names[odd],
        )
    gap = (ours["provision"] - provisions["total"].reindex(names.index)).abs()
    if (odd := gap > 1).any():
        note(
            "provisions_fitted",
            f"Some provisions of {listing(list(names[odd]))} are negative, or above their loans. They are kept "
            f"between 0 and the loans, which moves their totals by {gap[odd].sum():,.0f} million.",
            banks=names[odd],
        )


def as_lines(reconciliation: pd.DataFrame) -> list[str]:
    whole = reconciliation.round().astype(int).map("{:,}".format)
    return str(whole.rename(columns={"left_out": "banks left out"}).to_string()).splitlines()
