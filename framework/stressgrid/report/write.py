"""Writing the report, and its figures."""

import os
from collections.abc import Callable, Iterable
from pathlib import Path

import xarray as xr

from stressgrid.errors import InputError
from stressgrid.findings import Finding, warn
from stressgrid.report import privacy, sweep
from stressgrid.report.grid import computed, consistent, values_of
from stressgrid.report.lone_groups import lone_groups_warning
from stressgrid.store import findings
from stressgrid.store.origin import Results, late_findings, originals_of
from stressgrid.tables.writer import check_output, write_file


def write_report(
    results: Results, out: str | os.PathLike[str], bank: str | None = None, anonymize: bool = False
) -> Path:
    """Write the report, as one page that needs no network or as a workbook.

    Parameters
    ----------
    results : xarray.Dataset or path
        Results, or their store.
    out : path
        A file that ends in ``.html`` or ``.xlsx``.
    bank : str, optional
        Report on this bank, with nothing of any other.
    anonymize : bool
        Whether to number the banks by size, and leave out the names of banks and borrowers.

    Returns
    -------
    pathlib.Path
        The file that was written.

    Raises
    ------
    InputError
        If `out` has another ending or is one of the exercise's own files, or the bank is unknown.
    StoreError
        If the store is unfinished or damaged.

    Examples
    --------
    >>> sg.write_report("results.zarr", "beta.xlsx", bank="Beta Bank").name
    'beta.xlsx'
    """
    originals = [originals_of(results)]
    ending = check_output(out, originals).suffix.lower()
    if ending not in (".html", ".htm", ".xlsx"):
        raise InputError(f"{Path(out).name}: a report is .html or .xlsx. Give the file one of these endings.")
    dataset = _withheld(_finished(results), bank, anonymize)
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
    progress: Callable[[str, float], None] | None = None,
) -> list[Path]:
    """Write each chart of the report as PNG and SVG, with its data as CSV. This needs no browser and no network.

    Each cell has a subfolder. ``index.txt`` lists the files, and has the run's warnings and caveats in full.
    The figures that an earlier call wrote into the folder are removed. No other file is removed or replaced.

    Parameters
    ----------
    results : xarray.Dataset or path
        Results, or their store.
    out : path
        A folder, which is made if need be.
    bank : str, optional
        Draw this bank, with nothing of any other.
    anonymize : bool
        Whether to number the banks by size, and leave out the names of banks and borrowers.
    scenario : str or list of str, optional
        The name of a scenario for its worst cell, the label of a cell, or ``"all"`` for every cell. The default is the
        worst cell of each scenario. Give names as the exercise has them, even if the figures withhold them.
    progress : callable, optional
        Called after each chart with what is being done, and the share of the charts that is done.

    Returns
    -------
    list of pathlib.Path
        The files that were written. The first is the index.

    Raises
    ------
    InputError
        If the bank or a scenario is unknown, or a file would be replaced that is not an earlier figure.
    StoreError
        If the store is unfinished or damaged.

    Examples
    --------
    >>> index, *files = sg.write_figures("results.zarr", "figures", scenario="crisis")
    >>> [file.as_posix() for file in files if file.stem == "loss_tail"]
    ['figures/crisis/loss_tail.png', 'figures/crisis/loss_tail.svg', 'figures/crisis/loss_tail.csv']
    """
    from stressgrid.report.chapter.subject import Subject
    from stressgrid.report.figures.cells import chosen_cells, in_words
    from stressgrid.report.figures.files import write_cells
    from stressgrid.report.figures.folder import Folder

    folder = Folder(out, [originals_of(results)])
    dataset = _finished(results)
    subject, named = Subject(_withheld(dataset, bank, anonymize)), sweep.own_cells(dataset)
    labels, names = list(named["scenario"].values), list(named["stress"].values)
    wanted = None if scenario is None else [str(each) for each in values_of(scenario)]
    cells = chosen_cells(subject.results, labels, names, wanted)
    return write_cells(subject, cells, folder, in_words(cells, names, by_default=wanted is None), progress)


def _finished(results: Results) -> xr.Dataset:
    dataset = computed(consistent(results))
    return findings.added(dataset, late_findings(dataset))


def _withheld(dataset: xr.Dataset, bank: str | None, anonymize: bool) -> xr.Dataset:
    if bank is not None:
        dataset = privacy.one_bank(dataset, bank)
    if not anonymize:
        return dataset
    dataset = privacy.anonymous(dataset)
    if text := lone_groups_warning(dataset):
        warn("lone_groups", text)
        dataset = findings.added(dataset, [Finding("lone_groups", "warning", text, confidential=False)])
    return dataset
