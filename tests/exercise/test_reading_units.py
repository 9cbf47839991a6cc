"""Stated units are converted once and said, and what no table states is an assumption that is said too."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import stressgrid as sg

IRB = {"methods": ["irb"]}
SECTORS = ["Farms", "Shops", "Mills", "Farms", "Shops"]
MILLIONS = np.array([400.0, 350, 250, 300, 200])


def loans(header="ead", amounts=MILLIONS, **columns):
    labels = {"bank": ["Alder"] * 3 + ["Birch"] * 2, "sector": SECTORS}
    return pd.DataFrame(labels | {header: amounts, "pd": 0.02, "loans": 500} | columns)


def banks(unit="", times=1):
    return pd.DataFrame(
        {
            "bank": ["Alder", "Birch"],
            f"capital{unit}": [110 * times, 60 * times],
            f"rwa{unit}": [800 * times, 400 * times],
        }
    )


def read(exposures, model=IRB, **sections):
    return sg.Exercise(exposures=exposures, correlation=0.5, model=model, **sections)


def found(exercise, severity="warning"):
    return {finding.code: finding.text for finding in exercise.findings if finding.severity == severity}


def test_exposures_in_thousands_meet_capital_in_millions():
    exercise = read(loans("EAD (EUR thousand)", MILLIONS * 1000), banks=banks(" (EUR million)"))
    assert exercise.fingerprint == read(loans(), banks=banks()).fingerprint
    assert "from thousands to millions: ead" in found(exercise, "note")["unit_converted"]
    assert not found(exercise)


def test_files_in_two_units_add_up_in_the_larger(tmp_path):
    (tmp_path / "alder.csv").write_text("sector,EAD (EUR thousand),pd,loans\nFarms,1000000,0.02,500\n")
    (tmp_path / "birch.csv").write_text("sector,EAD (EUR million),pd,loans\nFarms,500,0.02,500\n")
    assert read(str(tmp_path / "*.csv")).understood["Exposure"] == [
        "alder.csv: 1,000 millions in 1 row, written as 1,000,000 thousands",
        "birch.csv: 500 millions in 1 row",
        "Delivered in 2 files: 1,500 millions in 2 rows",
        "Used: 1,500 millions in 2 rows",
    ]


def test_a_label_that_names_a_scale_decides_between_units():
    exercise = read(loans("ead (k)", MILLIONS * 1000), banks=banks(" (mn)"), unit="billion euros")
    assert list(exercise.exposures["ead"]) == [0.4, 0.35, 0.25, 0.3, 0.2]
    assert list(exercise.banks["rwa"]) == [0.8, 0.4]


@pytest.mark.parametrize("label", ["million", "EUR", "thousand dollars"])
def test_one_stated_unit_is_never_converted_though_the_label_disagrees(label):
    exercise = read(loans("ead (TEUR)"), banks=banks(" (EUR '000)"), unit=label)
    assert exercise.fingerprint == read(loans(), banks=banks(), unit=label).fingerprint
    assert list(found(exercise)) == ["unit_label_disagrees"]


def test_a_table_with_no_unit_beside_one_with_a_unit_is_an_assumption():
    exercise = read(loans(), banks=banks(" (million)"))
    assert list(exercise.exposures["ead"]) == list(MILLIONS)
    assert "taken to be millions" in found(exercise, "note")["unit_assumed"]
    assert not found(exercise)


def test_an_assumption_between_two_stated_units_is_a_warning():
    exercise = read(loans("ead (k)", MILLIONS * 1000), banks=banks(" (mn)").assign(income=5))
    assert "income of the banks DataFrame" in found(exercise)["unit_assumed"]


def test_a_title_states_the_unit_of_the_amounts_below_it(tmp_path):
    (tmp_path / "loans.csv").write_text("Amounts in EUR thousand\n" + loans("ead", MILLIONS * 1000).to_csv(index=False))
    assert list(read(tmp_path / "loans.csv", banks=banks(" (€m)")).exposures["ead"]) == list(MILLIONS)


def test_a_wide_table_has_the_unit_of_its_headers():
    wide = pd.DataFrame({"bank": ["Alder", "Birch"], "Farms (k)": [4e5, 3e5], "Shops (k)": [1e5, 2e5], "pd": 0.02})
    assert read(wide, banks=banks(" (mn)")).exposures["ead"].sum() == 1000
    with pytest.raises(sg.InputError, match="thousands and millions"):
        read(wide.rename(columns={"Shops (k)": "Shops (mn)"}))


def test_a_threshold_is_in_the_unit_of_the_label_and_is_refused_without_one():
    tables = {"exposures": loans("ead (k)", MILLIONS * 1000, loans=1), "banks": banks(" (mn)")}
    assert list(read(**tables, prepare={"threshold": 300}, unit="million").exposures["ead"]) == [400, 350, 300]
    with pytest.raises(sg.InputError, match="threshold = 300 could be in thousands or in millions"):
        read(**tables, prepare={"threshold": 300})


def test_a_maturity_in_months_gives_the_capital_of_one_in_years():
    book = pd.DataFrame({"bank": "Alder", "sector": "Farms", "ead": [100, 200, 150, 120, 180], "pd": 0.02})
    exercise = read(book.assign(**{"Maturity (months)": [6, 12, 18, 24, 12]}))
    assert list(exercise.exposures["maturity"]) == [0.5, 1, 1.5, 2, 1]
    assert sg.simulate(exercise)["irb_capital"].values.item() == pytest.approx(59.45, abs=0.005)
    assert "from months to years" in found(exercise, "note")["unit_converted"]


@pytest.mark.parametrize(
    ("maturity", "odd"),
    [([6, 12, 18, 24, 12], True), ([400, 90, 1200, 31, 700], True), ([30, 25, 20, 30, 0.5], False), (30, False)],
)
def test_maturities_that_look_like_months_or_days_get_a_warning(maturity, odd):
    assert ("maturity_implausible" in found(read(loans(maturity=maturity)))) == odd


def test_sales_become_millions_unless_the_users_own_function_takes_them():
    book = loans(**{"Sales (EUR thousand)": 20_000})
    assert set(read(book).exposures["sales"]) == {20}
    own = read(book, IRB | {"asset_correlation": {"intercept": 0.02, "slope": 0.01}})
    assert set(own.exposures["sales"]) == {20_000}
    assert list(found(own)) == ["sales_unit"]
    assert list(found(read(loans(sales=2e7)))) == ["sales_implausible"]


@pytest.mark.parametrize(
    ("tables", "named"),
    [
        ({"exposures": loans(currency=["EUR", "USD", "gbp", "€", "EUR"])}, "3 currencies"),
        ({"exposures": loans("ead (USD m)"), "banks": banks(" (EUR m)")}, "USD in ead"),
        ({"exposures": loans("ead", [f"£{amount}" for amount in MILLIONS]), "banks": banks().assign(ccy="EUR")}, "GBP"),
    ],
)
def test_mixed_currencies_get_a_warning(tables, named):
    assert named in found(read(**tables))["currencies_mixed"]


def test_a_column_of_currencies_is_harmless_under_a_header_that_names_one():
    assert not found(read(loans("ead (EUR)", currency=["EUR", "USD", "GBP", "EUR", "EUR"])))


def test_a_column_of_units_is_not_ignored_in_silence():
    assert list(found(read(loans(unit=["thousand"] * 3 + ["million"] * 2)))) == ["unit_column_ignored"]


def test_a_ratio_under_the_name_of_an_amount_gets_a_warning():
    assert list(found(read(loans(), banks=banks().assign(**{"Income (%)": 1.5})))) == ["ratio_as_amount"]


def test_a_cell_that_lacks_the_percent_sign_of_its_neighbours_gets_a_warning():
    exercise = read(loans(pd=["1.2%", "0.8%", "0.5", "2%", "1%"]))
    assert 'row 3: pd is "0.5"' in found(exercise)["percent_sign_missing"]


AMOUNT_UNITS = st.sampled_from(
    [(" (EUR)", 1e6), (" (TEUR)", 1e3), (" [Mio. €]", 1), (" (€bn)", 1e-3), (" ('000)", 1e3)]
)
RATE_UNITS = st.sampled_from([("", 1), (" (%)", 100), (" (bp)", 10_000)])
TIME_UNITS = st.sampled_from([("", 1), (" (months)", 12), (" (days)", 365)])


@settings(max_examples=12)
@given(
    st.integers(0, 2**32),
    st.fixed_dictionaries(
        dict.fromkeys(["ead", "capital", "rwa", "income", "sales"], AMOUNT_UNITS)
        | dict.fromkeys(["pd", "lgd", "hurdle"], RATE_UNITS)
        | {"maturity": TIME_UNITS}
    ),
    st.sampled_from(["", "million", "billion"]),
)
def test_another_stated_unit_never_changes_a_capital_ratio(seed, written, label):
    rng = np.random.default_rng(seed)
    ranges = {"pd": (0.011, 0.05), "lgd": (0.2, 0.7), "maturity": (1, 5), "sales": (5, 50)}
    book = loans("ead", rng.uniform(100, 400, 5), **{name: rng.uniform(*ends, 5) for name, ends in ranges.items()})
    accounts = banks().assign(income=rng.uniform(2, 9, 2), hurdle=0.08)

    def restated(table):
        columns = {name: table[name] for name in table if name not in written}
        return pd.DataFrame(
            columns | {name + text: table[name] * times for name, (text, times) in written.items() if name in table}
        )

    def ratios(book, accounts, **sections):
        exercise = read(book, banks=accounts, scenarios={"bad": {"pd_scale": 2}}, **sections)
        results = sg.simulate(exercise)
        return [results["capital_ratio"].values, results["irb_capital"].values.ravel() / exercise.banks["rwa"].sum()]

    for theirs, ours in zip(ratios(restated(book), restated(accounts), unit=label), ratios(book, accounts)):
        assert np.isfinite(ours).all()
        np.testing.assert_allclose(theirs, ours, rtol=1e-12)
