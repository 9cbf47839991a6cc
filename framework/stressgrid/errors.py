"""What can go wrong, in words for the user."""

import difflib
from collections.abc import Iterable, Sequence


class StressgridError(Exception):
    """A failure with a cause that the user can act on."""

    exit_status = 1


class InputError(StressgridError, ValueError):
    """Bad input. The message names the file, the row, the cause and the fix."""

    exit_status = 2


class StoreError(StressgridError):
    """The store is unfinished or damaged."""

    exit_status = 3


class StressgridWarning(UserWarning):
    """Something that the reader of the results should know."""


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


def one_of(value: object, choices: Iterable[object], what: str) -> int:
    """The place of `value` among the choices. Any other is refused, with the nearest."""
    known = list(choices)
    if value not in known:
        raise InputError(f'There is no {what} "{value}". {suggest(str(value), map(str, known))}')
    return known.index(value)
