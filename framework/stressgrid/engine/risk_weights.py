"""RWA that move with the IRB formula."""

from typing import cast

import numpy as np

from stressgrid.engine.provisions import Outlook
from stressgrid.exercise.cell import Cell
from stressgrid.exercise.inputs import Design
from stressgrid.methods import irb
from stressgrid.models import stages
from stressgrid.models.arrays import Floats
from stressgrid.models.book import DEFAULTED, Book
from stressgrid.models.capital import ROUNDING


def change(outlook: Outlook, cell: Cell, survival: list[Floats]) -> Floats:
    """As (year, bank), the rise in the RWA of performing loans from the start to each year's end, or else 0."""
    return rise(opening_rwa(outlook.design, outlook.unstressed), closing_rwa(outlook, cell, survival))


def rise(opening: Floats, closing: Floats) -> Floats:
    """RWA do not fall below those that a bank reported. So a rise, unlike RWA, does not add up over loans."""
    difference = closing - opening
    return np.where(difference > ROUNDING * opening, difference, 0.0)


def closing_rwa(outlook: Outlook, cell: Cell, survival: list[Floats]) -> Floats:
    """As (year, bank), of each year's expected survivors, at that year's exposure, PD and LGD."""
    if outlook.design.migrates:
        return _of_migrating_loans(outlook, cell, survival)
    return _of_loans(outlook, cell, survival)


def opening_rwa(design: Design, book: Book) -> Floats:
    """By bank, of the performing loans."""
    return book.by_bank(book.ead * _risk_weight(design, book, book.pd, book.pd))


def _of_loans(outlook: Outlook, cell: Cell, survival: list[Floats]) -> Floats:
    by_year = []
    for book, pd, alive in zip(outlook.stressed, outlook.felt_pd, survival):
        rated_pd = outlook.unstressed.pd if cell.irb_correlation == "frozen" else pd
        by_year.append(book.by_bank(book.ead * alive * _risk_weight(outlook.design, book, pd, rated_pd)))
    return np.array(by_year)


def _of_migrating_loans(outlook: Outlook, cell: Cell, survival: list[Floats]) -> Floats:
    """Each stage or rating has its own weight. The formula is concave, so that of a row's mean PD would be too high."""
    rwa = np.zeros((len(survival), outlook.unstressed.banks))
    for rows, chain in stages.chains(outlook.unstressed, outlook.rated):
        felt = [chain.shift_to(pd[rows]) for pd in outlook.felt_pd]
        for year, mix in enumerate(chain.mixes(felt)):
            book, pd = outlook.stressed[year].take(rows), chain.pds(felt[year])
            weight = _risk_weight(outlook.design, book, pd, chain.pd if cell.irb_correlation == "frozen" else pd)
            rwa[year] += book.by_bank(book.ead * survival[year][rows] * (mix * weight).sum(axis=0))
    return rwa


def _risk_weight(design: Design, book: Book, pd: Floats, rated_pd: Floats) -> Floats:
    """Rows are the last axis. A row that gives its own weight keeps it."""
    settings = cast(irb.Settings, design.model)
    rate = irb.capital_rate(book, pd, rated_pd, settings.irb_pd_floor, design.model.regulation)
    weight = np.where(np.isnan(book.risk_weight), irb.RWA_PER_CAPITAL * settings.irb_scaling * rate, book.risk_weight)
    return np.where(book.stage == DEFAULTED, 0.0, weight)
