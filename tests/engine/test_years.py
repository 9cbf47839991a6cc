"""The simulation over several years."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import stressgrid as sg
from support import (
    SECTORS,
    assert_close,
    assert_same_bits,
    assert_same_mean,
    exercise,
    loans,
    measured,
    mixed_book,
    mixed_exercise,
    results,
    warned,
    with_seed,
)
from twin import naive_factors, naive_losses_by_year

AUTOS, CHEMICALS, RETAIL = SECTORS
THREE_YEARS = {"years": 3, "start": 2025, "persistence": 0.6}
MODEL = {"loading": 0.4, "confidence": [0.95, 0.99]}
MATRIX = pd.DataFrame([[1, 0.6, 0.3], [0.6, 1, 0.5], [0.3, 0.5, 1]], SECTORS, SECTORS)
STORM = {
    "cutoffs": {AUTOS: -0.5},
    "lgd_shift": 0.1,
    "years": {2026: {"pd_scale": 3.0, "ead_scale": {RETAIL: 1.5}}, 2027: {"cutoffs": {RETAIL: -0.3}}},
}


def three_years(book=None, paths=6_000, **changes):
    sections = {"horizon": THREE_YEARS, "correlation": MATRIX, "scenarios": {"storm": STORM}}
    return mixed_exercise(book, paths, **sections | changes)


def book_with_a_series():
    """Its infinite pools are enough for the kernel to sum them as a series."""
    granular = mixed_book(seed=1, rows=90).assign(loans=np.inf, borrower=None)
    return pd.concat([mixed_book(rows=150), granular], ignore_index=True)


@pytest.mark.parametrize("sampling", ["plain", "tail"])
def test_one_year_has_the_bits_of_no_horizon(sampling):
    sections = {"model": MODEL | {"methods": ["simulation", "irb", "pykhtin"]}, "simulation": {"sampling": sampling}}
    without = sg.simulate(mixed_exercise(paths=2_000, **sections))
    with_horizon = sg.simulate(mixed_exercise(paths=2_000, horizon={"years": 1}, **sections))
    assert_same_bits(with_horizon[list(without.data_vars)], without)


@pytest.mark.parametrize("model", [{}, {"lgd_sd": 0.2, "lgd_loading": 0.3, "copula_df": 6}])
def test_the_first_year_of_a_longer_run_has_the_paths_of_one_year(model):
    sections = {"model": MODEL | model, "scenarios": {"autos": {"use": "auto_crisis"}, "ruin": {"pd_scale": 15.0}}}
    one = sg.simulate(mixed_exercise(book_with_a_series(), 1_000, **sections))
    three = sg.simulate(mixed_exercise(book_with_a_series(), 1_000, horizon=THREE_YEARS, **sections))
    assert np.array_equal(three.bank_loss_by_year.sel(year=2025), one.bank_loss)
    assert np.array_equal(three.factor_value, one.factor_value)


@pytest.mark.parametrize(("persistence", "published"), [(0, 84.56), (0.5, 104.34), (0.9, 126.52)])
def test_the_quantiles_of_example_a(persistence, published):
    book = loans(ead=1000.0, pd=0.02, lgd=0.45, loans=np.inf, loading=0.4)
    found = results(book, 200_000, model={"confidence": 0.99}, horizon={"years": 3, "persistence": persistence})
    assert_close(found.value_at_risk.item(), published, found.value_at_risk_se.item(), errors=3)


@pytest.mark.parametrize("copula_df", [None, 5])
def test_three_years_agree_with_the_twin(copula_df):
    book = mixed_book(rows=120).assign(loading=0.4)
    book = book.assign(pd=(3 * book["pd"]).clip(upper=1))
    model = MODEL | ({"copula_df": copula_df} if copula_df else {})
    found = sg.simulate(three_years(book, 30_000, model=model)).sel(scenario="storm")
    ours = found.bank_loss_by_year.values

    rng = np.random.default_rng(1)
    factors = naive_factors(MATRIX, 3, 0.6, 150_000, rng)
    factors = factors[:, :, (factors[0, 0] <= -0.5) & (factors[2, 2] <= -0.3)]
    first = book.assign(lgd=book["lgd"] + 0.1)
    second = first.assign(pd=(3 * book["pd"]).clip(upper=1), ead=book["ead"] * np.where(book.sector == RETAIL, 1.5, 1))
    twin = naive_losses_by_year([first, second, first], MATRIX, factors, rng, copula_df)

    assert_same_mean(ours, twin)
    assert_close(twin.mean(axis=-1), found.default_loss_by_year, stats.sem(twin, axis=-1))
    mean = found.default_loss_by_year.values.reshape(9, 1)
    centred = [losses.reshape(9, -1) - mean for losses in (ours, twin)]
    assert_same_mean(*(each[:, None] * each for each in centred))  # Covariances of every bank and year.
    high = np.quantile(ours.sum(axis=(0, 1)), 0.99)
    assert_same_mean(*(losses.sum(axis=(0, 1)) > high for losses in (ours, twin)))


def test_a_borrower_defaults_once_and_in_all_its_banks_together():
    book = loans(40, bank=["A", "B"] * 20, borrower=np.arange(40) // 2, ead=2.0 ** (np.arange(40) // 2), pd=0.3)
    by_year = results(book, 2_000, model=MODEL, horizon={"years": 10, "persistence": 0.5}).bank_loss_by_year
    one, other = by_year.isel(scenario=0).values.astype(np.int64)
    assert np.array_equal(one, other)
    assert np.array_equal(np.bitwise_or.reduce(one), one.sum(axis=0))  # Each bit is one borrower.


@pytest.mark.parametrize(("size", "pd"), [(5, 0.4), (60, 0.05), (5_000, 0.1), (20_000_000, 0.02)])
def test_the_defaults_of_a_pool_are_multinomial_over_the_years(size, pd):
    book = loans(ead=float(size), loans=size, pd=pd, loading=0.0)
    counts = results(book, model={"confidence": 0.9}, horizon={"years": 3}).bank_loss_by_year.values.squeeze()
    chance = pd * (1 - pd) ** np.arange(3)
    centred = counts - size * chance[:, None]
    products = centred[:, None] * centred
    assert counts.sum(axis=0).max() <= size
    assert_close(centred.mean(axis=1), 0, stats.sem(centred, axis=1))
    assert_close(
        products.mean(axis=2), size * (np.diag(chance) - np.outer(chance, chance)), stats.sem(products, axis=2)
    )


@pytest.mark.parametrize(
    "keys",
    [
        {"spillover": False, "cutoffs": {AUTOS: -1.0}, "years": {2027: {"cutoffs": {AUTOS: -2.0, RETAIL: 0.0}}}},
        {"spillover": False, "years": {2026: {"factors": {AUTOS: -2.0}}}},
        {"factors": {RETAIL: -1.0}, "years": {2027: {"factors": {AUTOS: -2.0}}}},
        {"years": {2026: {"lgd_loading": 0.6, "copula_df": 4.0, "asset_correlation_scale": 2.0}}},
    ],
)
def test_the_simulated_mean_of_each_year_is_its_expected_loss(keys):
    found = sg.simulate(three_years(book_with_a_series(), 20_000, scenarios={"tried": keys})).sel(scenario="tried")
    losses = found.bank_loss_by_year.values
    assert_close(losses.mean(axis=-1), found.default_loss_by_year, stats.sem(losses, axis=-1))


def test_a_default_draws_its_lgd_from_the_beta_law_of_its_year():
    book = loans(20, bank=[f"B{number}" for number in range(20)], pd=0.05, lgd=0.3, lgd_sd=0.2, loading=0.0)
    worse = {"years": {2026: {"lgd_shift": 0.2}, 2027: {"lgd_shift": 0.4}}}
    found = results(book, model=MODEL, horizon=THREE_YEARS, scenarios={"worse": worse}).sel(scenario="worse")
    for year, mean in {2025: 0.3, 2026: 0.5, 2027: 0.7}.items():
        losses = found.bank_loss_by_year.sel(year=year).values  # Each bank has one loan, of 1.
        size = mean * (1 - mean) / 0.2**2 - 1
        assert stats.kstest(losses[losses > 0], stats.beta(mean * size, (1 - mean) * size).cdf).pvalue > 1e-4


def test_cutoffs_hold_in_their_own_years():
    factors = sg.simulate(three_years(paths=2_000)).factor_value_by_year.sel(scenario="storm").max("path").to_pandas()
    assert factors.loc[AUTOS, 2025] <= -0.5 < factors.loc[AUTOS, 2026]
    assert factors.loc[RETAIL, 2027] <= -0.3 < factors.loc[RETAIL, 2025]


@pytest.mark.parametrize("sampling", ["plain", "tail"])
def test_standard_errors_cover_the_truth(sampling):
    book = loans(ead=1000.0, pd=0.02, lgd=0.45, loans=np.inf, loading=0.4)
    sections = {"model": {"confidence": 0.99}, "horizon": {"years": 3, "persistence": 0.5}}
    simulation = {"sampling": sampling, "contributions": False, "keep": "measures"}
    plan = sg.check(exercise(book, 10_000, simulation=simulation, **sections))
    covered = []
    for seed in range(200):
        banks = measured(with_seed(plan, seed)).banks
        covered.append(abs(banks.value_at_risk.item() - 104.34) <= 1.96 * banks.value_at_risk_se.item())
    assert 0.90 <= np.mean(covered) <= 0.99


def test_a_store_has_the_same_bits_for_any_chunks_whatever_it_keeps(tmp_path):
    sections = {"grid": {"lgd_scale": [1.0, 1.3]}, "capital": {"tax_rate": 0.3, "payout": 0.5, "buffer": 0.02}}
    runs = [
        sg.run(
            three_years(paths=2_000, simulation={"keep": keep, "sampling": "tail"}, **sections),
            tmp_path / keep,
            chunk=chunk,
        )
        for keep, chunk in (("cube", 700), ("measures", 2_000))
    ]
    assert_same_bits(*runs)
    stored = xr.open_zarr(tmp_path / "cube", consolidated=False)
    np.testing.assert_allclose(stored.bank_loss_by_year.sum("year"), stored.loss.sum("sector"), rtol=1e-12)

    found = runs[1].sel(scenario="storm, lgd_scale=1.3", bank="B", confidence=0.99)
    why = sg.explain(tmp_path / "measures", bank="B", scenario="storm, lgd_scale=1.3")
    for parts in (found.shortfall_contribution, why.sectors["contribution"], why.borrowers["contribution"]):
        assert float(parts.sum()) == pytest.approx(float(found.expected_shortfall), rel=1e-9)


def test_a_precision_over_the_years_gives_the_run_of_as_many_paths():
    precise = sg.run(three_years(paths=2_000, simulation={"precision": 0.015}))
    assert precise.attrs["paths"] > 2_000
    assert (precise.value_at_risk_se / precise.value_at_risk).max() <= 0.015
    assert_same_bits(precise, sg.simulate(three_years(paths=precise.attrs["paths"])))


def test_a_cell_has_the_same_bits_in_a_grid_and_alone():
    keys = {"years": {2026: {"lgd_loading": 0.4}}}
    grid = sg.simulate(three_years(paths=1_000, scenarios={"tried": keys}, grid={"lgd_scale": [1.0, 1.3]}))
    alone = sg.simulate(three_years(paths=1_000, scenarios={"tried": keys | {"lgd_scale": 1.3}}))
    assert np.array_equal(grid.bank_loss.sel(scenario="tried, lgd_scale=1.3"), alone.bank_loss.sel(scenario="tried"))


def pd_scales(scenario, **sections):
    cell = three_years(scenarios={"tried": scenario}, **sections).cells[-1]
    return [year.defaults.pd_scale for year in cell.each_year()]


def test_a_year_overrides_the_scenario_and_the_grid_goes_over_both(tmp_path):
    keys = {"pd_scale": 2.0, "years": {"2026": {"pd_scale": 3.0}}}
    assert pd_scales(keys) == [2, 3, 2]
    assert pd_scales({"pd_scale": 2.0, "years": {2025: {"pd_scale": 3.0, "on_top": True}}}) == [6, 2, 2]
    assert pd_scales(keys, grid={"pd_scale": [5.0], "on_top": True}) == [10, 15, 10]
    assert pd_scales(keys, grid={"pd_scale": [5.0]}) == [5, 5, 5]
    (tmp_path / "used.toml").write_text("pd_scale = 2\n[years.2026]\npd_scale = 3\n")
    on_top = {"use": tmp_path / "used.toml", "on_top": True, "pd_scale": 2.0, "years": {2027: {"pd_scale": 7.0}}}
    assert pd_scales(on_top) == [4, 6, 14]


@pytest.mark.parametrize(
    ("sections", "message"),
    [
        ({"scenarios": {"s": {"years": {2028: {"pd_scale": 2.0}}}}}, "2028 is outside the horizon, which is 2025 to"),
        ({"scenarios": {"s": {"years": {1: {"pd_scale": 2.0}}}}, "horizon": None}, r"there is no \[horizon\]"),
        ({"scenarios": {"s": {"years": {2026: {"granularity": "infinite"}}}}}, "cannot vary by year"),
        ({"scenarios": {"s": {"years": {2026: {"correlation": 0.5}}}}}, "cannot vary by year"),
        ({"scenarios": {"s": {"years": {2026: {"pd_scal": 2.0}}}}}, 'year 2026: unknown key "pd_scal".*"pd_scale"'),
        ({"scenarios": {"s": {"years": {2026: {"asset_correlation_scale": 7.0}}}}}, "must stay below 1"),
        ({"horizon": {"years": 11}}, "less than or equal to 10"),
    ],
)
def test_bad_years_are_named(sections, message):
    with pytest.raises(sg.InputError, match=message):
        sg.check(three_years(**sections))


@pytest.mark.parametrize(
    ("sections", "code", "text"),
    [
        ({"scenarios": {"s": {"years": {2026: {"pd_scale": 90.0}}}}}, "values_capped", "in year 2026"),
        (
            {"scenarios": {"s": {"years": {2026: {"pd_scale": 2.0, "collateral_scale": 0.5}}}}},
            "no_effect",
            "year 2026: collateral_scale",
        ),
        ({"horizon": {"years": 1, "persistence": 0.5}, "scenarios": {}}, "no_effect", "only one year"),
        ({"grid": {"pd_scale": [1.0, 2.0]}}, "grid_overrides", '"pd_scale"'),
        (
            {"scenarios": {"s": {"pd_scale": 2.0, "years": {2026: {"pd_scale": {RETAIL: 3.0}}}}}},
            "scenario_drops",
            "pd_scale = 2 in all other sectors",
        ),
    ],
)
def test_doubtful_years_are_warned_of(sections, code, text):
    assert text in warned(three_years(**sections))[code]


def test_a_table_beside_use_says_what_it_drops_of_a_years(tmp_path):
    (tmp_path / "used.toml").write_text(f'[years.2025]\nfactors = {{ "{AUTOS}" = -2.0, "{RETAIL}" = -2.0 }}\n')
    found = warned(three_years(scenarios={"s": {"use": tmp_path / "used.toml", "factors": {AUTOS: -2.0}}}))
    assert list(found) == ["scenario_drops"]
    assert RETAIL in found["scenario_drops"]


@pytest.mark.parametrize(
    ("keys", "capital", "idle"),
    [
        ({"asset_correlation_scale": 4.0}, {}, False),
        ({"pd_scale": 3.0, "irb_correlation": "frozen"}, {"rwa": "model"}, False),
        ({"tax_rate": 0.4}, {"tax_rate": 0.3}, False),
        ({"tax_rate": 0.3}, {"tax_rate": 0.3}, True),
        ({"hurdle": 0.08}, {}, True),
    ],
)
def test_keys_that_act_only_over_the_years_are_told_from_idle_ones(keys, capital, idle):
    model = {"loading": 0.4, "methods": ["creditriskplus"], "pd_volatility": 0.5}
    exercise = three_years(paths=100_000, model=model, capital=capital, scenarios={"s": keys})
    assert ("no_effect" in warned(exercise)) == idle


def test_a_later_cutoff_leaves_the_first_years_closed_forms_alone_without_persistence():
    sections = {
        "model": MODEL | {"methods": ["pykhtin"]},
        "scenarios": {"late": {"years": {3: {"cutoffs": {AUTOS: -1}}}}},
    }
    found = sg.simulate(three_years(paths=100_000, horizon={"years": 3}, **sections)).pykhtin_capital
    np.testing.assert_allclose(found.sel(scenario="late"), found.sel(scenario="baseline"), rtol=1e-6)
