"""The moments of a loan's loss, given the factors."""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from stressgrid.models.arrays import Floats, Ints, Mask, ratio, run_starts
from stressgrid.models.book import Book, probit_line
from stressgrid.models.book_year import BookYear
from stressgrid.models.compiled import compiled
from stressgrid.models.normal import rough_normal_cdf


class Kind(Enum):
    MEAN = auto()
    VARIANCE = auto()
    OVERLAP = auto()  # Minus the covariance with the earlier years' loss, since a loan defaults only once.


class Moment(NamedTuple):
    kind: Kind
    year: int


def moments_over(years: int) -> list[Moment]:
    return [Moment(kind, year) for year in range(years) for kind in Kind if year or kind is not Kind.OVERLAP]


class States(NamedTuple):
    """All that is systematic about one loan's path. Both are (year, state)."""

    driver: Floats
    scale: Floats

    def take(self, states: Ints | slice) -> "States":
        return States(self.driver[:, states], self.scale[:, states])


class Terms(NamedTuple):
    """What decides a row's moments, but for its size. Arrays are (year, row)."""

    level: Floats
    slope: Floats
    lgd: Floats
    lgd_level: Floats
    lgd_noise: Floats  # The variance that a random LGD adds to a default, over `Loans.square`.
    lgd_slope: tuple[float, ...]  # By year.

    def take(self, rows: Ints | slice) -> "Terms":
        *by_row, lgd_slope = self
        return Terms._make([*(np.asarray(array)[:, rows] for array in by_row), lgd_slope])


class NamedRows(NamedTuple):
    """The borrowers that have several rows. A name is the rows that one bank has lent to one of them."""

    rows: Ints  # Name by name, and within one from the highest PD down.
    starts: Ints  # Of each name, and the end.

    def total(self, values: Floats) -> Floats:
        """By name, from values by row."""
        return np.add.reduceat(values[self.rows], self.starts[:-1]) if len(self.rows) else np.zeros(0)

    def spread(self, by_name: Floats) -> Floats:
        """For each of `rows`."""
        return np.repeat(by_name, np.diff(self.starts))

    def before(self, values: Floats) -> Floats:
        """For each of `rows`, the sum of the `values` of those before it in its name."""
        running = np.cumsum(values) - values
        return np.maximum(running - self.spread(running[self.starts[:-1]]), 0)

    def sizes(self, book: Book, loss: Floats) -> Floats:
        """By row: what its bank loses when its borrower defaults. `loss` is that of the whole row."""
        size = loss / book.loans
        size[self.rows] = self.spread(self.total(loss))
        return size


def names_in(book: Book, several: Mask) -> NamedRows:
    """`several` marks the borrowers that have more than one row, in any bank."""
    rows = np.flatnonzero(several[book.borrower])
    rows = rows[np.lexsort((-book.pd[rows], book.borrower[rows], book.bank[rows]))]
    return NamedRows(rows, run_starts(book.bank[rows], book.borrower[rows]))


@dataclass(frozen=True, eq=False)
class Loans:
    """Some rows in one scenario. A row's moment is its `size` times the `curve` of its terms."""

    terms: Terms
    names: NamedRows
    loss: Floats  # (year, row), if all of the row defaults.
    square: Floats  # (year, row): the row's part of the squares of its bank's losses on single borrowers.

    def size(self, moment: Moment) -> Floats:
        if moment.kind is Kind.OVERLAP:
            return np.sqrt(self.square[moment.year] * self.square[: moment.year].mean(axis=0))
        return (self.loss if moment.kind is Kind.MEAN else self.square)[moment.year]


def loans_of(years: Sequence[BookYear], several: Mask) -> Loans:
    names, shape = names_in(years[0].book, several), (len(years), len(years[0].book))
    level, slope, lgd, loss, square = np.empty((5, *shape))
    lgd_level, lgd_noise, lgd_slope = np.zeros(shape), np.zeros(shape), [0.0] * len(years)
    survival = np.prod([1 - year.book.pd[names.rows] for year in years], axis=0)
    for year, (book, copula_df, lgd_loading) in enumerate(years):
        level[year], slope[year] = probit_line(book.pd, book.loading, copula_df)
        lgd[year], loss[year] = book.lgd, book.ead * book.lgd
        square[year] = _squares(book, loss[year], names, survival)
        if lgd_loading:
            lgd_level[year], rise = probit_line(book.lgd, lgd_loading)
            lgd_slope[year] = float(rise)
        if book.lgd_sd.any():
            lgd_noise[year] = ratio(np.square(book.ead * book.lgd_sd) / book.loans, square[year], 0)
    return Loans(Terms(level, slope, lgd, lgd_level, lgd_noise, tuple(lgd_slope)), names, loss, square)


def _squares(book: Book, loss: Floats, names: NamedRows, survival: Floats) -> Floats:
    """When a borrower's loan defaults, so have all those with higher PDs. So it carries its covariances with them.

    That of PDs p < q is p·(1 - q), where the loan's own curve has p·(1 - p). `survival`, which is over the horizon and
    by row of `names`, makes up the difference. So the sum over the years is right, and a single year's is too high.
    """
    square, own = loss * loss / book.loans, loss[names.rows]
    riskier = np.minimum(ratio(names.before(own * survival), survival, 0), names.before(own))
    square[names.rows] += 2 * own * riskier
    return square


def curve(moment: Moment, terms: Terms, states: States) -> Floats:
    """The moment of a loan of size 1, as (row, state)."""

    def pd_in(year: int) -> Floats:
        return _probit(terms.level[year], terms.slope[year], states.driver[year], states.scale[year])

    year = moment.year
    defaulting = pd_in(year)
    alive: Floats | float = 1.0
    if year:
        for earlier in range(year):
            alive = alive * (1 - pd_in(earlier))
        defaulting *= alive
    rise, narrowing = _lgd_given(terms, year, states) if terms.lgd_slope[year] else (1.0, 1.0)
    if moment.kind is Kind.MEAN:
        return defaulting * rise if terms.lgd_slope[year] else defaulting
    if moment.kind is Kind.OVERLAP:
        return defaulting * (1 - alive) * rise
    return defaulting * ((1 - defaulting) * rise**2 + terms.lgd_noise[year, :, None] * narrowing**2)


def _lgd_given(terms: Terms, year: int, states: States) -> tuple[Floats, Floats]:
    """The multiples of the LGD's mean and deviation in each state. See `in_that_year` of the kernel."""
    usual, driver = terms.lgd[year, :, None], states.driver[year]
    lgd = _probit(terms.lgd_level[year], np.full(len(usual), terms.lgd_slope[year]), driver, np.ones(len(driver)))
    rise = ratio(lgd, usual, 0)
    return rise, np.minimum(rise, ratio(1 - lgd, 1 - usual, 0))


def _probit(level: Floats, slope: Floats, driver: Floats, scale: Floats) -> Floats:
    """Φ(level·scale - slope·driver) as (row, state). The longer side lies along memory, for vector loops."""
    level, slope, driver, scale = map(np.ascontiguousarray, (level, slope, driver, scale))
    if len(driver) >= len(level):
        return _outer_probit(np.empty((len(level), len(driver))), level, slope, scale, driver)
    return _outer_probit(np.empty((len(driver), len(level))), scale, driver, level, slope).T


@compiled
def _outer_probit(out: Floats, plus: Floats, minus: Floats, times_plus: Floats, times_minus: Floats) -> Floats:
    for i in range(len(plus)):
        own, a, b = out[i], plus[i], minus[i]
        for j in range(len(own)):
            own[j] = rough_normal_cdf(a * times_plus[j] - b * times_minus[j])
    return out
