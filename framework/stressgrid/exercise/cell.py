"""A cell: one scenario at one point of the grid, as a transformation of the book.

Every scenario key is declared here, by a `Key` on the field that holds it. The exercise file and the grid accept it
from that alone. `Cell.apply` gives the one stressed book that the simulation and every closed form take.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from operator import add, mul
from pathlib import Path
from typing import Annotated, Any, Literal, NamedTuple

import numpy as np
from pydantic import BaseModel, ConfigDict, Field

from stressgrid.exercise.rules import Rules
from stressgrid.models import restructuring
from stressgrid.models.arrays import Floats, Ints
from stressgrid.models.book import INDICES, Book
from stressgrid.schema import BelowOne, BySector, FactorValue, Freedom, Number, Rate, Shift, Size, Whole

PerSector = float | tuple[float, ...]  # One value for all sectors, or one for each factor.
SectorValues = tuple[tuple[int, float], ...]  # Pairs of factor and value.
Granularity = Literal["actual", "infinite", "large_exposure_limit"] | Annotated[Whole, Field(ge=1, le=10**6)]
Quantile = Annotated[float, Field(gt=0, le=1)]
OWN_LGD = -1.0
# What keys need in order to have an effect.
FACTOR_MODEL = "the simulation, Pykhtin's formulas, or cutoffs or fixed factors"
HELD_SECTOR = "a sector that some bank holds, or that spills over to one"
WIDEST = 0.999  # Of the largest deviation that a beta law can have.


@dataclass(frozen=True, eq=False)
class Key:
    """Marks a field as set by a scenario key.

    Without the key, the field keeps its default, as does a sector that a table by sector leaves out. So the default
    must leave the book as it is. It must also never change, since old stores and fingerprints rely on it.
    """

    accepts: Any  # The type of what the user writes.
    example: Any  # A value with a large effect, which the tests try. It may name the sector "Retail".
    says: str = ""  # What it does, in plain words, with {} for the value.
    needs: str = ""  # What else the exercise must have for it to have an effect.
    on_top: Callable[[float, float], float] | None = None  # How two values combine. By default the later one holds.
    name: str | None = None  # Where it differs from the field's.
    from_model: bool = False  # Whether [model]'s key of the same name stands in for the default.


class Frozen(BaseModel):
    model_config = ConfigDict(frozen=True, ser_json_inf_nan="constants")


def on_rows(values: PerSector, book: Book) -> Any:
    return np.array(values)[book.sector] if isinstance(values, tuple) else values


class Structure(Frozen):
    """Keys that change which loans there are."""

    concentration: Annotated[
        float,
        Key(Rate, 0.8, "a share of {} of each bank's other loans moves into one sector", "loans in other sectors"),
    ] = 0.0
    concentration_sector: Annotated[int | None, Key(str, "Retail", "loans move into {}", "concentration")] = None
    granularity: Annotated[
        str | int, Key(Granularity, "large_exposure_limit", "the granularity of the books is {}")
    ] = "actual"

    def targets(self, book: Book) -> Ints:
        """By bank, the sector that loans move into."""
        if self.concentration_sector is not None:
            return np.full(book.banks, self.concentration_sector)
        return book.by_bank_and_sector(book.ead).argmax(axis=1)

    def apply(self, book: Book, capital: Floats, rules: Rules) -> Book:
        if self.concentration:
            book = rules.concentrate(book, self.concentration, self.targets(book))
        if self.granularity == "large_exposure_limit":
            return rules.lumpiest(book, capital)
        if self.granularity == "actual":
            return book
        return restructuring.split(book, np.inf if self.granularity == "infinite" else int(self.granularity))


class Factors(Frozen):
    """Keys that change the law of the factors."""

    matrix: Annotated[
        int, Key(Any, 0.1, "sector correlations are {}", f"several sectors, and {FACTOR_MODEL}", name="correlation")
    ] = 0  # Which of the exercise's matrices holds.
    blend: Annotated[
        float,
        Key(
            Rate,
            0.9,
            "sector correlations move {} of the way to 1",
            f"several sectors, and {FACTOR_MODEL}",
            name="correlation_blend",
        ),
    ] = 0.0
    cutoffs: Annotated[
        SectorValues,
        Key(dict[str, FactorValue], {"Retail": -2.0}, "the factor, in standard deviations, is at most {}", HELD_SECTOR),
        Key(
            dict[str, Quantile],
            {"Retail": 0.02},
            "the factor is at most its quantile {}",
            HELD_SECTOR,
            name="quantiles",
        ),
    ] = ()
    fixed: Annotated[
        SectorValues,
        Key(
            dict[str, FactorValue],
            {"Retail": -2.0},
            "the factor, in standard deviations, is exactly {}",
            HELD_SECTOR,
            name="factors",
        ),
    ] = ()
    spillover: Annotated[
        bool,
        Key(bool, False, "spill-over to other sectors is {}", "cutoffs, quantiles or factors, and correlated sectors"),
    ] = True

    @property
    def conditioned(self) -> bool:
        return bool(self.cutoffs or self.fixed)

    def correlation(self, matrices: Floats) -> Floats:
        matrix = (1 - self.blend) * matrices[self.matrix] + self.blend
        np.fill_diagonal(matrix, 1)
        return matrix


class Defaults(Frozen):
    """Keys that change who defaults, given the factors."""

    pd_scale: Annotated[PerSector, Key(BySector[Size], {"Retail": 3.0}, "PDs are multiplied by {}", on_top=mul)] = 1.0
    pd_shift: Annotated[PerSector, Key(BySector[Shift], 0.03, "PDs rise by {}", on_top=add)] = 0.0
    asset_correlation_scale: Annotated[
        PerSector, Key(BySector[Size], 2.5, "asset correlations are multiplied by {}", FACTOR_MODEL, on_top=mul)
    ] = 1.0
    copula_df: Annotated[
        float, Key(Freedom, 3.0, "defaults follow a t copula with {} degrees of freedom", FACTOR_MODEL, from_model=True)
    ] = np.inf

    def uncapped_pd(self, book: Book) -> Floats:
        return book.pd * on_rows(self.pd_scale, book) + on_rows(self.pd_shift, book)

    def apply(self, book: Book) -> Book:
        loading = book.loading * np.sqrt(on_rows(self.asset_correlation_scale, book))
        return replace(book, pd=np.clip(self.uncapped_pd(book), 0, 1), loading=loading)


class Severity(Frozen):
    """Keys that change what a default costs."""

    lgd: Annotated[PerSector, Key(BySector[Rate], {"Retail": 0.9}, "each loan's own LGD is replaced by {}")] = OWN_LGD
    lgd_scale: Annotated[PerSector, Key(BySector[Size], 1.5, "LGDs are multiplied by {}", on_top=mul)] = 1.0
    lgd_shift: Annotated[PerSector, Key(BySector[Shift], 0.3, "LGDs rise by {}", on_top=add)] = 0.0
    ead_scale: Annotated[
        PerSector, Key(BySector[Size], {"Retail": 2.5}, "exposures are multiplied by {}", on_top=mul)
    ] = 1.0
    lgd_loading: Annotated[
        float, Key(BelowOne, 0.6, "LGDs rise in bad years, with a loading of {}", from_model=True)
    ] = 0.0

    @property
    def pure_lgd_scale(self) -> PerSector:
        """A guess at what each row's LGD is multiplied by. Where it is right, cells share more of their work."""
        return self.lgd_scale if self.lgd == OWN_LGD and self.lgd_shift == 0 else 1.0

    def uncapped_lgd(self, book: Book) -> Floats:
        given = on_rows(self.lgd, book)
        lgd = np.where(given == OWN_LGD, book.lgd, given)
        return lgd * on_rows(self.lgd_scale, book) + on_rows(self.lgd_shift, book)

    def apply(self, book: Book) -> Book:
        lgd, sd = np.clip(self.uncapped_lgd(book), 0, 1), book.lgd_sd
        if sd.any():
            most = np.sqrt(lgd * (1 - lgd))
            sd = np.where(sd < most, sd, WIDEST * most)
        return replace(book, lgd=lgd, lgd_sd=sd, ead=book.ead * on_rows(self.ead_scale, book))


class Cell(Frozen):
    label: str = ""
    stress: str = ""
    point: tuple[float | bool | str, ...] = ()  # Its value on each axis.
    structure: Structure = Structure()
    factors: Factors = Factors()
    defaults: Defaults = Defaults()
    severity: Severity = Severity()
    irb_correlation: Annotated[
        str,
        Key(Literal["following", "frozen"], "frozen", "IRB correlations are {}", 'the method "irb", and stressed PDs'),
    ] = "following"
    pd_volatility_scale: Annotated[
        float, Key(Size, 2.0, "the volatility of PDs is multiplied by {}", 'the method "creditriskplus"', on_top=mul)
    ] = 1.0
    # Which of the exercise's sets of macro values holds, and so which forecast of income.
    income: Annotated[
        int,
        Key(
            dict[str, Number] | str | Path,
            {"gdp_growth": -4.0},
            "the macro values are {}",
            "a pd_model or an income_model under [macro], and values off its baseline. Without an income model, "
            "income is not stressed",
            name="macro",
        ),
    ] = 0

    def apply(self, restructured: Book) -> Book:
        """The stressed book, from the book as `structure` left it. That step is costly, so callers keep its result."""
        stressed = self.severity.apply(self.defaults.apply(restructured))
        for name in (*INDICES, "loans"):  # The simulation lays these out once, for all the cells of a structure.
            if getattr(stressed, name) is not getattr(restructured, name):
                raise TypeError(f"A key changed the column {name}. Only a key of Structure may, so move it there.")
        return stressed


class DeclaredKey(NamedTuple):
    key: Key
    owner: type[Frozen]  # Cell, or one of the four sets of keys in it.
    field: str
    default: Any


# By the name that users write.
KEYS = {
    key.name or name: DeclaredKey(key, owner, name, field.default)
    for owner in (Factors, Defaults, Severity, Structure, Cell)
    for name, field in owner.model_fields.items()
    for key in field.metadata
    if isinstance(key, Key)
}
