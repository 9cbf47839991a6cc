"""The rules of format 1 that have since been corrected. docs/upgrading.md says how each was wrong."""

from dataclasses import replace

import numpy as np

from stressgrid.exercise.rules import Rules
from stressgrid.models.arrays import Floats, Ints, ratio, run_starts
from stressgrid.models.book import Book
from stressgrid.models.restructuring import largest_borrowers


def _unstressed_lgd_varies(restructured: Book, stressed: Book) -> bool:
    return bool(restructured.lgd_sd.any())


def _concentrate_by_count(book: Book, share: float, target: Ints) -> Book:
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
        ead=both.ead * part,
    )


def _lumpiest_at_mean_values(book: Book, capital: Floats, total_limit: float) -> Book:
    lumps = largest_borrowers(book, capital, total_limit)
    rows = [(pair.bank, pair.sector, *size) for pair in lumps for size in pair.sizes]
    if not rows:
        return book
    banks, sectors, ead, loans = (np.array(column) for column in zip(*rows))

    def mean(values: Floats, weight: Floats) -> Floats:
        known = ~np.isnan(values)
        total = book.by_bank_and_sector(np.where(known, values, 0) * weight)
        means = ratio(total, book.by_bank_and_sector(weight * known), 0 if known.all() else np.nan)
        return np.round(means[banks, sectors], 14)

    return Book.of(
        book.banks,
        book.sectors,
        bank=banks.astype(book.bank.dtype),
        sector=sectors.astype(book.sector.dtype),
        borrower=np.arange(len(ead)),
        name=np.full(len(ead), -1),
        ead=ead,
        loans=loans.astype(float),
        pd=mean(book.pd, book.ead * book.lgd),
        **{name: mean(getattr(book, name), book.ead) for name in ("lgd", "lgd_sd", "loading", "maturity", "sales")},
    )


RULES = Rules(
    format=1,
    has_random_lgd=_unstressed_lgd_varies,
    concentrate=_concentrate_by_count,
    lumpiest=_lumpiest_at_mean_values,
    loading_by_bank=False,
    income_from_components=False,
    shortfall_digits=1,
    bounded_tasks=False,
    interpolated_pds=False,
)
