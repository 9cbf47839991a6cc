"""The exercise: read, checked in full, and expanded to cells."""

import math
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from stressgrid import display
from stressgrid.errors import InputError, Problems, count, listing
from stressgrid.exercise import interbank, interbank_cautions, unmatched
from stressgrid.exercise.bank_paths import BankPaths
from stressgrid.exercise.banks import as_judged, open_banks, read_banks, read_factor_weights
from stressgrid.exercise.building import Built, build
from stressgrid.exercise.cell import Cell
from stressgrid.exercise.conversions import state_rates
from stressgrid.exercise.correlation import is_number, read_correlation
from stressgrid.exercise.edits import Tables
from stressgrid.exercise.grid import Expander
from stressgrid.exercise.inputs import Inputs
from stressgrid.exercise.labels import Labels
from stressgrid.exercise.macro import income, prices, yearly
from stressgrid.exercise.macro.models import MacroModels
from stressgrid.exercise.mixing import factors_named
from stressgrid.exercise.plausibility import warn_of_implausible
from stressgrid.exercise.reading import read_loans
from stressgrid.exercise.rules import LATEST, Rules
from stressgrid.exercise.settings import Data, ExerciseFile, read_toml, validated
from stressgrid.exercise.sources import Sources
from stressgrid.exercise.supplied import evaluate
from stressgrid.exercise.sweep import Options as SweepOptions
from stressgrid.exercise.understood import column_lines
from stressgrid.exercise.wanted import Wanted
from stressgrid.findings import collecting, note, texts_by_severity, warn
from stressgrid.methods import METHODS, SIMULATION
from stressgrid.models import irb
from stressgrid.models.arrays import Floats
from stressgrid.tables.memory import give_back
from stressgrid.tables.options import ReadOptions
from stressgrid.tables.reader import usable_path


class Exercise(display.Summarized):
    """A stress test, read and checked in full: the banks' books, the model, the scenarios, the grid and the sweep.

    Parameters
    ----------
    file : path, optional
        The file that the sections came from. Paths are relative to it, and messages name it.
    **sections
        The sections of an exercise file, such as ``model``, ``simulation``, ``scenarios``, ``grid`` and ``sweep``.
        A table is a DataFrame or a file. The keys of ``data``, such as ``exposures`` and ``correlation``, may stand
        alone.

    Attributes
    ----------
    exposures : pandas.DataFrame
        The rows as read and prepared, with defaults filled in. Edits to this table, to ``banks`` and to ``correlation``
        count in every later check or run.
    banks : pandas.DataFrame
        One row for each bank that has exposures.
    correlation : pandas.DataFrame
        The correlation matrix of the factors.
    cells : list of Cell
        Every scenario at every point of the grid and the sweep. A cell's ``label`` is its name in the results.
    findings : list of Finding
        Notes and warnings on the inputs. ``notes`` has their texts.

    Raises
    ------
    InputError
        If an input is bad. The message names the file, the row, the cause and the fix.

    Examples
    --------
    >>> loans = pd.DataFrame({"bank": ["A", "B"], "sector": "Retail", "ead": [100, 80], "pd": 0.01, "loans": 500})
    >>> sg.Exercise(exposures=loans, model={"loading": 0.3}, scenarios={"bad": {"pd_scale": 2}})
    Exercise: Stress test
      Banks      2: A, B
      Exposure   180 in 2 rows and 1 sector
      Scenarios  baseline, bad
      Methods    simulation, with 100,000 paths
    """

    def __init__(self, *, file: str | os.PathLike[str] | None = None, **sections: Any) -> None:
        tables = {key: sections.pop(key) for key in list(sections) if key in Data.model_fields}
        if tables:
            sections["data"] = {**sections.get("data", {}), **tables}
        self.file = None if file is None else Path(file)
        self.sections = sections
        self._where = self.file.name if self.file else "The exercise"
        self.settings = validated(ExerciseFile, sections, self._where)
        with collecting() as self._found_in_reading:
            self._check_paths()
            self._read()
        give_back()
        self.findings = list(self._found_in_reading)
        self._as_read = Tables(self.exposures, self.banks, self.correlation).snapshot()
        self._sectors_as_read = self.sectors.copy()
        self._supplied: list[Floats] = []
        self._supplied_to: pd.DataFrame | None = None
        # Only the built book can show for sure that a scale is too large.
        loading = self.exposures["loading"].to_numpy()
        from_formula = irb.HIGHEST_CORRELATION**0.5 if np.isnan(loading).any() else 0.0
        highest = np.fmax.reduce(loading, initial=from_formula) ** 2
        years = (year for cell in self.cells for year in cell.each_year())
        if any(np.max(year.defaults.asset_correlation_scale) * highest > 0.999 for year in years):
            self._build()

    @classmethod
    def load(cls, path: str | os.PathLike[str], studies: Sequence[str] = (), **changes: Any) -> "Exercise":
        """Read an exercise file.

        Parameters
        ----------
        path : path
            The TOML file, or a folder that holds ``exercise.toml``.
        studies : sequence of str
            Shipped studies to add to the grid.
        **changes
            Sections whose keys override the file's. ``scenarios`` and ``grid`` are replaced whole. So are the
            ranges of ``sweep``, if the change names any, while its options stay. ``sweep={}`` removes it.

        Returns
        -------
        Exercise

        Raises
        ------
        InputError
            If the file, or a table that it names, is bad.

        Examples
        --------
        >>> exercise = sg.Exercise.load("spring", studies=["granularity"], simulation={"paths": 60_000})
        >>> exercise.cells[1].label
        'baseline, granularity=infinite'
        """
        path = usable_path(path)
        if (path / "work" / "plan").is_file():
            raise InputError(
                f"{path} is a store, which keeps its exercise only as it was run.\n"
                "  This needs the exercise file itself. Name that instead."
            )
        path = path / "exercise.toml" if path.is_dir() else path
        sections = read_toml(path)
        if "file" in sections or (stray := [key for key in sections if key in Data.model_fields]):
            key = "file" if "file" in sections else stray[0]
            raise InputError(f'{path.name}: "{key}" stands outside any section. Tables belong under [data].')
        if studies and isinstance(grid := sections.setdefault("grid", {}), dict):
            used = grid.get("use", [])
            grid["use"] = list(dict.fromkeys([*([used] if isinstance(used, str) else used), *studies]))
        return cls(file=path, **_changed(sections, changes))

    def replace(self, **changes: Any) -> "Exercise":
        """Make a copy with some keys changed.

        Parameters
        ----------
        **changes
            Sections whose keys override this exercise's. ``scenarios`` and ``grid`` are replaced whole. So are
            the ranges of ``sweep``, if the change names any, while its options stay. ``sweep={}`` removes it.

        Returns
        -------
        Exercise

        Raises
        ------
        InputError
            If a change is bad.

        Examples
        --------
        >>> exercise = sg.Exercise.load("spring").replace(scenarios={}, grid={"lgd": [0.3, 0.6]})
        >>> [cell.label for cell in exercise.cells]
        ['baseline, lgd=0.3', 'baseline, lgd=0.6']
        >>> swept = exercise.replace(grid={}, sweep={"points": 2, "pd_scale": {"low": 0.8, "high": 1.5}})
        >>> [cell.label for cell in swept.cells]
        ['baseline', 'baseline, point=1', 'baseline, point=2']
        """
        if edited := self._as_read.edited(Tables(self.exposures, self.banks, self.correlation)):
            warn(
                "edits_not_copied",
                f"replace() reads the tables afresh, so the copy lacks your edits to {listing(edited)}. Edit the copy.",
                confidential=False,
            )
        return Exercise(file=self.file, **_changed(self.sections, changes))

    @property
    def name(self) -> str:
        return self.settings.name

    @property
    def notes(self) -> list[str]:
        return [finding.text for finding in self.findings]

    def _summary(self) -> display.Summary:
        settings, exposures = self.settings, self.exposures
        exposure = f"{exposures['ead'].sum():,.10g} {settings.unit}".rstrip()
        sectors = exposures["sector"].nunique()
        lines = {
            "Banks": f"{len(self.banks):,}: {display.first_few(self.banks.index)}",
            "Exposure": f"{exposure} in {count(len(exposures), 'row')} and {count(sectors, 'sector')}",
            "Scenarios": display.first_few(dict.fromkeys(cell.stress for cell in self.cells)),
        }
        if settings.segments:
            lines["Segments"] = ", ".join(settings.segments)
        if settings.horizon:
            lines["Horizon"] = settings.horizon.in_words()
        if axes := self._expander.grid_axes:
            lines["Grid"] = f"{' × '.join(axes)}, in {count(len(self.cells), 'cell')}"
        if sweep := self._expander.sweep:
            lines["Sweep"] = f"{len(sweep.values):,} points over {display.first_few([own.key for own in sweep.ranges])}"
        methods = [
            f"{name}, with {count(settings.simulation.paths, 'path')}" if name == SIMULATION else name
            for name in settings.model.methods
        ]
        lines["Methods"] = "; ".join(methods) or "none, so expected figures only"
        return display.Summary(f"Exercise: {self.name}", lines, *texts_by_severity(self.findings))

    def _check_paths(self) -> None:
        model, simulation = self.settings.model, self.settings.simulation
        beyond = round(simulation.paths * (1 - model.confidence[-1]), 6)
        if SIMULATION in model.methods and beyond < (50 if simulation.sampling == "plain" else 5):
            message = (
                f"{simulation.paths:,} paths leave only {beyond:g} beyond the "
                f"{100 * model.confidence[-1]:g}% quantile, "
                "too few to trust it or its error. "
                f"Use at least {math.ceil(round(100 / (1 - model.confidence[-1]), 3)):,} paths."
            )
            if beyond < 1:
                raise InputError(f"{self._where}: {message}")
            if simulation.precision is None:
                warn("few_paths", message, confidential=False)

    def _read(self) -> None:
        settings, data, problems = self.settings, self.settings.data, Problems()
        options = ReadOptions(None, data.decimal, data.delimiter, data.encoding, data.date_order, data.columns)
        sheets = (
            {"exposures": data.sheet}
            if isinstance(data.sheet, str)
            else {str(k): v for k, v in (data.sheet or {}).items()}
        )
        sources = self.sources = Sources(self.file.parent if self.file else Path(), options, sheets)
        matrix = (
            None
            if data.correlation is None or is_number(data.correlation)
            else read_correlation(data.correlation, sources)
        )
        banks, wanted = None, Wanted.by(settings, sources)
        try:
            banks = None if data.banks is None else open_banks(settings, sources)
        except InputError as error:
            problems.append(str(error))
        loans = read_loans(settings, sources, None if matrix is None else list(matrix.index), banks, wanted, problems)
        self.exposures, self.sectors, self.defaults_taken = loans.exposures, loans.sectors, loans.defaults_taken
        macro = MacroModels.read(
            settings, sources, prices.series_followed(self.exposures, settings.collateral), wanted.everything
        )
        try:
            lenders = list(self.exposures["bank"].cat.categories)
            self.banks = read_banks(banks, sources, settings, loans.terms, lenders, macro.bank_variables, problems)
            income.check_banks(macro, self.banks, problems)
        except InputError as error:
            problems.append(str(error))
        self.correlation = self._matrix(matrix, problems)
        self.factors = list(self.correlation.index)
        labels = Labels.of(self.exposures, self.factors, list(self.sectors.index), loans.terms.subsidiaries, settings)
        held = list(self.exposures["sector"].cat.categories)
        self._ratings, bank_paths = loans.ratings, BankPaths(settings, list(self.banks.index), loans.terms)
        self._expander = Expander(
            self._where,
            sources,
            labels,
            set(held),
            settings,
            macro,
            [self.correlation.to_numpy()],
            bank_paths,
            income.homes(macro, banks),
        )
        self.factor_weights = self._read_factor_weights(labels.sectors, problems)
        if self.factor_weights is not None:
            held += list(self.factor_weights["sector"][self.factor_weights["weight"] > 0])
        self.cells, self.axes = self._expander.expand(settings.scenarios, settings.grid, settings.sweep)
        if self._expander.effects.income_by_country:
            income.mark_country_as_read(sources.read)
        by_sector = self.sectors.reindex(index=labels.sectors, columns=["pd_volatility"])
        self._volatility = by_sector["pd_volatility"].astype(float)
        if settings.model.pd_volatility is not None:
            self._volatility = self._volatility.fillna(settings.model.pd_volatility)
        lacking = [sector for sector in sorted({*held, *self._expander.held}) if np.isnan(self._volatility[sector])]
        for method in (METHODS[name] for name in settings.model.methods if name in METHODS):
            if lacking and "pd_volatility" in method.reads:
                problems.append(
                    f"{method.title} needs pd_volatility for {listing(lacking)}. Give it under [model] or by sector."
                )
        problems.raise_any()
        self._listed_debts = interbank.read(settings, sources, self.banks, loans.terms)
        interbank.to_clear(settings, self.banks, self._listed_debts)  # To refuse them now, and not at the first run.
        unmatched.warn_of_idle_columns(data, sources.read, macro)
        unmatched.warn_of_idle_sheets(data, sources)
        unmatched.warn_of_ignored_columns(sources.read, data.columns, settings.model)
        warn_of_implausible(self.exposures, as_judged(self.banks, settings))
        self.understood: dict[str, list[str]] = {
            "Exposure": loans.exposure_lines,
            "Columns": column_lines(sources.read),
            "Units": loans.unit_lines + state_rates(sources.read),
        }

    def _matrix(self, named: pd.DataFrame | None, problems: Problems) -> pd.DataFrame:
        """The matrix of a file, or else one number's for all the factors that the exposures name."""
        model, given = self.settings.model, self.settings.data.correlation
        factors = factors_named(self.exposures, model)
        if given is None and len(factors) > 1:
            kind = "factors" if model.mixed_with else "sectors"
            problems.append(
                f"{self._where}: [data] correlation is missing, and the books hold {len(factors)} {kind}.\n"
                "  Give a file, one number for all pairs, or a name from `stressgrid scenarios`."
            )
        problems.raise_any()
        if named is not None:
            return named
        tabled = self.sectors.index if model.sectors_are_factors else []
        return read_correlation(given or 0.0, self.sources, sorted({*factors, *tabled}))

    def _read_factor_weights(self, sectors: list[str], problems: Problems) -> pd.DataFrame | None:
        if (given := self.settings.data.factor_weights) is None:
            return None
        borrowers = self.exposures.get("borrower", pd.Series([]))
        weights = read_factor_weights(given, self.sources, sectors, borrowers, problems)
        if "creditriskplus" not in self.settings.model.methods:
            text = '[data] factor_weights has no effect, as [model] methods lacks "creditriskplus".'
            warn("no_effect", text, confidential=False)
        else:
            note(
                "factor_weights_scope",
                "Factor weights are for CreditRisk+ alone. In the other methods a borrower has one sector.",
            )
        return weights

    def _supplied_for(self, exposures: pd.DataFrame) -> list[Floats]:
        """The user's functions may be slow, so they are called again only for an edited table."""
        supplies, effects = self._expander.maker.supplies, self._expander.effects

        def macros(forecast: int) -> dict[str, Any]:
            moment = effects.moment(forecast)
            return yearly.for_function(effects.models, effects.sets[moment.set], moment.year, exposures)

        if supplies and not exposures.equals(self._supplied_to):
            self._supplied = evaluate(supplies, exposures, macros, effects.models.years, self.settings.model.stages)
            self._supplied_to = exposures.copy(deep=False)
        return self._supplied

    def _build(self, rules: Rules = LATEST) -> Built:
        """Afresh each time, so that edits to the tables count. The engine calls this once for a plan."""
        tables = Tables(self.exposures, self.banks, self.correlation)
        with collecting() as found:
            if not self.sectors.equals(self._sectors_as_read):
                text = (
                    "Edits to Exercise.sectors have no effect, as its values are in the exposures by now. Edit those."
                )
                warn("no_effect", text, confidential=False)
            checked = self._as_read.with_edits(tables, self.settings, self._expander.maker.supplies)
            supplied = self._supplied_for(checked.exposures)
            debts = interbank.to_clear(self.settings, checked.banks, self._listed_debts)
            interbank_cautions.check(self.settings, checked.banks, checked.exposures, self.cells, debts)
            built = build(
                self.settings,
                checked,
                supplied,
                self._expander,
                self._volatility,
                self.factor_weights,
                self._ratings,
                debts,
                rules,
            )
        self.findings = self._found_in_reading + found
        return built

    def macro_values(self, cell: Cell) -> dict[str, Any]:
        """Give the macro values that a cell sets, as means over its first year.

        Parameters
        ----------
        cell : Cell
            One of ``cells``, or for a later year one of its ``each_year()``.

        Returns
        -------
        dict
            By variable: a number, or a Series by country. Variables that stay at the baseline are left out.

        Examples
        --------
        >>> exercise = sg.Exercise.load("spring")
        >>> exercise.macro_values(exercise.cells[0])
        {}
        """
        effects = self._expander.effects
        moment = effects.moment(cell.income)
        return yearly.means(effects.models, effects.sets[moment.set], moment.year)

    # Each of these builds the book anew. To use several, take them from one plan of `sg.check`.

    @property
    def borrowers(self) -> pa.Array:
        return self._build().borrowers

    @property
    def inputs(self) -> Inputs:
        return self._build().inputs

    @property
    def fingerprint(self) -> str:
        return self._build().fingerprint


def _changed(sections: dict[str, Any], changes: dict[str, Any]) -> dict[str, Any]:
    merged = dict(sections)
    if "methods" in (changes.get("model") or ()) and (sweep := sections.get("sweep")) and isinstance(sweep, dict):
        merged["sweep"] = sweep | {"expected_only": False}  # It would set aside the methods that are now asked for.
    for key, value in changes.items():
        old = merged.get(key)
        if key == "model" and isinstance(old, dict) and {"loading", "asset_correlation"} & set(value):
            old = {name: entry for name, entry in old.items() if name not in ("loading", "asset_correlation")}
        whole = key in ("scenarios", "grid")
        if key == "sweep" and isinstance(old, dict):
            old = _kept_of_sweep(old, value)
        merged[key] = old | value if isinstance(old, dict) and not whole else value
    return merged


def _kept_of_sweep(sweep: dict[str, Any], change: Any) -> dict[str, Any] | None:
    """Its options stay, and so do its ranges unless the change has others. An empty change removes all of it."""
    if not change or not isinstance(change, dict):
        return None
    options = SweepOptions.model_fields.keys()
    return sweep if change.keys() <= options else {key: sweep[key] for key in sweep if key in options}
