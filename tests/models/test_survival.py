"""Expected defaults by year, against integration that knows nothing of chains."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import ndtr, ndtri
from scipy.stats import qmc

import stressgrid as sg
from support import loans

PDS = np.array([1e-4, 0.003, 0.02, 0.2, 0.7])
CLAIMED = 1e-3
MATRIX = pd.DataFrame([[1, 0.6, 0.3], [0.6, 1, 0.5], [0.3, 0.5, 1]], list("STU"), list("STU"))


def default_shares(years, persistence, loading, scenario=None, correlation=None, **model):
    """As (PD, year), for a bank with each PD in the sector S."""
    book = loans(len(PDS), bank=list("ABCDE"), pd=PDS, loans=np.inf, loading=loading)
    exercise = sg.Exercise(
        exposures=book,
        correlation=correlation,
        model={"methods": ["irb"]} | model,
        horizon={"years": years, "persistence": persistence},
        scenarios={"tried": scenario or {}},
    )
    return sg.simulate(exercise).default_loss_by_year.sel(scenario="tried").values


def given(factor, loading):
    return ndtr((ndtri(PDS)[:, None] - loading * factor) / np.sqrt(1 - loading**2))


def on_a_fine_grid(years, persistence, loading, start=None):
    x = np.linspace(-9, 9, 1801)
    step = stats.norm.pdf(x, persistence * x[:, None], np.sqrt(1 - persistence**2))
    alive = stats.norm.pdf(x) * (1 if start is None else start(x))
    alive, shares = np.tile(alive / alive.sum(), (len(PDS), 1)), []
    for _ in range(years):
        shares.append((alive * given(x, loading)).sum(axis=1))
        alive = alive * (1 - given(x, loading)) @ (step / step.sum(axis=1, keepdims=True))
    return np.transpose(shares)


def test_example_a():
    book = loans(ead=1000.0, pd=0.02, lgd=0.45, loans=np.inf, loading=0.4)
    exercise = sg.Exercise(
        exposures=book,
        model={"methods": ["irb"]},
        horizon={"years": 3},
        scenarios={"fixed": {"factors": {"S": -2.0}}},
        grid={"persistence": [0, 0.5, 0.9]},
    )
    found = sg.unstack_grid(sg.simulate(exercise)).default_loss_by_year.sel(bank="A")
    published = [[9, 8.82, 8.6436], [9, 8.7204, 8.5049], [9, 8.6164, 8.2845]]
    np.testing.assert_allclose(found.sel(stress="baseline").transpose("persistence", "year"), published, rtol=1e-4)
    np.testing.assert_allclose(found.sel(stress="fixed", persistence=0.5), [38.5486, 18.8115, 12.0721], rtol=1e-4)


@pytest.mark.parametrize("loading", [0.2, 0.55, 0.7, 0.9])
@pytest.mark.parametrize("persistence", [0.3, 0.95])
def test_ten_years_agree_with_a_fine_grid(persistence, loading):
    expected = on_a_fine_grid(10, persistence, loading)
    np.testing.assert_allclose(default_shares(10, persistence, loading), expected, rtol=CLAIMED)


@pytest.mark.parametrize("spillover", [True, False])
def test_a_cutoff_in_the_first_year_persists_with_or_without_spill_over(spillover):
    found = default_shares(10, 0.9, 0.5, {"cutoffs": {"S": -1.005}, "spillover": spillover})
    np.testing.assert_allclose(found, on_a_fine_grid(10, 0.9, 0.5, lambda x: x < -1.005), rtol=CLAIMED)


def test_a_cutoff_spills_over_to_another_sector_and_persists_there():
    found = default_shares(6, 0.8, 0.5, {"cutoffs": {"T": -1.5}}, MATRIX)
    expected = on_a_fine_grid(6, 0.8, 0.5, lambda x: ndtr((-1.5 - 0.6 * x) / 0.8))
    np.testing.assert_allclose(found, expected, rtol=CLAIMED)


def by_sobol_points(cutoffs, years, persistence, loading):
    """Draws the cut factors one by one below their cutoffs, with weights (Genz), and then the years of S."""
    lag = np.abs(np.subtract.outer(range(years), range(years)))
    whole = np.kron(persistence**lag, MATRIX)
    order = [3 * year + "STU".index(name) for year, name in cutoffs] + list(range(0, 3 * years, 3))
    root = np.linalg.cholesky(whole[np.ix_(order, order)])
    points = qmc.Sobol(len(order), seed=0).random_base2(18).T
    uniforms, weight = points**1.5, np.sqrt(points).prod(axis=0)  # Crowded toward the bad years, where low PDs default.
    normals = ndtri(uniforms)
    for k, cutoff in enumerate(cutoffs.values()):
        room = ndtr((cutoff - root[k, :k] @ normals[:k]) / root[k, k])
        normals[k], weight = ndtri(uniforms[k] * room), weight * room
    alive, shares = 1.0, []
    for factor in (root @ normals)[len(cutoffs) :]:
        shares.append(alive * given(factor, loading) @ weight / weight.sum())
        alive = alive * (1 - given(factor, loading))
    return np.transpose(shares)


@pytest.mark.parametrize(
    "cutoffs",
    [
        {(0, "T"): -1.5, (1, "U"): -1.0},
        {(0, "T"): -1.5, (2, "U"): -2.0},
        {(year, name): -1.0 for year in range(3) for name in "TU"},
    ],
)
def test_cutoffs_in_several_years(cutoffs):
    by_year = {year + 1: {"cutoffs": {}} for year, _ in cutoffs}
    for (year, name), cutoff in cutoffs.items():
        by_year[year + 1]["cutoffs"][name] = cutoff
    found = default_shares(4, 0.8, 0.4, {"years": by_year}, MATRIX)
    np.testing.assert_allclose(found, by_sobol_points(cutoffs, 4, 0.8, 0.4), rtol=CLAIMED)


def test_certain_and_impossible_defaults_happen_once_and_never():
    exercise = sg.Exercise(
        exposures=loans(2, bank=["A", "B"], pd=[0.0, 1.0], loading=0.5),
        model={"methods": ["irb"]},
        horizon={"years": 3, "persistence": 0.7},
    )
    assert sg.simulate(exercise).default_loss_by_year.sel(scenario="baseline").values.tolist() == [[0, 0, 0], [1, 0, 0]]
