"""Writing the report, and its figures."""

import os
from collections.abc import Callable, Iterable
from pathlib import Path

import xarray as xr

from stressgrid.errors import InputError
from stressgrid.findings import Finding, announce, warn
from stressgrid.report import privacy, sweep
from stressgrid.report.display_names import DisplayNames, labelled
from stressgrid.report.grid import computed, consistent, need_all_labels, values_of
from stressgrid.report.lone_groups import lone_groups_warning
from stressgrid.report.reviewing import with_reviewed
from stressgrid.report.wording import is_selection
from stressgrid.store import findings, selections
from stressgrid.store.origin import Results, late_findings, originals_of
from stressgrid.tables.originals import Originals
from stressgrid.tables.writer import check_output, write_file

NAMES_ONLY = (
    "Numbering hides names only. A bank's or a group's figures, such as its risk-weighted assets or its reported "
    "ratio, can be matched with public data, and then tell who it is."
)


def write_report(
    results: Results,
    out: str | os.PathLike[str],
    bank: str | None = None,
    anonymize: bool = False,
    *,
    keep_text: bool = False,
    labels: DisplayNames | None = None,
    reviewed: str | Iterable[str] = (),
) -> Path:
    """As `sg.write_report`, once its labels are read."""
    originals = _originals(results, labels)
    ending = check_output(out, originals).suffix.lower()
    if ending not in (".html", ".htm", ".xlsx"):
        fix = "Give the file one of these endings."
        if ending == ".pdf":
            fix = f"For a PDF, write {Path(out).stem}.html, open it in a browser, and print it to a file."
        raise InputError(f"{Path(out).name}: a report is .html or .xlsx. {fix}")
    dataset = _as_shown(_finished(results, bank, reviewed), bank, anonymize, keep_text, labels)
    if ending == ".xlsx":
        from stressgrid.report.workbook.render import render_workbook

        return write_file(out, render_workbook(dataset), originals)
    from stressgrid.report.page.render import render_page

    return write_file(out, render_page(dataset), originals)


def write_figures(
    results: Results,
    out: str | os.PathLike[str],
    bank: str | None = None,
    anonymize: bool = False,
    *,
    scenario: str | Iterable[str] | None = None,
    keep_text: bool = False,
    labels: DisplayNames | None = None,
    reviewed: str | Iterable[str] = (),
    beside: str | os.PathLike[str] | None = None,
    progress: Callable[[str, float], None] | None = None,
) -> list[Path]:
    """As `sg.write_figures`, once its labels are read."""
    from stressgrid.report.chapter.subject import Subject
    from stressgrid.report.figures.cells import chosen_cells, in_words
    from stressgrid.report.figures.files import write_cells
    from stressgrid.report.figures.folder import Folder

    folder = Folder(out, _originals(results, labels), is_private=anonymize or bank is not None, beside=beside)
    dataset = _finished(results, bank, reviewed)
    subject, named = Subject(_as_shown(dataset, bank, anonymize, keep_text, labels)), sweep.own_cells(dataset)
    cell_labels, names = list(named["scenario"].values), list(named["stress"].values)
    wanted = None if scenario is None else [str(each) for each in values_of(scenario)]
    cells = chosen_cells(subject.results, cell_labels, names, wanted)
    return write_cells(subject, cells, folder, in_words(cells, names, by_default=wanted is None), progress)


def _finished(results: Results, bank: str | None, reviewed: str | Iterable[str]) -> xr.Dataset:
    dataset = consistent(results)
    needed = set(selections.READ_WHOLE)
    if bank is not None:  # Its own report shows no group.
        needed.remove("group")
    need_all_labels(dataset, *needed)
    dataset = computed(dataset)
    return with_reviewed(findings.added(dataset, late_findings(dataset)), values_of(reviewed))


def _originals(results: Results, labels: DisplayNames | None) -> list[Originals]:
    return [originals_of(results), *([Originals.of(labels.file)] if labels and labels.file else [])]


def _as_shown(
    whole: xr.Dataset, bank: str | None, anonymize: bool, keep_text: bool, labels: DisplayNames | None
) -> xr.Dataset:
    """Labels come after names are withheld, so that they cannot change what is."""
    is_private = anonymize or bank is not None
    if keep_text and not is_private:
        text = "The option keep_text has no effect without bank or anonymize, as no text is withheld. Leave it out."
        warn("no_effect", text, confidential=False)
    if is_private and (keep_text or labels is not None) and is_selection(whole):
        text = (
            "These results are a selection of banks, so your text and labels were not searched for the others' names. "
            "Read them, or pass the whole results."
        )
        warn("names_unchecked", text, confidential=False)
    shown = whole if bank is None else privacy.one_bank(whole, bank, keep_text)
    if anonymize:
        shown = privacy.anonymous(shown, keep_text)
    if labels is not None:
        hidden = privacy.hidden_banks(whole, None if anonymize else bank) if is_private else []
        shown = labelled(shown, labels, whole, hidden)
    if not anonymize:
        return shown
    texts = {"names_only": NAMES_ONLY, "lone_groups": lone_groups_warning(shown)}
    warnings = [Finding(code, "warning", text, confidential=False) for code, text in texts.items() if text]
    for warning in warnings:
        announce(warning)
    return findings.added(shown, warnings)
