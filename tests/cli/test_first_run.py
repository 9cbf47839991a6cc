"""The process that compiles beside a first run."""

import psutil
import pytest

from stressgrid.cli import first_run
from stressgrid.models.kernel import losses


def children():
    return set(psutil.Process().children())


@pytest.mark.parametrize(("cold", "workers", "started"), [(True, None, 1), (True, 1, 0), (False, None, 0)])
def test_it_starts_only_where_it_helps_and_ends_with_a_run_that_fails(cold, workers, started, monkeypatch):
    monkeypatch.setattr(first_run, "_would_help", lambda: cold)
    before = children()
    with pytest.raises(KeyboardInterrupt), first_run.compiling_ahead(workers):
        during = children() - before
        raise KeyboardInterrupt
    assert (len(during), children() - before) == (started, set())


def test_its_exercise_reaches_the_kernel_of_pools(monkeypatch):
    """Nobody hears that process, so an exercise that is no longer valid would go unnoticed."""
    calls, add = [], losses.add_pool_losses
    monkeypatch.setattr(losses, "add_pool_losses", lambda *arguments: calls.append(add(*arguments)))
    first_run._simulate_pools()
    assert calls
