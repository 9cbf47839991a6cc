"""What holds for every calibration: strictness, idle options, safe outputs, and no word from a library."""

import contextlib
import inspect
import re
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import stressgrid as sg
from stressgrid import calibrate
from stressgrid.cli.calibrating import calibrate_app
from stressgrid.errors import StressgridWarning


def ordinary():
    """For each calibration, correct data and the arguments that it needs."""
    rng, years = np.random.default_rng(0), np.arange(2000, 2020)
    months = pd.DataFrame({"date": pd.date_range("2000", periods=120, freq="MS")})
    prices = months.assign(**dict(zip("ab", 100 * np.exp(rng.normal(0, 0.04, (2, 120)).cumsum(axis=1)))))
    growth = rng.normal(1, 2, 20)
    rates = pd.DataFrame({"year": years, "default_rate": expit(-4 - 0.2 * growth + rng.normal(0, 0.1, 20))})
    counts = pd.DataFrame({"year": years, "obligors": 5000.0, "defaults": np.rint(5000 * rates["default_rate"])})
    leverage = rng.uniform(size=300)
    accounts = pd.DataFrame({"bank": np.repeat([f"b{i}" for i in range(40)], 8), "year": np.tile(years[:8], 40)})
    accounts["total_assets"] = rng.uniform(500, 900, 320)
    for name in ("gdp_growth", "short_rate", "long_rate"):
        accounts[name] = np.tile(rng.normal(2, 1, 8), 40)
    for name in ("net_interest_income", "net_fee_income", "operating_expenses"):
        accounts[name] = rng.normal(10, 1, 320)
    return {
        "correlation": (prices, {}),
        "repair": (pd.DataFrame({"sector": ["a", "b"], "a": [1, 0.5], "b": [0.5, 1]}), {}),
        "cutoffs": (prices, {"targets": {"b": -0.1}}),
        "worst_year": (rates, {}),
        "pd": (rates, {}),
        "asset_correlation": (counts[:8], {}),
        "lgd": (pd.DataFrame({"lgd": rng.beta(2, 3, 50)}), {}),
        "score": (pd.DataFrame({"default": 1 * (rng.logistic(size=300) < 3 * leverage - 3), "ratio": leverage}), {}),
        "satellite": (rates.assign(growth=growth), {"x": ["growth"]}),
        "transitions": (pd.DataFrame({"from": ["A", "BB"], "A": [90, 9], "BB": [9, 60], "NR": 5, "D": [1.0, 9.0]}), {}),
        "gvar": (months.assign(country="DE", y=rng.normal(size=120)), {"shock": "DE:y:-1"}),
        "panel": (accounts, {"id": "bank", "time": "year", "y": "operating_expenses", "collapse": True}),
        "income": (accounts, {}),
    }


ORDINARY = ordinary()


@pytest.mark.parametrize("name", ORDINARY)
def test_ordinary_data_raises_no_warning(name, heard):
    table, arguments = ORDINARY[name]
    assert heard(getattr(calibrate, name), table, **arguments)[1] == {}


@pytest.mark.parametrize("name", ORDINARY)
@pytest.mark.parametrize("damage", ["inf", "-inf", "1e308", "all empty", "all zero", "one row"])
def test_bad_values_give_a_finite_result_or_our_own_error(name, damage):
    table, arguments = ORDINARY[name]
    table = table.head(1) if damage == "one row" else table.copy()
    if damage != "one row":
        rows = table.index if damage.startswith("all") else table.index[1]
        table.loc[rows, table.columns[-1]] = float({"all empty": "nan", "all zero": "0"}.get(damage, damage))
    arguments = arguments | {"draws": 0} if name == "gvar" else arguments
    with warnings.catch_warnings(record=True, action="always") as caught, contextlib.suppress(sg.InputError):
        found = getattr(calibrate, name)(table, **arguments)
        text = found.result["pd"].to_string() if name == "score" else found.text()  # Scores repeat their ratios.
        assert not re.search(r"(?im)^[^#].*\b(?:nan|inf)\b", text)
    assert [str(each.message) for each in caught if not issubclass(each.category, StressgridWarning)] == []


@pytest.mark.parametrize("command", [["correlation"], ["cutoffs", "--target", "b=-0.1"]])
def test_an_infinite_price_is_refused_with_its_series_and_date(command, cli, tmp_path):
    prices = ORDINARY["correlation"][0].copy()
    prices.loc[3, "b"] = np.inf
    prices.to_csv(tmp_path / "prices.csv", index=False)
    status, _, errors = cli("calibrate", *command, tmp_path / "prices.csv")
    assert (status, 'prices.csv: "b" is infinite on 2000-04-01' in errors) == (2, True)


@pytest.mark.parametrize(
    ("name", "arguments"),
    [
        ("cutoffs", {"targets": {"b": float("nan")}}),
        ("cutoffs", {"periods_per_year": -4}),
        ("cutoffs", {"method": "kde", "seed": -1}),
        ("correlation", {"households": {"a": float("nan")}}),
        ("correlation", {"start": "2050"}),
        ("gvar", {"shock": "DE:y:inf"}),
        ("satellite", {"lags": 50}),
        ("panel", {"lags": 50}),
        ("pd", {"periods_per_year": 0}),
    ],
    ids=str,
)
def test_impossible_arguments_are_refused(name, arguments):
    table, needed = ORDINARY[name]
    with pytest.raises(sg.InputError):
        getattr(calibrate, name)(table, **needed | arguments)


@pytest.mark.parametrize(
    ("name", "arguments", "option"),
    [
        ("cutoffs", {"seed": 3}, "--seed"),
        ("cutoffs", {"percent": True}, "--percent"),
        ("correlation", {"window": 24, "focus": "a"}, "--focus"),
        ("worst_year", {"quantile": 0.8}, "--quantile"),
        ("worst_year", {"way": "quantile", "rank": 2}, "--rank"),
        ("gvar", {"draws": 0, "seed": 1}, "--seed"),
        ("panel", {"lags": 0, "x": ["net_fee_income"]}, "--collapse"),
        ("lgd", {"options": calibrate.ReadOptions(sheet="LGDs")}, "--sheet"),
        ("lgd", {"options": calibrate.ReadOptions(delimiter=";")}, "--delimiter"),
        ("pd", {"options": calibrate.ReadOptions(columns={"sectr": "year"})}, "--columns sectr=year"),
        ("pd", {"options": calibrate.ReadOptions(columns={"sector": "Branche"})}, "--columns sector=Branche"),
    ],
    ids=str,
)
def test_an_option_with_no_effect_gets_a_warning(heard, name, arguments, option):
    table, needed = ORDINARY[name]
    assert heard(getattr(calibrate, name), table, **needed | arguments)[1]["no_effect"].startswith(f"{option} has no")


def test_a_unit_and_a_sector_have_no_effect_on_counts_by_sector(heard):
    counts = pd.DataFrame({"sector": ["a"], "defaults": 1, "obligors": 50})
    said = heard(calibrate.pd, counts, sector="b", percent=True)[1]["no_effect"]
    assert "--sector has no effect" in said and "--percent has no effect" in said


# What a saved file must name, beside the arguments that it names whatever their value.
GIVEN = {
    "correlation": {"start": "2001", "end": "2008", "window": 24, "pick": "highest", "focus": "c", "series": ["c", "b"]}
    | {"rename": {"a": "c"}, "households": {"b": 1.0}},
    "cutoffs": {"start": "2000", "end": "2009", "percent": True, "rename": {"a": "c"}},
    "worst_year": {"way": "quantile", "percent": False},
    "pd": {"mean": 0.02, "floor": 0.001, "sector": "a", "percent": False, "periods_per_year": 1, "series": ["a"]},
    "asset_correlation": {"sector": "a"},
    "lgd": {"sector": "a"},
    "score": {"x": ["ratio"], "default_rate": 0.02},
    "satellite": {"sector": "a", "percent": False, "periods_per_year": 1, "series": ["a"]}
    | {"frequency": "yearly", "x_for": {"a": ["L1.g"]}, "define": {"g": "growth"}, "annualized": ["growth"]}
    | {"lgd": 0.5, "start": "2001", "end": "2018"},
    "transitions": {"ratings": ["A", "BB"], "default": ["D"], "withdrawn": ["NR"], "floor": 0.02},
    "gvar": {"regions": {"DE": {"DE": 1.0}}, "dominant": "DE", "rank": 1, "respond": "DE", "draws": 0},
    "panel": {"x": ["net_fee_income"]},
}


@pytest.mark.parametrize("name", ORDINARY)
def test_a_saved_calibration_names_every_argument(name):
    table, needed = ORDINARY[name]
    function = getattr(calibrate, name)
    text = function(table, **needed | GIVEN.get(name, {}), options=calibrate.ReadOptions(decimal=".")).text()
    named = set(re.findall(r"(\w+) = ", next(line for line in text.splitlines() if line.startswith("# Settings"))))
    tables = {"source", "macro", "weights", "global_series", "table", "options"}
    assert set(inspect.signature(function).parameters) - tables | {"decimal"} <= named


def test_a_saved_calibration_keeps_its_warnings_and_the_hash_of_a_workbook(tmp_path):
    pd.DataFrame({"default_rate": [0.2, 0.4]}).assign(year=[2020, 2021]).to_excel(tmp_path / "a.xlsx", index=False)
    text = calibrate.pd(f"{tmp_path}/a.xlsx#Sheet1").text()
    assert "# Source: a.xlsx#Sheet1 (SHA-256 " in text and "# Warning: a.xlsx" in text


@pytest.mark.parametrize("command", [each.callback.__name__ for each in calibrate_app.registered_commands])
def test_every_command_takes_strict(command, cli):
    assert "--strict" in cli("calibrate", command.replace("_", "-"), "--help")[1]


def test_strict_writes_nothing_if_there_is_a_warning(case, cli):
    case("low-percent")
    status, _, errors = cli("calibrate", "pd", "rates.csv", "--strict", "--out", "sectors.csv")
    assert (status, "Warning: rates.csv" in errors, Path("sectors.csv").exists()) == (2, True, False)
    assert cli("calibrate", "pd", "rates.csv", "--strict", "--percent", "--out", "sectors.csv")[0] == 0
    assert Path("sectors.csv").exists()


@pytest.mark.parametrize(
    "more",
    [["--strict", "--sheet", "idle"], ["--out", "model.toml"], ["--out", "banks.csv"], ["--out", "accounts.csv"]],
    ids=str,
)
def test_a_second_output_is_written_only_if_the_first_can_be(more, cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    ORDINARY["income"][0].to_csv("accounts.csv", index=False)
    line = ["calibrate", "income", "accounts.csv", "--banks", "banks.csv"]
    assert (cli(*line, *more)[0], [path.name for path in Path().iterdir()]) == (2, ["accounts.csv"])
    assert cli(*line, "--out", "model.csv")[0] == 0
    assert len(pd.read_csv("banks.csv", comment="#")) == 40


@pytest.mark.parametrize("out", ["rates.csv", "macro.csv", "./sub/../macro.csv", "link.csv", "twin.csv"])
def test_no_output_replaces_an_input(case, cli, out):
    case("empty-column")
    Path("sub").mkdir()
    Path("link.csv").symlink_to("macro.csv")
    Path("twin.csv").hardlink_to("rates.csv")
    before = Path(out).read_bytes()
    status, _, errors = cli("calibrate", "satellite", "rates.csv", "--macro", "macro.csv", "--out", out)
    assert (status, "is an input" in errors) == (2, True)
    with pytest.raises(sg.InputError, match="is an input"):
        calibrate.satellite("rates.csv", "macro.csv").save(out)
    assert Path(out).read_bytes() == before


def test_no_output_replaces_a_file_that_the_exercise_names(starter, cli):
    book, before = starter.with_name("exposures.csv"), starter.read_bytes()
    loans = book.read_bytes()
    status, _, errors = cli("calibrate", "loading", starter.parent, "--out", book)
    assert (status, "is an input" in errors) == (2, True)
    exercise = sg.Exercise.load(starter, scenarios={"bad": {"pd_scale": 2}})
    with pytest.raises(sg.InputError, match="is an input"):
        calibrate.pd_volatility(exercise, "bad", resamples=10).save(starter)
    assert (book.read_bytes(), starter.read_bytes()) == (loans, before)


def test_a_calibration_replaces_an_exercises_parameters_but_not_its_books(cli, starter, tmp_path):
    history = tmp_path / "history.csv"
    history.write_text("year,default_rate (%)\n2019,1\n2020,2\n2021,1.5\n")
    for kind, name in (("pd", "exposures.csv"), ("pd", "banks.csv"), ("worst-year", "exercise.toml")):
        before = (starter.parent / name).read_bytes()
        assert cli("calibrate", kind, history, "--out", starter.parent / name)[0] == 2
        assert (starter.parent / name).read_bytes() == before
    assert cli("calibrate", "pd", history, "--out", starter.parent / "sectors.csv")[0] == 0


@pytest.mark.parametrize(
    ("header", "more"), [("default_rate (% per quarter)", ""), ("defaults (year to date),obligors", ",900")]
)
def test_a_period_that_a_header_states_is_not_passed_over(cli, tmp_path, header, more):
    rows = "".join(f"2020Q{quarter},{quarter}{more}\n" for quarter in range(1, 5))
    (tmp_path / "history.csv").write_text(f"date,{header}\n{rows}")
    status, _, said = cli("calibrate", "pd", tmp_path / "history.csv", "--strict")
    assert (status, "period_guessed" in said) == (2, True)
