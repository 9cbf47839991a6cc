import re

import numpy as np
import pandas as pd
import pytest
from scipy.stats import qmc

import stressgrid as sg
from stressgrid.api.studies import _reference_workspace
from stressgrid.exercise.cell import KEYS
from stressgrid.exercise.sweep import SWEEPABLE, sobol_points
from stressgrid.findings import collecting
from support import mixed_book, mixed_exercise, noted, warned

PD = {"pd_scale": {"low": 0.8, "high": 1.5}}


def between(low, high):
    return {"low": low, "high": high}


def swept(sweep, **sections):
    sections = {"scenarios": {}, "correlation": 0.3} | sections
    return mixed_exercise(mixed_book(rows=40), sweep={"points": 4, "expected_only": True} | sweep, **sections)


def test_points_keep_their_bits_whatever_scipy_scrambles():
    """Stores and fingerprints rely on them. Apart from the shift, they are the start of Sobol's sequence."""
    whole = (sobol_points(4, 2) * 2**30).astype(np.int64)
    assert whole[0].tolist() == [207428798, 748856996]
    assert ((whole ^ whole[0]) / 2**30).tolist() == [[0, 0], [0.5, 0.5], [0.75, 0.25], [0.25, 0.75]]


def test_more_points_or_keys_leave_the_first_as_they_were():
    assert np.array_equal(sobol_points(512, 7)[:200, :3], sobol_points(200, 3))


def test_points_fill_every_equal_part_of_a_range_once_and_beat_random_ones():
    points = sobol_points(256, 6)
    assert (np.arange(256) == np.sort((256 * points).astype(int), axis=0).T).all()
    assert qmc.discrepancy(points) < qmc.discrepancy(np.random.default_rng(0).random((256, 6))) / 5


def test_a_scenario_keeps_its_own_cell_and_gains_one_for_each_point_at_each_point_of_the_grid():
    plain = mixed_exercise(mixed_book(rows=40), grid={"lgd": [0.3, 0.6]})
    cells = plain.replace(sweep={"points": 4} | PD).cells
    assert len(cells) == 2 * 2 * 5
    assert [cell.model_copy(update={"point": cell.point[:-1]}) for cell in cells[::5]] == plain.cells
    assert [cell.label for cell in cells[15:17]] == ["autos, lgd=0.6", "autos, lgd=0.6, point=1"]
    scales = np.array([cell.defaults.pd_scale for cell in cells]).reshape(4, 5)[:, 1:]
    assert np.allclose(scales, 0.8 + 0.7 * sobol_points(4, 1).T, rtol=1e-15)


NUMERIC = [name for name in SWEEPABLE if name not in ("macro", "years", "shocks")]


@pytest.mark.parametrize("key", NUMERIC)
def test_a_point_is_the_cell_that_a_scenario_with_its_value_has(key):
    by_name = isinstance(KEYS[key].key.example, dict)
    span = between(3, 9) if key == "copula_df" else between(0.1, 0.6)
    exercise = swept({key: {"Retail": span} if by_name else span}, horizon={"years": 2})
    (value,) = exercise.inputs.design.sweep.values[2]
    alone = exercise.replace(sweep={}, scenarios={"one": {key: {"Retail": value} if by_name else value}})
    assert span["low"] < value < span["high"]
    if key == "correlation":
        assert exercise.inputs.matrices[exercise.cells[3].factors.matrix][0, 1] == value
    else:
        names = {"label", "stress", "point"}
        assert exercise.cells[3].model_dump(exclude=names) == alone.cells[1].model_dump(exclude=names)


def test_on_top_multiplies_a_scenarios_scale_and_without_it_a_warning_says_what_is_lost():
    scenarios = {"bad": {"pd_scale": 2}}
    stacked, replaced = (swept(PD | {"on_top": on_top}, scenarios=scenarios) for on_top in (True, False))
    values = [value for (value,) in stacked.inputs.design.sweep.values]
    assert [cell.defaults.pd_scale for cell in stacked.cells[5:]] == [2, *(2 * value for value in values)]
    assert [cell.defaults.pd_scale for cell in replaced.cells[5:]] == [2, *values]
    assert "sweep_overrides" in [finding.code for finding in replaced.findings]
    assert "sweep_overrides" not in [finding.code for finding in stacked.findings]


def test_the_warning_names_what_the_points_drop_of_a_scenario(tmp_path):
    scenarios = {"bad": {"pd_scale": 3, "shocks": [{"where": {"bank": "A"}, "lgd_shift": 0.1}]}}
    ranges = {"pd_scale": {"Retail": between(1, 2)}, "shocks": [{"where": {"bank": "B"}} | PD]}
    text = warned(swept(ranges, scenarios=scenarios))["sweep_overrides"]
    assert "its points drop pd_scale = 3 in all other sectors; and its 1 shock" in text
    sweep = {"points": 2, "macro": {"gdp_growth": between(-4, -1)}}
    exercise = sg.Exercise.load(sg.init(tmp_path, template="supervisory"), sweep=sweep)
    (text,) = (each.text for each in exercise.findings if each.code == "sweep_overrides" and "adverse" in each.text)
    assert re.search("its points drop the macro of .*unemployment", text)


def test_an_idle_on_top_is_only_noted():
    exercise = swept(PD | {"on_top": True})
    assert "on_top has no effect" in noted(exercise)["no_effect"]
    assert "no_effect" not in warned(exercise)


def test_a_swept_year_replaces_the_swept_key_of_all_years_unless_it_is_on_top():
    for on_top in (False, True):
        exercise = swept(PD | {"years": {"2": {"pd_scale": between(2, 3), "on_top": on_top}}}, horizon={"years": 2})
        always, in_year = exercise.inputs.design.sweep.values[0]
        assert exercise.cells[1].later[0].defaults.pd_scale == (always * in_year if on_top else in_year)


def test_a_key_that_a_study_has_too_is_refused_in_the_studys_name():
    with pytest.raises(sg.InputError, match="pd_scale is also an axis of a study"):
        swept(PD, grid={"use": ["pd_sensitivity"]})


def test_a_question_about_the_exercise_itself_does_not_plan_a_large_sweep():
    exercise = swept(PD | {"points": 128, "on_top": True}, scenarios={"bad": {"pd_scale": 2}})
    with collecting() as findings:
        workspace = _reference_workspace(exercise)
    assert [cell.label for cell in workspace.plan.design.cells] == ["baseline"]
    assert not [each.text for each in findings if each.code == "no_effect"]


def test_a_grid_and_a_sweep_each_have_their_own_on_top():
    scenarios, grid = {"bad": {"pd_scale": 2, "lgd_shift": 0.1}}, {"lgd_shift": [0.05], "on_top": True}
    exercise = swept(PD, scenarios=scenarios, grid=grid)
    assert exercise.cells[-1].severity.lgd_shift == pytest.approx(0.15)
    assert [exercise.cells[-1].defaults.pd_scale] == exercise.inputs.design.sweep.values[-1]
    assert "no_effect" not in warned(exercise)


def test_replace_keeps_the_options_that_it_does_not_name_and_replaces_ranges_whole():
    exercise = swept(PD)
    assert len(exercise.replace(sweep={"points": 8}).cells) == 9
    other = exercise.replace(sweep={"lgd_shift": between(0, 0.1)})
    assert (len(other.cells), other.settings.model.methods) == (5, [])
    assert {cell.defaults.pd_scale for cell in other.cells} == {1}
    assert exercise.replace(sweep={}).settings.model.methods == ["simulation"]
    assert exercise.replace(model={"methods": ["irb"]}).settings.model.methods == ["irb"]


def test_the_fingerprint_covers_all_that_was_given_and_no_default():
    changes = [{}, {"points": 8}, {"pd_scale": between(0.8, 1.6)}, {"on_top": True}, {"expected_only": False}]
    prints = [swept(PD | change).fingerprint for change in changes]
    assert len(set(prints)) == len(changes)
    assert swept(PD | {"on_top": False, "points": 4.0}).fingerprint == prints[0]


def test_a_key_that_moves_nothing_is_named_and_settings_of_the_simulation_are_not():
    exercise = swept(PD | {"copula_df": between(3, 9), "collateral_scale": between(0.5, 1)})
    findings = sg.check(exercise).description.findings
    assert [each.text.split(" has no effect")[0] for each in findings if each.code == "no_effect"] == [
        "The sweep of copula_df",
        "The sweep of collateral_scale",
    ]


def test_expected_only_keeps_the_warnings_that_are_not_about_methods():
    model = {"loading": 0.4, "confidence": [0.95], "pd": 0.3}
    exercise = swept(PD, model=model, horizon={"years": 1, "persistence": 0.5})

    def idle(exercise):
        return [each.text for each in sg.check(exercise).description.findings if each.code == "no_effect"]

    assert [text.split(" has no")[0] for text in idle(exercise)] == ["[model] pd", "[horizon] persistence"]
    without_methods = idle(swept(PD, model=model).replace(model={"methods": []}))
    assert "[model] loading has no effect, as methods is empty, and it changes no expected figure in any cell." in (
        without_methods
    )


def test_paths_on_the_command_line_are_idle_because_of_expected_only(tmp_path, cli):
    file = sg.init(tmp_path)
    file.write_text(file.read_text() + "[sweep]\npoints = 2\nexpected_only = true\nead_scale = { low = 1, high = 2 }")
    status, text, told = cli("check", file, "--paths", 1000)
    assert status == 0
    assert "The option paths has no effect with expected_only under [sweep]" in " ".join(told.split())
    assert "methods lacks" not in text + told


def test_a_number_of_points_that_is_no_power_of_two_is_kept_with_a_note():
    assert len(swept(PD | {"points": 5}).cells) == 6
    assert "such as 8" in noted(swept(PD | {"points": 5}))["sweep_points_uneven"]


def test_sweeping_what_banks_give_themselves_is_warned_of():
    banks = pd.DataFrame({"bank": ["A", "B", "C"], "capital": 20, "rwa": 140, "hurdle": [0.07, 0.08, 0.09]})
    texts = warned(swept({"hurdle": between(0.05, 0.1), "lgd": between(0.2, 0.5)}, banks=banks))
    assert texts["own_terms_overridden"].startswith("The sweep of hurdle holds for every bank")
    assert texts["lgd_replaced"].startswith("The sweep of lgd replaces the loans' own LGDs")


def test_macro_values_are_judged_at_the_ends_of_their_range_and_not_at_each_point(tmp_path):
    plain = sg.Exercise.load(sg.init(tmp_path, template="supervisory"), scenarios={})

    def codes(low, high):
        exercise = plain.replace(sweep={"points": 16, "macro": {"gdp_growth": between(low, high)}})
        return [finding.code for finding in exercise.findings]

    assert "macro_units_differ" not in codes(-1, 1)
    assert "macro_units_differ" in codes(-0.05, 0.02)


@pytest.mark.parametrize(
    ("sweep", "cause"),
    [
        ({}, "no key to sweep"),
        ({"pd_scale": between(1, 1)}, "range of pd_scale is empty"),
        ({"pd_scale": {}}, "must be a range, like { low = a, high = b }. It has neither"),
        ({"pd_scale": {"Retail": between(2, 1)}}, "range of pd_scale.Retail is reversed"),
        ({"pd_scale": {"low": 1}}, "It has low"),
        ({"pd_scale": {"low": 1, "high": 2, "step": 0.1}}, "It has low and high and step"),
        ({"pd_scale": [1, 2]}, "belongs under [grid]"),
        ({"pd_scale": {"Retail": between(1, 2), "Chemicals": 2}}, "pd_scale.Chemicals must be a range"),
        ({"pd_scale": between("1", 2)}, "the low of pd_scale is '1'"),
        ({"pd_scale": between(False, True)}, "the low of pd_scale is False"),
        ({"copula_df": between(3, np.inf)}, "the high of copula_df is inf"),
        ({"pd_scale": between(np.nan, 2)}, "the low of pd_scale is nan"),
        ({"pd_scale": between(-1, 2)}, "pd_scale: -1.0 should be greater than or equal to 0"),
        ({"lgd": between(0.3, 60)}, "Rates are fractions"),
        ({"persistence": between(0, 1)}, "persistence: 1.0 should be less than 1"),
        ({"correlation": between(0, 2)}, "must lie from -1 to 1"),
        ({"spillover": between(0, 1)}, "spillover is not numeric"),
        ({"granularity": between(1, 9)}, "only words and whole numbers"),
        ({"pd_scal": between(1, 2)}, 'Did you mean "pd_scale"?'),
        ({"loading": between(0.1, 0.2)}, '"asset_correlation_scale" moves this one'),
        ({"income": between(1, 2)}, "Only a scenario's keys can be swept"),
        ({"pd_scale.Retail": between(1, 2)}, '{"pd_scale": {"Retail": ...}}'),
        ({"point": 8} | PD, 'Did you mean "points"?'),
        ({"pd_scale": {"Retial": between(1, 2)}}, 'Did you mean "Retail"?'),
        ({"hurdle": {"Retail": between(0, 0.1)}}, "hurdle"),
        ({"cutoffs": between(-2, -1)}, "like cutoffs.Retail = "),
        ({"macro": {"gdp": between(-2, -1)}}, 'no model uses the macro variable "gdp"'),
        ({"years": {"2": PD}}, "there is no [horizon]"),
        ({"shocks": [{"where": {"bank": "A"}}]}, "shocks.1 has no key to sweep"),
        ({"shocks": PD}, "[[sweep.shocks]]"),
        ({"lgd_scale": between(1, 2)}, "lgd_scale is also an axis of [grid]"),
        ({"points": 0} | PD, "points: 0 should be greater than or equal to 2"),
        ({"points": 2.5} | PD, "points: 2.5 should be a valid integer"),
        ({"points": 10**12} | PD, "the limit is 50,000"),
        ({"on_top": "yes"} | PD, "on_top: 'yes' should be a valid boolean"),
    ],
)
def test_a_bad_sweep_is_refused_with_its_cause(sweep, cause):
    with pytest.raises(sg.InputError, match=re.escape(cause)):
        swept(sweep, grid={"lgd_scale": [1.1]})
