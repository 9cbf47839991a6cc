"""Findings as they lie in the attributes of results."""

import dataclasses
import json
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

from stressgrid.findings import Finding
from stressgrid.store import records

if TYPE_CHECKING:
    import xarray as xr

UNCODED = "uncoded"


def as_attrs(findings: Iterable[Finding]) -> dict[str, Any]:
    """The texts for people, and the whole records as JSON for programs."""
    findings = list(findings)
    return {
        "notes": [finding.text for finding in findings],
        "findings": json.dumps([dataclasses.asdict(finding) for finding in findings]),
    }


def from_attrs(attrs: Mapping[str, Any]) -> list[Finding]:
    if "findings" in attrs:
        return [records.rebuild(Finding, tree, {}) for tree in json.loads(attrs["findings"])]
    # Format 1 kept only sentences, and any of them may quote the user.
    return [Finding(UNCODED, "note", text) for text in attrs["notes"]]


def added(results: "xr.Dataset", more: list[Finding]) -> "xr.Dataset":
    return results.assign_attrs(as_attrs(dict.fromkeys(from_attrs(results.attrs) + more)))
