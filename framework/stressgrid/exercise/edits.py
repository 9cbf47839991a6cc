"""Edits that a user makes in Python to the tables of an exercise. They count, so they are checked as a file is."""

from collections.abc import Collection, Iterable
from typing import NamedTuple

import numpy as np
import pandas as pd

from stressgrid.errors import InputError, Problems, listing
from stressgrid.exercise.banks import CAPITAL_COLUMNS, as_judged, bank_numbers
from stressgrid.exercise.columns import RULES, columns_in_use
from stressgrid.exercise.correlation import read_correlation
from stressgrid.exercise.plausibility import warn_of_implausible
from stressgrid.exercise.settings import ExerciseFile, SizeFunction
from stressgrid.exercise.sources import Sources
from stressgrid.exercise.supplied import Supply
from stressgrid.findings import note, warn
from stressgrid.models.ranges import FINITE, RATE, Range
from stressgrid.tables.options import plain_name

LABELS = ("bank", "sector")
AFRESH = "Pass the edited table to sg.Exercise, or to replace()."


class Tables(NamedTuple):
    exposures: pd.DataFrame
    banks: pd.DataFrame
    correlation: pd.DataFrame

    def snapshot(self) -> "Tables":
        """It takes no memory until an edit, when pandas copies what is written to."""
        return Tables(*(table.copy(deep=False) for table in self))

    def edited(self, now: "Tables") -> list[str]:
        return [name for name, then, table in zip(self._fields, self, now) if not then.equals(table)]

    def with_edits(self, now: "Tables", settings: ExerciseFile, supplies: list[Supply]) -> "Tables":
        """The tables as they stand `now`, ready to be built. These are the tables as they were read."""
        if not (edited := self.edited(now)):
            return self
        model, in_use = settings.model, columns_in_use(settings)
        numbers = {name: RULES[name] for name, column in in_use.items() if not column.choices}
        numbers |= {supply.source: RATE for supply in supplies if isinstance(supply.source, str)}
        of_banks = {name: (RULES | CAPITAL_COLUMNS).get(name, FINITE) for name in bank_numbers(settings)}
        choices = {name: column.choices for name, column in in_use.items() if column.choices}
        problems = Problems(self._wrong_labels(now, settings.segments, choices))
        problems += _wrong_numbers("exposures", self.exposures, now.exposures, numbers)
        problems += _wrong_numbers("banks", self.banks, now.banks, of_banks)
        problems.raise_any()
        lenders = pd.CategoricalDtype(self.banks.index)
        exposures = now.exposures.astype({"bank": "str", "sector": "str"}).astype(
            {"bank": lenders, "sector": "category"}
        )
        if isinstance(size := model.asset_correlation, SizeFunction):
            exposures["loading"] = self._loadings_after(exposures, size)
        banks = now.banks.loc[self.banks.index]
        correlation = read_correlation(now.correlation, Sources()) if "correlation" in edited else self.correlation
        note("tables_edited", f"Edited in Python after reading: {listing(edited)}.", confidential=False)
        if int((exposures["pd"] == 1).sum() - (self.exposures["pd"] == 1).sum()) > 0:
            warn("defaulted_rows", "Edits take some PDs to 1. Such rows count as new losses in every scenario.")
        warn_of_implausible(exposures, as_judged(banks, settings))
        return Tables(exposures, banks, correlation)

    def _loadings_after(self, exposures: pd.DataFrame, size: SizeFunction) -> pd.Series:
        """A loading that came from a row's sales follows them, unless it was edited itself."""
        then = self.exposures.reindex(exposures.index)
        follows = (exposures["loading"] == then["loading"]) & (
            then["loading"] == np.sqrt(size.asset_correlation(then["sales"]).abs())
        )
        correlation = size.asset_correlation(exposures["sales"])
        if len(wrong := exposures.index[follows & ~correlation.between(0, 1, "left")]):
            raise InputError(f"Exercise.exposures, row {wrong[0]}: these sales give no asset correlation from 0 to 1.")
        return exposures["loading"].mask(follows, np.sqrt(correlation.abs()))

    def _wrong_labels(self, now: "Tables", segments: list[str], choices: dict[str, tuple[str, ...]]) -> list[str]:
        """The scenarios were resolved against these labels. Rows may be dropped, but no label is added."""

        def unknown(labels: Iterable[object], known: Iterable[object]) -> set[object]:
            return set(pd.Index(labels).unique()) - set(pd.Index(known).unique())

        known: dict[str, Iterable[object]] = {name: self.exposures[name] for name in (*LABELS, *segments)}
        known |= {name: words for name, words in choices.items() if name not in segments}
        odd = {f"exposures: the {name}": unknown(now.exposures.get(name, [None]), known[name]) for name in known}
        odd["banks: the bank"] = set(self.banks.index) ^ set(now.banks.index)
        odd["correlation: the sector"] = set(self.correlation.index) ^ set(now.correlation.index)
        return [
            f"Exercise.{what} {listing(sorted(map(str, labels)))} was added or removed.\n  {AFRESH}"
            for what, labels in odd.items()
            if labels
        ]


def _wrong_numbers(table: str, then: pd.DataFrame, now: pd.DataFrame, read: dict[str, Range]) -> list[str]:
    """`read` are the columns that count, with their ranges. Any other that is added is the user's own."""
    where, problems = f"Exercise.{table}", []
    if removed := [name for name in then if name not in now and name in read]:
        return [f"{where}: the column {listing(removed)} was removed.\n  {AFRESH}"]
    if unread := [name for name in now if name not in then and name not in read and _is_ours(name, read)]:
        warn("column_ignored", f"{where}: the added column {listing(unread)} is not used. {AFRESH}")
    for name in (name for name in now if name in read or name in then.select_dtypes("number")):
        if not pd.api.types.is_numeric_dtype(now[name]):
            problems.append(f"{where}: {name} no longer holds numbers.\n  {AFRESH}")
            continue
        values, rule = now[name].to_numpy(float, na_value=np.nan), read.get(name, FINITE)
        may_be_empty = np.isnan(values) & (name not in then or then[name].isna().any())
        if (wrong := np.flatnonzero(~rule.holds(values) & ~may_be_empty)).size:
            more = f" {len(wrong) - 1:,} more like it." if len(wrong) > 1 else ""
            problems.append(f"{where}, row {now.index[wrong[0]]}: {name} is {values[wrong[0]]:g}.\n  {rule.fix}{more}")
    if "lgd_sd" in now and not problems:
        wide = (now["lgd_sd"] > 0) & (now["lgd_sd"] ** 2 >= now["lgd"] * (1 - now["lgd"]))
        for row in now.index[wide][:1]:
            problems.append(
                f"{where}, row {row}: lgd_sd is too large for its lgd.\n  It must be below √(lgd·(1 - lgd))."
            )
    return problems


def _is_ours(name: object, read: Collection[str]) -> bool:
    """Whether a file's column of this name would have been read."""
    return plain_name(str(name)) in (*read, "asset_correlation")
