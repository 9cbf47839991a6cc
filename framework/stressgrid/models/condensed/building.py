"""A book and a choice, arranged for the simulation."""

from dataclasses import replace

import numpy as np

from stressgrid.models.arrays import Floats, Ints, numbered, ratio
from stressgrid.models.book_year import BookYear
from stressgrid.models.condensed import tables
from stressgrid.models.condensed.choice import Choice
from stressgrid.models.condensed.loans import loans_of
from stressgrid.models.condensed.losses import Condensed, Extent
from stressgrid.models.condensed.rest import Rest
from stressgrid.models.condensed.sliced import Sliced, Stress
from stressgrid.models.condensed.tables import Holdings
from stressgrid.models.kernel.layout import lay_out
from stressgrid.models.kernel.losses import Portfolio, accounts_by_sector, arrange
from stressgrid.models.slices import Rows


def condense(
    sliced: Sliced, choice: Choice, stress: Stress, correlation: Floats, account: Ints | None = None
) -> Condensed:
    """Losses are summed by `account`, as in the exact kernel."""
    book = sliced.book
    accounts = accounts_by_sector(book, account)

    def exact(borrowers: Ints) -> Portfolio | None:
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
    holdings, weights = [], []
    most, exact_rows, condensed_share = np.zeros((3, sliced.book.banks))
    for rows in sliced.slices:
        part = sliced.book.take(rows)
        small = ~(sliced.large[part.borrower] | choice.further[part.borrower])
        years = stress(part)
        loans = loans_of(years, sliced.several)
        own, holding = _holdings(sliced, rows, small, account)
        holdings.append(own)
        at_probes = (tables.summed(each.moment, loans, each.probes, holding, len(own.bank)) for each in choice.curves)
        weights.append([each.weights(values) for each, values in zip(choice.curves, at_probes)])
        most += part.by_bank(_severities(years).max(axis=0) * small)
        exact_rows += part.by_bank(~small)
        condensed_share += ratio(part.by_bank(years[0].book.ead * small), part.by_bank(years[0].book.ead), 0)
    rest = Rest(
        holdings=Holdings(*map(np.concatenate, zip(*holdings))),
        curves=choice.curves,
        weights={each.moment: np.concatenate(own) for each, own in zip(choice.curves, zip(*weights))},
        lot_weights=sliced.lot_weights(correlation),
        sector_of_lot=sliced.sector_of_lot,
        sectors=sliced.book.sectors,
        most=most,
    )
    return rest, Extent(exact_rows, condensed_share, choice.error, choice.system_error)


def _severities(years: list[BookYear]) -> Floats:
    """As (year, row): the loss if all of a row defaults, or its exposure if LGD is drawn."""
    drawn = any(year.lgd_loading or year.book.lgd_sd.any() for year in years)
    return np.array([year.book.ead * (1 if drawn else year.book.lgd) for year in years])


def _holdings(sliced: Sliced, rows: Rows, small: Ints, account: Ints | None) -> tuple[Holdings, Ints]:
    """Those of a slice's small rows, and each row's place among them."""
    lots, accounts = len(sliced.lots), 1 if account is None else int(account[rows].max()) + 1
    key = (sliced.book.bank[rows].astype(np.int64) * lots + sliced.lot_of(rows)) * accounts
    if account is not None:
        key += account[rows]
    holding = np.full(len(key), -1, np.int32)
    distinct, holding[small] = numbered(key[small], sliced.book.banks * lots * accounts)
    bank, lot, own = np.unravel_index(distinct, (sliced.book.banks, lots, accounts))
    return Holdings(*map(np.ascontiguousarray, (bank, lot, bank if account is None else own))), holding
