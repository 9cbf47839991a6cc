"""Default rates by sector and date, from counts, flows or rates, and the period that each of them covers."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TypeVar

import numpy as np
import pandas as pd

from stressgrid.calibrate import history, rates
from stressgrid.calibrate.guard import no_effect
from stressgrid.errors import InputError, count, listing
from stressgrid.exercise.columns import ALL_OTHERS
from stressgrid.findings import note, warn
from stressgrid.tables import downloads
from stressgrid.tables.header import drop_non_data
from stressgrid.tables.options import ReadOptions, plain_name
from stressgrid.tables.periods import DATE_HEADERS, has_dates, row_dates
from stressgrid.tables.reader import Source, read_table
from stressgrid.tables.series import Dated, coded_as_missing, read_dated
from stressgrid.tables.table import Table

COUNTS = [("defaults", "obligors"), ("insolvencies", "firms")]
FLOWS = [*COUNTS, ("write_downs", "exposure")]
RATES = ["default_rate", "pd"]
NAMES = ["year", "sector", "write_ups", *RATES, *(name for pair in FLOWS for name in pair)]
SAYS_YEARLY = re.compile(
    r"(?i)annuali[sz]ed|annual rate|per annum|per year|\bp\.a\b|\b(?:12|twelve|one)[- ](?:month|year)"
)
SAYS_PART_OF_YEAR = re.compile(r"(?i)\b(?:per|each|a|one)[ _-](?:quarter|month|half.year)\b|\b[36][ -]month\b")
SAYS_CUMULATIVE = re.compile(r"(?i)year.to.date|\bytd\b|cumulat")
BY_SECTOR = ("sector",)
BETWEEN_LABELS = " / "
Rates = TypeVar("Rates", pd.Series, pd.DataFrame, float)


@dataclass(frozen=True)
class DefaultHistory:
    rows: pd.DataFrame  # Of sector, rate as a fraction, weight and, where there is one, date.
    periods: dict[str, int]  # For each sector, how many of the periods that its rates cover make a year.
    table: Table
    options: ReadOptions | None  # Those that `check_options` has yet to see.
    by: tuple[str, ...] = BY_SECTOR  # The key columns, whose labels `sector` holds, joined.
    parts: dict[str, tuple[str, ...]] = field(default_factory=dict)  # The labels that were joined, if several.
    counted: bool = False  # Whether `weight` is a number of borrowers.

    def labels(self, sector: str) -> dict[str, str]:
        return dict(zip(self.by, self.parts.get(sector, (sector,)), strict=True))


def per_year(rate: Rates, periods: "int | pd.Series") -> Rates:
    """The chance of a default within a year, from that within one of its periods."""
    return rate if np.all(periods == 1) else 1 - (1 - rate) ** periods


def read_history(source: Source, options: ReadOptions | None, by: tuple[str, ...] = BY_SECTOR) -> Table:
    table = read_table(source, "history", [*NAMES, *by], options=options, tidy=False)
    if not downloads.is_published(table):
        dates = [name for name in ("year", *DATE_HEADERS) if name in table]
        table = drop_non_data(table, [*by, *dates[:1]])
    if not len(table):
        raise InputError(f"{table.source} has no rows of data. Add some below the header.")
    return table


def names_its_rates(table: Table) -> bool:
    """Whether it has counts, flows or rates under our names, and not just series by date."""
    named = _flow_of(table) is not None or any(name in table for name in RATES)
    return named and not downloads.is_published(table)


def _flow_of(table: Table) -> tuple[str, str] | None:
    return next((pair for pair in FLOWS if all(name in table for name in pair)), None)


def sectors_of(table: Table, sector: str | None, key: str = "sector") -> np.ndarray:
    if key not in table:
        return np.full(len(table), sector or ALL_OTHERS, object)
    if sector:
        what = "names its sectors" if key == "sector" else f'has a column "{key}"'
        no_effect("--sector" if key == "sector" else f'The label "{sector}"', f"{table.source} {what}")
    names = table.names(key)
    first: dict[str, str] = {}
    spelling = {name: first.setdefault(" ".join(name.casefold().split()), name) for name in pd.unique(names)}
    for name in (name for name in spelling if spelling[name] != name):
        note("label_respelled", f'{table.source}: {key} "{name}" is read as "{spelling[name]}".')
    return np.array([spelling[name] for name in names], object)


def _labels_of(table: Table, label: str | None, by: tuple[str, ...]) -> list[tuple[str, ...]]:
    """Each row's labels. The caller's `label` stands for the one key column that the table lacks."""
    absent = [key for key in by if key not in table]
    if by != BY_SECTOR and len(absent) > (label is not None):
        table.require(*absent)
    return list(zip(*(sectors_of(table, label if key in absent or not absent else None, key) for key in by)))


def refuse_several_keys(by: tuple[str, ...], source: str) -> None:
    if len(by) > 1:
        raise InputError(
            f"{source} has series by date, whose names can stand for one column of --by, and not for {len(by)}.\n"
            f"  Give it a row for each {', '.join(by)} and date, with a column default_rate."
        )


def counts(table: Table, flow: str, stock: str) -> tuple[np.ndarray, np.ndarray]:
    """Events and their base, with NaN where either is missing. Write-ups are not taken off."""
    found = rates.amounts(table, [flow, stock], like=stock)
    events, base = found[flow].to_numpy(), found[stock].to_numpy()
    table.refuse(np.isinf(base), f"{stock} is infinite", "Correct it, or delete the row.")
    table.refuse(base <= 0, f"{stock} is not above 0", "Correct it, or delete the row.")
    table.refuse((events < 0) | (events > base), f"{flow} is negative, or more than {stock}", "Correct it.")
    if (gaps := np.isnan(events) | np.isnan(base)).any():
        warn(
            "values_missing",
            f"{table.source}: left out {count(int(gaps.sum()), 'row')} with no {flow} or no {stock}, from row "
            f"{table.rows[gaps.argmax()]}. If an empty cell means none, write 0.",
        )
    return events, base


def default_rates(
    source: Source,
    sector: str | None,
    percent: bool | None,
    options: ReadOptions | None,
    periods_per_year: int | None,
    series: Sequence[str] = (),
    by: tuple[str, ...] = BY_SECTOR,
) -> DefaultHistory:
    table = read_history(source, options, by)
    parts: dict[str, tuple[str, ...]] = {}
    flow = _flow_of(table) if names_its_rates(table) else None
    if names_its_rates(table):
        rows = _from_flows(table, flow, percent) if flow else _from_rates(table, percent)
        labels = _labels_of(table, sector, by)
        rows.insert(0, "sector", [BETWEEN_LABELS.join(each) for each in labels])
        parts = dict(zip(rows["sector"], labels))
        if has_dates(table):
            rows["date"] = row_dates(table)
        rows = _known(_of_sectors(rows, series, table.source), table.source)
    elif any(key in table for key in by) and not downloads.is_published(table):
        ways = "; ".join(" and ".join(pair) for pair in FLOWS)
        raise InputError(
            f"{table.source} needs the columns {ways}; or default_rate.\n  Rename yours, or map them with --columns."
        )
    else:
        refuse_several_keys(by, table.source)
        dated = history.with_our_names(read_dated(source, "history", options))
        names = series or [name for name in RATES if name in dated.values][:1]
        rows, table = from_series(history.chosen(dated, names), sector, percent), dated.table
        options = history.left_to_check(options, dated)
    periods = periods_covered(rows, table, flow, periods_per_year)
    return DefaultHistory(rows, periods, table, options, by, parts, counted=flow in COUNTS)


def _from_flows(table: Table, flow: tuple[str, str], percent: bool | None) -> pd.DataFrame:
    if percent is not None:
        no_effect("--percent" if percent else "--fractions", f"{table.source} holds {' and '.join(flow)}, and no rates")
    events, base = counts(table, *flow)
    if "write_ups" in table:
        table.full_numbers("write_ups")
        events = events - rates.amounts(table, ["write_ups"], like=flow[1])["write_ups"].to_numpy()
    return pd.DataFrame({"weight": base, "rate": events / base})


def rate_column(table: Table, name: str, percent: bool | None) -> np.ndarray:
    """A column of default rates as fractions, with NaN where one is missing."""
    at = table.index(name)
    header, signed, values = table.headers[at], downloads.signed_cells(table, at), np.empty(len(table))
    for part in (part for part in (signed, ~signed) if part.any()):  # Apart, since a mix is judged below.
        values[part] = table.keep(part).numbers(at)
    table.refuse(np.isinf(values), f"{header} is infinite", "Correct it, or leave the cell empty.")
    column = pd.DataFrame({header: np.where(coded_as_missing(values, table.source), np.nan, values)})
    if column[header].isna().all():
        raise InputError(f'{table.source}: "{header}" is empty. Fill it in.')
    dated = Dated(column, pd.DataFrame({header: signed}), {header: header}, {}, table)
    fractions = rates.as_fractions(dated, percent, rates.high_for_default_rates)[header].to_numpy()
    table.refuse(np.abs(fractions) > 1, lambda row: f"{header} comes to {fractions[row]:.0%}", "Check its unit.")
    return np.asarray(fractions)


def _from_rates(table: Table, percent: bool | None) -> pd.DataFrame:
    rate = rate_column(table, next(name for name in RATES if name in table), percent)
    weight = table.numbers("exposure") if "exposure" in table else np.ones(len(table))
    table.refuse(~np.isfinite(weight) & ~np.isnan(rate), "exposure is not given", "Fill it in.")
    table.refuse(weight < 0, "exposure is negative", "Correct it, or delete the row.")
    if gaps := int(np.isnan(rate).sum()):
        note("values_missing", f"{table.source}: {count(gaps, 'value')} missing, and left out.")
    return pd.DataFrame({"weight": weight, "rate": rate})


def from_series(dated: Dated, sector: str | None, percent: bool | None, lone: str = ALL_OTHERS) -> pd.DataFrame:
    """A sector for each series. If there is just one, it is `sector`, or else `lone`."""
    whole = [plain_name(name) for name, values in dated.values.items() if (values.dropna() % 1 == 0).all()]
    for flow, stock in FLOWS:
        if percent is None and flow in whole:
            raise InputError(
                f"{dated.source} has {flow}, but no column {stock} to divide them by.\n"
                f"  Add it, or map yours with --columns {stock}=... If they are rates, pass --percent."
            )
    series = rates.as_fractions(dated, percent, rates.high_for_default_rates)
    for name in series.columns[(series.abs() > 1).any()]:
        raise InputError(
            f'{dated.source}: "{name}" comes to {series[name].abs().max():.0%}, which is no default rate.\n'
            "  Check its unit, or choose the columns of rates with --series."
        )
    if series.shape[1] == 1:
        series = series.set_axis([sector or lone], axis=1)
    elif sector:
        no_effect("--sector", f"{dated.source} has a series for each sector")
    if gaps := int(series.isna().to_numpy().sum()):
        note("values_missing", f"{dated.source}: {count(gaps, 'value')} missing, and left out.")
    stacked = series.rename_axis(index="date", columns="sector").stack().dropna()
    return stacked.rename("rate").reset_index().assign(weight=1.0)


def _of_sectors(rows: pd.DataFrame, series: Sequence[str], source: str) -> pd.DataFrame:
    known = list(rows["sector"].unique())
    names = [history.column_named(name, known, source) for name in history.rejoined(series, known.__contains__)]
    return rows[rows["sector"].isin(names)] if names else rows


def _known(rows: pd.DataFrame, source: str) -> pd.DataFrame:
    known = rows.dropna(subset="rate")
    if known.empty:
        raise InputError(f"{source} has no row with all its numbers. Fill them in.")
    if lost := sorted(set(rows["sector"]) - set(known["sector"])):
        warn("series_left_out", f"{source}: {listing(lost)} left out, with no value at all.")
    return known


def periods_covered(
    rows: pd.DataFrame, table: Table, flow: tuple[str, str] | None, stated: int | None
) -> dict[str, int]:
    """Counts and flows cover the time from one date to the next. Rates are yearly, as publishers give them."""
    sectors = list(rows["sector"].unique())
    if stated is not None:
        if stated < 1:
            raise InputError("periods_per_year must be at least 1.")
        return dict.fromkeys(sectors, stated)
    if "date" not in rows:
        return dict.fromkeys(sectors, 1)
    steps = {sector: history.steps_in_days(dates) for sector, dates in rows.groupby("sector")["date"]}
    usual = history.periods_of_steps(np.concatenate(list(steps.values())))
    # With few dates, one gap would pass for a longer period.
    spacing = {
        sector: max(usual, history.periods_of_steps(days)) if len(days) < 3 else history.periods_of_steps(days)
        for sector, days in steps.items()
    }
    finest, source = max(spacing.values()), table.source
    words = " ".join(
        [table.preamble, table.headers[table.index(flow[0])]] if flow else [table.preamble, *table.headers]
    )
    if flow and finest > 1 and SAYS_CUMULATIVE.search(words):
        warn(
            "period_guessed",
            f"{source}: the {flow[0]} look cumulative within the year, but each row is taken to count only its own "
            "period. Keep only the rows of each year's end.",
        )
    if flow is None or SAYS_YEARLY.search(words):
        if flow is None and (said := SAYS_PART_OF_YEAR.search(words)) and not SAYS_YEARLY.search(words):
            warn(
                "period_guessed",
                f'{source} says "{said[0]}", but its rates are taken as yearly rates. '
                "Pass --periods-per-year: 4 for rates of a quarter, 12 of a month, or 1 if they are yearly.",
            )
        elif finest > 1:
            period = history.period_name(finest)
            note(
                "period_read",
                f"{source} has a row for each {period}, and its rates are taken as yearly rates. "
                f"If each covers only its {period}, pass --periods-per-year {finest}.",
            )
        return dict.fromkeys(sectors, 1)
    return _periods_of_flows(spacing, steps, table, flow[0])


def _periods_of_flows(spacing: dict[str, int], steps: dict[str, np.ndarray], table: Table, flow: str) -> dict[str, int]:
    periods = {sector: own if own <= 12 else 1 for sector, own in spacing.items()}
    for own in sorted(set(periods.values()) - {1}):
        note(
            "period_read",
            f"{table.source}: {flow} are taken as those of one {history.period_name(own)}, and compounded to a year. "
            "If each row counts twelve months, pass --periods-per-year 1.",
        )
    in_periods = {sector: days * periods[sector] / 365.25 for sector, days in steps.items()}
    uneven = [
        sector
        for sector, lengths in in_periods.items()
        if (lengths < 0.8).any() or (periods[sector] > 1 and (lengths > 1.2).sum() > max(1, len(lengths) / 4))
    ]
    lone_part = not any(map(len, steps.values())) and any(name in table for name in ("quarter", "month"))
    if uneven or lone_part:
        first = (uneven or list(periods))[0]
        warn(
            "period_guessed",
            f'{table.source}: the dates of "{first}" do not show which period its {flow} cover, and each row is taken '
            f"as one {history.period_name(periods[first])}. Pass --periods-per-year, or give rows of one length.",
        )
    return periods
