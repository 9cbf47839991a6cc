"""What an exercise does with macro values: its models and its baseline, and whether a scenario suits them."""

import difflib
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from stressgrid.errors import InputError, listing, suggest
from stressgrid.exercise.macro.course import Course, gives, lineage
from stressgrid.exercise.macro.equations import Satellite, read_income_model, read_satellite
from stressgrid.exercise.macro.reading import read_history, read_values
from stressgrid.exercise.macro.timeline import Timeline
from stressgrid.exercise.macro.values import Series, Values, as_json, parts_of, series_in
from stressgrid.exercise.settings import ONE_YEAR, ExerciseFile, Macro
from stressgrid.exercise.sources import Sources
from stressgrid.exercise.supplied import Function
from stressgrid.findings import note, warn
from stressgrid.tables.transforms import Term, parse_term

NO_VARIABLES = ("const", "lag")


@dataclass(frozen=True)
class MacroModels:
    settings: Macro
    timeline: Timeline
    satellite: Satellite | None
    income: pd.DataFrame | None
    prices: list[str]  # The series that collateral follows.
    functions: bool  # Whether the exercise has any function, which may use any variable.
    by_date: bool  # Otherwise a file gives the means of its first year, and a lag has its variable's value.

    @classmethod
    def read(cls, settings: ExerciseFile, sources: Sources, prices: list[str], functions: bool) -> "MacroModels":
        macro, horizon = settings.macro, settings.horizon or ONE_YEAR
        tabled = macro.pd_model is not None and not callable(macro.pd_model)
        satellite = read_satellite(macro.pd_model, sources, settings.segments) if tabled else None
        income = None if macro.income_model is None else read_income_model(macro.income_model, sources)
        tables = [rows for rows in (satellite.rows if satellite else None, income) if rows is not None]
        start = None if horizon.start == ONE_YEAR.start else horizon.start
        transforms = any(parse_term(name).transform != "level" for rows in tables for name in rows["variable"])
        by_date = horizon.years > 1 or start is not None or macro.history is not None or transforms or bool(prices)
        given = read_values(macro.baseline, sources, by_date)
        baseline = _models_own_baseline(tables, given) | given
        timeline = Timeline(horizon.years, start, baseline, read_history(macro.history, sources))
        models = cls(macro, timeline, satellite, income, prices, functions, by_date)
        models._check_settings(given)
        return models

    def _check_settings(self, given_baseline: Values) -> None:
        if not self.any:
            for key in ["baseline"] * bool(given_baseline) + ["history"] * bool(self.timeline.history):
                text = f"[macro] {key} has no effect, as there is no pd_model or income_model."
                warn("no_effect", text, confidential=False)
        elif isinstance(self.settings.baseline, dict):
            self.check_typed(given_baseline, "[macro] baseline")
        if self.settings.apply == "shift" and self.pd_function:
            raise InputError(
                '[macro] apply = "shift" needs a link, and a pd_model that is a function has none.\n'
                "  Remove apply, or make the function a scenario's pd."
            )
        if self.satellite is None:
            if self.settings.apply == "shift":
                warn("no_effect", "[macro] apply has no effect, as there is no pd_model.", confidential=False)
        elif absent := sorted({term.name for term in self.satellite.terms if not gives(self.baseline, term)}):
            raise InputError(f"[macro] baseline lacks {listing(absent)}, which the pd_model uses. Add it.")

    @property
    def baseline(self) -> Values:
        return self.timeline.baseline

    @property
    def years(self) -> int:
        return self.timeline.years

    @property
    def fallback(self) -> str | None:
        return self.settings.fallback.get("country")

    @property
    def pd_function(self) -> Function | None:
        """A pd_model that is no table."""
        return self.settings.pd_model if callable(self.settings.pd_model) else None

    @property
    def any(self) -> bool:
        return self.satellite is not None or self.income is not None or self.functions or bool(self.prices)

    @cached_property
    def bank_variables(self) -> list[str]:
        """What the income model needs of the banks table."""
        names = [] if self.income is None else self.income["variable"].unique()
        return [name for name in names if name not in NO_VARIABLES and not gives(self.baseline, parse_term(name))]

    @cached_property
    def income_terms(self) -> list[Term]:
        names = [] if self.income is None else self.income["variable"].unique()
        return [parse_term(name) for name in names if name not in (*NO_VARIABLES, *self.bank_variables)]

    @cached_property
    def terms(self) -> list[Term]:
        return [*(self.satellite.terms if self.satellite else []), *self.income_terms]

    @cached_property
    def variables(self) -> set[str]:
        """The macro variables that something uses, each also without its lag and its transform."""
        return {name for term in self.terms for name in lineage(term)} | set(self.prices)

    def may_use(self, variable: str) -> bool:
        return self.functions or variable in self.variables

    def read_values(self, given: Any, sources: Sources) -> Values:
        fitted = [equation.months or 12 for equation in self.satellite.equations] if self.satellite else [12]
        return read_values(given, sources, self.by_date, min(fitted))

    def history_for(self, values: Values) -> dict[str, Series]:
        """[macro] history, or else what the files themselves label as such."""
        if self.timeline.history:
            return self.timeline.history
        named = [(name, part) for own in (self.baseline, values) for name in own for part in parts_of(own[name])]
        return {name: part.history for name, part in named if isinstance(part, Series) and part.history}

    def files_behind(self, values: Values, terms: list[Term]) -> list[list[Series]]:
        """The dated series that these terms may read: of the scenario, of the baseline, and of history."""
        names = {name for term in terms for name in lineage(term)}
        places = (values, self.baseline, self.history_for(values))
        return [list(series_in({name: own[name] for name in own if name in names})) for own in places]

    def course(self, values: Values, country: str, months: int, user: str, where: str) -> Course:
        history, origin = self.history_for(values), self.timeline.origin(values)
        return Course(values, self.baseline, history, origin, country, months, user, where, self.by_date)

    def given(self, sets: list[Values]) -> dict[str, Any]:
        """What decides the models' predictions under these sets of values, for the fingerprint."""

        def plain(values: Any) -> dict[str, Any]:
            return {name: as_json(value) for name, value in values.items()}

        given: dict[str, Any] = {"baseline": plain(self.baseline), "values": [plain(values) for values in sets]}
        given |= self.settings.model_dump(include={"apply", "fallback"}, exclude_defaults=True)
        if self.timeline.history:
            given["history"] = plain(self.timeline.history)
        if self.prices:
            given["prices"] = self.prices
        if self.satellite is not None:
            given["pd_model"] = self.satellite.given()
            if self.by_date or any(any(series_in(values)) for values in (self.baseline, *sets)):
                given["months"] = [equation.months for equation in self.satellite.equations]
        if self.income is not None:
            given["income_model"] = sorted(self.income[["equation", "variable", "coefficient"]].values.tolist())
        return given

    def check_typed(self, values: Values, where: str) -> None:
        """Values that the user typed must all be used."""
        known = self.variables | set(self.bank_variables)
        if idle := [name for name in values if name not in known and not self.may_use(name)]:
            fix = suggest(idle[0], sorted(known)) if known else "Add a pd_model or an income_model under [macro]."
            raise InputError(f"{where}: no model uses the macro variable {listing(idle)}.\n  {fix}")

    def check_file(self, values: Values, where: str, dated: bool) -> None:
        """A file serves many models, so its spare series are harmless. One that it lacks may be its main shock.

        A scenario file in TOML may well mean to leave a variable alone, unless it has a spare one of a like name.
        """
        if not self.any:
            return  # Then the key as a whole has no effect, which is reported as such.
        idle = [name for name in values if name not in self.variables]
        when = "" if self.by_date else " for some or all of its first year"
        lacking = {
            name: f'the model variable "{name}" stays at the baseline, as the scenario lacks it{when}.'
            for name in sorted({term.name for term in self.terms if not gives(values, term)})
        }
        for name in (name for name in self.prices if name not in values):
            text = f'collateral that follows "{name}" keeps its value, as the scenario lacks that series.'
            lacking[name] = f"{lacking[name]} Also, {text}" if name in lacking else text
        for name, text in lacking.items():
            if nearest := _nearest(name, idle):
                mapping = f'columns = {{ {name} = "{nearest}" }}'
                text += f' The nearest unused one is "{nearest}". If that is it, set {mapping} under [data].'
            (warn if dated or idle else note)("macro_at_baseline", f"{where}: {text}")
        if idle and not self.functions:
            unstressed = " Income is not stressed." if self.income is None else ""
            note("macro_unused", f"{where}: no model uses {listing(idle, 20)}.{unstressed}")


def _models_own_baseline(tables: list[pd.DataFrame], given: Values) -> Values:
    """From their column `baseline`, for the terms on which [macro] baseline is silent."""
    stated: dict[str, list[float]] = {}
    for rows in tables:
        for name, value in rows.dropna(subset="baseline")[["variable", "baseline"]].to_numpy():
            if not gives(given, parse_term(name)):
                stated.setdefault(name, []).append(float(value))
    taken: Values = {name: values[-1] for name, values in stated.items()}
    if taken:
        listed = ", ".join(f"{name} = {value:g}" for name, value in taken.items())
        note("macro_baseline_from_model", f"The macro baseline is the model's own for {listed}.", confidential=False)
    if torn := [name for name, values in stated.items() if np.ptp(values)]:
        warn(
            "macro_baselines_differ",
            f"The models' equations give different baselines for {listing(torn)}, and the last holds for all. "
            "Give it under [macro] baseline.",
            confidential=False,
        )
    return taken


def _nearest(name: str, others: list[str]) -> str | None:
    """By the words that they share, and then by their letters."""

    def likeness(other: str) -> tuple[int, float]:
        return len(set(name.split("_")) & set(other.split("_"))), difflib.SequenceMatcher(None, name, other).ratio()

    return max(others, key=likeness, default=None)
