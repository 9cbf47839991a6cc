"""Programs select the traces of `sg.charts` by name. These are the release's names and rows for its stores."""

import pytest

import stressgrid as sg

VAR = "Value at risk, 95%"
# By store and chart, the names of the traces in the last scenario.
RELEASED = {
    ("macro", "capital_ratios"): [None, "Before", "After", "After, below the hurdle", "Hurdle"],
    ("macro", "group_ratios"): ["Before", "After"],
    ("macro", "fall"): ["Direct losses", "Higher LGD", "Interest income"],
    ("macro", "heat_map"): [None],
    ("macro", "loss_tail"): ["baseline", VAR, "slump", VAR],
    ("macro", "grid_axis"): ["slump", "baseline"],
    ("macro", "assumptions"): ["Range over the axis", "This cell"],
    ("macro", "concentration"): [""],
    ("macro", "joint_failures"): ["baseline", "slump"],
    ("cutoffs", "fall"): ["Direct losses", "Spill-over"],
    ("cutoffs", "methods"): ["IRB", "Simulated", "CreditRisk+"],
}
ADDED = {"capital_ratios": ["Baseline"], "group_ratios": ["Baseline"]}
TWO_BANKS = {
    ("macro", "capital_ratios"): ("C", "B"),
    ("macro", "fall"): ("All banks", "C", "A"),
    ("macro", "heat_map"): ("C", "B"),
    ("cutoffs", "methods"): ("C", "A"),
}


@pytest.fixture(scope="module")
def draw(old_stores):
    opened = {store: sg.open_results(old_stores / store) for store in ("macro", "cutoffs")}

    def figure(store, chart, **options):
        return getattr(sg.charts, chart)(opened[store], opened[store].scenario.values[-1], **options)

    return figure


@pytest.mark.parametrize(("store", "chart"), RELEASED)
def test_a_chart_keeps_its_traces_with_their_names_and_in_their_order(draw, store, chart):
    assert [trace.name for trace in draw(store, chart).data] == RELEASED[store, chart] + ADDED.get(chart, [])


@pytest.mark.parametrize(("store", "chart"), TWO_BANKS)
def test_most_chooses_the_same_banks(draw, store, chart):
    assert draw(store, chart, most=2).layout.yaxis.ticktext == TWO_BANKS[store, chart]
