"""What [provisions] needs of the loans, and the checks that their stages and provisions fit together."""

from typing import Any

import numpy as np
import pandas as pd

from stressgrid.errors import InputError, Problems, count, listing
from stressgrid.exercise.cell import Severity
from stressgrid.exercise.origins import Origins
from stressgrid.exercise.settings import Collateral, ExerciseFile, Provisions
from stressgrid.findings import note, warn
from stressgrid.models import migration, stages
from stressgrid.models.arrays import Floats, Ints
from stressgrid.models.book import DEFAULTED, Book

MOVES = ["stage2_multiple", "to_stage2", "to_stage1"]
FAR_OFF = 2.0  # The factor between a bank's reported provision and the model's that gets a warning.


def rule_of(provisions: Provisions) -> stages.ProvisionRule:
    return stages.ProvisionRule(
        lifetime_from_stage=1 if provisions.rule == "cecl" else 2, reversion=provisions.reversion
    )


def check_moves(frame: pd.DataFrame, origins: Origins, rated: Any, provisions: Provisions, problems: Problems) -> None:
    """A performing row needs all three columns, or under CECL none. A rated row moves by the matrix instead."""
    given = frame[MOVES].notna().to_numpy()
    if (overruled := given.any(axis=1) & rated).any():
        unused = not (given.any(axis=1) & ~rated & (frame["stage"] != DEFAULTED)).any()
        (warn if unused else note)(
            "no_effect" if unused else "stage_columns_unused",
            f"{listing(MOVES)} have no effect on {count(int(overruled.sum()), 'rated row')}, which move by "
            "[data] transitions.",
            confidential=False,
        )
        frame[MOVES] = frame[MOVES].mask(np.broadcast_to(overruled[:, None], given.shape))
    needed = (frame["stage"] != DEFAULTED).to_numpy() & ~rated
    fix = 'Under "ifrs9" each performing row needs all three of'
    if provisions.rule == "cecl":
        needed &= given.any(axis=1)
        fix = 'Under "cecl" a row needs none or all of'
    fix += f" {', '.join(MOVES)}. Give them in the row or in a parameters table."
    for pattern in np.unique(given[needed & ~given.all(axis=1)], axis=0):
        lacking = " or ".join(name for name, has in zip(MOVES, pattern) if not has)
        problems += origins.problem(frame, needed & (given == pattern).all(axis=1), f"there is no {lacking}", fix)


def state_assumed_maturity(frame: pd.DataFrame, settings: ExerciseFile) -> None:
    """Before the gaps are filled. A lifetime loss is nearly proportional to the maturity."""
    lacking = frame["maturity"].isna() if "maturity" in frame else pd.Series(True, frame.index)
    if "stage" in frame:
        lacking &= frame["stage"] != DEFAULTED
    if not lacking.any():
        return
    chosen = "maturity" in settings.model.model_fields_set
    share = frame["ead"][lacking.to_numpy()].sum() / (frame["ead"].sum() or 1)
    (note if chosen else warn)(
        "maturity_assumed",
        f"Lifetime losses assume a maturity of {settings.model.maturity:g} years for "
        f"{count(int(lacking.sum()), 'row')}, with {share:.1%} of the exposure, and grow almost in step with it."
        + ("" if chosen else " That is only the default. Give maturity in the rows, a parameters table or [model]."),
        confidential=False,
    )


def reported_provision(book: Book) -> Floats:
    """By bank, on performing loans. It is NaN where any of those lacks one."""
    counts = (book.stage != DEFAULTED) & ((book.ead > 0) | ~np.isnan(book.provision))
    return book.by_bank(np.where(counts, book.provision, 0.0))


def check_provisions(book: Book, banks: list[str], settings: ExerciseFile) -> None:
    """On the built book, so that edits count."""
    if settings.provisions is None:
        return
    performing = book.stage != DEFAULTED
    moves = [getattr(book, name) for name in MOVES]
    if settings.provisions.rule == "ifrs9" and settings.data.transitions is None:
        for name in (name for name, values in zip(MOVES, moves) if (np.isnan(values) & performing).any()):
            raise InputError(f'Exercise.exposures: edits leave a performing row with no {name}.\n  "ifrs9" needs it.')
    _warn_of_capped(book, migration.capped(book.pd, book.stage, *moves) & performing, banks)
    if (given := ~np.isnan(book.provision) & performing).any():
        collateral = settings.collateral or Collateral()
        secured = Severity(collateral_spread=collateral.spread, secured_lgd_floor=collateral.lgd_floor).apply(book)
        _compare_with_reported(book, given, stages.opening_provision(secured, rule_of(settings.provisions)), banks)


def _warn_of_capped(book: Book, capped: Ints, banks: list[str]) -> None:
    if not len(rows := np.flatnonzero(capped)):
        return
    largest = rows[book.ead[rows].argmax()]
    values = ", ".join(f"{name} {getattr(book, name)[largest]:.4g}" for name in ("stage", "pd", *MOVES))
    warn(
        "stages_capped",
        f"In {count(len(rows), 'row')}, with {book.ead[rows].sum() / (book.ead.sum() or 1):.2%} of the exposure, a "
        "stage's PD and its chance of moving sum to more than 1. The PD is capped at 1, and the chance at what default "
        f'leaves. The largest, of "{banks[book.bank[largest]]}", has {values}.',
        banks=[banks[bank] for bank in np.unique(book.bank[rows])],
    )


def _compare_with_reported(book: Book, given: Ints, opening: Floats, banks: list[str]) -> None:
    """On the rows that report one."""
    names = np.array(banks, object)
    if (partly := np.isnan(reported_provision(book))).any():
        note(
            "provisions_missing",
            f"Some performing rows of {listing(list(names[partly]))} give no provision, so the bank has no reported "
            "total. No other result depends on it.",
            banks=names[partly],
        )
    reported, modelled = (book.by_bank(np.where(given, values, 0.0)) for values in (book.provision, opening))
    if not len(off := np.flatnonzero((reported > FAR_OFF * modelled) | (modelled > FAR_OFF * reported))):
        return
    first, others = off[0], f" Likewise for {listing(list(names[off[1:]]))}." if len(off) > 1 else ""
    warn(
        "provision_far_from_model",
        f'"{names[first]}" reports provisions of {reported[first]:,.6g} on performing loans, where its PDs, LGDs and '
        f"maturities give {modelled[first]:,.6g}.{others} The difference is carried unchanged, and never charged or "
        "released. Check those columns, and the unit of provision.",
        banks=names[off],
    )
