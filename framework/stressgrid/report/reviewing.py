"""Warnings that a report's author has looked into. They move from its first page to its notes."""

from collections.abc import Collection
from dataclasses import replace

import xarray as xr

from stressgrid.errors import count, listing
from stressgrid.findings import Finding, warn
from stressgrid.store import findings as stored_findings

PREFIX = "Reviewed warning: "


def is_reviewed(finding: Finding) -> bool:
    return finding.severity == "note" and finding.text.startswith(PREFIX)


def with_reviewed(results: xr.Dataset, codes: Collection[str]) -> xr.Dataset:
    """Codes are named one by one, so that a script cannot wave through a new kind of warning."""
    findings = stored_findings.from_attrs(results.attrs)
    warnings = list(dict.fromkeys(finding for finding in findings if finding.severity == "warning"))
    known = list(dict.fromkeys(finding.code for finding in warnings))
    if unknown := [code for code in codes if code not in known]:
        own = f"Its warnings have {listing(known, len(known))}." if known else "It has no warnings."
        warn("no_effect", f"No warning of this run has the code {listing(unknown)}. {own}")
    if not (moved := [finding for finding in warnings if finding.code in codes]):
        return results
    kept = [finding for finding in findings if finding not in moved]
    notes = [replace(finding, severity="note", text=PREFIX + finding.text) for finding in moved]
    them = "it" if len(moved) == 1 else "them"
    text = f"This report's author has reviewed {count(len(moved), 'warning')}, and moved {them} to its notes."
    pointer = Finding("reviewed", "warning", text, confidential=False)
    return results.assign_attrs(stored_findings.as_attrs([*notes, *kept, pointer]))
