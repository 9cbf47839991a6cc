"""The exact law of one bank's loss under one factor, by Fourier transform. It shares no code with the product."""

import numpy as np
from scipy.fft import next_fast_len
from scipy.special import ndtr, ndtri
from scipy.stats import gamma

# The law given the factor is narrow in a granular book, so its quantiles need the close values. The others are enough
# for two laws on the same values, and for lumpy books.
FACTORS, CLOSE_FACTORS = np.linspace(-6, 5, 89), np.linspace(-6, 5, 705)


def conditional_pd(pd, loading, factor):
    return ndtr((ndtri(pd) - loading * factor) / np.sqrt(1 - loading**2))


def loss_law(units, pd, loading, loans=1, gamma_moments=None, factors=FACTORS):
    """The chance of each whole loss. A row is `loans` loans that lose `units` each.

    `gamma_moments` adds a gamma variable, rounded to units, with a mean and a variance for each of `factors`.
    """
    units, pd, loans = np.broadcast_arrays(units, pd, loans)
    means, variances = np.zeros((2, len(factors))) if gamma_moments is None else gamma_moments
    kinds, kind = np.unique(np.c_[units, pd], axis=0, return_inverse=True)
    counts, (units, pd) = np.bincount(kind, loans, len(kinds)).astype(int), kinds.T
    total, density = np.zeros(0), np.exp(-(factors**2) / 2)
    for factor, mass, mean, variance in zip(factors, density / density.sum(), means, variances):
        law = _given_the_factor(units.astype(int), conditional_pd(pd, loading, factor), counts, mean, variance)
        total = np.pad(total, (0, max(len(law) - len(total), 0)))
        total[: len(law)] += mass * law
    return total


def _given_the_factor(units, pd, counts, mean, variance):
    smooth = mean > 0 and variance > 0
    largest = max(units.max(initial=1), variance / mean if smooth else 0)
    reach = (counts * pd) @ units + mean + 10 * np.sqrt((counts * pd) @ units**2.0 + max(variance, 0)) + 4 * largest
    size = next_fast_len(int(reach), real=True)
    frequencies, roots = np.arange(size // 2 + 1), np.exp(-2j * np.pi * np.arange(size) / size)
    transform = np.ones(len(frequencies), complex)
    for unit, p, count in zip(units, pd, counts):
        one = 1 - p + p * roots[frequencies * unit % size]
        for bit in bin(count)[:1:-1]:  # By squaring, which is far quicker than NumPy's power.
            if bit == "1":
                transform *= one
            one = one * one
    if smooth:
        edges = gamma.cdf(np.arange(size + 1) - 0.5, mean**2 / variance, scale=variance / mean)
        transform *= np.fft.rfft(np.diff(edges))
    return np.fft.irfft(transform, size)


def measures(law, confidence):
    """Value at risk and expected shortfall, in units."""
    loss = np.arange(len(law))
    value = int(np.searchsorted(np.cumsum(law), confidence))
    return value, value + law @ np.maximum(loss - value, 0) / (1 - confidence)


def book(kind):
    """Synthetic, with losses in whole units. Sizes and PDs take few values, which keeps the transform quick."""
    rng = np.random.default_rng(1)
    count, spread, pd = {
        "lumpy": (3000, 1.5, 0.01),
        "small and lumpy": (500, 2.0, 0.01),
        "even": (20_000, 0.0, 0.01),
        "small and even": (500, 0.0, 0.01),
        "low PD": (20_000, 1.0, 0.0005),
        "small and low PD": (1000, 1.0, 0.0005),
        "high PD": (1000, 1.0, 0.2),
    }[kind]
    size = np.exp(np.round(2 * rng.normal(0, spread, count)) / 2)
    units = np.maximum(np.round(size / size.sum() * max(count, 1500 / pd**0.7)), 1)
    return units, pd * (rng.choice([0.5, 1, 2], count) if spread else np.ones(count))
