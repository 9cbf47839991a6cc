"""The exact law of one bank's loss under one factor, by Fourier transform. It shares no code with the product."""

import numpy as np
from scipy.special import ndtr, ndtri
from scipy.stats import gamma

FACTORS = np.linspace(-6, 5, 89)
MASS = np.exp(-(FACTORS**2) / 2) / np.exp(-(FACTORS**2) / 2).sum()


def conditional_pd(pd, loading, factor):
    return ndtr((ndtri(pd) - loading * factor) / np.sqrt(1 - loading**2))


def loss_law(units, pd, loading, loans=1, condensed=False):
    """The chance of each whole loss. A row is `loans` loans that lose `units` each.

    The `condensed` rows are replaced by a gamma variable of their conditional mean and variance, rounded to units.
    """
    units, pd, loans, condensed = np.broadcast_arrays(units, pd, loans, condensed)
    worst = conditional_pd(pd, loading, FACTORS[0])
    reach = (loans * worst) @ units + 12 * np.sqrt((loans * worst) @ units**2.0) + 12 * units.max()
    size = 2 ** int(np.ceil(np.log2(reach)))
    kinds, kind = np.unique(np.c_[units, pd][~condensed], axis=0, return_inverse=True)
    counts = np.bincount(kind, loans[~condensed]).astype(int)
    turns = np.exp(-2j * np.pi * np.outer(kinds[:, 0], np.arange(size // 2 + 1)) / size) - 1
    total = 0
    for factor, mass in zip(FACTORS, MASS):
        transform = np.ones(size // 2 + 1, complex)
        for turn, p, count in zip(turns, conditional_pd(kinds[:, 1], loading, factor), counts):
            transform *= (1 + p * turn) ** count
        if condensed.any():
            p = conditional_pd(pd, loading, factor)
            mean, variance = (loans * condensed * p) @ units, (loans * condensed * p * (1 - p)) @ units**2.0
            edges = gamma.cdf(np.arange(size + 1) - 0.5, mean**2 / variance, scale=variance / mean)
            transform *= np.fft.rfft(np.diff(edges))
        total = total + mass * transform
    return np.fft.irfft(total)


def measures(law, confidence):
    """Value at risk and expected shortfall, in units."""
    loss = np.arange(len(law))
    value = int(np.searchsorted(np.cumsum(law), confidence))
    return value, value + law @ np.maximum(loss - value, 0) / (1 - confidence)
