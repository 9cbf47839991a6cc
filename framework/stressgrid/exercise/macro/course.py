"""The course of the economy under one scenario: the value of any term of a model, in any period."""

from dataclasses import dataclass, replace
from statistics import fmean

from stressgrid.errors import InputError
from stressgrid.exercise.macro.values import Series, Values, date_in_words, in_year, series_in
from stressgrid.findings import note
from stressgrid.tables.transforms import Term


def lineage(term: Term) -> list[str]:
    """The names that can give a term its value: "L1.growth(x)", "growth(x)" and "x"."""
    return list(dict.fromkeys([str(term), str(replace(term, lag=0)), term.name]))


def gives(values: Values, term: Term) -> bool:
    return any(name in values for name in lineage(term))


@dataclass(frozen=True)
class Course:
    """In one country, and at one frequency. Periods count from 0 at the start of the horizon."""

    values: Values
    baseline: Values | None  # What holds where `values` are silent. None in the baseline's own course.
    history: dict[str, Series]
    origin: int  # The month in which the horizon begins.
    country: str
    months: int  # In a period.
    user: str  # What needs the values, for messages.
    where: str
    by_date: bool

    @property
    def at_baseline(self) -> "Course":
        """With the same dates and history, so that the two differ by the scenario alone."""
        if self.baseline is None:
            return self
        return replace(self, values=self.baseline, baseline=None, where="[macro] baseline")

    def periods(self, year: int) -> range:
        a_year = 12 // self.months
        return range(year * a_year, (year + 1) * a_year)

    def mean(self, term: Term, year: int) -> float:
        return fmean(self.value(term, period) for period in self.periods(year))

    def value(self, term: Term, period: int, needed_by: Term | None = None) -> float:
        """`needed_by` is the model's term, where this one is only a step towards it."""
        if term.name == "const":
            return 1.0
        needed_by, month = needed_by or term, self.origin + period * self.months
        year = period * self.months // 12
        given = in_year(self.values.get(str(term)), year)
        if isinstance(given, Series) and (period >= 0 or month >= given.first):
            return given.mean(self.country, month, self.months, self.user)
        if isinstance(given, float) and (period >= 0 or self._lasts(term, needed_by)):
            return given
        derived = term.lag or term.transform != "level"
        if self.baseline is not None and (not gives(self.values, term) or (given is None and not self._moved(term))):
            return self.at_baseline.value(term, period, needed_by)
        if derived:
            return self._derived(term, period, needed_by)
        if period >= 0:
            raise InputError(f'[macro] baseline lacks "{term.name}", which {self.user} needs for {needed_by}. Add it.')
        return self._history_of(term.name, needed_by).mean(self.country, month, self.months, self.user)

    def last_before(self, name: str) -> float:
        """A series' last value before the horizon, at its own frequency."""
        own = in_year(self.values.get(name), -1)
        series = own if isinstance(own, Series) and own.first < self.origin else self._history_of(name, None)
        return series.mean(self.country, self.origin - series.months, series.months, self.user)

    def _moved(self, term: Term) -> bool:
        """Whether the scenario gives something from which the term is worked out."""
        return any(name in self.values for name in lineage(term)[1:])

    def _derived(self, term: Term, period: int, needed_by: Term) -> float:
        if term.lag:
            return self.value(replace(term, lag=0), period - term.lag, needed_by)
        level = Term(term.name)
        now, before = (self.value(level, at, needed_by) for at in (period, period - 12 // self.months))
        if term.transform == "change":
            return now - before
        if min(now, before) <= 0:
            raise InputError(
                f'{self.where}: {term} needs a level above zero, but "{term.name}" falls to {min(now, before):g}.\n'
                f"  If it is a growth rate already, the model must name it plainly, as {term.name}."
            )
        return 100 * (now / before - 1)

    def _lasts(self, term: Term, needed_by: Term) -> bool:
        """Without history, a typed value is taken to have held before. Not for its growth, which would be nil."""
        if term.name in self.history or term.transform != needed_by.transform:
            return False
        if self.by_date:
            note(
                "typed_value_lasts",
                f"{self.where}: {term} is typed and has no history, so its lags take the first year's value from the "
                "start. Give [macro] history for real lags.",
            )
        return True

    def _history_of(self, name: str, needed_by: Term | None) -> Series:
        if name in self.history:
            return self.history[name]
        need = f"{self.user} needs its last value" if needed_by is None else f"{needed_by} in {self.user} needs it"
        dated = self.history or any(series_in(self.values))
        before = date_in_words(self.origin, self.months) if dated else "the horizon"
        if self.history:
            fix = f"Add it to {next(iter(self.history.values())).source}, or map its header under [data] columns."
        else:
            fix = "Give a file of past values as [macro] history."
        raise InputError(f'{self.where}: "{name}" has no history before {before}, and {need}.\n  {fix}')
