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

from stressgrid.exercise.macro.links import shifted
from stressgrid.exercise.rules import Rules
from stressgrid.models import restructuring
from stressgrid.models.arrays import Floats, Ints
from stressgrid.models.book import DEFAULTED, INDICES, OPTIONAL_INDICES, Book
from stressgrid.models.collateral import after_collateral
from stressgrid.models.persistence import Process
from stressgrid.schema import BelowOne, BySector, FactorValue, Freedom, Number, Rate, Shift, Size, Whole

PerSector = float | tuple[float, ...]  # One value for all sectors, or one for each sector.
FactorValues = tuple[tuple[int, float], ...]  # Pairs of factor and value.
Granularity = Literal["actual", "infinite", "large_exposure_limit"] | Annotated[Whole, Field(ge=1, le=10**6)]
Replacement = BySector[Rate] | str | Callable[..., Any]  # Values, a column of the exposures, or a function of them.
Quantile = Annotated[float, Field(gt=0, le=1)]
OWN = -1.0  # In place of a PD or an LGD: each row keeps its own.
# What keys need in order to have an effect.
FACTOR_MODEL = "the simulation, Pykhtin's formulas, cutoffs or fixed factors, or persistence"
HELD_FACTOR = "a factor that some loan loads on, or that spills over to one"
CAPITAL = "a banks table with capital and rwa, and another value than the banks have"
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
    on_top: Callable[[Any, Any], Any] | None = None  # How two values combine. By default the later one holds.
    name: str | None = None  # Where it differs from the field's.
    from_model: bool = False  # Whether the key of the same name under [model] or [horizon] stands in for the default.
    by_row: bool = False  # Whether it acts on each row alone, so that a shock can aim it at some.
    # What [sweep] can give a range: its number or a table's, only the numbers in its table, or nothing.
    ranges: Literal["number", "entries", "none"] = "number"
    meaning: str = ""  # Its entry in the reference.


class Frozen(BaseModel):
    model_config = ConfigDict(frozen=True, ser_json_inf_nan="constants")
    __slots__ = ("_hash",)

    def __hash__(self) -> int:
        """Kept, since cells and their sets of keys are looked up again and again. A copy works out its own."""
        try:
            return _KEPT_HASH.__get__(self)
        except AttributeError:
            _KEPT_HASH.__set__(self, hash(tuple(vars(self).values())))
            return _KEPT_HASH.__get__(self)


_KEPT_HASH = vars(Frozen)["_hash"]  # The slot itself, which pydantic's own attribute lookup would slow down.


def on_rows(values: PerSector, book: Book) -> Any:
    return np.array(values)[book.sector] if isinstance(values, tuple) else values


def _from_table(table: int, book: Book) -> Floats:
    """Each row's value in one of the book's macro tables."""
    assert book.macro is not None
    return book.macro.values[table][book.macro.group[book.sector, book.segment]]


def _replaced(own: Floats, values: PerSector, column: int | None, book: Book) -> Floats:
    if column is not None:
        return np.where(np.isnan(book.supplied[column]), own, book.supplied[column])
    if values == OWN:
        return own
    given = on_rows(values, book)
    return np.where(given == OWN, own, given)


class Where(Frozen):
    """The rows that a shock is aimed at. Labels are given by their places, and None stands for all."""

    banks: tuple[int, ...] | None = None
    sectors: tuple[int, ...] | None = None
    labels: tuple[tuple[int, tuple[int, ...]], ...] = ()  # Pairs of a segment column and its labels.

    def rows(self, book: Book) -> Ints:
        segments = np.ones(book.segments, bool)
        for column, labels in self.labels:
            segments &= np.isin(book.segment_labels[:, column], labels)
        rows = np.flatnonzero(segments[book.segment])
        for wanted, of_row in ((self.banks, book.bank), (self.sectors, book.sector)):
            if wanted is not None:
                rows = rows[np.isin(of_row[rows], wanted)]
        return rows


class Structure(Frozen):
    """Keys that change which loans there are."""

    concentration: Annotated[
        float,
        Key(
            Rate,
            0.8,
            "a share of {} of each bank's other loans moves into one sector",
            "loans in other sectors",
            meaning=(
                "Moves this share of every other sector's exposure into one sector, in each bank. Whole "
                "borrowers move, and a note gives the share that really did."
            ),
        ),
    ] = 0.0
    concentration_sector: Annotated[
        int | None,
        Key(
            str,
            "Retail",
            "loans move into {}",
            "concentration, and a sector other than each bank's largest",
            ranges="none",
            meaning="The sector into which `concentration` moves loans. By default it is each bank's largest.",
        ),
    ] = None
    granularity: Annotated[
        str | int,
        Key(
            Granularity,
            "large_exposure_limit",
            "the granularity of the books is {}",
            ranges="none",
            meaning=(
                'Rebuilds the book with loans of other sizes. `"infinite"` removes all single-name risk, '
                '`"large_exposure_limit"` makes borrowers as large as the rules allow, and a number splits each '
                "loan into that many independent ones."
            ),
        ),
    ] = "actual"

    def targets(self, book: Book) -> Ints:
        """By bank, the sector that loans move into."""
        if self.concentration_sector is not None:
            return np.full(book.banks, self.concentration_sector)
        return book.by_bank_and_sector(book.ead).argmax(axis=1)

    def apply(self, book: Book, capital: Floats, total_limit: float, rules: Rules) -> Book:
        """`capital` and `total_limit` are those of the large-exposure rules."""
        if self.concentration:
            book = rules.concentrate(book, self.concentration, self.targets(book))
        if self.granularity == "large_exposure_limit":
            return rules.lumpiest(book, capital, total_limit)
        if self.granularity == "actual":
            return book
        return restructuring.split(book, np.inf if self.granularity == "infinite" else int(self.granularity))


class Factors(Frozen):
    """Keys that change the law of the factors. Those of all years are numbered in one run, year after year."""

    matrix: Annotated[
        int,
        Key(
            Any,
            0.1,
            "sector correlations are {}",
            f"several sectors, and {FACTOR_MODEL}",
            name="correlation",
            meaning=(
                "Replaces the correlation matrix. It takes what `[data] correlation` takes: a file, the name of "
                "a shipped matrix, or one number."
            ),
        ),
    ] = 0  # Which of the exercise's matrices holds.
    blend: Annotated[
        float,
        Key(
            Rate,
            0.9,
            "sector correlations move {} of the way to 1",
            f"several sectors, and {FACTOR_MODEL}",
            name="correlation_blend",
            meaning=(
                "Moves every correlation between factors this share of the way to 1, after `correlation` has "
                "been applied."
            ),
        ),
    ] = 0.0
    cutoffs: Annotated[
        FactorValues,
        Key(
            dict[str, FactorValue],
            {"Retail": -2.0},
            "the factor, in standard deviations, is at most {}",
            HELD_FACTOR,
            ranges="entries",
            meaning=(
                "Holds each named factor at or below this value, in standard deviations, like `{ Retail = -2 }`. "
                "Low values are bad years. A factor is a sector, or any label of `factor_mix`."
            ),
        ),
        Key(
            dict[str, Quantile],
            {"Retail": 0.02},
            "the factor is at most its quantile {}",
            HELD_FACTOR,
            name="quantiles",
            ranges="entries",
            meaning="Holds each named factor at or below this quantile. So 0.05 is a year among the worst 5%.",
        ),
    ] = ()
    fixed: Annotated[
        FactorValues,
        Key(
            dict[str, FactorValue],
            {"Retail": -2.0},
            "the factor, in standard deviations, is exactly {}",
            HELD_FACTOR,
            name="factors",
            ranges="entries",
            meaning=(
                "Fixes each named factor at exactly this value, in standard deviations. A cell cannot have both "
                "fixed factors and cutoffs or quantiles."
            ),
        ),
    ] = ()
    spillover: Annotated[
        bool,
        Key(
            bool,
            False,
            "spill-over to other sectors is {}",
            "cutoffs, quantiles or factors, and correlated sectors",
            ranges="none",
            meaning=(
                "Whether a cutoff or a fixed factor also moves the factors that are correlated with it. With "
                "`false`, each sector feels only its own."
            ),
        ),
    ] = True
    persistence: Annotated[
        float,
        Key(
            BelowOne,
            0.9,
            "factors persist from year to year with a correlation of {}",
            "a [horizon] of two years or more, and loadings above 0",
            from_model=True,
            meaning="The correlation of each factor with its own value a year before.",
        ),
    ] = 0.0
    years: int = 1

    @property
    def conditioned(self) -> bool:
        return bool(self.cutoffs or self.fixed)

    def first_year_conditioned(self, factors: int) -> bool:
        """A later year's cutoff reaches back to it only through persistence and spill-over."""
        reaches_back = self.persistence > 0 and self.spillover
        return any(place < factors or reaches_back for place, _ in self.cutoffs or self.fixed)

    def correlation(self, matrices: Floats) -> Floats:
        matrix = (1 - self.blend) * matrices[self.matrix] + self.blend
        np.fill_diagonal(matrix, 1)
        return matrix

    def process(self, matrices: Floats) -> Process:
        correlation = self.correlation(matrices)
        shape = (self.years, len(correlation))
        cutoffs, fixed = np.full(shape, np.inf), np.full(shape, np.nan)
        for values, pairs in ((cutoffs, self.cutoffs), (fixed, self.fixed)):
            for place, value in pairs:
                values.flat[place] = value
        return Process(correlation, self.persistence, cutoffs, fixed, self.spillover)


class Defaults(Frozen):
    """Keys that change who defaults, given the factors."""

    pd: Annotated[
        PerSector,
        Key(
            Replacement,
            {"Retail": 0.1},
            "each loan's own PD is replaced by {}",
            by_row=True,
            meaning=(
                "Replaces each loan's own PD. Text names a column of the exposures that holds the new PDs. A "
                "function `f(loans, macro)` returns one for each row."
            ),
        ),
    ] = OWN
    pd_scale: Annotated[
        PerSector,
        Key(
            BySector[Size],
            {"Retail": 3.0},
            "PDs are multiplied by {}",
            on_top=mul,
            by_row=True,
            meaning="Multiplies each loan's PD.",
        ),
    ] = 1.0
    pd_shift: Annotated[
        PerSector,
        Key(
            BySector[Shift],
            0.03,
            "PDs rise by {}",
            on_top=add,
            by_row=True,
            meaning="Is added to each loan's PD, so 0.01 is one percentage point.",
        ),
    ] = 0.0
    asset_correlation_scale: Annotated[
        PerSector,
        Key(
            BySector[Size],
            2.5,
            "asset correlations are multiplied by {}",
            FACTOR_MODEL,
            on_top=mul,
            by_row=True,
            meaning="Multiplies each loan's asset correlation, which is the square of its loading.",
        ),
    ] = 1.0
    copula_df: Annotated[
        float,
        Key(
            Freedom,
            3.0,
            "defaults follow a t copula with {} degrees of freedom",
            FACTOR_MODEL,
            from_model=True,
            meaning="The degrees of freedom of a t copula. Fewer make joint defaults likelier.",
        ),
    ] = np.inf
    # Each shock's keys of this set. Its other keys are in `Severity.shocks`.
    shocks: Annotated[
        tuple[tuple[Where, "Defaults"], ...],
        Key(
            list[dict[str, Any]],
            [{"where": {"bank": "A"}, "pd_scale": 3.0, "lgd_shift": 0.2}],
            "{}",
            on_top=add,
            meaning=(
                'Stresses some rows only. Each `[[scenarios.NAME.shocks]]` has a `where`, like `{ country = "IT" '
                "}`, and the keys that apply to the rows that match it. Shocks apply in order, after the "
                "scenario's own keys."
            ),
        ),
    ] = ()
    # Which of the book's supplied columns hold the PDs, and the multiples from a pd_model that is a function.
    pd_column: int | None = None
    multiple_column: int | None = None
    # Which of the book's macro tables holds the satellite's multiples. With a table of links, they are shifts.
    satellite_table: int | None = None
    link_table: int | None = None

    def uncapped(self, book: Book) -> dict[str, Floats]:
        """The columns that these keys change, before any shock."""
        pd = self._after_satellite(_replaced(book.pd, self.pd, self.pd_column, book), book)
        pd = pd * on_rows(self.pd_scale, book)
        if self.multiple_column is not None:
            pd = pd * book.supplied[self.multiple_column]
        pd = pd + on_rows(self.pd_shift, book)
        if (defaulted := book.stage == DEFAULTED).any():  # They cannot default again.
            pd = np.where(defaulted, 0.0, pd)
        return {"pd": pd, "loading": book.loading * np.sqrt(on_rows(self.asset_correlation_scale, book))}

    def apply(self, book: Book) -> Book:
        return _shocked(self, book, "pd")

    def _after_satellite(self, pd: Floats, book: Book) -> Floats:
        if self.satellite_table is None:
            return pd
        response = _from_table(self.satellite_table, book)
        return pd * response if self.link_table is None else shifted(pd, response, _from_table(self.link_table, book))


class Severity(Frozen):
    """Keys that change what a default costs. Those of the LGD act on that of the unsecured part."""

    lgd: Annotated[
        PerSector,
        Key(
            Replacement,
            {"Retail": 0.9},
            "each loan's own LGD is replaced by {}",
            by_row=True,
            meaning=(
                "Replaces each loan's own LGD, even where that is higher. Text names a column of the exposures "
                "that holds the new LGDs. A function `f(loans, macro)` returns one for each row."
            ),
        ),
    ] = OWN
    lgd_scale: Annotated[
        PerSector,
        Key(
            BySector[Size],
            1.5,
            "LGDs are multiplied by {}",
            on_top=mul,
            by_row=True,
            meaning="Multiplies each loan's LGD.",
        ),
    ] = 1.0
    lgd_shift: Annotated[
        PerSector,
        Key(
            BySector[Shift],
            0.3,
            "LGDs rise by {}",
            on_top=add,
            by_row=True,
            meaning="Is added to each loan's LGD, so 0.05 is five percentage points.",
        ),
    ] = 0.0
    ead_scale: Annotated[
        PerSector,
        Key(
            BySector[Size],
            {"Retail": 2.5},
            "exposures are multiplied by {}",
            on_top=mul,
            by_row=True,
            meaning="Multiplies each loan's exposure.",
        ),
    ] = 1.0
    collateral_scale: Annotated[
        PerSector,
        Key(
            BySector[Size],
            0.3,
            "collateral values are multiplied by {}",
            "a section [collateral], and loans that have some",
            on_top=mul,
            by_row=True,
            meaning=(
                "Multiplies the value of each loan's collateral, so 0.7 is a fall in prices of 30%. It needs "
                "`[collateral]`."
            ),
        ),
    ] = 1.0
    lgd_loading: Annotated[
        float,
        Key(
            BelowOne,
            0.6,
            "LGDs rise in bad years, with a loading of {}",
            from_model=True,
            meaning=(
                "How strongly LGDs rise in bad years: their loading on the factor that drives the loan's default."
            ),
        ),
    ] = 0.0
    shocks: tuple[tuple[Where, "Severity"], ...] = ()
    lgd_column: int | None = None  # Which of the book's supplied columns holds the LGDs.
    # These two are from [collateral].
    collateral_spread: float = 0.0
    secured_lgd_floor: float = 0.0
    # For each series that collateral follows, the book's macro table of its prices, or None where they stay.
    # The book's last supplied column has the place of each row's series.
    price_tables: tuple[int | None, ...] = ()

    @property
    def pure_lgd_scale(self) -> PerSector:
        """A guess at what each row's LGD is multiplied by. Where it is right, cells share more of their work."""
        return self.lgd_scale if self.lgd == OWN and self.lgd_shift == 0 else 1.0

    def uncapped(self, book: Book) -> dict[str, Floats]:
        """The columns that these keys change, before any shock."""
        lgd = _replaced(book.lgd, self.lgd, self.lgd_column, book)
        columns = {
            "lgd": lgd * on_rows(self.lgd_scale, book) + on_rows(self.lgd_shift, book),
            "ead": book.ead * on_rows(self.ead_scale, book),
        }
        if book.collateral.any():
            columns["collateral"] = book.collateral * on_rows(self.collateral_scale, book)
            for series, table in enumerate(self.price_tables):
                if table is not None:
                    columns["collateral"] *= np.where(book.collateral_series == series, _from_table(table, book), 1)
        return columns

    def apply(self, book: Book) -> Book:
        stressed = _shocked(self, book, "lgd")
        if book.collateral.any():
            stressed = after_collateral(
                _with_possible_sd(stressed), book.collateral > 0, self.collateral_spread, self.secured_lgd_floor
            )
        return _with_possible_sd(stressed)


class Stressed(NamedTuple):
    book: Book
    capped: Ints  # The rows whose PD or LGD some step took outside 0 to 1.


def with_shocks(keys: Defaults | Severity, book: Book, rate: str) -> Stressed:
    capped = np.zeros(len(book), bool)
    return Stressed(_shocked(keys, book, rate, capped), np.flatnonzero(capped))


def _shocked(keys: Defaults | Severity, book: Book, rate: str, capped: Ints | None = None) -> Book:
    """The scenario's own keys, and then each shock on its rows. After each step, `rate` is held from 0 to 1.

    The rows that needed that are marked in `capped`.
    """

    def held(columns: dict[str, Floats], rows: Ints | slice) -> dict[str, Floats]:
        if capped is not None:
            capped[rows] |= (columns[rate] < 0) | (columns[rate] > 1)
        return columns | {rate: columns[rate].clip(0, 1)}

    columns = held(keys.uncapped(book), slice(None))
    stressed = Book(**vars(book) | columns)  # type: ignore[arg-type]
    for where, shock in keys.shocks:
        rows = where.rows(book)
        for name, values in held(shock.uncapped(stressed.take(rows)), rows).items():
            columns[name][rows] = values  # These arrays are new, and are those of `stressed`.
    return stressed


def _with_possible_sd(book: Book) -> Book:
    if not book.lgd_sd.any():
        return book
    most = np.sqrt(book.lgd * (1 - book.lgd))
    return replace(book, lgd_sd=np.where(book.lgd_sd < most, book.lgd_sd, WIDEST * most))


class Policy(Frozen):
    """Keys that change how capital is rolled forward and judged. None leaves each bank its own."""

    hurdle: Annotated[
        float | None,
        Key(
            BelowOne,
            0.2,
            "every bank's hurdle is {}",
            CAPITAL,
            meaning="The lowest acceptable capital ratio of every bank, in place of the banks' own.",
        ),
    ] = None
    payout: Annotated[
        float | None,
        Key(
            Rate,
            0.9,
            "every bank pays out a share of {} of its profit",
            CAPITAL,
            meaning="The share of profit after tax that every bank pays as a dividend, in place of the banks' own.",
        ),
    ] = None
    tax_rate: Annotated[
        float | None,
        Key(
            BelowOne,
            0.5,
            "every bank's tax rate is {}",
            CAPITAL,
            meaning="The tax rate of every bank, in place of the banks' own.",
        ),
    ] = None
    # Which of the exercise's tables by bank and year holds.
    bank_paths: Annotated[
        int | None,
        Key(
            Any,
            None,
            "banks' own figures by year come from {}",
            CAPITAL,
            ranges="none",
            meaning=(
                "A table of income, other losses or RWA by bank and year, such as those that another team has "
                "projected."
            ),
        ),
    ] = None


class Year(Frozen):
    """The keys of a year after the first. Its cutoffs and fixed factors are in the cell's `factors`."""

    defaults: Defaults = Defaults()
    severity: Severity = Severity()
    policy: Policy = Policy()
    income: int = 0


class Cell(Frozen):
    """Its own `defaults`, `severity`, `policy` and `income` are those of the first year."""

    label: str = ""
    stress: str = ""
    point: tuple[float | bool | str, ...] = ()  # Its value on each axis.
    structure: Structure = Structure()
    factors: Factors = Factors()
    defaults: Defaults = Defaults()
    severity: Severity = Severity()
    policy: Policy = Policy()
    irb_correlation: Annotated[
        str,
        Key(
            Literal["following", "frozen"],
            "frozen",
            "IRB correlations are {}",
            'the method "irb" or rwa = "model", and stressed PDs',
            ranges="none",
            meaning=(
                "Whether the asset correlation of the IRB formula follows the stressed PD, or is frozen at that "
                "of the baseline PD."
            ),
        ),
    ] = "following"
    pd_volatility_scale: Annotated[
        float,
        Key(
            Size,
            2.0,
            "the volatility of PDs is multiplied by {}",
            'the method "creditriskplus"',
            on_top=mul,
            meaning="Multiplies the volatilities of default rates in CreditRisk+.",
        ),
    ] = 1.0
    # Which forecast of income holds. There is one for each year of each of the exercise's sets of macro values.
    income: Annotated[
        int,
        Key(
            dict[str, Number] | str | Path,
            {"gdp_growth": -4.0},
            "the macro values are {}",
            "a pd_model or an income_model under [macro], and values off its baseline. Without an income model, "
            "income is not stressed",
            name="macro",
            ranges="entries",
            meaning=(
                "The values of macro variables, like `{ gdp_growth = -4 }`, or a file of dated values. Variables "
                "that it leaves out stay at the baseline. They act through the models of `[macro]`, and through "
                "collateral that follows a series."
            ),
        ),
    ] = 0
    later: Annotated[
        tuple[Year, ...],
        Key(
            dict[str | int, dict[str, Any]],
            {"2": {"pd_scale": 3.0}},
            "{}",
            name="years",
            ranges="entries",
            meaning=(
                "Keys for single years of the horizon, as in `[scenarios.NAME.years.2026]`. In that year they "
                "replace the scenario's own."
            ),
        ),
    ] = ()
    year: int = 0  # Its place in the horizon, for a cell from `each_year`.

    def each_year(self) -> list["Cell"]:
        """A cell of one year for each year of the horizon."""
        if not self.later:
            return [self]
        first = self.model_copy(update={"later": ()})
        later = enumerate(self.later, start=1)
        return [first, *(first.model_copy(update={**vars(keys), "year": year}) for year, keys in later)]

    def apply(self, restructured: Book, after_defaults: Book | None = None) -> Book:
        """The stressed book, from the book as `structure` left it. That step is costly, so callers keep its result.

        `after_defaults` is what `defaults` make of that book, where the caller has it from another cell.
        """
        stressed = self.severity.apply(self.defaults.apply(restructured) if after_defaults is None else after_defaults)
        # The simulation lays these out once, for all the cells of a structure.
        for name in (*INDICES, *OPTIONAL_INDICES, "loans"):
            if getattr(stressed, name) is not getattr(restructured, name):
                raise TypeError(f"A key changed the column {name}. Only a key of Structure may, so move it there.")
        return stressed


class DeclaredKey(NamedTuple):
    key: Key
    owner: type[Frozen]  # Cell, or one of the sets of keys in it.
    field: str
    default: Any


# By the name that users write.
KEYS = {
    key.name or name: DeclaredKey(key, owner, name, field.default)
    for owner in (Factors, Defaults, Severity, Structure, Policy, Cell)
    for name, field in owner.model_fields.items()
    for key in field.metadata
    if isinstance(key, Key)
}
BY_ROW = [name for name, declared in KEYS.items() if declared.key.by_row]  # The keys that a shock may have.
# The keys that a year may have.
BY_YEAR = [name for name, declared in KEYS.items() if declared.owner in (Defaults, Severity)]
BY_YEAR += ["cutoffs", "quantiles", "factors", "macro", "payout", "tax_rate"]
