"""The time left, on a clock that the tests set."""

from types import SimpleNamespace

import pytest

from stressgrid.cli import console
from stressgrid.cli.time_left import TimeLeft


def endings(tasks, workers, seconds, delays):
    """When each of some equal tasks ends. `delays` has the one-off seconds of a few, by their numbers."""
    free, ends = [0.01 * worker for worker in range(workers)], []
    for task in range(tasks):
        worker = free.index(min(free))
        free[worker] += seconds + delays.get(task, 0)
        ends.append(free[worker])
    return sorted(ends)


def estimates(ends):
    """Pairs of the time and the estimate then, from when there is one."""
    time_left, found = TimeLeft(), []
    time_left.record(0.0, 0.0)
    for done, now in enumerate(ends, 1):
        time_left.record(now, done / len(ends))
        if time_left.seconds is not None:
            found.append((now, time_left.seconds))
    return found


@pytest.mark.parametrize(
    ("workers", "seconds", "delays"),
    [
        (1, 2.0, {}),
        (1, 2.0, {0: 30}),
        (1, 0.1, {0: 5, 1: 20, 2: 3}),  # The closed forms, the kernel and the tails are compiled one after another.
        (1, 60.0, {0: 5, 1: 20}),
        (2, 2.0, {0: 5, 1: 20, 2: 15}),
        (8, 3.0, dict.fromkeys(range(8), 25)),  # Every worker compiles, and they end their tasks in bursts.
    ],
)
def test_every_estimate_is_right_however_long_the_start_took(workers, seconds, delays):
    ends = endings(400, workers, seconds, delays)
    found = estimates(ends)
    assert found[0][0] < sum(delays.values()) + 5 * max(seconds, 2)
    for now, left in found:
        assert left == pytest.approx(ends[-1] - now, rel=0.02, abs=1.01 * seconds)


def test_arranging_a_second_book_is_not_expected_again():
    ends = endings(100, 1, 2.0, {0: 30, 10: 40})
    for now, left in estimates(ends):
        if now >= ends[10]:
            assert left == pytest.approx(ends[-1] - now)


def test_a_lasting_change_of_pace_is_followed():
    ends = endings(100, 1, 2.0, dict.fromkeys(range(10, 100), 4))
    assert dict(estimates(ends))[ends[30]] == pytest.approx(ends[-1] - ends[30])


def test_a_new_round_forgets_the_pace_of_the_last():
    time_left = TimeLeft()
    for task in range(11):
        time_left.record(2.0 * task, task / 10)
    time_left.record(20.0, 0.0)
    assert time_left.seconds is None
    for task in range(1, 11):
        time_left.record(20 + 2.0 * task, task / 100)
    assert time_left.seconds == pytest.approx(180)


def test_a_log_gives_no_time_until_it_knows_the_pace(monkeypatch, capsys):
    clock = SimpleNamespace(monotonic=lambda: 0.0)
    monkeypatch.setattr(console, "time", clock)
    with console.progress() as report:
        for done, now in enumerate(endings(20, 1, 2.0, {0: 28}), 1):
            clock.monotonic = lambda now=now: now
            report("Simulating", done / 20)
    first, second, *_ = capsys.readouterr().err.splitlines()
    assert (first, second) == ("Simulating: 5% done.", "Simulating: 30% done, about 28 s left.")
