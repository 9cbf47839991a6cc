"""The files of the loan books as one table, in the exercise's units and currency."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from stressgrid.errors import InputError, Problems, listing
from stressgrid.exercise import conversions, prepare
from stressgrid.exercise.amounts import Money, currencies, stated_unit, warn_of_unit_columns
from stressgrid.exercise.banks import amount_columns
from stressgrid.exercise.exchange import Exchange
from stressgrid.exercise.exposures import BookFile, read_books
from stressgrid.exercise.joining import join_books
from stressgrid.exercise.origins import Origins
from stressgrid.exercise.repeats import warn_of_dates, warn_of_repeats, warn_of_scenarios
from stressgrid.exercise.settings import ExerciseFile
from stressgrid.exercise.sources import Sources
from stressgrid.exercise.understood import Delivery, figure
from stressgrid.exercise.wanted import Wanted
from stressgrid.findings import note, warn
from stressgrid.tables import units
from stressgrid.tables.memory import give_back
from stressgrid.tables.table import Table


class Delivered(NamedTuple):
    frame: pd.DataFrame
    origins: Origins
    money: Money
    exchange: Exchange | None
    deliveries: list[Delivery]
    unit_lines: list[str]


def deliver(
    settings: ExerciseFile,
    sources: Sources,
    sectors: list[str] | None,
    banks: Table | None,
    wanted: Wanted,
    problems: Problems,
) -> Delivered:
    """`sectors` are the names that a sector may have. `banks` is needed only for the units that its headers state."""
    data, model = settings.data, settings.model
    sector_map = None if data.sector_map is None else prepare.SectorMap.read(data.sector_map, sources)
    exchange = None if data.fx is None else Exchange.read(data.fx, sources, settings.unit)
    books = read_books(data.exposures, sources, wanted, sectors, sector_map, problems)
    tables, frames = [book.table for book in books], [book.frame for book in books]

    amounts = [(book.table, name) for book in books for name in _with_own_unit(book, wanted)]
    amounts += amount_columns(banks, settings)
    money = Money.of(amounts, settings.unit)
    money.announce()
    problems += _amounts_of_unknown_unit(settings, money)
    warn_of_unit_columns(amounts, money)
    deliveries = [_convert(book, money, wanted) for book in books]
    unit_lines = money.lines()
    unit_lines += _exchange(books, exchange, wanted, problems) if exchange else currencies(amounts, settings.unit)
    conversions.warn_of_rates_in_titles(tables)
    unit_lines += conversions.convert_maturities(tables, frames, settings)
    unit_lines += conversions.convert_sales(tables, frames, model)

    origins = Origins(tables)
    del frames
    give_back()
    frame = join_books(books, origins, wanted)
    if "sector" not in settings.prepare.fill_missing and not (sector_map and problems):
        fix = 'Fill it in, or set fill_missing = ["sector"] under [prepare].'
        problems += origins.problem(frame, frame["sector"] == "", "sector is empty", fix)
    problems.raise_any()
    if frame.empty:
        raise InputError("The exposures hold nothing but totals. Add the loans.")
    warn_of_repeats(frame, tables, origins, wanted.segments)
    warn_of_dates(tables, [frame["ead"].to_numpy()[rows] for rows in origins.slices()])
    warn_of_scenarios(tables)
    if model.methods != ["irb"]:  # Its formula takes every book to be infinitely granular.
        _warn_of_sector_totals(frame, wanted.segments)
    return Delivered(frame, origins, money, exchange, deliveries, unit_lines)


def _with_own_unit(book: BookFile, wanted: Wanted) -> list[str]:
    """Collateral and undrawn amounts that state no unit are in that of their file's `ead`."""
    given = [name for name in wanted.amounts if name in book.frame]
    return [name for name in given if name == "ead" or stated_unit(book.table, name)]


def _convert(book: BookFile, money: Money, wanted: Wanted) -> Delivery:
    """Puts the book's amounts into the exercise's unit, and returns what its file delivered."""
    table, left_out, ead = book.table, book.left_out, book.frame["ead"].to_numpy()
    written = np.array([ead.sum() + left_out.amount, left_out.amount])
    amount, total_amount = money.converted(written, table, "ead")
    for name in (name for name in wanted.amounts if name in book.frame):
        like = name if name in _with_own_unit(book, wanted) else "ead"
        if stated_unit(table, like) not in (None, money.unit):
            book.frame[name] = money.converted(book.frame[name].to_numpy(), table, like)
    unit = stated_unit(table, "ead")
    as_written = f"{figure(written[0])} {unit.name}" if unit is not None and unit != money.unit else ""
    return Delivery(table.source, len(table) + left_out.rows, amount, as_written, left_out.rows, total_amount)


def _exchange(books: list[BookFile], exchange: Exchange, wanted: Wanted, problems: Problems) -> list[str]:
    for table, frame, _ in books:
        exchange.tally(table, frame["ead"].to_numpy())
        for name in (name for name in wanted.amounts if name in frame):
            rates = exchange.by_row(table, name, problems, like="ead")
            frame[name] = frame[name] * rates
            if name == "ead" and wanted.everything:
                frame["fx_rate"] = rates
    if wanted.everything:
        note(
            "function_sees_other_currencies",
            f"Functions get {listing(wanted.amounts)} converted, and any other amount in its own currency. "
            'The column "fx_rate" has the rate of each row.',
            confidential=False,
        )
    exchange.announce()
    return exchange.lines()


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


def _warn_of_sector_totals(frame: pd.DataFrame, segments: list[str]) -> None:
    if "loans" in frame or "borrower" in frame or len(frame) >= 10**6:
        return
    labels = list(frame.columns.intersection(["bank", "sector", *segments]))
    if len(frame) <= 3 * len(frame[["bank", "sector"]].drop_duplicates()) or not frame.duplicated(labels).any():
        warn(
            "totals_as_loans",
            "The exposures look like sector totals, but each row is taken as one loan, which overstates the tail. "
            'Add a column "loans" with the number of loans in each row, or inf.',
        )
