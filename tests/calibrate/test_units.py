"""Percent or fraction, quarter or year, price or return: each belongs to one column, and is applied once."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from scipy.special import logit

import stressgrid as sg
from stressgrid import calibrate

YEARS = {"year": [2020, 2021, 2022]}


def pds(calibration):
    return dict(zip(calibration.result["sector"], calibration.result["pd"]))


def written(tmp_path, text):
    (tmp_path / "history.csv").write_text(text)
    return tmp_path / "history.csv"


@pytest.mark.parametrize(
    ("file", "percent", "expected"), [("sat.csv", None, 0.018), ("both.csv", None, 0.02), ("signs.csv", True, 0.02)]
)
def test_a_percent_sign_divides_its_own_column_once(case, heard, file, percent, expected):
    case("percent-twice")
    found, warnings, notes = heard(calibrate.pd, file, percent=percent)
    assert (pds(found), warnings) == ({"*": pytest.approx(expected)}, {})
    assert '"default_rate" read as' in notes["unit_read"]


def test_a_percent_sign_over_the_macro_variable_leaves_the_rates_alone(case):
    case("percent-twice")
    _, rate, growth = pd.read_csv("sat.csv").to_numpy().T
    found = calibrate.satellite("sat.csv", x=["gdp_growth"]).result["coefficient"]
    assert list(found) == pytest.approx(np.polyfit(growth, logit(rate), 1)[::-1])


def test_returns_with_percent_signs_give_the_cutoff_of_their_fractions(case):
    case("percent-twice")
    fractions = pd.DataFrame({"a": pd.read_csv("returns.csv")["Change %"].str[:-1].astype(float) / 100})
    expected = calibrate.cutoffs(fractions, {"a": -0.12}).result["cutoffs"]["a"]
    assert calibrate.cutoffs("returns.csv", {"Change %": -0.12}).result["cutoffs"] == {"Change %": expected}


def test_percent_below_one_gets_a_warning_until_the_unit_is_given(case, heard):
    case("low-percent")
    assert "read as fractions" in heard(calibrate.pd, "rates.csv")[1]["unit_guessed"]
    for percent, expected in (True, 0.0034), (False, 0.34):
        found, warnings, _ = heard(calibrate.pd, "rates.csv", percent=percent)
        assert (pds(found), warnings) == ({"*": pytest.approx(expected)}, {})


FORMS = {"{} (%)": "{:.10f}", "{} in percent": "{:.10f}", "{} (bp)": "{:.10f}", "{}": "{:.10f}%", "{} [%]": "{:.10f}%"}


@settings(max_examples=15)
@given(st.lists(st.tuples(st.sampled_from(list(FORMS)), st.floats(0.0005, 0.3)), min_size=2, max_size=4))
def test_each_column_may_state_another_unit(columns):
    frame = pd.DataFrame(YEARS)
    for place, (header, rate) in enumerate(columns):
        factor = 10_000 if "bp" in header else 100
        frame[header.format("abcd"[place])] = [FORMS[header].format(rate * factor * step) for step in (0.5, 1, 1.5)]
    assert list(calibrate.pd(frame).result["pd"]) == pytest.approx([rate for _, rate in columns])


@pytest.mark.parametrize(
    ("text", "expected", "warned"),
    [
        ("Rates in percent\nyear,default_rate\n2020,0.2\n2021,0.4\n", [0.003], False),
        ("Growth in %\nyear,default_rate,growth\n2020,0.02,1.5\n2021,0.04,2\n", [0.03], True),
        ("Firms that are over 50 % private\nyear,default_rate\n2020,0.02\n2021,0.04\n", [0.03], False),
        ("year,default_rate (95th percentile)\n2020,0.02\n2021,0.04\n", [0.03], False),
        ("year,default_rate\n2020,2%\n2021,0.04\n", [0.03], True),
        ("year,default_rate (%)\n2020,2%\n2021,4\n", [0.03], False),
        ("year,Cards,Homes\n2020,3,0.2\n2021,5,0.4\n", [0.04, 0.003], True),
        ("year,Cards (%),Homes\n2020,3,0.002\n2021,5,0.004\n", [0.04, 0.003], False),
        ("year,default_rate\n2020,40\n2021,60\n", [0.5], True),
    ],
)
def test_a_unit_in_doubt_is_a_warning_and_any_other_a_note(tmp_path, heard, text, expected, warned):
    found, warnings, notes = heard(calibrate.pd, written(tmp_path, text))
    assert list(found.result["pd"]) == pytest.approx(expected)
    assert "unit_guessed" in warnings if warned else (not warnings and "unit_read" in notes)


def test_a_file_of_our_own_is_not_divided_for_the_percent_in_its_comments(tmp_path):
    saved = calibrate.pd(pd.DataFrame(YEARS | {"default_rate (%)": ["1", "2", "3"]})).save(tmp_path / "sectors.csv")
    assert pds(calibrate.pd(saved)) == {"*": pytest.approx(0.02)}


def test_a_workbook_that_may_show_fractions_as_percent_gets_a_warning(tmp_path, heard):
    pd.DataFrame(YEARS | {"default_rate (%)": [0.01, 0.02, 0.03]}).to_excel(tmp_path / "rates.xlsx", index=False)
    assert "spreadsheet" in heard(calibrate.pd, tmp_path / "rates.xlsx")[1]["unit_guessed"]
    found, warnings, _ = heard(calibrate.pd, tmp_path / "rates.xlsx", percent=False)
    assert (pds(found), warnings) == ({"*": pytest.approx(0.02)}, {})


def test_a_flag_that_contradicts_the_header_wins_with_a_warning(heard):
    found, warnings, _ = heard(calibrate.pd, pd.DataFrame(YEARS | {"default_rate (bp)": [1, 2, 3]}), percent=True)
    assert (pds(found), list(warnings)) == ({"*": pytest.approx(0.02)}, ["unit_overruled"])


def test_the_shift_of_the_worst_year_follows_the_unit(heard):
    rates = pd.DataFrame(YEARS | {"default_rate": [0.2, 0.3, 0.8]})
    assert list(heard(calibrate.worst_year, rates, "shift")[1]) == ["unit_guessed"]
    assert calibrate.worst_year(rates, "shift", percent=True).result == {"pd_shift": 0.005}


def test_amounts_in_two_scales_are_brought_to_one(heard):
    flows = pd.DataFrame({"sector": ["a"], "write_downs (EUR thousand)": [400], "exposure (EUR million)": [800]})
    assert pds(calibrate.pd(flows)) == {"a": pytest.approx(0.0005)}
    assert "unit_guessed" in heard(calibrate.pd, flows.set_axis(["sector", "write_downs", "exposure (bn)"], axis=1))[1]
    with pytest.raises(sg.InputError, match="mix EUR and USD"):
        calibrate.pd(flows.set_axis(["sector", "write_downs (USD)", "exposure (EUR)"], axis=1))


def test_quarterly_counts_give_a_one_year_pd(case, heard):
    case("subannual-counts")
    found, warnings, notes = heard(calibrate.pd, "counts.csv")
    assert (pds(found), warnings) == ({"*": pytest.approx(1 - 0.995**4)}, {})
    assert "one quarter" in notes["period_read"]
    assert pds(calibrate.pd("counts.csv", periods_per_year=1)) == {"*": pytest.approx(0.005)}


@pytest.mark.parametrize(
    ("dates", "periods"),
    [
        ({"month": ["2020-01", "2020-02", "2020-03", "2020-04"]}, 12),
        ({"date": ["2020-06-30", "2020-12-31", "2021-06-30", "2021-12-31"]}, 2),
        ({"period": ["2020-S1", "2020-S2", "2021-S1", "2021-S2"]}, 2),
        ({"quarter": [20203, 20204, 20211, 20212]}, 4),
        ({"quarter": ["2020.1", "2020.2", "2020.3", "2020.4"]}, 4),
        ({"year": 2020, "quarter": ["Q1", "Q2", "Q3", "Q4"]}, 4),
        ({"year": 2020, "month": ["Mar", "Jun", "Sep", "Dec"]}, 4),
        ({"quarter": ["2020Q4", "2021Q4", "2022Q4", "2023Q4"]}, 1),
        ({"sector": list("aabb"), "date": ["2020-03-31", "2021-03-31", "2020-12-31", "2021-12-31"]}, 1),
    ],
    ids=str,
)
def test_counts_cover_the_time_between_their_dates(heard, dates, periods):
    found, warnings, _ = heard(calibrate.pd, pd.DataFrame(dates | {"defaults": 1, "obligors": 100}))
    assert (found.result["pd"][0], warnings) == (pytest.approx(1 - 0.99**periods), {})


@pytest.mark.parametrize(
    "dates", [{"date": ["2020-01-03", "2020-01-09", "2020-01-10"]}, {"quarter": ["2020Q1"]}], ids=str
)
def test_dates_that_show_no_period_get_a_warning(heard, dates):
    found, warnings, _ = heard(calibrate.pd, pd.DataFrame(dates | {"write_downs": 1, "exposure": 100}))
    assert (pds(found), list(warnings)) == ({"*": pytest.approx(0.01)}, ["period_guessed"])


def test_counts_that_say_they_cover_twelve_months_are_not_compounded():
    counts = pd.DataFrame({"quarter": ["2020Q1", "2020Q2"], "defaults (last 12 months)": 2, "obligors": 100})
    assert pds(calibrate.pd(counts)) == {"*": pytest.approx(0.02)}


def test_the_volatility_from_quarters_is_that_of_years():
    quarters = pd.date_range("1000", periods=4000, freq="QS", unit="s")
    defaults = np.random.default_rng(0).poisson(25, len(quarters))
    found = calibrate.pd(pd.DataFrame({"date": quarters, "defaults": defaults, "obligors": 100_000}))
    # A year's count is Poisson with mean 100. From 1,000 years, a deviation has a relative error of 1 / sqrt(2000).
    assert found.result["pd_volatility"][0] == pytest.approx(0.1, rel=3 / np.sqrt(2000))


def test_the_satellite_and_the_asset_correlation_compound_quarterly_counts_too(heard):
    growth = np.linspace(-3, 3, 24)
    defaults = 1e7 * (1 - (1 - stats.logistic.cdf(-4 - 0.2 * growth)) ** 0.25)
    counts = pd.DataFrame({"quarter": pd.period_range("2010", periods=24, freq="Q"), "growth": growth})
    counts = counts.assign(defaults=np.rint(defaults), obligors=1e7)
    assert list(calibrate.satellite(counts, x=["growth"]).result["coefficient"]) == pytest.approx([-4, -0.2], abs=1e-4)
    found, warnings, _ = heard(calibrate.asset_correlation, counts)
    assert found.result["pd"][0] == pytest.approx(1 - (1 - defaults.mean() / 1e7) ** 4, rel=0.01)
    assert list(warnings) == ["period_guessed"]


def test_a_column_of_volumes_does_not_turn_prices_into_returns(case, heard):
    case("prices-as-returns")
    found, warnings, _ = heard(calibrate.correlation, "prices.csv")
    assert round(found.result["Shops"][0], 3) == -0.998
    assert '"Volume"' in warnings["series_left_out"]
    assert heard(calibrate.correlation, "prices.csv", series=["Farms", "Shops"])[1] == {}
    with pytest.raises(sg.InputError, match='"Volume" cannot be prices(?s:.*)--series'):
        calibrate.correlation("prices.csv", prices=True)


@pytest.fixture
def returns():
    values = np.random.default_rng(0).normal(0, 0.03, (60, 3))
    return pd.DataFrame(values, pd.date_range("2010", periods=60, freq="MS"), list("abc"))


def test_prices_beside_returns_are_each_read_as_what_they_are(returns, heard):
    found, warnings, _ = heard(calibrate.correlation, returns.assign(a=100 * np.exp(returns["a"].cumsum())))
    np.testing.assert_allclose(found.result.set_index("sector"), returns.iloc[1:].corr())
    assert list(warnings) == ["prices_or_returns"]


def test_an_interest_rate_among_returns_is_no_price(returns, heard):
    series = returns.assign(c=np.linspace(0.001, 0.004, 60))
    found, warnings, _ = heard(calibrate.correlation, series)
    np.testing.assert_allclose(found.result.set_index("sector"), series.corr())
    assert warnings == {}


@pytest.mark.parametrize("code", [0, -1])
def test_prices_with_a_code_for_a_holiday_are_not_returns_in_silence(returns, heard, code):
    prices = 100 * np.exp(returns.cumsum())
    prices.iloc[7] = code
    assert "may be levels" in heard(calibrate.correlation, prices)[1]["prices_or_returns"]


def test_households_mixed_from_two_units_get_a_warning(returns, heard):
    series = returns.assign(a=100 * returns["a"])
    assert list(heard(calibrate.correlation, series, households={"a": 0.5, "b": 0.5})[1]) == ["unit_guessed"]


def test_small_returns_in_percent_get_a_warning(returns, heard):
    assert "unit_guessed" in heard(calibrate.cutoffs, 8 * returns, {"a": -0.1})[1]


def test_the_trend_is_the_mean_of_the_overlapping_years(case):
    case("cutoff-trend")
    assert round(calibrate.cutoffs("prices.csv", {"Farms": -0.15}, prices=True).result["cutoffs"]["Farms"], 3) == 0.053


@pytest.mark.parametrize("method", ["empirical", "kde"])
def test_steady_growth_changes_no_detrended_cutoff(returns, method):
    prices = np.exp(returns.cumsum())
    found = [
        calibrate.cutoffs(series, {"a": -0.05}, method, detrend=True, prices=True).result
        for series in (prices, prices.mul(1.01 ** np.arange(60), axis=0))
    ]
    assert found[0] == found[1]


def test_yearly_returns_lose_their_mean_unless_told_otherwise():
    years = pd.DataFrame({"a": 0.1 + np.array([-0.3, -0.2, -0.1, -0.05, 0.05, 0.1, 0.2, 0.3])})
    found = [
        calibrate.cutoffs(years, {"a": target}, detrend=detrend).details["table"]["probability"][0]
        for target, detrend in ((-0.2, None), (-0.1, False))
    ]
    assert found == pytest.approx([3 / 8, 3 / 8])


@pytest.mark.parametrize("file", ["lgd.csv", "exact.csv"])
def test_lgds_at_the_ends_leave_the_mean_that_of_the_sample(case, file):
    case("lgd-near-zero")
    sample = pd.read_csv("exact.csv")["lgd"]
    found = calibrate.lgd(file).result.iloc[0]
    assert [found["lgd"], found["lgd_sd"]] == pytest.approx([sample.mean(), sample.std(ddof=0)], abs=1e-5)


@settings(max_examples=12)
@given(st.lists(st.sampled_from([0, 1e-300, 1e-9, 0.004, 0.3, 0.7, 0.996, 1 - 1e-12, 1]), min_size=3, max_size=40))
def test_the_fitted_lgd_never_strays_from_the_samples_mean(values):
    sample = [0.001, 0.002, *values]
    assert calibrate.lgd(pd.DataFrame({"lgd": sample})).result["lgd"][0] == pytest.approx(np.mean(sample), rel=0.02)


def test_the_floor_holds_when_pds_are_scaled_to_a_mean():
    counts = pd.DataFrame({"sector": list("abc"), "defaults": [0, 20, 100], "obligors": 1000})
    assert pds(calibrate.pd(counts, mean=0.02, floor=0.01)) == pytest.approx({"a": 0.01, "b": 0.01, "c": 0.04})
    assert pds(calibrate.pd(counts, mean=0.01, floor=0.01)) == pytest.approx(dict.fromkeys("abc", 0.01))
    with pytest.raises(sg.InputError, match="Lower the floor"):
        calibrate.pd(counts, mean=0.005, floor=0.01)
