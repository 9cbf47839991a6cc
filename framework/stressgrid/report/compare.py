"""What changed between two stores, and which changes exceed the simulation's noise."""

import json
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from stressgrid.errors import count, listing
from stressgrid.report.grid import opened
from stressgrid.report.views import RISK, totals
from stressgrid.store.files import StorePath
from stressgrid.store.store import Store

NOISE = 3.0  # Standard errors.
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
    """`results` has a row for each figure that both stores hold, and `beyond_noise` marks those that really moved."""

    inputs: list[str]
    results: pd.DataFrame


def compare(before: StorePath, after: StorePath) -> Comparison:
    old, new = opened(before), opened(after)
    changes = _settings(old, new) + _inputs(Store.attach(before).inputs(), Store.attach(after).inputs())
    if not changes and old.attrs["fingerprint"] != new.attrs["fingerprint"]:
        changes.append("Only the names of borrowers differ.")
    return Comparison(changes, _results(old, new))


def _flat(tree: Any, prefix: str = "") -> dict[str, Any]:
    if not isinstance(tree, dict) or not tree:
        return {prefix.rstrip("."): tree}
    return {name: value for key, branch in tree.items() for name, value in _flat(branch, f"{prefix}{key}.").items()}


def _settings(old: xr.Dataset, new: xr.Dataset) -> list[str]:
    def described(results: xr.Dataset) -> dict[str, Any]:
        written = {
            key: value for key, value in json.loads(results.attrs["exercise"]).items() if key != "data" and value
        }
        return _flat(written | json.loads(results.attrs["settings"]) | {"versions": results.attrs["versions"]})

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
    (a, a_sums), (b, b_sums) = (_by_bank(inputs, banks) for inputs in (old, new))
    changes = []
    for column in a:
        moved = ~np.isclose(a[column], b[column], rtol=1e-12, atol=0, equal_nan=True)
        if moved.any():
            bank = (b[column] - a[column]).abs().fillna(np.inf)[moved].idxmax()
            changes.append(
                f'{column} changed in {count(moved.sum(), "bank")}, most in "{bank}": {a[column][bank]:.6g} '
                f"→ {b[column][bank]:.6g}"
            )
    same = np.isclose(a, b, rtol=1e-12, atol=0, equal_nan=True).all(axis=1)
    if reshaped := list(a.index[same & (a_sums != b_sums)]):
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
        if old[name].shape == new[name].shape and not np.array_equal(
            old[name].values[first:], new[name].values[first:]
        ):
            changes.append(f"The {what} differ.")
    cells = [{json.loads(cell)["label"]: cell for cell in inputs["cell"].values} for inputs in (old, new)]
    if redefined := [label for label, cell in cells[0].items() if cells[1].get(label, cell) != cell]:
        changes.append(f"Defined differently: {listing(redefined)}.")
    if json.loads(old.attrs["design"])["groups"] != json.loads(new.attrs["design"])["groups"] and old["bank"].equals(
        new["bank"]
    ):
        changes.append("The banks' groups differ.")
    return changes


def _matrix(inputs: xr.Dataset) -> pd.DataFrame:
    return pd.DataFrame(inputs["correlation"].values[0], list(inputs["factor"].values), list(inputs["factor"].values))


def _by_bank(inputs: xr.Dataset, banks: list[str]) -> tuple[pd.DataFrame, pd.Series]:
    """Totals and exposure-weighted means, and a hash of each bank's rows."""
    rows = pd.DataFrame(
        {
            name: inputs[f"row_{name}"].values
            for name in ("ead", "pd", "lgd", "lgd_sd", "loading", "maturity", "loans", "sales")
        }
    )
    rows["sector"] = pd.Categorical.from_codes(inputs["row_sector"].values, list(inputs["factor"].values))
    owner = pd.Categorical.from_codes(inputs["row_bank"].values, list(inputs["bank"].values))
    exposure = rows["ead"].groupby(owner).sum()
    means = {f"mean {name}": (rows[name] * rows["ead"]).groupby(owner).sum() / exposure for name in rows.columns[1:6]}
    accounts = {str(name)[5:]: inputs[name].values for name in inputs.data_vars if str(name).startswith("bank_")}
    frame = pd.DataFrame({"exposure": exposure, "number of rows": rows.groupby(owner).size(), **means, **accounts})
    return frame.loc[banks], pd.util.hash_pandas_object(rows, index=False).groupby(owner).sum().loc[banks]


def _results(old: xr.Dataset, new: xr.Dataset) -> pd.DataFrame:
    frames = []
    old, new = (results.assign(totals(results)) for results in (old, new))
    for name in (name for name in ["exposure", "expected_loss", *FIGURES] if name in old and name in new):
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
