import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import ndtr, ndtri

import stressgrid as sg
from support import SECTORS, assert_close, benchmark_book, exercise, loans, mixed_book, reference, results

EXPECTED = reference("expected_sector_concentration")
SHARES = dict(zip(range(1, 7), [1 / 3, 1 / 2, 2 / 3, 3 / 4, 4 / 5, 1]))
CASES = {
    "benchmark": {},
    **{
        f"portfolio_{n}": {"concentration": share, "concentration_sector": "Capital Goods"}
        for n, share in SHARES.items()
    },
    **{f"uniform_correlation_{value:g}": {"correlation": value} for value in (0, 0.2, 0.4, 0.6, 0.8, 1)},
    "pd_0.005": {"pd_scale": 0.25},
    "correlation_2002_2003": {"correlation": "gics11_2002_2003"},
    "intra_0.15_inter_0.06": {"asset_correlation_scale": 0.6, "correlation": 0.4},
    "sector_pds_scaled_to_0.02": {},
}
BENCHMARK = {"correlation": "gics11_2003_2004", "model": {"loading": 0.5, "methods": ["simulation", "pykhtin"]}}


@pytest.mark.parametrize("case", EXPECTED.index)
def test_the_sector_concentration_study_matches_the_reference(case):
    book, expected = benchmark_book(), EXPECTED.loc[case]
    if case.startswith("sector_pds"):
        rates = book["sector"].map(reference("gics11_benchmark_portfolio")["default_rate_1990_2004"])
        book["pd"] = 0.02 * rates / rates.mean()
    grid = {"granularity": ["actual", "infinite"]}
    found = results(
        book, 200_000, scenarios={"baseline": CASES[case]}, grid=grid, simulation={"contributions": False}, **BENCHMARK
    ).squeeze()
    closed = [found.pykhtin_single_factor_capital[0], found.pykhtin_multi_factor_capital[0], *found.pykhtin_capital]
    np.testing.assert_allclose(
        closed, expected[["single_factor", "adjusted", "adjusted_with_granularity", "adjusted"]], atol=0.005
    )
    assert_close(
        found.economic_capital, expected[["simulated", "simulated_infinite"]], found.economic_capital_se, errors=3
    )
    assert_close(found.expected_shortfall[0], expected["expected_shortfall"], found.expected_shortfall_se[0], errors=3)


def test_tail_sampling_gives_the_benchmarks_capital_in_one_run():
    found = results(benchmark_book(), 1_000_000, simulation={"sampling": "tail", "contributions": False}, **BENCHMARK)
    assert found.economic_capital_se.item() < 0.01
    assert found.economic_capital.item() == pytest.approx(7.87, abs=0.03)


def bivariate(a, b, rho):
    """Φ₂, by integrating its density along the correlation (Plackett)."""
    nodes, weights = np.polynomial.legendre.leggauss(40)
    a, b, r = a[..., None], b[..., None], rho[..., None] * (nodes + 1) / 2
    density = np.exp(-(a * a - 2 * r * a * b + b * b) / (2 * (1 - r * r))) / (2 * np.pi * np.sqrt(1 - r * r))
    return ndtr(a[..., 0]) * ndtr(b[..., 0]) + density @ weights * rho / 2


def test_pykhtin_agrees_with_the_plain_double_sum():
    book = mixed_book(rows=80).assign(bank="A", lgd_sd=0.2, loading=lambda frame: 0.2 + frame["borrower"] % 6 / 10)
    matrix = pd.DataFrame([[1, 0.3, -0.1], [0.3, 1, 0.5], [-0.1, 0.5, 1]], SECTORS, SECTORS)
    omega, y = matrix.loc[book["sector"], book["sector"]].to_numpy(), ndtri(0.001)
    w, r, p, n = (
        column.to_numpy() for column in (book["ead"] * book["lgd"], book["loading"], book["pd"], book["loans"])
    )
    theta = w * ndtr((ndtri(p) - r * y) / np.sqrt(1 - r**2))
    c = r * (omega @ theta) / np.sqrt(theta @ omega @ theta)
    rho = (np.outer(r, r) * omega - np.outer(c, c)) / np.sqrt(np.outer(1 - c**2, 1 - c**2))
    borrower = np.where(n == 1, book["borrower"], -1 - np.arange(len(book)))
    same = (borrower[:, None] == borrower) / n

    def moments(y):
        z = (ndtri(p) - c * y) / np.sqrt(1 - c**2)
        both = bivariate(z[:, None], z[None, :], rho)
        variance = w @ (both - np.outer(ndtr(z), ndtr(z)) + same * (ndtr(np.minimum.outer(z, z)) - both)) @ w
        return np.array([w @ ndtr(z), variance + (0.2 * book["ead"]) ** 2 @ (ndtr(z) / n)])

    down, (loss, variance), up = (moments(y + step) for step in (-1e-3, 0, 1e-3))
    (slope, variance_slope), bend = (up - down) / 2e-3, (up[0] - 2 * loss + down[0]) / 1e-6
    expected = loss - w @ p - (variance_slope - variance * (bend / slope + y)) / (2 * slope)
    assert results(book, correlation=matrix, model={"methods": ["pykhtin"]}).pykhtin_capital.item() == pytest.approx(
        expected, rel=1e-5
    )


def irb(pds, model=None, **columns):
    book = loans(len(pds), bank=list("ABCDEFG")[: len(pds)], pd=pds, lgd=0.45, **columns)
    return results(book, model={"methods": ["irb"]} | (model or {})).irb_capital.values.ravel()


def test_irb_risk_weights_match_basel():
    assert np.round(1250 * irb([0.0003, 0.001, 0.01, 0.02, 0.2]), 2).tolist() == [14.44, 29.65, 92.32, 114.85, 238.23]


def test_small_firms_have_up_to_four_points_less_asset_correlation():
    rho = 0.12 * (1 + np.exp(-0.5)) - np.array([0.04, 0.04, 0.02, 0, 0])
    expected = 0.45 * (ndtr((ndtri(0.01) + np.sqrt(rho) * ndtri(0.999)) / np.sqrt(1 - rho)) - 0.01)
    assert irb([0.01] * 5, sales=[1, 5, 27.5, 50, 900], maturity=1) == pytest.approx(expected)


def test_the_irb_floor_comes_before_the_pole_and_a_defaulted_loan_needs_no_capital():
    zero, pole, floor, defaulted = irb([0, 0.000002927, 0.0003, 1])
    assert zero == pole == floor > 0 == defaulted
    assert irb([0], {"irb_pd_floor": 0.0005, "irb_scaling": 1.06}) == pytest.approx(1.06 * irb([0.0005]))


def test_irb_capital_falls_past_30_percent_and_the_run_says_so():
    with pytest.warns(sg.StressgridWarning, match="IRB capital falls as PD rises"):
        found = results(loans(pd=0.3), model={"methods": ["irb"]}, grid={"pd_scale": [1, 2]})
    assert np.diff(found.irb_capital.values.ravel()) < 0 < np.diff(found.expected_loss.values.ravel())


def test_frozen_irb_correlation_gives_more_capital_and_rwa_move_with_it():
    banks = pd.DataFrame({"bank": ["A"], "capital": 0.2, "rwa": 2.0})
    grid = {"irb_correlation": ["following", "frozen"]}
    found = results(
        loans(lgd=0.45), banks=banks, model={"methods": ["irb"]}, scenarios={"s": {"pd_scale": 2}}, grid=grid
    ).squeeze()
    assert found.irb_capital[0] == found.irb_capital[1] < found.irb_capital[2] < found.irb_capital[3]
    assert found.irb_capital_ratio[2].item() == pytest.approx((0.2 - 0.0045) / (2 + 1.1485 - 0.9232), rel=1e-4)


def test_the_loading_that_matches_irb_is_the_papers():
    found = sg.matching_loading(exercise(benchmark_book().assign(maturity=1), correlation="gics11_2003_2004"))
    assert round(found["loading"].item(), 1) == 0.5
    again = results(
        benchmark_book(),
        correlation="gics11_2003_2004",
        model={"loading": found["loading"].item(), "methods": ["pykhtin"]},
    )
    assert again.pykhtin_capital.item() == pytest.approx(found["irb_capital"].item(), rel=1e-4)


def test_concentration_indices_sum_a_borrowers_loans_first():
    book = loans(
        4,
        sector=list("aabb"),
        borrower=["x", "x", "y", "pool"],
        ead=[1, 3, 2, 4],
        loans=[1, 1, 1, 4],
        pd=[0.01, 0.01, 0.035, 0.035],
    )
    found = results(book, correlation=0.5, model={"methods": ["irb"]}).squeeze()
    assert found.name_hhi == pytest.approx(0.4**2 + 0.2**2 + 4 * 0.1**2)
    assert found.sector_hhi == pytest.approx(0.4**2 + 0.6**2)
    assert found.sector_hhi_pd_weighted == pytest.approx((0.01 * 0.4**2 + 0.035 * 0.6**2) / 0.025)


def test_the_lumpiest_book_is_the_papers_and_keeps_sectors_and_expected_loss():
    sections = {"model": {"methods": ["irb"]}, "grid": {"granularity": ["actual", "large_exposure_limit", 4]}}
    single = results(loans(6000), **sections).name_hhi.values.ravel()
    assert single == pytest.approx([1 / 6000, (32 * 120**2 + 45 * 47**2 + 45**2) / 6000**2, 1 / 24000])
    mixed = results(mixed_book(), correlation=0.5, **sections)
    for name in ("exposure", "expected_loss"):
        np.testing.assert_allclose(mixed[name], mixed[name][..., [0, 0, 0]], rtol=1e-10)


def test_concentration_moves_exposure_and_keeps_expected_loss():
    found = results(mixed_book(), correlation=0.5, model={"methods": ["irb"]}, grid={"use": "sector_concentration"})
    np.testing.assert_allclose(found.expected_loss.sum("sector"), found.expected_loss.sum("sector")[:, [0] * 7])
    assert (found.sector_hhi[:, 0] < found.sector_hhi[:, 2]).all()
    np.testing.assert_allclose(found.sector_hhi[:, -1], 1)


CREDITRISK = {"methods": ["creditriskplus"], "pd_volatility": 0.5}


@pytest.mark.parametrize("book", [loans(100_000), loans(ead=100_000, loans=100_000)], ids=["loans", "pool"])
@pytest.mark.parametrize(("volatility", "expected"), [(0, 1099), (0.5, 3270)])
def test_creditriskplus_does_not_underflow_on_a_large_book(book, volatility, expected):
    assert (
        results(book, model=CREDITRISK | {"pd_volatility": volatility}).creditriskplus_value_at_risk.item() == expected
    )


@pytest.mark.parametrize(("factors", "column"), [("one", "one_sector"), ("sectors", "three_sectors")])
def test_creditriskplus_matches_the_published_example(data, factors, column):
    published = pd.read_csv(data / "creditriskplus/percentiles.csv", index_col=0)[column].iloc[3:]
    model = CREDITRISK | {"creditriskplus_factors": factors, "confidence": list(published.index.astype(float) / 100)}
    found = results(data / "creditriskplus/obligors.csv", correlation=0, model=model)
    np.testing.assert_allclose(found.creditriskplus_value_at_risk.values.ravel(), published, rtol=0.005)


@pytest.mark.parametrize("lgd_sd", [0, 0.25])
def test_creditriskplus_with_split_borrowers_and_specific_risk_has_the_closed_mean_and_variance(lgd_sd):
    book = loans(
        3, sector=list("aab"), borrower=list("xyz"), ead=[10, 23.4, 7], pd=[0.02, 0.05, 0.1], lgd=0.5, lgd_sd=lgd_sd
    )
    weights = pd.DataFrame({"borrower": ["x", "x"], "sector": ["a", "b"], "weight": [0.5, 0.3]})
    sectors = pd.DataFrame({"sector": ["a", "b"], "pd_volatility": [0.6, 1.1]})
    model = CREDITRISK | {"creditriskplus_factors": "sectors"}
    law = sg.loss_distribution(exercise(book, correlation=0, sectors=sectors, factor_weights=weights, model=model), "A")
    expected = (book["ead"] * book["lgd"] * book["pd"]).to_numpy()
    variance = (book["pd"] * book["ead"] ** 2 * (0.25 + lgd_sd**2)).sum()
    variance += (0.6 * expected @ [0.5, 1, 0]) ** 2 + (1.1 * expected @ [0.3, 0, 1]) ** 2
    assert law @ law.index == pytest.approx(expected.sum(), rel=1e-7)
    assert np.sqrt(law @ (law.index - expected.sum()) ** 2 / variance) == pytest.approx(
        1 + law.attrs["rounding_error"], rel=1e-6
    )
    assert law.attrs["rounding_error"] <= 5e-4


def test_creditriskplus_agrees_with_a_plain_simulation_of_its_own_model():
    book, rng = mixed_book(rows=90).drop(columns="borrower").assign(bank="A"), np.random.default_rng(3)
    gammas, losses = dict(zip(SECTORS, rng.gamma(4, 0.25, (3, 400_000)))), 0
    for row in book.itertuples():
        rate = row.pd * gammas[row.sector]
        losses += row.ead * row.lgd * (rate if np.isinf(row.loans) else rng.poisson(rate * row.loans) / row.loans)
    model = CREDITRISK | {"creditriskplus_factors": "sectors", "confidence": [0.9, 0.99, 0.999]}
    found = results(book, correlation=0, model=model).squeeze()
    for level, value, shortfall in zip(
        model["confidence"], found.creditriskplus_value_at_risk.values, found.creditriskplus_expected_shortfall.values
    ):
        assert_close((losses > value).mean(), 1 - level, stats.sem(losses > value))
        excess = np.maximum(losses - value, 0) / (1 - level)
        assert_close(value + excess.mean(), shortfall, stats.sem(excess))


def test_creditriskplus_takes_a_borrowers_loans_together_and_warns_of_high_pds():
    with pytest.warns(sg.StressgridWarning, match="Poisson"):
        split = results(loans(2, borrower="x", ead=[1, 2], pd=0.2), model=CREDITRISK)
    assert (
        split.creditriskplus_value_at_risk
        == results(loans(ead=3, pd=0.2), model=CREDITRISK).creditriskplus_value_at_risk
    )


@pytest.mark.parametrize("keys", [{"copula_df": 5}, {"lgd_loading": 0.3}])
def test_methods_that_do_not_apply_give_nan_and_the_reason(keys):
    with pytest.warns(sg.StressgridWarning, match="not apply.*NaN"):
        found = results(
            loans(50, lgd=0.5), model=CREDITRISK | {"methods": ["pykhtin", "creditriskplus"]}, scenarios={"s": keys}
        )
    for name in ("pykhtin_capital", "creditriskplus_value_at_risk"):
        assert found[name].isnull().values.ravel().tolist() == [False, True]
