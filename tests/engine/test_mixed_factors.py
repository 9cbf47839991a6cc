"""Rows that load on several factors, and collateral, against naive twins."""

import tomllib

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import stressgrid as sg
from register import MIX, matrix, register, whole_book
from stressgrid.engine.workspace import Workspace
from stressgrid.exercise import mixing
from support import assert_close, assert_same_bits, assert_same_mean, loans, warned
from twin import naive_lgd, naive_losses

PATHS = 40_000
TERMS = {"haircut": 0.25, "spread": 0.3, "lgd_floor": 0.05}


def assert_same_law(ours, naive):
    """In the banks' means, their joint second moments, and the system's tail."""
    assert_same_mean(ours, naive)
    assert_same_mean(ours[:, None] * ours, naive[:, None] * naive)
    level = np.quantile(naive.sum(axis=0), 0.98)
    assert_same_mean(ours.sum(axis=0) > level, naive.sum(axis=0) > level)


@pytest.mark.parametrize("cutoff", [np.inf, -0.5])
def test_mixed_factors_and_collateral_agree_with_the_twin(cutoff):
    scenario = {"collateral_scale": 0.7} | ({"cutoffs": {"IT": cutoff}} if cutoff < np.inf else {})
    exercise = whole_book(paths=PATHS, model={"factor_mix": MIX}, collateral=TERMS, scenarios={"bad": scenario})
    found = sg.simulate(exercise).sel(scenario="bad")
    book = register()
    book["lgd"] = [naive_lgd(row, *TERMS.values(), scale=0.7) for row in book.itertuples()]
    naive = naive_losses(book, matrix(), 2 * PATHS, mix=MIX, keep=lambda factors: factors["IT"] <= cutoff)
    assert_same_law(found.bank_loss.values, naive)
    error = naive.std(axis=1) / np.sqrt(naive.shape[1])
    assert_close(found.expected_loss.sum("sector"), naive.mean(axis=1), error)


def test_the_twin_tells_one_mix_from_another():
    ours = sg.simulate(whole_book(paths=PATHS, model={"factor_mix": MIX}, scenarios={"it": {"cutoffs": {"IT": -0.5}}}))
    naive = naive_losses(register(), matrix(), 2 * PATHS, keep=lambda factors: factors["IT"] <= -0.5)
    with pytest.raises(AssertionError):
        assert_same_law(ours.bank_loss.sel(scenario="it").values, naive)


def test_collateral_gives_the_lgd_of_the_integral_over_sale_prices():
    book = loans(5, bank=list("ABCDE"), ead=10.0, lgd=0.6, collateral=[np.nan, 1, 10, 14, 100], loans=10)
    exercise = sg.Exercise(
        exposures=book,
        collateral=TERMS,
        model={"methods": ["irb"]},
        scenarios={"bad": {"ead_scale": 2, "lgd_shift": 0.1}},
        grid={"collateral_scale": [1, 0.5]},
    )
    found = sg.simulate(exercise).sel(scenario="bad, collateral_scale=0.5")
    stressed = book.assign(ead=20.0, lgd=0.7)
    expected = [naive_lgd(row, *TERMS.values(), scale=0.5) for row in stressed.itertuples()]
    assert found.expected_loss.values.ravel() / (20 * 0.01) == pytest.approx(expected, rel=1e-8)


def test_with_no_spread_collateral_covers_its_value_after_the_rows_own_haircut():
    book = loans(3, bank=list("ABC"), lgd=0.5, collateral=[0.5, 0.5, 2], haircut=[np.nan, 0.6, np.nan], loans=10)
    found = sg.simulate(sg.Exercise(exposures=book, collateral={"haircut": 0.2}, model={"methods": ["irb"]}))
    assert found.expected_loss.values.ravel() / 0.01 == pytest.approx([0.5 * 0.6, 0.5 * 0.8, 0])


@pytest.mark.parametrize("floor", [0.0, 0.05])
def test_a_random_lgd_can_be_drawn_under_any_cover(floor):
    book = loans(60, pd=0.3, lgd=0.5, loading=0.2, collateral=np.geomspace(0.5, 3, 60))
    terms, model = {"spread": 0.02, "lgd_floor": floor}, {"lgd_sd": 0.2, "lgd_loading": 0.3, "confidence": [0.9]}
    found = sg.simulate(sg.Exercise(exposures=book, collateral=terms, model=model, simulation={"paths": 10_000}))
    losses = found.bank_loss.values.ravel()
    assert_close(losses.mean(), found.expected_loss.values.ravel(), losses.std() / 100)


SCENARIOS = {
    "both cut": {"cutoffs": {"IT": -1.5, "Retail": -1.0}},
    "each alone": {"cutoffs": {"IT": -1.5, "Retail": -1.0}, "spillover": False},
    "fixed": {"factors": {"IT": -2.0}},
    "fixed alone": {"factors": {"IT": -2.0}, "spillover": False},
    "blended": {"cutoffs": {"DE": -1.0}, "correlation_blend": 0.5, "copula_df": 5, "lgd_loading": 0.3},
    "moved": {"concentration": 0.5, "concentration_sector": "Retail", "cutoffs": {"IT": -1.0}},
    "lumpy": {"granularity": "large_exposure_limit", "cutoffs": {"IT": -1.0}},
}


@pytest.mark.parametrize(
    ("mix", "sampling"), [(MIX, "plain"), (MIX, "tail"), ({"country": 1.0}, "plain")], ids=["mix", "tail", "country"]
)
def test_in_every_kind_of_scenario_the_simulated_mean_is_the_expected_loss(mix, sampling):
    exercise = whole_book(
        paths=10_000,
        model={"factor_mix": mix, "lgd_sd": 0.1},
        collateral=TERMS,
        scenarios=SCENARIOS,
        simulation={"sampling": sampling},
    )
    found = sg.simulate(exercise)[["loss", "weight", "expected_loss"]].compute()
    weighted = found.loss.sum("bank") * found.weight * 10_000
    assert_close(weighted.mean("path"), found.expected_loss.sum("bank"), weighted.std("path") / 100)


def one_pool(scenario, correlation=0.4, **model):
    book = loans(country="IT", loans=np.inf, pd=0.02, loading=0.5)
    model = {"factor_mix": MIX, "methods": ["pykhtin"]} | model
    return sg.simulate(sg.Exercise(exposures=book, correlation=correlation, model=model, scenarios={"bad": scenario}))


def test_a_cutoff_on_a_country_gives_the_pd_of_the_bivariate_normal():
    with_country = 0.5 * (0.7 * 0.4 + 0.3) / np.sqrt(0.49 + 0.09 + 2 * 0.21 * 0.4)
    joint = stats.multivariate_normal(cov=[[1, with_country], [with_country, 1]])
    expected = joint.cdf([stats.norm.ppf(0.02), -2]) / stats.norm.cdf(-2)
    found = one_pool({"cutoffs": {"IT": -2.0}}).stressed_pd.values.ravel()
    assert found == pytest.approx([0.02, expected], rel=1e-4)


def test_independent_factors_give_the_same_pd_with_and_without_spillover():
    cutoffs = {"cutoffs": {"IT": -2.0, "S": -1.0}}
    with_it, without = (one_pool(cutoffs | {"spillover": on}, 0.0).stressed_pd.values for on in (True, False))
    assert with_it == pytest.approx(without, rel=1e-4)


def test_pykhtins_capital_is_that_of_a_book_whose_sectors_are_the_mixes():
    book = register().assign(both=lambda rows: rows["sector"] + "|" + rows["country"])
    names = sorted(set(book["both"]))
    weights = pd.DataFrame(0.0, names, matrix().index)
    for name in names:
        weights.loc[name, name.split("|")] = [0.7, 0.3]
    covariance = weights @ matrix() @ weights.T
    spelt_out = covariance / np.sqrt(np.outer(np.diag(covariance), np.diag(covariance)))
    ours = whole_book(model={"factor_mix": MIX, "methods": ["pykhtin"]})
    plain = whole_book(book.assign(sector=book["both"]), model={"methods": ["pykhtin"]}, correlation=spelt_out)
    assert sg.simulate(ours).pykhtin_capital.values == pytest.approx(sg.simulate(plain).pykhtin_capital.values)


def test_the_reverse_scenario_takes_the_bank_to_its_hurdle_and_no_nearer_one_does():
    exercise = whole_book(model={"factor_mix": MIX, "methods": ["irb"]})
    found = sg.reverse(exercise, "B")
    factors = tomllib.loads(found.to_toml())["factors"]
    assert found.sectors["loss"].sum() == pytest.approx(found.buffer)

    root, rng = np.linalg.cholesky(matrix()), np.random.default_rng(0)
    normals = np.linalg.solve(root, [factors[name] for name in matrix().index])
    turned = normals + rng.normal(0, 0.3, (8, 6))
    turned *= found.distance / np.linalg.norm(turned, axis=1, keepdims=True)
    others = {f"turned {n}": {"factors": dict(zip(matrix().index, (root @ z).tolist()))} for n, z in enumerate(turned)}
    ratios = sg.simulate(exercise.replace(scenarios={"found": {"factors": factors}} | others)).capital_ratio
    _, at_found, *at_others = ratios.sel(bank="B").values
    assert at_found == pytest.approx(0.08)
    assert min(at_others) > 0.08


def test_a_mixed_run_has_the_same_bits_in_any_chunks_and_order_of_rows():
    sections = {"model": {"factor_mix": MIX}, "collateral": TERMS, "scenarios": {"it": {"cutoffs": {"IT": -1.0}}}}
    shuffled = whole_book(register().sample(frac=1, random_state=0), **sections)
    assert_same_bits(sg.simulate(whole_book(**sections)), sg.simulate(shuffled, chunk=777))


def test_the_lumpiest_book_keeps_each_segments_exposure_and_loss_and_gives_a_borrower_one_mix():
    scenarios = {"lumpy": {"granularity": "large_exposure_limit"}}
    plan = sg.check(whole_book(model={"factor_mix": MIX}, collateral=TERMS, scenarios=scenarios))
    for name in ("segment_exposure", "segment_expected_loss"):
        before, after = sg.simulate(plan)[name].transpose("scenario", ...).values
        assert after == pytest.approx(before)
    book = Workspace(plan).stressed(plan.design.cells[1])
    assert pd.Series(book.mix).groupby(book.borrower).nunique().max() == 1


def test_a_borrower_in_two_countries_takes_the_factor_of_one_and_keeps_both_labels():
    book = loans(2, borrower="Fiat", country=["IT", "DE"], ead=[3.0, 1.0], loading=0.5)
    scenarios = {"it": {"cutoffs": {"IT": -2.0}}}
    exercise = sg.Exercise(exposures=book, correlation=0.0, model={"factor_mix": MIX}, scenarios=scenarios)
    assert "disagree on the country" in warned(exercise)["borrower_disagrees"]
    german, italian = sg.simulate(exercise).segment_expected_loss.sel(bank="A", scenario="it").values
    assert italian == pytest.approx(3 * german)


@pytest.mark.parametrize(
    ("country", "message"),
    [("ITA", r'row 2: country "ITA" names no factor.*\n  Did you mean "IT"'), ("", "row 2: country is empty")],
)
def test_a_label_that_names_no_factor_is_refused_with_its_row(country, message):
    book = register()
    book.loc[1, "country"] = country
    with pytest.raises(sg.InputError, match=message):
        whole_book(book, model={"factor_mix": MIX})


def test_factors_that_cancel_are_refused():
    book = loans(country="IT", loans=10)
    with pytest.raises(sg.InputError, match="cancel"):
        sg.check(sg.Exercise(exposures=book, correlation=-1, model={"factor_mix": {"sector": 1, "country": 1}}))


def test_a_table_by_sector_that_names_a_country_points_to_shocks():
    with pytest.raises(sg.InputError, match='Use a shock, with where = { country = "IT" }'):
        whole_book(model={"factor_mix": MIX}, scenarios={"bad": {"pd_scale": {"IT": 2}}})


def crossed(sectors, countries):
    pairs = np.arange(sectors * countries)
    book = loans(len(pairs), sector=[f"s{n}" for n in pairs % sectors], country=[f"c{n}" for n in pairs // sectors])
    model = {"factor_mix": MIX, "loading": 0.4, "confidence": [0.9]}
    return sg.Exercise(exposures=book, correlation=0.3, model=model, simulation={"paths": 1000})


def test_more_than_2000_mixes_run_and_more_than_the_limit_are_refused():
    losses = sg.simulate(crossed(42, 50)).bank_loss.values.ravel()
    assert_close(losses.mean(), 21, losses.std() / np.sqrt(1000))
    with pytest.raises(sg.InputError, match=f"the limit is {mixing.MOST_MIXES:,}"):
        sg.check(crossed(71, 71))
