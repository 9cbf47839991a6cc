import warnings

import numpy as np
import pandas as pd
import pytest

import stressgrid as sg
from stressgrid.quantities import AMOUNT
from support import SECTORS, assert_same_bits, loans, mixed_book, mixed_exercise, results

EVERY_METHOD = {
    "loading": 0.4,
    "confidence": [0.95, 0.99],
    "methods": ["simulation", "pykhtin", "irb", "creditriskplus"],
    "pd_volatility": 0.5,
}
VARIANTS = {
    "plain": {},
    "tail": {"simulation": {"sampling": "tail"}},
    "gibbs": {"simulation": {"cutoff_sampler": "gibbs"}},
    "t copula and random LGD": {"model": {"confidence": [0.99], "copula_df": 6, "lgd_sd": 0.2, "lgd_loading": 0.3}},
    "precision": {"simulation": {"sampling": "tail", "precision": 0.004, "max_paths": 100_000, "keep": "banks"}},
}


@pytest.mark.parametrize("variant", VARIANTS)
def test_results_are_bit_identical_for_any_chunks_workers_and_order_of_rows(variant, tmp_path, afresh):
    one = sg.run(mixed_exercise(**VARIANTS[variant]), tmp_path / "one", workers=1)
    shuffled = mixed_exercise(mixed_book().sample(frac=1, random_state=1), **VARIANTS[variant])
    other = sg.run(shuffled, tmp_path / "other", workers=3, chunk=1777)
    assert one.attrs["fingerprint"] == other.attrs["fingerprint"]
    assert_same_bits(one, other)


@pytest.mark.parametrize("keep", ["cube", "banks", "measures"])
def test_paths_that_are_not_kept_are_recomputed_to_the_bit(keep, tmp_path):
    exercise = mixed_exercise(simulation={"keep": keep, "sampling": "tail"}, model=EVERY_METHOD)
    stored = sg.run(exercise, tmp_path / "store", chunk=2500)
    assert (tmp_path / "store/loss").exists() == (keep == "cube")
    assert_same_bits(stored, sg.simulate(exercise))
    np.testing.assert_allclose(stored.loss.sum("sector"), stored.bank_loss, rtol=1e-13)


def test_a_run_with_no_store_gives_the_same(afresh):
    assert_same_bits(sg.run(mixed_exercise()), sg.simulate(mixed_exercise()))


def test_the_order_of_the_matrix_does_not_matter():
    matrix = pd.DataFrame([[1, 0.6, -0.2], [0.6, 1, 0.3], [-0.2, 0.3, 1]], SECTORS, SECTORS)
    assert_same_bits(
        *(sg.simulate(mixed_exercise(correlation=given)) for given in (matrix, matrix.iloc[[2, 0, 1], [1, 2, 0]]))
    )


@pytest.mark.parametrize("sampling", ["plain", "tail"])
def test_amounts_times_a_million_scale_every_amount_and_move_no_ratio(sampling):
    def computed(times):
        banks = pd.DataFrame({"bank": list("ABC"), "capital": np.array([13, 20, 25]) * times, "rwa": 140 * times})
        book, grid = (
            mixed_book().assign(ead=lambda frame: frame["ead"] * times),
            {"granularity": ["actual", "large_exposure_limit"]},
        )
        exercise = mixed_exercise(book, banks=banks, model=EVERY_METHOD, grid=grid, simulation={"sampling": sampling})
        return sg.simulate(exercise).drop_dims("path").compute()

    small, large = computed(1), computed(1e6)
    for name, variable in small.data_vars.items():
        times = 1e6 if variable.units == AMOUNT else 1
        np.testing.assert_allclose(large[name] / times, variable, rtol=1e-6, atol=1e-9, err_msg=name)


@pytest.mark.parametrize("sampling", ["plain", "tail"])
def test_a_grid_cell_equals_the_same_scenario_run_alone(sampling):
    grid = {
        "lgd_shift": [0.0, 0.1],
        "lgd_scale": [1.0, 1.2],
        "correlation_blend": [0.0, 0.5],
        "granularity": ["actual", "infinite", 3],
    }
    whole = sg.unstack_grid(sg.simulate(mixed_exercise(grid=grid, simulation={"sampling": sampling})))
    assert whole.loss.dims[-5:] == ("stress", *grid)
    for point in [(0.1, 1.2, 0.5, 3), (0.0, 1.2, 0.0, "infinite"), (0.1, 1.0, 0.0, "actual")]:
        keys = dict(zip(grid, point))
        alone = sg.simulate(
            mixed_exercise(scenarios={"s": {"use": "auto_crisis"} | keys}, simulation={"sampling": sampling})
        ).sel(scenario="s")
        cell = whole.sel(keys | {"stress": "autos", "granularity": str(keys["granularity"])})
        for name in ("loss", "value_at_risk", "expected_loss"):
            assert (cell[name].values == alone[name].values).all()


def test_cells_that_differ_in_lgd_or_exposure_share_one_simulation():
    plan = sg.check(mixed_exercise(grid={"lgd": [0.3, 0.5], "lgd_shift": [0, 0.1], "ead_scale": [1, {"Retail": 2}]}))
    assert [len(bundle.cells) for bundle in plan.bundles] == [8, 8]


@pytest.mark.parametrize(
    "axis", [{"pd_scale": [1, 1.01, 3, 40]}, {"pd_shift": [-0.01, 0, 0.5]}, {"lgd_scale": [1, 1.1, 2]}]
)
def test_a_higher_pd_or_lgd_never_lowers_the_loss_on_any_path(axis):
    losses = sg.simulate(mixed_exercise(mixed_book().assign(loans=1), grid=axis, scenarios={})).loss
    assert (losses.diff("scenario") >= 0).all()
    assert (losses.diff("scenario").sum(["bank", "sector", "path"]) > 0).all()


def test_precision_adds_paths_until_it_is_met_or_says_that_it_stopped():
    exercise = mixed_exercise(simulation={"precision": 0.01}, scenarios={})
    found = sg.run(exercise)
    assert found.attrs["paths"] == found.sizes["path"] > 6_000
    assert (found.value_at_risk_se / found.value_at_risk).max() <= 0.01
    with pytest.warns(sg.StressgridWarning, match="stopped at max_paths = 8,000"):
        sg.run(exercise.replace(simulation={"max_paths": 8_000}))


def test_the_paths_of_a_seed_never_change():
    # Stores recompute the paths that they did not keep. A change here needs a new format, beside the old kernel.
    book = loans(
        4,
        bank=list("ABCD"),
        pd=[0.05, 0.7, 0.05, 0.05],
        loans=[1, 1, 900, np.inf],
        lgd=0.5,
        lgd_sd=[0, 0.2, 0, 0],
        loading=0.4,
    )
    found = results(book, 1000, scenarios={"cut": {"cutoffs": {"S": -1}}}).bank_loss.sum(["scenario", "path"]).values
    assert found.tolist() == pytest.approx([105.5, 794.17993473957, 93.44666666666666, 93.69210932156791], rel=1e-10)


def test_a_large_grid_of_many_chunks_opens_without_a_warning():
    grid = {"lgd": np.linspace(0.1, 0.9, 20)}
    exercise = mixed_exercise(paths=20_000, grid=grid, scenarios={})
    plan = sg.check(exercise, chunk=1000)
    with warnings.catch_warnings(action="error"):
        assert sg.simulate(plan).loss.data.npartitions == 400
