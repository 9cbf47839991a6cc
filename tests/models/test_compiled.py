"""Numba's cache, and functions that are compiled for compiled callers."""

from types import FunctionType

import numba
import numpy as np
import pytest

from stressgrid.models import streams
from stressgrid.models.compiled import cache_is_empty, compiled, subroutine


@pytest.fixture
def cache(tmp_path, monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    return tmp_path


def as_in_a_new_process():
    @compiled
    def scaled(loss, times):
        if times is not None:
            return loss * times
        return loss

    return scaled


def test_the_cache_is_filled_once_and_then_read(cache):
    assert as_in_a_new_process()(2.0, 3.0) == 6
    again = as_in_a_new_process()
    assert (again(2.0, 3.0), len(again.stats.cache_hits), len(again.stats.cache_misses)) == (6, 1, 0)


def test_the_cache_is_empty_until_a_model_is_compiled(cache):
    assert cache_is_empty()
    plain = streams.path_keys.py_func
    compiled(FunctionType(plain.__code__, plain.__globals__))(0, np.arange(1))
    assert not cache_is_empty()


def test_code_that_was_saved_under_other_types_is_not_run(cache):
    first = as_in_a_new_process()
    assert (first(2.0, 3.0), first(2.0, None)) == (6, 2)
    with_times, without = sorted(cache.rglob("*.nbc"))
    with_times.write_bytes(without.read_bytes())  # As when two processes save at the same moment.
    assert as_in_a_new_process()(2.0, 3.0) == 6


def test_a_subroutine_can_be_called_from_compiled_code_and_from_python():
    halved = subroutine(lambda loss: loss / 2)
    assert numba.njit(lambda loss: halved(loss) + 1)(4.0) == 3
    assert halved(4.0) == 2
