"""The whole book: every class and stage of loans, by country, with PDs and LGDs from provisions."""

import pandas as pd

from stressgrid.calibrate.eba import countries, files, income, metadata, moves, parameters, reconciliation, stages
from stressgrid.calibrate.eba.banks import ACCOUNTS, CET1, LEVERAGE, accounts_of, choose_banks
from stressgrid.calibrate.eba.classes import CLASSES, loan_count
from stressgrid.calibrate.eba.draft import Draft, Request
from stressgrid.calibrate.eba.whole_exercise import assumptions, exercise_text
from stressgrid.calibrate.result import provenance
from stressgrid.errors import InputError

BANK_ITEMS = ACCOUNTS | CET1 | LEVERAGE
COLUMNS = "bank sector asset_class country stage status ead provision pd lgd stage2_multiple maturity loans irb_class"


def whole_book(request: Request) -> Draft:
    credit = files.open_file(request.credit_file, stages.DIMENSIONS)
    staged = files.required_items(credit, [stages.LOANS, stages.PROVISIONS], stages.DIMENSIONS)
    items = BANK_ITEMS | income.ITEMS
    other = files.required_items(files.open_file(request.other_file), items.values())
    period = files.choose_period(request.period, staged, other)
    staged = stages.used_rows(staged, period, credit.source)
    loans, provisions = stages.reported(staged, stages.LOANS), stages.reported(staged, stages.PROVISIONS)
    bank_loans, bank_provisions = stages.by_counterparty(loans), stages.by_counterparty(provisions)

    known = metadata.institutions(request.folder, pd.concat([staged, other]))
    accounts = accounts_of(other[other["Period"] == period], items)
    lenders = bank_loans.index[bank_loans["performing"] > 0]
    banks, left_out = choose_banks(known, accounts, request.capital, lenders, "performing loans by class")
    if banks.empty:
        raise InputError(
            f"No bank in {request.folder} has loans by class, {request.capital} capital and RWA for {period}."
        )
    stages.warn_of_blanks(staged, banks["bank"], credit.source)
    cells = stages.by_class(loans.loc[banks.index], provisions.loc[banks.index])
    stages.warn_of_unknown_provisions(cells, banks["bank"], credit.source)
    reconciliation.state_differences(cells, bank_loans, bank_provisions, banks["bank"])

    implied = parameters.implied(cells)
    regulatory = countries.regulatory_exposures(credit, request.folder, period, banks)
    shares = countries.shares(regulatory, cells.groupby(["lei", "asset_class"])["ead"].sum(), banks)
    with_risk = _with_risk(cells, implied, request)
    exposures = _exposures(with_risk, shares, banks["bank"], request.loan_size)

    months = income.months_covered(request.folder, period, banks)
    loss = banks["bank"].map(expected_loss(exposures).groupby(exposures["bank"]).sum())
    earned = income.incomes(banks, months, loss, request.tax_rate, request.other_file.name)
    table = banks.assign(income=earned.amount).reset_index()[["bank", "lei", "group", *BANK_ITEMS, "income"]]
    reconciled = reconciliation.reconcile(exposures, table, bank_loans, bank_provisions, accounts)
    unstaged = list(banks["bank"][parameters.without_stages(cells)])
    return Draft(
        exposures=exposures,
        banks=table,
        left_out=left_out,
        provenance=_provenance(request, period),
        assumptions=assumptions(request, implied, unstaged, earned, reconciled),
        exercise=exercise_text(request, period, exposures, earned),
        reconciliation=reconciled,
        stage_moves=moves.stage_moves(with_risk, banks["bank"]),
    )


def expected_loss(exposures: pd.DataFrame) -> pd.Series:
    """By row, in one year of the baseline."""
    return (exposures["ead"] * exposures["pd"] * exposures["lgd"]).where(exposures["stage"] < 3, 0.0)


def _with_risk(cells: pd.DataFrame, implied: pd.DataFrame, request: Request) -> pd.DataFrame:
    rates = implied[["stage_1", "stage_2"]].clip(request.pd_floor, request.pd_cap).round(6)
    cells = cells.join(rates.assign(lgd=implied["lgd"].round(4)), on=["lei", "asset_class"])
    stage = cells["status"].map(stages.STAGES)
    return cells.assign(
        stage=stage,
        pd=cells["stage_1"].where(stage == 1, cells["stage_2"]).where(stage < 3, 1.0),
        stage2_multiple=(cells["stage_2"] / cells["stage_1"]).where(cells["stage_1"] > 0, 1.0).round(4),
    )


def _exposures(cells: pd.DataFrame, shares: pd.DataFrame, names: pd.Series, loan_size: float) -> pd.DataFrame:
    rows = cells.merge(shares, on=["lei", "asset_class"])
    ead, classes = (rows["ead"] * rows["share"]).round(6), [CLASSES[name] for name in rows["asset_class"]]
    rows = rows.assign(
        bank=rows["lei"].map(names),
        sector=rows["asset_class"],
        ead=ead,
        provision=(rows["provision"] * rows["share"]).round(6),
        maturity=[each.maturity for each in classes],
        loans=[float(loan_count(amount, each.size(loan_size))) for amount, each in zip(ead, classes)],
        irb_class=[each.irb_class for each in classes],
    )
    rows = rows[rows["ead"] > 0].sort_values(["bank", "asset_class", "country", "stage", "status"], ignore_index=True)
    return rows[COLUMNS.split()]


def _provenance(request: Request, period: int) -> list[str]:
    sources = [request.credit_file, request.other_file, *files.named_like(request.folder, "metadata")[:1]]
    settings = {name: getattr(request, name) for name in ("capital", "pd_floor", "pd_cap", "loan_size", "tax_rate")}
    return provenance("import eba", sources, period=period, book="all", **settings)
