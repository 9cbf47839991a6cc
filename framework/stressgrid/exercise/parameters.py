"""Parameters tables, which give rows what they lack by their labels: a PD by rating, or an LGD by class."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from stressgrid.errors import InputError, Problems, count, listing, suggest
from stressgrid.exercise import conversions
from stressgrid.exercise.columns import ALL_OTHERS, read_choices, read_numbers
from stressgrid.exercise.consolidation import LENDER
from stressgrid.exercise.origins import Origins
from stressgrid.exercise.segments import as_labels, combinations, loosely, same_label
from stressgrid.exercise.settings import ExerciseFile
from stressgrid.exercise.sources import Sources
from stressgrid.exercise.understood import TableRead
from stressgrid.exercise.wanted import Wanted, note_unused
from stressgrid.findings import warn
from stressgrid.models.arrays import Ints
from stressgrid.models.book import COLUMNS
from stressgrid.tables.options import header_key
from stressgrid.tables.reader import read_table
from stressgrid.tables.table import Mask, Table

NO_ROW = -1
MOST_NAMED = 20
IF_EMPTY = {name: COLUMNS[name].default_label for name in ("irb_class", "stage")}


@dataclass(frozen=True, eq=False)
class ParameterTable:
    table: Table
    keys: pd.DataFrame  # Labels, or "*".
    values: pd.DataFrame  # NaN where a cell is empty.
    if_empty: dict[str, str]  # For keys such as irb_class: the label of a loan that gives none.

    @property
    def gives_stage_by_rating(self) -> bool:
        return "rating" in self.keys and "stage" in self.values

    def labels_of(self, frame: pd.DataFrame) -> tuple[pd.DataFrame, Ints]:
        """The distinct labels that the frame has under these keys, and each row's place among them."""
        names = [*self.keys, *([LENDER] if "bank" in self.keys and LENDER in frame else [])]
        columns = {name: as_labels(frame[name]) for name in names}
        found = combinations([labels.codes for labels in columns.values()], len(frame))
        distinct = pd.DataFrame({name: columns[name].categories[codes] for name, codes in zip(names, found.codes.T)})
        return distinct.replace({key: {"": label} for key, label in self.if_empty.items()}), found.of_row

    def matches(self, labels: pd.DataFrame, among: Any = True) -> Iterable[tuple[int, Ints]]:
        """For each pattern of stars, from the fewest: how many, and the row `among` the table's for these labels."""
        stars = (self.keys == ALL_OTHERS).to_numpy()
        for pattern in sorted(np.unique(stars, axis=0), key=np.sum):
            rows, named = np.flatnonzero((stars == pattern).all(axis=1) & among), list(self.keys.columns[~pattern])
            found = self._look_up(rows, labels[named])
            if "bank" in named and LENDER in labels:  # A subsidiary's own row comes before its parent's.
                own = self._look_up(rows, labels.assign(bank=labels[LENDER])[named])
                found = np.where(own == NO_ROW, found, own)
            yield int(pattern.sum()), found

    def _look_up(self, rows: Ints, labels: pd.DataFrame) -> Ints:
        if not len(rows) or labels.columns.empty:
            return np.full(len(labels), rows[0] if len(rows) else NO_ROW)
        own = pd.MultiIndex.from_frame(self.keys.iloc[rows][labels.columns])
        found = own.get_indexer(pd.MultiIndex.from_frame(labels))
        return np.where(found == NO_ROW, NO_ROW, rows[found])

    def rows_for(self, labels: pd.DataFrame, name: str, needed: Mask) -> Ints:
        """The row with the fewest stars that has a value. Two that tie must agree, where the value is `needed`."""
        values = self.values[name].to_numpy()
        best, best_stars = np.full(len(labels), NO_ROW), np.zeros(len(labels), int)
        for stars, rows in self.matches(labels, pd.notna(values)):
            gives = rows != NO_ROW
            torn = gives & needed & (best != NO_ROW) & (best_stars == stars) & (values[rows] != values[best])
            for at in np.flatnonzero(torn)[:1]:
                first, second = sorted(self.table.rows[[best[at], rows[at]]])
                raise InputError(
                    f"{self.table.source}, rows {first} and {second} both give the {name} of "
                    f"{_in_words(labels.iloc[at])}.\n  Add a row for just those labels, or keep one of the two."
                )
            new = gives & (best == NO_ROW)
            best[new], best_stars[new] = rows[new], stars
        return best


@dataclass
class Parameters:
    tables: list[ParameterTable]
    taken: list[str] = field(default_factory=list)  # What came from where.

    def fill(self, frame: pd.DataFrame, names: Collection[str], migrating: bool = False) -> None:
        """Fills the gaps in these columns, table by table. `migrating` loans also take a stage with a new rating."""
        for each in self.tables:
            if not (given := [name for name in each.values if name in names]):
                continue
            if lacking := [key for key in each.keys if key not in frame]:
                raise InputError(
                    f"{each.table.source}: its {given[0]} goes by {lacking[0]}, which the exposures themselves lack.\n"
                    "  Add that column to them."
                )
            labels, of_row = each.labels_of(frame)
            for name in given:
                gaps = _gaps(frame, name)
                rows = each.rows_for(labels, name, np.bincount(of_row, gaps) > 0)[of_row]
                filled = gaps & (rows != NO_ROW)
                _put(frame, name, filled, each.values[name], rows)
                if filled.any():
                    self.taken.append(f"{name} of {count(int(filled.sum()), 'row')} from {each.table.source}")
                elif not (migrating and name == "stage" and each.gives_stage_by_rating):
                    text = f"{each.table.source}: its {name} has no effect, as no row that it matches lacks one."
                    warn("no_effect", text)

    def check_unmatched(
        self, frame: pd.DataFrame, origins: Origins, sectors: pd.DataFrame, exempt: dict[str, Any], problems: Problems
    ) -> Mask:
        """Labels that no table has, on rows that still lack a value. Returns the rows that are refused for it.

        A PD for all is no answer to an unknown rating, so that is refused. Any other fallback gets a warning. Rows
        with no labels at all, such as unrated ones, fall back as they would without tables. `exempt` marks by column
        the rows that need no value.
        """
        refused = np.zeros(len(frame), bool)
        for name in dict.fromkeys(name for each in self.tables for name in each.values):
            giving = [each for each in self.tables if name in each.values and set(each.keys) - {"bank", "sector"}]
            lacking = _gaps(frame, name) & ~np.asarray(exempt.get(name, False))
            if not (giving and lacking.any()):
                continue
            found = [each.labels_of(frame) for each in giving]
            for each, (labels, of_row) in zip(giving, found):
                lacking &= np.all([rows == NO_ROW for _, rows in each.matches(labels)], axis=0)[of_row]
            by_sector = frame["sector"].isin(sectors[name].dropna().index if name in sectors else []).to_numpy()
            for each, (labels, of_row) in zip(giving, found):
                labelled = (
                    (labels.drop(columns=["bank", LENDER, "sector"], errors="ignore") != "").any(axis=1).to_numpy()
                )
                unknown = lacking & labelled[of_row]
                fatal = unknown & ~by_sector & (name == "pd")
                for at in np.unique(of_row[fatal])[:MOST_NAMED]:
                    cause = f"{_in_words(labels.iloc[at])} is not in {each.table.source}, so the row has no pd"
                    problems += origins.problem(frame, fatal & (of_row == at), cause, _fix(each, labels.iloc[at]))
                _warn_of_fallback(each, name, labels, of_row, unknown & ~fatal, frame, origins)
                refused |= fatal
                lacking &= ~unknown
        return refused


def read_parameters(
    settings: ExerciseFile, sources: Sources, wanted: Wanted, columns: Collection[str], problems: Problems
) -> Parameters:
    """`columns` are those of the exposures. A segment that they lack can be a table's value, and a later one's key."""
    given, tables = settings.data.parameters, []
    known = ["bank", "sector", *(name for name in wanted.segments if name in columns and name != "sector")]
    for source in [] if given is None else sources.many(given, "parameters"):
        try:
            tables.append(_read_one(source, settings, sources, wanted, known, problems))
        except InputError as error:
            problems.append(str(error))
            continue
        known += [name for name in tables[-1].values if name in wanted.segments]
    problems.raise_any()
    return Parameters(tables)


def _read_one(
    source: Any, settings: ExerciseFile, sources: Sources, wanted: Wanted, known: list[str], problems: Problems
) -> ParameterTable:
    numbers = [name for name in wanted.numbers if name not in (*wanted.amounts, *known, "loans")]
    words = [name for name in dict.fromkeys([*wanted.choices, *wanted.segments]) if name not in (*known, *numbers)]
    names = [*known, *words, *numbers]
    table = read_table(source, "parameters", names, known, sources.options_for("parameters", source))
    read = TableRead.of("parameters", table, names)
    sources.read.append(read)
    note_unused(table, wanted)
    as_segments = f"If {listing(read.unused)} is a key, add it to [data] segments." if read.unused else ""
    if not (keyed_by := [name for name in known if name in table]):
        raise InputError(f"{table.source} has none of the keys {listing(known, 12)}.\n  {as_segments or 'Add one.'}")
    keys = pd.DataFrame({name: np.asarray(table.labels(name), object) for name in keyed_by})
    for name in keyed_by:
        table.refuse((keys[name] == "").to_numpy(), f"{name} is empty", 'Fill it in, or write "*" for all others.')
    try:
        table.refuse_repeats(keys)
    except InputError as error:
        raise InputError(f"{error} {as_segments}".rstrip()) from None
    values = pd.DataFrame(read_numbers(table, numbers, problems, rates=wanted.supplied), index=keys.index)
    conversions.convert_maturities([table], [values], settings)
    conversions.convert_sales([table], [values], settings.model)
    conversions.warn_of_rates_in_titles([table])
    for name in (name for name in words if name in table):
        labels = read_choices(table, name, problems) if name in wanted.choices else table.labels(name)
        values[name] = pd.Series(np.asarray(labels, object)).replace("", np.nan)
    if values.columns.empty and not problems:
        raise InputError(f"{table.source} gives no values.\n  Add a column such as {listing([*numbers, *words], 12)}.")
    _warn_of_ignored_keys(table, read, sources)
    in_model = [key for key in keyed_by if key in (*wanted.numbers, *wanted.choices)]
    return ParameterTable(table, keys, values, {key: IF_EMPTY[key] for key in in_model if key in IF_EMPTY})


def _warn_of_ignored_keys(table: Table, read: TableRead, sources: Sources) -> None:
    """A table of Italian PDs must not hold for all countries in silence."""
    of_exposures = [each for each in sources.read if each.kind == "exposures"]
    headers = {header_key(header) for each in of_exposures for header in (*each.unused, *each.used)}
    for header in read.unused:
        if header_key(header) in headers and not table.is_numeric(table.headers.index(header)):
            warn(
                "column_ignored",
                f'{table.source}: column "{header}" is ignored, so each row holds for every {header}. '
                "To make it a key, add it to [data] segments. Otherwise delete it.",
            )


def check_keys(parameters: Parameters, frame: pd.DataFrame, problems: Problems) -> None:
    """A row that no loan matches is spare, unless it was meant for loans that now take a row "*" or a default."""
    for each in parameters.tables:
        for key in each.keys:
            held = {*as_labels(frame[key]).categories, *(frame[LENDER].unique() if LENDER in frame else [])}
            listed = set(each.keys[key]) - {ALL_OTHERS}
            spare = {loosely(label): label for label in sorted(listed - held)}
            patterns = each.keys[key].isin(spare.values()) & each.keys[key].str.endswith("*")
            fix = 'Only "*" alone stands for other labels here. Give each label a row.'
            problems += each.table.problem(patterns.to_numpy(), f"{key} ends in a star", fix)
            for label in [label for label in sorted(held) if loosely(label) in spare][:1]:
                warn(
                    "parameters_unmatched",
                    f'{each.table.source} has the {key} "{spare[loosely(label)]}", which does not hold for "{label}" '
                    "in the exposures. If they are one, spell them alike.",
                )
            if listed and not listed & held and not patterns.any():
                text = (
                    f"{each.table.source}: no loan has any {key} that it lists, such as {listing(sorted(listed), 3)}."
                )
                warn("parameters_unmatched", text)


def _gaps(frame: pd.DataFrame, name: str) -> Mask:
    if name not in frame:
        return np.ones(len(frame), bool)
    column = frame[name]
    return np.asarray(column == "" if isinstance(column.dtype, pd.CategoricalDtype) else column.isna())


def _put(frame: pd.DataFrame, name: str, filled: Mask, values: pd.Series, rows: Ints) -> None:
    if pd.api.types.is_float_dtype(values):
        frame[name] = np.where(filled, values.to_numpy()[rows], frame.get(name, np.nan))
        return
    given = as_labels(values)
    own = frame[name].array if name in frame else same_label("", len(frame))
    words = given.categories.union(own.categories)
    codes = np.where(filled, given.set_categories(words).codes[rows], own.set_categories(words).codes)
    frame[name] = as_labels(pd.Series(pd.Categorical.from_codes(codes, words)))


def _in_words(labels: pd.Series) -> str:
    return " with ".join(f'{key} "{label}"' for key, label in labels.items() if key != LENDER)


def _fix(each: ParameterTable, labels: pd.Series) -> str:
    unknown = [key for key in each.keys if not each.keys[key].isin([labels[key], ALL_OTHERS]).any()]
    near = f"{suggest(labels[unknown[0]], each.keys[unknown[0]])} " if unknown else ""
    return f'{near}Correct it, or add a row for it, or a row "*" for all others.'


def _warn_of_fallback(
    each: ParameterTable,
    name: str,
    labels: pd.DataFrame,
    of_row: Ints,
    unknown: Mask,
    frame: pd.DataFrame,
    origins: Origins,
) -> None:
    if not len(rows := np.flatnonzero(unknown)):
        return
    first, others = labels.iloc[of_row[rows[0]]], len(np.unique(of_row[rows])) - 1
    more = f" and {count(others, 'other')}" if others else ""
    warn(
        "parameters_unmatched",
        f"{origins.where(frame.index[rows[0]])}: {each.table.source} lacks {_in_words(first)}{more}, so the {name} of "
        f'{count(len(rows), "row")} is the default. If that is meant, add a row "*", whose cells may be empty.',
    )
