"""A cell: one scenario at one point of the grid, as a transformation of the model's inputs.

Every method takes the transformed book and matrix, so a new scenario key is added here and in settings.py.
"""

from dataclasses import replace
from typing import Any

import numpy as np
from pydantic import BaseModel, ConfigDict

from stressgrid.models import concentration
from stressgrid.models.arrays import Floats
from stressgrid.models.book import Book

PerSector = float | tuple[float, ...]
WIDEST = 0.999  # Of the largest deviation that a beta law can have.


class Frozen(BaseModel):
    model_config = ConfigDict(frozen=True, ser_json_inf_nan="constants")


def _on_rows(values: PerSector, book: Book) -> Any:
    return np.array(values)[book.sector] if isinstance(values, tuple) else values


class Structure(Frozen):
    """Keys that change which loans there are."""

    concentration: float = 0.0
    concentration_sector: int | None = None
    granularity: str | int = "actual"

    def apply(self, book: Book, capital: Floats) -> Book:
        if self.concentration:
            largest = book.by_bank_and_sector(book.ead).argmax(axis=1)
            target = largest if self.concentration_sector is None else np.full(book.banks, self.concentration_sector)
            book = concentration.concentrate(book, self.concentration, target)
        if self.granularity == "large_exposure_limit":
            return concentration.lumpiest(book, capital)
        if self.granularity == "actual":
            return book
        return concentration.split(book, np.inf if self.granularity == "infinite" else int(self.granularity))


class Factors(Frozen):
    """Keys that change the law of the factors. Cutoffs and fixed values are pairs of sector and value."""

    matrix: int = 0
    blend: float = 0.0
    cutoffs: tuple[tuple[int, float], ...] = ()
    fixed: tuple[tuple[int, float], ...] = ()
    spillover: bool = True

    @property
    def conditioned(self) -> bool:
        return bool(self.cutoffs or self.fixed)

    def correlation(self, matrices: Floats) -> Floats:
        matrix = (1 - self.blend) * matrices[self.matrix] + self.blend
        np.fill_diagonal(matrix, 1)
        return matrix


class Defaults(Frozen):
    """Keys that change who defaults, given the factors."""

    pd_scale: PerSector = 1.0
    pd_shift: PerSector = 0.0
    asset_correlation_scale: PerSector = 1.0
    copula_df: float = np.inf

    def uncapped_pd(self, book: Book) -> Floats:
        return book.pd * _on_rows(self.pd_scale, book) + _on_rows(self.pd_shift, book)

    def apply(self, book: Book) -> Book:
        loading = book.loading * np.sqrt(_on_rows(self.asset_correlation_scale, book))
        return replace(book, pd=np.clip(self.uncapped_pd(book), 0, 1), loading=loading)


class Severity(Frozen):
    """Keys that change what a default costs. An `lgd` of -1 keeps each row's own."""

    lgd: PerSector = -1.0
    lgd_scale: PerSector = 1.0
    lgd_shift: PerSector = 0.0
    ead_scale: PerSector = 1.0
    lgd_loading: float = 0.0

    def uncapped_lgd(self, book: Book) -> Floats:
        given = _on_rows(self.lgd, book)
        return np.where(given < 0, book.lgd, given) * _on_rows(self.lgd_scale, book) + _on_rows(self.lgd_shift, book)

    def apply(self, book: Book) -> Book:
        lgd, sd = np.clip(self.uncapped_lgd(book), 0, 1), book.lgd_sd
        if sd.any():
            most = np.sqrt(lgd * (1 - lgd))
            sd = np.where(sd < most, sd, WIDEST * most)
        return replace(book, lgd=lgd, lgd_sd=sd, ead=book.ead * _on_rows(self.ead_scale, book))


class Cell(Frozen):
    label: str = ""
    stress: str = ""
    point: tuple[float | bool | str, ...] = ()  # Its value on each axis.
    structure: Structure = Structure()
    factors: Factors = Factors()
    defaults: Defaults = Defaults()
    severity: Severity = Severity()
    irb_correlation: str = "following"
    pd_volatility_scale: float = 1.0
    income: int = 0  # Which of the exercise's forecasts of income holds.
