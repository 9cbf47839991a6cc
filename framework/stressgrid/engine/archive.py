"""A plan as it lies in a store: its inputs under inputs/, which are public, and its decisions in work/plan."""

import hashlib
import json
from dataclasses import fields, replace
from typing import Any

import google_crc32c
import numpy as np
import xarray as xr

from stressgrid.engine import long_arrays, mapped
from stressgrid.engine.formats import FORMATS, format_of
from stressgrid.engine.formats.keys import FIRST_ACCOUNTS, cells_as_json, cells_from_json, written_json
from stressgrid.engine.long_arrays import Checksums
from stressgrid.engine.plan import Plan
from stressgrid.exercise.inputs import Design, Inputs, Names, public_type
from stressgrid.models.arrays import compacted, is_constant, row_stretches
from stressgrid.models.book import INDEX, INDICES, OPTIONAL_INDICES, Book, FactorWeights, MacroTables, Mixing
from stressgrid.models.capital import Accounts
from stressgrid.models.interbank import Debts
from stressgrid.store import encoding
from stressgrid.store.store import PLAN, Store
from stressgrid.tables.memory import give_back

GROWN = "paths"  # The record of how many paths a run to a precision has come to.
LABELS = ("cells", "banks", "factors")  # The parts of the design that are arrays of their own.
DEBT_DIMS = {"lender": "debt", "borrower": "debt", "amount": "debt", "lending": "bank", "borrowing": "bank"}
ROW, NAMES = "inputs/row_", "inputs/names/"  # How the keys of the long arrays begin.


def inputs_dataset(inputs: Inputs, rows: slice = slice(None)) -> xr.Dataset:
    """A column that the exercise did not turn on is left out, and so is a later account that no bank has."""
    design = inputs.design
    variables: dict[str, Any] = {
        f"row_{name}": ("row", column[rows].astype(public_type(name, column), copy=False))
        for name, column in inputs.row_columns().items()
    }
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
    if inputs.debts is not None:
        variables |= {f"debt_{name}": (DEBT_DIMS[name], part) for name, part in inputs.debts._asdict().items()}
    variables |= {f"weight_{name}": ("weight", part) for name, part in inputs.factor_weights._asdict().items()}
    variables |= {
        "correlation": (("matrix", "factor", "other_factor"), inputs.matrices),
        "income": (("forecast", "component", "bank"), inputs.income),
        "pd_volatility": ("sector" if design.sector_names else "factor", inputs.pd_volatility),
        "cell": ("scenario", np.array(cells_as_json(design.cells), object)),
    }
    labels = {"bank": np.array(design.banks, object), "factor": np.array(design.factors, object)}
    return xr.Dataset(variables, labels, {"design": written_json(design, without=LABELS)})


def _read_inputs(store: Store, header: dict[str, Any]) -> Inputs:
    """Keys, columns and accounts that the store lacks take their defaults."""
    short = {key: sums for key, sums in header["files"].items() if not key.startswith((ROW, NAMES))}
    stored = encoding.read_dataset(store.read_checked(short, "inputs/"), "inputs/")
    banks, factors = list(stored["bank"].values), list(stored["factor"].values)
    cells = cells_from_json(stored["cell"].values)
    design = Design.model_validate(
        json.loads(stored.attrs["design"]) | {"banks": banks, "factors": factors, "cells": cells}
    )
    unknown = xr.DataArray(np.full(len(banks), np.nan))
    return Inputs(
        design,
        _book_of(_shared_rows(store, header), stored, design),
        Accounts(*(stored.get(f"bank_{field.name}", unknown).values for field in fields(Accounts))),
        stored["correlation"].values,
        stored["income"].values,
        stored["pd_volatility"].values,
        FactorWeights(*(stored[f"weight_{name}"].values for name in FactorWeights._fields)),
        stored["bank_paths"].values if "bank_paths" in stored else np.zeros((0, 0, 0, 0)),
        Debts(*(stored[f"debt_{name}"].values for name in Debts._fields)) if design.contagion else None,
    )


def _shared_rows(store: Store, header: dict[str, Any]) -> mapped.Arrays:
    """The book's columns. They are read only if no process on this node has them."""
    sums: Checksums = header["files"]
    names = [key.removeprefix(ROW).split("/")[0] for key in sums if key.startswith(ROW) and key.endswith(".json")]

    def column(name: str) -> np.ndarray:
        if name in (*INDICES, *OPTIONAL_INDICES):
            return long_arrays.read(store, ROW + name, sums, INDEX)
        return compacted(long_arrays.read(store, ROW + name, sums))

    key = header.get("book") or json.dumps([header["fingerprint"], sums], sort_keys=True)  # Old stores lack it.
    rows = long_arrays.length(store, ROW + "ead", sums)
    return mapped.shared(key, lambda: {name: column(name) for name in names}, rows)


def _book_of(columns: mapped.Arrays, stored: xr.Dataset, design: Design) -> Book:
    parts: dict[str, Any] = dict(columns)
    parts["supplied"] = tuple(parts.pop(f"supplied_{place}") for place in range(len(design.supplied)))
    if design.segments:
        parts["segment_labels"] = stored["segment_label"].values
    if "mix_weight" in stored:
        parts["mixing"] = Mixing(stored["sector_weight"].values, stored["mix_weight"].values)
    if "macro_group" in stored:
        parts["macro"] = MacroTables(stored["macro_group"].values, stored["macro_value"].values)
    return Book.of(len(design.banks), len(design.all_sectors), **parts)


def save_plan(store: Store, plan: Plan, header: dict[str, Any]) -> None:
    assert plan.names is not None
    give_back()  # A command has let go of its exercise by now, and its workers are about to start.
    if plan.paths != plan.design.simulation.paths:  # The plan of a finished run to a precision, to be repeated.
        save_paths(store, plan)
    sums = _write_inputs(store, plan.inputs) | _write_names(store, plan.names)
    packed = format_of(plan).encode_plan(plan)
    if len(plan.inputs.book) >= mapped.FEWEST_ROWS:
        header = header | {"book": _book_key(plan)}
    store.files.write(f"work/{PLAN}", store.packed(packed.arrays, sums, **header, **packed.header))


def _write_inputs(store: Store, inputs: Inputs) -> Checksums:
    blobs = encoding.dataset_blobs(inputs_dataset(inputs, rows=slice(1)), "inputs/")
    sums = long_arrays.write_files(store, {key: blobs[key] for key in sorted(blobs) if not key.startswith(ROW)})
    for name, column in inputs.row_columns().items():
        sums |= long_arrays.write(store, ROW + name, column, blobs)
    return sums


def _write_names(store: Store, names: Names) -> Checksums:
    blobs = encoding.dataset_blobs(
        xr.Dataset({"end": ("name", names.end[:1]), "text": ("byte", names.text[:1])}), NAMES
    )
    sums = long_arrays.write_files(store, {f"{NAMES}zarr.json": blobs[f"{NAMES}zarr.json"]})
    for name, values in names._asdict().items():
        sums |= long_arrays.write(store, NAMES + name, values, blobs)
    return sums


def with_shared_book(plan: Plan) -> Plan:
    """The same plan, with its book where the node's other processes find it when they load the plan from a store."""
    inputs = plan.inputs
    if len(inputs.book) < mapped.FEWEST_ROWS:
        return plan
    book = inputs.book.with_columns(mapped.shared(_book_key(plan), inputs.row_columns))
    return replace(plan, inputs=replace(inputs, book=book))


def _book_key(plan: Plan) -> str:
    """The fingerprint is not enough: it leaves out computed floats, which another processor may have stored."""
    checksums = {}
    for name, column in plan.inputs.row_columns().items():
        values, checksum = column[:1] if is_constant(column) else column, 0
        for rows in row_stretches(len(values)):
            checksum = google_crc32c.extend(checksum, values[rows].tobytes())
        checksums[name] = checksum
    return hashlib.sha256(json.dumps([plan.fingerprint, checksums]).encode()).hexdigest()


def save_paths(store: Store, plan: Plan) -> None:
    store.put(GROWN, {}, paths=plan.paths)


def load_plan(store: Store, inputs: Inputs | None = None) -> Plan:
    """Without the borrowers' names. `inputs` stand in for the store's own, where those are damaged."""
    packed = store.need(PLAN)
    format = FORMATS[packed.header["stressgrid_format"]]
    inputs = inputs or _read_inputs(store, packed.header)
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
    plan, sums = load_plan(store), store.need(PLAN).header["files"]
    names = Names(*(long_arrays.read(store, NAMES + name, sums) for name in Names._fields))
    return replace(plan, names=names, settled=bool(store.attrs().get("complete")))
