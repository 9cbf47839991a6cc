"""What changed between two stores, and which changes exceed the simulation's noise."""

import json
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from stressgrid.errors import count, listing
from stressgrid.report.grid import computed, consistent
from stressgrid.report.notices import caveats_of
from stressgrid.report.views import RISK, other_methods_figures, totals
from stressgrid.rounding import same_but_for_rounding
from stressgrid.store.origin import Origin, Results, origin_of

NOISE = 3.0  # Standard errors.
NOT_AVERAGED = ("ead", "loans", "sales")  # A total, and columns that may be infinite or missing.
FIGURES = [
    *RISK,
    "system_value_at_risk",
    "system_expected_shortfall",
    "capital_ratio",
    "capital_shortfall",
    "breach_probability",
]
FIGURES += ["income", "pykhtin_capital", "irb_capital", "creditriskplus_value_at_risk"]


@dataclass(frozen=True)
class Comparison:
    """What changed between two runs.

    Attributes
    ----------
    inputs : list of str
        Each change in the settings, the inputs or the caveats, in words.
    results : pandas.DataFrame
        A row for each figure that both runs hold, with ``before``, ``after``, ``change`` and ``noise``.
        ``beyond_noise`` marks the changes of more than three standard errors.

    Examples
    --------
    >>> sg.compare("results.zarr", "results.zarr").inputs
    []
    """

    inputs: list[str]
    results: pd.DataFrame


def compare(before: Results, after: Results) -> Comparison:
    """Find what changed between two runs, in their inputs and in their results.

    Parameters
    ----------
    before, after : xarray.Dataset or path
        Results, or their stores. The formats of the stores may differ.

    Returns
    -------
    Comparison

    Raises
    ------
    InputError
        If there is no such store.
    StoreError
        If a store is unfinished or damaged.

    Examples
    --------
    >>> later = sg.run(sg.Exercise.load("spring", model={"hurdle": 0.1}))
    >>> sg.compare("results.zarr", later).inputs[0]
    'model.hurdle: 0.08 → 0.1'
    """
    old, new = computed(consistent(before)), computed(consistent(after))
    old_origin, new_origin = origin_of(before), origin_of(after)
    changes = _settings(old, new) + _inputs(old_origin.inputs(), new_origin.inputs())
    if (
        not changes
        and old.attrs["fingerprint"] != new.attrs["fingerprint"]
        and _borrowers_differ(old_origin, new_origin)
    ):
        changes.append("Only the names of borrowers differ.")
    results = _results(old, new)
    changes += _caveats(old, new)
    if results["beyond_noise"].any():
        changes += _formats(old, new)
    return Comparison(changes, results)


def _caveats(old: xr.Dataset, new: xr.Dataset) -> list[str]:
    before, after = caveats_of(old), caveats_of(new)
    added = [f"Caveat added: {text}" for text in after if text not in before]
    return added + [f"Caveat removed: {text}" for text in before if text not in after]


def _formats(old: xr.Dataset, new: xr.Dataset) -> list[str]:
    """Results can differ with the same inputs, since each format keeps its own rules."""
    # Lazy results state no format, but only those of format 1 lack the scenarios in words.
    before, after = ("scenarios" in results.attrs for results in (old, new))
    if before == after:
        return []
    return [
        f"The {'first' if after else 'second'} run is of store format 1, some of whose rules were corrected later. "
        "That alone can change results."
    ]


def _borrowers_differ(old: Origin, new: Origin) -> bool:
    """Fingerprints alone do not show it, as one exercise has another fingerprint in each format."""
    return old.borrowers() != new.borrowers() or not old.inputs()["row_name"].equals(new.inputs()["row_name"])


def _flat(tree: Any, prefix: str = "") -> dict[str, Any]:
    if not isinstance(tree, dict) or not tree:
        return {prefix.rstrip("."): tree}
    return {name: value for key, branch in tree.items() for name, value in _flat(branch, f"{prefix}{key}.").items()}


def _settings(old: xr.Dataset, new: xr.Dataset) -> list[str]:
    def described(results: xr.Dataset) -> dict[str, Any]:
        written = {
            key: value
            for key, value in json.loads(results.attrs["exercise"]).items()
            if key not in ("data", "caveats") and value
        }
        # Lazy results have no versions yet.
        versions = (
            {"versions": results.attrs["versions"]} if "versions" in old.attrs and "versions" in new.attrs else {}
        )
        return _flat(written | json.loads(results.attrs["settings"]) | versions)

    a, b = described(old), described(new)
    changes = [
        f"{key}: {a.get(key, 'not set')} → {b.get(key, 'not set')}"
        for key in sorted({*a, *b})
        if a.get(key) != b.get(key)
    ]
    for dim in ("bank", "scenario", "factor"):
        for one, other, verb in ((new, old, "Added"), (old, new, "Removed")):
            if names := sorted(set(one[dim].values) - set(other[dim].values)):
                changes.append(f"{verb} {count(len(names), dim)}: {listing(names)}.")
    return changes


def _inputs(old: xr.Dataset, new: xr.Dataset) -> list[str]:
    banks = sorted(set(old["bank"].values) & set(new["bank"].values))
    columns = [name for name in _columns(old) if name in _columns(new)]
    (a, a_rows), (b, b_rows) = (_by_bank(inputs, banks, columns) for inputs in (old, new))
    a, b = a.align(b, axis="columns")
    changes = [f"Only one of the runs reads the column {name}." for name in sorted({*_columns(old)} ^ {*_columns(new)})]
    for column in a:
        moved = ~np.isclose(a[column], b[column], rtol=1e-12, atol=0, equal_nan=True)
        if moved.any():
            bank = (b[column] - a[column]).abs().fillna(np.inf)[moved].idxmax()
            changes.append(
                f'{column} changed in {count(moved.sum(), "bank")}, most in "{bank}": {a[column][bank]:.6g} '
                f"→ {b[column][bank]:.6g}"
            )
    same = np.isclose(a, b, rtol=1e-12, atol=0, equal_nan=True).all(axis=1)
    same_rows = (a_rows["hash"] == b_rows["hash"]) & np.isclose(a_rows["loading"], b_rows["loading"], 1e-12, 0)
    if reshaped := list(a.index[same & ~same_rows]):
        changes.append(f"The loans of {listing(reshaped)} differ, though their totals do not.")
    factors = sorted(set(old["factor"].values) & set(new["factor"].values))
    one, other = (_matrix(inputs).loc[factors, factors] for inputs in (old, new))
    if factors and (gap := (other - one).abs().stack()).max() > 0:
        pair = gap.idxmax()
        changes.append(
            f'correlation changed, most for "{pair[0]}" and "{pair[1]}": {one.loc[pair]:g} → {other.loc[pair]:g}'
        )
    others = {
        "correlation": "scenarios' correlation matrices",
        "income": "forecasts of income",
        "pd_volatility": "PD volatilities",
    }
    for name, what in (others | {"weight_value": "factor weights"}).items():
        first = name == "correlation"
        if old[name].shape == new[name].shape and not same_but_for_rounding(
            old[name].values[first:], new[name].values[first:]
        ):
            changes.append(f"The {what} differ.")
    before, after = ({cell["label"]: cell for cell in map(json.loads, inputs["cell"].values)} for inputs in (old, new))
    if redefined := [
        label for label, cell in before.items() if not same_but_for_rounding(cell, after.get(label, cell))
    ]:
        changes.append(f"Defined differently: {listing(redefined)}.")
    if json.loads(old.attrs["design"])["groups"] != json.loads(new.attrs["design"])["groups"] and old["bank"].equals(
        new["bank"]
    ):
        changes.append("The banks' groups differ.")
    return changes


def _matrix(inputs: xr.Dataset) -> pd.DataFrame:
    return pd.DataFrame(inputs["correlation"].values[0], list(inputs["factor"].values), list(inputs["factor"].values))


def _columns(inputs: xr.Dataset) -> list[str]:
    """The numeric columns of the exposures."""
    names = [
        str(name) for name, values in inputs.data_vars.items() if values.dims == ("row",) and values.dtype.kind == "f"
    ]
    return sorted(name.removeprefix("row_") for name in names)


def _by_bank(inputs: xr.Dataset, banks: list[str], columns: list[str]) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Totals and exposure-weighted means, and sums that change with any one of a bank's rows."""
    rows = pd.DataFrame({name: inputs[f"row_{name}"].values for name in columns})
    rows["sector"] = pd.Categorical.from_codes(inputs["row_sector"].values, list(inputs["factor"].values))
    owner = pd.Categorical.from_codes(inputs["row_bank"].values, list(inputs["bank"].values))
    exposure = rows["ead"].groupby(owner).sum()
    averaged = [name for name in columns if name not in NOT_AVERAGED]
    means = {f"mean {name}": (rows[name] * rows["ead"]).groupby(owner).sum() / exposure for name in averaged}
    accounts = {str(name)[5:]: inputs[name].values for name in inputs.data_vars if str(name).startswith("bank_")}
    frame = pd.DataFrame({"exposure": exposure, "number of rows": rows.groupby(owner).size(), **means, **accounts})
    # A loading may be computed, and then its last digits depend on the processor. So it is summed, and not hashed.
    hashes = pd.util.hash_pandas_object(rows.drop(columns="loading"), index=False)
    sums = pd.DataFrame({"hash": hashes, "loading": rows["loading"] * hashes}).groupby(owner).sum()
    return frame.loc[banks], sums.loc[banks]


def _results(old: xr.Dataset, new: xr.Dataset) -> pd.DataFrame:
    frames = []
    old, new = (results.assign(totals(results)) for results in (old, new))
    for name in (
        name
        for name in ["exposure", "expected_loss", *FIGURES, *other_methods_figures(new)]
        if name in old and name in new
    ):
        arrays = [results.get(column, results[name] * 0) for results in (old, new) for column in (name, f"{name}_se")]
        a, a_error, b, b_error = (
            array.to_series() for array in xr.align(*(array.reset_coords(drop=True) for array in arrays))
        )
        # As if independent. With one seed the two errors partly cancel, so this errs toward calling a change noise.
        frame = pd.DataFrame({"before": a, "after": b, "change": b - a, "noise": np.hypot(a_error, b_error)}).dropna(
            how="all"
        )
        limit = np.maximum(NOISE * frame["noise"], 1e-9 * frame["before"].abs())
        frames.append(frame.assign(figure=name, beyond_noise=~(frame["change"].abs() <= limit)).reset_index())
    columns = ["figure", "scenario", "bank", "confidence", "before", "after", "change", "noise", "beyond_noise"]
    return pd.concat(frames, ignore_index=True).reindex(columns=columns).fillna({"bank": "(system)"})
