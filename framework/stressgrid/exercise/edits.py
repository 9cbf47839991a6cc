"""Edits that a user makes in Python to the tables of an exercise. They count, so they are checked as a file is."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from stressgrid.errors import Problems, listing
from stressgrid.exercise.columns import RULES
from stressgrid.exercise.correlation import read_correlation
from stressgrid.exercise.sources import Sources
from stressgrid.findings import note
from stressgrid.models.ranges import FINITE

LABELS = ("bank", "sector")


class Tables(NamedTuple):
    exposures: pd.DataFrame
    banks: pd.DataFrame
    correlation: pd.DataFrame

    def snapshot(self) -> "Tables":
        """It takes no memory until an edit, when pandas copies what is written to."""
        return Tables(*(table.copy(deep=False) for table in self))

    def edited(self, now: "Tables") -> list[str]:
        return [name for name, then, table in zip(self._fields, self, now) if not then.equals(table)]

    def with_edits(self, now: "Tables") -> "Tables":
        """The tables as they stand `now`, ready to be built. These are the tables as they were read."""
        if not (edited := self.edited(now)):
            return self
        problems = Problems()
        problems += _wrong_numbers("exposures", self.exposures, now.exposures)
        problems += _wrong_numbers("banks", self.banks, now.banks)
        problems += self._wrong_labels(now)
        problems.raise_any()
        exposures = now.exposures.assign(**{name: now.exposures[name].astype("category") for name in LABELS})
        correlation = read_correlation(now.correlation, Sources()) if "correlation" in edited else self.correlation
        note("tables_edited", f"Edited in Python after reading: {listing(edited)}.", confidential=False)
        return Tables(exposures, now.banks.loc[self.banks.index], correlation)

    def _wrong_labels(self, now: "Tables") -> list[str]:
        """The scenarios were resolved against these labels."""
        compared = {f"exposures: the {name}s": (self.exposures[name], now.exposures.get(name, [])) for name in LABELS}
        compared["banks: the banks"] = self.banks.index, now.banks.index
        compared["correlation: the sectors"] = self.correlation.index, now.correlation.index
        return [
            f"Exercise.{what} differ from those that were read, in {listing(sorted(map(str, odd)))}.\n"
            "  To add or remove one, pass the edited table to sg.Exercise, or to replace()."
            for what, (then, labels) in compared.items()
            if (odd := set(pd.Index(then).unique()) ^ set(pd.Index(labels).unique()))
        ]


def _wrong_numbers(table: str, then: pd.DataFrame, now: pd.DataFrame) -> list[str]:
    where, problems = f"Exercise.{table}", []
    afresh = "Pass the edited table to sg.Exercise, or to replace()."
    if odd := sorted(map(str, set(then) ^ set(now))):
        return [f"{where}: the column {listing(odd)} was added or removed.\n  {afresh}"]
    for name in then.select_dtypes("number"):
        if not pd.api.types.is_numeric_dtype(now[name]):
            problems.append(f"{where}: {name} no longer holds numbers.\n  {afresh}")
            continue
        values, rule = now[name].to_numpy(float, na_value=np.nan), RULES.get(name, FINITE)
        may_be_empty = np.isnan(values) & then[name].isna().any()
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
