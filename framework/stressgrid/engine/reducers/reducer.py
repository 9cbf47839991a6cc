"""What every reducer does."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar, Generic, TypeVar

from stressgrid.engine.sampling import Sample
from stressgrid.exercise.inputs import Inputs
from stressgrid.models.arrays import Floats
from stressgrid.models.capital import Ledger
from stressgrid.models.contagion import Network
from stressgrid.models.tails import Sampling
from stressgrid.quantities import Variable

Summarized = TypeVar("Summarized")
Finished = TypeVar("Finished")


@dataclass(frozen=True, eq=False)
class Yardsticks:
    """What a bundle's simulated losses are measured against."""

    expected_loss: Floats  # (cell, bank)
    ledgers: list[Ledger]  # By cell; empty without capital.
    shortfall_bound: Floats  # By cell: the most that the system could lack.
    shortfall_digits: int
    networks: list[Network]  # By cell; empty without [contagion].
    expected_capital: list[Floats]  # By cell, as (year, bank), after expected losses. Empty unless projected.


@dataclass(frozen=True, eq=False)
class Reducer(ABC, Generic[Summarized, Finished]):
    """Turns paths into measures without ever holding them all. Arrays have the bundle's cells on their first axis.

    The result must have the same bits however the paths are cut into chunks, and however those are merged.
    """

    sampling: Sampling
    yardsticks: Yardsticks
    banks: slice  # Those of the block.

    name: ClassVar[str]  # Its field in `Summary` and in `Measured`.
    variables: ClassVar[dict[str, Variable]]
    by_block: ClassVar[bool] = False  # Whether it takes the banks a block at a time, or all together.

    @classmethod
    def variables_of(cls, inputs: Inputs) -> dict[str, Variable]:
        """Those of its `variables` that this exercise gets. With none, it does not run."""
        return cls.variables

    @abstractmethod
    def summarize(self, sample: Sample, keep: float) -> Summarized:
        """What is needed of one chunk, with its largest losses up to the weight `keep`."""

    @abstractmethod
    def merge(self, earlier: Summarized, later: Summarized) -> Summarized:
        """Of two neighbouring spans of paths."""

    @abstractmethod
    def trim(self, summary: Summarized, keep: float) -> Summarized:
        """A merged summary, made no larger than one chunk of as many paths would be."""

    @abstractmethod
    def finish(self, summary: Summarized) -> Finished:
        """From the summary of all paths. Raises `ShortTail` if some span kept too little."""

    @staticmethod
    @abstractmethod
    def values(finished: Finished) -> dict[str, Floats]:
        """By variable."""
