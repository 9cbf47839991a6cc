"""Stressed PDs of many rows, which are read from polynomials."""

from functools import cache

import numpy as np
import pytest
from scipy.special import ndtr, ndtri

from stressgrid.models import expectation, factors
from stressgrid.models.book import Book
from stressgrid.models.interpolation import FEWEST_ROWS, interpolated

ROWS = 4 * FEWEST_ROWS
CORRELATION = np.array([[1, 0.6], [0.6, 1]])
NO_CUTOFFS = np.full(2, np.inf)
LAWS = {
    "cutoff": {"cutoffs": np.array([-2.0, np.inf])},
    "no spill-over": {"cutoffs": np.array([-2.0, -1.0]), "spillover": False},
    "a very good year": {"cutoffs": NO_CUTOFFS, "fixed": np.array([6.0, np.nan])},
}
LOADINGS = {
    "one": lambda pd, rng: np.full(ROWS, 0.364),
    "by PD": lambda pd, rng: np.sqrt(0.24 - 0.12 * -np.expm1(-50 * pd)),
    "a few, and steep": lambda pd, rng: rng.choice([0, 0.3, 0.31, 0.9], ROWS),
}


def book_with(loading):
    rng = np.random.default_rng(0)
    pd = np.minimum(rng.lognormal(-5, 1.5, ROWS), 1)
    pd[:2000], pd[2000:4000], pd[4000] = 0, 1, 1e-300
    sector, ones = rng.integers(2, size=ROWS, dtype=np.int32), np.ones(ROWS)
    labels = {"bank": 0 * sector, "sector": sector, "borrower": sector, "name": sector}
    return Book.of(1, 2, **labels, ead=ones, pd=pd, lgd=0.45 * ones, loading=LOADINGS[loading](pd, rng))


def pd_under(law, copula_df=np.inf):
    rules_for = cache(lambda step: expectation.driver_rules(law, np.eye(2), step, False))
    return lambda book, **keys: expectation.default_and_loss_rates(
        book, law, np.eye(2), rules_for, copula_df, 0, **keys
    )[0]


@pytest.mark.parametrize("loading", LOADINGS)
@pytest.mark.parametrize(("law", "copula_df"), [*((name, np.inf) for name in LAWS), ("cutoff", 5)])
def test_a_row_has_the_same_pd_in_a_large_book_as_in_a_small_one(law, copula_df, loading):
    book, pd_of = book_with(loading), pd_under(factors.factor_law(CORRELATION, **LAWS[law]), copula_df)
    few = slice(None, None, 20)
    alone = pd_of(book.take(few), top_loading=book.loading.max())
    np.testing.assert_allclose(pd_of(book)[few], alone, rtol=1e-13, atol=0)


def test_row_by_row_a_large_book_has_the_bits_of_a_small_one():
    book, pd_of = book_with("one"), pd_under(factors.factor_law(CORRELATION, **LAWS["cutoff"]))
    few = slice(None, None, 20)
    np.testing.assert_array_equal(pd_of(book, row_by_row=True)[few], pd_of(book.take(few)))


def test_a_part_with_low_loadings_is_integrated_as_the_whole_book_is():
    book, pd_of = book_with("a few, and steep"), pd_under(factors.factor_law(CORRELATION, **LAWS["cutoff"]))
    low = np.flatnonzero(book.loading < 0.5)
    np.testing.assert_allclose(pd_of(book.take(low), top_loading=0.9), pd_of(book)[low], rtol=1e-13, atol=0)


@pytest.mark.parametrize("loading", ["one", "by PD"])
def test_many_rows_under_a_fixed_factor_follow_the_closed_form(loading):
    book, law = book_with(loading), factors.factor_law(CORRELATION, NO_CUTOFFS, fixed=np.array([-2.5, np.nan]))
    mean, variance = np.array([-2.5, -1.5])[book.sector], np.array([0, 0.64])[book.sector]
    expected = ndtr((ndtri(book.pd) - book.loading * mean) / np.sqrt(1 - book.loading**2 * (1 - variance)))
    np.testing.assert_allclose(pd_under(law)(book), expected, rtol=1e-12, atol=1e-200)


def test_a_smooth_function_is_computed_at_few_points_and_one_with_a_kink_still_comes_out_right():
    rng, asked = np.random.default_rng(0), []
    rows = rng.integers(2, size=ROWS), rng.uniform(-3, -1, ROWS), rng.uniform(0.38, 0.42, ROWS)

    def smooth(driver, level, slope):
        asked.append(len(level))
        return ndtr(level + (1 + driver) * slope)

    def kinked(driver, level, slope):
        return 1 + np.abs(level + 2.1) + driver * np.abs(slope - 0.4)

    found = interpolated(smooth, *rows)
    assert sum(asked) < ROWS / 10
    np.testing.assert_allclose(found, smooth(*rows), rtol=2e-14)
    np.testing.assert_allclose(interpolated(kinked, *rows), kinked(*rows), rtol=2e-14)
