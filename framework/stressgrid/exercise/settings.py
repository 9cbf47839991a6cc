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
    slope: Number

    def asset_correlation(self, sales: Any) -> Any:
        return self.intercept + self.slope * np.log(sales)


class Data(Section):
    exposures: Any
    banks: Any = None
    sectors: Any = None
    correlation: Any = None
    factor_weights: Any = None
    sector_map: Any = None
    borrower_units: Any = None
    segments: Annotated[list[str], BeforeValidator(as_list)] = []
    parameters: Any = None
    fx: Any = None
    transitions: Any = None
    consolidate: bool = False
    columns: dict[str, str] = {}
    sheet: str | dict[Literal["exposures", "banks", "sectors", "correlation"], str] | None = None
    decimal: Literal[".", ","] | None = None
    delimiter: Literal[",", ";", "\t", "|"] | None = None
    encoding: str | None = None
    date_order: Literal["dmy", "mdy"] | None = None


class QualitySplit(Section):
    shares: Many[Probability] = [0.1, 0.8, 0.1]
    pd_scale: Many[Size] = [0.5, 1.0, 1.5]

    @model_validator(mode="after")
    def _complete(self) -> "QualitySplit":
        if len(self.shares) != len(self.pd_scale) or abs(sum(self.shares) - 1) > 1e-9:
            raise ValueError("shares must sum to 1, and have one pd_scale each.")
        return self


class Prepare(Section):
    threshold: Size = 0.0
    fill_missing: list[Literal["sector", "country"]] = []
    quality_split: bool | QualitySplit = False


class _SharedModel(Section):
    """The keys of [model] that belong to no one method."""

    loading: BelowOne | Literal["irb"] | None = None
    asset_correlation: BelowOne | Literal["irb"] | SizeFunction | None = None
    pd: Rate | None = None
    lgd: Rate = 0.45
    lgd_sd: Annotated[float, Field(ge=0, lt=0.5)] = 0.0
    maturity: Size = 2.5
    confidence: Many[Annotated[float, Field(ge=0.5, lt=1)]] = [0.999]
    methods: Annotated[list[MethodName], BeforeValidator(as_list)] = [SIMULATION]
    hurdle: BelowOne = 0.08
    bands: Many[Probability] = [0.08, 0.12, 0.16, 0.20]
    copula_df: Freedom = float("inf")
    lgd_loading: BelowOne = 0.0
    pd_volatility: Size | None = None
    ccf: Rate | None = None
    factor_mix: Annotated[dict[str, Annotated[Number, Field(gt=0)]], Field(max_length=MOST_IN_MIX)] = {}
    classes: bool = False
    stages: bool = False
    rules: Literal["basel2", "crr3"] = "basel2"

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
    seed: Annotated[Whole, Field(ge=0, lt=2**63)] = 0
    keep: Literal["auto", "cube", "banks", "measures"] = "auto"
    sampling: Literal["plain", "tail"] = "plain"
    cutoff_sampler: Literal["exact", "gibbs"] = "exact"
    precision: Probability | None = None
    max_paths: Annotated[Whole, Field(ge=1, le=MOST_PATHS)] = 10_000_000
    contributions: bool = True
    condense: Annotated[bool | float, BeforeValidator(_share_or_switch)] = False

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
    spread: Annotated[Size, Field(le=5)] = 0.0
    lgd_floor: Rate = 0.0
    series: str | None = None
    series_kind: SeriesKind | dict[str, SeriesKind] | None = None


class Horizon(Section):
    years: Annotated[Whole, Field(ge=1, le=MOST_YEARS)]
    start: Annotated[Whole, Field(ge=0, le=9999)] = 1
    persistence: BelowOne = 0.0

    @property
    def labels(self) -> list[int]:
        return list(range(self.start, self.start + self.years))

    def in_words(self) -> str:
        span = count(self.years, "year") + (f" from {self.start}" if self.start != 1 else "")
        return f"{span}, with a persistence of {self.persistence:g}" if self.years > 1 else span


ONE_YEAR = Horizon(years=1)


class Provisions(Section):
    rule: Literal["ifrs9", "cecl"] = "ifrs9"
    reversion: Annotated[Size, Field(le=100)] = 6.0


class Capital(Section):
    ratio: Literal["capital", "tier1", "cet1"] = "capital"
    tax_rate: BelowOne = 0.0
    payout: Rate = 0.0
    buffer: BelowOne = 0.0
    rwa: Literal["reported", "model"] = "reported"


class Clearing(Section):
    threshold: BelowOne = 0.0
    bankruptcy_cost: Rate = 0.0
    lgd: Rate | None = None


class Contagion(Clearing):
    interbank: Any

    @property
    def estimated(self) -> bool:
        return isinstance(self.interbank, str) and self.interbank == MAXIMUM_ENTROPY

    @property
    def clearing(self) -> Clearing:
        return Clearing(threshold=self.threshold, bankruptcy_cost=self.bankruptcy_cost, lgd=self.lgd)


class Macro(Section):
    baseline: dict[str, Number] | str | Path = {}
    pd_model: Any = None
    income_model: Any = None
    history: Any = None
    apply: Literal["multiple", "shift"] = "multiple"
    fallback: dict[Literal["country"], str] = {}


# Every key is optional, and any of them can be an axis of the grid. They are declared in cell.py.
_SCENARIO_KEYS: dict[str, Any] = {name: (declared.key.accepts | None, None) for name, declared in KEYS.items()}
Scenario = create_model("Scenario", __base__=Section, __module__=__name__, **_SCENARIO_KEYS)


class ExerciseFile(Section):
    name: str = "Stress test"
    unit: str = ""
    caveats: list[str] = []
    data: Data
    prepare: Prepare = Prepare()
    model: Model = Model()
    collateral: Collateral | None = None
    horizon: Horizon | None = None
    provisions: Provisions | None = None
    capital: Capital | None = None
    contagion: Contagion | None = None
    simulation: Simulation = Simulation()
    macro: Macro = Macro()
    scenarios: dict[str, dict[str, Any]] = {}
    grid: dict[str, Any] = {}
    sweep: dict[str, Any] = {}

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
