"""Macro paths, against calculations by hand in pandas. The series are synthetic, except where a test takes `data`."""

import re

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit, logit, ndtr, ndtri

import stressgrid as sg
from support import loans, warned

QUARTERS = pd.period_range("2023Q1", "2027Q4", freq="Q")
TERMS = {"const": -4.0, "L1.jobless": 0.1, "growth(prices)": -0.03, "L2.change(jobless)": 0.2}
INCOME = {"net_interest_income": 24, "net_fee_income": 7, "operating_expenses": 22, "other_income": 1}
BANKS = pd.DataFrame({"bank": ["A", "B"], "capital": 80, "rwa": 500, "total_assets": 1000} | INCOME)
BY_COUNTRY = """scenario,country,year,gdp,homes,rate
history,DE,2024,0.5,2,
history,IT,2024,1.0,1,
history,WR,2024,3.0,4,
baseline,DE,2025,1.0,3,2
baseline,DE,2026,1.5,3,2
baseline,IT,2025,0.8,2,
baseline,IT,2026,0.9,2,
baseline,WR,2025,3.0,4,4
baseline,WR,2026,3.1,4,4
adverse,DE,2025,-3.0,-10,3
adverse,DE,2026,-4.0,-20,4
adverse,IT,2025,-2.0,-5,
adverse,IT,2026,-5.0,-8,
adverse,WR,2025,-1.0,-2,5
adverse,WR,2026,0.0,-3,6
"""


def economy(seed):
    """Every seed has the same history, of 2023 and 2024."""
    steps = np.vstack([np.random.default_rng(each).normal(size=(size, 2)) for each, size in ((0, 8), (seed, 12))])
    return pd.DataFrame({"jobless": 5 + steps[:, 0].cumsum() / 2, "prices": 200 + 6 * steps[:, 1].cumsum()}, QUARTERS)


BASE, ADVERSE = economy(1), economy(2)


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    parts = {"history": BASE[:8], "base": BASE[8:], "adverse": ADVERSE[8:], "early": BASE[:7], "late": ADVERSE[12:]}
    for name, frame in parts.items():
        frame.to_csv(f"{name}.csv", index_label="date")
    (tmp_path / "eu.csv").write_text(BY_COUNTRY)


def satellite(terms=TERMS, link="logit", frequency="quarterly", **keys):
    rows = {"variable": list(terms), "coefficient": list(terms.values()), "link": link, "frequency": frequency}
    return pd.DataFrame((keys or {"sector": "*"}) | rows)


def exercise(scenario="adverse.csv", book=None, years=3, start=None, macro=None, **sections):
    usual = {"pd_model": satellite(), "baseline": "base.csv", "history": "history.csv"}
    return sg.Exercise(
        exposures=loans() if book is None else book,
        model={"methods": ["irb"]},
        horizon={"years": years} | ({"start": start} if start else {}),
        macro=usual | (macro or {}),
        scenarios={"s": scenario if isinstance(scenario, dict) else {"macro": scenario}},
        **sections,
    )


def european(scenario="eu.csv#adverse", countries=("DE", "IT", "US"), book=None, macro=None, **sections):
    """Rows are in the order of their exposures, so in that of `countries`."""
    rows = loans(len(countries), country=list(countries), ead=np.arange(len(countries)) + 1.0, **book or {})
    model = satellite({"const": -4, "gdp": -0.2, "L1.gdp": -0.1}, frequency="yearly")
    usual = {"pd_model": model, "baseline": "eu.csv#baseline", "history": None, "fallback": {"country": "WR"}}
    return exercise(scenario, rows, 2, macro=usual | (macro or {}), **{"segments": ["country"]} | sections)


def stressed(loaded, column="pd", cell=1):
    """(year, row)"""
    book = loaded.inputs.book
    return np.array([getattr(year.apply(book), column) for year in loaded.cells[cell].each_year()])


def rates_by_hand(frame, inverse=expit):
    x = -4 + 0.1 * frame.jobless.shift(1) - 0.03 * 100 * frame.prices.pct_change(4)
    x += 0.2 * frame.jobless.diff(4).shift(2)
    return inverse(x)[8:].groupby(QUARTERS[8:].year).mean().to_numpy()


PDS = 0.01 * rates_by_hand(ADVERSE) / rates_by_hand(BASE)


def said(loaded, code, severity="note"):
    return " ".join(found.text for found in loaded.findings if (found.code, found.severity) == (code, severity))


def test_a_quarterly_satellite_has_real_lags_and_is_averaged_over_each_year():
    found = sg.simulate(exercise(start=2025)).default_loss_by_year.sel(bank="A").values
    np.testing.assert_allclose(found[0], 0.01 * 0.99 ** np.arange(3))
    np.testing.assert_allclose(found[1], PDS * np.cumprod([1, *(1 - PDS[:-1])]))


@pytest.mark.parametrize(("link", "to_scale", "inverse"), [("logit", logit, expit), ("probit", ndtri, ndtr)])
def test_a_shift_moves_pds_on_the_scale_of_the_link_and_keeps_them_below_one(link, to_scale, inverse):
    own = np.array([0, 0.01, 0.9, 1])
    loaded = exercise(book=loans(4, pd=own), macro={"apply": "shift", "pd_model": satellite(link=link)})
    shift = to_scale(rates_by_hand(ADVERSE, inverse)) - to_scale(rates_by_hand(BASE, inverse))
    np.testing.assert_allclose(stressed(loaded), inverse(to_scale(own) + shift[:, None]))
    assert (stressed(loaded, cell=0) == own).all()


def test_the_baseline_as_a_scenario_changes_no_bit():
    assert (stressed(exercise("base.csv", macro={"apply": "shift"})) == 0.01).all()
    assert (stressed(european("eu.csv#baseline")) == 0.01).all()


def test_a_later_start_takes_the_files_earlier_rows_as_history():
    np.testing.assert_allclose(stressed(exercise(years=2, start=2026))[:, 0], PDS[1:])


def test_a_yearly_satellite_takes_the_yearly_means_of_a_quarterly_file():
    model = satellite({"const": -4, "L1.jobless": 0.1, "growth(prices)": -0.03}, "log", "yearly")
    adverse, base = (frame.groupby(QUARTERS.year).mean() for frame in (ADVERSE, BASE))
    gap = 0.1 * (adverse - base).jobless.shift() - 3 * (adverse.prices.pct_change() - base.prices.pct_change())
    np.testing.assert_allclose(stressed(exercise(macro={"pd_model": model}))[:, 0], 0.01 * np.exp(gap[2:]))


def test_typed_values_hold_in_every_year_unless_a_year_overrides_them():
    scenario = {"macro": {"jobless": 8}, "years": {"2026": {"macro": {"jobless": 11}}}}
    loaded = exercise(scenario, start=2025, macro={"baseline": {"jobless": 5, "growth(prices)": 2}})
    adverse, base = (BASE.assign(prices=1.02 ** (np.arange(20) / 4)) for _ in range(2))
    adverse.iloc[8:, 0], base.iloc[8:, 0] = np.repeat([8.0, 11, 8], 4), 5.0
    np.testing.assert_allclose(stressed(loaded)[:, 0], 0.01 * rates_by_hand(adverse) / rates_by_hand(base))


@pytest.mark.parametrize("key", ["macro", "use"])
def test_a_year_on_top_of_a_file_changes_one_variable_and_its_lags_reach_the_next_year(key):
    year = {"macro": {"jobless": 11}}
    loaded = exercise({key: "adverse.csv", "years": {"2026": year | {"on_top": True}}}, start=2025)
    changed = ADVERSE.assign(jobless=ADVERSE.jobless.mask(QUARTERS.year == 2026, 11))
    np.testing.assert_allclose(stressed(loaded)[:, 0], 0.01 * rates_by_hand(changed) / rates_by_hand(BASE))
    replacing = exercise({key: "adverse.csv", "years": {"2026": year}}, start=2025)
    assert 'drops the macro of 1 other, "prices"' in said(replacing, "scenario_drops", "warning")


def test_each_country_follows_its_own_rows_and_history_and_others_the_fallback():
    def rate(gdp):
        return expit(-4 - 0.2 * np.array(gdp[1:]) - 0.1 * np.array(gdp[:-1]))

    paths = [([0.5, -3, -4], [0.5, 1, 1.5]), ([1, -2, -5], [1, 0.8, 0.9]), ([3, -1, 0], [3, 3, 3.1])]
    loaded = european()
    np.testing.assert_allclose(stressed(loaded).T, [0.01 * rate(adverse) / rate(base) for adverse, base in paths])
    assert 'lacks the country "US", so those loans follow "WR"' in said(loaded, "macro_fallback")
    np.testing.assert_array_equal(stressed(european(macro={"history": "eu.csv#history"})), stressed(loaded))


def by_class(*equations):
    rows = [
        satellite({"const": -4, "gdp": slope}, "log", "yearly", sector=sector, kind=kind)
        for sector, kind, slope in equations
    ]
    book = {"kind": ["cards", "cards", "homes"], "sector": ["S", "T", "T"]}
    sections = {"segments": ["country", "kind"], "correlation": 0.5, "countries": ["DE"] * 3}
    return {"book": book, "macro": {"pd_model": pd.concat(rows)}} | sections


def test_a_loan_takes_the_equation_with_the_fewest_stars_also_after_it_moves():
    sections = by_class(("*", "*", -0.1), ("*", "cards", -0.2), ("S", "cards", -0.3))
    np.testing.assert_allclose(stressed(european(**sections))[0], 0.01 * np.exp(4 * np.array([0.3, 0.2, 0.1])))
    moved = european({"macro": "eu.csv#adverse", "concentration": 1, "concentration_sector": "T"}, **sections)
    loss = sg.simulate(moved).default_loss_by_year.sel(scenario="s", year=1).values.item()
    assert loss == pytest.approx(0.01 * (3 * np.exp(0.8) + 3 * np.exp(0.4)))


def test_a_store_keeps_the_tables_and_knows_another_scenario_file(tmp_path):
    sections = {"macro": {"apply": "shift"}, "book": {"collateral": 1.0}, "collateral": {"series": "homes"}}
    loaded = european(**sections)
    stored = sg.run(loaded, tmp_path / "results.zarr")
    np.testing.assert_array_equal(stored.default_loss_by_year, sg.simulate(loaded).default_loss_by_year)
    (tmp_path / "eu.csv").write_text(BY_COUNTRY.replace("-5.0,-8", "-5.5,-8"))
    assert european(**sections).fingerprint != loaded.fingerprint


def test_files_are_points_of_the_grid():
    loaded = european({"pd_scale": 2}, grid={"macro": ["eu.csv#baseline", "eu.csv#adverse"]})
    assert loaded.cells[1].label == "baseline, macro=eu.csv#adverse"
    np.testing.assert_allclose(stressed(loaded, cell=3), 2 * stressed(european()))
    assert "no_effect" not in warned(loaded)


def test_one_year_and_nothing_else_keeps_the_means_of_the_first_year():
    macro = {"pd_model": satellite({"const": -4, "L1.jobless": 0.1}), "baseline": "base.csv"}
    sections = {"exposures": loans(), "model": {"methods": ["irb"]}, "scenarios": {"s": {"use": "adverse.csv"}}}
    without = sg.simulate(sg.Exercise(macro=macro, **sections))
    with_horizon = sg.simulate(sg.Exercise(macro=macro, horizon={"years": 1}, **sections))
    assert without.stressed_pd.equals(with_horizon.stressed_pd)
    adverse, base = (expit(-4 + 0.1 * frame.jobless[8:12].mean()) for frame in (ADVERSE, BASE))
    assert without.stressed_pd.values.ravel() == pytest.approx([0.01, 0.01 * adverse / base])


def test_a_function_gets_each_years_values_for_each_loans_country():
    def model(loans, macro):
        return np.exp(-0.1 * macro["gdp"])

    gaps = np.array([[4, 2.8, 4], [5.5, 5.9, 3.1]])
    np.testing.assert_allclose(stressed(european(macro={"pd_model": model})), 0.01 * np.exp(0.1 * gaps))


def test_income_follows_its_own_forecast_and_its_banks_country():
    rows = [("net_interest_income", name, value) for name, value in {"const": 1, "lag": 0.5, "L1.gdp": 0.1}.items()]
    model = pd.DataFrame([*rows, ("net_fee_income", "gdp", 0.02)], columns=["equation", "variable", "coefficient"])
    sections = {"book": {"bank": ["A", "B", "B"]}, "banks": BANKS.assign(country=["IT", "FR"])}
    inputs = european(macro={"income_model": model}, **sections).inputs

    def forecasts(cell):
        return np.array([inputs.income_components(year)[:2] for year in cell.each_year()])

    first = 10 + 0.5 * 24 + np.array([1.0, 3.0])
    np.testing.assert_allclose(forecasts(inputs.design.reference)[:, 0], [first, 10 + first / 2 + [0.8, 3]])
    np.testing.assert_allclose(forecasts(inputs.design.reference)[:, 1], 7)
    np.testing.assert_allclose(forecasts(inputs.design.cells[1])[:, 0], [first, 10 + first / 2 + [-2, -1]])
    np.testing.assert_allclose(forecasts(inputs.design.cells[1])[:, 1], 7 - 0.2 * np.array([[2.8, 4], [5.9, 3.1]]))


def test_collateral_follows_a_level_from_its_last_value_in_history():
    loaded = exercise(book=loans(collateral=0.5), collateral={"series": "Prices"})
    scale = ADVERSE.prices[8:].groupby(QUARTERS[8:].year).mean() / BASE.prices["2024Q4"]
    np.testing.assert_allclose(stressed(loaded, "lgd")[:, 0], 1 - 0.5 * scale)
    assert (stressed(loaded, "lgd", cell=0) == 0.5).all()
    assert '"prices" as a level' in said(loaded, "collateral_series_kind")


def test_each_loans_collateral_compounds_the_growth_of_its_own_series_and_country():
    book = {"collateral": [0.5, 1, 1.5, 2], "collateral_series": ["homes", "homes", "gdp", ""]}
    loaded = european(countries=["DE", "IT", "IT", "DE"], book=book, collateral={})
    scales = np.array([[0.9, 0.95, 0.98, 1], [0.9 * 0.8, 0.95 * 0.92, 0.98 * 0.95, 1]])
    np.testing.assert_allclose(stressed(loaded, "lgd"), 1 - 0.5 * scales)


def test_quarterly_growth_is_at_an_annual_rate_only_if_the_user_says_so():
    pd.DataFrame({"homes": -8.0}, QUARTERS[8:]).to_csv("falling.csv", index_label="date")

    def falling(**kind):
        macro = {"pd_model": None, "baseline": {}, "history": None}
        return exercise("falling.csv", loans(collateral=0.5), 1, macro=macro, collateral={"series": "homes"} | kind)

    quarters = np.arange(1, 5)
    assert stressed(falling(), "lgd").item() == pytest.approx(1 - 0.5 * np.mean(0.92**quarters))
    assert "annual rate" in said(falling(), "collateral_series_kind", "warning")
    annual = falling(series_kind="annual_rate")
    assert stressed(annual, "lgd").item() == pytest.approx(1 - 0.5 * np.mean(0.92 ** (quarters / 4)))


def secured(series, **kind):
    return european(countries=["DE"], book={"collateral": 1.0}, collateral={"series": series} | kind)


def with_terms(terms, frequency="yearly", **sections):
    return european(macro={"pd_model": satellite({"const": -4} | terms, frequency=frequency)}, **sections)


BAD = {
    "covers 2025 Q1 to 2027 Q4, but the horizon of 4 years runs from 2025 Q1 to 2028 Q4": lambda: exercise(years=4),
    "start is 2024, but base.csv covers 2025 Q1 to 2027 Q4": lambda: exercise(start=2024),
    "late.csv begins in 2026 Q1, and base.csv in 2025 Q1": lambda: exercise("late.csv", years=2),
    '"jobless" has no history before 2025 Q1, and L1.jobless in': lambda: exercise(macro={"history": None}),
    "covers 2023 Q1 to 2024 Q3, so it does not join base.csv": lambda: exercise(macro={"history": "early.csv"}),
    'needs "jobless" in 2022 Q4': lambda: exercise(macro={"pd_model": satellite({"L9.jobless": 0.1})}),
    'lacks the country "US", which some loans have': lambda: european(macro={"fallback": {}}),
    'fallback names "World"': lambda: european(macro={"fallback": {"country": "World"}}),
    'Add "country" to [data] segments': lambda: european(segments=[]),
    '"rate" has no value for "IT" in 2025': lambda: with_terms({"rate": 0.1}),
    "eu.csv#baseline is yearly, but the pd_model DataFrame is quarterly": lambda: with_terms({"gdp": 1}, "quarterly"),
    'growth(gdp) needs a level above zero, but "gdp" falls to -3': lambda: with_terms({"growth(gdp)": 0.001}),
    'eu.csv has no scenario "advers".\n  Did you mean "adverse"?': lambda: european("eu.csv#advers"),
    'holds the scenarios "baseline", "adverse"': lambda: european("eu.csv"),
    'adverse.csv holds one table, and nothing in it is named "severe"': lambda: exercise("adverse.csv#severe"),
    'no equation for "T, homes"': lambda: european(**by_class(("*", "cards", -0.1))),
    '"*, cards" and "T, *" both fit "T, cards"': lambda: european(**by_class(("*", "cards", -1), ("T", "*", -1))),
    'the column "kind" is not a segment': lambda: european(
        **by_class(("*", "cards", -1), ("*", "*", -1)) | {"segments": ["country"]}
    ),
    'follows the series "home", which no scenario has.\n  Did you mean "homes"?': lambda: secured("home"),
    '"rate", which could be a level or a growth rate': lambda: secured("rate"),
    '"homes" as a level, but it falls to -20': lambda: secured("homes", series_kind="level"),
    "needs a link": lambda: european(macro={"apply": "shift", "pd_model": lambda loans, macro: 1}),
}


@pytest.mark.parametrize("message", BAD)
def test_bad_input_is_named_as_the_exercise_is_read(message):
    with pytest.raises(sg.InputError, match=re.escape(message)):
        BAD[message]()


def test_a_part_of_one_date_is_read_like_the_others(tmp_path):
    expected = stressed(european())
    (tmp_path / "eu.csv").write_text(BY_COUNTRY.replace("2024,", "2024.0,"))
    np.testing.assert_array_equal(stressed(european()), expected)
    (tmp_path / "eu.csv").write_text(BY_COUNTRY.replace("2024,0.5", "2024,0.5p").replace("2024,1.0", "2024,1.0p"))
    with pytest.raises(sg.InputError, match='row 2: gdp is "0.5p"'):
        european()


def test_a_gap_that_no_loan_needs_is_harmless():
    assert stressed(with_terms({"rate": 0.1}, countries=["DE"]))[0, 0] > 0.01


def test_what_may_be_wrong_gets_a_warning():
    fitted = satellite({"const": -4, "gdp": -0.2}, frequency="yearly").assign(low=[None, -2], high=[None, 4])
    text = said(european(macro={"pd_model": fitted}), "satellite_extrapolates", "warning")
    assert text.count("far outside") == 1 and 'gdp = -5 in "IT" in 2026' in text
    unstated = exercise(macro={"pd_model": satellite().drop(columns="frequency")})
    assert "taken as quarterly" in said(unstated, "satellite_frequency_assumed", "warning")
    np.testing.assert_allclose(stressed(unstated)[:, 0], PDS)
    assert "fallback has no effect" in said(exercise(macro={"fallback": {"country": "WR"}}), "no_effect", "warning")
    BASE.to_csv("long.csv", index_label="date")
    overlapping = exercise(macro={"history": "long.csv"})
    assert "Only its earlier rows are used" in said(overlapping, "history_overlaps", "warning")
    np.testing.assert_allclose(stressed(overlapping)[:, 0], PDS)


def test_a_scenario_in_words_has_each_years_values():
    words = sg.check(european(start=2025)).description.scenarios["s"]
    assert "eu.csv#adverse, by country, with yearly means of gdp = -3 to -1 in 2025, -5 to 0 in 2026" in words


def test_a_workbook_has_history_and_projections_on_sheets_that_differ_in_their_brackets():
    with pd.ExcelWriter("bank.xlsx") as book:
        for sheet, frame in (("Paths (Base) ", BASE), ("Paths(Stress)", ADVERSE)):
            rows = [[f"Q{date.quarter} {date.year}", *values] for date, values in zip(QUARTERS, frame.to_numpy())]
            below = [["Guidance"], ["Reversion", "Level", "Growth"]]
            rows = [["", *frame], ["Historical data"], *rows[:8], ["Projections"], *rows[8:], *below]
            table = pd.DataFrame([[*row, "", ""][:3] for row in rows])
            table.to_excel(book, sheet_name=sheet, header=False, index=False)
    for history in (None, "bank.xlsx#Paths (Base)"):
        loaded = exercise("bank.xlsx#Paths (Stress)", macro={"baseline": "bank.xlsx#Paths (Base)", "history": history})
        np.testing.assert_allclose(stressed(loaded)[:, 0], PDS)
    with pytest.raises(sg.InputError, match=r'has no sheet "Paths \(Severe\)"'):
        exercise("bank.xlsx#Paths (Severe)")


def multiples_by_hand(adverse, base, jobless, prices, years):
    """The frames have history first, and then the horizon's quarters."""
    rates = []
    for frame in (adverse, base):
        own = frame[[jobless, prices]].set_axis(["jobless", "prices"], axis=1).astype(float)
        x = -4 + 0.1 * own.jobless.shift(1) - 3 * (own.prices / own.prices.shift(4) - 1)
        x += 0.2 * own.jobless.diff(4).shift(2)
        rates.append(expit(x.to_numpy()[-4 * years :]).reshape(years, 4).mean(axis=1))
    return rates[0] / rates[1]


@pytest.mark.parametrize("year", [2024, 2026])
def test_the_federal_reserves_files_as_published(data, year):
    history, base, adverse = (next(data.glob(f"macro/{year}*{name}*")) for name in ("Historic", "Baseline", "Adverse"))
    columns = {"jobless": "Unemployment rate", "prices": "House Price Index (Level)"}
    macro = {"history": str(history), "baseline": str(base)}
    loaded = exercise({"use": str(adverse)}, start=year, macro=macro, columns=columns)
    frames = [pd.concat([pd.read_csv(history), pd.read_csv(file)[:12]]) for file in (adverse, base)]
    np.testing.assert_allclose(stressed(loaded)[:, 0], 0.01 * multiples_by_hand(*frames, *columns.values(), 3))


def test_the_bank_of_englands_workbook_as_published(data):
    file = data / "macro" / "boe-2022-23-stress-test-scenarios.xlsx"
    sheets = ["Macroeconomic variables(Stress)", "Macroeconomic variables (Base) "]
    columns = {"jobless": "UK unemployment rate", "prices": "UK residential property price index"}
    macro = {"history": None, "baseline": f"{file}#{sheets[1].strip()}"}
    loaded = exercise(f"{file}#{sheets[0]}", years=5, macro=macro, columns=columns)
    frames = pd.read_excel(file, sheets, index_col=0, engine="calamine").values()
    frames = [frame[frame.index.str.fullmatch(r"Q\d \d{4}", na=False)] for frame in frames]
    np.testing.assert_allclose(stressed(loaded)[:, 0], 0.01 * multiples_by_hand(*frames, *columns.values(), 5))
    assert "the horizon takes 2022 Q3 to 2027 Q2" in said(loaded, "macro_dates")


def test_the_esrbs_file_as_published(data):
    file = data / "macro" / "esrb_2025.csv"

    def loaded(variable):
        model = satellite({"const": -4, variable: 0.1}, "log", "yearly")
        macro = {"pd_model": model, "baseline": f"{file}#baseline", "history": f"{file}#history"}
        book = loans(2, country=["EE", "IT"], ead=[1, 2])
        return exercise(f"{file}#adverse", book, start=2025, macro=macro, segments=["country"])

    jobless = pd.read_csv(file).pivot(index="year", columns=["scenario", "country"], values="unemployment_rate")
    adverse, base = (jobless[name].fillna(jobless["history"]).diff()[1:] for name in ("adverse", "baseline"))
    expected = 0.01 * np.exp(0.1 * (adverse - base)[["EE", "IT"]])
    np.testing.assert_allclose(stressed(loaded("change(unemployment_rate)")), expected)
    with pytest.raises(sg.InputError, match='"long_term_rate" has no value for "EE" in 2025'):
        loaded("long_term_rate")


def test_a_shock_that_is_typed_for_the_first_year_was_not_there_before():
    model = satellite({"const": -4, "L1.gdp": -0.2}, link="log", frequency="yearly")
    macro = {"pd_model": model, "baseline": {"gdp": 1}, "history": None}
    loaded = exercise({"years": {1: {"macro": {"gdp": -4}}}}, macro=macro)
    np.testing.assert_allclose(stressed(loaded)[:, 0], 0.01 * np.exp([0, 1, 0]))


def test_the_kind_of_series_that_a_header_shows_counts_in_the_fingerprint():
    def fingerprint(header):
        pd.DataFrame({"year": [2024, 2025], header: [4.0, 3.0]}).to_csv("homes.csv", index=False)
        macro, secured = {"pd_model": None, "baseline": {}, "history": "homes.csv"}, loans(collateral=0.5)
        sections = {"collateral": {"series": "homes"}, "columns": {"homes": header}}
        return exercise("homes.csv", secured, 1, 2025, macro, **sections).fingerprint

    assert fingerprint("hp growth") != fingerprint("hp index")
