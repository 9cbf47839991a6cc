"""The keys of the exercise file and of scenario files."""

import tomllib
from numbers import Real
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal, TypeVar

import numpy as np
import pydantic
from pydantic import BeforeValidator, Field, create_model, model_validator

from stressgrid.errors import InputError, Problems, count
from stressgrid.exercise.cell import KEYS
from stressgrid.methods import METHODS, SIMULATION
from stressgrid.models.book import COLUMNS
from stressgrid.models.irb import REGULATIONS, Regulation
from stressgrid.schema import BelowOne, Freedom, Many, Number, Probability, Rate, Section, Size, Whole, as_list
from stressgrid.tables import originals
from stressgrid.tables.options import header_key, plain_name

MOST_PATHS = 2**31 - 1
MOST_YEARS = 10
USUAL_CONDENSING, MOST_CONDENSING = 0.01, 0.1  # Shares of a bank's book.
DEEPEST = 20  # Of tables and lists in a TOML file.
MOST_IN_MIX = 4  # Columns in a mix of factors.
HURDLES = {"capital": 0.08, "tier1": 0.06, "cet1": 0.045}  # Basel's minimum ratios.
OUR_LABELS = ("bank", "sector", "borrower", "country", "irb_class", "stage")
MAXIMUM_ENTROPY = "maximum_entropy"
SeriesKind = Literal["level", "growth", "annual_rate"]
if TYPE_CHECKING:
    MethodName = str
else:
    MethodName = Literal[SIMULATION, *METHODS]


class SizeFunction(Section):
    """Asset correlation = intercept + slope·ln(sales)."""

    intercept: Number
    """The asset correlation of a firm with sales of 1."""
    slope: Number
    """What the asset correlation gains with each unit of the natural logarithm of sales."""

    def asset_correlation(self, sales: Any) -> Any:
        return self.intercept + self.slope * np.log(sales)


class Data(Section):
    exposures: Any
    """The banks' loans. Give one file, a list of files, a pattern like `"books/*.csv"`, or a folder of Parquet files.
    `"book.xlsx#Loans"` names a sheet.
    """
    banks: Any = None
    """The table of each bank's capital, risk-weighted assets (RWA) and income. Without it the results have losses, but
    no capital ratios.
    """
    sectors: Any = None
    """A table of PDs, LGDs and loadings by sector, for the rows that have none of their own."""
    correlation: Any = None
    """The correlations between the factors. In place of a file, give the name of a shipped matrix, or one number for
    all pairs. It is needed wherever there is more than one factor.
    """
    factor_weights: Any = None
    """A table of each borrower's weights on the sectors. Only CreditRisk+ uses it."""
    sector_map: Any = None
    """A table that turns the codes in the column `sector` into sectors. The shipped maps from NACE codes are
    `"nace_icb18"`, `"nace_icb16"` and `"nace_gics11"`.
    """
    borrower_units: Any = None
    """A table that joins linked borrowers into units. Each unit then counts as one borrower."""
    segments: Annotated[list[str], BeforeValidator(as_list)] = []
    """The columns of the exposures to keep as labels, like `["country", "asset_class"]`. Results can be split by these
    labels, and shocks can aim at them.
    """
    parameters: Any = None
    """A table, or a list of tables, that gives PDs, LGDs and other values by bank, sector or segment. They fill in what
    the rows lack, and an earlier table comes before a later one.
    """
    fx: Any = None
    """A table of exchange rates, by which amounts are converted to the exercise's currency."""
    transitions: Any = None
    """A yearly matrix by which loans migrate between the values of the segment `rating`."""
    consolidate: bool = False
    """Whether each subsidiary's loans go to its ultimate parent, by the column `parent` of the banks table. Loans
    within a group are then removed.
    """
    columns: dict[str, str] = {}
    """Your own headers for the columns that stressgrid expects, like `{ ead = "Exposure" }`. It also renames macro
    series.
    """
    sheet: str | dict[Literal["exposures", "banks", "sectors", "correlation"], str] | None = None
    """The sheet of a workbook that holds the exposures, or the sheet of each table, like `{ exposures = "Loans", banks
    = "Capital" }`. By default it is the sheet named after the table, or the only one that fits.
    """
    decimal: Literal[".", ","] | None = None
    """The decimal mark. Give it only if a file leaves it in doubt."""
    delimiter: Literal[",", ";", "\t", "|"] | None = None
    """The mark between the columns of a text file. Give it only if a file leaves it in doubt."""
    encoding: str | None = None
    """The encoding of text files, like `"cp1250"`. UTF-8, UTF-16 and Windows-1252 are read without it."""
    date_order: Literal["dmy", "mdy"] | None = None
    """Whether the day or the month comes first in a date like 01/02/2024. Give it only if a file leaves it in doubt."""


class QualitySplit(Section):
    shares: Many[Probability] = [0.1, 0.8, 0.1]
    """Each part's share of the row's exposure. The shares must sum to 1."""
    pd_scale: Many[Size] = [0.5, 1.0, 1.5]
    """Each part's PD, as a multiple of the row's. The paper behind this step gives no multiples, and the default ones
    keep expected loss unchanged.
    """

    @model_validator(mode="after")
    def _complete(self) -> "QualitySplit":
        if len(self.shares) != len(self.pd_scale) or abs(sum(self.shares) - 1) > 1e-9:
            raise ValueError("shares must sum to 1, and have one pd_scale each.")
        return self


class Prepare(Section):
    threshold: Size = 0.0
    """Leaves out the borrowers who owe a bank less than this amount, in the exercise's unit. For a pool, its average
    loan counts.
    """
    fill_missing: list[Literal["sector", "country"]] = []
    """Splits each row that lacks one of these labels by the shares of all other rows. Parts that load on different
    factors become separate loans.
    """
    quality_split: bool | QualitySplit = False
    """Whether to split each row into separate loans of better, average and worse quality. Give `shares` and `pd_scale`
    to choose the parts.
    """


class _SharedModel(Section):
    """The keys of [model] that belong to no one method."""

    loading: BelowOne | Literal["irb"] | None = None
    """How strongly a borrower's asset value follows its factor, for rows that get no loading from a table. `"irb"`
    takes Basel's value for the row's baseline PD, and holds if neither this key nor `asset_correlation` is given.
    """
    asset_correlation: BelowOne | Literal["irb"] | SizeFunction | None = None
    """The square of `loading`. Give only one of the two. With `intercept` and `slope` it depends on each firm's sales.
    """
    pd: Rate | None = None
    """The one-year probability of default, for rows that get none from a table."""
    lgd: Rate = 0.45
    """The loss given default, for rows that get none from a table. If it is not given and `rules` is `"crr3"`,
    corporate rows take 0.4.
    """
    lgd_sd: Annotated[float, Field(ge=0, lt=0.5)] = 0.0
    """The standard deviation of the LGD, for rows that get none from a table. With 0 the LGD is fixed."""
    maturity: Size = 2.5
    """The remaining life in years, for rows that get none from a table."""
    confidence: Many[Annotated[float, Field(ge=0.5, lt=1)]] = [0.999]
    """The confidence levels of value at risk and expected shortfall."""
    methods: Annotated[list[MethodName], BeforeValidator(as_list)] = [SIMULATION]
    """How the tail of losses is computed: by Monte Carlo simulation, Pykhtin's approximation, Basel's IRB formula or
    CreditRisk+. `[]` gives only expected losses and the capital ratios that follow from them.
    """
    hurdle: BelowOne = 0.08
    """The lowest acceptable capital ratio, for banks that have none in the banks table. If it is not given, it follows
    `[capital] ratio`: 0.08 for total capital, 0.06 for Tier 1 and 0.045 for CET1.
    """
    bands: Many[Probability] = [0.08, 0.12, 0.16, 0.20]
    """The edges of the bands of capital ratios in which each group's banks are counted."""
    copula_df: Freedom = float("inf")
    """The degrees of freedom of a t copula. Fewer make joint defaults likelier, and `inf` is the Gaussian copula."""
    lgd_loading: BelowOne = 0.0
    """How strongly LGDs rise in bad years: their loading on the factor that drives the loan's default. With 0 they do
    not depend on it.
    """
    pd_volatility: Size | None = None
    """For CreditRisk+, the standard deviation of the default rate over its mean, in sectors that get none from the
    sectors table.
    """
    ccf: Rate | None = None
    """The credit conversion factor, for rows that get none from a table. It turns on the columns `undrawn` and `ccf`,
    and exposure is then `ead + ccf * undrawn`.
    """
    factor_mix: Annotated[dict[str, Annotated[Number, Field(gt=0)]], Field(max_length=MOST_IN_MIX)] = {}
    """The weights with which each row loads on the factors that its labels name, like `{ sector = 0.7, country = 0.3
    }`. Up to four columns may be mixed. Without it a row loads on its sector's factor alone.
    """
    classes: bool = False
    """Whether to read the column `irb_class`. Without it every loan is corporate."""
    stages: bool = False
    """Whether to read the column `stage`, so that loans in stage 3 count as in default already. `[provisions]` turns it
    on too.
    """
    rules: Literal["basel2", "crr3"] = "basel2"
    """The regulation that gives the PD floors, the foundation LGD and the large-exposure limit: Basel II, or the EU's
    CRR3.
    """

    @property
    def regulation(self) -> Regulation:
        return REGULATIONS[self.rules]

    @property
    def mixed_with(self) -> list[str]:
        """The columns besides `sector` whose labels name factors."""
        return [column for column in self.factor_mix if column != "sector"]

    @property
    def sectors_are_factors(self) -> bool:
        return not self.factor_mix or "sector" in self.factor_mix

    @model_validator(mode="after")
    def _consistent(self) -> "_SharedModel":
        if self.loading is not None and self.asset_correlation is not None:
            raise ValueError("loading and asset_correlation are both given. Keep one: the second is the first squared.")
        self.confidence, self.bands = sorted(set(self.confidence)), sorted(set(self.bands))
        if "irb_pd_floor" not in self.model_fields_set:
            self.irb_pd_floor = self.regulation.pd_floor
        return self


def _with_methods_and_switches() -> Any:
    """[model] also takes each method's own keys, and a switch for each optional column that has no other."""
    parts: list[type[Section]] = [method.settings for method in METHODS.values() if method.settings is not Section]
    parts.append(_SharedModel)
    declared = {key for part in parts for key in part.model_fields}
    switches: dict[str, Any] = {
        column.switch: (bool, False)
        for column in COLUMNS.values()
        if column.switch and column.switch.isidentifier() and column.switch not in declared
    }
    return create_model("Model", __base__=tuple(parts), __module__=__name__, **switches)


if TYPE_CHECKING:
    Model = _SharedModel
else:
    Model = _with_methods_and_switches()


def _share_or_switch(value: Any) -> Any:
    if isinstance(value, bool | np.bool_):
        return bool(value)
    if isinstance(value, Real) and 0 < float(value) <= MOST_CONDENSING:
        return float(value)
    raise ValueError(
        f"It is {value!r}. Give true, false, or a share of a bank's book above 0 and up to {MOST_CONDENSING}, "
        f"such as {USUAL_CONDENSING} for {USUAL_CONDENSING:.0%}."
    )


class Simulation(Section):
    paths: Annotated[Whole, Field(ge=1, le=MOST_PATHS)] = 100_000
    """The number of paths that are drawn for each cell. A run is refused if less than one path would lie beyond the
    highest confidence level, and is flagged if fewer than 50 would.
    """
    seed: Annotated[Whole, Field(ge=0, lt=2**63)] = 0
    """The seed of the random numbers. All cells use the same ones, so that their differences hold little noise."""
    keep: Literal["auto", "cube", "banks", "measures"] = "auto"
    """Which paths the store keeps: losses by bank and sector (`"cube"`), losses by bank (`"banks"`), or none
    (`"measures"`). `"auto"` keeps the most that fits in 2 GB. Paths that are not kept are computed again when they are
    read.
    """
    sampling: Literal["plain", "tail"] = "plain"
    """`"tail"` is importance sampling. It draws more of the bad years, and gives each path a weight that makes up for
    it.
    """
    cutoff_sampler: Literal["exact", "gibbs"] = "exact"
    """How factors are drawn under cutoffs. `"exact"` gives independent draws. `"gibbs"` uses Markov chains, and works
    only with plain sampling.
    """
    precision: Probability | None = None
    """Adds paths until the standard error of every bank's value at risk is below this share of that value."""
    max_paths: Annotated[Whole, Field(ge=1, le=MOST_PATHS)] = 10_000_000
    """The most paths that a run to a `precision` may draw for each cell."""
    contributions: bool = True
    """Whether to split each bank's expected shortfall by sector. `false` saves a second pass over the tail paths, and
    leaves out the result `shortfall_contribution`.
    """
    condense: Annotated[bool | float, BeforeValidator(_share_or_switch)] = False
    """Speeds up a large book. Loans below this share of their bank's book are drawn together, and not one by one. The
    share is above 0 and up to 0.1, and `true` stands for 0.01.
    """

    @property
    def condensed_below(self) -> float:
        """The share of its bank's book below which a borrower is condensed. It is 0 where none is."""
        return USUAL_CONDENSING if self.condense is True else float(self.condense)

    @model_validator(mode="after")
    def _consistent(self) -> "Simulation":
        if self.sampling == "tail" and self.cutoff_sampler == "gibbs":
            raise ValueError('sampling = "tail" needs independent draws. Leave cutoff_sampler at "exact".')
        return self


class Collateral(Section):
    haircut: Rate = 0.0
    """The share of the collateral's value that a sale loses, for rows that get no haircut from a table."""
    spread: Annotated[Size, Field(le=5)] = 0.0
    """The standard deviation of the logarithm of the sale price. It matters for pools, whose average loan may be
    covered when many of their loans are not.
    """
    lgd_floor: Rate = 0.0
    """The lowest LGD of a row that has collateral."""
    series: str | None = None
    """The macro series whose prices collateral follows, for rows that name none in the column `collateral_series`."""
    series_kind: SeriesKind | dict[str, SeriesKind] | None = None
    """Whether the series is a price level, percent growth from one period to the next, or such growth at an annual
    rate. By default this is told from the series' name and values, and a note says what was taken.
    """


class Horizon(Section):
    years: Annotated[Whole, Field(ge=1, le=MOST_YEARS)]
    """The number of years that are projected."""
    start: Annotated[Whole, Field(ge=0, le=9999)] = 1
    """The label of the first year, like 2025. It is also the year from which a file of macro values is read."""
    persistence: BelowOne = 0.0
    """The correlation of each factor with its own value a year before. It hardly moves expected losses, but it widens
    the tail, and 0 gives the thinnest.
    """

    @property
    def labels(self) -> list[int]:
        return list(range(self.start, self.start + self.years))

    def in_words(self) -> str:
        span = count(self.years, "year") + (f" from {self.start}" if self.start != 1 else "")
        return f"{span}, with a persistence of {self.persistence:g}" if self.years > 1 else span


ONE_YEAR = Horizon(years=1)


class Provisions(Section):
    rule: Literal["ifrs9", "cecl"] = "ifrs9"
    """`"ifrs9"` provides for one year's expected loss in stage 1, and for the lifetime's in stage 2. `"cecl"` provides
    for the lifetime's in both.
    """
    reversion: Annotated[Size, Field(le=100)] = 6.0
    """The number of years over which the scenario fades after the horizon, in lifetime losses. With 0 or 1 it ends with
    the horizon.
    """


class Capital(Section):
    ratio: Literal["capital", "tier1", "cet1"] = "capital"
    """The column of the banks table that is judged: total capital, Tier 1 or CET1. Every capital ratio and shortfall in
    the results is then of that capital.
    """
    tax_rate: BelowOne = 0.0
    """The tax on profit after losses carried forward, for banks that have no rate in the banks table."""
    payout: Rate = 0.0
    """The share of profit after tax that is paid as a dividend, for banks that have none in the banks table. A bank
    whose ratio is inside its buffer may pay less.
    """
    buffer: BelowOne = 0.0
    """The buffer above the hurdle, as a share of RWA, for banks that have none in the banks table."""
    rwa: Literal["reported", "model"] = "reported"
    """`"reported"` holds RWA at their reported level. `"model"` adds any rise in the IRB RWA of the performing loans.
    """


class Clearing(Section):
    threshold: BelowOne = 0.0
    """The capital ratio below which a bank defaults on its debts to other banks. It is not the hurdle, which a bank may
    breach and still pay.
    """
    bankruptcy_cost: Rate = 0.0
    """The share of a bank's assets that is lost when it defaults."""
    lgd: Rate | None = None
    """The share of their claims that lenders lose, whatever the bank has left. Without it they share only what is
    missing, and each bank that borrows needs `total_assets`.
    """


class Contagion(Clearing):
    interbank: Any
    """The table of debts between the banks. In place of a file, `"maximum_entropy"` estimates them from each bank's
    `interbank_assets` and `interbank_liabilities`.
    """

    @property
    def estimated(self) -> bool:
        return isinstance(self.interbank, str) and self.interbank == MAXIMUM_ENTROPY

    @property
    def clearing(self) -> Clearing:
        return Clearing(threshold=self.threshold, bankruptcy_cost=self.bankruptcy_cost, lgd=self.lgd)


class Macro(Section):
    baseline: dict[str, Number] | str | Path = {}
    """The macro values under which the book's own PDs hold: typed values, or a file of dated ones. A model's own column
    `baseline` fills any gap.
    """
    pd_model: Any = None
    """The satellite model that turns macro values into PDs. `"castren_2009"` is shipped. In Python it may be a function
    `f(loans, macro)`.
    """
    income_model: Any = None
    """The model that turns macro values into banks' income. `"busch_2015"` and `"busch_2015_full"` are shipped."""
    history: Any = None
    """Past macro values, for lags, growth rates and price levels. They must reach up to the scenario's first date. By
    default they are the rows that the scenario's file labels as history.
    """
    apply: Literal["multiple", "shift"] = "multiple"
    """How the satellite moves a loan's PD. `"multiple"` multiplies it by the predicted rate under the scenario over
    that under the baseline. `"shift"` adds the difference of the two on the scale of the model's link.
    """
    fallback: dict[Literal["country"], str] = {}
    """The country of the macro files that stands in for any country that they lack, like `{ country = "WR" }`."""


# Every key is optional, and any of them can be an axis of the grid. They are declared in cell.py.
_SCENARIO_KEYS: dict[str, Any] = {name: (declared.key.accepts | None, None) for name, declared in KEYS.items()}
Scenario = create_model("Scenario", __base__=Section, __module__=__name__, **_SCENARIO_KEYS)


class ExerciseFile(Section):
    name: str = "Stress test"
    """The title of the exercise, which reports show."""
    unit: str = ""
    """The unit of all amounts in the results, like `"million euros"`. It is only a label, unless headers state units
    that differ or `[data] fx` converts currencies.
    """
    caveats: list[str] = []
    """What every reader of the results must know. Caveats reach the store, the verdict on the terminal and the first
    page of every report.
    """
    data: Data
    """Names the input tables, and says how to read them. [Columns](docs/reference/columns.md) lists what each table
    holds. In Python a DataFrame may stand for any file.
    """
    prepare: Prepare = Prepare()
    """Changes the rows after they are read. The steps run in this order, after `sector_map` and `borrower_units`."""
    model: Model = Model()
    """Chooses the methods, and gives values to the rows that lack them. [The models](docs/models.md) has the formulas.
    """
    collateral: Collateral | None = None
    """Nets collateral from the loss, and turns on the columns `collateral`, `haircut` and `collateral_series`. See [the
    whole loan book](docs/loan-book.md).
    """
    horizon: Horizon | None = None
    """Projects every bank over [several years](docs/years.md). Without this section there is one year."""
    provisions: Provisions | None = None
    """Moves loans between stages, and charges the rise in their [provisions](docs/provisions.md)."""
    capital: Capital | None = None
    """Says which [capital](docs/capital.md) is judged, and how it is rolled forward from year to year."""
    contagion: Contagion | None = None
    """Adds [a second round](docs/contagion.md), in which banks that default cause losses to the banks that lent to
    them.
    """
    simulation: Simulation = Simulation()
    """Sets the size and the kind of the Monte Carlo simulation."""
    macro: Macro = Macro()
    """Turns a scenario's macro values into PDs and income. See [macro scenarios](docs/macro.md)."""
    scenarios: dict[str, dict[str, Any]] = {}
    """Each `[scenarios.NAME]` is one scenario, and one named `baseline` always exists.

    Beside the keys below, `use` takes the keys of a shipped scenario, of a TOML file, or of a file of dated macro
    values. The scenario's own keys then replace those, or with `on_top = true` are [combined with
    them](docs/exercise.md#keys-on-top-of-others).
    """
    grid: dict[str, Any] = {}
    """Runs every scenario at every combination of some values. Give any scenario key a list of values, which is an
    axis.

    `use = [...]` adds the axes of shipped studies. An axis replaces the scenario's own value, or with `on_top = true`
    is combined with it. See [the guide](docs/exercise.md#grid).
    """
    sweep: dict[str, Any] = {}
    """Runs every scenario at points that are spread evenly over ranges. Beside the keys below, give any numeric
    scenario key a range, like `pd_scale = { low = 0.8, high = 1.5 }`. See [sweeps](docs/sweeps.md).
    """

    @model_validator(mode="after")
    def _expected_figures_need_no_method(self) -> "ExerciseFile":
        if self.sweep.get("expected_only") is True:
            self.model = self.model.model_copy(update={"methods": []})
        return self

    @model_validator(mode="after")
    def _labels_are_usable(self) -> "ExerciseFile":
        if "bank" in self.segments:
            raise ValueError('"bank" cannot be a segment or name a factor, as results are by bank already. Remove it.')
        if len(set(map(header_key, self.segments))) < len(self.segments) or "" in map(header_key, self.segments):
            raise ValueError("[data] segments and [model] factor_mix must name each column once, and spell it alike.")
        for name in self.segments:
            if name not in OUR_LABELS and header_key(name) in map(header_key, OUR_LABELS):
                raise ValueError(f'the column "{name}" must be written "{plain_name(name)}" here.')
        return self

    @model_validator(mode="after")
    def _provisions_need_stages(self) -> "ExerciseFile":
        if self.provisions is not None:
            if "stages" in self.model.model_fields_set and not self.model.stages:
                raise ValueError("[provisions] needs the loans' stages. Remove stages = false from [model].")
            self.model = self.model.model_copy(update={"stages": True})
        return self

    @property
    def years(self) -> list[int]:
        """Their labels."""
        return (self.horizon or ONE_YEAR).labels

    @property
    def segments(self) -> list[str]:
        """A column that names factors is a segment even if it is not listed as one."""
        return [*self.data.segments, *(name for name in self.model.mixed_with if name not in self.data.segments)]

    @property
    def capital_kind(self) -> str:
        """The column of the banks table that is judged."""
        return self.capital.ratio if self.capital else "capital"

    @property
    def hurdle(self) -> float:
        """For banks that have none of their own."""
        return self.model.hurdle if "hurdle" in self.model.model_fields_set else HURDLES[self.capital_kind]


S = TypeVar("S", bound=Section)


def validated(section: type[S], given: Any, where: str) -> S:
    """Turns pydantic's errors into one line for each wrong key."""
    try:
        return section.model_validate(given)
    except pydantic.ValidationError as error:
        reasons: dict[str, list[Any]] = {}
        for entry in error.errors():
            reasons.setdefault(".".join(_keys(given, entry["loc"], entry["type"] == "missing")), []).append(entry)
        problems = Problems()
        for key, entries in reasons.items():
            if not any(other.startswith(f"{key}.") for other in reasons):  # A deeper error says more.
                problems.append(f"{where}{', ' if key else ''}{key}: {_explain(entries)}")
        problems.raise_any()
        raise


def _keys(given: Any, location: tuple[Any, ...], missing: bool) -> list[str]:
    """The steps of pydantic's location that are the user's keys, and not names of types."""
    keys = []
    for step in location:
        if isinstance(given, dict) and step in given:
            keys.append(str(step))
            given = given[step]
    return [*keys, str(location[-1])] if missing else keys


def _explain(entries: list[Any]) -> str:
    if entries[0]["type"] == "missing":
        return "this key is missing. Add it."
    if own := [entry for entry in entries if entry["type"] == "value_error"]:
        return str(own[0]["ctx"]["error"])
    if entries[0]["type"] == "too_long":
        return f"it has too many entries. The limit is {entries[0]['ctx']['max_length']}."
    if entries[0]["type"] == "too_short":
        return "the list is empty. Give at least one value."
    telling = [entry for entry in entries if not entry["type"].endswith("_type")] or entries[:1]
    value = telling[0]["input"]
    needs = " or ".join(dict.fromkeys(entry["msg"].removeprefix("Input should be ") for entry in telling))
    percent = isinstance(value, int | float) and 1 < value <= 100 and needs.startswith("less") and " 1" in needs
    return f"{value!r} should be {needs}." + (f" Rates are fractions: {value}% is {value / 100:g}." if percent else "")


def _limit_depth(value: Any, depth: int = 0) -> None:
    if depth > DEEPEST:
        raise RecursionError
    if isinstance(value, dict | list):
        for entry in value.values() if isinstance(value, dict) else value:
            _limit_depth(entry, depth + 1)


def read_toml(path: Path) -> dict[str, Any]:
    originals.record(path)
    try:
        data = path.read_bytes()
        keys = tomllib.loads(data.decode("utf-16" if data[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig"))
        _limit_depth(keys)
        return keys
    except OSError as error:
        raise InputError(
            f"{path} cannot be read: {error.strerror}. `stressgrid init DIR` writes an exercise."
        ) from None
    except UnicodeError:
        raise InputError(f"{path.name} is not UTF-8 text. Save it as UTF-8.") from None
    except RecursionError:
        raise InputError(f"{path.name} is nested too deeply to be an exercise. Check its brackets.") from None
    except tomllib.TOMLDecodeError as error:
        raise InputError(
            f"{path.name} is not valid TOML: {error}.\n  Text needs quotes, as do keys with spaces."
        ) from None
