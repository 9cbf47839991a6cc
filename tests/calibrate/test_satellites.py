"""Satellites by segment, with transforms, on years, and the factor that their residuals imply."""

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter
from scipy.special import expit, logit, ndtr

import stressgrid as sg
from stressgrid import calibrate
from support import assert_close

QUARTERS = pd.date_range("1990", periods=120, freq="QS")
PDS = [0.01, 0.02, 0.03, 0.04]


def back(values, periods):
    return np.concatenate([np.full(periods, np.nan), values[:-periods]])


def coefficients(found):
    return dict(zip(found.result["variable"], found.result["coefficient"]))


@pytest.fixture
def macro():
    rng = np.random.default_rng(0)
    prices = 100 * np.exp(rng.normal(0.01, 0.03, 120).cumsum())
    return pd.DataFrame({"date": QUARTERS, "Prices, homes (Level)": prices, "Jobless": rng.uniform(4, 9, 120)})


def rates_of(linked, dates=QUARTERS, **labels):
    return pd.DataFrame({"date": dates, **labels, "default_rate": expit(linked)}).dropna()


def test_several_files_give_one_model_with_each_labels_own_terms(macro, cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    prices, jobless = macro.iloc[:, 1].to_numpy(), macro["Jobless"].to_numpy()
    growth, change = 100 * (prices / back(prices, 4) - 1), jobless - back(jobless, 4)
    macro.to_csv("macro.csv", index=False)
    homes = rates_of(-5 + 0.1 * jobless - 0.05 * back(growth, 2))
    homes.assign(default_rate=0.25 * homes["default_rate"]).to_csv("homes.csv", index=False)
    rates_of(-4 + 0.2 * jobless + 0.1 * change).to_csv("cards.csv", index=False)
    status, _, errors = cli(
        *["calibrate", "satellite", "mortgage=homes.csv", "cards=cards.csv", "--by", "asset_class", "--strict"],
        *["--macro", "macro.csv", "--x", "jobless", "--x-for", "mortgage=L2.growth(Prices, homes)"],
        *["--x-for", "cards=change(Jobless)", "--lgd", "mortgage=0.25", "--lgd", "cards=1", "--fractions"],
        *["--out", "model.csv", "--parameters", "start.csv", "--loadings", "loadings.csv"],
    )
    assert status == 0, errors
    model = pd.read_csv("model.csv", comment="#")
    assert list(model["asset_class"]) == ["mortgage"] * 3 + ["cards"] * 3
    assert list(model["variable"][[2, 5]]) == ["L2.growth(prices_homes_level)", "change(jobless)"]
    assert list(model["coefficient"]) == pytest.approx([-5, 0.1, -0.05, -4, 0.2, 0.1])
    assert set(model["frequency"]) == {"quarterly"}
    start = pd.read_csv("start.csv", comment="#", index_col="asset_class")
    assert start.loc["mortgage", "pd"] == pytest.approx(homes["default_rate"].tail(4).mean())
    assert pd.read_csv("loadings.csv", comment="#", index_col="asset_class").equals(start[["loading"]])


@pytest.mark.parametrize("beside", [True, False])
def test_each_country_follows_its_own_series(beside):
    rng = np.random.default_rng(0)
    gdp = {country: rng.normal(1, 2, 120) for country in ("DE", "IT")}
    slopes = {("DE", "cre"): -0.1, ("DE", "sme"): -0.2, ("IT", "cre"): -0.3}
    rates = pd.concat(
        rates_of(-4 + slope * gdp[country], country=country, asset_class=kind, gdp=gdp[country])
        for (country, kind), slope in slopes.items()
    )
    macro = pd.concat(pd.DataFrame({"country": country, "date": QUARTERS, "gdp": gdp[country]}) for country in gdp)
    tables = [rates] if beside else [rates.drop(columns="gdp"), macro]
    model = calibrate.satellite(*tables, x=["gdp"], by=["country", "asset_class"]).result
    found = model[model["variable"] == "gdp"].set_index(["country", "asset_class"])["coefficient"]
    assert found.to_dict() == pytest.approx(slopes)


def test_a_yearly_fit_names_and_measures_growth_as_a_yearly_scenario_does(macro, heard):
    level = 100 * np.exp(np.random.default_rng(1).normal(0.005, 0.01, 120).cumsum())
    macro["GDP growth"] = 100 * ((level / back(level, 1)) ** 4 - 1)
    gdp, prices = (values.reshape(30, 4).mean(axis=1) for values in (level, macro.iloc[:, 1].to_numpy()))
    gdp, prices = (100 * (values / back(values, 1) - 1) for values in (gdp, prices))
    rates = rates_of(np.repeat(-4 - 0.2 * gdp - 0.03 * back(prices, 1), 4))[:-2]
    rates.loc[rates.index[-1], "default_rate"] = 0.09  # In a year that is not whole.
    settings = {
        "x": ["real_gdp", "L1.property"],
        "define": {"real_gdp": "GDP growth", "property": "growth(Prices, homes)"},
        "frequency": "yearly",
    }
    found, warned, noted = heard(calibrate.satellite, rates, macro, annualized=["GDP growth"], **settings)
    assert coefficients(found) == pytest.approx({"const": -4, "real_gdp": -0.2, "L1.property": -0.03})
    assert (set(found.result["frequency"]), warned) == ({"yearly"}, {})
    assert 'only in part: "2019"' in noted["periods_averaged"]
    assert "--annualized" in heard(calibrate.satellite, rates, macro, **settings)[2]["growth_averaged"]


def test_lags_reach_before_the_sample_but_not_across_a_gap(macro):
    jobless = macro["Jobless"].to_numpy()
    rates = rates_of(np.where(QUARTERS.year < 2010, -5 + 0.2 * back(jobless, 1), -3))
    found = calibrate.satellite(rates, macro.drop(index=50), x=["L1.jobless"], start="2000", end="2009")
    assert coefficients(found) == pytest.approx({"const": -5, "L1.jobless": 0.2})
    assert found.details["fit"]["periods"].item() == 39


def one_factor_history(years, loading, persistence, rng):
    factor = lfilter([np.sqrt(1 - persistence**2)], [1, -persistence], rng.normal(size=years + 50))[50:]
    gdp = rng.normal(1, 2, years)
    rate = ndtr((-2 - 0.05 * gdp - loading * factor) / np.sqrt(1 - loading**2))
    return pd.DataFrame({"year": np.arange(years) + 1700, "gdp": gdp, "default_rate": rate})


@pytest.mark.parametrize("form", ["years", "quarters", "counts"])
def test_residuals_give_back_the_loading_and_persistence(form):
    rng = np.random.default_rng(0)
    past = one_factor_history(500, 0.15, 0.6, rng)
    if form == "quarters":  # Swings within a year are no part of its factor.
        past = past.loc[past.index.repeat(4)].assign(quarter=np.tile([1, 2, 3, 4], 500))
        past["default_rate"] *= np.tile([0.5, 1.5, 0.7, 1.3], 500)
    if form == "counts":  # Nor is the luck of a small pool.
        past = past.assign(obligors=1000, defaults=rng.binomial(1000, past.pop("default_rate")))
    fit = calibrate.satellite(past, x=["gdp"], link="probit").details["fit"].iloc[0]
    assert_close(fit["loading"], 0.15, fit["loading_se"])
    assert fit["loading_se"] < 0.012
    if form != "counts":
        assert_close(fit["persistence"], 0.6, np.sqrt((1 - 0.6**2) / 500))


def test_a_short_history_gives_a_model_but_no_loading(macro, heard):
    found, _, noted = heard(calibrate.satellite, rates_of(-5 + 0.1 * macro["Jobless"])[:12], macro, ["jobless"])
    assert np.isnan(found.details["fit"]["loading"].item()) and "3 whole years" in noted["no_loading"]


def test_quarters_repeated_by_month_are_warned_of_in_a_monthly_fit(macro, heard):
    jobless = np.repeat(macro["Jobless"].to_numpy(), 3)
    past = rates_of(-5 + 0.1 * jobless, pd.date_range("1990", periods=360, freq="MS"), jobless=jobless)
    assert "quarters_repeated" in heard(calibrate.satellite, past, x=["jobless"])[1]
    assert heard(calibrate.satellite, past, x=["jobless"], frequency="quarterly")[1] == {}


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"frequency": "monthly"}, "is by quarter, so no monthly model"),
        ({"frequency": "annual"}, 'no frequency "annual"'),
        ({"x": ["growth(jobles)"]}, 'Did you mean "Jobless"'),
        ({"x": ["growth(gap)"], "define": {"gap": "change(jobless)"}}, "needs a level above zero"),
        ({"x_for": {"card": ["jobless"]}}, 'Did you mean "cards"'),
        ({"x": [], "x_for": {"cards": ["jobless"]}}, '"homes" has no macro variable'),
        ({"lgd": {"cards": 0.8}}, 'no value for "homes"'),
        ({"lgd": 45}, "must be a fraction"),
        ({"by": ["asset_class", "country", "rating"]}, 'no column "asset_class"'),
        ({"by": ["link"]}, "a segment of the loan book"),
        ({"annualized": ["gdp"]}, "no variable uses"),
        ({"start": "2030"}, "no rate between"),
        ({"macro": None}, "Name it with --macro"),
    ],
    ids=str,
)
def test_what_cannot_be_meant_is_refused(macro, settings, message):
    rates = rates_of(-5 + 0.1 * macro["Jobless"])
    with pytest.raises(sg.InputError, match=message):
        calibrate.satellite({"cards": rates, "homes": rates}, **{"macro": macro, "x": ["jobless"]} | settings)


def test_two_files_need_labels_of_their_own(macro):
    rates = rates_of(-5 + 0.1 * macro["Jobless"])
    with pytest.raises(sg.InputError, match="both have rates"):
        calibrate.satellite([rates, rates], macro)


def test_the_published_charge_offs_match_a_fit_by_hand(data, heard):
    files = {name: data / f"defaults/fred_{name}_charge_offs.xls" for name in ("business", "mortgage")}
    history = data / "macro/2026_Final_Historic_Domestic.csv"
    found, warned, noted = heard(
        calibrate.satellite, files, history, ["L1.change(Unemployment rate)"], by=["asset_class"]
    )
    jobless = pd.read_csv(history)["Unemployment rate"]  # From 1976, where the rates start in 1985.
    rates = pd.read_excel(files["business"]).iloc[:, 1].to_numpy().reshape(-1, 3).mean(axis=1) / 100
    by_hand = np.polyfit(jobless.diff(4).shift(1)[36 : 36 + len(rates)], logit(rates), 1)
    assert list(found.result["coefficient"][:2]) == pytest.approx(by_hand[::-1])
    assert warned == {} and {"losses_as_defaults", "rates_without_link"} <= set(noted)


def test_a_sheet_with_projections_gives_only_its_history(macro, tmp_path):
    rows = [f"{date:%Y-%m-%d},{value}" for date, value in zip(QUARTERS, macro["Jobless"])]
    lines = ["date,Jobless", "Historical data,", *rows[:100], "Projections,", *rows[100:]]
    (tmp_path / "macro.csv").write_text("\n".join(lines))
    found = calibrate.satellite(rates_of(-5 + 0.1 * macro["Jobless"]), tmp_path / "macro.csv")
    assert found.details["fit"]["periods"].item() == 100
    assert coefficients(found) == pytest.approx({"const": -5, "jobless": 0.1})


@pytest.fixture
def projected(macro, tmp_path):
    """An exercise on a fitted satellite, whose scenario repeats the last two years of the fit's history."""
    jobless = macro["Jobless"].to_numpy()
    rates = rates_of(-4 + 0.2 * back(jobless - back(jobless, 4), 2))
    found = calibrate.satellite({"cards": rates}, macro, ["L2.change(jobless)"], by=["asset_class"])
    calm = macro.assign(Jobless=np.where(QUARTERS.year < 2018, jobless, 6))
    for name, table in {"history": macro[:112], "stress": macro[112:], "calm": calm[112:]}.items():
        table.to_csv(tmp_path / f"{name}.csv", index=False)
    book = pd.DataFrame({"bank": "b", "sector": "s", "asset_class": "cards", "ead": 1, "pd": PDS, "lgd": 1})
    exercise = sg.Exercise(
        data={"exposures": book, "segments": ["asset_class"]},
        model={"methods": ["irb"]},
        horizon={"years": 2, "start": 2018},
        macro={name: tmp_path / f"{file}.csv" for name, file in (("history", "history"), ("baseline", "calm"))}
        | {"pd_model": found.save(tmp_path / "model.csv")},
        scenarios={"stress": {"use": str(tmp_path / "stress.csv")}},
    )
    baseline = expit(-4 + 0.2 * calm["Jobless"].diff(4).shift(2).to_numpy())
    stressed, baseline = (values[-8:].reshape(2, 4).mean(axis=1) for values in (rates["default_rate"].values, baseline))
    return exercise, stressed / baseline


def test_an_exercise_gives_back_the_rates_that_its_satellite_was_fitted_on(projected):
    exercise, multiples = projected
    pds = np.outer(multiples, PDS)
    losses = sg.run(exercise).default_loss_by_year.sel(scenario="stress").squeeze()
    np.testing.assert_allclose(losses, [pds[0].sum(), ((1 - pds[0]) * pds[1]).sum()], rtol=1e-3)


def test_a_scenario_with_more_volatility_keeps_its_macro_path(projected, tmp_path):
    found = calibrate.pd_volatility(projected[0], "stress", resamples=50).result
    assert found["macro"] == str((tmp_path / "stress.csv").resolve())
