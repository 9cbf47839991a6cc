"""Pykhtin's (2004) value at risk in closed form, as corrected from Düllmann and Masschelein's appendix.

The conditional variance is a double sum over loans. In Hermite polynomials, Φ₂(a, b; ρ) - Φ(a)Φ(b) =
Σ ρᵏ/k!·Heₖ₋₁(a)φ(a)·Heₖ₋₁(b)φ(b), so it splits into single sums, and the cost is linear in the loans.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from stressgrid.models.arrays import Floats, Ints, ratio, run_starts, sum_by
from stressgrid.models.book import CERTAIN, Book, conditional_pd
from stressgrid.models.compiled import compiled
from stressgrid.models.drivers import drivers_of
from stressgrid.models.normal import normal_cdf, normal_pdf


class Capital(NamedTuple):
    """Economic capital by bank. The adjustments are NaN for a bank with no systematic risk."""

    single_factor: Floats
    multi_factor: Floats
    with_granularity: Floats


class _Scratch(NamedTuple):
    """Hermite series and their derivatives, of one borrower and of each of one bank's sectors. They start at 0."""

    own: Floats
    own_slope: Floats
    series: Floats  # (sector, term)
    series_slope: Floats
    held: Ints  # The bank's sectors.


def economic_capital(book: Book, correlation: Floats, confidence: float) -> Capital:
    y = ndtri(1 - confidence)
    drivers = drivers_of(book)
    book, correlation = drivers.as_sectors(book).by_name(), drivers.correlation(correlation)
    names = book.names_in_bank()
    severity = book.ead * book.lgd
    # The single factor is the mix of sectors that is closest to each bank's losses in a bad year.
    pull = book.by_bank_and_sector(severity * conditional_pd(book.pd, book.loading, y))
    toward = pull @ correlation
    alike = np.clip(ratio(toward, np.sqrt(np.maximum((pull * toward).sum(axis=1, keepdims=True), 0)), 0), -1, 1)
    effective = book.loading * alike[book.bank, book.sector]
    rest = np.sqrt(1 - effective**2)
    z = np.clip((ndtri(book.pd) - effective * y) / rest, -CERTAIN, CERTAIN)
    residual = book.loading * np.sqrt(1 - alike**2)[book.bank, book.sector] / rest
    terms = int(np.clip(-10 / np.log(max(residual.max(), 1e-3)), 2, 5000))
    first_name = run_starts(names)
    first_of_bank = np.searchsorted(book.bank[first_name[:-1]], np.arange(book.banks + 1))
    noise = (book.ead * book.lgd_sd) ** 2
    rows = np.array([severity, z, effective / rest, residual, 1 / book.loans, noise])
    if ((np.diff(z) > 0) & (np.diff(names) == 0)).any():  # Parts with unlike loadings change order in a bad year.
        rows = np.ascontiguousarray(rows[:, np.lexsort((-z, names))])
    loss, slope, bend, *variances = _moments(rows, book.sector, first_name, first_of_bank, correlation, alike, terms)

    def adjustment(variance: Floats, derivative: Floats) -> Floats:
        shift = -ratio(derivative - variance * (ratio(bend, slope) + y), 2 * slope)
        return np.where(variance > 1e-14 * loss**2, shift, 0)

    single = loss - sum_by(book.bank, severity * book.pd, book.banks)
    multi = single + adjustment(*variances[:2])
    return Capital(single, multi, multi + adjustment(*variances[2:]))


def _moments(
    rows: Floats, sector: Ints, first_name: Ints, first_of_bank: Ints, correlation: Floats, alike: Floats, terms: int
) -> Floats:
    """By bank: the conditional loss and two derivatives; the systematic and the granular variance, with one each."""
    out, roots, sectors = np.zeros((7, len(alike))), np.sqrt(np.arange(terms + 2.0)), len(correlation)
    # Arrays are made here, since each way to make one takes Numba a while to compile.
    own, own_slope = np.zeros((2, terms))
    series, series_slope = np.zeros((2, sectors, terms))
    scratch = _Scratch(own, own_slope, series, series_slope, held=np.zeros(sectors, np.int64))
    _add_moments(out, tuple(rows), sector, first_name, first_of_bank, correlation, alike, roots, 1 / roots[1:], scratch)
    return out


@compiled
def _add_moments(
    out: Floats,
    rows: tuple[Floats, ...],
    sector: Ints,
    first_name: Ints,
    first_of_bank: Ints,
    correlation: Floats,
    alike: Floats,
    roots: Floats,
    inverse_roots: Floats,
    scratch: _Scratch,
) -> None:
    severity, z, steepness, residual, per_loan, noise = rows
    own, own_slope, series, series_slope, held = scratch
    sectors, terms = series.shape
    for bank in range(len(alike)):
        for s in range(sectors):
            held[s] = 0
        for name in range(first_of_bank[bank], first_of_bank[bank + 1]):
            lent, mean, mean_slope, square, square_slope = 0.0, 0.0, 0.0, 0.0, 0.0
            head = first_name[name]
            held[sector[head]] = 1
            for row in range(head, first_name[name + 1]):
                w, g, density = severity[row], steepness[row], normal_pdf(z[row])
                x, pd = z[row] if density > 0 else 0.0, normal_cdf(z[row])
                # A borrower's loans default from the highest PD down, so each adds a layer to the squared loss.
                layer = w * (2 * lent + w) + noise[row]
                lent, mean, mean_slope = lent + w, mean + w * pd, mean_slope - w * g * density
                square, square_slope = square + layer * pd, square_slope - layer * g * density
                out[2, bank] -= w * g * g * x * density
                before, hermite, power = 0.0, density, w
                for k in range(terms):
                    power *= residual[row]
                    own[k] += power * hermite * inverse_roots[k]
                    before, hermite = hermite, (x * hermite - roots[k] * before) * inverse_roots[k]
                    own_slope[k] += power * g * hermite
            out[0, bank] += mean
            out[1, bank] += mean_slope
            variance, derivative = square - mean * mean, square_slope - 2 * mean * mean_slope
            for k in range(terms):
                series[sector[head], k] += own[k]
                series_slope[sector[head], k] += own_slope[k]
                variance, derivative = variance - own[k] * own[k], derivative - 2 * own[k] * own_slope[k]
                own[k] = own_slope[k] = 0.0
            out[5, bank] += variance * per_loan[head]
            out[6, bank] += derivative * per_loan[head]
        count = 0
        for s in range(sectors):  # From marks to a list. A mixed book has hundreds, of which a small bank holds few.
            if held[s]:
                held[count] = s
                count += 1
        for first in range(count):
            for second in range(count):
                s, t = held[first], held[second]
                alike_s, alike_t = alike[bank, s], alike[bank, t]
                spread = math.sqrt((1 - alike_s * alike_s) * (1 - alike_t * alike_t))
                if spread > 1e-12:
                    partial = min(max((correlation[s, t] - alike_s * alike_t) / spread, -1.0), 1.0)
                    power = 1.0
                    for k in range(terms):
                        power *= partial
                        out[3, bank] += power * series[s, k] * series[t, k]
                        out[4, bank] += 2 * power * series_slope[s, k] * series[t, k]
        for place in range(count):
            for k in range(terms):
                series[held[place], k] = series_slope[held[place], k] = 0.0
