"""From macro variables to PDs, through a satellite model, and to income, through an income model."""

import difflib
import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit, ndtr

from stressgrid.errors import InputError, Problems, listing, suggest
from stressgrid.exercise.banks import INCOME_COMPONENTS
from stressgrid.exercise.columns import ALL_OTHERS, known_labels
from stressgrid.exercise.settings import Macro
from stressgrid.exercise.sources import Sources
from stressgrid.exercise.supplied import Function
from stressgrid.findings import note, warn
from stressgrid.models.arrays import Floats
from stressgrid.tables.options import header_key, plain_name
from stressgrid.tables.reader import read_table
from stressgrid.tables.series import read_dated

LINKS: dict[str, Any] = {"identity": lambda x: x, "log": np.exp, "logit": expit, "probit": ndtr}


def variable_name(text: str) -> str:
    lag, name = re.fullmatch(r"(L\d+\.)?(.*)", text.strip(), re.DOTALL).groups("")  # type: ignore[union-attr]
    return lag + plain_name(name)


def unlagged(variable: str) -> str:
    return re.sub(r"^L\d+\.", "", variable)


def _nearest(name: str, others: list[str]) -> str | None:
    """By the words that they share, and then by their letters."""

    def likeness(other: str) -> tuple[int, float]:
        return len(set(name.split("_")) & set(other.split("_"))), difflib.SequenceMatcher(None, name, other).ratio()

    return max(others, key=likeness, default=None)


def read_values(given: Any, sources: Sources) -> dict[str, float]:
    """Macro values from a table of them, or from a file of dated ones: the mean over its first year.

    A series that [data] columns maps takes our name for it.
    """
    values = given if isinstance(given, dict) else _first_year(given, sources)
    named = {variable_name(name): float(value) for name, value in values.items()}
    for ours, theirs in sources.options.columns.items():
        matching = [name for name in values if header_key(name) == header_key(theirs)]
        source = variable_name(matching[0] if matching else theirs)
        if source in named:
            named[variable_name(ours)] = named.pop(source)
    return named


def _first_year(given: Any, sources: Sources) -> dict[str, float]:
    source = sources.one(given)
    dated = read_dated(source, "macro", sources.options_for("macro", source)).only(())
    series, table = dated.values, dated.table
    if signed := list(series.columns[dated.signed.any()]):
        warn(
            "macro_percent_signs",
            f"{table.source}: the cells of {listing(signed)} have percent signs, so 5% is read as 0.05. Most models, "
            "and all that are shipped, take 5. If yours does, take the signs out.",
        )
    year = series[series.index < series.index[0] + pd.DateOffset(years=1) - pd.Timedelta(days=3)]
    if len(series) > 1 and len(year) * (series.index[1] - series.index[0]).days < 330:
        raise InputError(f"{table.source} covers less than a year. It needs four quarters or twelve months.")
    note(
        "macro_first_year",
        f"{table.source}: the macro values are means over its first year, from {year.index[0]:%Y-%m}.",
    )
    return year.mean(skipna=False).dropna().to_dict()


def read_model(given: Any, sources: Sources, kind: str, by: str) -> pd.DataFrame:
    """Rows of `by`, variable and coefficient, with the optional link, baseline, low and high."""
    source = sources.one(given, "model")
    table = read_table(source, kind, [by, "variable", "coefficient"], [by], sources.options_for(kind, source))
    table.require(by, "variable", "coefficient")
    frame = pd.DataFrame({by: table.names(by), "variable": [variable_name(name) for name in table.names("variable")]})
    table.refuse_repeats(frame)
    frame["coefficient"] = table.full_numbers("coefficient")
    for name in ("baseline", "low", "high"):
        frame[name] = table.numbers(name) if name in table else np.nan
    problems = Problems()
    if by == "equation":
        frame[by] = known_labels(table, table.labels(by), INCOME_COMPONENTS, by, "the banks' income", problems)
    else:
        table.require("link")
        links = pd.Series(np.asarray(known_labels(table, table.labels("link"), LINKS, "link", "the links", problems)))
        frame["link"] = links.where(links != "").groupby(frame[by]).transform("first")
        wrong = frame["link"].isna() | ((links != "") & (links != frame["link"]))
        problems += table.problem(wrong.to_numpy(), "a sector needs one link", f"Choose one of {', '.join(LINKS)}.")
    problems.raise_any()
    frame.attrs["source"] = table.source
    return frame


@dataclass(frozen=True)
class MacroModels:
    baseline: dict[str, float]
    satellite: pd.DataFrame | None
    income: pd.DataFrame | None
    pd_function: Function | None = None  # A pd_model that is no table.
    functions: bool = False  # Whether the exercise has any function, which may use any variable.

    @classmethod
    def read(cls, macro: Macro, sources: Sources, functions: bool = False) -> "MacroModels":
        pd_function, satellite = macro.pd_model if callable(macro.pd_model) else None, None
        if macro.pd_model is not None and pd_function is None:
            satellite = read_model(macro.pd_model, sources, "pd_model", "sector")
        income = (
            None if macro.income_model is None else read_model(macro.income_model, sources, "income_model", "equation")
        )
        given = read_values(macro.baseline, sources)
        own: dict[str, float] = {}
        for model in (model for model in (satellite, income) if model is not None):
            own |= dict(model.dropna(subset="baseline")[["variable", "baseline"]].to_numpy())
        if taken := {name: value for name, value in own.items() if name not in given and unlagged(name) not in given}:
            note(
                "macro_baseline_from_model",
                "The macro baseline is the model's own for "
                + ", ".join(f"{k} = {v:g}" for k, v in taken.items())
                + ".",
                confidential=False,
            )
        models = cls(taken | given, satellite, income, pd_function, functions)
        if given and not models.any:
            text = "[macro] baseline has no effect, as there is no pd_model or income_model."
            warn("no_effect", text, confidential=False)
        elif isinstance(macro.baseline, dict):
            models.check_typed(given, "[macro] baseline")
        if satellite is not None:
            absent = {unlagged(name) for name in satellite["variable"] if name not in models.baseline} - {"const"}
            if absent := absent - set(models.baseline):
                raise InputError(f"[macro] baseline lacks {listing(sorted(absent))}, which the pd_model uses. Add it.")
        return models

    @property
    def any(self) -> bool:
        return self.satellite is not None or self.income is not None or self.functions

    def may_use(self, variable: str) -> bool:
        return self.functions or variable in self.variables

    @property
    def bank_variables(self) -> list[str]:
        """What the income model needs of the banks table."""
        names = [] if self.income is None else self.income["variable"].unique()
        return [name for name in names if name not in ("const", "lag") and unlagged(name) not in self.baseline]

    def given(self) -> dict[str, Any]:
        """What decides the models' predictions, for the fingerprint."""
        given: dict[str, Any] = {"baseline": self.baseline}
        if self.satellite is not None:
            given["pd_model"] = sorted(self.satellite[["sector", "variable", "coefficient", "link"]].values.tolist())
        if self.income is not None:
            given["income_model"] = sorted(self.income[["equation", "variable", "coefficient"]].values.tolist())
        return given

    def given_by_bank(self, banks: pd.DataFrame) -> dict[str, Floats]:
        """The columns of the banks table that the income model reads, less one that was derived by a logarithm."""
        if self.income is None:
            return {}
        columns = {
            name: banks[name].to_numpy(float) for name in (*INCOME_COMPONENTS, *self.bank_variables) if name in banks
        }
        if np.array_equal(columns.get("log_total_assets", []), np.log(banks["total_assets"].to_numpy(float))):
            del columns["log_total_assets"]
        return columns

    @property
    def variables(self) -> set[str]:
        """The macro variables that some model uses, each also without its lag."""
        used = {name for model in (self.satellite, self.income) if model is not None for name in model["variable"]}
        used -= {"const", "lag", *self.bank_variables}
        return used | {unlagged(name) for name in used}

    def check_typed(self, values: dict[str, float], where: str) -> None:
        """Values that the user typed must all be used."""
        known = self.variables | set(self.bank_variables)
        if idle := [name for name in values if name not in known and not self.may_use(name)]:
            fix = suggest(idle[0], sorted(known)) if known else "Add a pd_model or an income_model under [macro]."
            raise InputError(f"{where}: no model uses the macro variable {listing(idle)}.\n  {fix}")

    def check_file(self, values: dict[str, float], where: str, dated: bool) -> None:
        """A file serves many models, so its spare series are harmless. One that it lacks may be its main shock.

        A scenario file in TOML may well mean to leave a variable alone, unless it has a spare one of a like name.
        """
        if not self.any:
            return  # Then the key as a whole has no effect, which is reported as such.
        idle = [name for name in values if name not in self.variables]
        terms = {name for model in (self.satellite, self.income) if model is not None for name in model["variable"]}
        given = {name for name in terms if name in values or unlagged(name) in values}
        lacking = sorted({unlagged(name) for name in (terms & self.variables) - given})
        for name in lacking:
            nearest = _nearest(name, idle)
            text = f'{where}: the model variable "{name}" stays at the baseline, '
            text += "as the scenario lacks it for some or all of its first year."
            if nearest:
                mapping = f'columns = {{ {name} = "{nearest}" }}'
                text += f' The nearest unused one is "{nearest}". If that is it, set {mapping} under [data].'
            (warn if dated or idle else note)("macro_at_baseline", text)
        if idle and not self.functions:
            unstressed = " Income is not stressed." if self.income is None else ""
            note("macro_unused", f"{where}: no model uses {listing(idle, 20)}.{unstressed}")

    def _value(self, variable: str, values: dict[str, float]) -> float:
        """A scenario is taken to last, so a lag has its variable's value unless it is named itself."""
        for place in (values, self.baseline):
            for name in (variable, unlagged(variable)):
                if name in place:
                    return place[name]
        return 1.0  # The constant.

    def pd_multipliers(self, values: dict[str, float], sectors: list[str], held: set[str], where: str) -> Floats:
        """The model's PD at these values over its PD at the baseline, by sector."""
        multipliers = np.ones(len(sectors))
        if self.satellite is None:
            return multipliers
        equations, source = dict(list(self.satellite.groupby("sector"))), self.satellite.attrs["source"]
        if ALL_OTHERS not in equations and (absent := sorted(held - set(equations))):
            raise InputError(
                f'{source} has no equation for {listing(absent)}.\n  Add one, or a sector "*" for all the others.'
            )
        if ALL_OTHERS in equations and len(equations) > 1 and (absent := sorted(held - set(equations))):
            note(
                "satellite_fallback", f'{source} has no equation for {listing(absent)}, so they follow its sector "*".'
            )
        for spare in sorted(set(equations) - {*sectors, ALL_OTHERS}):
            lacking = {sector.casefold(): sector for sector in held - set(equations)}
            for near in difflib.get_close_matches(spare.casefold(), lacking, n=1, cutoff=0.75):
                warn(
                    "satellite_sector_unknown",
                    f'{source}: the equation for "{spare}" is not used, and "{lacking[near]}" follows the sector "*". '
                    "If they are one sector, spell them alike.",
                )
        for sector in sorted(held):
            terms = equations.get(sector, equations.get(ALL_OTHERS))
            assert terms is not None
            predicted = []
            for place, label in (({}, "[macro] baseline"), (values, where)):
                x = np.array([self._value(variable, place) for variable in terms["variable"]])
                with np.errstate(over="ignore"):
                    predicted.append(float(LINKS[terms["link"].iloc[0]](x @ terms["coefficient"].to_numpy())))
                if not 0 < predicted[-1] < np.inf:
                    raise InputError(
                        f'{label}: {source} predicts a PD of {predicted[-1]:.3g} for "{sector}".\n'
                        "  Check the units of the macro values, or fit the model with a log or logit link."
                    )
            multipliers[sectors.index(sector)] = predicted[1] / predicted[0]
            for term, value in zip(terms.itertuples(), x):
                if max(term.low - value, value - term.high) > 0.25 * (term.high - term.low):
                    warn(
                        "satellite_extrapolates",
                        f"{where}: {unlagged(term.variable)} = {value:g} is far outside the range that {source} was "
                        f"fitted on, {term.low:.3g} to {term.high:.3g}. Its PDs are an extrapolation.",
                    )
        return multipliers

    def check_banks(self, banks: pd.DataFrame, problems: Problems) -> None:
        if self.income is None:
            return
        needed = ["total_assets", *INCOME_COMPONENTS[:3], *self.bank_variables]
        for column in needed + (["other_income"] if "other_income" in (*banks, *self.income["equation"]) else []):
            lacking = banks.index[banks[column].isna()] if column in banks else banks.index
            if len(lacking):
                macro = " If it is a macro variable, add it to [macro] baseline." * (column in self.bank_variables)
                problems.append(
                    f"{banks.attrs.get('source', 'The banks table')}: {listing(list(lacking))} has no {column}, "
                    f"which the income model needs.\n  Fill it in.{macro}"
                )
        if "operating_expenses" in banks and (negative := banks["operating_expenses"] < 0).any():
            problems.append(
                f"The operating_expenses of {listing(list(banks.index[negative]))} are negative. Drop the sign."
            )
        if "other_income" not in banks:
            note(
                "other_income_missing",
                "The banks table has no other_income, so income is interest and fees less expenses.",
            )
        if "income" in banks:
            note(
                "income_column_unused",
                'The income model gives each bank\'s income, so the column "income" is not used.',
            )

    def income_components(self, values: dict[str, float], banks: pd.DataFrame) -> Floats:
        """As (component, bank), in amounts. Equations work in percent of total assets.

        One with neither `const` nor `lag` moves the reported figure by the macro variables' change from the baseline.
        """
        assert self.income is not None
        percent = banks["total_assets"].to_numpy() / 100
        components = banks.reindex(columns=INCOME_COMPONENTS, fill_value=0.0).to_numpy().T.copy()
        for equation, terms in self.income.groupby("equation", observed=True):
            at, anchored = INCOME_COMPONENTS.index(equation), not terms["variable"].isin(["const", "lag"]).any()
            total = components[at] / percent if anchored else np.zeros(len(banks))
            for variable, coefficient in zip(terms["variable"], terms["coefficient"]):
                if variable == "lag":
                    total += coefficient * components[at] / percent
                elif variable in self.bank_variables:
                    total += 0 if anchored else coefficient * banks[variable].to_numpy()
                else:
                    total += coefficient * (self._value(variable, values) - anchored * self._value(variable, {}))
            components[at] = total * percent
        return components
