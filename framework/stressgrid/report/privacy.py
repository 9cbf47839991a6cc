"""Results with no names, and results of one bank with nothing of any other.

Text that a user wrote is withheld or replaced as a whole, unless `harmless` allows it or the user vouches for it.
"""

import json
import re
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from stressgrid import shipped
from stressgrid.errors import InputError, Problems, count, listing, suggest
from stressgrid.findings import Finding
from stressgrid.quantities import POINT
from stressgrid.report import (
    contagion,
    formats,
    harmless,
    income,
    private_outline,
    private_segments,
    reviewing,
    segments,
)
from stressgrid.report.grid import (
    axes,
    capital_kind,
    has_groups,
    mixes_factors,
    swept_ranges,
    without_shared_figures,
)
from stressgrid.report.notices import caveats_of
from stressgrid.report.outline import outline_of
from stressgrid.store import findings as stored_findings

PREFIXES = ("Bank", "Institution", "Lender", "Entity")
TITLE = "Stress test"
CELL_ENDING = re.compile(r' \(cell "(?P<label>.*)"(?P<others> and [\d,]+ others?)?\)\.\Z', re.DOTALL)
LEGEND = (
    "Text that could hold a name is withheld, such as the title. Scenarios are numbered in the order of the exercise, "
    "without the baseline, and so are the values of an axis. Names that ship with stressgrid are kept."
)
KEPT_LEGEND = (
    "The title, the unit, the caveats and the scenarios' names are their author's. Other text that could hold a name "
    "is withheld, and such values of an axis are numbered."
)
SETTINGS_LEGEND = "The assumptions leave out the factors' correlation and mix, and the sources of any macro models."
SEGMENTS_LEGEND = 'Where the labels of a segment could hold a name, they are numbered by exposure, as in "label 1".'
# Marks results whose text is already withheld. It is an object, so that no stored attribute can pass for it.
WITHHELD = object()


def one_bank(results: xr.Dataset, bank: str, keep_text: bool = False) -> xr.Dataset:
    names = list(results["bank"].values)
    if str(bank) not in names:
        raise InputError(f'No bank is "{bank}". {_suggested_bank(str(bank), names)}')
    others = hidden_banks(results, bank)
    own = private_segments.of_one_bank(without_shared_figures(results.sel(bank=[str(bank)])), others)
    # A country that only other banks hold is a factor too, and would show in a scenario's keys.
    foreign = segments.all_labels(results) - segments.all_labels(own) - set(results["sector"].values)
    own = own.isel(factor=[name not in foreign for name in own["factor"].values])
    held = (own["exposure"] > 0).any(["bank", "scenario"]).values
    own = _without_free_text(own.isel(sector=held if held.any() else [0]), others, keep_text, bank)
    return contagion.without_telling_figures(own)


def _suggested_bank(text: str, names: list[str]) -> str:
    """Banks go by a part of their legal names, which is too short to be near any."""
    part = " ".join(private_segments.words_of(text))
    holding = [name for name in names if part and part in " ".join(private_segments.words_of(name))]
    if not holding:
        return suggest(text, names)
    return f"Did you mean {'one of ' * (len(holding) > 1)}{listing(holding, 10)}?"


def anonymous(results: xr.Dataset, keep_text: bool = False) -> xr.Dataset:
    """Banks and groups are numbered by size, since their order by name would give names away."""
    names = list(results["bank"].values)
    hidden = hidden_banks(results)
    results = private_segments.anonymous(results, hidden)
    if mixes_factors(results):  # Any label can be a factor, and would show in a scenario's keys.
        shown = {*results["sector"].values, *segments.all_labels(results)}
        results = results.isel(factor=[name in shown for name in results["factor"].values])
    results = _without_free_text(results, hidden, keep_text).assign_attrs(anonymous=True)
    prefix = next(
        (p for p in PREFIXES if not any(re.match(rf"{p}\b[ \d]*$", name, re.IGNORECASE) for name in names)), "No."
    )
    size = results["exposure"].isel(scenario=0).values.sum(axis=1)
    order = np.argsort(-size, kind="stable")
    aliases = {"bank": _numbered(prefix, [names[bank] for bank in order])}
    if has_groups(results):
        group_of = results["bank_group"].values
        largest_first = sorted(dict.fromkeys(group_of[order]), key=lambda group: -size[group_of == group].sum())
        aliases["bank_group"] = aliases["group"] = _numbered("Group", largest_first)
    return contagion.without_telling_figures(_relabelled(results.isel(bank=order), aliases))


def hidden_banks(results: xr.Dataset, but: str | None = None) -> list[str]:
    """The banks of the results, and any others that findings name, such as those consolidated or left out."""
    named = [name for finding in stored_findings.from_attrs(results.attrs) for name in finding.banks]
    every = dict.fromkeys([*results["bank"].values, *named])
    return [name for name in every if but is None or name != str(but)]


def _numbered(prefix: str, names: list[str]) -> dict[str, str]:
    return {name: f"{prefix} {place:0{len(str(len(names)))}d}" for place, name in enumerate(names, start=1)}


def _relabelled(results: xr.Dataset, aliases: Mapping[str, Mapping[str, str]]) -> xr.Dataset:
    """`aliases` is by coordinate, and then by label."""
    return results.assign_coords(
        {
            name: (results[name].dims, np.array([own[label] for label in results[name].values], object))
            for name, own in aliases.items()
            if name in results.coords
        }
    )


def _without_free_text(results: xr.Dataset, hidden: list[str], keep_text: bool, bank: str | None = None) -> xr.Dataset:
    """`hidden` are the banks that must not be named, and `bank` is the one that the report is for, if there is one."""
    if keep_text:
        _refuse_names(results, hidden)
    if results.attrs.get("withheld") is WITHHELD:  # Labels of segments may have gone since.
        same = {name: {label: label for label in results[name].values} for name in ["stress", *_text_axes(results)]}
        return results.assign_attrs(outline=_outline(results, hidden, same))
    results = private_segments.without_named_ratings(income.with_source(results), hidden)
    written = json.loads(results.attrs["exercise"]).get("scenarios", {})
    sectors = _sectors(results, hidden)
    scenarios = _scenario_aliases([*written, *results["stress"].values])
    if keep_text:
        scenarios = {name: name for name in ("baseline", *results["stress"].values)}
    aliases = {axis: _axis_aliases(results[axis].values, sectors) for axis in _text_axes(results)}
    renamed = _relabelled(results, aliases | {"stress": scenarios})
    cells = dict(zip(results["scenario"].values, _cell_labels(renamed)))
    renamed = _relabelled(renamed, {"scenario": cells})

    unit = results.attrs["unit"]
    caveats = [text for text in caveats_of(results) if keep_text or harmless.is_our_caveat(text, sectors)]
    if others := len(caveats_of(results)) - len(caveats):
        caveats.append(_withheld(others, "caveat"))
    findings = _findings(stored_findings.from_attrs(results.attrs), cells, bank)
    findings.append(Finding("withheld", "note", KEPT_LEGEND if keep_text else LEGEND, confidential=False))
    findings.append(Finding("withheld", "note", SETTINGS_LEGEND, confidential=False))
    if segments.columns(results):
        findings.append(Finding("withheld", "note", SEGMENTS_LEGEND, confidential=False))
    replaced: dict[str, Any] = {
        "name": results.attrs["name"] if keep_text else TITLE,
        "unit": unit if keep_text or harmless.is_unit(unit) else "",
        "outline": _outline(results, hidden, aliases | {"stress": scenarios}),
        "defaults_taken": ["Withheld."] if results.attrs["defaults_taken"] else [],
        "caveats": caveats,
        "withheld": WITHHELD,
        "segments": results.attrs.get("segments", "{}"),  # As `private_segments` left them.
        "capital_kind": capital_kind(results),
        "mixes_factors": mixes_factors(results),
    }
    renamed.attrs = harmless.attributes(results.attrs) | stored_findings.as_attrs(findings) | replaced
    return _with_plain_sweep(renamed, results) if swept_ranges(results) else renamed


def _refuse_names(results: xr.Dataset, hidden: list[str]) -> None:
    """A net under the user's word, and no more: it knows only whole names."""
    sectors, ours = set(results["sector"].values), {"baseline", *shipped.files("scenario")}
    texts = [("title", results.attrs["name"]), ("unit", results.attrs["unit"])]
    texts += [("caveat", text) for text in caveats_of(results) if not harmless.is_our_caveat(text, sectors)]
    texts += [("scenario", name) for name in dict.fromkeys(results["stress"].values) if name not in ours]
    problems = Problems()
    for what, text, bank in private_segments.naming(texts, hidden):
        problems.append(
            f'The {what} "{text}" names "{bank}", which this report hides.\n'
            "  Reword it in the exercise and run that again, or go without --keep-text."
        )
    problems.raise_any()


def _text_axes(results: xr.Dataset) -> list[str]:
    return [axis for axis in axes(results) if results[axis].dtype.kind in "OTU"]


def _sectors(results: xr.Dataset, hidden: list[str]) -> set[str]:
    """With the factors. Under a mix, any column's labels may be factors."""
    names_a_bank = private_segments.namer(hidden)
    return {*results["sector"].values, *(name for name in results["factor"].values if not names_a_bank(name))}


def _outline(results: xr.Dataset, hidden: list[str], aliases: Mapping[str, Mapping[str, str]]) -> str:
    """The attribute that describes the scenarios."""
    given = outline_of(results)
    labels = {name: set(segments.labels(results, own)) for name, own in segments.columns(results).items()}
    series = private_outline.series_aliases(given, private_segments.namer(hidden))
    kept = private_outline.without_names(
        given, private_outline.Visible(_sectors(results, hidden), labels, series), aliases
    )
    return json.dumps(kept)


def _with_plain_sweep(withheld: xr.Dataset, results: xr.Dataset) -> xr.Dataset:
    """A swept key's name is ours, with its year if it has one. A sector or a macro variable may follow."""
    ranges, names = [], {}
    for place, own in enumerate(swept_ranges(results), start=1):
        parts = own.key.split(".")
        ours = 3 if parts[0] == "years" else 1
        key = ".".join(parts[:ours]) + (f" (key {place})" if parts[ours:] else "")
        names[own.coordinate] = f"swept_{place}"
        ranges.append(own._replace(key=key, coordinate=names[own.coordinate]))
    given = json.loads(results.attrs["sweep"])
    kept = {"points": given["points"], "on_top": given["on_top"], "ranges": [own._asdict() for own in ranges]}
    return withheld.rename(names).assign_attrs(sweep=json.dumps(kept))


def _scenario_aliases(names: list[str]) -> dict[str, str]:
    """A scenario that keeps its name still takes up its number, so that the others' are their places."""
    others = [name for name in dict.fromkeys(names) if name != "baseline"]
    ours = shipped.files("scenario")
    numbered = {name: name if name in ours else f"Scenario {place}" for place, name in enumerate(others, start=1)}
    return {"baseline": "baseline"} | numbered


def _axis_aliases(values: Iterable[str], sectors: set[str]) -> dict[str, str]:
    return {
        value: value if harmless.is_axis_value(value, sectors) else f"value {place}"
        for place, value in enumerate(dict.fromkeys(values), start=1)
    }


def _cell_labels(results: xr.Dataset) -> list[str]:
    points = [
        [f"{axis}={formats.as_written(point)}" for point in results[axis].values.tolist()] for axis in axes(results)
    ]
    return [", ".join(parts).removesuffix(f", {POINT}=0") for parts in zip(results["stress"].values, *points)]


def _findings(findings: list[Finding], cells: Mapping[str, str], bank: str | None) -> list[Finding]:
    """A count by kind of those that are withheld, which so reaches the first page, and then the others."""
    kept, withheld = [], []
    for finding in dict.fromkeys(findings):
        if text := _text_without_names(finding, cells, bank):
            kept.append(replace(finding, text=text))
        else:
            withheld.append(finding)
    coded = [finding for finding in withheld if finding.code != stored_findings.UNCODED]
    counts = []
    for noun in ("warning", "reviewed warning", "note"):
        if own := [finding for finding in coded if _noun(finding) == noun]:
            counts.append(Finding("withheld", own[0].severity, _count_by_kind(own, bank), confidential=False))
    if uncoded := len(withheld) - len(coded):
        text = _withheld(uncoded, "note") + " The store's release did not tell warnings from notes."
        counts.append(Finding("withheld", "warning", text, confidential=False))
    return [*counts, *kept]


def _noun(finding: Finding) -> str:
    return "reviewed warning" if reviewing.is_reviewed(finding) else finding.severity


def _text_without_names(finding: Finding, cells: Mapping[str, str], bank: str | None) -> str | None:
    if finding.code in harmless.REWORDED:
        prefix = reviewing.PREFIX if reviewing.is_reviewed(finding) else ""
        return prefix + harmless.REWORDED[finding.code]
    if finding.confidential or finding.banks or finding.borrowers:
        return None
    if finding.code in harmless.ACROSS_BANKS and bank is not None:
        return None
    if finding.code in harmless.CELL_FINDINGS:
        if not (ending := CELL_ENDING.search(finding.text)):
            return None
        label = cells.get(ending["label"])  # A selection may lack the cell.
        which = f'cell "{label}"{ending["others"] or ""}' if label else "in some cells of the run"
        return f"{finding.text[: ending.start()]} ({which})."
    return finding.text if finding.code in harmless.PLAIN_FINDINGS | harmless.ACROSS_BANKS else None


def _count_by_kind(findings: list[Finding], bank: str | None) -> str:
    """A bank is not told the kinds of those on other banks alone, such as that one starts below its hurdle."""
    told = [finding for finding in findings if bank is None or not finding.banks or bank in finding.banks]
    text = _withheld(len(findings), _noun(findings[0]))
    if kinds := Counter(finding.code for finding in told):
        text += f" By kind: {', '.join(f'{code} ({number:,})' for code, number in kinds.items())}."
    if own := dict.fromkeys(finding.code for finding in told if bank in finding.banks):
        text += f" This bank is named in: {', '.join(own)}."
    if others := len(findings) - len(told):
        text += f" {others:,} {'is' if others == 1 else 'are'} about other banks only."
    return text


def _withheld(number: int, noun: str) -> str:
    verb, pronoun = ("is", "it") if number == 1 else ("are", "them")
    return f"{count(number, noun)} {verb} withheld, as such text can hold names. The full report has {pronoun}."
