"""What the reader of the results should know: notes and warnings, kept as records."""

import inspect
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Literal

from stressgrid.errors import InputError, StressgridNote, StressgridWarning, count, listing


@dataclass(frozen=True)
class Finding:
    """One note or warning on an exercise or a run.

    Attributes
    ----------
    code : str
        The kind of finding. Programs should test this, since the wording may change.
    severity : {"note", "warning"}
        A warning may change the verdict. A note only informs.
    text : str
        The finding in words.
    banks, borrowers : tuple of str
        All that the finding is about, even where the text lists only the first few.
    confidential : bool
        Whether the text can quote an input file. Anonymous and one-bank reports withhold such findings.

    Examples
    --------
    >>> finding = sg.Exercise.load("spring", simulation={"paths": 2000}).findings[0]
    >>> finding.code, finding.severity
    ('few_paths', 'warning')
    """

    code: str
    severity: Literal["note", "warning"]
    text: str
    banks: tuple[str, ...] = ()
    borrowers: tuple[str, ...] = ()
    confidential: bool = True


_collectors: ContextVar[tuple[list[Finding], ...]] = ContextVar("collectors", default=())
_muted: ContextVar[tuple[str, ...]] = ContextVar("muted", default=())


@contextmanager
def muted(*codes: str) -> Iterator[None]:
    """Drops these kinds of finding inside, for a caller that has looked for them in a better place."""
    token = _muted.set(codes)
    try:
        yield
    finally:
        _muted.reset(token)


@contextmanager
def collecting() -> Iterator[list[Finding]]:
    """Lists the findings that are announced inside, so that they can be stored with the results."""
    findings: list[Finding] = []
    token = _collectors.set((*_collectors.get(), findings))
    try:
        yield findings
    finally:
        _collectors.reset(token)


def note(
    code: str, text: str, *, banks: Iterable[str] = (), borrowers: Iterable[str] = (), confidential: bool = True
) -> None:
    announce(Finding(code, "note", text, tuple(banks), tuple(borrowers), confidential))


def warn(
    code: str, text: str, *, banks: Iterable[str] = (), borrowers: Iterable[str] = (), confidential: bool = True
) -> None:
    announce(Finding(code, "warning", text, tuple(banks), tuple(borrowers), confidential))


def announce(finding: Finding) -> None:
    """Gives a finding to the user as a Python warning, and to whatever is collecting."""
    collectors = _collectors.get()
    if finding.code in _muted.get() or (collectors and finding in collectors[-1]):
        return
    for findings in collectors:
        findings.append(finding)
    level, frame = 1, inspect.currentframe()
    while frame and frame.f_back and frame.f_globals.get("__name__", "").startswith(("stressgrid", "functools")):
        level, frame = level + 1, frame.f_back  # Point at the user's line, not ours.
    message = StressgridWarning(finding.text) if finding.severity == "warning" else StressgridNote(finding.text)
    message.finding = finding
    warnings.warn(message, stacklevel=level)


def warnings_in(findings: Iterable[Finding]) -> list[Finding]:
    return [finding for finding in dict.fromkeys(findings) if finding.severity == "warning"]


def texts_by_severity(findings: list[Finding]) -> tuple[list[str], list[str]]:
    """The warnings, and the notes."""
    notes = [finding.text for finding in dict.fromkeys(findings) if finding.severity == "note"]
    return [finding.text for finding in warnings_in(findings)], notes


def refuse_warnings(findings: Iterable[Finding], state: str) -> None:
    """What `strict` does. `state` is a sentence that says how far the work has got."""
    if not (found := warnings_in(findings)):
        return
    for finding in found:
        announce(finding)
    codes = listing(list(dict.fromkeys(finding.code for finding in found)))
    raise InputError(
        f"A strict check allows no warning, and found {count(len(found), 'warning')}: {codes}. {state}".rstrip()
        + "\n  Mend what each says, or go without strict."
    )
