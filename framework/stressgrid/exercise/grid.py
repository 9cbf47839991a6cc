"""Scenarios, the grid and the sweep, expanded to cells and checked before any work."""

import itertools
import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from stressgrid import shipped
from stressgrid.errors import InputError, Problems, count, listing, suggest
from stressgrid.exercise import overlay, years
from stressgrid.exercise.bank_paths import BankPaths
from stressgrid.exercise.cell import (
    BY_ROW,
    KEYS,
    Cell,
)
from stressgrid.exercise.cell_maker import CellMaker
from stressgrid.exercise.correlation import is_number, read_correlation
from stressgrid.exercise.labels import Labels
from stressgrid.exercise.macro.effects import Effects
from stressgrid.exercise.macro.models import MacroModels
from stressgrid.exercise.overlay import Keys, Point
from stressgrid.exercise.references import check_names
from stressgrid.exercise.settings import ExerciseFile, Scenario, read_toml, validated
from stressgrid.exercise.sources import Sources
from stressgrid.exercise.supplied import function_name
from stressgrid.exercise.sweep import Ranges, Sweep
from stressgrid.exercise.sweep_axis import SweepAxis, check_ranges
from stressgrid.findings import muted, note, warn
from stressgrid.models.arrays import Floats
from stressgrid.quantities import POINT

MOST_CELLS = 50_000
# On a macro value. Each point of a sweep would give another, and a range through 0 would look like a slip of unit.
JUDGED_AT_ENDS = ("satellite_extrapolates", "macro_units_differ")


class Stress(NamedTuple):
    """A scenario, before the grid."""

    keys: Keys
    used: frozenset[str] = frozenset()  # The keys that only `use` set.
    shipped: str = ""  # The shipped scenario that `use` names, if it names one.


class _Place(NamedTuple):
    """A scenario at a point of some of the axes."""

    label: str
    point: tuple[Any, ...]
    keys: Keys


@dataclass
class Expander:
    """Resolves names and files once, and has a cell made for each scenario at each point."""

    file: str
    sources: Sources
    labels: Labels
    held: set[str]  # The sectors that banks hold, or that a scenario moves loans into.
    settings: ExerciseFile
    macro: MacroModels
    matrices: list[Floats]
    bank_paths: BankPaths
    homes: dict[str, str]  # Each bank's country, where the banks table has them.
    uncovered: list[set[str]] = field(default_factory=lambda: [set()])  # By matrix: the factors that it lacks.
    given: list[Any] = field(default_factory=list)  # The scenarios and axes as resolved, for the fingerprint.
    cells: list[Cell] = field(default_factory=list)
    stresses: dict[str, Stress] = field(default_factory=dict)
    axes: dict[str, list[Point]] = field(default_factory=dict)
    grid_on_top: bool = False
    sweep_axis: SweepAxis | None = None  # Its points are the last of `axes`.

    def __post_init__(self) -> None:
        self.effects = Effects(self.macro, self.labels, self.held, self.settings.collateral, self.homes)
        self.maker = CellMaker(self.labels, self.settings, self.uncovered, self.effects)

    @property
    def factors(self) -> list[str]:
        return self.labels.factors

    def expand(self, scenarios: dict[str, Keys], grid: Keys, sweep: Keys) -> tuple[list[Cell], list[str]]:
        """The cells, scenario by scenario with the last axis changing fastest, and the names of the axes."""
        problems, stresses, axes = Problems(), self.stresses, self.axes
        self.grid_on_top = _on_top(grid, f"{self.file}, [grid]")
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
        try:
            ranges = self._ranges(sweep, grid) if sweep else None
        except InputError as error:
            problems.append(str(error))
        problems.raise_any()
        self._limit_size(ranges)
        if ranges:
            self.sweep_axis = SweepAxis.over(ranges, self._resolve_swept)
            axes[POINT] = self.sweep_axis.points
        self.given = [[name, _beyond_defaults(stress.keys)] for name, stress in stresses.items()] + list(axes.items())
        if self.grid_on_top and self.grid_axes:
            self.given.append("on_top")
        for name, stress in stresses.items():
            self._warn_of_overrides(name, stress.keys)
            self.cells += self._cells_of(name, stress.keys)
        self._warn_of_idle_on_top()
        self.reference()  # No cell need have the baseline's macro values, and they must be checked too.
        self.maker.closed = True
        self.effects.close()
        return self.cells, list(axes)

    @property
    def grid_axes(self) -> list[str]:
        return [axis for axis in self.axes if axis != POINT]

    @property
    def sweep(self) -> Sweep | None:
        return self.sweep_axis.sweep if self.sweep_axis else None

    @property
    def swept(self) -> Keys:
        return self.sweep_axis.keys if self.sweep_axis else {}

    def _limit_size(self, ranges: Ranges | None) -> None:
        size = len(self.stresses) * math.prod(map(len, self.axes.values()))
        shape = [count(len(self.stresses), "scenario"), *(f"{len(own)} {key}" for key, own in self.axes.items())]
        what, fix = "grid", "Split it."
        if ranges:
            size *= ranges.options.points + 1
            shape.append(f"{ranges.options.points:,} points and the scenario's own cell")
            what, fix = "sweep", "Take fewer points or scenarios."
        if size > MOST_CELLS:
            cells = f"{size:,} cells ({' × '.join(shape)})"
            raise InputError(f"{self.file}: the {what} has {cells}, and the limit is {MOST_CELLS:,}. {fix}")

    def _ranges(self, sweep: Keys, grid: Keys) -> Ranges:
        where = f"{self.file}, [sweep]"
        ranges = Ranges.read(sweep, where)
        origins = {axis: "[grid]" if axis in grid else "a study that is in use" for axis in self.axes}
        check_ranges(ranges, self._resolve_swept, origins, where)
        return ranges

    def _resolve_swept(self, keys: Keys) -> Keys:
        return self._resolve(keys, f"{self.file}, [sweep]", self.sources, True)

    def _cells_of(self, stress: str, keys: Keys) -> list[Cell]:
        """An axis at a time, so that cells which agree in the first axes share those steps."""
        places = [_Place(stress, (), keys)]
        for axis in self.grid_axes:
            places = self._along(places, axis, self.axes[axis])

        def cells_at(places: list[_Place]) -> list[Cell]:
            return [self.maker.cell(place.label, stress, place.point, place.keys) for place in places]

        if self.sweep_axis is None:
            return cells_at(places)
        # Macro values are judged as a cell is made. So cells are made at the ends of their ranges, and not kept.
        cells_at(self._along(places, POINT, self.sweep_axis.macro_extremes()))
        with muted(*JUDGED_AT_ENDS):
            return cells_at(self._along(places, POINT, self.sweep_axis.points))

    def _along(self, places: list[_Place], axis: str, points: list[Point]) -> list[_Place]:
        named = [(_named(axis, point), point) for point in points]
        return [self._moved(place, axis, name, point) for place in places for name, point in named]

    def cell_at(self, stress: str, keys: Keys, points: Sequence[Point]) -> Cell:
        place = _Place(stress, (), keys)
        for axis, point in zip(self.axes, points):
            place = self._moved(place, axis, _named(axis, point), point)
        return self.maker.cell(place.label, stress, place.point, place.keys)

    def _moved(self, place: _Place, axis: str, name: str, point: Point) -> _Place:
        coordinates = (*place.point, point.coordinate)
        if axis == POINT and not point.coordinate:  # It keeps the label that it has without the sweep.
            return place._replace(point=coordinates)
        on_top = self.sweep.on_top if self.sweep and axis == POINT else self.grid_on_top
        return _Place(f"{place.label}, {name}", coordinates, self._over(place.keys, point.keys, on_top))

    def reference(self) -> Cell:
        """The exercise with no scenario or grid applied."""
        return self.maker.cell("", "", (), {})

    def macro_multiples(self, cells: Sequence[Cell]) -> Floats | None:
        """As (forecast, sector), the satellite's part of these cells' pd_scale. A year's `income` is its forecast."""
        if self.macro.satellite is None:
            return None
        forecasts = {cell.income for cell in cells} | {year.income for cell in cells for year in cell.later}
        multiples = np.ones((max(forecasts) + 1, len(self.labels.sectors)))
        for forecast in forecasts:
            multiples[forecast] = self.effects.on_pds(self.effects.moment(forecast)).by_sector
        return multiples

    def _scenario(self, name: str, given: Keys) -> Stress:
        where = f"{self.file}, [scenarios.{name}]"
        written = {key: value for key, value in given.items() if key not in ("use", "on_top")}
        by_year, on_top = written.pop("years", None), _on_top(given, where)
        own = self._resolve(written, where, self.sources, True)
        if "use" not in given:
            if on_top:
                warn("no_effect", f'Scenario "{name}": on_top has no effect without use.')
            return Stress(own | self._years(by_year, own, where, self.sources, True))
        path = self.sources.one(given["use"], "scenario")
        if not isinstance(path, Path):
            raise InputError(f"{where}: use must be one name or file.")
        written = read_toml(path) if path.suffix.lower() == ".toml" else {"macro": path.resolve()}
        beside, is_shipped = replace(self.sources, folder=path.parent), path.parent == shipped.folder("scenario")
        used = self._resolve(written, f'Scenario "{name}" ({path.name})', beside, False)
        # With on_top, a year's keys meet the used ones in the next step. Without it, they must meet them here.
        own_years = self._years(by_year, own if on_top else self._over(used, own, False), where, self.sources, True)
        if not on_top and (dropped := self._left_out(used, own | own_years)):
            warn(
                "scenario_drops",
                f'Scenario "{name}" replaces whole tables of {path.stem}, and so drops {"; and ".join(dropped)}. '
                "To keep them, set on_top = true beside use.",
            )
        own |= own_years
        return Stress(
            self._over(used, own, on_top), frozenset(used.keys() - own.keys()), path.stem if is_shipped else ""
        )

    def _left_out(self, below: Keys, above: Keys) -> list[str]:
        """In words, what the keys above drop of those below in some year."""
        by_year = (overlay.left_out(lower, upper) for lower, upper in self._by_year(below, above))
        return list(dict.fromkeys(itertools.chain(*by_year)))

    def _by_year(self, *layers: Keys) -> list[list[Keys]]:
        labels = self.settings.years
        return [[self._spelt_out(years.in_year(keys, label, labels[0])) for keys in layers] for label in labels]

    def _over(self, below: Keys, above: Keys, on_top: bool) -> Keys:
        if "years" not in below and "years" not in above:
            return self._over_in_a_year(below, above, on_top)
        return years.over(below, above, self.settings.years[0], partial(self._over_in_a_year, on_top=on_top))

    def _over_in_a_year(self, below: Keys, above: Keys, on_top: bool) -> Keys:
        if not on_top:
            return overlay.replaced(below, above)
        merged = overlay.stacked(self._spelt_out(below), self._spelt_out(above), self.labels.sectors)
        if "macro" in merged:
            merged["macro"] = self.effects.index(merged["macro"])
        return merged

    def _spelt_out(self, keys: Keys) -> Keys:
        """With the macro values themselves, in place of their index."""
        return keys | {"macro": self.effects.sets[keys["macro"]]} if "macro" in keys else keys

    def _warn_of_idle_on_top(self) -> None:
        below = [stress.keys for stress in self.stresses.values()]
        if self.grid_on_top and not _meet(below, self.grid_axes):
            text = "[grid] on_top has no effect, as no scenario sets a key that is also an axis."
            warn("no_effect", text, confidential=False)
        below += [point.keys for axis in self.grid_axes for point in self.axes[axis]]
        if self.sweep and self.sweep.on_top and not _meet(below, set().union(*years.all_keys(self.swept))):
            # Only a note, since on_top is the safe choice: it never takes a scenario's own stress away.
            note("no_effect", "[sweep] on_top has no effect, as no scenario sets a swept key.", confidential=False)

    def _warn_of_overrides(self, name: str, keys: Keys) -> None:
        of_grid = [point.keys for axis in self.grid_axes for point in self.axes[axis]]
        self._warn_of_lost("grid", f'scenario "{name}"', keys, of_grid, self.grid_on_top)
        if self.sweep:
            self._warn_of_lost("sweep", f'scenario "{name}"', keys, [self.swept], self.sweep.on_top)
            for own in of_grid:  # A year's keys can meet those of the whole horizon.
                self._warn_of_lost("sweep", "the grid", own, [self.swept], self.sweep.on_top)

    def _warn_of_lost(self, section: str, whose: str, keys: Keys, points: list[Keys], on_top: bool) -> None:
        lost = []
        for point in points:
            for below, above in self._by_year(keys, point):
                lost += overlay.overridden(below, above, on_top)
        if not lost:
            return
        text = f"The {section} overrides {'; '.join(dict.fromkeys(lost))} of {whose}."
        if section == "sweep" and not on_top and (dropped := self._left_out(keys, self.swept)):
            text += f" So its points drop {'; and '.join(dropped)}, and may be milder than the scenario itself."
        if not on_top:
            text += f" With on_top = true under [{section}], scales multiply, shifts add, and tables merge by sector."
        warn(f"{section}_overrides", text)

    def _axes(self, grid: Keys) -> Keys:
        axes: Keys = {}
        studies = grid.get("use", [])
        for study in [studies] if isinstance(studies, str) else studies:
            for key, values in read_toml(self.sources.one(str(study), "study")).items():
                if key in axes:
                    raise InputError(f"{self.file}, [grid]: two studies set the axis {key}. Use one of them.")
                axes[key] = values
        return axes | {key: values for key, values in grid.items() if key not in ("use", "on_top")}

    def _axis(self, key: str, values: Any) -> list[Point]:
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
            points = [_point_name(value, place, values) for place, value in enumerate(values, start=1)]
        if len(set(map(shown, points))) < len(points):
            raise InputError(f"{where}: {key} lists a value twice. Keep one of them.")
        return list(map(Point, points, changes))

    def _resolve(self, given: Keys, where: str, sources: Sources, typed: bool) -> Keys:
        scenario = validated(Scenario, given, where)
        keys = {key: getattr(scenario, key) for key in given if getattr(scenario, key) is not None}
        for key, value in keys.items():
            check_names(key, value, where, self.labels, self.sources.read)
        if "shocks" in keys:
            shocks = enumerate(keys["shocks"], start=1)
            keys["shocks"] = tuple(self._shock(shock, f"{where}, shock {n}", sources) for n, shock in shocks)
        if twice := sorted(set(keys.get("cutoffs", ())) & set(keys.get("quantiles", ()))):
            raise InputError(f"{where}: {listing(twice)} has both a cutoff and a quantile. Keep one.")
        if "concentration_sector" in keys:
            self.held.add(keys["concentration_sector"])
        if "correlation" in keys:
            keys["correlation"] = self._matrix(keys["correlation"], where, sources)
        if "macro" in keys:
            values, in_file = self.macro.read_values(keys["macro"], sources), not isinstance(keys["macro"], dict)
            if in_file or not typed:
                self.macro.check_file(values, where, dated=in_file)
            else:
                self.macro.check_typed(values, where)
            keys["macro"] = self.effects.index(values)
        if "bank_paths" in keys:
            keys["bank_paths"] = self.bank_paths.add(keys["bank_paths"], sources, where)
        by_year = keys.pop("years", None)
        return keys | self._years(by_year, keys, where, sources, typed)

    def _years(self, given: Any, scenario: Keys, where: str, sources: Sources, typed: bool) -> Keys:
        """The key `years`, if it is given."""
        if given is None:
            return {}
        written = validated(Scenario, {"years": given}, where).years  # type: ignore[attr-defined]
        by_year = [self._year(label, keys, scenario, where, sources, typed) for label, keys in written.items()]
        if len(dict(by_year)) < len(by_year):
            raise InputError(f"{where}: years lists a year twice. Keep one of them.")
        return {"years": tuple(sorted(by_year))}

    def _year(
        self, written: Any, given: Keys, scenario: Keys, where: str, sources: Sources, typed: bool
    ) -> tuple[int, Keys]:
        """A year's label and its own keys. They replace the `scenario`'s, unless it says `on_top`."""
        label = years.label_of(written, self.settings, where)
        where, keys = f"{where}, year {label}", {key: value for key, value in given.items() if key != "on_top"}
        years.refuse_keys_of_whole_horizon(keys, where)
        own, below = self._resolve(keys, where, sources, typed), years.in_year(scenario, label, self.settings.years[0])
        if _on_top(given, where):
            return label, {key: value for key, value in self._over_in_a_year(below, own, True).items() if key in own}
        if dropped := overlay.left_out(self._spelt_out(below), self._spelt_out(own)):
            warn(
                "scenario_drops",
                f"{where}: it replaces whole tables of the scenario, and so drops {'; and '.join(dropped)}. "
                "To keep them, set on_top = true in that year.",
            )
        return label, own

    def _shock(self, given: Keys, where: str, sources: Sources) -> Keys:
        keys = {key: value for key, value in given.items() if key != "where"}
        if others := [key for key in keys if key not in BY_ROW]:
            fix = "Set it in the scenario itself." if others[0] in KEYS else suggest(others[0], ["where", *BY_ROW])
            raise InputError(f'{where}: a shock cannot have the key "{others[0]}". {fix}')
        if not keys:
            raise InputError(f"{where}: it changes nothing. Give it one of {listing(BY_ROW, len(BY_ROW))}.")
        return {"where": self.labels.checked(given.get("where"), where)} | self._resolve(keys, where, sources, True)

    def _matrix(self, given: Any, where: str, sources: Sources) -> int:
        matrix = read_correlation(given, sources, self.factors)
        if absent := sorted(self.labels.loaded - set(matrix.index)):
            raise InputError(f"{where}: this correlation matrix lacks {listing(absent)}, which banks hold. Add it.")
        values = matrix.reindex(index=self.factors, columns=self.factors, fill_value=0.0).to_numpy(copy=True)
        np.fill_diagonal(values, 1)
        self.matrices.append(values)
        self.uncovered.append(set(self.factors) - set(matrix.index))
        return len(self.matrices) - 1


def _beyond_defaults(keys: Keys) -> Keys:
    """A key that falls back on [model] has no default of its own, so it always counts."""
    return {
        name: value
        for name, value in keys.items()
        if KEYS[name].key.from_model or value not in (KEYS[name].default, {})
    }


def _meet(layers: list[Keys], keys: Collection[str]) -> bool:
    """Whether any of the layers sets one of these keys, in any year."""
    named = {key for layer in layers for own in years.all_keys(layer) for key in own}
    return any(key in named or overlay.SAME_THING.get(key) in named for key in keys)


def _on_top(given: Keys, where: str) -> bool:
    if not isinstance(on_top := given.get("on_top", False), bool):
        raise InputError(f"{where}: on_top must be true or false.")
    return on_top


def _named(axis: str, point: Point) -> str:
    return f"{axis}={shown(point.coordinate)}"


def _point_name(value: Any, place: int, values: Sequence[Any]) -> str:
    if isinstance(value, pd.DataFrame):
        return f"{'table' if 'bank' in value else 'matrix'} {place}"
    if isinstance(value, list):
        return f"set {place}"
    if not callable(value):
        return shown(value)
    namesakes = [other for other in values if callable(other) and function_name(other) == function_name(value)]
    return function_name(value) + (f" {place}" if len(namesakes) > 1 else "")


def shown(value: Any) -> str:
    if isinstance(value, dict):
        return "{" + ", ".join(f"{name}: {shown(entry)}" for name, entry in value.items()) + "}"
    return str(value).lower() if isinstance(value, bool) else f"{value:.10g}" if is_number(value) else str(value)
