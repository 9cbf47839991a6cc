import numpy as np
import pytest
from scipy import stats

from stressgrid.models.condensed.gamma import draw_gammas
from stressgrid.models.streams import path_keys
from support import assert_close


def drawn(mean, variance, paths, banks=1, year=0):
    out = np.empty((banks, paths))
    draw_gammas(out, np.full_like(out, mean), np.full_like(out, variance), path_keys(0, np.arange(paths)), year)
    return out


@pytest.mark.parametrize("shape", [0.05, 0.9, 1.0, 1.5, 8, 1e4])
def test_draws_follow_the_gamma_law_far_into_both_tails(shape):
    values, law = drawn(3 * shape, 9 * shape, 250_000, banks=8).ravel(), stats.gamma(shape, scale=3)
    shares = np.array([2e-5, 2e-4, 0.002, 0.005, 0.05, 0.3, 0.5, 0.7, 0.95, 0.995, 0.998, 0.9998, 0.99998])
    below = [(values <= edge).mean() for edge in law.ppf(shares)]
    assert_close(below, shares, np.sqrt(shares * (1 - shares) / len(values)))
    assert_close(values.mean(), law.mean(), law.std() / np.sqrt(len(values)))


def test_banks_and_years_draw_independently():
    values = np.vstack([drawn(5, 5, 100_000, banks=2, year=year) for year in range(2)])
    assert_close(np.corrcoef(values), np.eye(4), 100_000**-0.5)


@pytest.mark.parametrize(
    ("mean", "variance", "expected"), [(2, 0, 2), (2, -1e-9, 2), (0, 0, 0), (0, 1, 0), (-1e-9, 1, 0), (1e-300, 1, 0)]
)
def test_moments_at_or_past_their_limits_give_the_mean_or_nothing(mean, variance, expected):
    np.testing.assert_allclose(drawn(mean, variance, 5000), expected, atol=1e-200)
