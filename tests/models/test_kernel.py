import numpy as np
import pandas as pd
import pytest
from scipy import stats

import stressgrid as sg
from stressgrid.models.book import conditional_pd
from support import SECTORS, assert_close, assert_same_mean, exercise, loans, mixed_book, results
from twin import naive_losses, one_factor_law

MATRIX = pd.DataFrame([[1, 0.6, -0.2], [0.6, 1, 0.3], [-0.2, 0.3, 1]], SECTORS, SECTORS)


def paths_of(book, paths, variable="bank_loss", **sections):
    return sg.simulate(exercise(book, paths, **sections))[variable].squeeze("scenario").values


def assert_same_law(ours, theirs):
    """In mean, variance, the covariance between banks, and the tail."""
    centre = theirs.mean(axis=1, keepdims=True)
    assert_same_mean(ours, theirs)
    assert_same_mean(*((losses - centre)[:, None] * (losses - centre) for losses in (ours, theirs)))
    for level in (0.99, 0.999):
        cut = np.quantile(np.hstack([ours, theirs]), level, axis=1)[:, None] * (1 + 1e-9)
        assert_same_mean(ours > cut, theirs > cut)


@pytest.mark.parametrize(("lowest", "highest"), [(1e-5, 1e-3), (1e-3, 0.05), (0.05, 0.6), (0.6, 1.0), (1e-5, 1.0)])
def test_the_kernel_agrees_with_its_naive_twin(lowest, highest):
    book = mixed_book()
    book["pd"] = np.random.default_rng(1).permutation(np.geomspace(lowest, highest, len(book)))
    book["loading"] = book["borrower"] % 7 / 9
    assert_same_law(paths_of(book, 150_000, correlation=MATRIX), naive_losses(book, MATRIX, 150_000))


def test_the_t_copula_agrees_with_its_naive_twin():
    book = mixed_book().assign(loading=0.4)
    assert_same_law(
        paths_of(book, 150_000, correlation=MATRIX, model={"copula_df": 5}),
        naive_losses(book, MATRIX, 150_000, copula_df=5),
    )


def test_the_t_copula_keeps_expected_loss_and_tends_to_the_normal_model():
    found = results(
        mixed_book(), correlation=MATRIX, model={"confidence": [0.99]}, grid={"copula_df": [4, 40, 1e7, float("inf")]}
    )
    assert (found.expected_loss == found.expected_loss.isel(scenario=-1)).all()
    shortfall = found.system_expected_shortfall.values.ravel()
    assert shortfall[0] > shortfall[1] > shortfall[2] == pytest.approx(shortfall[3], rel=1e-3)


@pytest.mark.parametrize(
    "book", [loans(200), loans(1, ead=200, loans=200), loans(40, ead=5, loans=5)], ids=["loans", "pool", "small pools"]
)
def test_equal_loans_follow_the_exact_mixed_binomial_law(book):
    counts = np.rint(paths_of(book.assign(pd=0.03), 300_000, model={"loading": 0.5})[0]).astype(int)
    expected = one_factor_law(200, 0.03, 0.5) * len(counts)
    observed = np.bincount(np.minimum(counts, 90), minlength=91)
    assert stats.chisquare(observed, [*expected[:90], expected[90:].sum()]).pvalue > 1e-4


@pytest.mark.parametrize(("model", "rate"), [({"asset_correlation": 0.12}, 0.09033), ({"loading": 0.12}, 0.02443)])
def test_an_infinite_pool_has_vasiceks_quantile(model, rate):
    found = results(loans(loans=np.inf), 500_000, model=model | {"methods": ["simulation", "pykhtin"]})
    assert_close(found.value_at_risk.item(), rate, found.value_at_risk_se.item())
    assert found.pykhtin_capital.item() + 0.01 == pytest.approx(rate, abs=5e-6)


def test_independent_defaults_follow_the_binomial_law():
    found = results(loans(100), 1_000_000, model={"loading": 0})
    assert found.value_at_risk.item() == stats.binom.ppf(0.999, 100, 0.01) == 5
    assert_close(found.expected_shortfall.item(), 5.615, found.expected_shortfall_se.item())


def test_a_shared_borrower_defaults_in_both_banks_on_the_same_paths():
    a, b, c = paths_of(loans(3, bank=["A", "B", "C"], borrower="X", pd=[0.05, 0.05, 0.1]), 50_000)
    assert (a == b).all()
    assert (c >= a).all()
    assert_close([a.mean(), c.mean()], [0.05, 0.1], np.sqrt([0.05 / 50_000, 0.1 / 50_000]))


def test_correlation_one_is_the_one_factor_model():
    book = loans(3, sector=SECTORS, loans=np.inf, loading=0.4)
    factors = paths_of(book, 50_000, "factor_value", correlation=1)
    np.testing.assert_allclose(factors, factors[[0, 0, 0]], atol=1e-12)
    assert stats.kstest(factors[0], "norm").pvalue > 1e-4
    np.testing.assert_allclose(
        paths_of(book, 50_000, correlation=1)[0], 3 * conditional_pd(0.01, 0.4, factors[0]), rtol=1e-10
    )


@pytest.mark.parametrize("sampling", ["plain", "tail"])
@pytest.mark.parametrize("size", [1, 50, np.inf])
def test_edge_values_give_exact_answers(size, sampling):
    book = loans(4, bank=list("ABCD"), pd=[0, 1, 0.5, 0.5], ead=[5, 5, 0, 5], loading=[0.3, 0.3, 0.3, 0], loans=size)
    model = {"methods": ["simulation", "irb", "pykhtin"]}
    found = results(book, model=model, scenarios={"cut": {"cutoffs": {"S": -2}}}, simulation={"sampling": sampling})
    for name in ("value_at_risk", "expected_shortfall", "shortfall_contribution"):
        np.testing.assert_allclose(found[name][:3].values.reshape(3, 2), [[0, 0], [5, 5], [0, 0]], atol=1e-12)
    assert found.expected_loss.values.reshape(4, 2).tolist() == [[0, 0], [5, 5], [0, 0], [2.5, 2.5]]
    for name in (
        "value_at_risk_se",
        "expected_shortfall_se",
        "economic_capital",
        "name_hhi",
        "irb_capital",
        "shortfall_contribution_se",
    ):
        assert np.isfinite(found[name]).all()


@pytest.mark.parametrize("cutoff", [3, -7.9])
def test_many_infinite_rows_lose_their_conditional_mean(cutoff):
    rng = np.random.default_rng(0)
    book = loans(
        200,
        ead=rng.lognormal(size=200),
        pd=[0, 1, *np.geomspace(1e-5, 0.9, 198)],
        loading=rng.uniform(0, 0.9, 200),
        loans=np.inf,
    )
    lazy = sg.simulate(exercise(book, 5_000, scenarios={"cut": {"cutoffs": {"S": cutoff}}})).sel(scenario="cut")
    given = conditional_pd(book["pd"].to_numpy(), book["loading"].to_numpy(), lazy.factor_value.values.T)
    np.testing.assert_allclose(lazy.bank_loss.values[0], given @ book["ead"], rtol=1e-10)


@pytest.mark.parametrize("size", [1, 5, 3000])
@pytest.mark.parametrize("lgd", [0.45, 0.1, np.linspace(0.3, 0.6, 300)], ids=["tabulated", "skewed", "all distinct"])
def test_random_lgd_keeps_expected_loss_and_adds_the_variance_of_theory(lgd, size):
    book = loans(300, lgd=lgd, pd=0.02, loans=size, loading=0.3)
    fixed, random = (paths_of(book.assign(lgd_sd=sd), 20_000)[0] for sd in (0, 0.25))
    noise = random - fixed  # The defaults are the same, so only the LGDs differ.
    assert_close(noise.mean(), 0, stats.sem(noise))
    assert_close((noise**2).mean(), 300 * 0.02 * 0.25**2 / size, stats.sem(noise**2))


def test_one_certain_default_draws_from_the_beta_law():
    drawn = paths_of(loans(pd=1, lgd=0.45, lgd_sd=0.25), 200_000)[0]
    size = 0.45 * 0.55 / 0.25**2 - 1
    assert stats.kstest(drawn, stats.beta(0.45 * size, 0.55 * size).cdf).pvalue > 1e-4


@pytest.mark.parametrize("lgd_sd", [0, 0.2])
@pytest.mark.parametrize("size", [1, 100, np.inf])
def test_lgd_that_rises_in_bad_years_keeps_its_mean_and_raises_expected_loss(size, lgd_sd):
    book = loans(2, bank=["A", "B"], pd=[1, 0.05], lgd=0.45, lgd_sd=lgd_sd, loading=0.5, loans=size)
    found = results(book, 200_000, model={"lgd_loading": 0.4})
    joint = stats.multivariate_normal([0, 0], [[1, 0.2], [0.2, 1]], abseps=1e-9).cdf(stats.norm.ppf([0.05, 0.45]))
    np.testing.assert_allclose(found.expected_loss.values.ravel(), [0.45, joint], rtol=1e-5)
    losses = found.bank_loss.values[:, 0]
    assert_close(losses.mean(axis=1), [0.45, joint], stats.sem(losses, axis=1))
    assert 0 <= losses.min() <= losses.max() <= 1
