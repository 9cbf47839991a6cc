"""A call that the release accepted is accepted still, and means the same."""

import json
from pathlib import Path

import pytest

import stressgrid as sg
from compatibility import pin

FOLDER = Path(__file__).parent / "format-1"
RELEASED = json.loads((FOLDER / "public.json").read_text())
POSITIONAL, VARIABLE = "POSITIONAL_OR_KEYWORD", ("VAR_KEYWORD", "VAR_POSITIONAL")
# The charts took these through **options.
CHART_OPTIONS = {
    "capital_ratios": "most",
    "fall": "most",
    "heat_map": "most",
    "methods": "most",
    "loss_tail": "bank",
    "grid_axis": "axis",
    "concentration": "index",
}


@pytest.mark.parametrize("function", RELEASED["functions"])
def test_a_function_keeps_its_parameters_in_order_with_their_defaults(function):
    then, now = RELEASED["functions"][function], pin.signatures()[function]
    if function.startswith("charts."):
        then = [parameter for parameter in then if parameter[0] != "options"]
        if option := CHART_OPTIONS.get(function.removeprefix("charts.")):
            assert {option, "options"} & {name for name, _, _ in now}
    positional = [parameter for parameter in then if parameter[1] == POSITIONAL]
    assert now[: len(positional)] == positional
    assert [parameter for parameter in then if parameter not in now] == []
    added = [parameter for parameter in now if parameter not in then]
    assert [name for name, kind, default in added if default is None and kind not in VARIABLE] == []


def test_every_command_keeps_its_flags():
    now = pin.commands()
    lost = {command: set(flags) - set(now[command]) for command, flags in RELEASED["commands"].items()}
    assert {command: flags for command, flags in lost.items() if flags} == {}


def test_returned_objects_keep_their_attributes(tmp_path):
    exercise = FOLDER / "exercises/cutoffs.toml"
    sg.run(exercise, tmp_path / "store")
    now = pin.attributes(exercise, tmp_path / "store")
    assert "capital" in dict(sg.Exercise.load(exercise).inputs.accounts.items())
    lost = {kind: set(names) - set(now[kind]) for kind, names in RELEASED["attributes"].items()}
    assert {kind: names for kind, names in lost.items() if names} == {}
