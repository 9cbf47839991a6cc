"""The exercise: read, checked in full, and expanded to cells."""

import math
import os
from collections.abc import Sequence
from dataclasses import fields
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from stressgrid import display
from stressgrid.errors import InputError, Problems, count, listing
from stressgrid.exercise import prepare
from stressgrid.exercise.banks import read_banks, read_factor_weights
from stressgrid.exercise.books import BuiltBook, build_book
from stressgrid.exercise.cell import Cell
from stressgrid.exercise.correlation import is_number, read_correlation
from stressgrid.exercise.exposures import columns_in_use, fill_defaults, read_exposures, read_sectors
from stressgrid.exercise.fingerprint import fingerprint
from stressgrid.exercise.grid import Expander, check_cells
from stressgrid.exercise.inputs import Design, Inputs, Names
from stressgrid.exercise.macro import MacroModels
from stressgrid.exercise.settings import Data, ExerciseFile, QualitySplit, read_toml, validated
from stressgrid.exercise.sources import Sources
from stressgrid.findings import collecting, note, warn
from stressgrid.methods import METHODS, SIMULATION
from stressgrid.models.book import INDICES, FactorWeights
from stressgrid.models.capital import Accounts
from stressgrid.tables.options import ReadOptions

ACCOUNTS = [field.name for field in fields(Accounts)]


class Exercise(display.Summarized):
    """A stress test, read and checked in full: the banks' books, the model, the scenarios and the grid.

    Parameters
    ----------
    file : path, optional
        The file that the sections came from. Paths are relative to it, and messages name it.
    **sections
        The sections of an exercise file, such as ``model``, ``simulation``, ``scenarios`` and ``grid``. A table is a
        DataFrame or a file. The keys of ``data``, such as ``exposures`` and ``correlation``, may stand alone.

    Attributes
    ----------
    exposures : pandas.DataFrame
        The rows as read and prepared, with defaults filled in.
    banks : pandas.DataFrame
        One row for each bank that has exposures.
    correlation : pandas.DataFrame
        The sector correlation matrix.
    cells : list of Cell
        Every scenario at every point of the grid. A cell's ``label`` is its name in the results.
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
        with collecting() as self.findings:
            self._check_paths()
            self._read()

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
            Sections whose keys override the file's. ``scenarios`` and ``grid`` are replaced whole.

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
        if (Path(path) / "work" / "plan").is_file():
            raise InputError(
                f"{path} is a store, which keeps its exercise only as it was run.\n"
                "  This needs the exercise file itself. Name that instead."
            )
        path = Path(path) / "exercise.toml" if Path(path).is_dir() else Path(path)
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
            Sections whose keys override this exercise's. ``scenarios`` and ``grid`` are replaced whole.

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
        """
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
        if self.axes:
            lines["Grid"] = f"{' × '.join(self.axes)}, in {count(len(self.cells), 'cell')}"
        methods = [
            f"{name}, with {count(settings.simulation.paths, 'path')}" if name == SIMULATION else name
            for name in settings.model.methods
        ]
        lines["Methods"] = "; ".join(methods)
        return display.Summary(f"Exercise: {self.name}", lines, self.notes)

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
        self._read_books(sources, None if matrix is None else list(matrix.index), problems)
        held = list(self.exposures["sector"].cat.categories)
        macro = MacroModels.read(settings.macro, sources)
        try:
            self.banks = read_banks(
                data.banks, sources, list(self.exposures["bank"].cat.categories), macro.bank_variables, problems
            )
            macro.check_banks(self.banks, problems)
        except InputError as error:
            problems.append(str(error))
        if data.correlation is None and len(held) > 1:
            problems.append(
                f"{self._where}: [data] correlation is missing, and the books hold {len(held)} sectors.\n"
                "  Give a file, one number for all pairs, or a name from `stressgrid scenarios`."
            )
        problems.raise_any()
        if matrix is None:
            matrix = read_correlation(data.correlation or 0.0, sources, sorted({*held, *self.sectors.index}))
        self.correlation, self.factors = matrix, list(matrix.index)
        self.factor_weights = None
        if data.factor_weights is not None:
            borrowers = self.exposures.get("borrower", pd.Series([]))
            self.factor_weights = read_factor_weights(data.factor_weights, sources, self.factors, borrowers, problems)
            held += list(self.factor_weights["sector"][self.factor_weights["weight"] > 0])
            note(
                "factor_weights_scope",
                "Factor weights are for CreditRisk+ alone. In the other methods a borrower has one sector.",
            )
        self._expander = Expander(
            self._where,
            sources,
            self.factors,
            set(self.exposures["sector"].cat.categories),
            settings.model,
            macro,
            [matrix.to_numpy()],
        )
        self.cells, self.axes = self._expander.expand(settings.scenarios, settings.grid)
        self._volatility = self.sectors.reindex(index=self.factors, columns=["pd_volatility"])["pd_volatility"].astype(
            float
        )
        if settings.model.pd_volatility is not None:
            self._volatility = self._volatility.fillna(settings.model.pd_volatility)
        lacking = [sector for sector in sorted({*held, *self._expander.held}) if np.isnan(self._volatility[sector])]
        for method in (METHODS[name] for name in settings.model.methods if name in METHODS):
            if lacking and "pd_volatility" in method.reads:
                problems.append(
                    f"{method.title} needs pd_volatility for {listing(lacking)}. Give it under [model] or by sector."
                )
        problems.raise_any()
        if any(cell.defaults.asset_correlation_scale != 1 for cell in self.cells):
            self.inputs  # noqa: B018  Only the built book can show that a scale is too large.

    def _read_books(self, sources: Sources, factors: list[str] | None, problems: Problems) -> None:
        data, steps = self.settings.data, self.settings.prepare
        sector_map = None if data.sector_map is None else prepare.SectorMap.read(data.sector_map, sources)
        frame, origins = read_exposures(data.exposures, sources, self.settings.model, factors, sector_map, problems)
        if "sector" not in steps.fill_missing and not (sector_map and problems):
            fix = 'Fill it in, or set fill_missing = ["sector"] under [prepare].'
            problems += origins.problem(frame, frame["sector"] == "", "sector is empty", fix)
        problems.raise_any()
        if data.borrower_units is not None:
            frame = prepare.join_units(frame, data.borrower_units, sources)
        if steps.threshold:
            frame = prepare.apply_threshold(frame, steps.threshold)
        for column in steps.fill_missing:
            frame = prepare.fill_missing(frame, column)
        if steps.threshold or steps.fill_missing:
            frame = frame.assign(**{name: frame[name].cat.remove_unused_categories() for name in ("bank", "sector")})
        self.sectors = read_sectors(
            data.sectors, sources, self.settings.model, list(frame["sector"].cat.categories), factors, problems
        )
        self.defaults_taken = fill_defaults(frame, origins, self.sectors, self.settings.model, problems)
        if steps.quality_split and not problems:
            frame = prepare.split_by_quality(
                frame, QualitySplit() if steps.quality_split is True else steps.quality_split
            )
        self.exposures = frame.reset_index(drop=True)

    @cached_property
    def _built(self) -> BuiltBook:
        with collecting() as findings:
            built = build_book(self.exposures, list(self.banks.index), self.factors, self.settings.model)
            check_cells(self.cells, built.book, self.banks.reindex(columns=["capital"])["capital"].to_numpy(float))
        self.findings += findings
        return built

    def macro_values(self, cell: Cell) -> dict[str, float]:
        """Give the macro values that a cell sets.

        Parameters
        ----------
        cell : Cell
            One of ``cells``.

        Returns
        -------
        dict
            By variable. Variables that stay at the baseline are left out.

        Examples
        --------
        >>> exercise = sg.Exercise.load("spring")
        >>> exercise.macro_values(exercise.cells[0])
        {}
        """
        return self._expander.macro_values[cell.income]

    @property
    def borrowers(self) -> pa.Array:
        return self._built.names

    @cached_property
    def inputs(self) -> Inputs:
        """The exercise as arrays, in an order that does not depend on the order of the input."""
        settings, expander = self.settings, self._expander
        design = Design(
            name=settings.name,
            unit=settings.unit,
            model=settings.model,
            simulation=settings.simulation,
            banks=list(self.banks.index),
            groups=list(self.banks.get("group", [])),
            factors=self.factors,
            sectors=[i for i, name in enumerate(self.factors) if name in expander.held],
            axes=self.axes,
            cells=self.cells,
            reference=expander.reference(),
        )
        accounts = self.banks.reindex(columns=ACCOUNTS).astype(float).fillna({"hurdle": settings.model.hurdle})
        income = np.zeros((0, 4, len(self.banks)))
        if expander.macro.income is not None:
            income = np.array(
                [expander.macro.income_components(values, self.banks) for values in expander.macro_values]
            )
        name, sector, weight = np.zeros(0, np.int64), np.zeros(0, np.int64), np.zeros(0)
        if (weights := self.factor_weights) is not None:
            weights = weights.sort_values(["borrower", "sector", "weight"])
            name = (
                pc.index_in(pa.array(list(weights["borrower"]), pa.large_string()), self.borrowers)
                .to_numpy()
                .astype(np.int64)
            )
            sector, weight = pd.Index(self.factors).get_indexer(weights["sector"]), weights["weight"].to_numpy()
        return Inputs(
            design,
            self._built.book,
            Accounts(**{column: accounts[column].to_numpy() for column in ACCOUNTS}),
            np.array(expander.matrices),
            income,
            self._volatility.fillna(0.0).to_numpy(),
            FactorWeights(name, sector, weight),
        )

    @cached_property
    def fingerprint(self) -> str:
        """Changes with anything that was given and that decides the results."""
        inputs, expander = self.inputs, self._expander
        design, macro = inputs.design, expander.macro
        keys = design.model_dump(mode="json", exclude={"cells", "reference"}, exclude_defaults=True)
        keys["scenarios"] = expander.given
        rows = {name: getattr(inputs.book, name) for name in (*INDICES, *columns_in_use(design.model))}
        rows["loading"] = self._built.given_loading
        arrays = {f"row_{name}": column for name, column in rows.items()}
        arrays |= {f"bank_{name}": inputs.accounts[name] for name in ACCOUNTS}
        arrays |= {f"weight_{name}": column for name, column in inputs.factor_weights._asdict().items()}
        arrays |= {f"name_{name}": column for name, column in Names.of(self.borrowers)._asdict().items()}
        arrays |= {"correlation": inputs.matrices, "pd_volatility": inputs.pd_volatility}
        if macro.any:
            keys["macro"] = macro.given() | {"values": expander.macro_values}
            arrays |= {f"income_{name}": column for name, column in macro.given_by_bank(self.banks).items()}
        return fingerprint(keys, arrays)


def _changed(sections: dict[str, Any], changes: dict[str, Any]) -> dict[str, Any]:
    merged = dict(sections)
    for key, value in changes.items():
        old = sections.get(key)
        if key == "model" and isinstance(old, dict) and {"loading", "asset_correlation"} & set(value):
            old = {name: entry for name, entry in old.items() if name not in ("loading", "asset_correlation")}
        merged[key] = old | value if isinstance(old, dict) and key not in ("scenarios", "grid") else value
    return merged
