"""Preparing books as the papers do. Each step reports what it changed, and the totals reconcile."""

import math
import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from stressgrid.errors import InputError, Problems, count
from stressgrid.exercise.columns import relabelled
from stressgrid.exercise.described import REQUIRED, Described, Holds
from stressgrid.exercise.settings import QualitySplit
from stressgrid.exercise.sources import Sources
from stressgrid.exercise.understood import TableRead
from stressgrid.findings import note, warn
from stressgrid.models.book import AMOUNTS
from stressgrid.tables.reader import read_table
from stressgrid.tables.table import Table

DESCRIBED_MAP = {
    "code": Described(
        Holds.TEXT,
        "A code that the exposures have in their column `sector`. Of NACE codes, the longest that begins a row's "
        "code decides.",
        "The first column",
    ),
    "sector": Described(Holds.TEXT, "The sector that rows with this code get.", "The second column"),
}
DESCRIBED_UNITS = {
    "borrower": Described(Holds.TEXT, "A borrower of the exposures.", REQUIRED),
    "unit": Described(
        Holds.TEXT,
        "The name of its unit of linked borrowers. A unit takes the sector that has most of its exposure.",
        REQUIRED,
    ),
}


@dataclass(frozen=True)
class SectorMap:
    source: str
    sectors: dict[str, str]

    @classmethod
    def read(cls, given: Any, sources: Sources) -> "SectorMap":
        source = sources.one(given, "map")
        table = read_table(source, "sector_map", ["code", "nace", "sector"], options=sources.options_for("", source))
        if len(table.headers) < 2:
            raise InputError(f"{table.source} needs two columns: code and sector.")
        code, sector = table.find("code") or 0, table.index("sector" if "sector" in table.headers else 1)
        sources.read.append(TableRead.by_place("sector_map", table, {"code": code, "sector": sector}))
        codes = [_code(text) for text in table.names(code)]
        table.refuse_repeats(pd.DataFrame({"code": codes}))
        return cls(table.source, dict(zip(codes, table.names(sector))))

    def lookup(self, label: str) -> str | None:
        """The longest NACE code that begins the label's, then its section. Other labels must match whole."""
        code = _code(label)
        shorter = [code[:size] for size in range(len(code) - 1, 1, -1)] if code.isdecimal() else []
        section = [label[0].upper()] if re.match(r"[A-Za-z][ .]?\d\d", label) else []
        return next((self.sectors[key] for key in (code, *shorter, *section) if key in self.sectors), None)

    def apply(self, table: Table, labels: pd.Categorical, factors: list[str], problems: Problems) -> pd.Categorical:
        spelling = {}
        for label in labels.categories:
            sector = self.lookup(label)
            if sector is None and label and label not in (*factors, *self.sectors.values()):
                problems += table.problem(labels == label, f'"{label}" is not in {self.source}', "Add it to the map.")
                sector = ""
            spelling[label] = label if sector is None else sector
        mapped = relabelled(labels, spelling)
        note(
            "sectors_mapped",
            f"{self.source} mapped {count(len(spelling), 'code')} to {count(len(mapped.categories), 'sector')}.",
        )
        return mapped


def _code(label: str) -> str:
    """C10.1, 10.1 and 101 are one code. A spreadsheet turns 01.1 into 1.1."""
    if match := re.fullmatch(r"(?:[A-Za-z][ .]?)?(\d{1,4})((?:[.,]\d{1,2}){0,2})(?:\s+\D.*)?", label):
        return match[1].zfill(2) + re.sub(r"\D", "", match[2])
    return label[0].upper() if re.match(r"[A-U](\s+[-–:]\s|:\s|$)", label) else label.upper()


def join_units(frame: pd.DataFrame, given: Any, sources: Sources) -> pd.DataFrame:
    """Linked borrowers become one, which then takes the sector with most of their exposure."""
    source = sources.one(given)
    table = read_table(source, "borrower_units", ["borrower", "unit"], ["unit"], sources.options_for("", source))
    table.require("borrower", "unit")
    sources.read.append(TableRead.of("borrower_units", table, ["borrower", "unit"]))
    if "borrower" not in frame:
        raise InputError('[data] borrower_units needs a column "borrower" in the exposures.')
    units = pd.Series(table.names("unit"), index=table.names("borrower"))
    table.refuse_repeats(pd.DataFrame({"borrower": units.index}))
    unit = frame["borrower"].map(units).astype("str")
    members = frame["borrower"][unit.notna()].nunique()
    if not members:
        warn("no_effect", f"[data] borrower_units has no effect, as no borrower of {table.source} is in the exposures.")
        return frame
    note(
        "borrowers_joined",
        f"Borrower units: {count(members, 'borrower')} joined into {count(unit.nunique(), 'unit')}. "
        "Exposure is unchanged.",
    )
    return frame.assign(borrower=unit.fillna(frame["borrower"]))


def _loans(frame: pd.DataFrame) -> pd.Series:
    return frame["loans"].fillna(1.0) if "loans" in frame else pd.Series(1.0, frame.index)


def apply_threshold(frame: pd.DataFrame, threshold: float, unit: str) -> pd.DataFrame:
    """Leaves out borrowers who owe a bank less than the threshold, as a credit register does."""
    owed = frame["ead"] / _loans(frame)
    if "borrower" in frame:
        named = ((frame["borrower"] != "") & (_loans(frame) == 1)).to_numpy()
        owed[named] = frame[named].groupby(["bank", "borrower"], observed=True)["ead"].transform("sum").to_numpy()
    kept = frame[(owed >= threshold).to_numpy()]
    if kept.empty:
        raise InputError(f"[prepare] threshold = {threshold:g} leaves no loan. It is in {unit or 'the unit of ead'}.")
    before, after = math.fsum(frame["ead"]), math.fsum(kept["ead"])
    gone = sorted(set(frame["bank"].unique()) - set(kept["bank"].unique()))
    size = f"{threshold:g} {unit}".rstrip()
    (warn if gone else note)(
        "threshold_applied",
        f"Threshold {size}: left out {count(len(frame) - len(kept), 'row')}. Exposure {before:,.10g} = "
        f"{after:,.10g} kept + {before - after:,.10g} left out."
        + (f" No loan is left of: {', '.join(gone)}." if gone else ""),
        banks=gone,
    )
    return kept


def _divided(rows: pd.DataFrame, shares: list[float]) -> list[pd.DataFrame]:
    loans, amounts = _loans(rows), [name for name in AMOUNTS if name in rows.select_dtypes("number")]
    return [
        rows.assign(**{name: rows[name] * share for name in amounts}, loans=np.maximum(np.rint(loans * share), 1))
        for share in shares
    ]


def add_undrawn(frame: pd.DataFrame, ccf: float) -> tuple[pd.DataFrame, list[str]]:
    """Adds the share of each commitment that is expected to be drawn. Also returns the default that was taken."""
    undrawn = frame["undrawn"].fillna(0.0)
    factors = frame["ccf"] if "ccf" in frame else pd.Series(np.nan, frame.index)
    gaps = int((factors.isna() & (undrawn > 0)).sum())
    taken = [f"ccf = {ccf:g} for {count(gaps, 'row')}"] if gaps else []
    return frame.assign(ead=frame["ead"] + factors.fillna(ccf) * undrawn), taken


def fill_missing(frame: pd.DataFrame, column: str, in_model: bool) -> pd.DataFrame:
    """Splits the rows that lack a sector or a country by the average shares of all other rows."""
    if column not in frame or not (gaps := (frame[column] == "").to_numpy()).any():
        return frame
    known = frame[~gaps].groupby(column, observed=True)["ead"].agg(math.fsum)
    if not known.sum() > 0:
        raise InputError(f"[prepare] fill_missing: no row has a {column} to take shares from.")
    shares, rows = known[known > 0] / known.sum(), frame[gaps]
    frame = frame if "borrower" in frame else frame.assign(borrower="")
    if in_model:  # A borrower has one sector and one mix of factors, so the parts are separate loans.
        rows = rows.assign(borrower="")
    else:  # The parts of a loan must still default together.
        labels = "loan of " + rows["bank"].astype(str) + " in " + rows["sector"].astype(str) + " no. "
        order = rows.assign(place=range(len(rows))).sort_values([name for name in ("ead", "pd") if name in rows])[
            "place"
        ]
        labels = labels + np.argsort(order.to_numpy()).astype(str)
        given = frame["borrower"][gaps].to_numpy()
        rows = rows.assign(borrower=np.where(given == "", labels, given))
    parts = [part.assign(**{column: name}) for name, part in zip(shares.index, _divided(rows, list(shares)))]
    filled = pd.concat([frame[~gaps], *parts]).astype({column: "str", "borrower": "str"}).astype({column: "category"})
    note(
        "missing_labels_filled",
        f"Missing {column}: {count(len(rows), 'row')} with exposure {rows['ead'].sum():,.10g} split by the average "
        f"shares. Exposure {frame['ead'].sum():,.10g} before, {filled['ead'].sum():,.10g} after.",
    )
    return filled


def split_by_quality(frame: pd.DataFrame, split: QualitySplit, other_pds: list[str]) -> pd.DataFrame:
    """Each row becomes separate parts of higher, standard and lower quality (Castrén et al., section 5).

    `other_pds` are columns that scenarios take PDs from. They are split alike.
    """
    pds = ["pd", *other_pds]
    parts = _divided(frame.assign(borrower=""), split.shares)
    result = pd.concat(
        [part.assign(**{name: part[name] * scale for name in pds}) for part, scale in zip(parts, split.pd_scale)]
    )
    capped = int((result[pds] > 1).sum().sum())
    result[pds] = result[pds].clip(upper=1)
    before, after = ((rows["ead"] * rows["pd"] * rows["lgd"]).sum() for rows in (frame, result))
    (warn if capped else note)(
        "quality_split",
        f"Quality split: {count(len(frame), 'row')} became {len(result):,}. "
        f"Exposure {frame['ead'].sum():,.10g} before, "
        f"{result['ead'].sum():,.10g} after; expected loss {before:,.6g} before, {after:,.6g} after."
        + (f" {count(capped, 'PD')} capped at 1." if capped else ""),
    )
    return result
