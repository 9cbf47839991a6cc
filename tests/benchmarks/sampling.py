"""Tail sampling beside plain sampling: the time to a given error in the 99.9% value at risk.

Variances are measured over seeds, and not taken from the standard errors that a run reports.
"""

from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import ndtri
from threadpoolctl import threadpool_limits
from timing import EBA, computed, once, show

import stressgrid as sg
from stressgrid.engine.tasks import measure_tasks
from stressgrid.engine.workspace import Workspace
from stressgrid.models import factors, streams, tails
from stressgrid.models.book import conditional_pd


def measured(plan):
    """Each bank's value at risk."""
    blocks = computed(Workspace(plan), measure_tasks(plan, 0))
    return np.concatenate([block.banks.value_at_risk[0, :, 0] for block in blocks])


def variance_and_seconds(exercise, sampling, paths, seeds):
    plans = [
        sg.check(exercise.replace(simulation={"sampling": sampling, "paths": paths, "seed": seed}))
        for seed in range(seeds)
    ]
    found = [measured(plans[0])]
    seconds = once(lambda: found.extend(map(measured, plans[1:]))) / (seeds - 1)
    return np.var(found, axis=0, ddof=1), seconds


def compare(name, exercise, target, paths, seeds):
    (plain, plain_seconds), (tail, tail_seconds) = (
        variance_and_seconds(exercise, kind, paths, seeds) for kind in ("plain", "tail")
    )
    gain, cost = plain[tail > 0] / tail[tail > 0], tail_seconds / plain_seconds
    if target:
        show(
            f"{name}: times sooner",
            np.median(gain) / cost,
            target,
            detail=f"variance cut {np.median(gain):.0f} times, at {cost:.1f} times the cost",
        )
    show(f"{name}: largest rise in a bank's variance", 1 / gain.min(), 2, at_least=False)


def stratification(counts):
    """A mean shift, stratified along its direction, beside tail sampling on the infinitely fine benchmark."""
    plan = sg.check(
        sg.Exercise(
            exposures=counts,
            correlation="gics11_2003_2004",
            model={"pd": 0.02, "loading": 0.5},
            simulation={"sampling": "tail"},
        )
    )
    law, paths, found = plan.laws[0], 20_000, {False: [], True: []}
    shift, book = law.components[1].mean, plan.inputs.book
    direction = shift / np.linalg.norm(shift)
    for seed in range(100):
        for stratified, values in found.items():
            normals, weight = factors.draw_normals(law, streams.path_keys(seed, np.arange(paths)))
            if stratified:
                plain, jitter = int(paths * law.components[0].share), np.random.default_rng(seed).random(paths)
                along = np.append(
                    ndtri((np.arange(plain) + jitter[:plain]) / plain),
                    ndtri((np.arange(paths - plain) + jitter[plain:]) / (paths - plain)) + shift @ direction,
                )
                normals += np.outer(direction, along - direction @ normals)
                weight = 1 / (plain / paths + (1 - plain / paths) * np.exp(shift @ normals - shift @ shift / 2))
            loss = book.ead @ conditional_pd(0.02, 0.5, (law.root @ normals)[book.sector])
            order = np.argsort(-loss)
            tail = tails.Tails(np.array([0, len(order)]), loss[order], order, weight[order])
            values.append(tails.measure(tail, paths, 0.999)[0].value_at_risk.item())
    print(
        "A stratified mean shift would cut the variance a further "
        f"{np.var(found[False]) / np.var(found[True]):.1f} times, with no name risk."
    )


if __name__ == "__main__":
    threadpool_limits(1)
    counts = pd.read_csv(Path(__file__).parents[2] / "examples/duellmann_masschelein/benchmark.csv", comment="#")
    single = pd.DataFrame(
        {"bank": "A", "sector": counts["sector"].repeat(counts["loans"]), "ead": np.linspace(0.99, 1.01, 6000)}
    )
    compare(
        "6,000 loans",
        sg.Exercise(exposures=single, correlation="gics11_2003_2004", model={"pd": 0.02, "loading": 0.5}),
        30,
        30_000,
        200,
    )
    huge = pd.DataFrame(
        {
            "bank": "A",
            "sector": "S",
            "ead": [*np.linspace(0.5, 1.5, 200), 300, 400, 500],
            "pd": [0.01] * 200 + [0.0002] * 3,
            "loading": 0.1,
        }
    )
    compare("A few huge loans", sg.Exercise(exposures=huge), None, 100_000, 200)
    if EBA.exists():
        eba = sg.Exercise(exposures=EBA / "exposures.csv", correlation="icb18_2007_2010", model={"loading": 0.364})
        compare("The EBA banks, median", eba, 10, 20_000, 60)
    stratification(counts)
