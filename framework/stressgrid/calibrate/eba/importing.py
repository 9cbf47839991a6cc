"""`import_eba`: its arguments, and the files that it writes."""

import os
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from stressgrid.calibrate.eba import moves
from stressgrid.calibrate.eba.banks import JUDGED
from stressgrid.calibrate.eba.corporate import corporate_book
from stressgrid.calibrate.eba.draft import Draft, Request
from stressgrid.calibrate.eba.files import only_file
from stressgrid.calibrate.eba.whole_book import whole_book
from stressgrid.errors import InputError, listing
from stressgrid.exercise.starter import write_new
from stressgrid.tables.originals import guarding
from stressgrid.tables.writer import comments, csv_text

PD_SHARE, SECTOR_MAP = 1 / 3, "nace_icb18"
TAX_RATE = 0.3  # That of the EBA's stress tests.
DEFAULT_CAPITAL = {"corporate": "total", "all": "cet1"}


@dataclass(frozen=True)
class Imported:
    """What `import_eba` wrote, and which banks it left out.

    Attributes
    ----------
    exercise : pathlib.Path
        The exercise file, which `run` takes as it is. Its `caveats` go wherever results do, and its
        comments list the assumptions in full.
    exposures : pandas.DataFrame
        One row for each bank and NACE section: `bank`, `sector`, `nace`, `ead`, `pd` and `loans`. For the whole
        book, one for each bank, `asset_class`, `country` and `status`, with `stage`, `provision`, `lgd` and more.
    banks : pandas.DataFrame
        `bank`, `lei`, `group` (the country), `capital` (own funds), `tier1`, `rwa` and `total_assets`. The
        whole book adds `cet1`, `leverage_exposure` and `income`.
    left_out : pandas.DataFrame
        `bank` and `reason`, for each bank that is in the EBA's files and not in the exercise.
    reconciliation : pandas.DataFrame or None
        For the whole book, a row for each total: as `published` for the exercise's banks, as `imported`, their
        `difference`, and what the files hold for the banks `left_out`.
    stage_moves : pandas.DataFrame or None
        For the whole book, the assumed `to_stage2` and `to_stage1` of each `bank` and `asset_class`, which keep the
        published mix of stages. An exercise with `[provisions]` names stage_moves.csv as a parameters table.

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
    reconciliation: pd.DataFrame | None = None
    stage_moves: pd.DataFrame | None = None


def import_eba(
    folder: str | os.PathLike[str],
    out: str | os.PathLike[str],
    period: int | None = None,
    pd_share: float = PD_SHARE,
    pd_floor: float = 0.0005,
    pd_cap: float = 0.2,
    loan_size: float = 5.0,
    sector_map: str | os.PathLike[str] = SECTOR_MAP,
    overwrite: bool = False,
    book: str = "corporate",
    capital: str | None = None,
    tax_rate: float = TAX_RATE,
) -> Imported:
    """Turn the files of the EBA's transparency exercise into an exercise that is ready to run.

    The exposures are in million euros: each bank's performing corporate loans by NACE section, or with `book="all"`
    all its loans by class, country and stage. The EBA publishes no PDs or loan counts. Both are assumed here, so
    results illustrate the method and say nothing about any real bank.

    Parameters
    ----------
    folder : str or path
        Holds tr_cre.csv and tr_oth.csv of one edition, from 2020 on. With TR_Metadata.xlsx or institutions.csv beside
        them, banks get their names, and otherwise their LEI. The whole book needs TR_Metadata.xlsx for countries.
    out : str or path
        The folder in which to write exercise.toml, exposures.csv and banks.csv, and for the whole book stage_moves.csv.
    period : int, optional
        The reporting date, like 202506. The default is the latest that both files have.
    pd_share : float, default 1/3
        A PD is this share of the section's non-performing share. For the corporate book only.
    pd_floor : float, default 0.0005
        The lowest PD.
    pd_cap : float, default 0.2
        The highest PD.
    loan_size : float, default 5.0
        The average loan to a firm in million euros, from which the number of loans follows.
    sector_map : str or path, default "nace_icb18"
        A shipped map, or a table of `code` and `sector`, that covers the NACE sections A to S. The exercise file always
        names the matrix icb18_2007_2010, so change that if the map has other sectors. For the corporate book only.
    overwrite : bool, default False
        Whether to replace files in `out` that have other content. An input, such as the map, is never replaced.
    book : {"corporate", "all"}, default "corporate"
        "all" takes every class and stage, with PDs and LGDs read from provisions, and gives the banks an income.
    capital : {"cet1", "tier1", "total"}, optional
        The capital that is judged. The default is "total" for the corporate book, and "cet1" for the whole.
    tax_rate : float, default 0.3
        The rate at which profit after tax is grossed up. For the whole book only.

    Returns
    -------
    Imported
        The path of the `exercise`, the tables `exposures` and `banks`, the banks `left_out` with the reason, and for
        the whole book its `reconciliation` and `stage_moves`.

    Raises
    ------
    InputError
        If a file or the period is missing, no bank has both loans and capital, the map lacks a section, an assumption
        is out of range or belongs to the other book, or a file in `out` would be lost.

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
    _require_choice("book", book, list(DEFAULT_CAPITAL))
    capital = DEFAULT_CAPITAL[book] if capital is None else capital
    _require_choice("capital", capital, list(JUDGED))
    if not (0 < pd_share < np.inf and 0 <= pd_floor <= pd_cap <= 1 and 0 < loan_size < np.inf):
        raise InputError(
            "The PD share and the loan size must be above 0, and the floor and cap fractions in that order."
        )
    if not 0 <= tax_rate < 1:
        raise InputError(f"The tax rate is {tax_rate:g}. It must be from 0 to below 1: write 30% as 0.3.")
    if book == "all" and (pd_share != PD_SHARE or sector_map != SECTOR_MAP):
        raise InputError(
            "The whole book has classes, and PDs from provisions. Leave out the PD share and the sector map."
        )
    if book == "corporate" and tax_rate != TAX_RATE:
        raise InputError('The corporate book has no income to tax. Leave out the tax rate, or choose the book "all".')
    with guarding():
        request = Request(
            folder=Path(folder),
            credit_file=only_file(Path(folder), "tr_cre"),
            other_file=only_file(Path(folder), "tr_oth"),
            period=period,
            capital=capital,
            pd_share=pd_share,
            pd_floor=pd_floor,
            pd_cap=pd_cap,
            loan_size=loan_size,
            sector_map=sector_map,
            tax_rate=tax_rate,
        )
        draft = whole_book(request) if book == "all" else corporate_book(request)
        exercise = write_new(out, _contents(draft), overwrite)
    return Imported(exercise, draft.exposures, draft.banks, draft.left_out, draft.reconciliation, draft.stage_moves)


def _require_choice(name: str, given: object, choices: list[str]) -> None:
    if given not in choices:
        raise InputError(f'The {name} is "{given}". It must be one of {listing(choices)}.')


def _contents(draft: Draft) -> dict[str, str]:
    head = [*draft.provenance, "", *draft.assumptions]
    if len(draft.left_out):
        head += ["", "Left out:", *(f"  {bank}: {reason}" for bank, reason in draft.left_out.to_numpy())]
    contents = {
        "exposures.csv": csv_text(draft.exposures, draft.provenance),
        "banks.csv": csv_text(draft.banks, draft.provenance),
        "exercise.toml": comments(head) + draft.exercise,
    }
    if draft.stage_moves is not None:
        contents[moves.FILE] = csv_text(draft.stage_moves, [*draft.provenance, "", *moves.ASSUMPTIONS])
    return contents
