"""Rules of docs/architecture.md that no linter holds."""

import importlib
import pkgutil

import pytest

import stressgrid as sg
from stressgrid.engine import backlog, tasks
from stressgrid.models.capital import capital_after
from support import mixed_exercise

LAYERS = ("engine", "store", "methods", "exercise", "models")
EVERY_METHOD = {"confidence": [0.95], "methods": ["simulation", "pykhtin", "irb", "creditriskplus"], "pd_volatility": 1}


def module_state():
    """The size of every container at the top of a module, and of every cache of a function."""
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


def test_a_run_leaves_nothing_in_any_module(tmp_path):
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
    position = capital_after(plan.inputs.accounts, found.income.values, found.bank_loss.values.T)
    weight = found.weight.values
    assert weight @ position.shortfall.sum(axis=1) == pytest.approx(found.system_shortfall_mean.item(), rel=1e-6)
    assert found.system_shortfall_mean > 0
