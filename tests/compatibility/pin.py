"""Writes the pinned stores and signatures of a release, by running that release on the exercises in its folder.

    python tests/compatibility/pin.py ef877cd format-1

It uses public names alone, so that it runs under any release. What it wrote is never edited.
"""

import inspect
import json
import sys
import tarfile
import tempfile
import warnings
from dataclasses import fields, is_dataclass
from pathlib import Path

import numpy as np

import stressgrid as sg

CHUNK = 500
EVERY = 23  # Of the paths, one in so many is pinned, and each scenario's worst ten.


def figures(store):
    """Every variable of a store, and what `explain` finds in its tail paths."""
    results = sg.open_results(store).compute()
    worst = np.argsort(-results.bank_loss.sum("bank").values, axis=-1, kind="stable")[:, :10]
    paths = np.union1d(np.arange(0, results.sizes["path"], EVERY), worst)
    found = {name: variable.values for name, variable in results.isel(path=paths).data_vars.items()}
    explained = sg.explain(store, scenario=results.scenario.values[-1]).borrowers
    return found | {"path": paths, "explained": explained["contribution"].to_numpy()}


def parameters(function):
    return [
        [parameter.name, parameter.kind.name, None if parameter.default is parameter.empty else repr(parameter.default)]
        for parameter in inspect.signature(function).parameters.values()
    ]


def signatures():
    """The parameters of every public function, and of the constructor and methods of `Exercise`."""
    found = {"Exercise.load": sg.Exercise.load, "Exercise.replace": sg.Exercise.replace}
    found |= {"shipped.files": sg.shipped.files, "calibrate.Calibration.save": sg.calibrate.Calibration.save}
    for prefix, module in (("", sg), ("calibrate.", sg.calibrate), ("charts.", sg.charts)):
        for name in module.__all__:
            value = getattr(module, name)
            if callable(value) and not (inspect.isclass(value) and issubclass(value, Exception)):
                found[prefix + name] = value
    return {name: parameters(function) for name, function in sorted(found.items())}


def commands():
    """The arguments and flags of every command."""
    import typer

    from stressgrid.cli.main import app

    def walk(name, command):
        yield name, sorted(flag for parameter in command.params for flag in parameter.opts)
        for word, below in getattr(command, "commands", {}).items():
            yield from walk(f"{name} {word}", below)

    return dict(walk("stressgrid", typer.main.get_command(app)))


def attributes(exercise_file, store):
    """The attributes of each kind of object that a public function returns."""
    exercise = sg.Exercise.load(exercise_file)
    records = [sg.status(store), sg.explain(store), sg.compare(store, store), sg.reverse(exercise)]
    records.append(sg.submit(exercise, store, "slurm", dry_run=True))
    found = {type(one).__name__: [field.name for field in fields(one)] for one in records if is_dataclass(one)}
    for one in (exercise, sg.check(exercise), exercise.cells[0]):
        found[type(one).__name__] = [name for name in dir(one) if not name.startswith(("_", "model_"))]
    return found


def write(folder):
    exercises = folder / "exercises"
    with tempfile.TemporaryDirectory() as scratch:
        stores, pinned = Path(scratch) / "stores", {}
        for file in sorted(exercises.glob("*.toml")):
            sg.run(file, stores / file.stem, chunk=CHUNK, workers=1)
            pinned |= {f"{file.stem}/{name}": values for name, values in figures(stores / file.stem).items()}
        sg.prepare(exercises / "cutoffs.toml", stores / "cutoffs-unfinished", chunk=CHUNK)
        sg.work(stores / "cutoffs-unfinished", 2, 3)
        sg.prepare(exercises / "precision.toml", stores / "precision-unfinished", chunk=CHUNK)
        sg.work(stores / "precision-unfinished", 1, 2)
        sg.run(stores / "precision", stores / "precision-repeated", workers=1)
        np.savez_compressed(folder / "figures.npz", **pinned)
        with tarfile.open(folder / "stores.tar.xz", "w:xz") as archive:
            archive.add(stores, ".")
        public = {"functions": signatures(), "commands": commands()}
        public["attributes"] = attributes(exercises / "cutoffs.toml", stores / "cutoffs")
    sections = (
        f' "{section}": {{\n' + ",\n".join(f'  "{name}": {json.dumps(value)}' for name, value in entries.items())
        for section, entries in public.items()
    )
    (folder / "public.json").write_text("{\n" + "\n },\n".join(sections) + "\n }\n}\n")


if __name__ == "__main__":
    warnings.simplefilter("ignore", sg.StressgridWarning)
    commit, name, *inside = sys.argv[1:]
    if inside:
        write(Path(__file__).parent / name)
    else:
        sys.path.insert(0, str(Path(__file__).parents[1]))
        import releases

        releases.python(commit, __file__, commit, name, "inside")
