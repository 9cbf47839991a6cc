"""Plain `compare` of runs whose sweeps or horizons differ."""

import functools

import stressgrid as sg
from attribution_twin import one_year

PD, LGD = {"pd_scale": {"low": 0.5, "high": 2}}, {"lgd_shift": {"low": 0, "high": 0.2}}


def results_of(**sections):
    return sg.simulate(sg.Exercise(**one_year() | {"scenarios": {"bad": {"ead_scale": 1.2}}} | sections))


def swept(ranges, **sections):
    return results_of(sweep={"points": 2} | ranges, **sections)


@functools.cache
def first_sweep():
    return swept(PD | LGD)


def test_the_points_of_sweeps_with_their_keys_in_another_order_are_left_out_with_the_cause():
    found = sg.compare(first_sweep(), swept(LGD | PD))
    assert 'in the order "pd_scale", "lgd_shift", and the second "lgd_shift", "pd_scale"' in found.inputs[0]
    assert set(found.results["scenario"]) == {"baseline", "bad"}
    assert not found.results["beyond_noise"].any()


def test_a_changed_range_is_named_and_its_points_do_not_crowd_out_a_changed_scenario():
    wider = PD | {"lgd_shift": {"low": 0, "high": 0.3}}
    found = sg.compare(first_sweep(), swept(wider, scenarios={"bad": {"ead_scale": 1.3}}))
    assert found.inputs[-3:] == [
        "sweep.lgd_shift.high: 0.2 → 0.3",
        'Defined differently: "bad".',
        "Defined differently: 4 cells at the sweep's points.",
    ]
    assert "baseline, point=2" in set(found.results.query("beyond_noise")["scenario"])


def test_horizons_of_different_length_compare_only_in_the_figures_of_single_years():
    found = sg.compare(results_of(horizon={"years": 2}), results_of(horizon={"years": 3}))
    assert "do not compare, and are left out" in found.inputs[0]
    assert set(found.results["figure"]) == {"exposure", "irb_capital", "impairment_by_year", "capital_ratio_by_year"}
    assert not found.results["beyond_noise"].any()
