"""The terminal's figures and claims, for a reader who has not seen the exercise file."""

import numpy as np
import pandas as pd
import pytest

import stressgrid as sg
from stressgrid.report import compare_table, formats
from stressgrid.report.text import as_text, verdict_lines
from support import exercise, loans


def two_banks(scale=1.0, banks=None, **sections):
    """The small bank reports 9.2% and the large one 15%. They expect to lose 0.1% of their RWA, and earn as much."""
    accounts = {
        "bank": ["Small", "Large"],
        "capital": np.array([9.2, 150]) * scale,
        "rwa": np.array([100, 1000]) * scale,
    }
    book = loans(2, bank=["Small", "Large"], sector=["S", "T"], ead=np.array([10.0, 100]) * scale, loans=100)
    sections |= {"banks": pd.DataFrame(accounts | (banks or {})), "model": {"methods": ["irb"]}, "correlation": 0.5}
    return sg.simulate(exercise(book, **sections)).compute()


def test_where_no_bank_fails_the_worst_cell_is_that_of_the_lowest_ratio_and_not_of_the_largest_loss():
    scenarios = {"wide": {"pd_scale": {"S": 1.9, "T": 5}}, "narrow": {"pd_scale": {"S": 2.8}}}
    assert verdict_lines(two_banks(scenarios=scenarios, grid={"lgd_scale": [0.5, 1]}), most=4).splitlines() == [
        "The worst 2 of 6 cells, by capital shortfall, and then by the lowest ratio of any bank:",
        "narrow, lgd_scale=1: none of 2 banks falls below 8%; the lowest ratio is 9.02%.",
        "wide, lgd_scale=1: none of 2 banks falls below 8%; the lowest ratio is 9.11%.",
    ]


def test_a_bank_that_rises_and_stays_below_its_hurdle_is_not_said_to_fall():
    results = two_banks(banks={"capital": [7, 150], "income": 0.6})
    assert verdict_lines(results) == "baseline: 1 of 2 banks ends below 8%, and lacks 0.500."


def test_a_table_explains_its_terms_and_has_no_nan():
    columns = {"capital_shortfall": 1.0, "expected_shortfall": 2.0, "name_hhi": 0.25, "fall_lgd": -0.0125}
    text = as_text(pd.DataFrame(columns | {"lowest_year": [2027, np.nan], "rating": ["A", None]}))
    assert "-1.25 pp" in text and "A negative fall is a rise." in text and "sum of the squared shares" in text
    assert "nan" not in text.lower() and "None" not in text and "HHI" not in text
    assert [formats.title(name) for name in list(columns)[:2]] == [
        "Capital shortfall",
        "Tail loss (expected shortfall)",
    ]


@pytest.mark.parametrize(
    ("value", "text"), [(1.141e7, "11,410,000"), (0.000012345678, "0.0000123457"), (-0.0, "0"), (999999.7, "1,000,000")]
)
def test_a_figure_is_written_without_an_exponent(value, text):
    assert formats.significant(value) == text


def test_compare_writes_large_amounts_in_full_and_changes_of_ratios_in_points():
    before = two_banks(1e6, unit="euros")
    after = two_banks(1e6, {"capital": [11.41e6, 150e6]}, unit="euros", scenarios={})
    after["exposure"] = 1.141 * after["exposure"]
    found = sg.compare(before, after)
    assert 'capital changed in 1 bank, most in "Small": 9,200,000 → 11,410,000' in found.inputs
    lines = compare_table.as_table(found.results.query("beyond_noise and bank == 'Small'"), before, after).splitlines()
    assert [" ".join(line.split()) for line in lines[2:]] == [
        "Exposure baseline Small 10,000,000 11,410,000 +1,410,000 0",
        "Capital ratio baseline Small 9.20% 11.41% +2.21 pp 0.00 pp",
        "Noise is one standard error of the change. pp stands for percentage points. Unit of amounts: euros.",
    ]


def test_a_sweep_of_macro_values_does_not_make_the_scenarios_own_cells_differ(tmp_path):
    plain = sg.Exercise.load(sg.init(tmp_path, template="supervisory"), model={"methods": ["irb"]})
    ranges = {"macro": {"gdp_growth": {"low": -4, "high": -1}}}
    first, swept = sg.simulate(plain), sg.simulate(plain.replace(sweep={"points": 2, "on_top": True} | ranges))
    for pair in ((first, swept), (swept, first)):
        found = sg.compare(*pair)
        assert not found.results["beyond_noise"].any()
        assert [text for text in found.inputs if "differ" in text] == []
