"""What goes into the import of either book, and what comes out before it is written."""

import os
from dataclasses import dataclass
from pathlib import Path

import pandas as pd


@dataclass(frozen=True)
class Request:
    """The arguments of `import_eba`, once checked."""

    folder: Path
    credit_file: Path
    other_file: Path
    period: int | None
    capital: str
    pd_share: float
    pd_floor: float
    pd_cap: float
    loan_size: float
    sector_map: str | os.PathLike[str]
    tax_rate: float


@dataclass(frozen=True)
class Draft:
    """An exercise in memory. `provenance` heads every file, and `assumptions` follow it in the exercise file."""

    exposures: pd.DataFrame
    banks: pd.DataFrame
    left_out: pd.DataFrame
    provenance: list[str]
    assumptions: list[str]
    exercise: str
    reconciliation: pd.DataFrame | None = None
    stage_moves: pd.DataFrame | None = None
