"""Income, other losses and RWA by bank and year, as other teams supply them."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from stressgrid.exercise.banks import Terms
from stressgrid.exercise.settings import ExerciseFile
from stressgrid.exercise.sources import Sources
from stressgrid.models.arrays import Floats

ITEMS = ("income", "other_loss", "other_capital_loss", "rwa")


@dataclass
class BankPaths:
    """The tables that the scenarios name, in the order in which they were read."""

    settings: ExerciseFile
    banks: list[str]
    terms: Terms
    tables: list[Floats] = field(default_factory=list)  # Each as (item, year, bank), and NaN where nothing is given.

    def add(self, given: Any, sources: Sources, where: str) -> int:
        """Reads a table, and returns its place."""
        raise NotImplementedError

    def in_words(self, place: int) -> str:
        return "a table"

    def stacked(self) -> Floats:
        return np.array(self.tables).reshape(-1, len(ITEMS), len(self.settings.years), len(self.banks))
