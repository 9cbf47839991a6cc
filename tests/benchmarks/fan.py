"""What the percentiles of the capital ratio cost, beside the rest of a three-year simulation.

python fan.py [--loans N] [--banks N] [--chunks N]
"""

import argparse
import tempfile
import time
from dataclasses import replace
from pathlib import Path

from timing import computed, show
from years import ADVERSE, HORIZON, write_exercise, write_system

import stressgrid as sg
from stressgrid.engine.formats import format_of
from stressgrid.engine.tasks import Block, Chunk, Measure
from stressgrid.engine.workspace import Workspace
from stressgrid.store import encoding

CASES = {"exact": ("", ""), "condensed": ("", "condense = true"), "tail sampling": ("", 'sampling = "tail"')}
CASES["five LGDs on one simulation"] = ("[grid]\nlgd_scale = [0.8, 0.9, 1, 1.1, 1.2]\n", "")


def cpu_seconds(workspace):
    """To simulate and measure the first bundle."""
    start = time.process_time()
    computed(workspace, [Measure(0, block) for block in range(workspace.plan.blocks)])
    return time.process_time() - start


def record_bytes(workspace):
    """Of the first chunk."""
    plan, (summaries,) = workspace.plan, computed(workspace, [Chunk(0, 0)])
    records = (format_of(plan).encode(plan, Block(0, 0, block), each) for block, each in enumerate(summaries))
    return sum(len(encoding.pack(record.arrays, record.header)) for record in records)


def main():
    parser = argparse.ArgumentParser()
    for name, default in {"loans": 200_000, "banks": 1578, "chunks": 3}.items():
        parser.add_argument(f"--{name}", type=int, default=default)
    given = parser.parse_args()
    with tempfile.TemporaryDirectory() as temporary:
        folder = Path(temporary)
        write_system(folder, given.loans, given.banks)
        for name, (grid, simulation) in CASES.items():
            write_exercise(folder, 100_000, ADVERSE + HORIZON + grid, simulation=simulation)
            plan = sg.check(folder)
            plan = replace(plan, paths=min(given.chunks * plan.chunk, plan.paths))
            others = {name: dims for name, dims in plan.variables.items() if "percentile" not in dims}
            both = [Workspace(plan)]
            both.append(Workspace(replace(plan, variables=others), both[0].cache))
            size, size_without = map(record_bytes, both)
            in_turns = [[cpu_seconds(each) for each in both] for _ in range(3)]
            seconds, without = map(min, zip(*in_turns))
            records = f"a chunk's record has {size / 1e3:,.0f} kB, and {size_without / 1e3:,.0f} without"
            show(f"With the fan over without, {name}", seconds / without, 1.1, False, f"{seconds:.2f} s; {records}")


if __name__ == "__main__":
    main()
