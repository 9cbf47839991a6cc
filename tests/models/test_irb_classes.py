"""The IRB classes against Basel's own table, and the rules of CRR3."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

import stressgrid as sg
from stressgrid.engine.workspace import Workspace
from support import loans, reference, warned

CASES = {
    "corporate_lgd45": {"irb_class": "corporate", "lgd": 0.45, "sales": 50},
    "sme_turnover5_lgd45": {"irb_class": "corporate", "lgd": 0.45, "sales": 5},
    "mortgage_lgd45": {"irb_class": "mortgage", "lgd": 0.45},
    "mortgage_lgd25": {"irb_class": "mortgage", "lgd": 0.25},
    "other_retail_lgd45": {"irb_class": "other_retail", "lgd": 0.45},
    "other_retail_lgd85": {"irb_class": "other_retail", "lgd": 0.85},
    "qrre_lgd45": {"irb_class": "revolving", "lgd": 0.45},
    "qrre_lgd85": {"irb_class": "revolving", "lgd": 0.85},
}


def risk_weights(book, **model):
    """In percent, with a bank for each row."""
    book = book.assign(bank=[f"{row:03d}" for row in range(len(book))])
    exercise = sg.Exercise(exposures=book, model={"methods": ["irb"], "classes": True} | model)
    return 1250 * sg.simulate(exercise).irb_capital.values.ravel()


def by_hand(pd, correlation, lgd=1.0, pd_in_maturity=None):
    bad_year = norm.cdf((norm.ppf(pd) + correlation**0.5 * norm.ppf(0.999)) / (1 - correlation) ** 0.5)
    slope = (0.11852 - 0.05478 * np.log(pd_in_maturity or pd)) ** 2
    return 1250 * lgd * (bad_year - pd) / (1 - 1.5 * slope)


def corporate_correlation(pd):
    weight = (1 - np.exp(-50 * pd)) / (1 - np.exp(-50))
    return 0.12 * weight + 0.24 * (1 - weight)


def test_all_152_published_risk_weights_match():
    published = reference("basel2_risk_weights")
    book = pd.concat([loans(19, pd=published.index.to_numpy() / 100, **CASES[case]) for case in published])
    assert published.size == 152
    assert np.abs(risk_weights(book) - published.to_numpy().T.ravel()).max() < 0.01


def test_a_large_financial_firm_has_a_quarter_more_correlation_whatever_its_sales():
    found = risk_weights(loans(2, irb_class="large_financial", sales=[5, 500]))
    assert found == pytest.approx([by_hand(0.01, 1.25 * corporate_correlation(0.01))] * 2)


def test_a_sovereign_has_no_floor_but_in_the_maturity_term():
    pole = 2.927e-6
    found = risk_weights(loans(3, irb_class="sovereign", pd=[0, pole, 1e-4]))
    expected = [by_hand(low, corporate_correlation(low), pd_in_maturity=0.0003) for low in (pole, 1e-4)]
    assert found == pytest.approx([0, *expected])


def test_retail_has_no_maturity_term():
    short, long = risk_weights(loans(2, irb_class="mortgage", maturity=[1, 30]))
    assert short == long


def test_crr3_raises_the_floors_to_published_rows_of_the_table():
    published = reference("basel2_risk_weights")
    book = loans(3, pd=1e-5, lgd=0.45, irb_class=["corporate", "other_retail", "revolving"])
    expected = [*published.loc[0.05, ["corporate_lgd45", "other_retail_lgd45"]], published.loc[0.1, "qrre_lgd45"]]
    assert risk_weights(book, rules="crr3") == pytest.approx(expected, abs=0.01)
    assert risk_weights(book, rules="crr3", irb_pd_floor=0.0003)[0] == pytest.approx(14.44, abs=0.01)


@pytest.mark.parametrize(("given", "expected"), [({}, [0.40, 0.45, 0.45]), ({"lgd": 0.45}, [0.45] * 3)])
def test_under_crr3_only_firms_outside_finance_default_to_an_lgd_of_40_percent(given, expected):
    book = loans(3, irb_class=["", "large_financial", "sovereign"], loans=100).drop(columns="lgd")
    exercise = sg.Exercise(exposures=book, model={"rules": "crr3", "classes": True} | given)
    assert exercise.exposures["lgd"].tolist() == expected
    assert warned(exercise) == {}


def test_each_row_of_a_borrower_takes_the_loading_of_its_own_class_and_pd():
    book = loans(3, borrower="Rossi", irb_class=["mortgage", "revolving", "corporate"], pd=[0.01, 0.02, 0.03])
    exercise = sg.Exercise(exposures=book, model={"classes": True})
    assert exercise.inputs.book.loading**2 == pytest.approx([0.15, 0.04, corporate_correlation(0.03)])
    assert len(set(exercise.inputs.book.borrower)) == 1


@pytest.mark.parametrize(("rules", "largest", "large_in_all"), [("basel2", 25, 800), ("crr3", 20, 2000)])
def test_the_large_exposure_limit_follows_the_rules(rules, largest, large_in_all):
    plan = sg.check(
        sg.Exercise(
            exposures=loans(ead=2000.0, loans=1000),
            banks=pd.DataFrame({"bank": ["A"], "capital": 100, "tier1": 80, "cet1": 60, "rwa": 700}),
            model={"rules": rules},
            capital={"ratio": "cet1"},
            scenarios={"lumpy": {"granularity": "large_exposure_limit"}},
        )
    )
    book = Workspace(plan).stressed(plan.design.cells[1])
    assert book.ead.max() == pytest.approx(largest)
    assert book.ead[book.ead > 10].sum() == pytest.approx(large_in_all)


def test_a_loan_in_stage_3_is_exposure_and_never_a_new_loss():
    book = loans(2, bank=["A", "B"], stage=[2, 3], pd=[0.1, 1], loans=100)
    scenario = {"pd_shift": 0.1, "cutoffs": {"S": -1.0}, "shocks": [{"where": {"sector": "S"}, "pd": 0.5}]}
    model = {"stages": True, "methods": ["simulation", "irb"], "confidence": [0.9]}
    found = sg.simulate(
        sg.Exercise(exposures=book, model=model, scenarios={"bad": scenario}, simulation={"paths": 1000})
    )
    assert (found.exposure == 1).all()
    for name in ("expected_loss", "expected_shortfall", "irb_capital"):
        assert (found[name].sel(bank="A") > 0).all()
        assert (found[name].sel(bank="B") == 0).all()
