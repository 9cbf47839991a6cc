"""Loans and provisions by bank, class and status, from the nested totals of the sheet NPE."""

import pandas as pd

from stressgrid.calibrate.eba.classes import COUNTERPARTIES, PARTS
from stressgrid.calibrate.eba.files import first_of
from stressgrid.errors import InputError, listing
from stressgrid.findings import note, warn

LOANS, PROVISIONS = 20605, 20615
DIMENSIONS = ["Exposure", "Perf_Status"]
# By `Perf_Status`. Stage 2 is a part of the performing loans, and stage 3 of the non-performing.
REPORTED = {0: "total", 1: "performing", 12: "stage_2", 2: "non_performing", 23: "stage_3"}
# Each status, and the stage that carries it. A loan that is non-performing cannot default anew, whatever its stage.
STAGES = {"stage_1": 1, "stage_2": 2, "stage_3": 3, "other_non_performing": 3}
EXPOSURES = [*COUNTERPARTIES, *(code for parts in PARTS.values() for code in parts)]
ROUNDING = 0.1  # In millions. The amounts may have passed through single precision.


def used_rows(rows: pd.DataFrame, period: int, source: str) -> pd.DataFrame:
    """The rows of this period that the import reads. Refuses a file that lacks a kind of them altogether."""
    rows = rows[(rows["Period"] == period) & rows["Exposure"].isin(EXPOSURES) & rows["Perf_Status"].isin(REPORTED)]
    filled = rows[rows["Amount"].notna()]
    for item, what in ((LOANS, "loans"), (PROVISIONS, "provisions")):
        present = set(filled.loc[filled["Item"] == item, "Perf_Status"])
        if absent := [code for code in REPORTED if code and code not in present]:
            raise InputError(
                f"{source} has no {what} (the item ending in {item}) with Perf_Status {listing(absent)} for {period}.\n"
                "  The whole book needs the sheet NPE, with its stages. Use the full file of an edition that has them."
            )
    if len(negative := rows[(rows["Item"] == LOANS) & (rows["Amount"] < -ROUNDING)]):
        raise InputError(f"{first_of(negative, source)}: the amount of loans is negative. Fetch the file again.")
    # Single provisions can be negative, on loans that were bought in default and have recovered.
    if rows.loc[rows["Item"] == PROVISIONS, "Amount"].sum() < 0:
        raise InputError(f"{source}: the provisions (the item ending in {PROVISIONS}) are negative. Drop the sign.")
    return rows


def warn_of_blanks(rows: pd.DataFrame, names: pd.Series, source: str) -> None:
    if len(blank := rows[rows["Amount"].isna() & rows["lei"].isin(names.index)]):
        banks = names[blank["lei"].unique()]
        warn(
            "blank_amounts",
            f"{first_of(blank, source)}: Amount is blank, for {listing(list(banks))}. Blank loans count as 0, unless "
            "their total tells them.",
            banks=banks,
        )


def warn_of_unknown_provisions(cells: pd.DataFrame, names: pd.Series, source: str) -> None:
    if len(unknown := cells[cells["provision"].isna()]):
        banks = names[unknown["lei"].unique()]
        warn(
            "provisions_missing",
            f"{source} lacks the provisions on {unknown['ead'].sum():,.0f} million of loans of {listing(list(banks))}. "
            "These take their class's PD or LGD, and their provision is left empty.",
            banks=banks,
        )


def reported(rows: pd.DataFrame, item: int) -> pd.DataFrame:
    """By bank and `Exposure` code, a column for each of `REPORTED`. NaN where the file has no amount."""
    table = rows[rows["Item"] == item].pivot(index=["lei", "Exposure"], columns="Perf_Status", values="Amount")
    index = pd.MultiIndex.from_product([sorted(set(rows["lei"])), EXPOSURES], names=["lei", "Exposure"])
    table = table.reindex(index=index, columns=list(REPORTED)).set_axis(list(REPORTED.values()), axis=1)
    return table.assign(
        total=table["total"].fillna(table["performing"] + table["non_performing"]),
        performing=table["performing"].fillna(table["total"] - table["non_performing"]),
        non_performing=table["non_performing"].fillna(table["total"] - table["performing"]),
    )


def by_counterparty(table: pd.DataFrame) -> pd.DataFrame:
    """By bank, the sums of a table of `reported`, with nothing counted twice."""
    return table[table.index.get_level_values("Exposure").isin(COUNTERPARTIES)].groupby("lei").sum()


def by_class(loans: pd.DataFrame, provisions: pd.DataFrame) -> pd.DataFrame:
    """`ead` and `provision` by bank, class and status, in cells that do not overlap. An unknown provision is NaN."""
    loans = loans.fillna(0.0)
    provisions = provisions.mask(provisions.isna() & (loans == 0), 0.0)
    ead, provision = _by_status(loans), _by_status(provisions)
    cells, overlap = [], 0.0
    for whole, rest in COUNTERPARTIES.items():
        parts = PARTS.get(whole, {})
        class_ead = _take_out(ead, whole, parts, rest)
        class_provision = _within_loans(_take_out(provision, whole, parts, rest), class_ead)
        cells.append(pd.DataFrame({"ead": class_ead.stack(), "provision": class_provision.stack()}))
        overlap += sum((ead[code] - class_ead[name]).sum() for code, name in parts.items())
    if overlap > 1:
        note(
            "parts_overlap",
            f"Mortgages, consumer credit and commercial property exceed the totals that hold them by {overlap:,.0f} "
            "million, so they are cut to fit. A loan can be both of the first two, and is then a mortgage.",
        )
    frame = pd.concat(cells).rename_axis(["lei", "status", "asset_class"]).reset_index()
    return frame[frame["ead"] > 0].reset_index(drop=True)


def _by_status(table: pd.DataFrame) -> pd.DataFrame:
    """By bank and status, a column for each `Exposure` code."""
    statuses = pd.DataFrame(
        {
            "stage_1": table["performing"] - table["stage_2"],
            "stage_2": table["stage_2"],
            "stage_3": table["stage_3"],
            "other_non_performing": table["non_performing"] - table["stage_3"],
        }
    )
    # What this adds to a total shows as a difference in the reconciliation.
    return statuses.clip(lower=0).round(6).stack().unstack("Exposure")


def _take_out(amounts: pd.DataFrame, whole: int, parts: dict[int, str], rest: str) -> pd.DataFrame:
    """A column for each class. They sum to the whole, since no part gets more than is left of it."""
    left, classes = amounts[whole], {}
    for code, name in parts.items():
        classes[name] = amounts[code].clip(upper=left)
        left = (left - classes[name]).round(6)
    return pd.DataFrame(classes | {rest: left})


def _within_loans(provision: pd.DataFrame, ead: pd.DataFrame) -> pd.DataFrame:
    """Where parts overlap, what they leave can hold more provisions than loans. The other classes take the excess."""
    held = provision.clip(upper=ead)
    excess, room = (provision - held).sum(axis=1), ead - held
    filled = (excess / room.sum(axis=1)).fillna(0.0).clip(upper=1)
    return held + room.mul(filled, axis=0)
