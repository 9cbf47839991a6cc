import re

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit, ndtr

import stressgrid as sg
from support import exercise, loans, results

BOOK = loans(2, bank=["A", "B"], sector="Chemicals", ead=600, lgd=0.45, loans=500)
INCOME = {"net_interest_income": 24, "net_fee_income": 7, "operating_expenses": 22, "other_income": 1}
BANKS = pd.DataFrame({"bank": ["A", "B"], "capital": [80, 55], "rwa": 500, "total_assets": 1000} | INCOME)


def satellite(link="logit", const=-4.0, sector="Chemicals"):
    terms = {
        "variable": ["const", "gdp", "L1.gdp"],
        "coefficient": [const, -0.2, -0.1],
        "low": [None, -3, -3],
        "high": [None, 4, 4],
    }
    return pd.DataFrame({"sector": sector, "link": link} | terms)


def stressed(keys, **macro):
    sections = {"correlation": "icb18_2007_2010", "model": {"methods": ["irb"]}, "banks": macro.pop("banks", BANKS)}
    return results(BOOK, macro=macro, scenarios={"s": keys}, **sections)


@pytest.mark.parametrize(
    ("link", "const", "inverse"),
    [("identity", 1, float), ("log", -4, np.exp), ("logit", -4, expit), ("probit", -2, ndtr)],
)
def test_the_satellite_multiplies_pds_by_its_ratio_to_the_baseline(link, const, inverse):
    found = stressed(
        {"macro": {"gdp": -2}, "pd_scale": 2, "pd_shift": 0.001}, baseline={"gdp": 1}, pd_model=satellite(link, const)
    )
    assert found.stressed_pd[0, 0].values == pytest.approx(
        [0.01, 0.02 * inverse(const + 0.6) / inverse(const - 0.3) + 0.001]
    )


def test_a_supervisory_file_gives_the_mean_of_its_first_four_quarters(tmp_path):
    (tmp_path / "adverse.csv").write_text(
        "Scenario Name,Date,GDP,Other\n"
        + "".join(
            f"Adverse,{q},{x},1\n"
            for q, x in zip(["2024 Q1", "2024 Q2", "2024 Q3", "2024 Q4", "2025 Q1"], [-5, -3, -1, 1, 9])
        )
    )
    macro = {"baseline": {"gdp": 1}, "pd_model": satellite()}
    with pytest.warns(sg.StressgridWarning, match='no model uses "other"'):
        from_file = stressed({"use": str(tmp_path / "adverse.csv")}, **macro)
    assert from_file.stressed_pd.equals(stressed({"macro": {"gdp": -2}}, **macro).stressed_pd)


@pytest.mark.parametrize(
    ("values", "macro", "message"),
    [
        ({"gpd": -2}, {}, 'no model uses the macro variable "gpd".\n  Did you mean "gdp"?'),
        ({}, {"baseline": {}}, 'baseline lacks "gdp"'),
        ({}, {"pd_model": satellite(sector="Media")}, 'no equation for "Chemicals"'),
        ({"gdp": 4}, {"pd_model": satellite("identity", 1)}, 'predicts a PD of -0.2 for "Chemicals"'),
        ({}, {"pd_model": satellite("logistic")}, 'Did you mean "logit"?'),
        (
            {},
            {"income_model": "busch_2015", "banks": BANKS.assign(net_fee_income=[7, None])},
            '"B" has no net_fee_income',
        ),
        ({}, {"income_model": "busch_2015_full"}, '"A", "B" has no llp_ratio'),
    ],
)
def test_bad_macro_input_is_named(values, macro, message):
    with pytest.raises(sg.InputError, match=re.escape(message)):
        stressed({"macro": values}, **{"baseline": {"gdp": 1}, "pd_model": satellite()} | macro)


def test_a_scenario_far_outside_the_fitted_range_gets_a_warning():
    with pytest.warns(sg.StressgridWarning, match="gdp = -9 is far outside the range"):
        stressed({"macro": {"gdp": -9}}, baseline={"gdp": 1}, pd_model=satellite())


@pytest.mark.parametrize("name", ["busch_2015", "busch_2015_full"])
def test_the_shipped_income_models_give_the_papers_effects_and_the_fall_sums_exactly(name):
    banks = BANKS.assign(
        llp_ratio=0.69, equity_ratio=10.33, loan_ratio=58.4, funding_gap=[-15, 20], log_assets_in_euros=19.73
    )
    found = stressed({"use": "financial_crisis"}, income_model=name, banks=banks)
    moves = [found[component].diff("scenario").values.ravel() / 10 for component in INCOME]
    assert np.round(moves, 3).tolist() == [[-0.165] * 2, [-0.051] * 2, [0.040] * 2, [0, 0]]
    np.testing.assert_allclose(
        found.ratio_fall.sum("cause"), found.reference_capital_ratio - found.capital_ratio, atol=1e-15
    )
    np.testing.assert_allclose(
        found.impairment_fall.sum("effect"), found.ratio_fall.sel(cause="impairments"), atol=1e-15
    )
    np.testing.assert_allclose(
        found.capital_ratio, (found.capital + found.income - found.expected_loss.sum("sector")) / 500
    )


def test_an_income_equation_works_in_percent_of_total_assets_and_feeds_the_breach_probability():
    model = pd.DataFrame(
        {
            "equation": "net_interest_income",
            "variable": ["const", "lag", "rate", "size"],
            "coefficient": [0.5, 0.5, -1, 0.1],
        }
    )
    macro = {"baseline": {"rate": 0}, "income_model": model}
    found = sg.simulate(
        exercise(BOOK, banks=BANKS.assign(size=[1, 2]), macro=macro, scenarios={"s": {"macro": {"rate": 1}}})
    ).compute()
    np.testing.assert_allclose(found.income, [[4, -6], [5, -5]])
    np.testing.assert_allclose(
        found.breach_probability, (found.capital + found.income - found.bank_loss < 40).mean("path")
    )
