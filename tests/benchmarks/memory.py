"""Memory on one node: reading a register, each further worker, and 50 million loans. It needs Linux, and 12 GB.

python memory.py [reading] [workers] [fifty_million] [--ours]
"""

import contextlib
import shutil
import subprocess
import sys
import tempfile
import time
from collections import defaultdict
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import psutil
from release import SIDES, edit
from scaling import system
from timing import show

BANKS, LOANS = 1578, 5_000_000
PAUSE = 10  # Reading a process's pages takes time, so the sampler rests this many times as long.


class Watched(NamedTuple):
    seconds: float
    together: float  # The peak of all processes' PSS, in GB. A page that several share counts once.
    own: list[float]  # The peak USS of each process in GB, the command's own first: the pages that only it maps.


def watched(*arguments, environment=None):
    """Runs a command, and samples the memory of all its processes."""
    line = [sys.executable, "-m", "stressgrid", *map(str, arguments)]
    together, own, start = 0, defaultdict(int), time.perf_counter()
    with (
        tempfile.TemporaryFile("w+") as errors,
        psutil.Popen(line, env=environment, stdout=subprocess.DEVNULL, stderr=errors) as command,
    ):
        while command.poll() is None:
            began = time.process_time()
            sample = _sample(command)
            together = max(together, sum(memory.pss for memory in sample.values()))
            for process, memory in sample.items():
                own[process] = max(own[process], memory.uss)
            with contextlib.suppress(psutil.TimeoutExpired):
                command.wait(max(0.02, PAUSE * (time.process_time() - began)))
        if command.wait():
            errors.seek(0)
            raise RuntimeError(errors.read())
    return Watched(time.perf_counter() - start, together / 1e9, [size / 1e9 for size in own.values()])


def _sample(command):
    sample = {}
    with contextlib.suppress(psutil.Error):
        for process in [command, *command.children(recursive=True)]:
            with contextlib.suppress(psutil.Error):  # It may have ended since.
                sample[process.pid] = process.memory_full_info()
    return sample


def run(folder, *options, environment=None):
    shutil.rmtree(folder / "store", ignore_errors=True)
    return watched("run", folder, "--out", folder / "store", *options, environment=environment)


def in_parts(whole, parts):
    """The same register as so many Parquet files, which are cut without regard to banks."""
    folder = whole.with_name(f"{whole.name}-in-{parts}")
    shutil.copytree(whole, folder, ignore=shutil.ignore_patterns("*.parquet", "store"))
    loans = pd.read_parquet(whole / "exposures.parquet")
    for number, rows in enumerate(np.array_split(np.arange(len(loans)), parts)):
        loans.iloc[rows].astype({"bank": "str"}).to_parquet(folder / f"part-{number:04}.parquet", index=False)
    edit(folder, "exposures.parquet", "part-*.parquet")
    return folder


def prepared(name, folder):
    """Reading, planning and storing the inputs. The two sides take turns, and the quicker run of each counts."""
    runs = {side: [] for side in SIDES}
    for _ in range(2):
        for side, environment in SIDES.items():
            runs[side].append(run(folder, "--prepare", environment=environment))
    ours, theirs = min(runs["ours"]), min(runs["release"])
    detail = f"{ours.seconds:.1f} s against {theirs.seconds:.1f}; {ours.together:.2f} GB against {theirs.together:.2f}"
    show(f"{name}: time over the release's", ours.seconds / theirs.seconds, 1, at_least=False, detail=detail)
    return ours


def reading(folder):
    whole = system(folder, BANKS, LOANS)
    one = prepared("Preparing 5 million loans", whole)
    for parts in (50, 1578):
        many = prepared(f"The same in {parts:,} files", in_parts(whole, parts))
        show(f"The same in {parts:,} files: memory over one file's", many.together / one.together, 1.25, at_least=False)


def workers(folder):
    """The second worker's own memory counts, since one of the two must build what they share."""
    whole = system(folder, BANKS, LOANS)
    for side, environment in SIDES.items():
        if side == "release" and "--ours" in sys.argv:
            continue
        one, two = (run(whole, "--paths", 20_000, "--workers", count, environment=environment) for count in (1, 2))
        _, second, *_ = sorted(two.own[1:], reverse=True)
        detail = f"all together {one.together:.2f} GB with one worker, and {two.together:.2f} with two"
        show(f"5 million loans, exact, {side}: a further worker's own MB", 1000 * second, 500, False, detail)


def fifty_million(folder):
    """Times are of the plain command, since starting processes would pad the smaller run and flatter the ratio."""
    few, many = system(folder, BANKS, LOANS), system(folder, BANKS, 10 * LOANS)
    for each in (few, many):
        edit(each, "[simulation]", "[simulation]\ncondense = true")
    small = min(run(few) for _ in range(2))  # A first large run still compiles a little.
    large = run(many)
    detail = f"{large.seconds:.0f} s against {small.seconds:.1f}"
    show("50 million loans, condensed: time over 5 million's", large.seconds / small.seconds, 12, False, detail)
    detail = f"{small.together:.2f} GB for 5 million"
    show("50 million loans, condensed: GB in all processes", large.together, 10, False, detail)
    apart = run(many, "--workers", 2)
    show("The same on two worker processes: GB in all", apart.together, 10, False, f"{apart.seconds:.0f} s")


def warm_up(folder):
    """Compiles each side's kernel, and our condensed one."""
    small = system(folder, 20, 100_000)
    for environment in SIDES.values():
        run(small, "--paths", 2000, environment=environment)
    if "fifty_million" in chosen():
        edit(small, "[simulation]", "[simulation]\ncondense = true")
        run(small, "--paths", 2000)


def chosen():
    return [name for name in PARTS if name in sys.argv] or PARTS


PARTS = {part.__name__: part for part in (reading, workers, fifty_million)}

if __name__ == "__main__":
    for part in [warm_up, *(PARTS[name] for name in chosen())]:
        with tempfile.TemporaryDirectory() as scratch:
            part(Path(scratch))
