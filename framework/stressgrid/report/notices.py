"""What a report says beside its figures: warnings and caveats, which open it, and notes, which close it."""

from dataclasses import dataclass

import xarray as xr

from stressgrid.findings import texts_by_severity
from stressgrid.store import findings as stored_findings

UNSORTED = (
    "These results were stored by a release that did not tell warnings from notes. Read the notes at the end of this "
    "report, as any of them may change the verdict."
)


@dataclass(frozen=True)
class Notices:
    warnings: list[str]
    caveats: list[str]
    notes: list[str]

    @property
    def kinds_that_open(self) -> str:
        """Within a sentence, such as "warnings and caveats". Empty if there are neither."""
        by_kind = {"warnings": self.warnings, "caveats": self.caveats}
        return " and ".join(kind for kind, texts in by_kind.items() if texts)


def caveats_of(results: xr.Dataset) -> list[str]:
    """A store of format 1 has none."""
    return [text for text in dict.fromkeys(results.attrs.get("caveats", [])) if text.strip()]


def notices_of(results: xr.Dataset) -> Notices:
    findings = stored_findings.from_attrs(results.attrs)
    warnings, notes = texts_by_severity(findings)
    if any(finding.code == stored_findings.UNCODED for finding in findings):
        warnings.append(UNSORTED)
    return Notices(warnings, caveats_of(results), notes)


def chart_foot(results: xr.Dataset) -> list[str]:
    """The last lines of a saved chart, which leaves the warnings behind.

    They name no file, as they may be printed, and no numbers, as one warning may stand for several withheld ones.
    """
    kinds = notices_of(results).kinds_that_open
    lines = [f"Subject to the {kinds} of the exercise."] if kinds else []
    if name := results.attrs["name"]:
        lines.append(f"Source: {name.removesuffix('.')}.")
    return lines
