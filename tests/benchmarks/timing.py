"""What the benchmarks share. They print figures and assert nothing about time."""

import time


def best(function, repeats=3):
    """The least of a few timings, in seconds, after one call to warm up."""
    function()
    return min(once(function) for _ in range(repeats))


def once(function):
    start = time.perf_counter()
    function()
    return time.perf_counter() - start


def show(name, measured, target, at_least=True, detail=""):
    met = measured >= target if at_least else measured <= target
    sign = ">=" if at_least else "<="
    print(f"{name:<58} {measured:8.2f}  target {sign} {target:<5} {'met' if met else 'MISSED':<7}{detail}", flush=True)
