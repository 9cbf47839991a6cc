"""The corporate book: performing loans to firms by NACE section, with PDs from their non-performing shares."""

from typing import Any

import numpy as np
import pandas as pd
import tomli_w

from stressgrid.calibrate import caveats
from stressgrid.calibrate.eba import files, metadata
from stressgrid.calibrate.eba.banks import ACCOUNTS, CET1, JUDGED, accounts_of, choose_banks
from stressgrid.calibrate.eba.draft import Draft, Request
from stressgrid.calibrate.result import provenance
from stressgrid.errors import InputError, count, listing
from stressgrid.exercise.prepare import SectorMap
from stressgrid.exercise.sources import Sources
from stressgrid.findings import warn

GROSS_AMOUNT = 21301
DIMENSIONS = ["Perf_Status", "NACE_codes"]
ALL, NON_PERFORMING = 0, 2
SECTIONS = "ABCDEFGHIJKLMNOPQRS"
FINANCE, REAL_ESTATE = "K", "L"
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
{capital}
[simulation]
paths = 100_000

[scenarios.financial_crisis]
use = "financial_crisis"
"""


def corporate_book(request: Request) -> Draft:
    items = ACCOUNTS | CET1 if request.capital == "cet1" else ACCOUNTS
    credit = files.required_items(files.open_file(request.credit_file, DIMENSIONS), [GROSS_AMOUNT], DIMENSIONS)
    other = files.required_items(files.open_file(request.other_file), items.values())
    period = files.choose_period(request.period, credit, other)
    credit = credit[credit["Period"] == period]
    sections, stated = _sections(credit, request.credit_file.name)
    lent = sections[sections["ead"] > 0]

    known = metadata.institutions(request.folder, pd.concat([credit, other]))
    accounts = accounts_of(other[other["Period"] == period], items)
    banks, left_out = choose_banks(known, accounts, request.capital, lent["lei"], "performing loans by NACE section")
    if banks.empty:
        raise InputError(f"No bank in {request.folder} has both loans by NACE section and capital for {period}.")
    _compare_totals(sections.groupby("lei")["gross"].sum(), stated, banks["bank"])

    lent, sectors = lent[lent["lei"].isin(banks.index)], _sector_map(request)
    nace = [SECTIONS[code - 1] for code in lent["NACE_codes"]]
    rate = request.pd_share * lent["bad"] / lent["gross"]
    exposures = pd.DataFrame(
        {
            "bank": lent["lei"].map(banks["bank"]),
            "sector": [sectors.lookup(section) for section in nace],
            "nace": nace,
            "ead": lent["ead"],
            "pd": rate.clip(request.pd_floor, request.pd_cap).round(6),
            "loans": np.maximum(np.rint(lent["ead"] / request.loan_size), 1).astype(int),
        }
    )
    return Draft(
        exposures=exposures.sort_values(["bank", "nace"], ignore_index=True),
        banks=banks.reset_index()[["bank", "lei", "group", *items]],
        left_out=left_out,
        provenance=_provenance(request, period),
        assumptions=_assumptions(request, rate, sectors),
        exercise=_exercise(request, period, sectors),
    )


def _sections(credit: pd.DataFrame, source: str) -> tuple[pd.DataFrame, pd.Series]:
    """A row for each bank and section, and by bank the total that it states."""
    amounts = credit.pivot(index=["lei", "NACE_codes"], columns="Perf_Status", values="Amount")
    rows = amounts.reindex(columns=[ALL, NON_PERFORMING]).fillna(0.0).set_axis(["gross", "bad"], axis=1).reset_index()
    if (rows["NACE_codes"] > len(SECTIONS)).any():
        raise InputError(f"{source} has NACE codes beyond 19, so it follows a revision that is not mapped here.")
    stated, rows = rows[rows["NACE_codes"] == 0].set_index("lei")["gross"], rows[rows["NACE_codes"] > 0]
    rows = rows.assign(ead=(rows["gross"] - rows["bad"]).round(3))
    if negative := int((rows["ead"] < 0).sum()):
        warn("rows_left_out", f"Left out {count(negative, 'row')} whose non-performing part is above their total.")
    return rows, stated


def _compare_totals(summed: pd.Series, stated: pd.Series, names: pd.Series) -> None:
    summed, stated = summed.reindex(names.index), stated.reindex(names.index)
    if (odd := ((summed - stated).abs() - 0.01 * stated > 1) & (stated > 0)).any():
        warn(
            "totals_differ",
            f"The sections of {listing(list(names[odd]))} differ from its reported total by over 1%. "
            "The sections are used.",
            banks=names[odd],
        )


def _sector_map(request: Request) -> SectorMap:
    sectors = SectorMap.read(request.sector_map, Sources())
    if unmapped := [section for section in SECTIONS if sectors.lookup(section) is None]:
        raise InputError(f"{sectors.source} lacks the NACE sections {listing(unmapped)}. Add them.")
    return sectors


def _provenance(request: Request, period: int) -> list[str]:
    names = ["pd_share", "pd_floor", "pd_cap", "loan_size", "sector_map"]
    if request.capital != "total":
        names.append("capital")
    settings: dict[str, Any] = {name: getattr(request, name) for name in names}
    return provenance("import eba", [request.credit_file, request.other_file], period=period, **settings)


def _assumptions(request: Request, rate: pd.Series, sectors: SectorMap) -> list[str]:
    return [
        "The EBA publishes no PDs or loan counts. These are assumptions, so results say nothing about any real bank:",
        f"  A PD is {request.pd_share:.4g} of the section's non-performing share (--pd-share).",
        f"  {count((rate < request.pd_floor).sum(), 'PD')} raised to {request.pd_floor:g} (--pd-floor), and "
        f"{(rate > request.pd_cap).sum()} cut to {request.pd_cap:g} (--pd-cap).",
        f"  The average loan is {request.loan_size:g} million (--loan-size).",
        f"  NACE sections map to sectors by {sectors.source} (--sector-map).",
        "  Capital and RWA cover the whole bank, and the exposures only its performing corporate loans.",
    ]


def _exercise(request: Request, period: int, sectors: SectorMap) -> str:
    real_estate = sectors.lookup(REAL_ESTATE)
    filed = caveats.REAL_ESTATE_WITH_FINANCE if real_estate == sectors.lookup(FINANCE) else caveats.REAL_ESTATE
    texts = [
        caveats.ILLUSTRATION,
        caveats.ASSUMED_PDS.format(pd_share=request.pd_share, loan_size=request.loan_size),
        caveats.CAPITAL[request.capital],
        caveats.CORPORATE_ONLY,
        filed.format(sector=real_estate),
    ]
    capital = "" if request.capital == "total" else f'\n[capital]\nratio = "{JUDGED[request.capital]}"\n'
    return EXERCISE.format(period=period, caveats=tomli_w.dumps({"caveats": texts}), capital=capital)
