"""The report and its figures. The user's labels are read here, since `report` reads nothing but the store."""

import os
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import TypeAlias

import pandas as pd

from stressgrid.errors import InputError, listing
from stressgrid.report import write
from stressgrid.report.display_names import DisplayNames
from stressgrid.store.origin import Results
from stressgrid.tables.reader import read_table

Labels: TypeAlias = str | os.PathLike[str] | Mapping[str, str]


def write_report(
    results: Results,
    out: str | os.PathLike[str],
    bank: str | None = None,
    anonymize: bool = False,
    *,
    keep_text: bool = False,
    labels: Labels | None = None,
    reviewed: str | Iterable[str] = (),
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
        Whether to number the banks by size, and leave out the names of banks and borrowers. Their figures stay, and can
        be matched with public data.
    keep_text : bool
        With `bank` or `anonymize`, vouch that the title, the unit, the caveats and the scenarios' names give no bank or
        borrower away, and keep them.
    labels : path or mapping, optional
        What to call sectors, labels of segments, groups, scenarios and macro series: a table with the columns ``name``
        and ``label``, or a mapping from name to label.
    reviewed : str or list of str, optional
        The codes of warnings that you have looked into. They move to the notes, and the first page counts them.

    Returns
    -------
    pathlib.Path
        The file that was written.

    Raises
    ------
    InputError
        If `out` has another ending or is one of the exercise's own files, the bank is unknown, two names would get one
        label, or a label or a kept text names a bank that is hidden.
    StoreError
        If the store is unfinished or damaged.

    Examples
    --------
    >>> sg.write_report("results.zarr", "beta.xlsx", bank="Beta Bank").name
    'beta.xlsx'
    >>> sg.write_report("results.zarr", "review.xlsx", anonymize=True, keep_text=True, labels={"crisis": "Slump"}).name
    'review.xlsx'
    """
    names = None if labels is None else read_labels(labels)
    return write.write_report(results, out, bank, anonymize, keep_text=keep_text, labels=names, reviewed=reviewed)


def write_figures(
    results: Results,
    out: str | os.PathLike[str],
    bank: str | None = None,
    anonymize: bool = False,
    *,
    scenario: str | Iterable[str] | None = None,
    keep_text: bool = False,
    labels: Labels | None = None,
    reviewed: str | Iterable[str] = (),
    beside: str | os.PathLike[str] | None = None,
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
        Whether to number the banks by size, and leave out the names of banks and borrowers. Their figures stay, and can
        be matched with public data.
    scenario : str or list of str, optional
        The name of a scenario for its worst cell, the label of a cell, or ``"all"`` for every cell. The default is the
        worst cell of each scenario. Give names as the exercise has them, even if the figures withhold them or
        give them labels.
    keep_text : bool
        With `bank` or `anonymize`, keep the title, the unit, the caveats and the scenarios' names, as in
        `write_report`.
    labels : path or mapping, optional
        What to call sectors, labels of segments, groups, scenarios and macro series, as in `write_report`.
    reviewed : str or list of str, optional
        The codes of warnings that you have looked into, as in `write_report`.
    beside : path, optional
        A report that goes with these figures. With `bank` or `anonymize`, any other file in the folder draws a warning.
    progress : callable, optional
        Called after each chart with what is being done, and the share of the charts that is done.

    Returns
    -------
    list of pathlib.Path
        The files that were written. The first is the index.

    Raises
    ------
    InputError
        If the bank or a scenario is unknown, a file would be replaced that is not an earlier figure, two names would
        get one label, or a label or a kept text names a bank that is hidden.
    StoreError
        If the store is unfinished or damaged.

    Examples
    --------
    >>> index, *files = sg.write_figures("results.zarr", "figures", scenario="crisis")
    >>> [file.as_posix() for file in files if file.stem == "loss_tail"]
    ['figures/crisis/loss_tail.png', 'figures/crisis/loss_tail.svg', 'figures/crisis/loss_tail.csv']
    """
    names = None if labels is None else read_labels(labels)
    return write.write_figures(
        results,
        out,
        bank,
        anonymize,
        scenario=scenario,
        keep_text=keep_text,
        labels=names,
        reviewed=reviewed,
        beside=beside,
        progress=progress,
    )


def read_labels(given: Labels) -> DisplayNames:
    if isinstance(given, Mapping):
        names = DisplayNames("labels", {str(name): label for name, label in given.items()})
        for name, label in names.by_name.items():
            if not (name and isinstance(label, str) and label.strip()):
                raise InputError(f"labels maps {name!r} to {label!r}. Give each name a label, as text.")
        return names
    if isinstance(given, str | os.PathLike):
        return _from_file(given)
    raise InputError(f"labels is a {type(given).__name__}. It must be a file, or a mapping from name to label.")


def _from_file(file: str | os.PathLike[str]) -> DisplayNames:
    table = read_table(file, "labels", ("name", "label"), keys=("name",))
    if absent := [column for column in ("name", "label") if column not in table]:
        raise InputError(
            f"{table.source}: no column {listing(absent)}. Its columns are {listing(table.headers, 12)}.\n"
            '  Head the exercise\'s names with "name", and what the report is to call them with "label".'
        )
    names = table.names("name")
    table.refuse_repeats(pd.DataFrame({"name": names}))
    return DisplayNames(table.source, dict(zip(names, table.names("label"))), os.path.expanduser(file))
