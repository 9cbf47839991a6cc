"""Rebuilding books with more or less concentration (Düllmann and Masschelein).

No loan's PD, LGD, loading or maturity changes. Only who owes how much does, and with `concentrate` in which sector.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from stressgrid.models.arrays import Floats, Ints, numbered, ratio, run_starts, sum_by
from stressgrid.models.book import AMOUNTS, COLUMNS, Book, Merge
from stressgrid.models.irb import REGULATIONS

# As shares of capital: the most for one borrower, for all large exposures, and where "large" begins.
SINGLE_LIMIT, LARGE = 0.25, 0.1
TOTAL_LIMIT = REGULATIONS["basel2"].total_limit
JUST_BELOW_LARGE = LARGE * 47 / 48  # As in the paper.
ASSUMED_CAPITAL = 0.08  # Of the book, where a bank's capital is not known.
MOST_SINGLE = 500  # More equal borrowers than this become a pool.
GOLDEN = (5**0.5 - 1) / 2  # Its multiples, less their whole parts, fill 0 to 1 evenly at any length.


def split(book: Book, pieces: float) -> Book:
    """Each loan becomes so many independent equal loans; infinitely many remove name concentration."""
    return replace(book, loans=book.loans * pieces, borrower=np.arange(len(book)))


def parts(book: Book, rows: Ints, share: Floats) -> Book:
    """These rows, each with a share of its amounts."""
    taken = book.take(rows)
    return replace(taken, **{name: getattr(taken, name) * share for name in AMOUNTS})


def concentrate(book: Book, share: float, target: Ints) -> Book:
    """Moves `share` of the exposure of every other sector to each bank's `target`, as nearly as whole borrowers allow.

    Each borrower has a turn from 0 to 1, and moves once the share passes it. So what has moved stays moved.
    """
    _, first, owner = np.unique(book.names_in_bank(), return_index=True, return_inverse=True)
    finite = np.isfinite(book.loans)
    loans = np.where(finite, book.loans, 1)
    turn = _turns(book.bank[first], book.sector[first], sum_by(owner, book.ead / book.loans))[owner]
    moved = np.clip(np.floor(loans * share + (1 - turn)), 0, loans) if share < 1 else loans
    fraction = np.where(finite, moved / loans, share) * (book.sector != target[book.bank])
    stay, go = np.flatnonzero(fraction < 1), np.flatnonzero(fraction > 0)
    part = np.concatenate([1 - fraction[stay], fraction[go]])
    both = parts(book, np.concatenate([stay, go]), part)
    # A borrower has one sector, so one that moves is no longer shared with other banks.
    _, moved_borrower = np.unique(first[owner[go]], return_inverse=True)
    return replace(
        both,
        sector=np.concatenate([book.sector[stay], target[book.bank[go]]]).astype(book.sector.dtype),
        borrower=np.concatenate([book.borrower[stay], book.borrower.max() + 1 + moved_borrower]),
        loans=np.rint(both.loans * part),
    )


def _turns(bank: Ints, sector: Ints, size: Floats) -> Floats:
    """Lines up the borrowers of each bank and sector, with sizes evenly mixed. One's turn is its midpoint."""
    by_size = np.lexsort((-size, sector, bank))
    starts = run_starts(bank[by_size], sector[by_size])
    pair = np.repeat(np.arange(len(starts) - 1), np.diff(starts))
    rank = np.arange(len(size)) - starts[pair]
    order = by_size[np.lexsort(((0.5 + rank * GOLDEN) % 1, pair))]
    turn = np.empty(len(size))
    for line in np.split(order, starts[1:-1]):  # One by one, so that no other bank's sums can round a turn.
        ends = np.cumsum(size[line])
        turn[line] = ratio(ends - size[line] / 2, ends[-1], 0.5)
    return turn


class Lumps(NamedTuple):
    """The borrowers of one bank and sector."""

    bank: int
    sector: int
    sizes: list[tuple[float, int]]  # An exposure, and the number of equal borrowers who owe it together.


def largest_borrowers(book: Book, capital: Floats, total_limit: float = TOTAL_LIMIT) -> Iterator[Lumps]:
    """The fewest that the large-exposure rules allow. A bank's largest sectors get its large exposures."""
    exposure = book.by_bank_and_sector(book.ead)
    capital = np.where(capital > 0, capital, ASSUMED_CAPITAL * exposure.sum(axis=1))
    for bank in range(book.banks):
        room = total_limit
        for sector in np.argsort(-exposure[bank], kind="stable")[: np.count_nonzero(exposure[bank])]:
            left, sizes = exposure[bank, sector] / capital[bank], []
            if min(left, room) > MOST_SINGLE * SINGLE_LIMIT:  # Only with no total limit, and next to no capital.
                largest, left = divmod(left, SINGLE_LIMIT)
                sizes.append((largest * SINGLE_LIMIT, int(largest)))
            while (size := min(SINGLE_LIMIT, left, room)) >= LARGE:
                sizes.append((size, 1))
                left, room = left - size, room - size
            small, left = divmod(left, JUST_BELOW_LARGE)
            if small <= MOST_SINGLE:
                sizes += [(JUST_BELOW_LARGE, 1)] * int(small)
            else:
                sizes.append((small * JUST_BELOW_LARGE, int(small)))
            if left > 1e-12 or not sizes:
                sizes.append((left, 1))
            yield Lumps(bank, int(sector), [(size * capital[bank], borrowers) for size, borrowers in sizes])


def lumpiest(book: Book, capital: Floats, total_limit: float = TOTAL_LIMIT) -> Book:
    """The same loans, lent to the largest borrowers that the rules allow.

    A sector's loans are laid end to end by PD, and cut where one borrower ends and the next begins. So a borrower
    has parts of like quality, and each part keeps all its own values.
    """
    if not book.ead.any():
        return book
    if book.mixing is not None:  # A borrower has one mix as it has one sector, so each pair stands in for a sector.
        mixes = len(book.mixing.by_mix)
        pairs, pair = numbered(book.sector.astype(np.int64) * mixes + book.mix, book.sectors * mixes)
        lumpy = lumpiest(replace(book, sector=pair, sectors=len(pairs), mixing=None), capital, total_limit)
        sector = (pairs[lumpy.sector] // mixes).astype(book.sector.dtype)
        return replace(lumpy, sector=sector, sectors=book.sectors, mixing=book.mixing)
    kinds = _merged_where_alike(book)
    pair = kinds.bank.astype(np.int64) * book.sectors + kinds.sector
    rows, ead, loans, borrower = [], [], [], []
    borrowers = 0
    for lumps in largest_borrowers(book, capital, total_limit):
        own = lumps.bank * book.sectors + lumps.sector
        first, end = np.searchsorted(pair, [own, own + 1])
        sizes, counts = (np.array(column) for column in zip(*lumps.sizes))
        kind, lump, amount = _overlaps(kinds.ead[first:end], sizes)
        # A pool's loans are all alike, so each kind in it becomes a pool of its own.
        begins = (np.diff(lump, prepend=-1) > 0) | (counts[lump] > 1)
        rows.append(first + kind)
        ead.append(amount)
        loans.append(np.maximum(np.rint(counts[lump] * amount / sizes[lump]), 1))
        borrower.append(borrowers + np.cumsum(begins) - 1)
        borrowers += begins.sum()
    row, amounts = np.concatenate(rows), np.concatenate(ead)
    return replace(
        parts(kinds, row, amounts / kinds.ead[row]),
        ead=amounts,
        loans=np.concatenate(loans),
        borrower=np.concatenate(borrower),
        name=np.full(len(row), -1),
    )


def _merged_where_alike(book: Book) -> Book:
    """One row for all that differ only in their amounts, sorted by bank, sector and PD."""
    book = book.take(np.flatnonzero(book.ead > 0))
    kept = [getattr(book, name) for name, column in COLUMNS.items() if column.merge is Merge.KEEP]
    kept += [book.collateral / book.ead, *book.supplied, book.segment]  # An LGD rests on the cover, not the amount.
    comparable = [np.nan_to_num(values, nan=-1) for values in kept]
    keys = [book.bank, book.sector, *(values for values in comparable if np.ptp(values))]
    order = np.lexsort(keys[::-1])
    starts = run_starts(*(key[order] for key in keys))[:-1]
    amounts: dict[str, Any] = {name: np.add.reduceat(getattr(book, name)[order], starts) for name in AMOUNTS}
    return replace(book.take(order[starts]), **amounts)


def _overlaps(kinds: Floats, lumps: Floats) -> tuple[Ints, Ints, Floats]:
    """Two ways to cut one total. For each piece that both cuts leave: its kind, its lump and its amount."""
    if len(kinds) == 1:
        return np.zeros(len(lumps), np.int64), np.arange(len(lumps)), lumps
    kind_ends = np.cumsum(kinds)
    lump_ends = np.append(np.cumsum(lumps)[:-1].clip(max=kind_ends[-1]), kind_ends[-1])
    ends = np.union1d(kind_ends, lump_ends)
    return np.searchsorted(kind_ends, ends), np.searchsorted(lump_ends, ends), np.diff(ends, prepend=0)
