"""Yearly PDs and provisions of loans that move between stages or ratings, under IFRS 9 and CECL.

All of it is worked out for each row before any path is drawn, a block of rows at a time. So memory does not grow with
the number of states. A *stressed* PD is a row's PD in its present state after a year's scenario keys. Its *felt* PD
is the mean of that over the year's factor, and so includes cutoffs.
"""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from stressgrid.models import migration
from stressgrid.models.arrays import Floats, Ints, sum_by
from stressgrid.models.book import DEFAULTED, Book
from stressgrid.models.compiled import compiled
from stressgrid.models.migration import Chain, Shift

BLOCK = 4096  # Rows. Their arrays by state stay in the processor's cache.
UNRATED = -1
ByYear = Sequence[Floats]  # For each year, an array by row.


class Rated(NamedTuple):
    """A transition matrix, and where the rows of a book stand in it."""

    matrix: Floats  # (rating, rating or default), from the best rating to the worst.
    stage: Floats  # By rating: 1 or 2.
    of_row: Ints  # UNRATED for a row that moves between stages instead.


class Years(NamedTuple):
    """What a scenario does to each row."""

    felt_pd: ByYear
    lgd: ByYear
    ead: ByYear
    survival: ByYear  # To the end of the year, from the default model.


class ProvisionRule(NamedTuple):
    lifetime_from_stage: int  # Loans in this stage or a worse one hold their lifetime loss: 2 in IFRS 9, 1 in CECL.
    reversion: float  # The years over which the scenario fades after the horizon.


class YearEnds(NamedTuple):
    provision: Floats  # (year, row), on performing loans. Zeros without a rule.
    by_stage: Floats  # (year, bank, stage): exposure. Stage 3 includes the new defaults.
    by_rating: Floats  # (year, bank, rating): the surviving exposure of rated rows.


def yearly_pds(book: Book, stressed_pd: ByYear, felt_pd: ByYear, rated: Rated | None = None) -> list[Floats]:
    """By year, the mean stressed PD over the states of each row's survivors. The first year's is the row's own."""
    pds = [stressed_pd[0], *(np.empty(len(book)) for _ in stressed_pd[1:])]
    if len(pds) == 1:
        return pds
    for rows, chain in chains(book, rated):
        felt = [chain.shift_to(pd[rows]) for pd in felt_pd[:-1]]
        for year, mix in enumerate(chain.mixes(felt), start=1):
            stressed = stressed_pd[year][rows]
            is_felt = year < len(felt) and np.array_equal(stressed, felt[year].pd)
            by_state = chain.pds(felt[year] if is_felt else chain.shift_to(stressed))
            by_state = np.where(chain.present, stressed, by_state)  # To the bit, for a row that cannot move.
            pds[year][rows] = np.minimum((mix * by_state).sum(axis=0), 1)
    return pds


def opening_provision(book: Book, rule: ProvisionRule) -> Floats:
    """By row, on performing loans. The book is as it stands with no scenario, and its LGDs are net of collateral."""
    pd, lgd = np.array([[book.pd]], float), np.array([book.lgd], float)
    lifetime = np.array([book.stage >= rule.lifetime_from_stage])
    rate = _provision_rate(np.ones((1, len(book))), lifetime, pd, lgd, np.maximum(book.maturity, 1.0))
    return np.where(book.stage == DEFAULTED, 0.0, book.ead * rate)


def year_ends(book: Book, years: Years, rule: ProvisionRule | None, rated: Rated | None = None) -> YearEnds:
    """Provisions and exposures at the end of each year. `book` is as for `opening_provision`."""
    horizon = len(years.felt_pd)
    provision = np.zeros((horizon, len(book)))
    by_stage = np.zeros((horizon, book.banks, 3))
    by_rating = np.zeros((horizon, book.banks, 0 if rated is None else len(rated.matrix)))
    for rows, chain in chains(book, rated):
        bank, performing = book.bank[rows], book.stage[rows] != DEFAULTED
        by_matrix = rated is not None and rated.of_row[rows][0] != UNRATED and performing[0]  # As all in its block.
        felt = [chain.shift_to(pd[rows]) for pd in years.felt_pd]
        if rule is not None:
            maturity = np.maximum(book.maturity[rows], 1.0)
            lifetime = np.broadcast_to(chain.stage >= rule.lifetime_from_stage, chain.pd.shape).copy()
            lgds = [lgd[rows] for lgd in years.lgd]
            coming_pd, coming_lgd = _coming_years(chain, felt, lgds, book.lgd[rows], rule.reversion, maturity.max())
        for year, mix in enumerate(chain.mixes(felt)):
            ead = years.ead[year][rows]
            alive = ead * years.survival[year][rows] * performing
            for place in range(2):
                share = (mix * (chain.stage == place + 1)).sum(axis=0)
                by_stage[year, :, place] += sum_by(bank, alive * share, book.banks)
            by_stage[year, :, -1] += sum_by(bank, ead - alive, book.banks)
            if by_matrix:
                by_rating[year] += np.column_stack([sum_by(bank, alive * share, book.banks) for share in mix])
            if rule is not None:
                rate = _provision_rate(mix, lifetime, coming_pd[year:], coming_lgd[year:], maturity)
                provision[year, rows] = alive * rate
    return YearEnds(provision, by_stage, by_rating)


def stage3_cost(book: Book, lgd: ByYear, ead: ByYear) -> Floats:
    """(year, row): for a row that had defaulted at the start, its exposure times its LGD's rise above the highest."""
    cost = np.zeros((len(lgd), len(book)))
    rows = np.flatnonzero(book.stage == DEFAULTED)
    highest = book.lgd[rows]
    for year in range(len(lgd)):
        rise = np.maximum(lgd[year][rows] - highest, 0)
        cost[year, rows] = ead[year][rows] * rise
        highest = np.maximum(highest, lgd[year][rows])
    return cost


def chains(book: Book, rated: Rated | None) -> Iterator[tuple[Ints | slice, Chain]]:
    """Blocks of rows that are all rated or all unrated. A row that lacks the stage columns stays where it is."""
    has_rating = np.zeros(len(book), bool) if rated is None else (rated.of_row != UNRATED) & (book.stage != DEFAULTED)
    for rows in _blocks(~has_rating):
        multiple = _or_else(book.stage2_multiple[rows], 1.0)
        to_stage2, to_stage1 = _or_else(book.to_stage2[rows], 0.0), _or_else(book.to_stage1[rows], 0.0)
        yield rows, migration.stage_chain(book.pd[rows], book.stage[rows], multiple, to_stage2, to_stage1)
    if rated is not None:
        for rows in _blocks(has_rating):
            rating = rated.of_row[rows]
            yield rows, migration.rating_chain(book.pd[rows], book.stage[rows], rating, rated.matrix, rated.stage)


def _blocks(marked: Ints) -> Iterator[Ints | slice]:
    rows = np.flatnonzero(marked)
    for first in range(0, len(rows), BLOCK):
        yield slice(first, first + BLOCK) if len(rows) == len(marked) else rows[first : first + BLOCK]


def _or_else(values: Floats, otherwise: float) -> Floats:
    return np.where(np.isnan(values), otherwise, values)


def _coming_years(
    chain: Chain, felt: list[Shift], lgds: list[Floats], own_lgd: Floats, reversion: float, longest: float
) -> tuple[Floats, Floats]:
    """PDs as (year, state, row) and LGDs as (year, row), from the second year on.

    They end once the scenario has faded, or no loan lives longer. The last of them holds from then on.
    """
    after = range(1, max(math.ceil(min(reversion, longest)), 1) + 1)
    strengths = [1 - year / reversion if year < reversion else 0.0 for year in after]
    pd = [chain.pds(shift) for shift in felt[1:]] + [chain.pds(felt[-1], strength) for strength in strengths]
    lgd = lgds[1:] + [own_lgd + strength * (lgds[-1] - own_lgd) for strength in strengths]
    return np.array(pd), np.array(lgd)


@compiled
def _provision_rate(mix: Floats, lifetime: Ints, pd: Floats, lgd: Floats, maturity: Floats) -> Floats:
    """By row, the expected loss of a unit of exposure, undiscounted: over `maturity` in the states that `lifetime`
    marks, and over one year in the others. `pd` and `lgd` begin with the next year, and their last holds for ever."""
    states, rows = mix.shape
    last = len(pd) - 1
    rate, alive, term = np.zeros(rows), np.empty(rows), np.empty(rows)
    for state in range(states):
        for row in range(rows):
            alive[row] = mix[state, row]
            term[row] = maturity[row] if lifetime[state, row] else 1.0
        for year in range(math.ceil(min(term.max(), last))):
            chance, severity = pd[year, state], lgd[year]
            for row in range(rows):
                part = min(max(term[row] - year, 0.0), 1.0)
                rate[row] += alive[row] * part * chance[row] * severity[row]
                alive[row] *= 1 - chance[row]
        for row in range(rows):
            if term[row] > last:
                rate[row] += alive[row] * _defaults_within(term[row] - last, pd[last, state, row]) * lgd[last, row]
    return rate


@compiled
def _defaults_within(years: float, pd: float) -> float:
    """At a constant yearly PD, with a part year pro rata."""
    if years <= 1:
        return years * pd
    whole = np.floor(years)
    in_whole_years = -math.expm1(whole * math.log1p(-pd))
    return in_whole_years + (1 - in_whole_years) * (years - whole) * pd
