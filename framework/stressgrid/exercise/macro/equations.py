"""Reading a satellite or an income model, and finding each loan's equation."""

import difflib
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from stressgrid.errors import InputError, Problems, listing
from stressgrid.exercise.banks import INCOME_COMPONENTS
from stressgrid.exercise.columns import ALL_OTHERS, known_labels
from stressgrid.exercise.described import REQUIRED, Described, Holds
from stressgrid.exercise.macro.links import LINKS
from stressgrid.exercise.macro.reading import variable_name
from stressgrid.exercise.segments import loosely
from stressgrid.exercise.sources import Sources
from stressgrid.findings import note, warn
from stressgrid.models.arrays import Floats, Ints
from stressgrid.tables.options import header_key
from stressgrid.tables.reader import read_table
from stressgrid.tables.table import Table
from stressgrid.tables.transforms import FREQUENCIES, Term, parse_term

MODEL_COLUMNS = ("sector", "equation", "variable", "coefficient", "link", "baseline", "low", "high", "frequency")
NO_EQUATION = -1
DESCRIBED = {
    "sector": Described(
        Holds.TEXT,
        "In a satellite, the loans that the equation is for. Any segment may stand beside it or in its place, and "
        "`*` stands for all others.",
    ),
    "equation": Described(
        Holds.TEXT,
        "In an income model, the component that is forecast: `net_interest_income`, `net_fee_income`, "
        "`operating_expenses` or `other_income`.",
    ),
    "variable": Described(
        Holds.TEXT,
        "The term: `const`, a macro variable `x`, `growth(x)` in percent over a year, or `change(x)` over a year. "
        "It may have a lag in periods, like `L2.growth(x)`. In an income model, `lag` is the component's own value "
        "a year before.",
        REQUIRED,
    ),
    "coefficient": Described(Holds.NUMBER, "The term's coefficient.", REQUIRED),
    "link": Described(
        Holds.TEXT, "The equation's link function: `identity`, `log`, `logit` or `probit`.", "Required in a satellite"
    ),
    "frequency": Described(
        Holds.TEXT,
        "A satellite's period: `monthly`, `quarterly` or `yearly`. Lags without it get a warning.",
        "That of the scenario's file",
    ),
    "baseline": Described(Holds.NUMBER, "The term's value where `[macro] baseline` lacks it."),
    "low": Described(
        Holds.NUMBER,
        "The term's lowest value in the data of the fit. A value more than a quarter of the range outside `low` "
        "and `high` gets a warning.",
    ),
    "high": Described(Holds.NUMBER, "The term's highest value in the data of the fit."),
}


@dataclass(frozen=True, eq=False)
class Equation:
    labels: tuple[str, ...]  # One for each key of the satellite, or "*".
    terms: list[Term]
    coefficients: Floats
    low: Floats  # The range that each term was fitted on, or NaN.
    high: Floats
    link: str
    months: int | None  # In a period of its fit, where the file says.

    @property
    def name(self) -> str:
        return ", ".join(self.labels)


@dataclass(frozen=True, eq=False)
class Satellite:
    source: str
    keys: list[str]  # Of "sector" and the segments.
    rows: pd.DataFrame
    equations: list[Equation]

    @cached_property
    def terms(self) -> list[Term]:
        """Those of all equations, less the constant."""
        return [parse_term(name) for name in self.rows["variable"].unique() if name != "const"]

    def given(self) -> Any:
        """For the fingerprint."""
        rows = sorted(self.rows[[*self.keys, "variable", "coefficient", "link"]].values.tolist())
        return rows if self.keys == ["sector"] else {"keys": self.keys, "rows": rows}

    def equations_of(self, labels: pd.DataFrame, needed: Any) -> Ints:
        """For each row of labels, the place of the matching equation with the fewest stars."""
        chosen, its_stars = np.full(len(labels), NO_EQUATION), np.full(len(labels), len(self.keys) + 1)
        columns = [labels[key].map(loosely if key != "sector" else str).to_numpy() for key in self.keys]
        for place, equation in sorted(enumerate(self.equations), key=lambda entry: entry[1].labels.count(ALL_OTHERS)):
            stars, fits = equation.labels.count(ALL_OTHERS), np.ones(len(labels), bool)
            for key, column, label in zip(self.keys, columns, equation.labels):
                if label != ALL_OTHERS:
                    fits &= column == (label if key == "sector" else loosely(label))
            for row in np.flatnonzero(fits & needed & (its_stars == stars))[:1]:
                raise InputError(
                    f'{self.source}: the equations "{self.equations[chosen[row]].name}" and "{equation.name}" both fit '
                    f'"{self._names(labels.iloc[[row]])[0]}".\n  Give those loans an equation of their own.'
                )
            fits &= its_stars > stars
            chosen[fits], its_stars[fits] = place, stars
        if absent := self._names(labels[needed & (chosen == NO_EQUATION)]):
            raise InputError(
                f"{self.source} has no equation for {listing(absent)}.\n"
                f'  Add one, or a {" and ".join(self.keys)} "*" for all the others.'
            )
        return chosen

    def tell_of_stars(self, labels: pd.DataFrame, chosen: Ints, known: dict[str, list[str]]) -> None:
        """Which loans have no equation of their own, and whether a slip in its label may be the cause."""
        general = np.array([set(equation.labels) == {ALL_OTHERS} for equation in self.equations])[chosen]
        if len(self.equations) > 1 and (absent := self._names(labels[general])):
            what = " and ".join(self.keys)
            note(
                "satellite_fallback",
                f'{self.source} has no equation for {listing(absent)}, so they follow its {what} "*".',
            )
        for key in self.keys:
            as_matched = str if key == "sector" else loosely
            named, held = ({*map(as_matched, own)} for own in (self.rows[key], known[key]))
            lacking = {label.casefold(): label for label in labels[key] if as_matched(label) not in named}
            for spare in sorted(label for label in set(self.rows[key]) - {ALL_OTHERS} if as_matched(label) not in held):
                self._tell_of_spare(spare, key, lacking, list(labels[key]))

    def _tell_of_spare(self, spare: str, key: str, lacking: dict[str, str], held: list[str]) -> None:
        """A label that is misspelt in some rows only takes those terms out of its equation."""
        text = f'{self.source}: the equation for "{spare}" is not used'
        in_use = {label.casefold(): label for label in held}
        has_constant = ((self.rows[key] == spare) & (self.rows["variable"] == "const")).any()
        if near := difflib.get_close_matches(spare.casefold(), lacking, n=1, cutoff=0.75):
            fix = f'and "{lacking[near[0]]}" follows the {key} "*". If they are one {key}, spell them alike.'
        elif near := difflib.get_close_matches(spare.casefold(), in_use, n=1, cutoff=0.9 if has_constant else 0.6):
            fix = f'as no loan has that {key}. If its terms belong to "{in_use[near[0]]}", spell them alike.'
        else:
            note("satellite_equation_unused", f"{text}, as no loan has that {key}.")
            return
        warn("satellite_sector_unknown", f"{text}, {fix}")

    def _names(self, labels: pd.DataFrame) -> list[str]:
        return sorted({", ".join(row) for row in labels[self.keys].itertuples(index=False)})


def read_satellite(given: Any, sources: Sources, segments: Sequence[str]) -> Satellite:
    possible = list(dict.fromkeys(["sector", *segments]))
    table = _open(given, sources, "pd_model", possible)
    keys = [key for key in possible if key in table]
    _refuse_other_keys(table, keys, sources)
    rows, problems = _terms(table, keys or ["sector"]), Problems()
    table.require("link")
    what = f"a {keys[0]}" if len(keys) == 1 else "an equation"
    for column, choices in (("link", LINKS), ("frequency", FREQUENCIES)):
        if column not in table:
            rows[column] = None
            continue
        known = known_labels(table, table.labels(column), choices, column, f"the choices of {column}", problems)
        written = pd.Series(np.asarray(known))
        rows[column] = written.where(written != "").groupby([rows[key] for key in keys]).transform("first")
        wrong = (written != "") & (written != rows[column])
        if column == "link":
            wrong |= rows[column].isna()
        problems += table.problem(
            wrong.to_numpy(), f"{what} needs one {column}", f"Choose one of {', '.join(choices)}."
        )
    problems.raise_any()
    equations = [_equation(tuple(map(str, labels)), own) for labels, own in rows.groupby(keys)]
    return Satellite(table.source, keys, rows, equations)


def read_income_model(given: Any, sources: Sources) -> pd.DataFrame:
    """Rows of equation, variable and coefficient, with the optional baseline."""
    table, problems = _open(given, sources, "income_model", ["equation"]), Problems()
    rows = _terms(table, ["equation"])
    labels = table.labels("equation")
    rows["equation"] = known_labels(table, labels, INCOME_COMPONENTS, "equation", "the banks' income", problems)
    problems.raise_any()
    return rows


def _open(given: Any, sources: Sources, kind: str, keys: list[str]) -> Table:
    source = sources.one(given, "model")
    return read_table(source, kind, [*keys, "variable", "coefficient"], keys, sources.options_for(kind, source))


def _refuse_other_keys(table: Table, keys: list[str], sources: Sources) -> None:
    """A column that the exposures have too is meant as a key. Ignoring it would give its equation to all loans."""
    of_loans = {
        header_key(name) for read in sources.read if read.kind == "exposures" for name in (*read.used, *read.unused)
    }
    ours = {table.find(name) for name in (*keys, *MODEL_COLUMNS)}
    others = [at for at in range(len(table.headers)) if at not in ours and not table.is_numeric(at)]
    for at in (at for at in others if header_key(table.headers[at]) in of_loans):
        header = table.headers[at]
        fix = "Keep it as a column of its own" if header_key(header) == "bank" else "Add it"
        text = f'{table.source}: the column "{header}" is not a segment, so it cannot choose the equation.'
        repeated = "variable" in table and pd.DataFrame({k: table.names(k) for k in (*keys, "variable")}).duplicated()
        if not keys or np.any(repeated):
            raise InputError(f"{text}\n  {fix} under [data] segments.")
        warn("column_ignored", f"{text} If it should, list it under [data] segments.")


def _terms(table: Table, keys: list[str]) -> pd.DataFrame:
    table.require(*keys, "variable", "coefficient")
    rows = pd.DataFrame({key: table.names(key) for key in keys})
    rows["variable"] = [variable_name(name) for name in table.names("variable")]
    table.refuse_repeats(rows)
    rows["coefficient"] = table.full_numbers("coefficient")
    for name in ("baseline", "low", "high"):
        rows[name] = table.numbers(name) if name in table else np.nan
    return rows


def _equation(labels: tuple[str, ...], rows: pd.DataFrame) -> Equation:
    coefficients, low, high = (rows[name].to_numpy(float) for name in ("coefficient", "low", "high"))
    frequency = rows["frequency"].iloc[0]
    months = 12 // FREQUENCIES[frequency] if frequency in FREQUENCIES else None
    terms = [parse_term(name) for name in rows["variable"]]
    return Equation(labels, terms, coefficients, low, high, rows["link"].iloc[0], months)
