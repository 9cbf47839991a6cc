"""What a cell does to the book that its author may not have meant."""

from typing import Any

import numpy as np

from stressgrid.errors import InputError, count, listing
from stressgrid.exercise.cell import KEYS, OWN, Cell, Defaults, PerSector, Severity, Structure, on_rows, with_shocks
from stressgrid.exercise.grid import Expander
from stressgrid.exercise.inputs import Design, Inputs
from stressgrid.exercise.overlay import Keys
from stressgrid.exercise.rules import Rules
from stressgrid.exercise.supplied import SUPPLIED_KEYS
from stressgrid.exercise.years import all_keys
from stressgrid.findings import note, warn
from stressgrid.models.arrays import ratio
from stressgrid.models.book import Book

FAR_OFF = 0.1  # Between the share that `concentration` asks for and the share that moves.


def check_cells(inputs: Inputs, expander: Expander, rules: Rules) -> None:
    by_structure: dict[Structure, list[Cell]] = {}
    for cell in inputs.design.cells:
        by_structure.setdefault(cell.structure, []).append(cell)
    capped: dict[str, list[tuple[int, str]]] = {}
    for structure, cells in by_structure.items():
        rebuilt = inputs.restructured(structure, rules)
        if structure.concentration:
            _state_share_moved(inputs, structure, rebuilt)
        counts: dict[Defaults | Severity, dict[str, int]] = {}
        for cell in (year for each in cells for year in each.each_year()):
            if cell.defaults not in counts:
                counts[cell.defaults] = _capped_pds(cell, rebuilt)
            if cell.severity not in counts:
                counts[cell.severity] = _capped_lgds(cell.severity, rebuilt)
            for what, rows in (counts[cell.defaults] | counts[cell.severity]).items():
                if rows:
                    capped.setdefault(what, []).append((rows, _named(cell, inputs.design)))
    other = "other cell" if len(inputs.design.years) == 1 else "other case"
    for what, hits in capped.items():
        rows, label = max(hits, key=lambda hit: hit[0])
        others = f", and no more in {count(len(hits) - 1, other)}" if len(hits) > 1 else ""
        warn("values_capped", f"{what} for {count(rows, 'row')} in cell {label}{others}.")
    _warn_of_replaced_lgds(inputs, expander)
    _warn_of_limit_capital(inputs)
    _state_lasting_factors(inputs.design)
    if "sector" in inputs.design.segments and any(structure.concentration for structure in by_structure):
        warn(
            "segment_sector_unmoved",
            "concentration moves loans to another sector, but their segment keeps the sector that they were read with. "
            "So a table by sector differs once it is filtered or split by a segment.",
            confidential=False,
        )
    _warn_of_idle_shocks(inputs, expander)


def _named(cell: Cell, design: Design) -> str:
    return f'"{cell.label}"' + (f" in year {design.years[cell.year]}" if len(design.years) > 1 else "")


def _capped_pds(cell: Cell, book: Book) -> dict[str, int]:
    """Also refuses an impossible correlation."""
    capped, highest = 0, 0.0
    for part in book.stretches():
        stressed = with_shocks(cell.defaults, part, "pd")
        capped, highest = capped + len(stressed.capped), max(highest, stressed.book.loading.max() ** 2)
    if highest >= 1:
        raise InputError(
            f'Cell "{cell.label}": asset_correlation_scale takes an asset correlation to {highest:.3g}.\n'
            "  It must stay below 1. Lower the scale."
        )
    return {"PD capped at 0 or 1": capped}


def _capped_lgds(severity: Severity, book: Book) -> dict[str, int]:
    capped = too_wide = 0
    for part in book.stretches():
        unsecured, rows = with_shocks(severity, part, "lgd")
        capped += len(rows)
        if (random := part.lgd_sd > 0).any():
            too_wide += int((random & (part.lgd_sd >= np.sqrt(unsecured.lgd * (1 - unsecured.lgd)))).sum())
    return {"LGD capped at 0 or 1": capped, "lgd_sd cut to what the LGD allows": too_wide}


def _state_lasting_factors(design: Design) -> None:
    """The same cutoff costs more provisions in the last year than before it, where the next year is known."""
    if design.provisions is None or design.provisions.reversion <= 1:
        return
    last_year = (len(design.years) - 1) * len(design.factors)
    held = ((cell.stress, place) for cell in design.cells for place, _ in cell.factors.cutoffs or cell.factors.fixed)
    if names := list(dict.fromkeys(name for name, place in held if place >= last_year)):
        note(
            "last_year_factors_last",
            f"Scenario {listing(names)} holds factors in the last year. Provisions take that stress to fade over "
            f"reversion = {design.provisions.reversion:g} years, whatever the persistence. For a shock that passes, "
            "add a year to the horizon.",
        )


def _warn_of_limit_capital(inputs: Inputs) -> None:
    design = inputs.design
    limited = any(cell.structure.granularity == "large_exposure_limit" for cell in design.cells)
    if limited and inputs.has_capital and len(lacking := np.flatnonzero(np.isnan(inputs.limit_capital))):
        names = [design.banks[bank] for bank in lacking]
        warn(
            "limit_capital_missing",
            f"Large exposures are limited by {design.model.regulation.limit_capital}, which {listing(names)} does not "
            f"give. Its {design.capital_kind} stands in.",
            banks=names,
        )


def _warn_of_idle_shocks(inputs: Inputs, expander: Expander) -> None:
    """The engine's guard tries a scenario's shocks together. This tries each key of each, on its own rows."""
    for name, stress in expander.stresses.items():
        _try_shocks(inputs.book, expander, stress.keys, f'Scenario "{name}"')
        for year, keys in stress.keys.get("years", ()):
            _try_shocks(inputs.book, expander, keys, f'Scenario "{name}", year {year}')


def _try_shocks(book: Book, expander: Expander, keys: Keys, who: str) -> None:
    for number, shock in enumerate(keys.get("shocks", ()), start=1):
        rows = book.take(expander.labels.where(shock["where"]).rows(book))
        moving = {"rating": expander.settings.data.transitions, "stage": expander.settings.provisions}
        for column in (name for name in shock["where"] if moving.get(name) is not None):
            note(
                "shock_on_opening_label",
                f"{who}, shock {number}: it goes by each loan's {column} at the start. It follows those loans as they "
                "move, and does not reach others that move in.",
            )
        for key in (key for key in shock if key != "where"):
            if shock[key] != KEYS[key].default and not _changes(rows, key, shock[key], expander):
                needs = f" It needs {KEYS[key].key.needs}." if key == "collateral_scale" else ""
                warn("no_effect", f"{who}, shock {number}: {key} has no effect on its rows.{needs}")


def _changes(rows: Book, key: str, value: object, expander: Expander) -> bool:
    if key in SUPPLIED_KEYS:  # Even at the rows' own values, it undoes the scenario's keys.
        return bool(len(rows))
    owner: Any = KEYS[key].owner
    plain, shocked = owner().uncapped(rows), expander.maker.row_keys(owner, {key: value}, 0).uncapped(rows)
    return any(not np.array_equal(plain[column], shocked[column]) for column in plain)


def _state_share_moved(inputs: Inputs, structure: Structure, rebuilt: Book) -> None:
    book, asked = inputs.book, structure.concentration
    in_target = np.arange(book.sectors) == structure.targets(book)[:, None]
    before, after = ((each.by_bank_and_sector(each.ead) * ~in_target).sum(axis=1) for each in (book, rebuilt))
    if not before.any():
        return
    into = (
        ""
        if structure.concentration_sector is None
        else f" into {inputs.design.all_sectors[structure.concentration_sector]}"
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


def _exposure_lowered(lgd: PerSector, book: Book) -> float:
    given = on_rows(lgd, book)
    return book.ead[(given != OWN) & (given < book.lgd)].sum()


def _warn_of_replaced_lgds(inputs: Inputs, expander: Expander) -> None:
    """One LGD for all is what a book without LGDs of its own wants. In any other it erases what the banks reported."""
    years = [year for cell in inputs.design.cells for year in cell.each_year()]
    if all(cell.severity.lgd == OWN for cell in years):
        return
    book = inputs.book
    lowest, highest = np.full(book.sectors, np.inf), np.full(book.sectors, -np.inf)
    for part in book.stretches():
        sector, own = part.sector.astype(np.intp), np.ascontiguousarray(part.lgd)
        np.minimum.at(lowest, sector, own)
        np.maximum.at(highest, sector, own)
    told = set()
    for cell in {(cell.stress, cell.severity.lgd): cell for cell in years}.values():
        lgd, from_grid = cell.severity.lgd, "lgd" in expander.axes
        who = "The axis lgd" if from_grid else f'Scenario "{cell.stress}"'
        if inputs.design.is_swept(cell) and any("lgd" in keys for keys in all_keys(expander.swept)):
            who, from_grid = "The sweep of lgd", True
        if lgd == OWN or who in told:
            continue
        if isinstance(lgd, tuple):
            erases = ((lowest < highest) & (np.array(lgd) != OWN)).any()
        else:
            erases = lowest.min() < highest.max()
        unseen = not from_grid and "lgd" in expander.stresses[cell.stress].used
        if not (erases or unseen):
            continue
        lowered = sum(_exposure_lowered(lgd, part) for part in book.stretches()) / (book.ead.sum() or 1)
        if erases or lowered:
            told.add(who)
            shifting = "lgd_shift_sensitivity" if from_grid else "financial_crisis_lgd_shift"
            warn(
                "lgd_replaced",
                f"{who} replaces the loans' own LGDs, of {lowest.min():.0%} to {highest.max():.0%}"
                + (f", and so lowers the LGD of {lowered:.1%} of the exposure" if lowered else "")
                + f". To keep their differences, use lgd_shift or lgd_scale, as the shipped {shifting} does.",
            )
