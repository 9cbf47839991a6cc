"""Findings on the terminal. Notes are shown as they arise, and warnings last, where they are seen."""

import os
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Annotated, Any

import typer

from stressgrid.cli.console import tell
from stressgrid.errors import StressgridNote, StressgridWarning, count
from stressgrid.findings import announce, warnings_in

if TYPE_CHECKING:
    import xarray as xr

Strict = Annotated[bool, typer.Option("--strict", help="Exit with status 2 if there is a warning.")]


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


def repeat_findings(results: "xr.Dataset", notes: bool = False) -> None:
    """Warnings go wherever results do, and notes only when asked. Those of format 1 could be either, and go too."""
    from stressgrid.store.findings import UNCODED, from_attrs

    findings = from_attrs(results.attrs)
    for finding in findings:
        if notes or finding.severity == "warning" or finding.code == UNCODED:
            announce(finding)


def point_to_notes(results: "xr.Dataset") -> None:
    from stressgrid.store.findings import UNCODED, from_attrs

    coded = [finding for finding in from_attrs(results.attrs) if finding.code != UNCODED]
    if notes := len(coded) - len(warnings_in(coded)):
        tell(f"--notes shows the run's {count(notes, 'note')}.")


def tell_caveats(*runs: "xr.Dataset") -> None:
    from stressgrid.report.notices import caveats_of

    for text in dict.fromkeys(text for results in runs for text in caveats_of(results)):
        tell(f"Caveat: {text}")
