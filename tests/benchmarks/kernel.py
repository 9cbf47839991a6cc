"""The kernel beside plain vectorized NumPy, on one core."""

from dataclasses import replace

import numpy as np
from scipy.special import ndtr, ndtri
from threadpoolctl import threadpool_limits
from timing import best, show

from stressgrid.models import factors
from stressgrid.models.book import Book
from stressgrid.models.book_year import BookYear
from stressgrid.models.kernel.layout import lay_out
from stressgrid.models.kernel.losses import arrange

SECTORS = 16
CORRELATION = np.full((SECTORS, SECTORS), 0.6) + 0.4 * np.eye(SECTORS)


def distinct_book(rows, banks=1, loans=1.0):
    """Every PD and exposure is distinct, and the mean PD is 1%."""
    rng = np.random.default_rng(0)
    pd, same = rng.lognormal(0, 1, rows), np.ones(rows)
    return Book.of(
        banks,
        SECTORS,
        bank=np.sort(rng.integers(banks, size=rows)),
        sector=rng.integers(SECTORS, size=rows),
        borrower=np.arange(rows),
        name=np.arange(rows),
        ead=rng.lognormal(0, 1.5, rows),
        pd=np.minimum(pd * 0.01 / pd.mean(), 1),
        lgd=0.45 * same,
        lgd_sd=0 * same,
        loading=0.373 * same,
        loans=loans * same,
        maturity=2.5 * same,
    )


def kernel_seconds(book, paths):
    """Per path, with the factors' draws."""
    law = factors.factor_law(CORRELATION, np.full(SECTORS, np.inf))
    portfolio = arrange([BookYear(book)], lay_out(book), book.ead[None, None], np.eye(book.sectors))
    cell = np.zeros(1, int), np.ones((1, 1, SECTORS))
    return best(lambda: portfolio.bank_losses(factors.draw(law, 0, np.arange(paths)), *cell)) / paths


def numpy_seconds(book, paths):
    """Per path: one normal draw for each loan, or ndtr and a binomial draw for each pool."""
    rng, root = np.random.default_rng(0), np.linalg.cholesky(CORRELATION)
    threshold, rest, severity = ndtri(book.pd), np.sqrt(1 - book.loading**2), book.ead * book.lgd / book.loans
    starts, step = np.searchsorted(book.bank, np.arange(book.banks)), max(1, 200_000 // len(book))

    def batch():
        systematic = book.loading * (rng.standard_normal((step, SECTORS)) @ root.T)[:, book.sector]
        if book.loans.max() > 1:
            defaults = rng.binomial(book.loans.astype(int), ndtr((threshold - systematic) / rest))
        else:
            defaults = systematic + rest * rng.standard_normal((step, len(book))) <= threshold
        return np.add.reduceat(defaults * severity, starts, axis=1)

    return best(lambda: [batch() for _ in range(paths // step)]) / (paths // step * step)


def compare(name, book, paths, numpy_paths, target):
    ours, theirs = kernel_seconds(book, paths), numpy_seconds(book, numpy_paths)
    show(name, theirs / ours, target, detail=f"{ours * 1e6:.2f} µs a path against {theirs * 1e6:.0f}")
    return ours


if __name__ == "__main__":
    threadpool_limits(1)
    compare("6,000 loans, times NumPy", distinct_book(6_000), 200_000, 5_000, 30)
    book = distinct_book(200_000)
    plain = compare("200,000 loans, times NumPy", book, 20_000, 150, 80)
    compare("2,000,000 loans, times NumPy", distinct_book(2_000_000), 4_000, 15, 100)
    pools = distinct_book(1_600, 100, np.ceil(np.random.default_rng(1).lognormal(5.5, 1.5, 1_600)) + 1)
    pooled = compare("1,600 pools, times ndtr and Generator.binomial", pools, 20_000, 5_000, 3)
    for name, fixed, seconds in ("loans", book, plain), ("pools", pools, pooled):
        random = kernel_seconds(replace(fixed, lgd_sd=fixed.lgd_sd + 0.25), 20_000)
        show(f"Random LGD over fixed, {name}", random / seconds, 2, at_least=False)
