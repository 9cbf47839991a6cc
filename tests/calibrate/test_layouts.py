"""Histories in the layouts that analysts have."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import stressgrid as sg
from stressgrid import calibrate

HEADER = "Output growth, real, yearly (X.A.1)"


@pytest.mark.parametrize(
    ("folder", "arguments", "variable"),
    [
        ("empty-column", [], "obs_value"),
        ("empty-column", ["--x", "OBS_VALUE"], "obs_value"),
        ("empty-column", ["--x", "gdp", "--columns", "gdp=X.A.1"], "gdp"),
        ("long-headers", ["--x", HEADER], "output_growth_real_yearly_x_a_1"),
        ("long-headers", ["--x", "X.A.1"], "output_growth_real_yearly_x_a_1"),
        ("long-headers", ["--x", "gdp", "--columns", f"gdp={HEADER}"], "gdp"),
    ],
)
def test_a_downloaded_macro_series_is_found_by_any_of_its_names(case, cli, folder, arguments, variable):
    case(folder)
    line = ["calibrate", "satellite", "rates.csv", "--macro", "macro.csv", "--strict", "--out", "model.csv"]
    assert cli(*line, *arguments)[0] == 0
    slope = pd.read_csv("model.csv", comment="#").iloc[1]
    assert (slope["variable"], round(slope["coefficient"], 4)) == (variable, -0.1714)


@pytest.mark.parametrize("between", [[","], ["--x"]])
def test_several_long_headers_may_be_listed_or_given_one_by_one(case, cli, between):
    case("long-headers")
    other = "Jobless share, all ages (X.A.2)"
    names = [f"{HEADER},{other}"] if between == [","] else [HEADER, "--x", other]
    printed = cli("calibrate", "satellite", "rates.csv", "--macro", "macro.csv", "--x", *names)[1]
    assert printed == cli("calibrate", "satellite", "rates.csv", "--macro", "macro.csv")[1] != ""


def test_a_header_may_hold_an_equals_sign(case, cli):
    case("cutoff-trend")
    pd.read_csv("prices.csv").rename(columns={"Farms": "Farms (2015=100)"}).to_csv("index.csv", index=False)
    assert "0.0534" in cli("calibrate", "cutoffs", "index.csv", "--target", "Farms (2015=100)=-15%", "--prices")[1]


def test_one_column_of_default_rates_is_a_model_for_all_sectors(case, cli):
    case("satellite-sector")
    assert cli("calibrate", "satellite", "history.csv", "--x", "gdp_growth", "--out", "model.csv")[0] == 0
    assert set(pd.read_csv("model.csv", comment="#")["sector"]) == {"*"}
    assert cli("check", "exercise.toml")[0] == 0


@pytest.fixture
def past():
    growth = np.random.default_rng(0).normal(1, 2, 14)
    return pd.DataFrame({"year": range(2010, 2024), "growth": growth, "default_rate": expit(-4 - 0.2 * growth)})


@pytest.mark.parametrize(
    ("layout", "sectors"),
    [
        (lambda past: past.assign(unemployment=np.linspace(4, 9, 14)), ["*"]),
        (lambda past: past.rename(columns={"default_rate": "Loss rate"}), ["*"]),
        (lambda past: past.rename(columns={"default_rate": "Farms"}).assign(remark=np.nan), ["Farms"]),
        (lambda past: pd.concat([past.assign(sector="Farms"), past.assign(sector="Shops")]), ["Farms", "Shops"]),
    ],
)
def test_rates_and_variables_may_share_a_table(past, layout, sectors):
    found = calibrate.satellite(layout(past), x=["growth"]).result
    assert list(found["sector"].unique()) == sectors
    assert list(found["coefficient"]) == pytest.approx([-4, -0.2] * len(sectors))


def test_a_variable_that_differs_between_sectors_is_refused(past):
    both = pd.concat([past.assign(sector="a"), past.assign(sector="b", growth=past["growth"] + 1)], ignore_index=True)
    with pytest.raises(sg.InputError, match="row 15: growth differs"):
        calibrate.satellite(both, x=["growth"])


def test_an_empty_series_is_named_if_it_is_asked_for(past):
    with pytest.raises(sg.InputError, match='"remark" is empty'):
        calibrate.satellite(past, past[["year"]].assign(a=past["growth"], remark=np.nan), x=["remark"])


def test_a_panel_may_have_dates(case):
    case("panel-dates")
    years = pd.read_csv("panel.csv").assign(date=lambda frame: frame["date"].str[:4].astype(int))
    found = [calibrate.panel(s, "bank", "date", "npl", gmm=["npl:2:2"], collapse=True) for s in ("panel.csv", years)]
    pd.testing.assert_frame_equal(found[0].result, found[1].result)


@pytest.mark.parametrize(
    "dates",
    [
        lambda n: {"t": [f"{2019 + (k + 2) // 4}Q{(k + 2) % 4 + 1}" for k in n]},
        lambda n: {"t": [201900 + 100 * ((k + 8) // 12) + (k + 8) % 12 + 1 for k in n]},
        lambda n: {"t": pd.date_range("2019-06-30", periods=8, freq="6ME")[n]},
        lambda n: {"year": 2019 + n // 4, "quarter": n % 4 + 1},
    ],
)
def test_dated_periods_give_the_estimate_of_numbered_ones_and_keep_their_gaps(dates):
    panel = pd.DataFrame({"bank": np.repeat(range(40), 8), "n": np.tile(range(8), 40)})
    panel = panel.assign(y=np.random.default_rng(0).normal(size=len(panel))).drop(index=[3, 12, 70])
    columns = dates(panel["n"].to_numpy())
    found = calibrate.panel(panel.assign(**columns), "bank", list(columns)[-1], "y", collapse=True)
    pd.testing.assert_frame_equal(found.result, calibrate.panel(panel, "bank", "n", "y", collapse=True).result)


def test_year_and_quarter_may_have_a_column_each(case, heard):
    case("year-quarter")
    found, warnings, notes = heard(calibrate.pd, "rates.csv")
    assert (found.result["pd"][0], warnings) == (pytest.approx(0.02), {})
    assert "--periods-per-year 4" in notes["period_read"]
    assert calibrate.pd("rates.csv", periods_per_year=4).result["pd"][0] == pytest.approx(1 - 0.98**4)
    with pytest.raises(sg.InputError, match='row 2: quarter is "5"'):
        calibrate.pd(pd.DataFrame({"year": 2020, "quarter": [4, 5], "default_rate": 0.01}))


def test_the_parts_of_a_date_are_no_series():
    wide = pd.DataFrame({"Year": 2020, "Month": [1, 2, 3], "Farms": [0.01, 0.02, 0.03], "Shops": 0.04})
    assert list(calibrate.pd(wide).result["sector"]) == ["Farms", "Shops"]


def test_global_series_are_matched_by_period_and_not_by_day():
    rng, starts = np.random.default_rng(0), pd.date_range("1990", periods=80, freq="QS")
    series, oil = pd.DataFrame({"country": "DE", "date": starts, "y": rng.normal(size=80)}), rng.normal(size=80)
    found = [
        calibrate.gvar(series, "DE:y:-1", global_series=pd.DataFrame({"date": dates, "oil": oil}), draws=0).result
        for dates in (starts, starts + pd.offsets.QuarterEnd())
    ]
    assert found[0] == found[1]


def test_missing_rates_are_left_out_with_a_note(case, heard):
    case("missing-rates")
    found, warnings, notes = heard(calibrate.pd, "rates.csv")
    assert (list(found.result["pd"]), warnings) == (pytest.approx([0.02, 0.04]), {})
    assert "1 value missing" in notes["values_missing"]


@pytest.mark.parametrize(
    ("columns", "warning"),
    [
        ({"default_rate": [-99.99, 0.01, 0.03]}, []),
        ({"defaults": [None, 1, 3], "obligors": 100}, ["values_missing"]),
        ({"sector": list("abb"), "default_rate": [None, 0.01, 0.03]}, ["series_left_out"]),
    ],
)
def test_a_missing_count_or_a_lost_sector_is_a_warning(heard, columns, warning):
    found, warnings, _ = heard(calibrate.pd, pd.DataFrame({"year": [2020, 2021, 2022]} | columns))
    assert (list(found.result["pd"]), list(warnings)) == (pytest.approx([0.02]), warning)


def test_no_worst_year_is_measured_across_a_missing_one():
    rates = pd.DataFrame({"year": range(2010, 2015), "default_rate": [0.01, None, 0.04, 0.02, 0.03]})
    assert calibrate.worst_year(rates).result == {"pd_scale": 1.5}


def test_a_column_for_each_year_gives_a_pd_for_each_row(case):
    case("wide-by-year")
    expected = pd.read_csv("rates.csv", index_col="Area").drop(columns="Code").mean(axis=1) / 100
    assert dict(calibrate.pd("rates.csv").result[["sector", "pd"]].to_numpy()) == pytest.approx(dict(expected))
    assert calibrate.pd("rates.csv", series=["SDL"], sector="Shops").result["pd"][0] == pytest.approx(0.05)


def test_a_row_of_totals_is_no_sector_and_the_corner_may_state_the_unit(heard):
    wide = pd.DataFrame({"Default rate (%)": ["Farms", "Shops", "Total"], "2020": ["0.2", "0.4", "0.3"], "2021": "0.4"})
    found, warnings, _ = heard(calibrate.pd, wide)
    assert dict(found.result.to_numpy()) == pytest.approx({"Farms": 0.003, "Shops": 0.004})
    assert warnings == {}


def test_lgds_are_read_from_stata(case):
    case("binary-formats")
    pd.testing.assert_frame_equal(calibrate.lgd("lgd.dta").result, calibrate.lgd(pd.read_stata("lgd.dta")).result)


@pytest.mark.parametrize(
    "text",
    [
        "year,quarter,default_rate\n2020.0,1.0,0.01\n2020.0,2.0,0.03\n",
        "date,defaults,obligors\n2020,1,100\n2021,3,100\nTotal,4,200\n",
        "sector,year,default_rate\nFarms,2020,0.01\nFARMS,2021,0.03\n",
    ],
)
def test_float_years_a_total_and_a_second_spelling_leave_one_pd(text, tmp_path):
    (tmp_path / "rates.csv").write_text(text)
    assert list(calibrate.pd(tmp_path / "rates.csv").result["pd"]) == pytest.approx([0.02])


def test_counts_with_no_base_are_not_taken_for_percent():
    with pytest.raises(sg.InputError, match="no column obligors"):
        calibrate.pd(pd.DataFrame({"year": [2020, 2021], "defaults": [3, 5], "Kunden": [80, 90]}))
