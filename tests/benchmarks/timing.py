"""What the benchmarks share. They print figures and assert nothing about time."""

import subprocess
import sys
import time
import warnings
from pathlib import Path

from stressgrid import StressgridWarning

warnings.simplefilter("ignore", StressgridWarning)
EBA = Path(__file__).parents[3] / "shared/data/eba_2025"  # Public data, used where it is present.
# Started from a small process, since a child's peak memory counts that of its parent at the fork.
MEASURED = """
import os, subprocess, sys
process = subprocess.Popen(sys.argv[1:], stdout=subprocess.DEVNULL)
_, status, usage = os.wait4(process.pid, 0)
print(usage.ru_maxrss * 1024)
sys.exit(status != 0)
"""


def command(*arguments):
    """The seconds that a command takes, and the peak memory of its largest process in bytes."""
    start = time.perf_counter()
    line = [sys.executable, "-S", "-c", MEASURED, sys.executable, "-m", "stressgrid", *map(str, arguments)]
    done = subprocess.run(line, capture_output=True, text=True)
    if done.returncode:
        raise RuntimeError(done.stderr)
    return time.perf_counter() - start, int(done.stdout)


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
