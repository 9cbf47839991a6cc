"""The EBA example over three years: what its expected figures cost beside its simulated paths.

python eba_years.py [--paths N] [--repeats N] [--profile]
"""

import argparse
import cProfile
import os
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from timing import EBA, computed, show

import stressgrid as sg
from stressgrid.engine.tasks import Chunk, Closed
from stressgrid.engine.workspace import Workspace

EXAMPLE = Path(__file__).parents[2] / "examples/eba_stress_test"


def example_folder(folder):
    """The example's own script writes the inputs, so that this times the exercise that its README describes."""
    example = shutil.copytree(EXAMPLE, folder / "example", ignore=shutil.ignore_patterns("out"))
    environment = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    done = subprocess.run(["bash", example / "run.sh", EBA.parent], env=environment, capture_output=True, text=True)
    if done.returncode:
        raise RuntimeError(done.stderr)
    return example


def example_plan(folder, paths):
    return sg.check(sg.Exercise.load(example_folder(folder), simulation={"paths": paths, "keep": "measures"}))


def cpu_seconds(workspace, tasks):
    """Processor time, which other work on the machine disturbs less than the clock's."""
    start = time.process_time()
    computed(workspace, tasks)
    return time.process_time() - start


def measure(plan, repeats, profile):
    bundles = range(len(plan.bundles))
    closed = [Closed(bundle) for bundle in bundles]
    chunks = [Chunk(bundle, chunk) for bundle in bundles for chunk in range(plan.chunks)]
    computed(Workspace(plan), [*closed, chunks[0]])
    expected, simulated = [], []
    for _ in range(repeats):
        # A workspace keeps its projections, so the expected figures get a new one and pay for them.
        workspace = Workspace(plan)
        expected.append(cpu_seconds(workspace, closed))
        simulated.append(cpu_seconds(workspace, chunks))
    detail = f"{min(expected):.2f} s and {min(simulated):.1f} s"
    show("The EBA example's expected figures over its paths", min(expected) / min(simulated), 0.1, False, detail)
    if profile:
        with cProfile.Profile() as profiler:
            computed(Workspace(plan), closed)
        profiler.print_stats("cumulative")


def main():
    parser = argparse.ArgumentParser()
    for name, default in {"paths": 100_000, "repeats": 1}.items():
        parser.add_argument(f"--{name}", type=int, default=default)
    parser.add_argument("--profile", action="store_true", help="Print where the expected figures spend their time.")
    given = parser.parse_args()
    if not (EBA / "full").exists():
        print(f"Skipped: there is no {EBA / 'full'}.")
        return
    with tempfile.TemporaryDirectory() as temporary:
        measure(example_plan(Path(temporary), given.paths), given.repeats, given.profile)


if __name__ == "__main__":
    main()
