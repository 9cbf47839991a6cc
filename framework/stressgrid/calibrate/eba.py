"""The European Banking Authority's transparency exercise, as exposures, banks and an exercise file."""

import os
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import tomli_w

from stressgrid.calibrate.result import provenance
from stressgrid.errors import InputError, count, listing
from stressgrid.exercise.prepare import SectorMap
from stressgrid.exercise.sources import Sources
from stressgrid.exercise.starter import write_new
from stressgrid.findings import note, warn
from stressgrid.tables.options import header_key
from stressgrid.tables.originals import guarding
from stressgrid.tables.reader import read_table
from stressgrid.tables.writer import comments, csv_text

# An item's first two digits are its edition, and these are the rest.
GROSS_AMOUNT, ACCOUNTS = 21301, {"capital": 20101, "tier1": 20133, "rwa": 20138, "total_assets": 21010}
ALL, NON_PERFORMING = 0, 2
SECTIONS = "ABCDEFGHIJKLMNOPQRS"
FINANCE, REAL_ESTATE = "K", "L"
BREAKDOWNS = ["Portfolio", "Country", "Exposure", "Status", "ASSETS_FV", "ASSETS_Stages", "Financial_instruments"]
EXERCISE = """\
name = "EBA transparency exercise, {period}"
unit = "million euros"
{caveats}
[data]
exposures = "exposures.csv"
banks = "banks.csv"
correlation = "icb18_2007_2010"

[model]
loading = 0.364
lgd = 0.45
confidence = [0.99, 0.999]
methods = ["simulation", "pykhtin", "irb"]

[simulation]
paths = 100_000

[scenarios.financial_crisis]
use = "financial_crisis"
"""


@dataclass(frozen=True)
class Imported:
    """What `import_eba` wrote, and which banks it left out.

    Attributes
    ----------
    exercise : pathlib.Path
        The exercise file, which `run` takes as it is. Its `caveats` go wherever results do, and its
        comments list the assumptions in full.
    exposures : pandas.DataFrame
        One row for each bank and NACE section: `bank`, `sector`, `nace`, `ead`, `pd` and `loans`.
    banks : pandas.DataFrame
        `bank`, `lei`, `group` (the country), `capital` (own funds), `tier1`, `rwa` and `total_assets`.
    left_out : pandas.DataFrame
        `bank` and `reason`, for each bank that is in the EBA's files and not in the exercise.

    Examples
    --------
    Synthetic files in the EBA's layout, in which bank B reports no capital:

    >>> loans = {"LEI_Code": ["A", "B"], "Item": 2521301, "NACE_codes": 3, "Perf_Status": 0, "Amount": 100}
    >>> pd.DataFrame(loans).assign(Period=202506).to_csv("tr_cre.csv", index=False)
    >>> accounts = {"LEI_Code": "A", "Item": [2520101, 2520138], "Amount": [12, 80]}
    >>> pd.DataFrame(accounts).assign(Period=202506).to_csv("tr_oth.csv", index=False)
    >>> imported = sg.import_eba(".", "eba")
    >>> imported.exercise.as_posix()
    'eba/exercise.toml'
    >>> imported.left_out
        bank                            reason
    lei
    B      B  no capital or RWA in this period
    """

    exercise: Path
    exposures: pd.DataFrame
    banks: pd.DataFrame
    left_out: pd.DataFrame


@dataclass(frozen=True)
class Assumptions:
    """What the EBA does not publish."""

    pd_share: float
    pd_floor: float
    pd_cap: float
    loan_size: float
    sector_map: str | os.PathLike[str]


def import_eba(
    folder: str | os.PathLike[str],
    out: str | os.PathLike[str],
    period: int | None = None,
    pd_share: float = 1 / 3,
    pd_floor: float = 0.0005,
    pd_cap: float = 0.2,
    loan_size: float = 5.0,
    sector_map: str | os.PathLike[str] = "nace_icb18",
    overwrite: bool = False,
) -> Imported:
    """Turn the files of the EBA's transparency exercise into an exercise that is ready to run.

    The exposures are each bank's performing corporate loans by NACE section, in million euros. The EBA publishes no PDs
    or loan counts. Both are assumed here, so results illustrate the method and say nothing about any real bank.

    Parameters
    ----------
    folder : str or path
        Holds tr_cre.csv and tr_oth.csv of one edition, from 2020 on. With TR_Metadata.xlsx or institutions.csv beside
        them, banks get their names, and otherwise their LEI.
    out : str or path
        The folder in which to write exercise.toml, exposures.csv and banks.csv.
    period : int, optional
        The reporting date, like 202506. The default is the latest that both files have.
    pd_share : float, default 1/3
        A PD is this share of the section's non-performing share.
    pd_floor : float, default 0.0005
        The lowest PD.
    pd_cap : float, default 0.2
        The highest PD.
    loan_size : float, default 5.0
        The average loan in million euros, from which the number of loans follows.
    sector_map : str or path, default "nace_icb18"
        A shipped map, or a table of `code` and `sector`, that covers the NACE sections A to S. The exercise file always
        names the matrix icb18_2007_2010, so change that if the map has other sectors.
    overwrite : bool, default False
        Whether to replace files in `out` that have other content. An input, such as the map, is never replaced.

    Returns
    -------
    Imported
        The path of the `exercise`, the tables `exposures` and `banks`, and the banks `left_out` with the reason.

    Raises
    ------
    InputError
        If a file or the period is missing, no bank has both loans and capital, the map lacks a section, an assumption
        is out of range, or a file in `out` would be lost.

    Examples
    --------
    Synthetic files in the EBA's layout. The bank lends 100 to manufacturing, of which 6 are non-performing:

    >>> loans = {"Item": 2521301, "NACE_codes": 3, "Perf_Status": [0, 2], "Amount": [100, 6]}
    >>> pd.DataFrame(loans).assign(LEI_Code="A", Period=202506).to_csv("tr_cre.csv", index=False)
    >>> accounts = {"Item": [2520101, 2520138], "Amount": [12, 80]}  # Capital and RWA.
    >>> pd.DataFrame(accounts).assign(LEI_Code="A", Period=202506).to_csv("tr_oth.csv", index=False)
    >>> sg.import_eba(".", "eba").exposures
      bank                         sector nace   ead    pd  loans
    0    A  Industrial Goods and Services    C  94.0  0.02     19
    """
    if not (0 < pd_share < np.inf and 0 <= pd_floor <= pd_cap <= 1 and 0 < loan_size < np.inf):
        raise InputError(
            "The PD share and the loan size must be above 0, and the floor and cap fractions in that order."
        )
    with guarding():
        return _import(
            Path(folder), out, period, Assumptions(pd_share, pd_floor, pd_cap, loan_size, sector_map), overwrite
        )


def _import(
    folder: Path, out: str | os.PathLike[str], period: int | None, assumed: Assumptions, overwrite: bool
) -> Imported:
    credit_file, other_file = (_only_file(folder, stem) for stem in ("tr_cre", "tr_oth"))
    credit = _items(credit_file, [GROSS_AMOUNT], ["Perf_Status", "NACE_codes"])
    other = _items(other_file, list(ACCOUNTS.values()), [])
    periods = sorted(set(credit["Period"]) & set(other["Period"]))
    if (period := period or max(periods, default=0)) not in periods:
        raise InputError(
            f"The files have no loans and capital for the period {period}. They have: {listing(periods, 12)}."
        )
    accounts = other[other["Period"] == period].pivot(index="lei", columns="Item", values="Amount")
    accounts = accounts.reindex(columns=list(ACCOUNTS.values())).set_axis(list(ACCOUNTS), axis=1)
    credit = credit[credit["Period"] == period]
    amounts = credit.pivot(index=["lei", "NACE_codes"], columns="Perf_Status", values="Amount").reindex(
        columns=[ALL, NON_PERFORMING]
    )
    rows = amounts.fillna(0.0).set_axis(["gross", "bad"], axis=1).reset_index()
    if (rows["NACE_codes"] > len(SECTIONS)).any():
        raise InputError(
            f"{credit_file.name} has NACE codes beyond 19, so it follows a revision that is not mapped here."
        )
    stated, rows = rows[rows["NACE_codes"] == 0].set_index("lei")["gross"], rows[rows["NACE_codes"] > 0]
    rows = rows.assign(ead=(rows["gross"] - rows["bad"]).round(3))
    if negative := int((rows["ead"] < 0).sum()):
        warn("rows_left_out", f"Left out {count(negative, 'row')} whose non-performing part is above their total.")
    gross, rows = rows.groupby("lei")["gross"].sum(), rows[rows["ead"] > 0]

    banks = _institutions(folder, pd.concat([credit, other]))
    left_out = pd.Series("", banks.index)
    left_out[~banks.index.isin(accounts.index[(accounts[["capital", "rwa"]] > 0).all(axis=1)])] = (
        "no capital or RWA in this period"
    )
    left_out[~banks.index.isin(rows["lei"])] = "no performing loans by NACE section in this period"
    left_out[banks.index.str.upper() == "X" * 20] = "an aggregate, and not a bank"
    kept = banks[left_out == ""].join(accounts).sort_values("bank")
    if kept.empty:
        raise InputError(f"No bank in {folder} has both loans by NACE section and capital for {period}.")
    if (
        odd := ((gross - stated).abs() - 0.01 * stated > 1).reindex(kept.index, fill_value=False)
        & (stated.reindex(kept.index) > 0)
    ).any():
        warn(
            "totals_differ",
            f"The sections of {listing(list(kept['bank'][odd]))} differ from its reported total by over 1%. "
            "The sections are used.",
            banks=kept["bank"][odd],
        )
    rows, sectors = rows[rows["lei"].isin(kept.index)], SectorMap.read(assumed.sector_map, Sources())
    if unmapped := [section for section in SECTIONS if sectors.lookup(section) is None]:
        raise InputError(f"{sectors.source} lacks the NACE sections {listing(unmapped)}. Add them.")
    nace, rate = [SECTIONS[code - 1] for code in rows["NACE_codes"]], assumed.pd_share * rows["bad"] / rows["gross"]
    exposures = pd.DataFrame(
        {
            "bank": rows["lei"].map(kept["bank"]),
            "sector": [sectors.lookup(section) for section in nace],
            "nace": nace,
            "ead": rows["ead"],
            "pd": rate.clip(assumed.pd_floor, assumed.pd_cap).round(6),
            "loans": np.maximum(np.rint(rows["ead"] / assumed.loan_size), 1).astype(int),
        }
    ).sort_values(["bank", "nace"], ignore_index=True)
    kept = kept.rename_axis("lei").reset_index()[["bank", "lei", "group", *ACCOUNTS]]
    omitted = banks.assign(reason=left_out)[left_out != ""].sort_values(["reason", "bank"])[["bank", "reason"]]
    notes = provenance("import eba", [credit_file, other_file], period=period, **vars(assumed))
    assumptions = [
        "",
        "The EBA publishes no PDs or loan counts. These are assumptions, so results say nothing about any real bank:",
        f"  A PD is {assumed.pd_share:.4g} of the section's non-performing share (--pd-share).",
        f"  {count((rate < assumed.pd_floor).sum(), 'PD')} raised to {assumed.pd_floor:g} (--pd-floor), and "
        f"{(rate > assumed.pd_cap).sum()} cut to {assumed.pd_cap:g} (--pd-cap).",
        f"  The average loan is {assumed.loan_size:g} million (--loan-size).",
        f"  NACE sections map to sectors by {sectors.source} (--sector-map).",
        "  Capital and RWA cover the whole bank, and the exposures only its performing corporate loans.",
        *["", "Left out:"] * bool(len(omitted)),
        *(f"  {bank}: {reason}" for bank, reason in omitted.to_numpy()),
    ]
    caveats = tomli_w.dumps({"caveats": _caveats(assumed, sectors)})
    files = {"exposures.csv": csv_text(exposures, notes), "banks.csv": csv_text(kept, notes)}
    files["exercise.toml"] = comments(notes + assumptions) + EXERCISE.format(period=period, caveats=caveats)
    return Imported(write_new(out, files, overwrite), exposures, kept, omitted)


def _caveats(assumed: Assumptions, sectors: SectorMap) -> list[str]:
    """The results name real banks, so these go wherever the results do."""
    real_estate = sectors.lookup(REAL_ESTATE)
    shared = ", with finance and insurance" if real_estate == sectors.lookup(FINANCE) else ""
    return [
        "These results illustrate the method. They say nothing about any real bank.",
        f"The EBA publishes no PDs or loan counts. Each PD is assumed to be {assumed.pd_share:.3g} times the "
        f"non-performing share, and each loan {assumed.loan_size:g} million euros.",
        "Capital is total capital (own funds), not CET1 or Tier 1. Ratios and hurdles refer to it.",
        "Capital and RWA cover the whole bank. Losses cover only its performing corporate loans.",
        f'Loans to real estate firms are filed under "{real_estate}"{shared}.',
    ]


def _files(folder: Path, stem: str) -> list[Path]:
    return sorted(path for path in folder.glob("*") if stem in path.name.lower() and path.is_file())


def _only_file(folder: Path, stem: str) -> Path:
    if len(found := _files(folder, stem)) != 1:
        raise InputError(
            f"{folder} has {count(len(found), 'file')} named like {stem}.csv, and needs one, of one edition."
        )
    return found[0]


def _items(path: Path, items: list[int], dimensions: list[str]) -> pd.DataFrame:
    """The rows of these items that no other dimension breaks down."""
    names = ["LEI_Code", "Period", "Item", "Amount", *dimensions]
    table = read_table(path, "EBA", names, ["LEI_Code"])
    table.require(*names)
    table = table.keep(np.isin(table.numbers("Item") % 100_000, items))
    for name in (name for name in BREAKDOWNS if name in table):
        table = table.keep(np.isin(np.asarray(table.labels(name)), ["", "0", "00", "000"]))
    if not len(table):
        raise InputError(
            f"{path.name} has none of the items ending in {listing(items)}. Editions from 2020 on have them."
        )
    frame = pd.DataFrame(
        {"lei": table.names("LEI_Code")}
        | {name: table.full_numbers(name).astype(int) for name in ("Period", "Item", *dimensions)}
    )
    frame["Item"] %= 100_000
    table.refuse_repeats(frame)
    table.refuse(np.isinf(table.numbers("Amount")), "Amount is infinite", "Fetch the file again.")
    return frame.assign(
        Amount=table.numbers("Amount"), country=np.asarray(table.labels("NSA")) if "NSA" in table else ""
    )


def _institutions(folder: Path, rows: pd.DataFrame) -> pd.DataFrame:
    """Name and country by LEI."""
    banks = rows.groupby("lei")["country"].first().to_frame("group").assign(bank=lambda frame: frame.index)
    if not (lists := _files(folder, "institutions") + _files(folder, "metadata")):
        note(
            "banks_named_by_lei",
            f"{folder} has no TR_Metadata.xlsx or institutions.csv, so banks are named by their LEI.",
        )
        return banks
    table = read_table(lists[0], "List of Institutions", ["LEI_Code", "Name", "Country"], ["LEI_Code"], tidy=False)
    table.require("LEI_Code", "Name")
    names = {header_key(lei): name for lei, name in zip(table.labels("LEI_Code"), table.labels("Name")) if name}
    banks["bank"] = [names.get(header_key(lei), lei) for lei in banks.index]
    twins = banks["bank"].duplicated(keep=False)
    banks.loc[twins, "bank"] += " (" + banks.index[twins] + ")"
    return banks
