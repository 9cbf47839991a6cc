"""What a closed-form method declares, what it is given, and what it returns."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Generic, TypeVar

import numpy as np

from stressgrid.findings import Finding
from stressgrid.models.arrays import Floats
from stressgrid.models.book import Book, FactorWeights
from stressgrid.models.irb import Regulation
from stressgrid.quantities import Variable
from stressgrid.schema import Section

Settings = TypeVar("Settings", bound=Section)


@dataclass(frozen=True, eq=False)
class Regime:
    """What is known of a cell before anything is computed. It decides whether a method applies."""

    conditioned: bool  # By cutoffs or fixed factors.
    copula_df: float
    lgd_loading: float

    @property
    def beyond_normal_model(self) -> str | None:
        """How the cell leaves the normal model with independent LGDs, in words that follow "does not apply"."""
        if np.isfinite(self.copula_df):
            return "with a t copula"
        return "when LGD moves with the factor" if self.lgd_loading else None


@dataclass(frozen=True, eq=False)
class Case(Regime):
    """One cell, as a method sees it."""

    book: Book  # With the cell's keys applied.
    unstressed_pd: Floats  # By row, before those keys.
    pd: Floats  # By row, under the cell's cutoffs or fixed factors too.
    loss_rate: Floats  # By row, the expected loss on a unit of exposure.
    correlation: Floats  # Of the factors.
    confidences: list[float]
    irb_correlation: str
    regulation: Regulation
    pd_volatility: Floats  # By sector.
    factor_weights: FactorWeights
    simulated: bool  # Whether the simulation runs too.


@dataclass(frozen=True, eq=False)
class Outcome:
    """`values` is by variable. Each array has the variable's dimensions, less `scenario`."""

    values: dict[str, Floats]
    findings: list[Finding] = field(default_factory=list)

    def note(self, code: str, text: str) -> None:
        """The run adds the cells that it concerns, and the full stop."""
        self.findings.append(Finding(code, "note", text, confidential=False))

    def warn(self, code: str, text: str) -> None:
        self.findings.append(Finding(code, "warning", text, confidential=False))

    def doubt(self, case: Case, code: str, text: str) -> None:
        """For an approximation that is out of its range. It can change the verdict only if nothing is simulated."""
        (self.note if case.simulated else self.warn)(code, text)


@dataclass(frozen=True, eq=False)
class CapitalCase:
    """What a method needs to turn its own figures for one cell into a capital ratio. Arrays are by bank."""

    values: dict[str, Floats]  # The method's, in this cell.
    reference: dict[str, Floats]  # The method's, with no scenario or grid applied.
    capital: Floats  # After income and expected loss.
    rwa: Floats


@dataclass(frozen=True)
class CapitalRatios:
    variables: dict[str, Variable]
    compute: Callable[[CapitalCase], Outcome]


@dataclass(frozen=True)
class Method(Generic[Settings]):
    name: str
    title: str  # For reports.
    settings: type[Settings]  # Its keys, which join [model]. `Section` itself has none.
    variables: dict[str, Variable]
    compute: Callable[[Case, Settings], Outcome]
    seconds_per_row: float = 0.0  # For one cell.
    seconds_per_bank: float = 0.0
    reads: tuple[str, ...] = ()  # Input columns that the simulation does without.
    ratios: CapitalRatios | None = None  # Given only where the exercise has capital.
    obstacle: Callable[[Regime], Finding | None] = lambda regime: None  # Why `compute` gives only NaN for such a cell.
