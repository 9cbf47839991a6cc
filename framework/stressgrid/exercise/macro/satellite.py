"""What a satellite makes of a scenario: each year's multiple of PDs, or their shift on the scale of its link."""

from collections.abc import Collection
from statistics import fmean
from typing import NamedTuple

import numpy as np

from stressgrid.errors import InputError
from stressgrid.exercise.macro.course import Course
from stressgrid.exercise.macro.equations import Equation, Satellite
from stressgrid.exercise.macro.links import LINKS
from stressgrid.exercise.macro.models import MacroModels
from stressgrid.exercise.macro.plausibility import check_equation
from stressgrid.exercise.macro.values import Values, date_in_words, frequency_in_words, series_in
from stressgrid.findings import note, warn
from stressgrid.models.arrays import Floats
from stressgrid.tables.transforms import Term

FAR_OUTSIDE = 0.25  # Of the range that a term was fitted on.


class Application(NamedTuple):
    equation: int  # Its place in the satellite.
    country: str  # Of the macro files.


class _Outlier(NamedTuple):
    excess: float  # Beyond the fitted range, as a share of it.
    text: str
    country: str


def responses(
    models: MacroModels, values: Values, cases: Collection[Application], where: str
) -> dict[Application, Floats]:
    """By year. The model's rate is averaged over the year's periods, under the scenario and under the baseline."""
    satellite = models.satellite
    assert satellite is not None
    found: dict[Application, Floats] = {}
    outliers: dict[str, list[_Outlier]] = {}
    for case in cases:
        equation = satellite.equations[case.equation]
        months = _months(models, satellite, equation, values)
        course = models.course(values, case.country, months, satellite.source, where)
        terms = _terms(equation, course, models.years)
        usual = _terms(equation, course.at_baseline, models.years)
        before = _mean_rates(models, equation, usual, course.at_baseline)
        after = _mean_rates(models, equation, terms, course)
        to_scale = LINKS[equation.link].to_scale
        found[case] = to_scale(after) - to_scale(before) if models.settings.apply == "shift" else after / before
        _add_outliers(outliers, equation, terms, course)
        check_equation(equation, terms, usual, course, multiplies=models.settings.apply == "multiple")
    for own in outliers.values():
        if (furthest := max(own)).excess > FAR_OUTSIDE:
            others = len({outlier.country for outlier in own} - {furthest.country})
            countries = "another country" if others == 1 else f"{others:,} other countries"
            also = f" It is outside that range in {countries} too." if others else ""
            warn("satellite_extrapolates", f"{where}: {furthest.text}. Its PDs are an extrapolation.{also}")
    return found


def _months(models: MacroModels, satellite: Satellite, equation: Equation, values: Values) -> int:
    """The length of the periods in which the equation is evaluated."""
    files = [series for own in models.files_behind(values, equation.terms) for series in own]
    lagged = any(term.lag for term in equation.terms)
    if not files and not models.by_date:
        if lagged and equation.months:
            text = f"The lags of {satellite.source} take their variables' values. Give [macro] history for real lags."
            note("lags_not_real", text)
        return 12
    if equation.months:
        return equation.months
    months = files[0].months if files else 12
    if files or lagged:
        like = f", like {files[0].source}" if files else ""
        (warn if lagged else note)(
            "satellite_frequency_assumed",
            f"{satellite.source} does not say at what frequency it was fitted, so it is taken as "
            f"{frequency_in_words(months)}{like}. Give it a column frequency: monthly, quarterly or yearly.",
        )
    return months


def _terms(equation: Equation, course: Course, years: int) -> Floats:
    """(period, term)"""
    periods = range(course.periods(years).start)
    return np.array([[course.value(term, period) for term in equation.terms] for period in periods])


def _mean_rates(models: MacroModels, equation: Equation, terms: Floats, course: Course) -> Floats:
    link = LINKS[equation.link]
    with np.errstate(over="ignore", divide="ignore"):
        rates = np.array([link.to_rate(np.array(row) @ equation.coefficients) for row in terms])
        wrong = ~((rates > 0) & (rates < np.inf))
        if models.settings.apply == "shift":
            wrong |= ~np.isfinite(link.to_scale(rates)) | (rates > 1)
    for period in np.flatnonzero(wrong)[:1]:
        raise InputError(
            f'{course.where}: {course.user} predicts a PD of {rates[period]:.3g} for "{equation.name}"'
            f"{_place(course, int(period))}.\n  Check the units of the macro values, or fit the model with a log or "
            "logit link." + ' apply = "shift" needs its rates as fractions.' * (models.settings.apply == "shift")
        )
    return np.array([fmean(year) for year in rates.reshape(models.years, -1)])


def _add_outliers(outliers: dict[str, list[_Outlier]], equation: Equation, terms: Floats, course: Course) -> None:
    """Each term's furthest value outside its fitted range, by the term's name without its lag."""
    beyond = np.maximum(equation.low - terms, terms - equation.high)
    for at, (term, low, high) in enumerate(zip(equation.terms, equation.low, equation.high)):
        period = int(np.argmax(beyond[:, at]))
        if beyond[period, at] > 0:
            name = str(Term(term.name, term.transform))
            text = (
                f"{name} = {terms[period, at]:g}{_place(course, period - term.lag)} is far outside the range that "
                f"{course.user} was fitted on, {low:.3g} to {high:.3g}"
            )
            excess = beyond[period, at] / (high - low) if high > low else np.inf
            outliers.setdefault(name, []).append(_Outlier(excess, text, course.country))


def _place(course: Course, period: int) -> str:
    """The country and the date, where the values have them."""
    country = f' in "{course.country}"' if course.country else ""
    if not any(series_in(course.values)):
        return country
    return f"{country} in {date_in_words(course.origin + period * course.months, course.months)}"
