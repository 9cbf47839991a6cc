"""Slips in the template's files, each of which would change its verdict."""

import pandas as pd
import pytest

import stressgrid as sg
from support import noted, warned

ADVERSE = "[scenarios.adverse]"
LAST_YEAR = "[scenarios.late.years.2028]\ncutoffs = { Industry = -1.5 }\n"
SLIPS = [
    ("satellite.csv", "commercial_property,growth", "comercial_property,growth", "satellite_sector_unknown"),
    ("satellite.csv", "corporate,const,-4.2,logit,yearly\n", "", "satellite_without_constant"),
    ("exercise.toml", 'series_kind = "level"', 'series_kind = "growth"', "collateral_series_kind"),
    ("exercise.toml", 'macro = "macro.csv#adverse"', "macro = { unemployment = 0.12 }", "macro_units_differ"),
    ("history.csv", "6.0,100", "6.0,200", "history_jumps"),
]


@pytest.fixture
def template(tmp_path):
    return sg.init(tmp_path, template="supervisory")


def edit(path, old, new):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new))


@pytest.mark.parametrize(("file", "old", "new", "code"), SLIPS)
def test_a_slip_in_the_macro_inputs_is_warned_of(template, file, old, new, code):
    edit(template.with_name(file), old, new)
    assert code in warned(template)


@pytest.mark.parametrize(
    ("file", "column", "times", "code"),
    [
        ("other_risks.csv", "other_loss", -0.01, "bank_paths_sign"),
        ("other_risks.csv", "income", 0.001, "bank_paths_implausible"),
        ("banks.csv", "leverage_exposure", 0.001, "leverage_implausible"),
    ],
)
def test_a_slip_in_one_banks_rows_names_that_bank(template, file, column, times, code):
    table = pd.read_csv(template.with_name(file), comment="#").astype({column: float})
    bank = table["bank"].iloc[0]
    table.loc[table["bank"] == bank, column] *= times
    table.to_csv(template.with_name(file), index=False)
    assert bank in warned(template)[code]


def test_what_provisions_assume_is_stated(template):
    assert "last_year_factors_last" not in noted(template)
    edit(template, ADVERSE, LAST_YEAR + ADVERSE)
    assert {"last_year_factors_last", "paths_vary_defaults_only"} <= set(noted(template))


def test_a_scenario_that_is_milder_than_none_is_warned_of(template):
    scenarios = {"slip": {"lgd_scale": 0.2}, "meant": {"macro": "macro.csv#adverse"}}
    results = sg.run(sg.Exercise.load(template, model={"methods": ["irb"]}, scenarios=scenarios))
    assert warned(results)["milder_than_no_scenario"].endswith('(cell "slip").')
