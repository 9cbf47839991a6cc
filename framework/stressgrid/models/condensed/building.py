"""A book and a choice, arranged for the simulation."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from stressgrid.models.arrays import Floats, Ints, Mask, in_threads, numbered, ratio
from stressgrid.models.book_year import BookYear
from stressgrid.models.condensed import tables
from stressgrid.models.condensed.choice import Choice
from stressgrid.models.condensed.loans import Moment, loans_of
from stressgrid.models.condensed.losses import Condensed, Extent
from stressgrid.models.condensed.rest import Rest
from stressgrid.models.condensed.sliced import Sliced, Stress
from stressgrid.models.condensed.tables import Holdings
from stressgrid.models.kernel.layout import lay_out
from stressgrid.models.kernel.losses import Portfolio, accounts_by_sector, arrange
from stressgrid.models.slices import BankRows


class _Part(NamedTuple):
    """What one slice adds to a `Rest` and an `Extent`."""

    holdings: Holdings
    weights: dict[Moment, Floats]
    most: Floats
    exact_rows: Floats
    condensed_share: Floats


def condense(
    sliced: Sliced, choice: Choice, stress: Stress, correlation: Floats, account: Ints | None = None
) -> Condensed:
    """Losses are summed by `account`, as in the exact kernel."""
    book = sliced.book
    accounts = accounts_by_sector(book, account)

    def exact(borrowers: Mask) -> Portfolio | None:
        rows = np.flatnonzero(borrowers[book.borrower])
        if not len(rows):
            return None
        part = book.take(rows)
        part = replace(part, borrower=np.unique(part.borrower, return_inverse=True)[1])
        years = stress(part)
        own = None if account is None else account[rows]
        return arrange(years, lay_out(part), _severities(years)[None], correlation, own, accounts)

    rest, extent = _rest(sliced, choice, stress, correlation, None)
    by_account = None if account is None else _rest(sliced, choice, stress, correlation, account)[0]
    return Condensed(exact(sliced.large), exact(choice.further), rest, by_account, accounts, extent)


def _rest(
    sliced: Sliced, choice: Choice, stress: Stress, correlation: Floats, account: Ints | None
) -> tuple[Rest, Extent]:
    parts = in_threads(lambda rows: _of_slice(sliced, rows, choice, stress, account), sliced.slices)
    rest = Rest(
        holdings=Holdings(*map(np.concatenate, zip(*(part.holdings for part in parts)))),
        curves=choice.curves,
        weights={each.moment: np.concatenate([part.weights[each.moment] for part in parts]) for each in choice.curves},
        lot_weights=sliced.lot_weights(correlation),
        sector_of_lot=sliced.sector_of_lot,
        sectors=sliced.book.sectors,
        most=np.sum([part.most for part in parts], axis=0),
    )
    exact_rows = np.sum([part.exact_rows for part in parts], axis=0)
    condensed_share = np.sum([part.condensed_share for part in parts], axis=0)
    return rest, Extent(exact_rows, condensed_share, choice.error, choice.system_error)


def _of_slice(sliced: Sliced, rows: BankRows, choice: Choice, stress: Stress, account: Ints | None) -> _Part:
    book = sliced.book.take(rows)
    small, years = ~(sliced.large[book.borrower] | choice.further[book.borrower]), stress(book)
    loans, ead = loans_of(years, sliced.several), years[0].book.ead
    holdings, holding = _holdings(sliced, rows, small, account)
    weights = {
        each.moment: each.weights(tables.summed(each.moment, loans, each.probes, holding, len(holdings.bank)))
        for each in choice.curves
    }
    return _Part(
        holdings=holdings,
        weights=weights,
        most=book.by_bank(_severities(years).max(axis=0) * small),
        exact_rows=book.by_bank(~small),
        condensed_share=ratio(book.by_bank(ead * small), book.by_bank(ead), 0),
    )


def _severities(years: list[BookYear]) -> Floats:
    """As (year, row): the loss if all of a row defaults, or its exposure if LGD is drawn."""
    drawn = any(year.lgd_loading or year.book.lgd_sd.any() for year in years)
    return np.array([year.book.ead * (1 if drawn else year.book.lgd) for year in years])


def _holdings(sliced: Sliced, rows: BankRows, small: Mask, account: Ints | None) -> tuple[Holdings, Ints]:
    """Those of a slice's small rows, and each row's place among them."""
    lots, accounts = len(sliced.lots), 1 if account is None else int(account[rows].max()) + 1
    key = (sliced.book.bank[rows].astype(np.int64) * lots + sliced.lot_of(rows)) * accounts
    if account is not None:
        key += account[rows]
    holding = np.full(len(key), -1, np.int32)
    distinct, holding[small] = numbered(key[small], sliced.book.banks * lots * accounts)
    bank, lot, own = np.unravel_index(distinct, (sliced.book.banks, lots, accounts))
    return Holdings(*map(np.ascontiguousarray, (bank, lot, bank if account is None else own))), holding
