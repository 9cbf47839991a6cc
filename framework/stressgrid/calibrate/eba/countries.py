"""Each bank's classes by country.

Loans are not published by country. Regulatory exposures are, in a bank's ten largest, so their shares stand in.
"""

from pathlib import Path

import pandas as pd

from stressgrid.calibrate.eba import files, metadata
from stressgrid.calibrate.eba.classes import CLASSES
from stressgrid.errors import listing
from stressgrid.findings import warn
from stressgrid.tables.table import Table

EXPOSURE_VALUE = 20522
ITEMS = [EXPOSURE_VALUE, 20523, 20524, 20525, 20526]  # By class, and by the parts of classes.
TOTAL = 0
OTHER = "other"
ISO_SPELLING = {"UK": "GB", "EL": "GR"}  # Of supervisors' countries.
LEAST_COVER = 0.1  # Of a class's loans. Regulatory classes that hold less say nothing of where they are.
LEAST_SHARE = 0.001  # Of a class. A smaller country joins the others, which saves thousands of empty rows.


def regulatory_exposures(credit: Table, folder: Path, period: int, banks: pd.DataFrame) -> pd.DataFrame:
    """The `Amount` by `lei`, `Item`, `Portfolio`, `Exposure` and `country`, with the unlisted rest as `OTHER`."""
    dimensions = ["Portfolio", "Exposure", "Country"]
    if "Country_rank" in credit:
        dimensions.append("Country_rank")
    rows = files.read_items(credit, ITEMS, dimensions)
    rows = rows[(rows["Period"] == period) & rows["lei"].isin(banks.index)]
    if "Country_rank" in rows:  # A place among the ten that a bank leaves unused has no country, and is no total.
        rows = rows[(rows["Country"] != TOTAL) | (rows["Country_rank"] == 0)]
    _warn_of_gaps(rows, banks["bank"], credit.source)
    keys = ["lei", "Item", "Portfolio", "Exposure"]
    listed, totals = rows[rows["Country"] != TOTAL], rows[rows["Country"] == TOTAL]
    codes = metadata.country_codes(folder) if len(listed) else {}
    listed = listed.assign(country=[codes.get(number, OTHER) for number in listed["Country"]])

    totals = totals.join(listed.groupby(keys)["Amount"].sum().rename("listed"), on=keys)
    # A bank lists no countries if its foreign exposure is below the reporting threshold, which is a tenth.
    is_domestic = ~totals["lei"].isin(listed["lei"])
    rest = totals.assign(
        Amount=totals["Amount"] - totals["listed"].fillna(0.0),
        country=totals["lei"].map(_homes(banks)).where(is_domestic, OTHER),
    )
    exposures = pd.concat([listed, rest])[[*keys, "country", "Amount"]]
    return exposures[exposures["Amount"] > 0]


def shares(exposures: pd.DataFrame, loans: pd.Series, banks: pd.DataFrame) -> pd.DataFrame:
    """`lei`, `asset_class`, `country` and `share`, for each bank and class by which `loans` is indexed."""
    by_bank, homes = dict(list(exposures.groupby("lei"))), _homes(banks)
    rows = []
    for (lei, name), lent in loans.items():
        amounts = _located(by_bank[lei], name, lent) if lei in by_bank else pd.Series()
        if amounts.empty:
            amounts = pd.Series({homes[lei]: 1.0})
        share = amounts / amounts.sum()
        share = share.groupby(share.index.where(share >= LEAST_SHARE, OTHER)).sum()
        rows += [(lei, name, country, value) for country, value in share.items()]
    return pd.DataFrame(rows, columns=["lei", "asset_class", "country", "share"])


def _located(exposures: pd.DataFrame, name: str, lent: float) -> pd.Series:
    """One bank's exposure by country in the nearest regulatory classes, or failing that in all."""
    signs = CLASSES[name].located_by
    signed = exposures["Amount"] * [signs.get(key, 0) for key in zip(exposures["Portfolio"], exposures["Exposure"])]
    nearest = signed.groupby(exposures["country"]).sum()
    nearest = nearest[nearest > 0]
    if nearest.sum() >= LEAST_COVER * lent:
        return nearest
    return exposures[exposures["Item"] == EXPOSURE_VALUE].groupby("country")["Amount"].sum()


def _homes(banks: pd.DataFrame) -> pd.Series:
    codes = banks["group"].str.upper().replace(ISO_SPELLING)
    return codes.where(codes.str.fullmatch("[A-Z]{2}"), OTHER)


def _warn_of_gaps(rows: pd.DataFrame, names: pd.Series, source: str) -> None:
    blank = rows["Amount"].isna()
    if len(absent := names[~names.index.isin(rows.loc[~blank, "lei"])]):
        warn(
            "countries_missing",
            f"{source} has no regulatory exposures (the item ending in {EXPOSURE_VALUE}, in the sheets Credit Risk) "
            f"for {listing(list(absent))}, so all their loans are put in their home country.",
            banks=absent,
        )
    if blank.any():
        banks = names[rows.loc[blank, "lei"].unique()]
        warn(
            "blank_exposures",
            f"{files.first_of(rows[blank], source)}: Amount is blank, for {listing(list(banks))}. It counts as 0 in "
            "the shares of countries.",
            banks=banks,
        )
