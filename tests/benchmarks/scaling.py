"""Synthetic national systems: size, workers, overheads, and the graph of a very large run."""

import pickle
import sys
import tempfile
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from multiprocessing import get_context
from pathlib import Path

from threadpoolctl import threadpool_limits
from timing import chunk_seconds, command, computed, once, show

import stressgrid as sg
from stressgrid.engine import backlog, planning, run
from stressgrid.engine.outputs import output_tasks
from stressgrid.engine.schedulers import Cluster
from stressgrid.engine.stored import StoredRun
from stressgrid.engine.workspace import Workspace


def system(folder, banks, loans, keep="measures"):
    folder = folder / f"{banks}-{loans}-{keep}"
    if not folder.exists():
        command("synthesize", folder, "--banks", banks, "--loans", loans)
        (folder / "exercise.toml").write_text((folder / "exercise.toml").read_text().replace("measures", keep))
    return folder


def timed(folder, paths, workers=2):
    return command("run", folder, "--out", folder / "store", "--overwrite", "--paths", paths, "--workers", workers)


def growth(folder):
    base = timed(system(folder, 158, 100_000), 100_000)[0]
    for name, banks, loans, paths in (
        ("loans", 158, 1_000_000, 100_000),
        ("banks", 1578, 100_000, 100_000),
        ("paths", 158, 100_000, 1_000_000),
    ):
        show(
            f"Time for ten times the {name}",
            timed(system(folder, banks, loans), paths)[0] / base,
            12,
            False,
            f"from {base:.0f} s",
        )


def simulate_chunks(folder):
    plan = sg.check(sg.Exercise.load(folder, simulation={"paths": 100_000}))
    with threadpool_limits(1):
        return chunk_seconds(plan, 1)


def workers(folder):
    folder, paths = system(folder, 28, 200_000, "banks"), 800_000
    one, two = (timed(folder, paths, count)[0] for count in (1, 2))
    show("Two workers over one", one / two, 1.8, detail=f"{one:.0f} s and {two:.0f} s")
    with ProcessPoolExecutor(2, get_context("spawn")) as pool:
        alone, beside = (max(pool.map(simulate_chunks, [folder] * count)) for count in (1, 2))
    print(f"The machine's own limit, from two processes that share nothing: {2 * alone / beside:.2f}", flush=True)

    # The same graph with no store and no start-up.
    def bare():
        plan = sg.check(sg.Exercise.load(folder, simulation={"paths": paths}))
        with threadpool_limits(1):
            computed(Workspace(plan), output_tasks(plan))

    show("Share of start-up, scheduling and storing", 1 - once(bare) / one, 0.15, at_least=False)


def graph(folder):
    """1,000 cells and a million paths. The plan is of 5 million loans, with each task's cost times ten."""
    from stressgrid.cluster.local import local_client

    grid = {"pd_scale": [1 + step / 100 for step in range(50)], "correlation_blend": [step / 10 for step in range(10)]}
    exercise = sg.Exercise.load(system(folder, 1578, 5_000_000), simulation={"paths": 1_000_000}, grid=grid)
    plans = []
    print(f"Planning 1,000 cells of 5 million loans: {once(lambda: plans.append(sg.check(exercise))):.0f} s")
    plan = plans[0]
    plan = replace(plan, bundles=[replace(bundle, seconds=10 * bundle.seconds) for bundle in plan.bundles])
    plan = planning.with_chunk(plan, None)
    print(f"Core hours: {plan.rough_seconds / 3600:,.0f}; disk: {plan.disk_bytes / 1e9:.0f} GB")
    with local_client(1, processes=False) as client:
        client.cluster.scale(0)
        scheduler, futures, steps = client.cluster.scheduler, [], Counter()
        with Cluster(client, 0).hosting(StoredRun("/shared/results.zarr", plan.fingerprint)) as find_run:

            def build():
                graph, tasks = run.stored_graph(plan, backlog.kept_tasks(plan), find_run)
                steps.update(type(task).__name__ for task in tasks.values())
                futures.extend(client.get(graph, list(graph), sync=False))
                while client.run_on_scheduler(lambda dask_scheduler: len(dask_scheduler.tasks)) < len(graph):
                    pass

            seconds = once(build)
            size = len(pickle.dumps([task.run_spec for task in scheduler.tasks.values()]))
    print(f"Tasks: {dict(steps)}, with {plan.chunk:,} paths in a chunk and {plan.blocks} blocks of banks")
    print(f"The graph: {size / 1e6:.0f} MB, built and taken in by the scheduler in {seconds:.0f} s")


PARTS = {part.__name__: part for part in (growth, workers, graph)}

if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        timed(system(Path(scratch), 3, 1000), 10_000)  # Compiles the kernel.
        for name in sys.argv[1:] or PARTS:
            PARTS[name](Path(scratch))
