"""Capital over the horizon, after expected losses."""

import numpy as np
import pandas as pd
import pytest

import stressgrid as sg
from support import loans

TERMS = {"buffer": 0.04, "tax_rate": 0.3, "payout": 0.5}  # Those of the manual's worked example.


def one_bank(**columns):
    return pd.DataFrame({"bank": ["A"], "capital": 100.0, "rwa": 800.0} | columns)


def exercise(book, banks, years=3, model=None, **sections):
    model = {"methods": ["irb"]} | (model or {})
    return sg.Exercise(exposures=book, banks=banks, model=model, **{"horizon": {"years": years}} | sections)


def expected(*arguments, **sections):
    return sg.simulate(exercise(*arguments, **sections)).compute()


def test_every_year_takes_the_banks_income_less_the_loss_on_the_survivors():
    banks = one_bank(income=5, tier1=80, leverage_exposure=2000)
    found = expected(loans(ead=1000, pd=0.02, lgd=0.45), banks, capital={"buffer": 0.04}).squeeze()
    retained = np.cumsum(5 - np.array([9, 8.82, 8.6436]))
    np.testing.assert_allclose(found.capital_by_year, 100 + retained)
    np.testing.assert_allclose(found.leverage_ratio_by_year, (80 + retained) / 2000)
    assert found.income == 15 and found.lowest_year == 3 and found.capital_shortfall == 0
    assert found.tier1_ratio == pytest.approx((80 + retained[-1]) / 800)
    assert found.buffer_shortfall == pytest.approx(96 - 100 - retained[-1])
    np.testing.assert_allclose(found.depletion_by_source * 800, [-15, 26.4636, 0, 0, 0, 0, 0], atol=1e-12)
