"""From the files of the loan books to one prepared table, step by step."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from stressgrid.errors import InputError, Problems
from stressgrid.exercise import conversions, prepare
from stressgrid.exercise.amounts import Money, currencies, stated_unit, warn_of_unit_columns
from stressgrid.exercise.banks import amount_columns
from stressgrid.exercise.exposures import BookFile, fill_defaults, join_books, read_books, read_sectors
from stressgrid.exercise.origins import Origins
from stressgrid.exercise.plausibility import warn_of_defaulted
from stressgrid.exercise.repeats import warn_of_dates, warn_of_repeats, warn_of_scenarios
from stressgrid.exercise.settings import ExerciseFile, QualitySplit
from stressgrid.exercise.sources import Sources
from stressgrid.exercise.understood import Delivery, Step, exposure_lines, figure
from stressgrid.findings import warn
from stressgrid.tables import units
from stressgrid.tables.table import Table


class Loans(NamedTuple):
    exposures: pd.DataFrame
    sectors: pd.DataFrame
    defaults_taken: list[str]
    money: Money
    exposure_lines: list[str]
    unit_lines: list[str]


class Delivered(NamedTuple):
    """All files as one frame, in the exercise's units."""

    frame: pd.DataFrame
    origins: Origins
    money: Money
    deliveries: list[Delivery]
    unit_lines: list[str]


def read_loans(
    settings: ExerciseFile, sources: Sources, factors: list[str] | None, banks: Table | None, problems: Problems
) -> Loans:
    """`banks` is needed only for the units that its headers state."""
    data, wanted = settings.data, settings.prepare
    frame, origins, money, deliveries, unit_lines = _delivered(settings, sources, factors, banks, problems)
    steps = []

    def record(name: str) -> None:
        steps.append(Step(name, len(frame), frame["ead"].to_numpy().sum()))

    if data.borrower_units is not None:
        frame = prepare.join_units(frame, data.borrower_units, sources)
    if wanted.threshold:
        frame = prepare.apply_threshold(frame, wanted.threshold, money.unit.name if money.unit else "")
        record(f"the threshold of {wanted.threshold:,.10g}")
    for column in wanted.fill_missing:
        frame = prepare.fill_missing(frame, column)
        record(f"splitting rows with no {column}")
    if wanted.threshold or wanted.fill_missing:
        frame = frame.assign(**{name: frame[name].cat.remove_unused_categories() for name in ("bank", "sector")})
    sectors = read_sectors(
        data.sectors, sources, settings.model, list(frame["sector"].cat.categories), factors, problems
    )
    defaults_taken = fill_defaults(frame, origins, sectors, settings.model, problems)
    warn_of_defaulted(frame, origins)
    if wanted.quality_split and not problems:
        split = QualitySplit() if wanted.quality_split is True else wanted.quality_split
        frame = prepare.split_by_quality(frame, split)
        record("the quality split")
    record("Used")
    lines = exposure_lines(deliveries, steps, _unit_name(money))
    return Loans(frame.reset_index(drop=True), sectors, defaults_taken, money, lines, unit_lines)


def _delivered(
    settings: ExerciseFile, sources: Sources, factors: list[str] | None, banks: Table | None, problems: Problems
) -> Delivered:
    data, model = settings.data, settings.model
    sector_map = None if data.sector_map is None else prepare.SectorMap.read(data.sector_map, sources)
    books = read_books(data.exposures, sources, model, factors, sector_map, problems)
    tables, frames = [book.table for book in books], [book.frame for book in books]

    amounts = [(table, "ead") for table in tables] + amount_columns(banks)
    money = Money.of(amounts, settings.unit)
    money.announce()
    problems += _amounts_of_unknown_unit(settings, money)
    warn_of_unit_columns(amounts, money)
    unit_lines = money.lines() + currencies(amounts, settings.unit)
    deliveries = [_convert(book, money) for book in books]
    conversions.warn_of_rates_in_titles(tables)
    unit_lines += conversions.convert_maturities(tables, frames, model)
    unit_lines += conversions.convert_sales(tables, frames, model)

    frame, origins = join_books(frames), Origins(tables)
    if "sector" not in settings.prepare.fill_missing and not (sector_map and problems):
        fix = 'Fill it in, or set fill_missing = ["sector"] under [prepare].'
        problems += origins.problem(frame, frame["sector"] == "", "sector is empty", fix)
    problems.raise_any()
    if frame.empty:
        raise InputError("The exposures hold nothing but totals. Add the loans.")
    warn_of_repeats(frame, tables, origins)
    warn_of_dates(tables, [each["ead"].to_numpy() for each in frames])
    warn_of_scenarios(tables)
    if model.methods != ["irb"]:  # Its formula takes every book to be infinitely granular.
        _warn_of_sector_totals(frame)
    return Delivered(frame, origins, money, deliveries, unit_lines)


def _convert(book: BookFile, money: Money) -> Delivery:
    """Puts the book's exposures into the exercise's unit, and returns what its file delivered."""
    table, left_out, ead = book.table, book.left_out, book.frame["ead"].to_numpy()
    written = np.array([ead.sum() + left_out.amount, left_out.amount])
    amount, total_amount = money.converted(written, table, "ead")
    as_written = ""
    if (unit := stated_unit(table, "ead")) is not None and unit != money.unit:
        book.frame["ead"] = money.converted(ead, table, "ead")
        as_written = f"{figure(written[0])} {unit.name}"
    return Delivery(table.source, len(table) + left_out.rows, amount, as_written, left_out.rows, total_amount)


def _amounts_of_unknown_unit(settings: ExerciseFile, money: Money) -> list[str]:
    """Keys that hold an amount are in the unit of the exposures. Once those are converted, that could be either."""
    if money.unit is None or not money.converts_exposures or units.scale(settings.unit):
        return []
    keys = {
        "[prepare] threshold": settings.prepare.threshold,
        "[model] loss_unit": getattr(settings.model, "loss_unit", 0),
    }
    return [
        f"{key} = {value:g} could be in {money.others[0].name} or in {money.unit.name}, as the tables state both.\n"
        '  Say which at the top of the exercise, like unit = "million".'
        for key, value in keys.items()
        if value
    ]


def _unit_name(money: Money) -> str:
    if money.unit is None or money.unit == units.amount_unit(money.label):
        return money.label
    return money.unit.name


def _warn_of_sector_totals(frame: pd.DataFrame) -> None:
    if "loans" in frame or "borrower" in frame or len(frame) >= 10**6:
        return
    if len(frame) <= 3 * len(frame[["bank", "sector"]].drop_duplicates()):
        warn(
            "totals_as_loans",
            "The exposures look like sector totals, but each row is taken as one loan, which overstates the tail. "
            'Add a column "loans" with the number of loans in each row, or inf.',
        )
