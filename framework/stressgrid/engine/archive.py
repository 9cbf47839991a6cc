"""A plan as it lies in a store: its inputs under inputs/, which are public, and its decisions in work/plan."""

import json
from dataclasses import fields, replace
from typing import Any

import numpy as np
import xarray as xr

from stressgrid.engine.formats import FORMATS, format_of
from stressgrid.engine.formats.keys import FIRST_ACCOUNTS, written_json
from stressgrid.engine.plan import Plan
from stressgrid.exercise.inputs import Design, Inputs, Names
from stressgrid.models.book import COLUMNS, INDICES, OPTIONAL_INDICES, Book, FactorWeights, MacroTables, Mixing
from stressgrid.models.capital import Accounts
from stressgrid.store import encoding
from stressgrid.store.store import PLAN, Store

GROWN = "paths"  # The record of how many paths a run to a precision has come to.
LABELS = ("cells", "banks", "factors")  # The parts of the design that are arrays of their own.


def inputs_dataset(inputs: Inputs) -> xr.Dataset:
    """A column that the exercise did not turn on is left out, and so is a later account that no bank has."""
    design = inputs.design
    variables: dict[str, Any] = {f"row_{name}": ("row", column) for name, column in inputs.row_columns().items()}
    if design.segments:
        variables["segment_label"] = (("segment", "segment_column"), inputs.book.segment_labels)
    if (mixing := inputs.book.mixing) is not None:
        variables["sector_weight"] = (("sector", "factor"), mixing.by_sector)
        variables["mix_weight"] = (("mix", "factor"), mixing.by_mix)
    if (macro := inputs.book.macro) is not None:
        variables["macro_group"] = (("macro_sector", "macro_segment"), macro.group)
        variables["macro_value"] = (("macro_table", "macro_place"), macro.values)
    for name, column in vars(inputs.accounts).items():
        if name in FIRST_ACCOUNTS or not np.isnan(column).all():
            variables[f"bank_{name}"] = ("bank", column)
    if len(inputs.bank_paths):
        variables["bank_paths"] = (("table", "item", "year", "bank"), inputs.bank_paths)
    variables |= {f"weight_{name}": ("weight", part) for name, part in inputs.factor_weights._asdict().items()}
    variables |= {
        "correlation": (("matrix", "factor", "other_factor"), inputs.matrices),
        "income": (("forecast", "component", "bank"), inputs.income),
        "pd_volatility": ("sector" if design.sector_names else "factor", inputs.pd_volatility),
        "cell": ("scenario", np.array([written_json(cell) for cell in design.cells], object)),
    }
    labels = {"bank": np.array(design.banks, object), "factor": np.array(design.factors, object)}
    return xr.Dataset(variables, labels, {"design": written_json(design, without=LABELS)})


def _read_inputs(stored: xr.Dataset) -> Inputs:
    """Keys, columns and accounts that the store lacks take their defaults."""
    banks, factors = list(stored["bank"].values), list(stored["factor"].values)
    cells = [json.loads(cell) for cell in stored["cell"].values]
    design = Design.model_validate(
        json.loads(stored.attrs["design"]) | {"banks": banks, "factors": factors, "cells": cells}
    )
    unknown = xr.DataArray(np.full(len(banks), np.nan))
    return Inputs(
        design,
        _read_book(stored, design),
        Accounts(*(stored.get(f"bank_{field.name}", unknown).values for field in fields(Accounts))),
        stored["correlation"].values,
        stored["income"].values,
        stored["pd_volatility"].values,
        FactorWeights(*(stored[f"weight_{name}"].values for name in FactorWeights._fields)),
        stored["bank_paths"].values if "bank_paths" in stored else np.zeros((0, 0, 0, 0)),
    )


def _read_book(stored: xr.Dataset, design: Design) -> Book:
    names = [name for name in (*INDICES, *OPTIONAL_INDICES, *COLUMNS) if f"row_{name}" in stored]
    parts: dict[str, Any] = {name: stored[f"row_{name}"].values for name in names}
    parts["supplied"] = tuple(stored[f"row_supplied_{place}"].values for place in range(len(design.supplied)))
    if design.segments:
        parts["segment_labels"] = stored["segment_label"].values
    if "mix_weight" in stored:
        parts["mixing"] = Mixing(stored["sector_weight"].values, stored["mix_weight"].values)
    if "macro_group" in stored:
        parts["macro"] = MacroTables(stored["macro_group"].values, stored["macro_value"].values)
    return Book.of(len(design.banks), len(design.all_sectors), **parts)


def save_plan(store: Store, plan: Plan, header: dict[str, Any]) -> None:
    assert plan.names is not None
    if plan.paths != plan.design.simulation.paths:  # The plan of a finished run to a precision, to be repeated.
        save_paths(store, plan)
    names = xr.Dataset({"end": ("name", plan.names.end), "text": ("byte", plan.names.text)})
    blobs = encoding.dataset_blobs(inputs_dataset(plan.inputs), "inputs/") | encoding.dataset_blobs(
        names, "inputs/names/"
    )
    packed = format_of(plan).encode_plan(plan)
    store.put(PLAN, packed.arrays, blobs, **header, **packed.header)


def save_paths(store: Store, plan: Plan) -> None:
    store.put(GROWN, {}, paths=plan.paths)


def load_plan(store: Store, inputs: Inputs | None = None) -> Plan:
    """Without the borrowers' names. `inputs` stand in for the store's own, where those are damaged."""
    packed = store.need(PLAN)
    format = FORMATS[packed.header["stressgrid_format"]]
    inputs = inputs or _read_inputs(store.inputs())
    if grown := store.get(GROWN):
        paths = grown.header["paths"]
    else:  # The first release repeated a run to a precision without that record.
        paths = store.attrs().get("paths", inputs.design.simulation.paths)
    return Plan(
        inputs=inputs,
        chunk=packed.header["chunk"],
        paths=paths,
        fingerprint=packed.header["fingerprint"],
        rules=format.rules,
        **vars(format.decode_plan(packed, inputs)),
    )


def load_plan_with_names(store: Store) -> Plan:
    plan, names = load_plan(store), store.inputs("names")
    settled = bool(store.attrs().get("complete"))
    return replace(plan, names=Names(names["end"].values, names["text"].values), settled=settled)
