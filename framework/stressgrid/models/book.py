"""The loans of all banks, as arrays. Every numeric column of the exposures is declared here, and nowhere else."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from enum import Enum, auto
from typing import Annotated, Any, NamedTuple, get_type_hints

import numpy as np
from scipy.special import ndtr, ndtri, stdtrit

from stressgrid.models import ranges
from stressgrid.models.arrays import Floats, Ints, is_constant, row_stretches, sum_by

CERTAIN = 1e200  # Stands for an infinite threshold, and stays finite in arithmetic.
IRB_CLASSES = ("corporate", "large_financial", "sovereign", "mortgage", "revolving", "other_retail")
DEFAULTED = 3  # The stage of a loan that is in default already.
MULTIPLE = ranges.Range(lambda x: (x >= 1) & (x < 1e100), "It is stage 2's PD over stage 1's, and must be 1 or more.")
RISK_WEIGHT = ranges.Range(lambda x: (x >= 0) & (x <= 12.5), "It must be a fraction from 0 to 12.5, which is 1,250%.")


class Merge(Enum):
    """What becomes of a column when rows are merged into one, or a row is split."""

    SUM = auto()  # An amount. The parts of a row share it as they share the exposure.
    COUNT = auto()  # The number of loans, which the merging or splitting itself decides.
    KEEP = auto()  # Rows merge only where they agree in it, and each part of a row has the row's value.


@dataclass(frozen=True)
class Column:
    """Marks a field as a column of the exposures. The docstring below that field is its entry in the reference."""

    allowed: ranges.Range
    merge: Merge
    default: float = np.nan  # For rows that give none. A key of the same name under [model] comes first.
    by_sector: bool = False  # Whether the sectors table can give it.
    # Without this it is not read: a key under [model], or a section in brackets. Every new column needs one.
    switch: str | None = None
    example: float | None = None  # For a column with a switch: a value with a large effect, which the tests try.
    choices: tuple[str, ...] = ()  # For a column of words. The book holds each word's place among these.

    @property
    def default_label(self) -> str:
        """The default as a table would write it."""
        return self.choices[int(self.default)] if self.choices else f"{self.default:g}"


class FactorWeights(NamedTuple):
    """CreditRisk+'s weights of borrowers on sectors, sorted by name."""

    name: Ints
    sector: Ints
    value: Floats


class Mixing(NamedTuple):
    """Weights on the factors. A row's are its sector's plus those of its `mix`, which stands for its other labels."""

    by_sector: Floats  # (sector, factor)
    by_mix: Floats  # (mix, factor)
    drivers: Ints | None = None  # For a part of a book, the keys of the whole book's. See drivers.py.


class MacroTables(NamedTuple):
    """What macro scenarios do to rows. Rows of one equation and country are a group, and share a value."""

    group: Ints  # (sector, segment)
    values: Floats  # (table, group). A cell names its tables by their places.


@dataclass(frozen=True, eq=False)
class Book:
    """One entry for each row. Rows with the same `borrower` share an asset value; a pool has its own."""

    banks: int
    sectors: int
    bank: Ints
    sector: Ints
    borrower: Ints
    name: Ints  # Of the borrower, as an index into the exercise's names; -1 where none was given.
    segment: Ints  # Its combination of labels, as an index into `segment_labels`.
    mix: Ints
    ead: Annotated[Floats, Column(ranges.AMOUNT, Merge.SUM)]
    """The exposure at default. On a pool's row it is the total of all the pool's loans. It may be empty only where
    `undrawn` is given.
    """
    pd: Annotated[Floats, Column(ranges.RATE, Merge.KEEP, by_sector=True)]
    """The probability of default within one year, with no stress, in the loan's present stage. A performing row that
    gets no PD from any table or key is an error.
    """
    lgd: Annotated[Floats, Column(ranges.RATE, Merge.KEEP, by_sector=True)]
    """The mean loss given default, as a share of the exposure. Under `[collateral]` it is that of the unsecured part.
    """
    lgd_sd: Annotated[Floats, Column(ranges.RATE, Merge.KEEP, by_sector=True)]
    """The standard deviation of the LGD. Above 0, each default draws its own LGD from a beta law."""
    loading: Annotated[Floats, Column(ranges.BELOW_ONE, Merge.KEEP, by_sector=True)]
    """How strongly the borrower's asset value follows its factor. It is the square root of the asset correlation. A row
    may give one of the two, and not both.
    """
    loans: Annotated[Floats, Column(ranges.WHOLE, Merge.COUNT, default=1.0)]
    """The number of equal, separate loans that the row stands for. Such a row is a pool, and `inf` makes it infinitely
    granular.
    """
    maturity: Annotated[Floats, Column(ranges.AMOUNT, Merge.KEEP)]
    """The loan's remaining life in years, unless the header states another unit. It enters the IRB formula and lifetime
    provisions.
    """
    sales: Annotated[Floats, Column(ranges.POSITIVE, Merge.KEEP)]
    """The firm's yearly sales in millions of euros, unless the header states another scale. Sales below 50 million
    lower the asset correlation of the IRB formula.
    """

    irb_class: Annotated[
        Floats, Column(ranges.AMOUNT, Merge.KEEP, default=0.0, switch="classes", example=5.0, choices=IRB_CLASSES)
    ]
    """Basel's class of the loan. It chooses the IRB formula, and the loading of a row that has no other."""
    stage: Annotated[Floats, Column(ranges.STAGE, Merge.KEEP, default=1.0, switch="stages", example=2.0)]
    """The stage under IFRS 9, as a number or a word like `Stage 2`. A row in stage 3 has defaulted already, and cannot
    default again.
    """
    collateral: Annotated[Floats, Column(ranges.AMOUNT, Merge.SUM, default=0.0, switch="[collateral]", example=0.5)]
    """The value of the collateral, before the haircut. Give none where the LGD is net of collateral already."""
    haircut: Annotated[Floats, Column(ranges.RATE, Merge.KEEP, default=0.0, switch="[collateral]", example=0.2)]
    """The share of the collateral's value that a sale loses."""
    provision: Annotated[Floats, Column(ranges.AMOUNT, Merge.SUM, switch="[provisions]", example=0.01)]
    """The provision that the bank reports. It is only compared with the model's, and gives the result
    `reported_provision`.
    """
    stage2_multiple: Annotated[Floats, Column(MULTIPLE, Merge.KEEP, switch="[provisions]", example=4.0)]
    """The PD in stage 2 over the PD in stage 1. Under IFRS 9 every performing row needs it, unless the row moves by
    ratings.
    """
    to_stage2: Annotated[Floats, Column(ranges.RATE, Merge.KEEP, switch="[provisions]", example=0.08)]
    """The yearly probability of moving from stage 1 to stage 2, with no stress. A row needs it wherever it needs
    `stage2_multiple`.
    """
    to_stage1: Annotated[Floats, Column(ranges.RATE, Merge.KEEP, switch="[provisions]", example=0.3)]
    """The yearly probability of moving back from stage 2 to stage 1, with no stress. A row needs it wherever it needs
    `stage2_multiple`.
    """
    risk_weight: Annotated[Floats, Column(RISK_WEIGHT, Merge.KEEP, switch="[capital]", example=0.75)]
    """A fixed risk weight, as under the standardised approach. With `[capital] rwa = "model"` the row keeps this
    weight, and a row without one follows the IRB formula.
    """
    supplied: tuple[Floats, ...] = ()  # More columns, from which scenarios take PDs or LGDs. NaN keeps the row's own.
    # (segment, column): the place of each of a segment's labels among those of its column.
    segment_labels: Ints = field(default_factory=lambda: np.zeros((1, 0), np.int32))
    mixing: Mixing | None = None  # Without it, each sector is a factor, and a row loads on its sector's alone.
    macro: MacroTables | None = None

    @classmethod
    def of(cls, banks: int, sectors: int, **columns: Any) -> "Book":
        """Columns that are not given take their defaults, and no memory."""
        rows = len(columns["ead"])
        defaults: dict[str, Any] = {
            name: np.broadcast_to(float(column.default), rows) for name, column in COLUMNS.items()
        }
        defaults |= {name: np.broadcast_to(np.int32(0), rows) for name in OPTIONAL_INDICES}
        return cls(banks, sectors, **(defaults | columns))

    def __len__(self) -> int:
        return len(self.ead)

    @property
    def segments(self) -> int:
        return len(self.segment_labels)

    @property
    def collateral_series(self) -> Floats:
        """Where collateral follows macro series, the place of each row's. It comes last of the supplied columns."""
        return self.supplied[-1]

    def columns(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in (*INDICES, *OPTIONAL_INDICES, *COLUMNS)}

    def with_columns(self, columns: Mapping[str, Any]) -> "Book":
        """Supplied columns are named by their places, as "supplied_0"."""
        supplied = tuple(columns.get(f"supplied_{place}", own) for place, own in enumerate(self.supplied))
        named = {name: column for name, column in columns.items() if not name.startswith("supplied_")}
        return replace(self, supplied=supplied, **named)

    def stretches(self) -> Iterator["Book"]:
        """A few rows at a time, for work that takes each row alone."""
        stretches = list(row_stretches(len(self)))
        return iter([self]) if len(stretches) == 1 else map(self.take, stretches)

    def take(self, rows: Ints | slice) -> "Book":
        size = len(self.ead[rows])

        def taken(column: Floats) -> Floats:
            if is_constant(column) and not isinstance(rows, slice):  # A slice of it stays constant by itself.
                return np.broadcast_to(column[0], size)
            return column[rows]

        columns = {name: taken(column) for name, column in self.columns().items()}
        return replace(self, supplied=tuple(map(taken, self.supplied)), **columns)  # type: ignore[arg-type]

    def by_bank(self, values: Floats) -> Floats:
        return sum_by(self.bank, values, self.banks)

    def by_bank_and_sector(self, values: Floats) -> Floats:
        pair = self.bank.astype(np.int64) * self.sectors + self.sector
        return sum_by(pair, values, self.banks * self.sectors).reshape(self.banks, self.sectors)

    def names_in_bank(self) -> Ints:
        """The same number for the rows that one bank has lent to one borrower."""
        return self.bank.astype(np.int64) * (int(self.borrower.max()) + 1) + self.borrower

    def by_name(self) -> "Book":
        """Sorted by bank and borrower, and a borrower's loans from the highest PD down."""
        names = self.names_in_bank()
        if (names[1:] > names[:-1]).all():
            return self
        order = np.argsort(names, kind="stable")
        tied = np.flatnonzero(np.diff(names[order]) == 0)
        places = np.union1d(tied, tied + 1)
        order[places] = order[places][np.lexsort((-self.pd[order[places]], names[order[places]]))]
        return self.take(order)


INDICES = ("bank", "sector", "borrower", "name")
OPTIONAL_INDICES = ("segment", "mix")
INDEX = np.int32  # Of these, in a book as it is read. Widen one before you multiply it.
COLUMNS: dict[str, Column] = {
    name: hint.__metadata__[0]
    for name, hint in get_type_hints(Book, include_extras=True).items()
    if hasattr(hint, "__metadata__")
}
AMOUNTS = [name for name, column in COLUMNS.items() if column.merge is Merge.SUM]


def conditional_pd(pd: Floats, loading: Floats, factor: Floats | float) -> Floats:
    """Default probability given the sector factor (Vasicek 1987). Low factors are bad years."""
    return ndtr((ndtri(pd) - loading * factor) / np.sqrt(1 - loading**2))


def probit_line(pd: Floats, loading: Floats | float, copula_df: float = np.inf) -> tuple[Floats, Floats]:
    """`level` and `slope`, such that the conditional PD is Φ(level·scale - slope·factor).

    The scale is 1 in the normal model, and √(χ²/df) under the t copula.
    """
    if np.isinf(copula_df):
        threshold = ndtri(pd)
    else:
        threshold = np.where(pd <= 0, -np.inf, np.where(pd >= 1, np.inf, stdtrit(copula_df, pd)))
    rest = np.sqrt(1 - np.square(loading))
    return np.clip(threshold / rest, -CERTAIN, CERTAIN), loading / rest
