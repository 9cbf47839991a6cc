"""Findings as they lie in the attributes of results."""

import dataclasses
import json
import re
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

from stressgrid.findings import Finding
from stressgrid.store import records

if TYPE_CHECKING:
    import xarray as xr

UNCODED = "uncoded"
# Format 1 kept only sentences: first those on the inputs, of which these kinds name no bank or borrower.
HARMLESS = re.compile(r'The grid overrides |[\d,]+ paths leave |The macro baseline |Scenario ".*income is not stressed')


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
    return [
        Finding(UNCODED, "note", text, confidential=index < attrs["input_notes"] and not HARMLESS.match(text))
        for index, text in enumerate(attrs["notes"])
    ]


def added(results: "xr.Dataset", more: list[Finding]) -> "xr.Dataset":
    return results.assign_attrs(as_attrs(dict.fromkeys(from_attrs(results.attrs) + more)))
