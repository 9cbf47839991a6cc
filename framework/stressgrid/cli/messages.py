"""Findings on the terminal. Notes are shown as they arise, and warnings last, where they are seen."""

import os
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Annotated, Any

import typer

from stressgrid.cli.console import tell
from stressgrid.errors import StressgridNote, StressgridWarning, count
from stressgrid.findings import Finding, announce, warnings_in

if TYPE_CHECKING:
    import xarray as xr

Strict = Annotated[bool, typer.Option("--strict", help="Exit with status 2 if there is a warning.")]
Notes = Annotated[bool, typer.Option("--notes", help="Show the run's notes, as well as its warnings.")]


@contextmanager
def shown() -> Iterator[None]:
    """Each once. The warnings of libraries are for developers, and are shown only with --debug."""
    seen: set[str] = set()
    held: list[str] = []

    def receive(message: Warning | str, category: type[Warning], *_: Any, **__: Any) -> None:
        if str(message) in seen:
            return
        seen.add(str(message))
        if issubclass(category, StressgridNote):
            tell(f"Note: {message}")
        elif issubclass(category, StressgridWarning):
            held.append(str(message))
        elif os.environ.get("STRESSGRID_DEBUG"):
            tell(f"{category.__name__}: {message}")

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("always", StressgridWarning)
            warnings.showwarning = receive
            yield
    finally:
        if held:
            tell("\n" + "\n".join(f"Warning: {text}" for text in held))


def repeated(results: "xr.Dataset", notes: bool = False) -> list[Finding]:
    """Warnings go wherever results do, and notes only when asked. Those of format 1 could be either, and go too."""
    from stressgrid.store.findings import UNCODED, from_attrs

    findings = from_attrs(results.attrs)
    return [finding for finding in findings if notes or finding.severity == "warning" or finding.code == UNCODED]


def repeat_findings(results: "xr.Dataset", notes: bool = False) -> None:
    for finding in repeated(results, notes):
        announce(finding)


def tell_findings(results: "xr.Dataset", notes: bool) -> None:
    """For a command that has --notes."""
    from stressgrid.store.findings import UNCODED, from_attrs

    repeat_findings(results, notes)
    if not notes:
        coded = [finding for finding in from_attrs(results.attrs) if finding.code != UNCODED]
        point_to_notes(len(coded) - len(warnings_in(coded)))


def point_to_notes(untold: int) -> None:
    if untold:
        tell(f"--notes shows the run's {count(untold, 'note')}.")


def warn_of_repeat(option: str, times: int) -> None:
    text = f"{option} is given {times} times, and only the last counts. Give it once."
    announce(Finding("no_effect", "warning", text, confidential=False))


def tell_caveats(*runs: "xr.Dataset") -> None:
    from stressgrid.report.notices import caveats_of

    for text in dict.fromkeys(text for results in runs for text in caveats_of(results)):
        tell(f"Caveat: {text}")
