"""A scenario does what its author meant, or a warning says otherwise."""

import shutil

import numpy as np
import pandas as pd
import pytest
from scipy.special import ndtri

import stressgrid as sg
from support import FAULTS, exercise, loans, noted, results, warned

IRB = {"methods": ["irb"]}
TWO = loans(2, sector=["Chemicals", "Media"], ead=100, lgd=0.4, loans=100)


def two_sectors(book=TWO, **sections):
    return exercise(book, 100_000, correlation="icb18_2007_2010", model=IRB, **sections)


def cutoffs(loaded, label):
    (cell,) = (cell for cell in loaded.cells if cell.label == label)
    return {loaded.factors[sector]: value for sector, value in cell.factors.cutoffs}


def test_one_cutoff_beside_use_drops_the_others_with_a_warning_unless_it_is_on_top():
    loaded = sg.Exercise.load(FAULTS / "use-plus-one-cutoff")
    assert list(warned(loaded)) == ["scenario_drops"]
    text = warned(loaded)["scenario_drops"]
    assert 'Scenario "cut"' in text and "cutoffs of 17 others" in text and "on_top" in text and "quant" not in text
    assert cutoffs(loaded, "cut") == {"Oil and Gas": -2.326}

    kept = loaded.replace(
        scenarios={name: keys | {"on_top": True} for name, keys in loaded.sections["scenarios"].items()}
    )
    assert cutoffs(kept, "cut") == cutoffs(loaded, "crisis") | {"Oil and Gas": -2.326}
    assert cutoffs(kept, "quant") == cutoffs(loaded, "crisis") | {"Oil and Gas": ndtri(0.01)}
    assert not warned(kept)


def test_a_quantile_of_the_grid_over_a_scenarios_cutoff_is_named():
    text = warned(FAULTS / "grid-quantile-over-cutoff")["grid_overrides"]
    assert '"cutoffs" for "Oil and Gas" of scenario "c"' in text and "on_top" in text


def test_a_table_over_a_number_drops_it_in_the_other_sectors():
    keys = {"use": "worst_year", "pd_scale": {"Media": 2}}
    assert "pd_scale = 1.61 in all other sectors" in warned(two_sectors(scenarios={"s": keys}))["scenario_drops"]
    assert not warned(two_sectors(scenarios={"s": keys | {"pd_scale": 2}}))


def test_on_top_multiplies_scales_adds_shifts_and_merges_tables_in_a_scenario_and_the_grid_at_once():
    keys = {"use": "worst_year", "on_top": True, "pd_scale": {"Media": 2}, "pd_shift": 0.01, "lgd": {"Media": 0.2}}
    grid = {"on_top": True, "pd_scale": [1, 3], "pd_shift": [{"Chemicals": 0.1}], "lgd": [{"Chemicals": 0.3}]}
    loaded = two_sectors(scenarios={"s": keys}, grid=grid)
    found = sg.simulate(loaded).isel(bank=0, scenario=-1)
    pds = np.array([0.01 * 1.61 * 3 + 0.11, 0.01 * 1.61 * 2 * 3 + 0.01])
    assert found.stressed_pd.values == pytest.approx(pds)
    assert found.expected_loss.values == pytest.approx(100 * pds * 1.51 * np.array([0.3, 0.2]))
    assert not warned(loaded)
    assert loaded.fingerprint != loaded.replace(grid=grid | {"on_top": False}).fingerprint


def test_on_top_still_warns_of_a_key_that_can_only_be_replaced_and_where_it_has_nothing_to_do():
    loaded = two_sectors(scenarios={"s": {"lgd": 0.6, "pd_scale": 2}}, grid={"on_top": True, "lgd": [0.3, 0.5]})
    assert 'overrides "lgd" of scenario "s"' in warned(loaded)["grid_overrides"]
    idle = two_sectors(scenarios={"s": {"pd_scale": 2, "on_top": True}}, grid={"on_top": True, "lgd": [0.3, 0.5]})
    assert warned(idle)["no_effect"].count("on_top has no effect") == 2
    with pytest.raises(sg.InputError, match="on_top must be true or false"):
        two_sectors(grid={"on_top": [True, False]})


def test_on_top_merges_macro_values():
    macro = {"income_model": "busch_2015"}
    banks = pd.DataFrame(
        {"bank": ["A"], "capital": 20, "rwa": 200, "total_assets": 300}
        | {"net_interest_income": 7, "net_fee_income": 2, "operating_expenses": 6}
    )
    keys = {"use": "financial_crisis", "macro": {"gdp_growth": -6}}
    loaded = two_sectors(banks=banks, macro=macro, scenarios={"dropped": keys, "kept": keys | {"on_top": True}})
    assert loaded.macro_values(loaded.cells[1]) == {"gdp_growth": -6}
    assert loaded.macro_values(loaded.cells[2]) == {"gdp_growth": -6, "short_rate": 0.8, "long_rate": 0.7}
    assert '"short_rate", "long_rate"' in warned(loaded)["scenario_drops"]


@pytest.mark.parametrize("own", [[0.85, 0.2], [0.85, 0.85]])
def test_a_crisis_that_lowers_the_loans_own_lgds_is_named_and_its_variant_raises_them(own):
    book = TWO.assign(lgd=own)
    text = warned(two_sectors(book, scenarios={"s": {"use": "financial_crisis"}}))["lgd_replaced"]
    assert "lowers the LGD of" in text and "financial_crisis_lgd_shift" in text
    variant = sg.simulate(two_sectors(book, scenarios={"s": {"use": "financial_crisis_lgd_shift"}})).isel(scenario=1)
    assert (variant.expected_loss / variant.stressed_pd / 100).values.ravel() == pytest.approx(np.add(own, 0.05))
    assert not warned(variant)


def test_the_lgd_study_warns_only_where_loans_have_lgds_of_their_own():
    unlike = TWO.assign(lgd=[0.75, 0.25])
    assert "lgd_shift_sensitivity" in warned(two_sectors(unlike, grid={"use": "lgd_sensitivity"}))["lgd_replaced"]
    assert not warned(two_sectors(unlike, grid={"use": "lgd_shift_sensitivity"}))
    assert not warned(two_sectors(unlike, scenarios={"s": {"lgd": {"Media": 0.6}}}))
    assert not warned(two_sectors(grid={"use": "lgd_sensitivity"}))


def test_the_variant_of_the_crisis_is_the_crisis_on_the_papers_lgd():
    scenarios = {name: {"use": name} for name in ("financial_crisis", "financial_crisis_lgd_shift")}
    loss = results(TWO.assign(lgd=0.45), correlation="icb18_2007_2010", model=IRB, scenarios=scenarios).expected_loss
    np.testing.assert_allclose(loss[..., 1], loss[..., 2], rtol=1e-12)


def test_a_model_variable_that_a_scenario_file_lacks_is_named_with_the_nearest_column(tmp_path):
    folder = shutil.copytree(FAULTS / "macro-name-mismatch", tmp_path / "case")
    loaded = sg.Exercise.load(folder)
    text = warned(loaded)["macro_at_baseline"]
    assert '"unemployment" stays at the baseline' in text and '"unemployment_rate"' in text and "renamed" not in text
    assert "prime_rate" in noted(loaded)["macro_unused"]

    mapped = loaded.replace(data={"columns": {"unemployment": "Unemployment rate"}})
    assert sg.simulate(mapped).expected_loss.values.ravel()[1:].round(2).tolist() == [18.29, 18.29]
    assert not warned(mapped)

    (folder / "severe.csv").write_text((folder / "renamed.csv").read_text().replace("-4,8", "-4,"))
    assert '"unemployment" stays at the baseline' in warned(folder)["macro_at_baseline"]


@pytest.mark.parametrize(
    "text",
    ["a = " + "[" * 3000 + "]" * 3000, "[" + "a." * 3000 + "b]", "[data]\nexposures" + ".a" * 900 + "=1"],
    ids=range(3),
)
def test_deeply_nested_toml_is_refused_with_its_cause(tmp_path, cli, text):
    (tmp_path / "exercise.toml").write_text(text)
    status, _, said = cli("check", tmp_path)
    assert (status, "nested too deeply" in said) == (2, True)


def test_a_number_over_a_table_drops_its_sectors(tmp_path):
    (tmp_path / "media.toml").write_text("pd_scale = { Media = 5 }")
    loaded = two_sectors(scenarios={"s": {"use": str(tmp_path / "media.toml"), "pd_scale": 1.2}})
    assert 'its own pd_scale for "Media"' in warned(loaded)["scenario_drops"]


@pytest.mark.parametrize(
    ("old", "new", "codes"),
    [(",3\n", "%,3\n", ["macro_percent_signs", "macro_units_differ"]), ("GDP", "L1.GDP", ["macro_at_baseline"])],
)
def test_a_macro_file_that_would_lose_its_shock_is_named(tmp_path, old, new, codes):
    folder = shutil.copytree(FAULTS / "macro-name-mismatch", tmp_path / "case")
    (folder / "severe.csv").write_text((folder / "renamed.csv").read_text().replace(old, new))
    assert list(warned(folder)) == codes
