"""From results, in any of their forms, back to the store or the exercise that they came from."""

import json
import os
from contextlib import suppress
from typing import Protocol, TypeAlias

import xarray as xr

from stressgrid.errors import InputError, StoreError, StressgridError
from stressgrid.findings import Finding
from stressgrid.store.files import StorePath, locate
from stressgrid.store.store import Store
from stressgrid.tables.originals import Originals

Results: TypeAlias = xr.Dataset | StorePath
UNSTORED = "stressgrid"  # The entry of `Dataset.encoding` that holds the origin of results which have no store.


class Origin(Protocol):
    """What a reader may ask about the inputs of results. A `Store` is one."""

    def inputs(self) -> xr.Dataset: ...

    def borrowers(self) -> list[str]: ...

    def originals(self) -> Originals: ...


def has_origin(results: Results) -> bool:
    """Some of xarray's operations make a dataset forget."""
    return not isinstance(results, xr.Dataset) or UNSTORED in results.encoding or "source" in results.encoding


def origin_of(results: Results) -> Origin:
    if isinstance(results, xr.Dataset) and UNSTORED in results.encoding:
        return results.encoding[UNSTORED]
    return store_of(results)


def originals_of(results: Results) -> Originals:
    """Results in memory may have outlived their store, or forgotten it. They still have the exercise as written."""
    if not isinstance(results, xr.Dataset):
        return store_of(results).originals()
    with suppress(StressgridError):
        return origin_of(results).originals()
    return Originals(written=json.loads(results.attrs.get("exercise", "{}")))


def late_findings(results: xr.Dataset) -> list[Finding]:
    """Those that lazy results have not yet found. This computes their closed forms."""
    return results.encoding[UNSTORED].late_findings() if UNSTORED in results.encoding else []


def store_of(results: Results) -> Store:
    """The store at a path, or the one that these results were opened from."""
    if isinstance(results, str | os.PathLike):
        return Store.attach(results)
    if not isinstance(results, xr.Dataset):
        raise InputError(
            f"This needs results, or the path of their store, and not an object of type {type(results).__name__}.\n"
            "  For an exercise, call sg.run(exercise) first."
        )
    if UNSTORED in results.encoding:
        raise InputError("These results have no store. To make one, call sg.run(results, out=...).")
    if not has_origin(results):
        raise InputError(
            "These results no longer say where they came from, as can happen after arithmetic or a merge.\n"
            "  Pass the results as sg.run returned them, or the path of their store."
        )
    source, run = results.encoding["source"], results.attrs.get("run")
    if not locate(source).entries():
        raise Store(source).gone()
    store = Store.attach(source)
    if run not in (None, store.run):
        raise StoreError(f"{store.url} was replaced by another run. Open or run it again.")
    return store
