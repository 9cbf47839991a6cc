import numpy as np
import pandas as pd
import pytest
from scipy import stats

import stressgrid as sg
from stressgrid import calibrate
from stressgrid.models.book import conditional_pd
from support import assert_close, exercise, loans, reference, results

EQUITY = "equity/10_Industry_Portfolios.CSV"


def monthly(values, columns="abc"):
    return pd.DataFrame(
        values,
        pd.date_range("1000-01", periods=len(values), freq="MS", name="date", unit="s"),
        list(columns)[: np.shape(values)[1]],
    )


def returns(periods=120, rho=0.5):
    return monthly(
        np.random.default_rng(0).multivariate_normal(np.zeros(3), 0.0025 * (rho + (1 - rho) * np.eye(3)), periods)
    )


def matrix_of(calibration):
    return calibration.result.set_index("sector")


def test_the_equity_file_is_read_as_it_stands(data):
    assert round(matrix_of(calibrate.correlation(data / EQUITY, "2005", "2006")).loc["Durbl", "Manuf"], 2) == 0.73
    annual = calibrate.correlation(data / EQUITY, table="equal weighted returns annual")
    assert "94 periods from 1927" in annual.diagnostics


def test_prices_and_their_returns_give_one_matrix_and_the_implied_loading(tmp_path):
    found = calibrate.correlation(np.exp(returns().cumsum()), households={"a": 0.25, "b": 0.75})
    mixed = returns().assign(**{"Private Households": lambda frame: frame["a"] / 4 + 0.75 * frame["b"]}).iloc[1:].corr()
    np.testing.assert_allclose(matrix_of(found), mixed)
    assert found.details["loading"] == pytest.approx(np.sqrt(0.09 / mixed.to_numpy().mean()))
    assert exercise(loans(sector="a"), correlation=found.save(tmp_path / "matrix.csv")).factors == [
        "Private Households",
        *"abc",
    ]


def test_the_window_of_highest_correlation_is_found():
    series = returns(200, 0.1)
    series.iloc[100:124] += np.tile([[0.5], [-0.5]], (12, 1))
    assert "from 1008-05-01 to 1010-04-01" in calibrate.correlation(series, window=24, pick="highest").diagnostics


def test_missing_codes_and_late_starts_give_a_valid_matrix_with_a_notice():
    x = np.random.default_rng(0).normal(0, 5, 60)
    series = monthly(np.column_stack([x, x, x]))
    series.iloc[:20, 0], series.iloc[20:40, 1], series.iloc[40:, 2] = -99.99, -99.99, np.nan
    series.iloc[:20, 2] *= -1
    with pytest.warns(sg.StressgridWarning, match="was invalid, and is repaired"):
        found = matrix_of(calibrate.correlation(series))
    assert np.linalg.eigvalsh(found)[0] > -1e-10


def test_repair_gives_the_nearest_valid_matrix_and_the_largest_change(tmp_path, cli):
    pd.DataFrame(1.5 * np.eye(5) - 0.5, list("abcde"), list("abcde")).to_csv(tmp_path / "bad.csv")
    with pytest.raises(sg.InputError, match="eigenvalue is -1,(?s:.*)stressgrid calibrate repair"):
        exercise(loans(sector="a"), correlation=tmp_path / "bad.csv")
    status, printed, _ = cli("calibrate", "repair", tmp_path / "bad.csv", "--out", tmp_path / "good.csv")
    assert (status, "largest change is 0.2500" in printed) == (0, True)
    np.testing.assert_allclose(
        exercise(loans(sector="a"), correlation=tmp_path / "good.csv").correlation, 1.25 * np.eye(5) - 0.25, atol=1e-8
    )


def test_repair_matches_highams_example():
    found = matrix_of(calibrate.repair(pd.DataFrame([[1, 1, 0], [1, 1, 1], [0, 1, 1]], list("abc"), list("abc"))))
    assert (round(found.loc["a", "b"], 4), round(found.loc["a", "c"], 4)) == (0.7607, 0.1573)


@pytest.mark.parametrize("method", ["empirical", "kde"])
@pytest.mark.parametrize("form", ["undated years", "monthly prices"])
def test_on_a_long_normal_sample_both_methods_recover_the_closed_form(method, form):
    rng, years = np.random.default_rng(0), 20_000 if form == "undated years" else 1_900
    series = (
        pd.DataFrame({"a": rng.normal(0, 0.1, years)})
        if form == "undated years"
        else monthly(np.exp(rng.normal(0, 0.1 / 12**0.5, (12 * years, 1)).cumsum(axis=0)))
    )
    found = calibrate.cutoffs(series, {"a": 0.1 * stats.truncnorm.mean(-np.inf, -0.44)}, method)
    # The cutoff moves by 1.4 times any error in the mean or the deviation, and the kernel widens the law by 1%.
    assert_close(found.result["cutoffs"]["a"], -0.44 + 0.012 * (method == "kde"), 1.4 * np.sqrt(1.6 / years))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: calibrate.cutoffs(returns(), {"a": -0.9}), "below anything in its history"),
        (lambda: calibrate.cutoffs(returns(), {"a": -0.9}, "kde"), "below anything in its history"),
        (lambda: calibrate.cutoffs(returns(20), {"a": -0.1}), "too short"),
        (lambda: calibrate.correlation(returns(5)), "too short"),
        (lambda: calibrate.correlation(returns().assign(b=0.01)), '"b" is constant'),
        (lambda: calibrate.correlation(returns(), households={"a": 0.5}), "sum to 0.5"),
        (lambda: calibrate.pd(pd.DataFrame({"sector": ["a"], "firms": 5, "insolvencies": 6})), "row 1: insolvencies"),
        (
            lambda: calibrate.pd(pd.DataFrame({"sector": ["a"], "exposure": 50, "write_downs": 1, "write_ups": 2})),
            "write-ups pass",
        ),
        (
            lambda: calibrate.score(pd.DataFrame({"x": np.arange(99.0), "default": np.arange(99) > 70})),
            'perfect separation. "x"',
        ),
        (lambda: calibrate.lgd(pd.DataFrame({"lgd": [0.4] * 9})), "constant"),
    ],
)
def test_history_that_cannot_serve_is_refused_with_the_reason(call, message):
    with pytest.raises(sg.InputError, match=message):
        call()


def test_pds_come_from_counts_or_net_write_downs_and_scale_to_a_mean(tmp_path):
    flows = pd.DataFrame(
        {"sector": list("aab"), "exposure": [100, 300, 100], "write_downs": [3, 7, 5], "write_ups": [1, 1, 1]}
    )
    assert list(calibrate.pd(flows).result["pd"]) == pytest.approx([0.02, 0.04])
    counts = pd.DataFrame({"sector": list("ab"), "firms": [400, 100], "insolvencies": [8, 4]})
    sectors = calibrate.pd(counts, mean=0.012).save(tmp_path / "sectors.csv")
    assert list(
        exercise(loans(2, sector=list("ab"), pd=None), sectors=sectors, correlation=0).exposures["pd"]
    ) == pytest.approx([0.01, 0.02])


def test_asset_correlations_match_the_reference(data):
    found = calibrate.asset_correlation(data / "defaults/sp_defaults_1981_2000.csv").result.set_index("sector")
    assert found["asset_correlation"][["BBB", "BB", "B", "CCC"]].round(4).tolist() == [0, 0.0585, 0.0492, 0.0750]


def test_the_asset_correlation_of_a_huge_book_is_that_of_its_probit_rates():
    rates = conditional_pd(0.02, 0.4, np.random.default_rng(0).normal(size=40))
    found = calibrate.asset_correlation(
        pd.DataFrame({"year": range(40), "obligors": 1e8, "defaults": np.rint(1e8 * rates)})
    ).result.iloc[0]
    variance = stats.norm.ppf(rates).var()
    assert found["asset_correlation"] == pytest.approx(variance / (1 + variance), abs=1e-4)
    for end in found[["lower_95", "upper_95"]]:  # The likelihood ratio of a normal sample's variance.
        relative = variance * (1 - end) / end
        assert 40 * (relative - 1 - np.log(relative)) == pytest.approx(stats.chi2.ppf(0.95, 1), abs=0.01)


def test_the_beta_law_is_recovered_and_run_takes_it(tmp_path):
    law = stats.beta(1.3, 1.7)
    sectors = calibrate.lgd(pd.DataFrame({"lgd": law.rvs(4000, random_state=0).round(2)})).save(tmp_path / "lgd.csv")
    found = exercise(loans(lgd=None), sectors=sectors).exposures.iloc[0]
    assert_close([found["lgd"], found["lgd_sd"]], [law.mean(), law.std()], law.std() / np.sqrt(4000))


def test_the_weighted_logit_recovers_a_population_from_a_biased_sample():
    rng = np.random.default_rng(0)
    x = rng.normal(size=200_000)
    default = rng.random(len(x)) < 1 / (1 + np.exp(4 - x))
    sample = pd.DataFrame({"x": x, "default": default * 1})[default | (rng.random(len(x)) < 0.05)]
    found = calibrate.score(sample, default_rate=default.mean(), winsorize=0).details["coefficients"]
    assert_close(found["coefficient"], [-4, 1], found["std_error"])


def test_the_default_files_are_read_as_they_stand(data):
    firms = calibrate.score(data / "defaults/polish_firms.csv")
    assert (len(firms.result), round(firms.details["auc"], 1)) == (5910, 0.8)
    assert calibrate.worst_year(data / "defaults/bond_losses_1982_2005.csv").result["pd_scale"] == pytest.approx(
        0.0131 / 0.0062
    )
    rates = [
        calibrate.pd(data / "defaults" / name).result["pd"][0]
        for name in ("fred_real_estate_charge_offs.xls", "bond_losses_1982_2005.csv")
    ]
    assert 0.004 < rates[0] < 0.005 < rates[1] < 0.02


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({}, {"pd_scale": 1.11 / 0.68, "lgd_scale": 53 / 35, "asset_correlation_scale": 11.8 / 6.9}),
        ({"rank": 2}, {"pd_scale": 1.28 / 1.11, "lgd_scale": 34 / 53, "asset_correlation_scale": 12.9 / 11.8}),
        ({"way": "shift"}, {"pd_shift": 0.0043, "lgd_shift": 0.18, "asset_correlation_scale": 11.8 / 6.9}),
        (
            {"way": "level"},
            {"pd_scale": 1.28 / (6.08 / 7), "lgd_scale": 34 / (262 / 7), "asset_correlation_scale": 12.9 / 10.3},
        ),
        (
            {"way": "quantile", "quantile": 1},
            {"pd_scale": 1.28 / (6.08 / 7), "lgd_scale": 53 / (262 / 7), "asset_correlation_scale": 14.2 / 10.3},
        ),
    ],
)
def test_the_worst_year_is_mager_and_schmieders(options, expected, tmp_path):
    found = calibrate.worst_year(reference("german_credit_history_1996_2002"), **options)
    assert found.result == pytest.approx(expected, abs=1e-6)
    assert (
        results(loans(lgd=0.4), scenarios={"s": {"use": str(found.save(tmp_path / "s.toml"))}}).sizes["scenario"] == 2
    )


def test_the_bootstrap_finds_the_rise_in_the_spread_of_pds(tmp_path):
    book, model = (
        loans(50, pd=np.linspace(0.001, 0.02, 50), loans=100),
        {"methods": ["creditriskplus"], "pd_volatility": 0.4},
    )
    found = calibrate.pd_volatility(exercise(book, model=model, scenarios={"s": {"pd_scale": 1.5}}), "s", 200)
    assert found.result == {"pd_scale": 1.5, "pd_volatility_scale": 1.5}
    scaled = results(book, model=model, scenarios={"baseline": {"use": str(found.save(tmp_path / "s.toml"))}})
    direct = results(book, model=model | {"pd_volatility": 0.6}, scenarios={"baseline": {"pd_scale": 1.5}})
    assert scaled.creditriskplus_value_at_risk.item() == pytest.approx(direct.creditriskplus_value_at_risk.item())
