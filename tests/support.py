"""Books and checks that many tests share."""

import hashlib
import os
import resource
import subprocess
import sys
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import stressgrid as sg
from stressgrid.engine import unstored
from stressgrid.engine.tasks import Measure
from stressgrid.engine.workspace import Workspace

COMMAND = [sys.executable, "-m", "stressgrid"]
FAULTS = Path(__file__).parent / "faults"
SECTORS = ["Automobiles and Parts", "Chemicals", "Retail"]


def reference(name):
    return pd.read_csv(Path(__file__).parent / "reference" / f"{name}.csv", comment="#", index_col=0)


def loans(count=1, **columns):
    return pd.DataFrame({"bank": "A", "sector": "S", "ead": 1.0, "pd": 0.01, "lgd": 1.0} | columns, index=range(count))


def exercise(exposures, paths=20_000, seed=0, simulation=None, **sections):
    return sg.Exercise(exposures=exposures, simulation={"paths": paths, "seed": seed} | (simulation or {}), **sections)


def results(exposures, paths=20_000, **sections):
    """With the measures computed, and the paths still lazy."""
    lazy = sg.simulate(exercise(exposures, paths, **sections))
    return lazy.assign(lazy.drop_dims("path", errors="ignore").compute().data_vars)


def mixed_book(seed=0, rows=300):
    """Three banks with single loans, shared borrowers, pools of all sizes and infinite pools."""
    rng = np.random.default_rng(seed)
    borrower = rng.integers(rows * 3 // 4, size=rows)
    return pd.DataFrame(
        {
            "bank": rng.choice(["A", "B", "C"], rows),
            "borrower": borrower,
            "sector": np.array(SECTORS)[borrower % 3],
            "ead": rng.lognormal(0, 1, rows),
            "pd": rng.lognormal(-4.3, 1, rows).clip(max=1),
            "lgd": rng.choice([0.3, 0.45, 0.6], rows),
            "loans": rng.choice([1, 3, 400, np.inf], rows, p=[0.8, 0.1, 0.05, 0.05]),
        }
    )


def mixed_exercise(book=None, paths=6_000, **changes):
    sections = {
        "banks": pd.DataFrame(
            {"bank": ["A", "B", "C"], "group": ["x", "x", "y"], "capital": [13, 20, 25], "rwa": 140, "tier1": 10}
        ),
        "correlation": "icb16_2005_2006",
        "model": {"loading": 0.4, "confidence": [0.95, 0.99]},
        "scenarios": {"autos": {"use": "auto_crisis"}},
    }
    return exercise(mixed_book() if book is None else book, paths, **sections | changes)


def measured(plan, bundle=0):
    """A bundle's first block of measures, through the graph in memory."""
    return unstored.compute(Workspace(plan), Measure(bundle, 0))


def with_seed(plan, seed):
    """Planning does not depend on the seed, and takes longer than a small simulation."""
    design = plan.design.model_copy(update={"simulation": plan.design.simulation.model_copy(update={"seed": seed})})
    return replace(plan, inputs=replace(plan.inputs, design=design))


def benchmark_book(pools=False):
    """Düllmann and Masschelein's 6,000 equal loans, whose exposure sums to 100."""
    counts = reference("gics11_benchmark_portfolio")["loans"]
    if pools:
        return loans(11, sector=counts.index, ead=counts.to_numpy() / 60, loans=counts.to_numpy(), pd=0.02, lgd=0.45)
    return loans(6000, sector=counts.index.repeat(counts), ead=1 / 60, pd=0.02, lgd=0.45)


def assert_same_bits(one, other):
    """In every variable, the paths too."""
    assert set(one.data_vars) == set(other.data_vars)
    xr.testing.assert_equal(one.compute(), other.compute())


def assert_close(estimate, truth, error, errors=4):
    """Within so many standard errors. Four are passed by chance once in 16,000 times."""
    estimate, truth, error = (np.asarray(value, float) for value in (estimate, truth, error))
    assert (np.abs(estimate - truth) <= errors * error + 1e-12).all(), (estimate, truth, error)


def assert_same_mean(one, other):
    """Of two independent samples along the last axis."""
    error = np.sqrt(one.var(axis=-1) / one.shape[-1] + other.var(axis=-1) / other.shape[-1])
    assert_close(one.mean(axis=-1), other.mean(axis=-1), error)


def contents(folder):
    return {
        str(path.relative_to(folder)): hashlib.sha256(path.read_bytes()).digest()
        for path in Path(folder).rglob("*")
        if path.is_file()
    }


def flip(path, place=0.5):
    data = bytearray(path.read_bytes())
    data[int(place * len(data))] ^= 1
    path.write_bytes(data)


def command(*arguments, **options):
    return subprocess.run([*COMMAND, *map(str, arguments)], capture_output=True, text=True, timeout=300, **options)


def wait_until(condition, seconds=120):
    """The limit only keeps a failure from hanging. Asking by a command is spaced out, lest it take a whole core."""
    deadline = time.monotonic() + seconds
    while True:
        before = _seconds_of_children()
        if found := condition():
            return found
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(min(0.02 + 10 * (_seconds_of_children() - before), 0.5))


def _seconds_of_children():
    used = resource.getrusage(resource.RUSAGE_CHILDREN)
    return used.ru_utime + used.ru_stime


def require(present, what):
    """Skips without a real component, except in CI, which installs them all."""
    if not present:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"{what} is not installed; .ci/run installs it")


def loopback_cluster(**options):
    from distributed import LocalCluster

    private = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    return LocalCluster(
        host="127.0.0.1", dashboard_address=None, scheduler_kwargs=private, threads_per_worker=1, **options
    )


def warned(work):
    """The texts of the warnings that a plan or results hold, by code. Notes are left out."""
    return _texts(work, "warning")


def noted(work):
    return _texts(work, "note")


def _texts(work, severity):
    from stressgrid.store.findings import from_attrs

    findings = from_attrs(work.attrs) if isinstance(work, xr.Dataset) else sg.check(work).description.findings
    texts = {}
    for finding in findings:
        if finding.severity == severity:
            texts[finding.code] = f"{texts.get(finding.code, '')} {finding.text}".strip()
    return texts
