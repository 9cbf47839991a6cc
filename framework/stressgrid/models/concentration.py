"""Measuring concentration, and rebuilding books with more or less of it (Düllmann and Masschelein)."""

from dataclasses import replace
from typing import Any

import numpy as np

from stressgrid.models.arrays import Floats, Ints, ratio, run_starts, sum_by
from stressgrid.models.book import AMOUNTS, COLUMNS, Book, Merge

# As shares of capital: the most for one borrower, for all large exposures, and where "large" begins.
SINGLE_LIMIT, TOTAL_LIMIT, LARGE = 0.25, 8.0, 0.1
JUST_BELOW_LARGE = LARGE * 47 / 48  # As in the paper.
ASSUMED_CAPITAL = 0.08  # Of the book, where a bank's capital is not known.


def indices(book: Book) -> tuple[Floats, Floats, Floats]:
    """Herfindahl indices by bank: of sectors, of sectors weighted by relative PD, and of names."""
    exposure, defaulting = book.by_bank_and_sector(book.ead), book.by_bank_and_sector(book.ead * book.pd)
    total = exposure.sum(axis=1)
    squares = ratio(exposure, total[:, None], 0) ** 2
    relative_pd = ratio(ratio(defaulting, exposure, 0), ratio(defaulting.sum(), total.sum(), 0), 1)
    _, first, name = np.unique(book.names_in_bank(), return_index=True, return_inverse=True)
    names = sum_by(book.bank[first], sum_by(name, book.ead) ** 2 / book.loans[first], book.banks)
    return squares.sum(axis=1), (relative_pd * squares).sum(axis=1), ratio(names, total**2, 0)


def split(book: Book, parts: float) -> Book:
    """Each loan becomes so many independent equal loans; infinitely many remove name concentration."""
    return replace(book, loans=book.loans * parts, borrower=np.arange(len(book)))


def concentrate(book: Book, share: float, target: Ints) -> Book:
    """Moves `share` of the loans of every other sector to each bank's `target`, evenly across sizes."""
    order = np.lexsort((book.ead / book.loans, book.sector, book.bank))
    finite = np.where(np.isinf(book.loans), 0, book.loans)[order]
    starts, counted = run_starts(book.bank[order], book.sector[order]), np.cumsum(finite)
    counted -= np.repeat((counted - finite)[starts[:-1]], np.diff(starts))
    moved = np.empty(len(book))
    moved[order] = np.floor(counted * share + 0.5) - np.floor((counted - finite) * share + 0.5)
    fraction = np.where(np.isinf(book.loans), share, moved / book.loans) * (book.sector != target[book.bank])
    stay, go = np.flatnonzero(fraction < 1), np.flatnonzero(fraction > 0)
    both, part = book.take(np.concatenate([stay, go])), np.concatenate([1 - fraction[stay], fraction[go]])
    return replace(
        both,
        sector=np.concatenate([book.sector[stay], target[book.bank[go]]]).astype(book.sector.dtype),
        borrower=np.concatenate([book.borrower[stay], book.borrower.max() + 1 + np.arange(len(go))]),
        loans=np.rint(both.loans * part),
        **{name: getattr(both, name) * part for name in AMOUNTS},
    )


def lumpiest(book: Book, capital: Floats) -> Book:
    """The coarsest book within the large-exposure rules that keeps sector totals and expected loss."""
    exposure = book.by_bank_and_sector(book.ead)
    capital = np.where(capital > 0, capital, ASSUMED_CAPITAL * exposure.sum(axis=1))
    rows: list[tuple[int, int, float, float]] = []
    for bank in range(book.banks):
        room = TOTAL_LIMIT
        for sector in np.argsort(-exposure[bank], kind="stable")[: np.count_nonzero(exposure[bank])]:
            left, sizes = exposure[bank, sector] / capital[bank], []
            while (size := min(SINGLE_LIMIT, left, room)) >= LARGE:
                sizes.append((size, 1))
                left, room = left - size, room - size
            small, left = divmod(left, JUST_BELOW_LARGE)
            sizes += [(JUST_BELOW_LARGE, 1)] * int(small) if small <= 500 else [(small * JUST_BELOW_LARGE, int(small))]
            sizes += [(left, 1)] if left > 1e-12 or not sizes else []
            rows += [(bank, sector, size * capital[bank], loans) for size, loans in sizes]
    if not rows:
        return book
    banks, sectors, ead, loans = (np.array(column) for column in zip(*rows))
    merged: dict[str, Any] = {
        name: _merged(book, name, banks, sectors, ead) for name in COLUMNS if name not in ("ead", "loans")
    }
    return replace(
        book,
        bank=banks.astype(book.bank.dtype),
        sector=sectors.astype(book.sector.dtype),
        borrower=np.arange(len(ead)),
        name=np.full(len(ead), -1),
        ead=ead,
        loans=loans.astype(float),
        **merged,
    )


def _merged(book: Book, name: str, banks: Ints, sectors: Ints, ead: Floats) -> Floats:
    """One column for new rows, each from the old rows of its bank and sector that have a value."""
    values, merge = getattr(book, name), COLUMNS[name].merge
    known = ~np.isnan(values)
    values = np.where(known, values, 0)
    if merge is Merge.SUM:
        per_exposure = ratio(book.by_bank_and_sector(values), book.by_bank_and_sector(book.ead), 0)
        return per_exposure[banks, sectors] * ead
    weight = book.ead * book.lgd if merge is Merge.MEAN_BY_LOSS else book.ead
    otherwise = 0 if known.all() else np.nan
    means = ratio(book.by_bank_and_sector(values * weight), book.by_bank_and_sector(weight * known), otherwise)
    return np.round(means[banks, sectors], 14)  # So that equal values stay equal.
