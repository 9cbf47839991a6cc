"""A plan as it lies in a store, from where each worker reads it once."""

import dataclasses
import json
import threading
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from stressgrid.engine.plan import Group, Plan
from stressgrid.errors import InputError, StoreError, StressgridError
from stressgrid.exercise.inputs import Design, Inputs
from stressgrid.models.book import Book
from stressgrid.models.factors import Component, FactorLaw
from stressgrid.models.tilting import Region
from stressgrid.store import encoding
from stressgrid.store.store import PLAN, Store

Names = tuple[np.ndarray, np.ndarray]  # Borrowers' names: where each ends, and their UTF-8 bytes.
BOOK_COLUMNS = [field.name for field in dataclasses.fields(Book)[2:]]


def save_plan(store: Store, plan: Plan, names: Names, header: dict[str, Any]) -> None:
    inputs, design = plan.inputs, plan.design
    variables: dict[str, Any] = {f"row_{name}": ("row", column) for name, column in inputs.book.columns().items()}
    variables |= {f"bank_{name}": ("bank", column) for name, column in inputs.accounts.items()}
    variables |= {
        f"weight_{name}": ("weight", part) for name, part in zip(("name", "sector", "value"), inputs.factor_weights)
    }
    variables |= {
        "correlation": (("matrix", "factor", "other_factor"), inputs.matrices),
        "income": (("forecast", "component", "bank"), inputs.income),
        "pd_volatility": ("factor", inputs.pd_volatility),
        "cell": ("scenario", np.array([cell.model_dump_json() for cell in design.cells], object)),
    }
    labels = {"bank": np.array(design.banks, object), "factor": np.array(design.factors, object)}
    attrs = {"design": design.model_dump_json(exclude={"cells", "banks", "factors"})}
    blobs = encoding.dataset_blobs(xr.Dataset(variables, labels, attrs), "inputs/")
    blobs |= encoding.dataset_blobs(
        xr.Dataset({"end": ("name", names[0]), "text": ("byte", names[1])}), "inputs/names/"
    )
    laws = json.loads(json.dumps([dataclasses.asdict(law) for law in plan.laws], default=np.ndarray.tolist))
    groups = [dataclasses.asdict(group) for group in plan.groups]
    store.put(PLAN, {}, blobs, **header, laws=laws, groups=groups, keep=plan.keep, about=plan.about)


def load_plan(store: Store) -> Plan:
    header, stored = store.need(PLAN)[1], store.inputs()
    labels = {"banks": list(stored["bank"].values), "factors": list(stored["factor"].values)}
    cells = [json.loads(cell) for cell in stored["cell"].values]
    design = Design.model_validate(json.loads(stored.attrs["design"]) | labels | {"cells": cells})
    inputs = Inputs(
        design,
        Book(len(design.banks), len(design.factors), **{name: stored[f"row_{name}"].values for name in BOOK_COLUMNS}),
        {str(name)[5:]: stored[name].values for name in stored.data_vars if str(name).startswith("bank_")},
        stored["correlation"].values,
        stored["income"].values,
        stored["pd_volatility"].values,
        (stored["weight_name"].values, stored["weight_sector"].values, stored["weight_value"].values),
    )
    laws, groups = [_law(law) for law in header["laws"]], [Group(**group) for group in header["groups"]]
    grown = store.get("paths")
    paths = grown[1]["paths"] if grown else design.simulation.paths
    return Plan(inputs, laws, groups, header["keep"], header["chunk"], paths, header["fingerprint"], header["about"])


def _law(saved: dict[str, Any]) -> FactorLaw:
    def arrays(fields: dict[str, Any]) -> dict[str, Any]:
        return {name: np.array(value, float) if isinstance(value, list) else value for name, value in fields.items()}

    region = arrays(saved["region"])
    cut = len(region["upper"])
    region |= {
        "slopes": region["slopes"].reshape(cut, cut),
        "extra": region["extra"].reshape(len(region["extra_upper"]), cut),
    }
    components = [Component(**arrays(part)) for part in saved["components"]]
    return replace(FactorLaw(**arrays(saved | {"components": None})), region=Region(**region), components=components)


def load_names(store: Store) -> Names:
    stored = store.inputs("names")
    return stored["end"].values, stored["text"].values


class Stored(NamedTuple):
    """Stands for a plan in the task graph, so that no loan rides in it."""

    url: str
    run: str | None
    paths: int


_loaded: dict[tuple[str, str | None], Plan] = {}
_loading = threading.Lock()


def remember(source: Stored, plan: Plan) -> None:
    """For workers that are threads of this process."""
    _loaded.clear()
    _loaded[source.url, source.run] = plan


def resolve(source: "Stored | Plan", same_versions: bool = False) -> Plan:
    if isinstance(source, Plan):
        return source
    with _loading:
        if (plan := _loaded.get((source.url, source.run))) is None:
            try:
                store = Store.attach(source.url)
            except InputError:
                raise StressgridError(
                    f"A worker cannot see {source.url}. Put the store on a shared file system, or on S3."
                ) from None
            if store.run != source.run:
                raise StoreError(f"{source.url} was replaced by another run. Open or run it again.")
            if same_versions:
                store.check_versions("A worker")
            remember(source, plan := load_plan(store))
    return replace(plan, paths=source.paths)
