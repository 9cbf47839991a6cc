"""Writing the figures of some cells into a folder."""

import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from stressgrid.errors import count, listing
from stressgrid.findings import note, warn
from stressgrid.report.chapter import contents
from stressgrid.report.chapter.subject import Subject
from stressgrid.report.figures import index
from stressgrid.report.figures.cells import folder_names
from stressgrid.report.figures.data import table_of
from stressgrid.report.figures.folder import INDEX, Folder
from stressgrid.report.figures.index import Figure
from stressgrid.report.figures.panels import panels_of
from stressgrid.report.headings import whose
from stressgrid.report.notices import chart_foot
from stressgrid.tables.writer import csv_text

Progress = Callable[[str, float], None]


def write_cells(
    subject: Subject, cells: list[int], folder: Folder, which: str, progress: Progress | None
) -> list[Path]:
    """`which` says in words how the cells were chosen. Returns the files, of which the index is the first."""
    results, figures = subject.results, _figures(subject, cells)
    names = [INDEX, *(name for figure in figures for name in figure.files)]
    if removed := folder.make_room(names):
        note("figures_removed", f"Removed {count(len(removed), 'file')} of the earlier figures in {folder.path}.")

    foot, letters = chart_foot(results), set[str]()
    with _quiet_matplotlib():
        from stressgrid.report.figures.layout import pictures

        for done, figure in enumerate(figures, start=1):
            drawn = pictures(figure.chart, index.about(results, figure.scenario), foot)
            folder.write(dict(zip(figure.files, [drawn.png, drawn.svg, _csv(subject, figure)])))
            letters |= drawn.letters
            if progress:
                progress("Drawing", done / len(figures))
        warnings = _on_letters("".join(letters))

    summary = f"{count(len(figures), 'chart')} of {which}, as PNG and SVG with the data as CSV."
    folder.write({INDEX: index.index_text(results, figures, summary, list(warnings.values())).encode()})
    note("figures_written", f"Wrote {summary}")
    if strays := folder.strays(names):  # Not for the index, since their names may be what is withheld.
        warnings["other_figures"] = (
            f"{folder.path} also holds {count(len(strays), 'file')} that this run did not write: {listing(strays, 3)}. "
            "Such a file may show other results, or name banks. Move it away before you pass the folder on."
        )
    for code, text in warnings.items():
        warn(code, text)
    return [folder.path / name for name in names]


def _figures(subject: Subject, cells: list[int]) -> list[Figure]:
    # All cells are named, so that a cell has the same folder whichever others are drawn.
    folders = folder_names(subject.results["scenario"].values, taken=[INDEX])
    figures = []
    for cell in cells:
        for chart in contents.charts(subject, cell):
            panels_of(chart.spec)  # A chart that cannot be drawn is refused before any file is touched.
            figures.append(Figure(subject.label(cell), f"{folders[cell]}/{chart.name}", chart))
    return figures


def _csv(subject: Subject, figure: Figure) -> bytes:
    frame = table_of(figure.chart)
    if subject.banks == 1:
        frame.insert(0, "bank", whose(subject.results))
    frame.insert(0, "scenario", figure.scenario)
    return csv_text(frame).encode()


def _on_letters(letters: str) -> dict[str, str]:
    """Warnings, by code."""
    from stressgrid.report.figures.lettering import is_turned_around, missing_letters

    warnings = {}
    if missing := sorted(missing_letters(letters)):
        warnings["missing_letters"] = (
            f"No font on this machine has {count(len(missing), 'letter')} of the figures: {listing(missing)}. "
            "The PNG files show a box for each, and the SVG and CSV files have the text. Use those, or install a font "
            "such as Noto Sans for that script and delete matplotlib's cache of fonts."
        )
    if is_turned_around(letters):
        warnings["right_to_left"] = (
            "The PNG files show text that runs from right to left in the wrong order. Use the SVG files, or install "
            "matplotlib 3.11 or later."
        )
    return warnings


@contextmanager
def _quiet_matplotlib() -> Iterator[None]:
    """Where home is read-only it keeps its list of fonts in a temporary folder, and would say so at length."""
    logger = logging.getLogger("matplotlib")
    level = logger.level
    logger.setLevel(logging.ERROR)
    try:
        yield
    finally:
        logger.setLevel(level)
