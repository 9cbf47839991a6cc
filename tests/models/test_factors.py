import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import stressgrid as sg
from stressgrid.exercise.correlation import read_correlation
from stressgrid.exercise.sources import Sources
from stressgrid.models import factors, tilting
from support import assert_close, assert_same_mean, exercise, loans, measured, reference, results, with_seed

ICB18 = read_correlation("icb18_2007_2010", Sources())


def sample(correlation, cutoffs, paths=40_000, gibbs=False, **keys):
    law = factors.factor_law(np.array(correlation, float), np.array(cutoffs, float), **keys)
    return law, factors.draw(law, 0, np.arange(paths), gibbs=gibbs).factors


def test_the_auto_crisis_gives_the_exact_stressed_pds():
    expected = reference("expected_auto_crisis")
    book = loans(16, sector=expected.index, pd=expected["pd"].to_numpy(), loading=0.373)
    found = results(
        book, correlation="icb16_2005_2006", model={"methods": ["irb"]}, scenarios={"s": {"use": "auto_crisis"}}
    )
    np.testing.assert_allclose(
        found.stressed_pd.sel(bank="A", scenario="s", sector=expected.index), expected["stressed_pd"], atol=1e-7
    )
    assert found.scenario_probability.values == pytest.approx([1, stats.norm.cdf(-0.44)])


def test_the_financial_crisis_gives_the_reference_pds_factor_means_and_probability():
    expected = reference("expected_financial_crisis")
    book = loans(18, sector=expected.index, loading=0.364)
    found = results(book, correlation="icb18_2007_2010", scenarios={"s": {"use": "financial_crisis"}}).sel(scenario="s")
    np.testing.assert_allclose(
        found.stressed_pd.sel(bank="A", sector=expected.index), expected["stressed_pd_at_0.01"], rtol=0.01
    )
    np.testing.assert_allclose(
        found.factor_value.sel(factor=expected.index).mean("path"), expected["factor_mean"], rtol=0.01
    )
    assert found.scenario_probability.item() == pytest.approx(0.00425, rel=0.01)


@pytest.mark.parametrize(
    ("correlation", "cutoffs"),
    [
        ([[1, 0.7, 0.2], [0.7, 1, -0.4], [0.2, -0.4, 1]], [-0.5, 0.3, np.inf]),
        ([[1, -0.8, 0], [-0.8, 1, 0], [0, 0, 1]], [-0.2, -0.2, 1]),
        ([[1, -1, 0.5], [-1, 1, -0.5], [0.5, -0.5, 1]], [0.5, 0.2, 0]),
        ([[1, 1, 1], [1, 1, 1], [1, 1, 1]], [-0.5, -1, np.inf]),
        ([[1, -0.5, -0.5], [-0.5, 1, -0.5], [-0.5, -0.5, 1]], [0.5, 0.6, 0.7]),
    ],
)
def test_cutoffs_agree_with_plain_rejection(correlation, cutoffs):
    law, ours = sample(correlation, cutoffs)
    plain = np.random.default_rng(0).multivariate_normal(np.zeros(3), correlation, 2_000_000, method="eigh")
    inside = (plain <= cutoffs).all(axis=1)
    theirs = plain[inside].T
    assert (cutoffs - ours.T >= -1e-12).all()
    assert_same_mean(ours, theirs)
    assert_same_mean(ours[:, None] * ours, theirs[:, None] * theirs)
    assert_close(np.exp(law.log_probability), inside.mean(), stats.sem(inside))


def test_a_cutoff_at_minus_eight_stays_finite():
    _, drawn = sample([[1, 0.5], [0.5, 1]], [-8, np.inf])
    assert np.isfinite(drawn).all()
    assert_close(drawn.mean(axis=1), np.array([1, 0.5]) * stats.truncnorm.mean(-np.inf, -8), stats.sem(drawn, axis=1))


@pytest.mark.parametrize("blend", [0, 0.9, 0.99999])
@pytest.mark.parametrize("cutoff", [-3, -8])
def test_deep_cutoffs_on_18_sectors_accept_most_proposals(cutoff, blend):
    law, drawn = sample((1 - blend) * ICB18 + blend, np.full(18, cutoff), 2_000)
    assert drawn.max() <= cutoff + 1e-12
    assert np.exp(law.log_probability - law.components[0].bound) > 0.1


@given(st.integers(0, 10**6), st.integers(2, 8))
def test_the_bound_of_the_tilting_holds_for_any_matrix(seed, size):
    rng = np.random.default_rng(seed)
    correlation = np.corrcoef(rng.normal(size=(size, size + 3)) + rng.normal(size=size + 3) * rng.uniform(0, 3))
    root, region = tilting.factorize(correlation, rng.uniform(-4, 2, size))
    np.testing.assert_allclose(root @ root.T, correlation, atol=1e-9)
    shift, bound = tilting.solve_tilt(region)
    assert tilting.propose(region, shift, rng.random((size, 2000)))[1].max() <= bound


@pytest.mark.parametrize(("correlation", "sectors"), [(-1, "ab"), (-0.5, "abc")])
def test_impossible_cutoffs_are_refused(correlation, sectors):
    impossible = exercise(
        loans(len(sectors), sector=list(sectors)),
        correlation=correlation,
        scenarios={"s": {"cutoffs": dict.fromkeys(sectors, -1)}},
    )
    with pytest.raises(sg.InputError, match='Cell "s".*impossible'):
        sg.check(impossible)


def test_without_spillover_other_sectors_keep_their_baseline_paths():
    matrix = [[1, 0.8], [0.8, 1]]
    (_, baseline), (_, alone) = sample(matrix, [np.inf] * 2), sample(matrix, [-0.44, np.inf], spillover=False)
    assert (alone[1] == baseline[1]).all()
    np.testing.assert_allclose(alone[0], stats.norm.ppf(stats.norm.cdf(baseline[0]) * stats.norm.cdf(-0.44)), atol=1e-9)


def test_a_cutoff_that_never_binds_gives_the_baseline_paths():
    cutoffs = np.full(18, np.inf)
    _, baseline = sample(ICB18, cutoffs, 1000)
    cutoffs[[3, 9]] = 12
    np.testing.assert_allclose(sample(ICB18, cutoffs, 1000)[1], baseline, atol=1e-6)


@pytest.mark.parametrize(
    "keys",
    [
        {"cutoffs": {"a": -1.5}, "spillover": False},
        {"cutoffs": {"a": -1.0, "b": 0.0}, "copula_df": 4},
        {"quantiles": {"a": 0.1}, "lgd_loading": 0.5},
        {"factors": {"a": -2.0}},
        {"factors": {"a": -2.0}, "spillover": False},
        {"cutoffs": {"a": -2.0}, "asset_correlation_scale": 3.95},
    ],
)
def test_expected_loss_is_the_mean_of_the_simulated_losses(keys):
    book = loans(3, bank=list("ABC"), sector=list("abc"), lgd=0.5, loans=np.inf, loading=0.5)
    found = results(book, 200_000, correlation=0.6, scenarios={"s": keys}).sel(scenario="s")
    losses = found.bank_loss.values
    assert_close(found.expected_loss.sum("sector"), losses.mean(axis=1), stats.sem(losses, axis=1))


def test_gibbs_and_exact_sampling_agree_on_the_financial_crisis():
    book = loans(18, bank=["A", "B"] * 9, sector=ICB18.index, loading=0.364, loans=500)
    banks = pd.DataFrame({"bank": ["A", "B"], "capital": 1.0, "rwa": 8.0})
    sections = {
        "banks": banks,
        "correlation": ICB18,
        "scenarios": {"s": {"use": "financial_crisis"}},
        "model": {"confidence": [0.99]},
    }
    exact, gibbs = (
        results(book, 100_000, simulation={"cutoff_sampler": name}, **sections).sel(scenario="s")
        for name in ("exact", "gibbs")
    )
    for name in ("value_at_risk", "expected_shortfall", "breach_probability", "system_shortfall_mean"):
        assert_close(gibbs[name], exact[name], np.hypot(gibbs[f"{name}_se"], exact[f"{name}_se"]))
    assert (gibbs.breach_probability_se > exact.breach_probability_se).all()


def test_gibbs_errors_match_the_spread_over_seeds():
    sections = {
        "correlation": 0.9,
        "scenarios": {"baseline": {"cutoffs": {"a": -1, "b": -1}}},
        "model": {"confidence": [0.9]},
    }
    book, simulation = loans(2, sector=["a", "b"], loans=np.inf), {"cutoff_sampler": "gibbs", "contributions": False}
    plan = sg.check(exercise(book, 6_400, simulation=simulation, **sections))
    runs = [measured(with_seed(plan, seed)).banks for seed in range(40)]
    spread = np.std([run.expected_shortfall.item() for run in runs], ddof=1)
    assert_close(spread / np.mean([run.expected_shortfall_se.item() for run in runs]), 1, 1 / np.sqrt(2 * 39), errors=3)
