"""Which columns an exercise reads of its exposures. One that it has not turned on stays unread."""

from dataclasses import dataclass

from stressgrid.exercise.columns import as_written, columns_in_use
from stressgrid.exercise.settings import ExerciseFile
from stressgrid.exercise.sources import Sources
from stressgrid.exercise.supplied import sources_of
from stressgrid.findings import note
from stressgrid.models.book import AMOUNTS, COLUMNS
from stressgrid.tables.table import Table

LABELS = ["bank", "sector", "borrower", "country"]
# What turns on each optional column. Those of the book are declared in models/book.py.
SWITCHES = {
    name: column.switch if column.switch.startswith("[") else f"[model] {column.switch}"
    for name, column in COLUMNS.items()
    if column.switch
} | {"undrawn": "[model] ccf", "ccf": "[model] ccf", "rating": "[data] segments, with parameters,"}
SWITCHES["collateral_series"] = "[collateral]"


@dataclass(frozen=True)
class Wanted:
    numbers: list[str]  # As a file may name them.
    choices: list[str]  # Columns of set words, such as irb_class.
    segments: list[str]
    supplied: dict[str, str]  # The numbers that scenarios take as PDs or LGDs, each with its key.
    everything: bool  # Whether a function of the user's gets the table, and so may use any column.
    currency: bool  # Whether there are exchange rates for that column.
    switched_labels: list[str]  # Columns of free text that a section turns on.

    @classmethod
    def by(cls, settings: ExerciseFile, sources: Sources) -> "Wanted":
        in_use, named = columns_in_use(settings), sources_of(settings, sources)
        taken = (*COLUMNS, *LABELS, *settings.segments)
        supplied = {source: key for key, source in named if isinstance(source, str) and source not in taken}
        numbers = as_written(name for name, column in in_use.items() if not column.choices)
        numbers += ["undrawn", "ccf"] if settings.model.ccf is not None else []
        choices = [name for name, column in in_use.items() if column.choices]
        everything = any(callable(source) for _, source in named)
        currency, labels = settings.data.fx is not None, ["collateral_series"] if settings.collateral else []
        return cls([*numbers, *supplied], choices, settings.segments, supplied, everything, currency, labels)

    @property
    def labels(self) -> list[str]:
        """The columns of free text. A segment that is also a column of the model, like `stage`, is read as that."""
        labels = dict.fromkeys([*LABELS, *self.segments, *self.switched_labels])
        return [name for name in labels if name not in (*self.numbers, *self.choices)]

    @property
    def names(self) -> list[str]:
        currencies = ["currency", *(f"{name}_currency" for name in self.amounts if name != "ead")]
        return [*self.labels, *self.choices, *self.numbers, *(currencies if self.currency else [])]

    @property
    def amounts(self) -> list[str]:
        return [name for name in (*AMOUNTS, "undrawn") if name in self.numbers]


def note_unused(table: Table, wanted: Wanted) -> None:
    for name, switch in SWITCHES.items():
        if name in (*wanted.numbers, *wanted.choices, *wanted.switched_labels) or not table.may_hold(name):
            continue
        if name not in wanted.segments:
            note("column_unused", f'{table.source}: column "{name}" is not used. {switch} would use it.')
        elif name != "rating":
            note(
                "column_unused", f'{table.source}: column "{name}" is only a label. {switch} would put it in the model.'
            )
