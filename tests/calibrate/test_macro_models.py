import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import expit
from statsmodels.tsa.api import VAR

import stressgrid as sg
from stressgrid import calibrate
from support import assert_close


def quarters(count):
    return pd.date_range("1000-01", periods=count, freq="QS", unit="s")


def test_the_satellite_recovers_its_coefficients_with_lags():
    rng = np.random.default_rng(0)
    gdp, noise = rng.normal(1, 2, 400), np.convolve(rng.normal(0, 0.1, 401), [1, 0.8], "valid")
    rates = pd.DataFrame({"date": quarters(400), "Retail": expit(-4 - 0.2 * gdp - 0.1 * np.roll(gdp, 1) + noise)})
    found = calibrate.satellite(
        rates, pd.DataFrame({"date": quarters(400) + pd.offsets.QuarterEnd(), "GDP": gdp}), lags=1, sector="Retail"
    ).result
    assert list(found["variable"]) == ["const", "gdp", "L1.gdp"]
    assert_close(found["coefficient"], [-4, -0.2, -0.1], found["std_error"])
    assert found["std_error"][0] > noise.std() / np.sqrt(400) * np.sqrt(
        1.5
    )  # Which is what errors blind to autocorrelation give.


def long_form(values, countries, variables):
    frames = [
        pd.DataFrame(part, columns=variables).assign(country=name, quarter=quarters(len(values)))
        for name, part in zip(countries, np.hsplit(values, len(countries)))
    ]
    return pd.concat(frames)


def test_with_one_country_the_gvar_is_statsmodels_var():
    rng, values = np.random.default_rng(0), np.zeros((200, 2))
    for t in range(2, 200):
        values[t] = (
            0.1
            + [[0.5, 0.2], [0.1, 0.3]] @ values[t - 1]
            + 0.2 * values[t - 2]
            + [[1, 0], [0.5, 1]] @ rng.normal(size=2)
        )
    found = calibrate.gvar(long_form(values, ["X"], ["a", "b"]), "X:a:1", draws=0).details["responses"]["response"]
    # A generalized response to the first variable is its orthogonalized one.
    np.testing.assert_allclose(
        found.to_numpy().reshape(2, 13).T / 100, VAR(values).fit(2).irf(12).orth_irfs[:, :, 0], atol=1e-10
    )


def small_open_economies(periods, feedback=0.0):
    """Three countries that share a random walk, and are pulled toward their partners' mean."""
    weights = pd.DataFrame([[0, 1, 0], [0, 0, 1], [0.5, 0.5, 0]], list("ABC"), list("ABC"))
    rng, w = np.random.default_rng(0), weights.to_numpy()
    present = np.eye(3) - np.diag([0.5, 0, 0]) @ w  # A follows B at once, and nothing follows A within the period.
    transition = np.linalg.solve(present, present + 0.3 * (w - np.eye(3))) + feedback * np.eye(3)
    values = np.zeros((periods, 3))
    for t in range(1, periods):
        values[t] = transition @ values[t - 1] + np.linalg.solve(present, rng.normal(size=3))
    truth = [np.linalg.matrix_power(transition, h) @ np.linalg.inv(present)[:, 1] for h in range(13)]
    return long_form(values, "ABC", ["y"]), weights, np.array(truth).T.ravel()


def test_the_gvar_recovers_known_impulse_responses():
    series, weights, truth = small_open_economies(6000)
    found = calibrate.gvar(series, "B:y:1", weights, lags=1, draws=100)
    responses = found.details["responses"]
    assert found.details["ranks"] == dict.fromkeys("ABC", 1)
    assert_close(responses["response"] / 100, truth, (responses["upper_95"] - responses["lower_5"]) / 329)


def test_an_explosive_gvar_and_weights_that_do_not_sum_to_one_are_refused():
    series, weights, _ = small_open_economies(200, feedback=0.04)
    with pytest.raises(sg.InputError, match="explosive: its largest root is 1.04"):
        calibrate.gvar(series, "B:y:1", weights, lags=1, rank=1)
    with pytest.raises(sg.InputError, match='weights of "A" sum to 0.9'):
        calibrate.gvar(series, "B:y:1", weights * 0.9)


def test_a_region_is_the_weighted_mean_of_its_members():
    series, weights, _ = small_open_economies(300)
    wide = series.pivot(index="quarter", columns="country", values="y")
    by_hand = long_form(np.column_stack([wide["C"], wide["A"] / 4 + 0.75 * wide["B"]]), "CR", ["y"])
    merged = calibrate.gvar(series, "R:y:-2", weights, regions={"R": {"A": 0.25, "B": 0.75}}, draws=0)
    assert (
        merged.result
        == calibrate.gvar(by_hand, "R:y:-2", pd.DataFrame(1 - np.eye(2), list("CR"), list("CR")), draws=0).result
    )


def test_the_gvar_is_stable_on_the_28_countries(data):
    files = [data / f"macro/gvar_{name}.csv" for name in ("countries", "trade_weights", "global")]
    found = calibrate.gvar(files[0], "DE:y:-1", *files[1:], draws=0)
    assert (len(found.details["ranks"]), found.details["largest_root"]) == (28, pytest.approx(1))


@pytest.mark.parametrize(
    ("difference", "coefficients", "errors", "tests"),
    [
        (
            True,
            [0.1700616, -0.0113381, -0.9510582, 0.4637223],
            [0.1046652, 0.0377205, 0.1277298, 0.0718328],
            [36, 47.86, -1.19, -0.81],
        ),
        (
            False,
            [0.9453810, -0.0860069, -0.4477795, 0.1235808, 1.5630849],
            [0.1429764, 0.1082318, 0.1521917, 0.0508836, 0.4993484],
            [51, 96.44, -2.35, -1.15],
        ),
    ],
)
def test_panel_gmm_matches_xtabond2_and_panelvar(data, difference, coefficients, errors, tests):
    # The figures are from the pydynpd project's comparison of tools.
    found = calibrate.panel(
        data / "panels/arellano_bond_1991.csv", "id", "year", "n", 2, ["w", "k"], ["n:2:4", "w:1:3"], ["k"], difference
    )
    estimate = found.details["estimate"]
    assert list(found.result["variable"]) == ["L1.n", "L2.n", "w", "k", "const"][: len(errors)]
    np.testing.assert_allclose(found.result[["coefficient", "std_error"]].T, [coefficients, errors], atol=5e-6)
    assert np.round([estimate.instruments, estimate.hansen, *estimate.autocorrelation], 2).tolist() == tests


def simulated_panel(seed, units=400, years=8, trend=0.0):
    rng = np.random.default_rng(seed)
    effect, x, y = rng.normal(0, 0.5, units), rng.normal(size=(units, years + 20)), np.zeros((units, years + 20))
    for t in range(1, years + 20):
        y[:, t] = (
            0.5 * y[:, t - 1]
            + 0.3 * x[:, t]
            + effect
            + trend * np.sin(t)
            + rng.normal(size=units) * (0.5 + np.abs(x[:, t]) / 2)
        )
    frame = pd.DataFrame(
        {
            "id": np.repeat(range(units), years),
            "year": np.tile(range(years), units),
            "y": y[:, 20:].ravel(),
            "x": x[:, 20:].ravel(),
        }
    )
    return frame[rng.random(len(frame)) > 0.05]


@pytest.mark.parametrize("options", [{}, {"difference": True, "steps": 1}, {"time_dummies": True}], ids=str)
def test_on_panels_with_gaps_the_estimates_are_true_and_their_intervals_cover(options):
    fits = [
        calibrate.panel(
            simulated_panel(seed, trend="time_dummies" in options), "id", "year", "y", x=["x"], collapse=True, **options
        )
        for seed in range(150)
    ]
    estimates, errors = (np.array([fit.result[column][:2] for fit in fits]) for column in ("coefficient", "std_error"))
    assert_close(estimates.mean(axis=0), [0.5, 0.3], stats.sem(estimates))
    assert_close(
        (np.abs(estimates - [0.5, 0.3]) <= 1.96 * errors).mean(axis=0), 0.95, np.sqrt(0.95 * 0.05 / 150), errors=3
    )


def test_two_rows_for_one_year_are_refused_and_no_lag_reaches_across_a_gap():
    frame = simulated_panel(0).reset_index(drop=True)
    with pytest.raises(sg.InputError, match=f'row {len(frame) + 1}: id "0" and year "1" also stands in row 2'):
        calibrate.panel(pd.concat([frame, frame.iloc[[1]]]), "id", "year", "y")
    following = (frame["id"].diff() == 0) & (frame["year"].diff() == 1)
    assert calibrate.panel(frame, "id", "year", "y").details["estimate"].observations == following.sum()


def test_too_many_instruments_get_a_warning():
    with pytest.warns(sg.StressgridWarning, match="instruments are too many for 20 units"):
        calibrate.panel(simulated_panel(0, units=20), "id", "year", "y")


def test_the_income_model_is_recovered_and_a_merged_bank_starts_anew():
    rng, banks, years = np.random.default_rng(0), 600, 14
    macro = pd.DataFrame(
        {"year": range(2000, 2000 + years)}
        | dict(zip(["gdp_growth", "short_rate", "long_rate"], rng.normal(2, 1.5, (3, years))))
    )
    truth = {
        "net_interest_income": {"long_rate": 0.12, "short_rate": -0.1},
        "net_fee_income": {"gdp_growth": 0.02},
        "operating_expenses": {"gdp_growth": -0.01},
    }
    frame = pd.DataFrame(
        {
            "bank": np.repeat(range(banks), years),
            "year": np.tile(macro["year"], banks),
            "total_assets": rng.lognormal(6, 1, banks * years),
        }
    )
    frame["merger"] = ((frame["year"] == 2012) & (frame["bank"] < 60)) * 1
    for name, effects in truth.items():
        y = np.full((banks, years), 2.0) + rng.normal(0, 0.3, (banks, 1))
        for t in range(1, years):
            y[:, t] = (
                1
                + 0.5 * y[:, t - 1]
                + sum(macro[key][t] * value for key, value in effects.items())
                + rng.normal(0, 0.1, banks)
            )
            y[:60, t] += 0.6 * (t == 12)
        frame[name] = y.ravel() * frame["total_assets"] / 100
    frame["other_income"] = (frame["year"] - 2010) * frame["total_assets"] / 100
    found = calibrate.income(frame, macro)
    model, last = found.result.set_index(["equation", "variable"]), found.details["banks"].set_index("bank")
    for name, effects in truth.items():
        rows = model.loc[name].loc[["lag", *effects]]
        assert_close(rows["coefficient"], [0.5, *effects.values()], rows["std_error"])
    assert list((100 * last["other_income"] / last["total_assets"])[["0", "599"]]) == pytest.approx([2.5, 2])
