"""Writing the report."""

import os
from pathlib import Path

import xarray as xr

from stressgrid.errors import InputError
from stressgrid.report import privacy
from stressgrid.report.grid import Results, opened
from stressgrid.store.store import Store
from stressgrid.tables.writer import write_file


def write_report(
    results: Results, out: str | os.PathLike[str], bank: str | None = None, anonymize: bool = False
) -> Path:
    """Writes a page (.html) or a workbook (.xlsx). With `bank`, it holds nothing of any other bank."""
    ending = Path(out).suffix.lower()
    if ending not in (".html", ".htm", ".xlsx"):
        raise InputError(f"{Path(out).name}: a report is .html or .xlsx. Give the file one of these endings.")
    dataset = opened(results)
    source = results.encoding.get("source") if isinstance(results, xr.Dataset) else results
    if any(variable.chunks for variable in dataset.data_vars.values()):
        dataset = dataset.compute()
    if bank is not None:
        dataset = privacy.one_bank(dataset, bank)
    if anonymize:
        dataset = privacy.anonymous(dataset, Store.attach(source).borrowers() if source else [])
    if ending == ".xlsx":
        from stressgrid.report.workbook import render_workbook

        return write_file(out, render_workbook(dataset))
    from stressgrid.report.page import render_page

    return write_file(out, render_page(dataset))
