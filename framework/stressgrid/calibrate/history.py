"""What calibrations need to know of a history: its frequency, its unit, and whether it holds prices or returns."""

import re
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from stressgrid.errors import InputError, suggest
from stressgrid.findings import note
from stressgrid.tables.dates import parse_date
from stressgrid.tables.options import plain_name
from stressgrid.tables.table import Table

FREQUENCIES = {1: "Y", 2: "2Q", 4: "Q", 12: "M", 52: "W", 252: "D"}


def periods_per_year(dates: pd.Index) -> int:
    if not isinstance(dates, pd.DatetimeIndex) or len(dates) < 2:
        return 1
    days = float(np.median(np.diff(dates.to_numpy()) / np.timedelta64(1, "D")))
    return min(FREQUENCIES, key=lambda periods: abs(np.log(365.25 / periods / days)))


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


def chosen_series(
    series: pd.DataFrame, names: Sequence[str], rename: Mapping[str, str] | None, source: str
) -> pd.DataFrame:
    columns = list(series.columns)
    series = series[[column_named(name, columns, source) for name in names]] if names else series
    series = series.rename(columns={column_named(old, columns, source): new for old, new in (rename or {}).items()})
    if series.columns.duplicated().any():
        raise InputError(
            f'Two series would be named "{series.columns[series.columns.duplicated()][0]}". Give each its own name.'
        )
    return series


def are_prices(series: pd.DataFrame, stated: bool | None, source: str) -> bool:
    positive = not (series <= 0).to_numpy().any()
    if stated and not positive:
        raise InputError(f"{source} has values at or below zero, so they cannot be prices. Pass --returns.")
    if stated is not None:
        return stated
    if positive and not (series.diff().std() < series.std()).all():
        raise InputError(
            f"{source} is all positive like prices, but jumps about like returns. Pass --prices or --returns."
        )
    note(
        "prices_or_returns",
        f"{source} is read as {'prices' if positive else 'returns'}. "
        f"If not, pass --{'returns' if positive else 'prices'}.",
    )
    return positive


def in_percent(values: np.ndarray, stated: bool | None, table: Table) -> bool:
    """Whether rates or returns are in percent, by the file's own word or because no fraction could be so large."""
    if stated is not None:
        return stated
    size = np.abs(values[np.isfinite(values)])
    said = re.search(r"(?i)\bper ?cent\b|%", " ".join([table.preamble, *table.headers]))
    if said or (len(size) and np.quantile(size, 0.9) > 1):
        note(
            "percent_guessed",
            f"{table.source} is read as percent, {'as it says' if said else 'by the size of its values'}. "
            "If not, pass --fractions.",
        )
        return True
    if len(size) and size.max() > 1:
        raise InputError(f"{table.source} has values above 1, and may be in percent. Pass --percent or --fractions.")
    return False


def refuse_poor(series: pd.DataFrame, fewest: int, source: str) -> None:
    for name, values in series.items():
        if values.count() < fewest:
            raise InputError(
                f'{source}: "{name}" is too short, with {values.count()} values where {fewest} are needed.\n'
                "  Take a longer period, or leave it out."
            )
        if values.std() <= 1e-10 * values.abs().max():
            raise InputError(f'{source}: "{name}" is constant, so nothing can be estimated from it. Leave it out.')
