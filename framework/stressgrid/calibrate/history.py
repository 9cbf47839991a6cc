"""What calibrations need to know of a history: its frequency, its span, and which of its series are meant."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from stressgrid.calibrate.returns import when
from stressgrid.errors import InputError, count, listing, suggest
from stressgrid.findings import note
from stressgrid.tables.dates import parse_date
from stressgrid.tables.options import ReadOptions, plain_name
from stressgrid.tables.periods import DATE_HEADERS, PARTS_OF_A_YEAR
from stressgrid.tables.series import Dated
from stressgrid.tables.table import Table

FREQUENCIES = {1: "Y", 2: "2Q", 4: "Q", 12: "M", 52: "W", 252: "D"}
PERIODS = {1: "year", 2: "half-year", 4: "quarter", 12: "month", 52: "week", 252: "trading day"}
DATE_NAMES = (*DATE_HEADERS, *PARTS_OF_A_YEAR, "day")


def periods_per_year(dates: pd.Index) -> int:
    if not isinstance(dates, pd.DatetimeIndex) or len(dates) < 2:
        return 1
    return periods_of_steps(steps_in_days(dates))


def steps_in_days(dates: pd.Index | pd.Series) -> np.ndarray:
    return np.asarray(np.diff(np.unique(dates.to_numpy())) / np.timedelta64(1, "D"))


def periods_of_steps(days: np.ndarray) -> int:
    step = float(np.median(days)) if len(days) else 365.25
    return min(FREQUENCIES, key=lambda periods: abs(np.log(365.25 / periods / step)))


def period_name(periods: int) -> str:
    return PERIODS.get(periods, f"period, of {periods} a year")


def own_frequencies(series: pd.DataFrame) -> dict[str, int]:
    """A download may hold yearly series beside quarterly ones."""
    return {name: periods_per_year(values.dropna().index) for name, values in series.items()}


def refuse_mixed_frequencies(series: pd.DataFrame, source: str) -> None:
    by_frequency = {periods: name for name, periods in own_frequencies(series).items()}
    if len(by_frequency) > 1:
        each = " and ".join(f'"{name}" is by {period_name(periods)}' for periods, name in by_frequency.items())
        raise InputError(f"{source}: {each}.\n  Take series of one frequency.")


def by_period(series: pd.DataFrame, periods: int, source: str, whole: bool = False) -> pd.DataFrame:
    """Means over each of so many periods a year, with a row for every period, so that no lag reaches across a gap.

    With `whole`, a period that a series covers only in part has no mean.
    """
    periods = 1 if periods == 2 else periods
    groups = series.groupby(series.index.to_period(FREQUENCIES[periods]))
    finer = {name: own for name, own in own_frequencies(series).items() if own > periods}
    means = groups.mean()
    if finer:
        counts = groups.count()[list(finer)]
        needed = 0.8 * counts.median()
        if whole:  # Months and quarters can be counted, where weeks and trading days vary.
            needed.update(pd.Series({name: own / periods for name, own in finer.items() if own <= 12}))
        partial = (counts > 0) & (counts < needed)
        short = int(partial.any(axis=1).sum())
        partly = f" Of these, {count(short, 'mean')} cover only a part of it." if short else ""
        if whole and short:
            means[list(finer)] = means[list(finer)].mask(partial)
            partly = f" Left out, as covered only in part: {listing(list(partial.index[partial.any(axis=1)]))}."
        note("periods_averaged", f"{source}: {listing(list(finer))} averaged by {period_name(periods)}.{partly}")
    return means.reindex(pd.period_range(means.index[0], means.index[-1]))


def between(series: pd.DataFrame, start: str | None, end: str | None) -> pd.DataFrame:
    """Both ends count in full: to "2006" is to the last day of 2006."""
    for text, is_end in ((start, False), (end, True)):
        if text is None:
            continue
        text = str(text).strip()
        if (date := parse_date(text, "dmy")) is None or date != (parse_date(text, "mdy") or date):
            raise InputError(f'"{text}" is not a clear date. Write it like 2005, 2005-01 or 2005-01-31.')
        whole = (
            "Y" if len(text) == 4 else "Q" if "q" in text.lower() else "M" if len(re.sub(r"\D", "", text)) <= 6 else "D"
        )
        series = (
            series[series.index <= pd.Period(date, whole).end_time]
            if is_end
            else series[series.index >= pd.Timestamp(date)]
        )
    return series


def column_named(name: str, columns: Sequence[str], source: str) -> str:
    for column in columns:
        if plain_name(column) == plain_name(name):
            return column
    raise InputError(f'{source} has no series "{name}". {suggest(name, columns)}')


def rejoined(parts: Sequence[str], is_known: Callable[[str], object]) -> list[str]:
    """The command line splits a list at its commas, and a header may hold some. This joins its parts again."""
    parts = [parts] if isinstance(parts, str) else parts
    names, start = [], 0
    while start < len(parts):
        ends = (end for end in range(len(parts), start + 1, -1) if is_known(", ".join(parts[start:end])))
        end = start + 1 if all(map(is_known, parts[start:])) else next(ends, start + 1)
        names.append(", ".join(parts[start:end]))
        start = end
    return names


def columns_meant(parts: Sequence[str], table: Table) -> list[str]:
    spellings = {plain_name(header): header for header in table.headers}
    names = rejoined(parts, lambda name: plain_name(name) in spellings)
    return [spellings[plain_name(name)] if ", " in name and plain_name(name) in spellings else name for name in names]


def with_our_names(dated: Dated, rename: Mapping[str, str] | None = None) -> Dated:
    """Applies the reader's `columns`, which serves several tables and so may not fit this one, and then `rename`."""
    mapped = {
        theirs: ours
        for ours, theirs in dated.table.options.columns.items()
        if ours not in DATE_NAMES and dated.matches(theirs)
    }
    return dated.renamed(mapped).renamed(rename or {})


def left_to_check(options: ReadOptions | None, dated: Dated) -> ReadOptions | None:
    """The options less the `columns` that have named one of these series."""
    if options is None:
        return None
    return replace(
        options, columns={ours: theirs for ours, theirs in options.columns.items() if ours not in dated.values}
    )


def chosen(dated: Dated, names: Sequence[str]) -> Dated:
    """The named series, or all of them."""
    dated = dated.only(rejoined(names, dated.matches))
    for name, values in dated.values.items():
        if np.isinf(values).any():
            raise InputError(
                f'{dated.source}: "{name}" is infinite {when(np.isinf(values).idxmax())}.\n'
                "  Correct the value, or leave its cell empty."
            )
        if values.isna().all():
            raise InputError(f'{dated.source}: "{name}" is empty. Fill it in, or leave it out.')
    known = dated.values.notna().any(axis=1)
    if periods_per_year(known.index[known]) < periods_per_year(known.index):  # The other dates are other series'.
        return replace(dated, values=dated.values[known], signed=dated.signed[known])
    return dated


def refuse_poor(series: pd.DataFrame, fewest: int, source: str) -> None:
    for name, values in series.items():
        if values.count() < fewest:
            raise InputError(
                f'{source}: "{name}" is too short, with {values.count()} values where {fewest} are needed.\n'
                "  Take a longer period, or leave it out."
            )
        if not np.isfinite(values.std()):
            raise InputError(
                f'{source}: "{name}" has a value of {values.abs().max():g}, which is too large. Correct it.'
            )
        if values.std() <= 1e-10 * values.abs().max():
            raise InputError(f'{source}: "{name}" is constant, so nothing can be estimated from it. Leave it out.')
