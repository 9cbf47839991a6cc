"""The terms of a macro model, against values worked by hand."""

import numpy as np
import pandas as pd
import pytest

from stressgrid.errors import InputError
from stressgrid.tables.transforms import parse_term


@pytest.mark.parametrize(
    ("text", "spelling"),
    [
        ("const", "const"),
        (" L1.Real GDP growth", "L1.real_gdp_growth"),
        ("L2.Growth(House Price Index (Level))", "L2.growth(house_price_index_level)"),
        ("change(L3.unemployment)", "L3.change(unemployment)"),
        ("Growth (yearly)", "growth_yearly"),
    ],
)
def test_a_term_has_one_spelling(text, spelling):
    assert str(parse_term(text)) == spelling
    assert parse_term(spelling) == parse_term(text)


@pytest.mark.parametrize(
    ("text", "periods_a_year", "expected"),
    [
        ("L2.x", 4, [100, 200, 50, 80]),
        ("growth(x)", 4, [10, -25]),
        ("L1.change(x)", 4, [10]),
        ("growth(x)", 1, [100, -75, 60, 37.5, 400 / 11]),
    ],
)
def test_a_term_has_values_from_its_reach_on(text, periods_a_year, expected):
    term = parse_term(text)
    values = term.values(pd.Series([100.0, 200, 50, 80, 110, 150]), periods_a_year)
    np.testing.assert_allclose(values, [np.nan] * term.reach(periods_a_year) + expected)


def test_growth_of_what_is_no_level_is_refused():
    with pytest.raises(InputError, match="growth rate already"):
        parse_term("growth(gdp_growth)").values(pd.Series([2.0, -1.0, 3.0]), 1)
    with pytest.raises(InputError, match="inside another"):
        parse_term("change(growth(x))")
