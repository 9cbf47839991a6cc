"""From a scenario's keys, which name things, to a cell, which refers to them by their places."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from typing import Any, TypeVar

import numpy as np
from scipy.special import ndtri

from stressgrid.errors import InputError, listing
from stressgrid.exercise import years
from stressgrid.exercise.cell import (
    KEYS,
    OWN,
    Cell,
    Defaults,
    Factors,
    FactorValues,
    Frozen,
    PerSector,
    Policy,
    Severity,
    Structure,
    Where,
    Year,
)
from stressgrid.exercise.labels import Labels, Patterns
from stressgrid.exercise.macro.effects import Effects, Moment
from stressgrid.exercise.overlay import Keys
from stressgrid.exercise.settings import ONE_YEAR, Collateral, ExerciseFile
from stressgrid.exercise.supplied import NotSupplied, Supply, is_source

KeySet = TypeVar("KeySet", bound=Frozen)
# The keys that each set is made from. Cells that agree in them share the set, so a maker must read no other key.
MADE_FROM: dict[type[Frozen], set[str]] = {
    owner: {name for name, declared in KEYS.items() if declared.owner is owner}
    for owner in (Structure, Factors, Defaults, Severity, Policy, Cell)
}
OWNED = {owner: [(name, KEYS[name]) for name in KEYS if name in names] for owner, names in MADE_FROM.items()}
MADE_FROM[Severity].add("shocks")
MADE_FROM[Factors].add("concentration_sector")


@dataclass
class CellMaker:
    """`uncovered` and `effects` are the `Expander`'s own, which adds to them as it resolves keys."""

    labels: Labels
    settings: ExerciseFile
    uncovered: list[set[str]]
    effects: Effects
    supplies: list[Supply] = field(default_factory=list)  # In the order of the book's supplied columns.
    closed: bool = False  # Once all cells are made, no supply is added.
    wheres: dict[str, Where] = field(default_factory=dict)
    made: dict[Hashable, tuple[Any, list[Keys]]] = field(default_factory=dict)  # See `_once`.

    def cell(self, label: str, stress: str, point: tuple[Any, ...], keys: Keys) -> Cell:
        labels = self.settings.years
        alike = len(labels) == 1 and "years" not in keys
        by_year = [keys] if alike else [years.in_year(keys, year, labels[0]) for year in labels]
        macro = self.effects.use([own.get("macro", 0) for own in by_year], f'Scenario "{stress or "baseline"}"')
        first, *later = (self._year(own, Moment(macro, year)) for year, own in enumerate(by_year))
        return self._key_set(
            Cell,
            keys,
            label=label,
            stress=stress,
            point=point,
            structure=self._once(Structure, [keys], None, lambda: self._structure(keys)),
            factors=self._once(Factors, by_year, None, lambda: self._factors(keys, by_year, f'Cell "{label}"')),
            later=tuple(Year(**own) for own in later),
            **first,
        )

    def _once(
        self, owner: type[KeySet], layers: list[Keys], moment: Moment | None, make: Callable[[], KeySet]
    ) -> KeySet:
        """A grid has far fewer sets of keys than cells, so each is made once and shared.

        A value other than a number is known by its identity. The layers are kept, so that no other value takes it.
        """
        names = MADE_FROM[owner]
        given = [
            (place, name, value.hex() if type(value) is float else id(value))
            for place, keys in enumerate(layers)
            for name, value in keys.items()
            if name in names
        ]
        if (key := (owner, moment, *given)) not in self.made:
            self.made[key] = make(), layers
        return self.made[key][0]

    def _structure(self, keys: Keys) -> Structure:
        target = keys.get("concentration_sector") if keys.get("concentration") else None
        return self._key_set(
            Structure, keys, concentration_sector=self.labels.sectors.index(target) if target else None
        )

    def _factors(self, keys: Keys, by_year: list[Keys], where: str) -> Factors:
        names, matrix = self.labels.factors, keys.get("correlation", 0)

        def pairs(values: list[dict[str, float]]) -> FactorValues:
            places = ((year, name, value) for year, own in enumerate(values) for name, value in own.items())
            return tuple(sorted((year * len(names) + names.index(name), value) for year, name, value in places))

        cutoffs, fixed = [_cutoffs(own) for own in by_year], [own.get("factors", {}) for own in by_year]
        if any(cutoffs) and any(fixed):
            raise InputError(f"{where}: it both fixes factors and cuts them off. Keep one of the two.")
        stressed = {keys.get("concentration_sector")}.union(*cutoffs, *fixed)
        if absent := sorted(self.uncovered[matrix] & stressed):
            raise InputError(f"{where}: its correlation matrix lacks {listing(absent)}, which it stresses.")
        horizon = self.settings.horizon or ONE_YEAR
        return self._key_set(
            Factors,
            keys,
            matrix=matrix,
            cutoffs=pairs(cutoffs),
            fixed=pairs(fixed),
            spillover=keys.get("spillover", True) or not any([*cutoffs, *fixed]),
            persistence=keys.get("persistence", horizon.persistence) if horizon.years > 1 else 0.0,
            years=horizon.years,
        )

    def _year(self, keys: Keys, moment: Moment) -> dict[str, Any]:
        """The fields of a `Year`."""
        return {
            "defaults": self._once(Defaults, [keys], moment, lambda: self._defaults(keys, moment)),
            "severity": self._once(Severity, [keys], moment, lambda: self._severity(keys, moment)),
            "policy": self._once(Policy, [keys], None, lambda: self._key_set(Policy, keys)),
            "income": self.effects.forecast(moment),
        }

    def _defaults(self, keys: Keys, moment: Moment) -> Defaults:
        satellite, forecast = self.effects.on_pds(moment), self.effects.forecast(moment)
        pd_scale = np.multiply(self._by_sector(keys.get("pd_scale", 1.0), 1.0), satellite.by_sector)
        function = self.effects.models.pd_function
        return self.row_keys(
            Defaults,
            keys,
            forecast,
            pd_scale=_per_sector(pd_scale.tolist()),
            multiple_column=self._supplied(Supply("pd_model", function, forecast)) if function and moment.set else None,
            satellite_table=satellite.table,
            link_table=satellite.link_table,
        )

    def _severity(self, keys: Keys, moment: Moment) -> Severity:
        terms = self.settings.collateral or Collateral()
        return self.row_keys(
            Severity,
            keys,
            self.effects.forecast(moment),
            collateral_spread=terms.spread,
            secured_lgd_floor=terms.lgd_floor,
            price_tables=self.effects.on_collateral(moment),
        )

    def row_keys(self, owner: type[KeySet], keys: Keys, macro: int, **worked_out: Any) -> KeySet:
        """`Defaults` or `Severity`, with its own part of each shock. `macro` is as in `Supply`."""
        rate = "pd" if owner is Defaults else "lgd"
        if is_source(source := keys.get(rate, OWN)):
            supply = Supply(rate, source, macro if callable(source) else 0)
            worked_out |= {rate: OWN, f"{rate}_column": self._supplied(supply)}
        worked_out["shocks"] = tuple(
            (self._where(shock["where"]), self.row_keys(owner, shock, macro))
            for shock in keys.get("shocks", ())
            if any(KEYS[key].owner is owner for key in shock if key != "where")
        )
        return self._key_set(owner, keys, **worked_out)

    def _where(self, patterns: Patterns) -> Where:
        """Kept, since every point of a grid asks again."""
        if (text := repr(patterns)) not in self.wheres:
            self.wheres[text] = self.labels.where(patterns)
        return self.wheres[text]

    def _supplied(self, supply: Supply) -> int:
        if supply not in self.supplies:
            if self.closed:
                raise NotSupplied
            self.supplies.append(supply)
        return self.supplies.index(supply)

    def _key_set(self, owner: type[KeySet], keys: Keys, **worked_out: Any) -> KeySet:
        """One of a cell's sets of keys. A field that is not `worked_out` takes its key, or else [model]'s."""
        fields = {}
        for name, declared in OWNED[owner]:
            if declared.field in worked_out:
                continue
            if name in keys:
                given = keys[name]
                if isinstance(given, dict):
                    given = _per_sector(self._by_sector(given, declared.default))
                fields[declared.field] = given
            elif declared.key.from_model:
                fields[declared.field] = getattr(self.settings.model, name)
        return owner(**fields, **worked_out)

    def _by_sector(self, given: float | dict[str, float], default: float) -> Any:
        return [given.get(name, default) for name in self.labels.sectors] if isinstance(given, dict) else given


def _per_sector(values: list[float]) -> PerSector:
    return values[0] if len(set(values)) == 1 else tuple(values)


def _cutoffs(keys: Keys) -> dict[str, float]:
    quantiles = keys.get("quantiles", {})
    return keys.get("cutoffs", {}) | {name: float(ndtri(share)) for name, share in quantiles.items() if share < 1}
