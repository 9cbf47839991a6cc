"""What changed between two stores, and which changes exceed the simulation's noise."""

import json
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from stressgrid.errors import count, listing
from stressgrid.report import compare_inputs, horizon
from stressgrid.report.grid import POINT, capital_kind, computed, consistent, swept_ranges
from stressgrid.report.notices import caveats_of
from stressgrid.report.segments import without_segments
from stressgrid.report.views import RISK, other_methods_figures, totals
from stressgrid.store.origin import Origin, Results, origin_of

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
FIGURES += ["lowest_capital_ratio", "depletion", "buffer_shortfall", "system_lowest_capital_ratio", "system_depletion"]
FIGURES += ["impairment_by_year", "capital_ratio_by_year"]
FIGURES += ["contagion_loss", "capital_ratio_after_contagion", "breach_probability_after_contagion"]
FIGURES += ["central_ratio_after_contagion", "contagion_if_default", "bank_default_probability"]
# Those of the capital that is judged. Between runs that judge different capital they do not compare.
OF_CAPITAL = ["capital_ratio", "capital_shortfall", "breach_probability", "capital_ratio_by_year", "buffer_shortfall"]
OF_CAPITAL += ["lowest_capital_ratio", "depletion", "system_lowest_capital_ratio", "system_depletion"]
OF_CAPITAL += ["contagion_loss", "capital_ratio_after_contagion", "breach_probability_after_contagion"]
OF_CAPITAL += ["central_ratio_after_contagion"]
# Those of one year, as are all closed forms. The others cover the horizon, and compare only if it is as long.
OF_ONE_YEAR = ["exposure", "pykhtin_capital", "irb_capital", "creditriskplus_value_at_risk"]
OF_ONE_YEAR += ["impairment_by_year", "capital_ratio_by_year"]
PART = "from_"  # How the column of each part of an attribution begins.
SYSTEM = "(system)"  # In place of a bank.


@dataclass(frozen=True)
class Comparison:
    """What changed between two runs.

    Attributes
    ----------
    inputs : list of str
        Each change in the settings, the inputs or the caveats, in words.
    results : pandas.DataFrame
        A row for each figure that both runs hold, with ``before``, ``after``, ``change`` and ``noise``.
        ``beyond_noise`` marks the changes of more than three standard errors. If both runs are by year, the column
        ``year`` has the year of each figure that has one. If the runs judge different capital, their ratios,
        shortfalls and breach probabilities are left out. If their horizons differ in length, only the figures of
        single years are kept. The points of sweeps are left out if a key has another place in each.
    attribution : pandas.DataFrame or None
        With ``attribute=True``, a row for each cell and bank, and one for each cell's system. It has ``scenario``,
        ``bank``, ``status`` ("continuing", "new", "departed" or "system"), ``figure`` (the ratio's name in the
        results), ``before``, ``after`` and ``change``. The parts, such as ``from_exposure`` and ``from_pd``, sum to
        ``change``. All are fractions, so 0.0001 is a basis point. A new or departed bank has only its own ratio.
        With ``before_scenario``, a column of that name has the first run's cell.

    Examples
    --------
    >>> sg.compare("results.zarr", "results.zarr").inputs
    []
    """

    inputs: list[str]
    results: pd.DataFrame
    attribution: pd.DataFrame | None = None


def compare(before: Results, after: Results) -> Comparison:
    """All but the attribution, which needs the engine. `sg.compare` adds that."""
    old, new = (computed(without_segments(consistent(results))) for results in (before, after))
    old_origin, new_origin = origin_of(before), origin_of(after)
    reordered = _reordered_sweep(old, new)
    changes = _horizons(old, new) + reordered + _settings(old, new)
    changes += compare_inputs.changes(old_origin.inputs(), new_origin.inputs())
    if (
        not changes
        and old.attrs["fingerprint"] != new.attrs["fingerprint"]
        and _borrowers_differ(old_origin, new_origin)
    ):
        changes.append("Only the names of borrowers differ.")
    if reordered:
        old, new = (own.isel(scenario=own[POINT].values == 0) for own in (old, new))
    results = _results(old, new)
    changes += _caveats(old, new)
    if results["beyond_noise"].any():
        changes += _formats(old, new)
    return Comparison(changes, results)


def _years(results: xr.Dataset) -> int:
    return results.sizes.get("year", 1)


def _horizons(old: xr.Dataset, new: xr.Dataset) -> list[str]:
    before, after = _years(old), _years(new)
    if before != after:
        return [
            f"The first run covers {count(before, 'year')}, and the second {after}. Their losses, tails, ratios at the "
            "end, lowest ratios, shortfalls and breach probabilities do not compare, and are left out."
        ]
    if horizon.is_projected(old) and horizon.is_projected(new) and horizon.span(old) != horizon.span(new):
        return [
            f"The first run covers {horizon.span(old)}, and the second {horizon.span(new)}. Figures by year are "
            "compared only for years that both have."
        ]
    return []


def _reordered_sweep(old: xr.Dataset, new: xr.Dataset) -> list[str]:
    """A key's place decides its value at each point."""
    before, after = ([own.key for own in swept_ranges(results)] for results in (old, new))
    if all(before.index(key) == after.index(key) for key in before if key in after):
        return []
    return [
        f"The first sweep has its keys in the order {listing(before, len(before))}, and the second "
        f"{listing(after, len(after))}. A key's place decides its values, so the points do not compare, and are left "
        "out. Keep the order, and add new keys last."
    ]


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
    if isinstance(tree, list) and tree and all(isinstance(branch, dict) for branch in tree):  # Such as shocks.
        tree = dict(enumerate(tree, start=1))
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
        changes += compare_inputs.added_and_removed(list(old[dim].values), list(new[dim].values), dim)
    return changes


def _comparable(old: xr.Dataset, new: xr.Dataset) -> list[str]:
    """The figures that both runs hold, and that mean the same in both."""
    closed_forms = other_methods_figures(new)
    names = [name for name in ("exposure", "expected_loss", *FIGURES, *closed_forms) if name in old and name in new]
    if capital_kind(old) != capital_kind(new):
        names = [name for name in names if name not in OF_CAPITAL]
    if _years(old) != _years(new):
        names = [name for name in names if name in (*OF_ONE_YEAR, *closed_forms)]
    return names


def _results(old: xr.Dataset, new: xr.Dataset) -> pd.DataFrame:
    frames = []
    old, new = (results.assign(totals(results)) for results in (old, new))
    for name in _comparable(old, new):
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
    changes = pd.concat(frames, ignore_index=True)
    if "year" in changes:
        columns.insert(columns.index("confidence"), "year")
        changes["year"] = changes["year"].astype("Int64")
    return changes.reindex(columns=columns).fillna({"bank": SYSTEM})
