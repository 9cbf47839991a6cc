"""Writing the report."""

import os
from pathlib import Path

from stressgrid.errors import InputError
from stressgrid.report import privacy
from stressgrid.report.grid import computed, consistent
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
    dataset = computed(consistent(results))
    dataset = findings.added(dataset, late_findings(dataset))
    if bank is not None:
        dataset = privacy.one_bank(dataset, bank)
    if anonymize:
        dataset = privacy.anonymous(dataset)
    if ending == ".xlsx":
        from stressgrid.report.workbook import render_workbook

        return write_file(out, render_workbook(dataset), originals)
    from stressgrid.report.page.render import render_page

    return write_file(out, render_page(dataset), originals)
