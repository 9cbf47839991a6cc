"""What the benchmarks share. They print figures and assert nothing about time."""

import subprocess
import sys
import time
import warnings
from pathlib import Path

import dask

from stressgrid import StressgridWarning
from stressgrid.engine.graph import graph_in_memory, key_of
from stressgrid.engine.tasks import Chunk
from stressgrid.engine.workspace import Workspace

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


def command(*arguments, environment=None):
    """The seconds that a command takes, and the peak memory of its largest process in bytes."""
    start = time.perf_counter()
    line = [sys.executable, "-S", "-c", MEASURED, sys.executable, "-m", "stressgrid", *map(str, arguments)]
    done = subprocess.run(line, env=environment, capture_output=True, text=True)
    if done.returncode:
        raise RuntimeError(done.stderr)
    return time.perf_counter() - start, int(done.stdout)


def computed(workspace, tasks):
    """The records of some tasks, on one thread and with no store."""
    graph = graph_in_memory(workspace.plan, tasks, "benchmark", "workspace") | {"workspace": workspace}
    return dask.get(graph, [key_of(task, "benchmark") for task in tasks])


def chunk_seconds(plan, bundle=0):
    """For all the chunks of a bundle, once its book is arranged."""
    workspace, chunks = Workspace(plan), [Chunk(bundle, chunk) for chunk in range(plan.chunks)]
    computed(workspace, chunks[:1])
    return once(lambda: computed(workspace, chunks))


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
