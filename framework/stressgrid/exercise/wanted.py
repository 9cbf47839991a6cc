"""Which columns an exercise reads of its exposures. One that it has not turned on stays unread."""

from dataclasses import dataclass

from stressgrid.exercise.columns import as_written, columns_in_use
from stressgrid.exercise.described import REQUIRED, Described, Holds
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
# The columns of the exposures that the book does not declare.
DESCRIBED = {
    "bank": Described(
        Holds.TEXT, "The bank that lends. In a list of files, a file without this column takes its own name.", REQUIRED
    ),
    "sector": Described(
        Holds.TEXT,
        "The borrower's sector, by which losses are summed. It names a factor of the correlation matrix, unless "
        "`factor_mix` leaves sectors out.",
        REQUIRED,
    ),
    "borrower": Described(
        Holds.TEXT,
        "The borrower's name or number. Rows with the same borrower, in any bank, share one asset value, and so "
        "tend to default together. On a pool's row it is only a label.",
        "Each row is its own",
    ),
    "country": Described(
        Holds.TEXT,
        "The borrower's country. List it under `[data] segments` to split results by it, or to follow macro paths "
        "by country.",
    ),
    "asset_correlation": Described(Holds.NUMBER, "The square of `loading`, which it may stand for in any table."),
    "undrawn": Described(Holds.AMOUNT, "The undrawn part of a commitment. Exposure is `ead + ccf * undrawn`.", "0"),
    "ccf": Described(
        Holds.NUMBER,
        "The credit conversion factor: the share of the undrawn amount that is drawn by the time of default.",
        "`[model] ccf`",
    ),
    "collateral_series": Described(
        Holds.TEXT, "The macro series whose prices the row's collateral follows.", "`[collateral] series`"
    ),
    "currency": Described(
        Holds.TEXT,
        "The currency of the row's amounts, which `[data] fx` converts. A column like `collateral_currency` gives "
        "that of one amount other than `ead`.",
    ),
}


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
