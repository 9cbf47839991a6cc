"""The demo replaces its own store without being asked, and so must know it from any other."""

import tempfile
import warnings
from pathlib import Path

from stressgrid.engine.archive import load_plan_with_names
from stressgrid.engine.formats import LATEST, format_of
from stressgrid.errors import InputError, StoreError
from stressgrid.exercise.exercise import Exercise
from stressgrid.exercise.starter import Template, write_demo
from stressgrid.store.store import ROOT, Store


def refuse_another_store(path: Path, template: Template = "basic") -> None:
    store = Store(path)
    runs = [run for run in (None if store.is_moving() else store, store.pending()) if run and run.header()]
    if not all(_is_replaceable(run, template) for run in runs):
        raise InputError(f"{path} holds the run of another exercise, which would be lost. Choose another folder.")


def _is_replaceable(store: Store, template: Template) -> bool:
    """Whether it is the demo, with any number of paths, or was stopped before it held anything."""
    if not store.attrs().get("complete") and all(key.startswith((ROOT, "inputs/")) for key in store.files.sizes()):
        return True
    try:
        stored = load_plan_with_names(store)
    except StoreError:
        return False
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        try:
            demo = Exercise.load(write_demo(folder, template), simulation={"paths": stored.design.simulation.paths})
        except InputError:  # The demo does not run with so few paths.
            return False
        if (format := format_of(stored)) is LATEST:  # Its fingerprint needs no plan.
            return demo.fingerprint == stored.fingerprint
        return format.same_exercise(format.plan(demo), stored)
