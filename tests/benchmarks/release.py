"""The checkout beside the latest release: the time of whole runs, their memory, and the bits of the examples."""

import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from scaling import system
from timing import EBA, command, show

import stressgrid as sg
from engine import write_distinct

sys.path.insert(0, str(Path(__file__).parents[1]))
import releases
from compatibility import record

SIDES = {"release": releases.environment(), "ours": dict(os.environ)}
OPTIONS = {  # Each ends an exercise file whose last table is [model].
    "random LGD": "lgd_sd = 0.25",
    "an LGD that rises in bad years": "lgd_loading = 0.3",
    "a t copula": "copula_df = 10",
    "tail sampling": '[simulation]\nsampling = "tail"',
    "each loan split in four": "[scenarios.split]\ngranularity = 4",
}


def beside(name, folder, *options, repeats=3):
    """The two take turns, so that a busy moment of the machine falls on both. The least time of each counts."""
    line = ["run", folder, "--out", folder / "store", *options]
    seconds, memory = {side: [] for side in SIDES}, {}
    for _ in range(repeats):
        for side, environment in SIDES.items():
            shutil.rmtree(folder / "store", ignore_errors=True)
            taken, memory[side] = command(*line, environment=environment)
            seconds[side].append(taken)
    ours, theirs = min(seconds["ours"]), min(seconds["release"])
    detail = f"{ours:.1f} s against {theirs:.1f}; {memory['ours'] / 1e9:.2f} GB against {memory['release'] / 1e9:.2f}"
    show(f"{name}: time over the release's", ours / theirs, 1.05, at_least=False, detail=detail)
    return memory["ours"]


def edit(folder, old, new):
    file = folder / "exercise.toml"
    assert old in file.read_text()
    file.write_text(file.read_text().replace(old, new))


def small(folder):
    sg.write_demo(folder / "demo")
    beside("The demo", folder / "demo", repeats=5)
    write_distinct(folder, 200_000)
    beside("200,000 loans and paths, one worker", folder, "--paths", 200_000, "--workers", 1)


def model_options(folder):
    """Each takes a way of its own through the kernel, which the other runs may never take."""
    for name, setting in OPTIONS.items():
        write_distinct(folder, 200_000)
        with open(folder / "exercise.toml", "a") as file:
            file.write(setting)
        beside(f"200,000 loans with {name}", folder, "--paths", 200_000, "--workers", 1, repeats=2)


def grids(folder):
    sg.write_demo(folder / "demo")
    studies = ["--study", "lgd_sensitivity", "--study", "correlation_stress", "--study", "granularity"]
    beside("The demo over a grid of 60 points", folder / "demo", *studies, "--paths", 5000, repeats=2)
    if EBA.exists():
        (folder / "exercise.toml").write_text(
            f'[data]\nexposures = "{EBA / "exposures.csv"}"\ncorrelation = "icb18_2007_2010"\n'
            '[model]\nloading = 0.364\n[simulation]\nsampling = "tail"\nkeep = "measures"\n'
            "precision = 0.005\nmax_paths = 500_000\n"
        )
        beside("The EBA banks, to a precision", folder, repeats=2)


def many_banks(folder):
    beside("1,578 banks, 100,000 loans", system(folder, 1578, 100_000), "--paths", 100_000, repeats=2)
    wide = system(folder, 500, 100_000)
    edit(wide, "[model]", "[model]\nconfidence = [0.5]")
    memory = beside("500 banks at confidence 0.5", wide, "--paths", 100_000, repeats=1)
    show("500 banks at confidence 0.5: GB in the largest process", memory / 1e9, 1.5, at_least=False)


def examples(folder):
    """Every run that an example of the release makes. Only a corrected rule may explain a variable that differs."""
    tools = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    for side in SIDES:
        shutil.copytree(releases.files() / "examples", folder / side, ignore=shutil.ignore_patterns("out"))
    for script in sorted([*folder.glob("ours/*/check.py"), *folder.glob("ours/*/run.sh")]):
        found = {}
        for side, environment in SIDES.items():
            file = folder / side / script.relative_to(folder / "ours")
            options = {"env": environment | {"PATH": tools}, "check": True, "capture_output": True}
            if file.suffix == ".sh":
                subprocess.run(["bash", file], **options)
                file = file.parent / "out/results.zarr"
            subprocess.run([sys.executable, record.__file__, folder / "found.npz", file], **options)
            found[side] = dict(np.load(folder / "found.npz"))
        unlike = {name.partition("/")[2] for name in found["release"] if differs(name, found["release"], found["ours"])}
        cells = sum(len(values) for name, values in found["ours"].items() if name.endswith("/bank_loss"))
        print(f"{script.parent.name}, {cells} cells, differs in: {', '.join(sorted(unlike)) or 'nothing'}")


def differs(name, then, now):
    """In any bit of a path, or beyond twelve digits in a figure."""
    try:
        return record.largest_difference({name: then[name]}, now) > 1e-12
    except AssertionError:
        return True


PARTS = {part.__name__: part for part in (small, model_options, grids, many_banks, examples)}

if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        sg.write_demo(scratch)
        for environment in SIDES.values():  # Compiles each one's kernel.
            command(
                "run", scratch, "--out", f"{scratch}/store", "--overwrite", "--paths", 2000, environment=environment
            )
    for name in sys.argv[1:] or PARTS:
        with tempfile.TemporaryDirectory() as scratch:
            PARTS[name](Path(scratch))
