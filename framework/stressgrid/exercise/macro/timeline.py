"""Which dates the horizon stands for, and whether the files cover them."""

from collections.abc import Iterable
from dataclasses import dataclass

from stressgrid.errors import InputError, count
from stressgrid.exercise.macro.values import Series, Values, date_in_words, in_year, series_in
from stressgrid.findings import note, warn


@dataclass(frozen=True)
class Timeline:
    years: int
    start: int | None  # As [horizon] gives it.
    baseline: Values
    history: dict[str, Series]

    def origin(self, values: Values) -> int:
        """The month in which the horizon begins under this scenario. Without any dated file it does not matter."""
        if files := self._leading_files(values):
            return self._begins(files[0])
        if not self.history:
            return 0
        joint = next(iter(self.history.values())).end
        return joint if self.start in (None, joint // 12) else 12 * (self.start or 0)

    def check(self, values: Values) -> None:
        origin, files = self.origin(values), self._leading_files(values)
        for file in files:
            self._check_start(file)
            if (own := self._begins(file)) != origin:
                raise InputError(
                    f"{files[0].source} begins in {date_in_words(origin, files[0].months)}, and {file.source} in "
                    f"{date_in_words(own, file.months)}. A scenario is compared with the baseline of the same date.\n"
                    "  Take files of one exercise, or set [horizon] start to a year that both cover."
                )
        given = (*values.values(), *self.baseline.values())
        for file in _one_of_each(value for value in given if isinstance(value, Series)):
            self._check_length(file, origin)
        if self.history:
            self._check_joint(next(iter(self.history.values())), files[0] if files else None, origin)

    def _leading_files(self, values: Values) -> list[Series]:
        """Those that fix the dates. A file for later years only does so where there is no other."""
        first_year = [in_year(value, 0) for value in (*values.values(), *self.baseline.values())]
        files = _one_of_each(part for part in first_year if isinstance(part, Series))
        return files or _one_of_each(series_in(values))[:1]

    def _begins(self, file: Series) -> int:
        """Its first period in the year `start`."""
        return file.first if self.start is None else max(file.first, 12 * self.start)

    def _check_start(self, file: Series) -> None:
        if self.start is not None and not file.first // 12 <= self.start <= (file.end - 1) // 12:
            raise InputError(
                f"[horizon] start is {self.start}, but {file.source} covers {file.span}.\n"
                f"  Set start = {file.first // 12}, or leave it out."
            )

    def _check_length(self, file: Series, origin: int) -> None:
        end = origin + 12 * self.years
        span = f"{date_in_words(origin, file.months)} to {date_in_words(end - file.months, file.months)}"
        if file.end < end:
            whole = (file.end - origin) // 12
            fix = f"Set [horizon] years = {whole}, or extend the file." if whole else "Extend the file."
            raise InputError(
                f"{file.source} covers {file.span}, but the horizon of {count(self.years, 'year')} runs from {span}.\n"
                f"  {fix}"
            )
        text = f"{file.source}: the horizon takes {span}."
        if origin % 12:
            text += " Each of its years is the twelve months from " + date_in_words(origin, file.months)[5:] + "."
        if file.first < origin:
            text += " The rows before that serve only as history."
        note("macro_dates", text)

    def _check_joint(self, history: Series, file: Series | None, origin: int) -> None:
        joint = origin if file is None else file.first
        what = "the horizon" if file is None else file.source
        begins = date_in_words(joint, history.months if file is None else file.months)
        if history.end < joint or history.first >= origin:
            raise InputError(
                f"[macro] history, {history.source}, covers {history.span}, so it does not join {what}, which begins "
                f"in {begins}.\n  Give the history that ends just before."
            )
        if history.end > origin:
            warn(
                "history_overlaps",
                f"[macro] history, {history.source}, covers {history.span}, but {what} begins in {begins}. Only its "
                "earlier rows are used. If it was published later, its levels may have been revised, and would not "
                "join the scenario's.",
            )


def _one_of_each(series: Iterable[Series]) -> list[Series]:
    """The series of a file share their dates, so one stands for it."""
    return list({(each.source, each.first, each.end): each for each in series}.values())
