"""Results with no names, and results of one bank with nothing of any other."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import replace

import numpy as np
import xarray as xr

from stressgrid.errors import count
from stressgrid.findings import Finding
from stressgrid.report.grid import axes, select, without_shared_figures
from stressgrid.store import findings as stored_findings

PREFIXES = ("Bank", "Institution", "Lender", "Entity")


def one_bank(results: xr.Dataset, bank: str) -> xr.Dataset:
    others = {name: "another bank" for name in results["bank"].values if name != bank}
    own = without_shared_figures(select(results, {"bank": bank}))
    held = (own["exposure"] > 0).any(["bank", "scenario"]).values
    own = own.isel(sector=held if held.any() else [0])
    return _scrubbed(own, others | {bank: bank}).assign_attrs(defaults_taken=[])


def anonymous(results: xr.Dataset, borrowers: Iterable[str]) -> xr.Dataset:
    """Banks are numbered by size, since their order by name would give names away."""
    names = list(results["bank"].values)
    prefix = next(
        (p for p in PREFIXES if not any(re.match(rf"{p}\b[ \d]*$", name, re.IGNORECASE) for name in names)), "No."
    )
    order = np.argsort(-results["exposure"].isel(scenario=0).values.sum(axis=1), kind="stable")
    aliases = {names[bank]: f"{prefix} {place:0{len(str(len(names)))}d}" for place, bank in enumerate(order, start=1)}
    free_text = "\n".join(_free_text(results)).casefold()
    mentioned = {name: "a borrower" for name in borrowers if len(name) > 3 and name.casefold() in free_text}
    renamed = results.isel(bank=order).assign_coords(bank=np.array(list(aliases.values()), object))
    return _scrubbed(renamed, mentioned | aliases)


def _labels(results: xr.Dataset) -> list[str]:
    names = ["scenario", "stress", "bank_group", "group", *axes(results)]
    return [name for name in names if name in results.coords and results[name].dtype.kind in "OTU"]


def _free_text(results: xr.Dataset) -> list[str]:
    return [
        results.attrs["name"],
        results.attrs["unit"],
        *(str(label) for name in _labels(results) for label in results[name].values),
    ]


def _scrubbed(results: xr.Dataset, aliases: Mapping[str, str]) -> xr.Dataset:
    """Replaces names in what the user wrote: the title, and the names of scenarios and groups."""
    text = "\n".join(_free_text(results)).casefold()
    # A short name or a bare number is too likely to be an ordinary word there.
    used = sorted(
        (name for name in aliases if len(name) > 2 and not name.isdecimal() and _words(name)[0] in text),
        key=len,
        reverse=True,
    )
    pattern = re.compile(
        "|".join(rf"((?<![^\W_]){'[ _-]'.join(map(re.escape, _words(name)))}(?![^\W_]))" for name in used) or "$^$.",
        re.IGNORECASE,
    )

    def clean(words: str) -> str:
        return pattern.sub(lambda match: aliases[used[(match.lastindex or 1) - 1]], words)

    labels = {}
    for name in _labels(results):
        cleaned: dict[str, str] = {}
        for label in dict.fromkeys(
            results[name].values if name != "bank_group" or "group" not in results.coords else results["group"].values
        ):
            new = clean(label)
            cleaned[label] = new if new not in cleaned.values() else f"{new} ({len(cleaned)})"
        labels[name] = (results[name].dims, np.array([cleaned[label] for label in results[name].values], object))
    findings = stored_findings.from_attrs(results.attrs)
    kept = [
        replace(each, text=clean(each.text))
        for each in findings
        if not (each.confidential or each.banks or each.borrowers)
    ]
    if withheld := len(findings) - len(kept):
        text = f"Withheld, as they can hold names: {count(withheld, 'note')} on the input files."
        kept.append(Finding("withheld", "note", text, confidential=False))
    attrs = stored_findings.as_attrs(kept) | {
        "name": clean(results.attrs["name"]),
        "unit": clean(results.attrs["unit"]),
        "exercise": "{}",
        "input_notes": 0,
    }
    return results.assign_coords(labels).assign_attrs(attrs)


def _words(name: str) -> list[str]:
    return name.casefold().split() or [name]
