import numba
import numpy as np
import pytest
from scipy import special, stats

from stressgrid.models import streams
from stressgrid.models.kernel.binomial import draw_binomials
from stressgrid.models.normal import normal_cdf, rough_normal_cdf

KEYS = streams.path_keys(5, np.arange(400_000))
RARE = 1e-4  # A p-value below this is a fault.


@numba.njit
def draws(keys, a, b):
    out = np.empty((3, len(keys)))
    for i, key in enumerate(keys):
        out[0, i], out[1, i], out[2, i] = streams.exponential(key), streams.normal(key), streams.beta(a, b, key)
    return out


def test_the_generator_is_splitmix64():
    # The first outputs of Vigna's reference code for the seed 1234567.
    expected = [6457827717110365317, 3203168211198807973, 9817491932198370423]
    states = [np.uint64((1234567 + n * int(streams.GOLDEN)) % 2**64) for n in (1, 2, 3)]
    assert [streams.mix(state) for state in states] == expected


def test_streams_of_neighbouring_paths_seeds_and_labels_are_uncorrelated():
    other_seed = streams.path_keys(6, np.arange(len(KEYS)))
    series = [
        *streams.uniforms(KEYS, 1, 0, 2),
        *streams.uniforms(KEYS, 1, 1, 1),
        *streams.uniforms(other_seed, 1, 0, 1),
    ]
    correlation = np.corrcoef([*series, np.roll(series[0], 1)])
    assert np.abs(correlation - np.eye(5)).max() < 4 / np.sqrt(len(KEYS))


def test_the_ziggurat_closes_at_the_top():
    area = (streams.TAIL_START + 1) * np.exp(-streams.TAIL_START)
    assert streams.EDGES[-2] * (1 - streams.HEIGHTS[-2]) == pytest.approx(area, rel=1e-7)


@pytest.mark.parametrize(("a", "b"), [(0.3, 0.8), (2.0, 5.0)])
def test_draws_follow_their_laws(a, b):
    for sample, law in zip(draws(KEYS, a, b), (stats.expon(), stats.norm(), stats.beta(a, b))):
        assert stats.kstest(sample, law.cdf).pvalue > RARE


@pytest.mark.parametrize(("cdf", "error"), [(normal_cdf, 5e-13), (rough_normal_cdf, 5e-7)])
def test_the_vectorized_normal_cdfs_keep_their_digits_in_the_far_tail(cdf, error):
    z = np.linspace(-30, 8, 5001)
    np.testing.assert_allclose([cdf(value) for value in z], special.ndtr(z), rtol=error)
    assert (cdf(-1e200), cdf(1e200)) == (0, 1)


@pytest.mark.parametrize(
    ("n", "p"),
    [
        (2, 0.3),
        (50, 0.01),
        (5000, 0.02),
        (5000, 0.046),
        (5000, 0.3),
        (40, 0.9999),
        (300, 0.9),
        (10**8, 3e-8),
        (10**9, 0.01),
    ],
)
def test_pools_follow_the_binomial_law(n, p):
    counts = np.empty(len(KEYS))
    draw_binomials(counts, n, np.full(len(KEYS), p), KEYS, np.uint64(7), np.empty((3, len(KEYS))))
    edges = np.unique(stats.binom.ppf([1e-4, 1e-3, *np.linspace(0.01, 0.99, 40), 0.999, 0.9999], n, p))
    edges = edges[edges < n]
    expected = np.diff([0, *stats.binom.cdf(edges, n, p), 1]) * len(KEYS)
    assert stats.chisquare(np.bincount(np.searchsorted(edges, counts), minlength=len(expected)), expected).pvalue > RARE
