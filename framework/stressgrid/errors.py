"""What can go wrong, in words for the user."""

import difflib
from collections.abc import Iterable, Sequence
from typing import Any


class StressgridError(Exception):
    """A failure with a cause that the user can act on.

    `InputError` and `StoreError` derive from this class, so catching it catches them too. It is raised as it stands for
    other causes, such as a batch system that does not answer.

    Attributes
    ----------
    exit_status : int
        The status with which the command line ends: 1, unless a subclass has its own.

    Examples
    --------
    >>> try:
    ...     sg.Exercise.load("spring", model={"lgd": 45})
    ... except sg.StressgridError as error:
    ...     print(type(error).__name__, error.exit_status)
    InputError 2
    """

    exit_status = 1


class InputError(StressgridError, ValueError):
    """Bad input: a file, a table, a setting or an argument.

    The message says where the problem is, what it is, and what to do. It may list several problems. This is also a
    `ValueError`.

    Attributes
    ----------
    exit_status : int
        The status with which the command line ends: 2.

    Examples
    --------
    >>> try:
    ...     sg.charts.fall("results.zarr", scenario="crises")
    ... except sg.InputError as error:
    ...     print(error)
    There is no scenario "crises". Did you mean "crisis"?
    """

    exit_status = 2


class StoreError(StressgridError):
    """The store is unfinished or damaged, or another run has replaced it.

    Running the exercise into the same store again resumes an unfinished one, and repairs a damaged one.

    Attributes
    ----------
    exit_status : int
        The status with which the command line ends: 3.

    Examples
    --------
    >>> status = sg.prepare("spring", "unfinished.zarr")
    >>> sg.open_results("unfinished.zarr")
    Traceback (most recent call last):
        ...
    stressgrid.errors.StoreError: ...unfinished.zarr is unfinished. Run the same command again to resume it.
    """

    exit_status = 3


class StressgridWarning(UserWarning):
    """Something that may change the verdict, such as too few paths or a scenario that has no effect.

    The work goes on. What is said of an exercise also stays in its results, in ``results.attrs["notes"]``. Python's
    `warnings` filters can silence these warnings, or turn them into errors. A filter on this class covers
    `StressgridNote` too.

    Attributes
    ----------
    finding : Finding
        The same as a record, with its code.

    Examples
    --------
    >>> import warnings
    >>> with warnings.catch_warnings(record=True, action="always") as caught:
    ...     exercise = sg.Exercise.load("spring", simulation={"paths": 2000})
    >>> caught[0].category.__name__, caught[0].message.finding.code
    ('StressgridWarning', 'few_paths')
    >>> str(caught[0].message) in exercise.notes
    True
    """

    finding: Any = None


class StressgridNote(StressgridWarning):
    """Something that only informs, such as a unit that was converted. Filter this class to see warnings alone.

    Examples
    --------
    >>> import warnings
    >>> with warnings.catch_warnings(record=True, action="always") as caught:
    ...     warnings.simplefilter("ignore", sg.StressgridNote)
    ...     plan = sg.check("spring")
    >>> len(caught)
    0
    """


class Problems(list[str]):
    """Collects what is wrong with an input, so that the user sees all of it in one pass."""

    def raise_any(self) -> None:
        distinct = list(dict.fromkeys(self))
        if distinct:
            more = [f"... and {len(distinct) - 20} more problems."] if len(distinct) > 20 else []
            raise InputError("\n".join(distinct[:20] + more))


def suggest(word: str, choices: Iterable[str]) -> str:
    """'Did you mean ...?' for the nearest choice, or else the choices themselves."""
    by_case = {str(choice).casefold(): str(choice) for choice in choices}
    near = difflib.get_close_matches(str(word).casefold(), list(by_case), n=1)
    return f'Did you mean "{by_case[near[0]]}"?' if near else f"Choose from: {listing(list(by_case.values()), 20)}."


def listing(names: Sequence[object], most: int = 5) -> str:
    shown = ", ".join(f'"{name}"' for name in names[:most])
    return shown + (f" and {len(names) - most:,} more" if len(names) > most else "")


def count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def more_like_it(rows: int) -> str:
    """To follow a message on the first of so many rows."""
    return f" {count(rows - 1, 'more row')} like it." if rows > 1 else ""


def one_of(value: object, choices: Iterable[object], what: str) -> int:
    """The place of `value` among the choices. Any other is refused, with the nearest."""
    known = list(choices)
    if value not in known:
        raise InputError(f'There is no {what} "{value}". {suggest(str(value), map(str, known))}')
    return known.index(value)
