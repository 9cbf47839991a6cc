"""A run in phases and parts, as job arrays do it."""

import psutil
import pytest
from hypothesis import given
from hypothesis import strategies as st

import stressgrid as sg
from stressgrid.engine import plan as plan_module
from stressgrid.engine.phases import PHASES, Phases
from support import assert_same_bits, mixed_exercise

SHAPES = {
    "plain": ({}, 1000),
    "a tree of merges": ({"model": {"confidence": [0.999]}, "paths": 2000}, 100),
    "whole bundles": ({"grid": {"pd_scale": [0.5, 1, 1.5, 2, 3, 4, 5]}, "paths": 2000}, 1000),
    "a precision": ({"simulation": {"precision": 0.012, "max_paths": 400_000}, "paths": 2000}, 5000),
}


def in_phases(store, parts, rounds=1):
    for phase in [*PHASES[:-1]] * rounds + [PHASES[-1]]:
        for part in reversed(range(1, parts + 1)):
            sg.work(store, part, parts, phase=phase)


@pytest.mark.parametrize("shape", SHAPES)
def test_the_phases_do_each_task_once_and_leave_none_to_the_closing_job(tmp_path, performed, shape, monkeypatch):
    if shape == "a tree of merges":
        monkeypatch.setattr(plan_module, "FAN_IN", range(4, 5))
    changes, chunk = SHAPES[shape]
    exercise = mixed_exercise(**changes)
    expected = sg.run(exercise, tmp_path / "whole", chunk=chunk, workers=1)
    whole, performed[:] = sorted(performed), []
    assert any("merge" in name for name in whole) == (shape == "a tree of merges")
    assert (expected.attrs["paths"] > exercise.settings.simulation.paths) == (shape == "a precision")
    sg.prepare(exercise, tmp_path / "parts", chunk=chunk)
    in_phases(tmp_path / "parts", 3, rounds=4 if shape == "a precision" else 1)
    assert sorted(performed) == whole
    assert_same_bits(sg.finish(tmp_path / "parts"), expected)
    assert sorted(performed) == whole


def test_a_part_that_holds_whole_bundles_does_their_later_phases_too(tmp_path):
    changes, chunk = SHAPES["whole bundles"]
    sg.prepare(mixed_exercise(**changes), tmp_path, chunk=chunk)
    for part in (1, 2, 3):
        sg.work(tmp_path, part, 3, phase="simulate")
    assert set(sg.status(tmp_path).left.values()) == {0}


def test_a_later_phase_does_what_it_can_and_says_what_it_lacks(tmp_path, performed):
    sg.prepare(mixed_exercise(), tmp_path, chunk=1000)
    for part in range(1, 14):  # Of 14 tasks, so the second bundle lacks its last chunk.
        sg.work(tmp_path, part, 14)
    performed.clear()
    with pytest.raises(sg.StoreError, match='(?s)lacks the earlier work behind 1 task.*"simulate", "merge"'):
        sg.work(tmp_path, phase="measure")
    assert performed == ["tail/0"]
    with pytest.raises(sg.InputError, match='Did you mean "measure"'):
        sg.work(tmp_path, phase="measures")


@pytest.fixture(scope="module")
def phases():
    return Phases(sg.check(mixed_exercise(grid={"pd_scale": [0.1, 1, 2, 3, 30]}), chunk=500))


@given(st.sampled_from(PHASES), st.integers(1, 150))
def test_parts_hold_every_task_once_and_none_is_empty_without_need(phases, phase, parts):
    found = [phases.part(phase, part, parts) for part in range(1, parts + 1)]
    assert [task for part in found for task in part] == phases.tasks[phase]
    assert sum(map(bool, found)) == min(parts, len(phases.tasks[phase]))


def test_a_part_on_several_processes_has_the_same_bits_and_opens_no_port(tmp_path, performed):
    before, ports, children = set(psutil.Process().children()), [], set()

    def look(*_):
        new = set(psutil.Process().children()) - before
        children.update(child for child in new if "spawn_main" in " ".join(child.cmdline()))
        ports.extend(port for child in children for port in child.net_connections())

    sg.prepare(mixed_exercise(), tmp_path, chunk=1000)
    assert sg.work(tmp_path, phase="simulate", workers=2, processes=True, progress=look) > 14
    assert (len(children), ports, performed) == (2, [], [])
    assert_same_bits(sg.finish(tmp_path), sg.simulate(mixed_exercise()))
