"""Rules of docs/architecture.md that no linter holds."""

import importlib
import pkgutil

import numpy as np
import pytest

import stressgrid as sg
from stressgrid.engine import backlog, catalogue, tasks
from stressgrid.engine.formats.keys import FIRST_COLUMNS
from stressgrid.engine.ledger import ledger_of
from stressgrid.engine.reducers.reduction import REDUCERS
from stressgrid.engine.workspace import Workspace
from stressgrid.methods import METHODS
from stressgrid.models.book import COLUMNS
from stressgrid.models.capital import roll_forward
from stressgrid.models.sums import UNIT, sum_in_units
from support import mixed_exercise

LAYERS = ("engine", "store", "methods", "exercise", "models")
EVERY_METHOD = {"confidence": [0.95], "methods": ["simulation", "pykhtin", "irb", "creditriskplus"], "pd_volatility": 1}


def module_state():
    """The size of every container at the top of a module, and of every function cache in `engine`."""
    state = {}
    for module in pkgutil.walk_packages(sg.__path__, "stressgrid."):
        if module.name.split(".")[1] not in LAYERS:
            continue
        for name, value in vars(importlib.import_module(module.name)).items():
            if isinstance(value, dict | list | set) and not name.startswith("__"):
                state[module.name, name] = len(value)
            elif hasattr(value, "cache_info") and module.name.startswith("stressgrid.engine"):
                state[module.name, name] = value.cache_info().currsize
    return state


def test_a_run_leaves_nothing_in_any_module(tmp_path, afresh):
    before = module_state()
    sg.run(mixed_exercise(model=EVERY_METHOD, seed=41, simulation={"keep": "measures"}), tmp_path).compute()
    assert module_state() == before


def test_run_and_simulate_perform_the_same_tasks(tmp_path, monkeypatch):
    computed = []
    for step in (tasks.Closed, tasks.Chunk, tasks.Merge, tasks.Measure, tasks.Contribute):

        def recording(task, *arguments, compute=step.compute):
            computed.append(task)
            return compute(task, *arguments)

        monkeypatch.setattr(step, "compute", recording)
    plan = sg.check(mixed_exercise(), chunk=100)
    sg.run(plan, tmp_path, workers=1)
    by_run, computed[:] = list(computed), []
    sg.simulate(plan).drop_dims("path").compute()
    assert sorted(computed, key=str) == sorted(by_run, key=str)
    assert {type(task) for task in set(by_run) - set(backlog.kept_tasks(plan))} == {tasks.Merge}


@pytest.mark.parametrize("sampling", ["plain", "tail"])
def test_simulated_breaches_are_those_of_the_one_capital_function(sampling):
    plan = sg.check(mixed_exercise(simulation={"sampling": sampling}))
    found = sg.simulate(plan).sel(scenario="autos").compute()
    ledger = ledger_of(Workspace(plan), plan.design.cells[plan.design.find_cell("autos")])
    position = roll_forward(ledger, found.bank_loss.values.T[None])
    weight = found.weight.values
    assert weight @ position.shortfall[0].sum(axis=1) == pytest.approx(found.system_shortfall_mean.item(), rel=1e-6)
    assert found.system_shortfall_mean > 0


def test_every_later_column_has_a_switch_and_an_example():
    later = {name: column for name, column in COLUMNS.items() if name not in FIRST_COLUMNS}
    assert [name for name, column in later.items() if column.switch is None or column.example is None] == []


def test_two_variables_of_one_name_are_refused(monkeypatch):
    monkeypatch.setitem(METHODS["irb"].variables, "value_at_risk", REDUCERS[0].variables["value_at_risk"])
    with pytest.raises(ValueError, match="value_at_risk"):
        catalogue.all_variables()


def test_an_exact_sum_refuses_what_it_cannot_hold():
    assert sum_in_units(np.full((1, 1000), 0.25)) / UNIT == [250]
    with pytest.raises(OverflowError):
        sum_in_units(np.full(1000, 1e6))
