"""Scenarios and the grid, expanded to cells and checked before any work."""

import itertools
import math
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import pandas as pd
from scipy.special import ndtri

from stressgrid.errors import InputError, Problems, count, listing, suggest
from stressgrid.exercise.cell import KEYS, Cell, Defaults, Factors, Frozen, PerSector, Severity, Structure
from stressgrid.exercise.correlation import is_number, read_correlation
from stressgrid.exercise.macro import MacroModels, read_values
from stressgrid.exercise.settings import Model, Scenario, read_toml, validated
from stressgrid.exercise.sources import Sources
from stressgrid.findings import warn
from stressgrid.models.arrays import Floats
from stressgrid.models.book import Book

MOST_CELLS = 50_000
Keys = dict[str, Any]  # The keys that a scenario or an axis sets, with sectors and files resolved.
KeySet = TypeVar("KeySet", bound=Frozen)


@dataclass
class Expander:
    """Resolves names and files once, and builds cells from them."""

    file: str
    sources: Sources
    factors: list[str]
    held: set[str]
    model: Model
    macro: MacroModels
    matrices: list[Floats]
    uncovered: list[set[str]] = field(default_factory=lambda: [set()])  # By matrix: the factors that it lacks.
    macro_values: list[dict[str, float]] = field(default_factory=lambda: [{}])
    multipliers: dict[int, Floats] = field(default_factory=dict)
    given: list[Any] = field(default_factory=list)  # The scenarios and axes as resolved, for the fingerprint.

    def expand(self, scenarios: dict[str, Keys], grid: Keys) -> tuple[list[Cell], list[str]]:
        """The cells, scenario by scenario with the last axis changing fastest, and the names of the axes."""
        problems, stresses, axes = Problems(), {}, {}
        for name in dict.fromkeys(["baseline", *scenarios]):
            try:
                stresses[name] = self._scenario(name, scenarios.get(name, {}))
            except InputError as error:
                problems.append(str(error))
        for key, values in self._axes(grid).items():
            try:
                axes[key] = self._axis(key, values)
            except InputError as error:
                problems.append(str(error))
        problems.raise_any()
        size = len(stresses) * math.prod(map(len, axes.values()))
        if size > MOST_CELLS:
            shape = " × ".join([count(len(stresses), "scenario"), *(f"{len(v)} {key}" for key, v in axes.items())])
            raise InputError(
                f"{self.file}: the grid has {size:,} cells ({shape}), and the limit is {MOST_CELLS:,}. Split it."
            )
        self.given = [[name, _beyond_defaults(keys)] for name, keys in stresses.items()] + list(axes.items())
        cells = []
        for name, keys in stresses.items():
            if overridden := [key for key in axes if key in keys]:
                warn(
                    "grid_overrides",
                    f'The grid overrides {listing(overridden)} of scenario "{name}".',
                    confidential=False,
                )
            for point in itertools.product(*axes.values()):
                merged = keys
                for _, change in point:
                    merged = _overridden(merged, change)
                shown = [f"{key}={_shown(value)}" for key, (value, _) in zip(axes, point)]
                cells.append(self._cell(", ".join([name, *shown]), name, tuple(value for value, _ in point), merged))
        return cells, list(axes)

    def reference(self) -> Cell:
        """The exercise with no scenario or grid applied."""
        return self._cell("", "", (), {})

    def _scenario(self, name: str, given: Keys) -> Keys:
        where = f"{self.file}, [scenarios.{name}]"
        own = self._resolve({key: value for key, value in given.items() if key != "use"}, where, self.sources, True)
        if "use" not in given:
            return own
        path = self.sources.one(given["use"], "scenario")
        if not isinstance(path, Path):
            raise InputError(f"{where}: use must be one name or file.")
        used = read_toml(path) if path.suffix.lower() == ".toml" else {"macro": path.resolve()}
        beside = replace(self.sources, folder=path.parent)
        return _overridden(self._resolve(used, f'Scenario "{name}" ({path.name})', beside, False), own)

    def _axes(self, grid: Keys) -> Keys:
        axes: Keys = {}
        studies = grid.get("use", [])
        for study in [studies] if isinstance(studies, str) else studies:
            for key, values in read_toml(self.sources.one(str(study), "study")).items():
                if key in axes:
                    raise InputError(f"{self.file}, [grid]: two studies set the axis {key}. Use one of them.")
                axes[key] = values
        return axes | {key: values for key, values in grid.items() if key != "use"}

    def _axis(self, key: str, values: Any) -> list[tuple[Any, Keys]]:
        """Each value's coordinate, and the keys that it sets."""
        where = f"{self.file}, [grid]"
        if key not in Scenario.model_fields:
            raise InputError(f'{where}: unknown key "{key}". {suggest(key, Scenario.model_fields)}')
        values = values.tolist() if isinstance(values, np.ndarray) else values
        if not isinstance(values, list | tuple | range) or not len(values):
            raise InputError(f"{where}: {key} must be a list of at least one value, like {key} = [a, b].")
        changes = [self._resolve({key: value}, where, self.sources, True) for value in values]
        if all(map(is_number, values)) and key != "granularity":
            points: list[Any] = [float(value) for value in values]
        elif all(isinstance(value, bool) for value in values):
            points = list(values)
        else:
            points = [f"matrix {i + 1}" if isinstance(v, pd.DataFrame) else _shown(v) for i, v in enumerate(values)]
        if len(set(map(_shown, points))) < len(points):
            raise InputError(f"{where}: {key} lists a value twice. Keep one of them.")
        return list(zip(points, changes))

    def _resolve(self, given: Keys, where: str, sources: Sources, typed: bool) -> Keys:
        scenario = validated(Scenario, given, where)
        keys = {key: getattr(scenario, key) for key in given if getattr(scenario, key) is not None}
        for key, value in keys.items():
            names = [value] if key == "concentration_sector" else value if isinstance(value, dict) else []
            if key != "macro" and (unknown := [name for name in names if name not in self.factors]):
                raise InputError(
                    f"{where}: {key} names {listing(unknown)}, which the correlation matrix lacks.\n"
                    f"  {suggest(unknown[0], self.factors)}"
                )
        if twice := sorted(set(keys.get("cutoffs", ())) & set(keys.get("quantiles", ()))):
            raise InputError(f"{where}: {listing(twice)} has both a cutoff and a quantile. Keep one.")
        if "concentration_sector" in keys:
            self.held.add(keys["concentration_sector"])
        if "correlation" in keys:
            keys["correlation"] = self._matrix(keys["correlation"], where, sources)
        if "macro" in keys:
            values = read_values(keys["macro"], sources)
            self.macro.check_used(
                values, where, strict=typed and (isinstance(keys["macro"], dict) or not self.macro.any)
            )
            if self.macro.any and values not in self.macro_values:
                self.macro_values.append(values)
            keys["macro"] = self.macro_values.index(values) if self.macro.any else 0
        return keys

    def _matrix(self, given: Any, where: str, sources: Sources) -> int:
        matrix = read_correlation(given, sources, self.factors)
        if absent := sorted(self.held - set(matrix.index)):
            raise InputError(f"{where}: this correlation matrix lacks {listing(absent)}, which banks hold. Add it.")
        values = matrix.reindex(index=self.factors, columns=self.factors, fill_value=0.0).to_numpy(copy=True)
        np.fill_diagonal(values, 1)
        self.matrices.append(values)
        self.uncovered.append(set(self.factors) - set(matrix.index))
        return len(self.matrices) - 1

    def _cell(self, label: str, stress: str, point: tuple[Any, ...], keys: Keys) -> Cell:
        def pairs(values: dict[str, float]) -> tuple[tuple[int, float], ...]:
            return tuple(sorted((self.factors.index(name), value) for name, value in values.items()))

        where, matrix = f'Cell "{label}"', keys.get("correlation", 0)
        cutoffs = keys.get("cutoffs", {}) | {s: float(ndtri(q)) for s, q in keys.get("quantiles", {}).items() if q < 1}
        fixed, macro = keys.get("factors", {}), keys.get("macro", 0)
        if cutoffs and fixed:
            raise InputError(f"{where}: it both fixes factors and cuts them off. Keep one of the two.")
        if absent := sorted(self.uncovered[matrix] & {*cutoffs, *fixed, keys.get("concentration_sector")}):
            raise InputError(f"{where}: its correlation matrix lacks {listing(absent)}, which it stresses.")
        if macro not in self.multipliers:
            values = self.macro_values[macro]
            self.multipliers[macro] = self.macro.pd_multipliers(values, self.factors, self.held, f'Scenario "{stress}"')
        target = keys.get("concentration_sector") if keys.get("concentration") else None
        pd_scale = np.multiply(self._by_factor(keys.get("pd_scale", 1.0), 1.0), self.multipliers[macro])
        structure = self._key_set(Structure, keys, concentration_sector=self.factors.index(target) if target else None)
        factors = self._key_set(
            Factors,
            keys,
            matrix=matrix,
            cutoffs=pairs(cutoffs),
            fixed=pairs(fixed),
            spillover=keys.get("spillover", True) or not (cutoffs or fixed),
        )
        return self._key_set(
            Cell,
            keys,
            label=label,
            stress=stress,
            point=point,
            structure=structure,
            factors=factors,
            defaults=self._key_set(Defaults, keys, pd_scale=_per_sector(pd_scale.tolist())),
            severity=self._key_set(Severity, keys),
            income=macro,
        )

    def _key_set(self, owner: type[KeySet], keys: Keys, **worked_out: Any) -> KeySet:
        """One of a cell's sets of keys. A field that is not `worked_out` takes its key, or else [model]'s."""
        fields = {}
        for name, declared in KEYS.items():
            if declared.owner is not owner or declared.field in worked_out:
                continue
            if name in keys:
                given = keys[name]
                if isinstance(given, dict):
                    given = _per_sector(self._by_factor(given, declared.default))
                fields[declared.field] = given
            elif declared.key.from_model:
                fields[declared.field] = getattr(self.model, name)
        return owner(**fields, **worked_out)

    def _by_factor(self, given: float | dict[str, float], default: float) -> Any:
        return [given.get(name, default) for name in self.factors] if isinstance(given, dict) else given


def _beyond_defaults(keys: Keys) -> Keys:
    """A key that falls back on [model] has no default of its own, so it always counts."""
    return {
        name: value
        for name, value in keys.items()
        if KEYS[name].key.from_model or value not in (KEYS[name].default, {})
    }


def _per_sector(values: list[float]) -> PerSector:
    return values[0] if len(set(values)) == 1 else tuple(values)


def _overridden(keys: Keys, change: Keys) -> Keys:
    """A cutoff and a quantile say the same thing, so either overrides the other for its sector."""
    merged = keys | change
    for new, old in (("cutoffs", "quantiles"), ("quantiles", "cutoffs")):
        if new in change and old in keys and old not in change:
            merged[old] = {sector: value for sector, value in keys[old].items() if sector not in change[new]}
    return merged


def _shown(value: Any) -> str:
    if isinstance(value, dict):
        return "{" + ", ".join(f"{name}: {_shown(entry)}" for name, entry in value.items()) + "}"
    return str(value).lower() if isinstance(value, bool) else f"{value:.10g}" if is_number(value) else str(value)


def check_cells(cells: list[Cell], book: Book, capital: Floats) -> None:
    """Refuses impossible asset correlations, and counts the rows that a cell pushes past a bound."""
    capped: dict[str, list[tuple[str, int]]] = {}
    by_structure: dict[Structure, list[Cell]] = {}
    for cell in cells:
        by_structure.setdefault(cell.structure, []).append(cell)
    for structure, alike in by_structure.items():
        rebuilt = structure.apply(book, capital)
        counts: dict[Any, dict[str, int]] = {}
        for cell in alike:
            if cell.defaults not in counts:
                if (highest := cell.defaults.apply(rebuilt).loading.max() ** 2) >= 1:
                    raise InputError(
                        f'Cell "{cell.label}": asset_correlation_scale takes an asset correlation to {highest:.3g}.\n'
                        "  It must stay below 1. Lower the scale."
                    )
                counts[cell.defaults] = {"PD capped at 0 or 1": _outside(cell.defaults.uncapped_pd(rebuilt))}
            if cell.severity not in counts:
                counts[cell.severity] = {
                    "LGD capped at 0 or 1": _outside(cell.severity.uncapped_lgd(rebuilt)),
                    "lgd_sd cut to what the LGD allows": int(
                        (cell.severity.apply(rebuilt).lgd_sd < rebuilt.lgd_sd).sum()
                    ),
                }
            for what, rows in (counts[cell.defaults] | counts[cell.severity]).items():
                if rows:
                    capped.setdefault(what, []).append((cell.label, rows))
    for what, hits in capped.items():
        label, rows = max(hits, key=lambda hit: hit[1])
        others = f", and no more in {count(len(hits) - 1, 'other cell')}" if len(hits) > 1 else ""
        warn("values_capped", f'{what} for {count(rows, "row")} in cell "{label}"{others}.')


def _outside(values: Floats) -> int:
    return int(((values < 0) | (values > 1)).sum())
