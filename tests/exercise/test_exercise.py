import re

import numpy as np
import pandas as pd
import pytest

import stressgrid as sg
from stressgrid.models import irb
from support import SECTORS, assert_same_bits, exercise, loans, mixed_book, mixed_exercise, results

TWO = loans(2, sector=["Retail", "Chemicals"])
BANKS = pd.DataFrame({"bank": ["A"], "capital": [1.0], "rwa": [10.0]})


@pytest.mark.parametrize(
    ("sections", "message"),
    [
        ({"model": {"loading": 0.3, "asset_correlation": 0.09}}, "both given"),
        (
            {"exposures": TWO.assign(loading=0.3, asset_correlation=0.09)},
            "row 1: loading and asset_correlation are both given",
        ),
        ({"model": {"lodaing": 0.3}}, 'model: unknown key "lodaing". Did you mean "loading"?'),
        ({"senarios": {}}, 'Did you mean "scenarios"?'),
        ({"model": {"lgd": 45}}, "model.lgd: 45 should be less than or equal to 1. Rates are fractions: 45% is 0.45."),
        ({"model": {"loading": 1}}, "model.loading"),
        ({"model": {"methods": ["pyktin"]}}, "'pykhtin'"),
        ({"model": {"methods": ["creditriskplus"]}}, "needs pd_volatility"),
        ({"paths": 1000, "model": {"confidence": [0.9999]}}, "Use at least 1,000,000 paths"),
        (
            {"exposures": loans(3, sector="Retail", pd=[0.5, 1.2, 3.0])},
            "row 2: pd is 1.2.\n  These look like percent. Write 1.2% or 0.012",
        ),
        ({"exposures": TWO.assign(ead=[1, -1])}, "row 2: ead is -1"),
        ({"exposures": TWO.assign(ead=[None, 1])}, "row 1: ead is empty"),
        ({"exposures": TWO.assign(loans=[1, 2.5])}, "row 2: loans is 2.5"),
        ({"exposures": TWO.assign(pd=[0.1, None])}, "row 2: there is no pd"),
        ({"exposures": TWO.assign(lgd=0.9, lgd_sd=0.4)}, "lgd_sd is too large"),
        ({"exposures": TWO.assign(sector=["Retail", None])}, "row 2: sector is empty"),
        (
            {"exposures": TWO.assign(sector="Automobile & Parts")},
            'Did you mean "Automobiles and Parts"? 1 more row like it.',
        ),
        ({"exposures": TWO.rename(columns={"ead": "Amount"})}, 'no column "ead"'),
        ({"exposures": "absent.csv"}, "no such file"),
        ({"exposures": "absent/*.csv"}, "No file matches"),
        ({"correlation": None}, "correlation is missing"),
        ({"correlation": "icb16"}, "neither a file nor a shipped matrix"),
        ({"exposures": loans(5, sector=list("abcde")), "correlation": -0.5}, "smallest eigenvalue is -1,"),
        ({"correlation": pd.DataFrame([[1, 0.64], [0.86, 1]], TWO["sector"], TWO["sector"])}, "must be symmetric"),
        ({"correlation": pd.DataFrame([[100, 64], [64, 100]], TWO["sector"], TWO["sector"])}, "not percent"),
        ({"banks": BANKS.assign(bank="a ")}, 'no row for "A"'),
        ({"banks": BANKS.assign(capital=None)}, '"A" has exposures but no capital'),
        ({"banks": pd.concat([BANKS, BANKS])}, 'row 2: bank "A" also stands in row 1'),
        ({"scenarios": {"s": {"cutoffs": {"Retial": -1}}}}, 'Did you mean "Retail"?'),
        (
            {"scenarios": {"s": {"cutoffs": {"Retail": -1}, "quantiles": {"Retail": 0.1}}}},
            "both a cutoff and a quantile",
        ),
        ({"scenarios": {"s": {"use": "auto_crises"}}}, 'Did you mean "auto_crisis"?'),
        ({"scenarios": {"s": {"correlation": "gics11_2003_2004"}}}, "which banks hold"),
        ({"scenarios": {"s": {"macro": {"gdp": -1}}}}, 'no model uses the macro variable "gdp"'),
        ({"grid": {"ldg": [0.5]}}, 'unknown key "ldg". Did you mean "lgd"?'),
        ({"grid": {"lgd": []}}, "at least one value"),
        ({"grid": {"lgd": [0.5, 0.5]}}, "twice"),
        (
            {"grid": {"asset_correlation_scale": [1, 9]}},
            'Cell "baseline, asset_correlation_scale=9": asset_correlation_scale takes',
        ),
        ({"grid": {"pd_scale": range(300), "ead_scale": range(300)}}, "90,000 cells"),
    ],
)
def test_bad_input_is_refused_with_its_place_and_a_fix(sections, message):
    with pytest.raises(sg.InputError, match=re.escape(message)):
        exercise(**{"exposures": TWO, "correlation": "icb16_2005_2006"} | sections)


def test_all_problems_of_a_table_come_in_one_pass():
    with pytest.raises(sg.InputError, match=r"(?s)sector .*ead is -1.*lgd is 7"):
        exercise(loans(2, sector="Nowhere", ead=-1, lgd=7), correlation="icb16_2005_2006")


@pytest.mark.parametrize(
    ("sections", "message"),
    [
        ({"exposures": loans(2, borrower="X", sector=["a", "b"])}, 'borrower "X" disagree on the sector'),
        ({"exposures": loans(2, sector=["a", "b"])}, "look like sector totals"),
        ({"exposures": loans(9, bank=["a", "A", "b"] * 3)}, "differ only in case"),
        ({"exposures": loans(9).rename(columns={"lgd": "Downturn LGD"})}, '"Downturn LGD" is ignored'),
        ({"scenarios": {"s": {"pd_scale": 200}}}, 'PD capped at 0 or 1 for 9 rows in cell "s"'),
        ({"scenarios": {"s": {"lgd_shift": 0.1}}}, "LGD capped"),
        ({"scenarios": {"s": {"lgd": 0.3}}, "grid": {"lgd": [0.4]}}, 'The grid overrides "lgd" of scenario "s"'),
        ({"banks": pd.concat([BANKS, BANKS.assign(bank="B")])}, 'without exposures left out of the results: "B"'),
        ({"paths": 2000}, "only 2 beyond the 99.9% quantile"),
    ],
)
def test_what_is_doubtful_gets_a_warning_that_stays_with_the_results(sections, message):
    with pytest.warns(sg.StressgridWarning, match=re.escape(message)):
        notes = sg.simulate(exercise(**{"exposures": loans(9), "correlation": 0.5} | sections)).attrs["notes"]
    assert any(message in note for note in notes)


def test_a_missing_value_comes_from_the_sectors_table_and_then_from_the_model():
    book = loans(
        4, sector=list("aabc"), pd=[0.3, None, None, None], lgd=None, asset_correlation=[0.04, None, None, None]
    )
    sectors = pd.DataFrame(
        {"sector": ["a", "*", "b"], "pd": [0.2, 0.05, None], "lgd": [None, None, 0.9], "loading": [0.5, None, None]}
    )
    found = exercise(book, correlation=0, sectors=sectors, model={"lgd": 0.4, "asset_correlation": 0.09}).exposures
    np.testing.assert_allclose(
        found[["pd", "lgd", "loading"]], [[0.3, 0.4, 0.2], [0.2, 0.4, 0.5], [0.05, 0.9, 0.3], [0.05, 0.4, 0.3]]
    )


def test_a_borrower_takes_the_sector_of_most_of_its_exposure_and_the_irb_loading_of_each_banks_mean_pd():
    book = exercise(
        loans(3, bank=list("ABB"), borrower="X", sector=list("abb"), ead=[4, 3, 3], pd=[0.01, 0.02, 0.04]),
        correlation=0,
    ).inputs.book
    assert (book.sector.tolist(), book.pd.tolist()) == ([1, 1, 1], [0.01, 0.02, 0.04])
    np.testing.assert_allclose(book.loading**2, irb.asset_correlation(np.array([0.01, 0.03, 0.03]), np.full(3, np.nan)))


def test_asset_correlation_can_follow_the_size_of_the_firm():
    model = {"asset_correlation": {"intercept": 0.05, "slope": 0.02}}
    assert list(exercise(loans(2, sales=[1, np.e**3]), model=model).exposures["loading"] ** 2) == pytest.approx(
        [0.05, 0.11]
    )
    with pytest.raises(sg.InputError, match="row 2: these sales give an asset correlation outside"):
        exercise(loans(2, sales=[1, 1e-3]), model=model)


def test_keys_apply_in_a_fixed_order_and_by_sector():
    keys = {
        "lgd_shift": 0.1,
        "lgd_scale": 2,
        "lgd": {"a": 0.2},
        "pd_shift": {"b": 0.01},
        "pd_scale": 3,
        "ead_scale": {"b": 10},
    }
    found = results(
        loans(2, sector=["a", "b"], lgd=0.3), correlation=0, model={"methods": ["irb"]}, scenarios={"s": keys}
    )
    assert found.expected_loss.sel(bank="A", scenario="s").values == pytest.approx([0.03 * 0.5, 10 * 0.04 * 0.7])


def test_a_grid_has_one_flat_dimension_with_a_coordinate_for_each_axis():
    grid = {"use": "granularity", "spillover": [True, False], "quantiles": [{"Automobiles and Parts": 0.1}]}
    found = sg.simulate(mixed_exercise(grid=grid, model={"methods": ["irb"]})).compute()
    assert found.stress.values.tolist() == ["baseline"] * 6 + ["autos"] * 6
    assert found.granularity.values[:4].tolist() == ["actual", "actual", "infinite", "infinite"]
    assert (
        found.scenario.values[1]
        == "baseline, granularity=actual, spillover=false, quantiles={Automobiles and Parts: 0.1}"
    )
    np.testing.assert_allclose(found.scenario_probability, 0.1)


def test_everything_shipped_runs():
    shipped = sg.scenarios()
    book = loans(40, sector=["Chemicals", "Media"] * 20, lgd=0.45)
    scenarios = {name: {"use": name} for name in shipped["scenario"]}
    for study in shipped["study"]:
        found = results(
            book, correlation="icb18_2007_2010", scenarios=scenarios, grid={"use": [study]}, model={"methods": ["irb"]}
        )
        assert np.isfinite(found.irb_capital).all()
    for name, matrix in (
        ("nace_icb18", "icb18_2007_2010"),
        ("nace_icb16", "icb16_2005_2006"),
        ("nace_gics11", "gics11_2002_2003"),
    ):
        codes = pd.read_csv(sg.shipped.files("map")[name], comment="#", dtype=str)["code"]
        assert len(exercise(loans(len(codes), sector=codes), sector_map=name, correlation=matrix).exposures) == len(
            codes
        )


def test_files_by_bank_and_other_formats_give_the_same_bits_as_one_frame(tmp_path):
    book = mixed_book().round(6)
    own = {bank: rows.drop(columns="bank").rename(columns={"ead": "Betrag"}) for bank, rows in book.groupby("bank")}
    own["A"].to_csv(tmp_path / "A.csv.gz", sep=";", decimal=",", index=False)
    own["B"].to_excel(tmp_path / "B.xlsx", index=False)
    own["C"].to_parquet(tmp_path / "C.parquet")
    assert_same_bits(
        sg.simulate(mixed_exercise(str(tmp_path / "*"), columns={"ead": "Betrag"})), sg.simulate(mixed_exercise(book))
    )


def test_a_wide_table_and_a_triangle_equal_the_long_table_and_the_square():
    wide = pd.DataFrame(
        {"Bank": ["A", "B", "Total"], "Retail": [5, None, 5], "chemicals": [2, 3, 5], "Total": [7, 3, 10], "loans": 50}
    )
    long = pd.DataFrame(
        {"bank": list("AAB"), "sector": ["Retail", "Chemicals", "Chemicals"], "ead": [5, 2, 3], "loans": 50}
    )
    square = pd.DataFrame([[1, 0.6, 0.2], [0.6, 1, 0.3], [0.2, 0.3, 1]], SECTORS, SECTORS)
    pairs = (wide, square.where(np.tri(3, dtype=bool))), (long, square)
    assert_same_bits(*(sg.simulate(exercise(book, correlation=matrix, model={"pd": 0.01})) for book, matrix in pairs))


def test_nace_codes_map_by_their_longest_known_start():
    book = loans(6, sector=["C29.10", "2910", "C", "1.11", "32.50", "Media"])
    found = exercise(book, sector_map="nace_icb18", correlation="icb18_2007_2010").exposures["sector"]
    assert list(found) == [
        *["Automobiles and Parts"] * 2,
        "Industrial Goods and Services",
        "Food and Beverage",
        "Health Care",
        "Media",
    ]
    with pytest.raises(sg.InputError, match='row 1: "Z" is not in nace_icb18.csv'):
        exercise(loans(sector="Z"), sector_map="nace_icb18", correlation="icb18_2007_2010")


def test_borrower_units_join_before_the_threshold_and_the_totals_reconcile():
    book = loans(4, borrower=list("wxyz"), sector=list("abbb"), ead=[1.2, 0.5, 1.0, 2.0])
    units = pd.DataFrame({"borrower": ["w", "x"], "unit": "group"})
    with pytest.warns(sg.StressgridWarning, match=r"left out 1 row. Exposure 4.7 = 3.7 kept \+ 1 left out"):
        found = results(book, correlation=0, borrower_units=units, prepare={"threshold": 1.5})
    assert found.exposure.values.ravel().tolist() == [1.7, 2.0]


def test_missing_splits_are_filled_from_the_average_shares():
    book = loans(
        3, bank=list("AAB"), sector=["a", "b", None], country=["DE", "NA", None], ead=[30, 10, 8], loans=[1, 1, 400]
    )
    found = exercise(book, correlation=0, prepare={"fill_missing": ["sector", "country"]}).exposures.query(
        "bank == 'B'"
    )
    assert found.groupby("sector")["ead"].sum().to_dict() == {"a": 6, "b": 2}
    assert (found.groupby("country")["ead"].sum().to_dict(), found["loans"].sum()) == ({"DE": 6, "NA": 2}, 400)


def test_a_loan_split_by_country_still_defaults_as_one():
    book = loans(3, bank=list("AAB"), country=["DE", "FR", None], pd=0.3)
    losses = sg.simulate(exercise(book, prepare={"fill_missing": ["country"]})).bank_loss.sel(bank="B")
    assert set(np.unique(losses)) == {0, 1}


def test_the_quality_split_keeps_exposure_and_expected_loss():
    found = exercise(loans(ead=100, loans=50, pd=0.02), prepare={"quality_split": True}).exposures
    np.testing.assert_allclose(found[["ead", "loans", "pd"]], [[10, 5, 0.01], [80, 40, 0.02], [10, 5, 0.03]])


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ([("X", "a", 0.7), ("X", "b", 0.6)], "sum to 1.3"),
        ([("X", "a", 0.5), ("X", "specific", 0.2)], "sum to 0.7"),
        ([("Y", "a", 1)], "no exposure"),
    ],
)
def test_factor_weights_that_do_not_add_up_are_named(rows, message):
    with pytest.raises(sg.InputError, match=message):
        exercise(
            loans(2, borrower=["X", "Z"], sector=["a", "b"]),
            correlation=0,
            factor_weights=pd.DataFrame(rows, columns=["borrower", "sector", "weight"]),
        )
