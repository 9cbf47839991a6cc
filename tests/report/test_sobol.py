import numpy as np
import pytest
from scipy import stats

from stressgrid.exercise.sweep import sobol_points
from stressgrid.report.sobol import sobol_indices

G_WEIGHTS = np.array([0, 1, 4.5, 9, 99])


def ishigami(points):
    x, y, z = (np.pi * (2 * points - 1)).T
    return np.sin(x) + 7 * np.sin(y) ** 2 + 0.1 * z**4 * np.sin(x)


def ishigami_indices():
    first, second, together = (1 + 0.1 * np.pi**4 / 5) ** 2 / 2, 49 / 8, 0.01 * np.pi**8 * (1 / 18 - 1 / 50)
    return np.array([[first, second, 0], [first + together, second, together]]) / (first + second + together)


def g_function(points):
    """Sobol's, with a kink in every key."""
    return np.prod((np.abs(4 * points - 2) + G_WEIGHTS) / (1 + G_WEIGHTS), axis=1)


def g_indices():
    own = 1 / (3 * (1 + G_WEIGHTS) ** 2)
    return np.array([own, own * np.prod(1 + own) / (1 + own)]) / (np.prod(1 + own) - 1)


def misses_and_errors(function, exact, points):
    found = sobol_indices(points, function(points)[:, None])
    indices, errors = np.array([found.first_order, found.total]), np.array([found.first_order_error, found.total_error])
    return np.abs(indices[..., 0] - exact), errors[..., 0]


def test_ishigamis_indices_are_found_within_small_errors_that_fall_faster_than_by_sampling():
    found = [misses_and_errors(ishigami, ishigami_indices(), sobol_points(points, 3)) for points in (256, 512)]
    misses, errors = np.swapaxes(found, 0, 1)
    assert (misses <= 2 * errors).all()
    assert 2 * errors[1].max() < errors[0].max() < 0.01


@pytest.mark.parametrize("points", [64, 256])
@pytest.mark.parametrize(("function", "exact"), [(ishigami, ishigami_indices()), (g_function, g_indices())])
def test_errors_cover_as_a_standard_error_should_over_many_sets_of_points(function, exact, points):
    sets = (stats.qmc.Sobol(exact.shape[1], rng=seed).random(points) for seed in range(15))
    misses, errors = np.swapaxes([misses_and_errors(function, exact, own) for own in sets], 0, 1)
    assert (misses <= errors).mean() >= 0.68
    assert (misses <= 2 * errors).mean() >= 0.95
    assert np.median(errors) < 20 * np.median(misses.max(axis=(1, 2)))  # Or any error of 1 would pass.


def test_noise_is_left_unexplained_and_given_to_no_key():
    points = sobol_points(512, 2)
    figure = np.sqrt(12) * points[:, 0] + np.random.default_rng(0).normal(size=512)
    found = sobol_indices(points, figure[:, None])
    assert found.unexplained.item() == pytest.approx(0.5, abs=0.08)
    assert found.total.ravel() == pytest.approx([0.5, 0], abs=0.08)


def test_a_figures_indices_ignore_its_unit_and_the_figures_beside_it():
    points = sobol_points(128, 3)
    own = ishigami(points)
    others = [np.full(128, 0.1) + 1e-17 * np.arange(128), np.where(own > 9, np.nan, own), points[:, 2]]
    found = sobol_indices(points, np.column_stack([1e9 + 1e6 * own, *others]))
    assert found.total[:, 0] == pytest.approx(sobol_indices(points, own[:, None]).total.ravel(), abs=1e-9)
    assert np.isnan(found.total[:, 1:3]).all()
    assert found.total[:, 3] == pytest.approx([0, 0, 1], abs=1e-9)
