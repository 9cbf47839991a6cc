"""What a cell does to the book that its author may not have meant."""

import numpy as np

from stressgrid.errors import InputError, count
from stressgrid.exercise.cell import OWN_LGD, Cell, Defaults, Severity, Structure, on_rows
from stressgrid.exercise.grid import Expander
from stressgrid.exercise.inputs import Inputs
from stressgrid.exercise.rules import Rules
from stressgrid.findings import note, warn
from stressgrid.models.arrays import Floats, ratio
from stressgrid.models.book import Book

FAR_OFF = 0.1  # Between the share that `concentration` asks for and the share that moves.


def check_cells(inputs: Inputs, expander: Expander, rules: Rules) -> None:
    by_structure: dict[Structure, list[Cell]] = {}
    for cell in inputs.design.cells:
        by_structure.setdefault(cell.structure, []).append(cell)
    capped: dict[str, list[tuple[int, str]]] = {}
    for structure, cells in by_structure.items():
        rebuilt = structure.apply(inputs.book, inputs.accounts.capital, rules)
        if structure.concentration:
            _state_share_moved(inputs, structure, rebuilt)
        counts: dict[Defaults | Severity, dict[str, int]] = {}
        for cell in cells:
            if cell.defaults not in counts:
                _refuse_impossible_correlation(cell, rebuilt)
                counts[cell.defaults] = {"PD capped at 0 or 1": _outside(cell.defaults.uncapped_pd(rebuilt))}
            if cell.severity not in counts:
                counts[cell.severity] = _capped_lgds(cell.severity, rebuilt)
            for what, rows in (counts[cell.defaults] | counts[cell.severity]).items():
                if rows:
                    capped.setdefault(what, []).append((rows, cell.label))
    for what, hits in capped.items():
        rows, label = max(hits, key=lambda hit: hit[0])
        others = f", and no more in {count(len(hits) - 1, 'other cell')}" if len(hits) > 1 else ""
        warn("values_capped", f'{what} for {count(rows, "row")} in cell "{label}"{others}.')
    _warn_of_replaced_lgds(inputs, expander)


def _refuse_impossible_correlation(cell: Cell, book: Book) -> None:
    if (highest := cell.defaults.apply(book).loading.max() ** 2) >= 1:
        raise InputError(
            f'Cell "{cell.label}": asset_correlation_scale takes an asset correlation to {highest:.3g}.\n'
            "  It must stay below 1. Lower the scale."
        )


def _capped_lgds(severity: Severity, book: Book) -> dict[str, int]:
    return {
        "LGD capped at 0 or 1": _outside(severity.uncapped_lgd(book)),
        "lgd_sd cut to what the LGD allows": int((severity.apply(book).lgd_sd < book.lgd_sd).sum()),
    }


def _outside(values: Floats) -> int:
    return int(((values < 0) | (values > 1)).sum())


def _state_share_moved(inputs: Inputs, structure: Structure, rebuilt: Book) -> None:
    book, asked = inputs.book, structure.concentration
    in_target = np.arange(book.sectors) == structure.targets(book)[:, None]
    before, after = ((each.by_bank_and_sector(each.ead) * ~in_target).sum(axis=1) for each in (book, rebuilt))
    if not before.any():
        return
    into = (
        ""
        if structure.concentration_sector is None
        else f" into {inputs.design.factors[structure.concentration_sector]}"
    )
    moved = 1 - ratio(after, before)
    text = (
        f"concentration = {asked:g}{into} moves {1 - after.sum() / before.sum():.1%} of the exposure in other sectors."
    )
    if not len(off := np.flatnonzero(np.abs(moved - asked) > FAR_OFF)):
        note("concentration_moved", text, confidential=False)
        return
    names, worst = [inputs.design.banks[bank] for bank in off], np.nanargmax(np.abs(moved - asked))
    warn(
        "concentration_far_off",
        f"{text} Borrowers move whole, so the share is far off in {count(len(names), 'bank')}. "
        f'The furthest is "{inputs.design.banks[worst]}", at {moved[worst]:.1%}.',
        banks=names,
    )


def _warn_of_replaced_lgds(inputs: Inputs, expander: Expander) -> None:
    """One LGD for all is what a book without LGDs of its own wants. In any other it erases what the banks reported."""
    if all(cell.severity.lgd == OWN_LGD for cell in inputs.design.cells):
        return
    book = inputs.book
    lowest, highest = np.full(book.sectors, np.inf), np.full(book.sectors, -np.inf)
    np.minimum.at(lowest, book.sector, book.lgd)
    np.maximum.at(highest, book.sector, book.lgd)
    told = set()
    for cell in {(cell.stress, cell.severity.lgd): cell for cell in inputs.design.cells}.values():
        lgd, from_grid = cell.severity.lgd, "lgd" in expander.axes
        who = "The axis lgd" if from_grid else f'Scenario "{cell.stress}"'
        if lgd == OWN_LGD or who in told:
            continue
        if isinstance(lgd, tuple):
            erases = ((lowest < highest) & (np.array(lgd) != OWN_LGD)).any()
        else:
            erases = lowest.min() < highest.max()
        unseen = not from_grid and "lgd" in expander.stresses[cell.stress].used
        if not (erases or unseen):
            continue
        given = on_rows(lgd, book)
        lowered = book.ead[(given != OWN_LGD) & (given < book.lgd)].sum() / (book.ead.sum() or 1)
        if erases or lowered:
            told.add(who)
            shifting = "lgd_shift_sensitivity" if from_grid else "financial_crisis_lgd_shift"
            warn(
                "lgd_replaced",
                f"{who} replaces the loans' own LGDs, of {lowest.min():.0%} to {highest.max():.0%}"
                + (f", and so lowers the LGD of {lowered:.1%} of the exposure" if lowered else "")
                + f". To keep their differences, use lgd_shift or lgd_scale, as the shipped {shifting} does.",
            )
