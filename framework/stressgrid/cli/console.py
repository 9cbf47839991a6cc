"""Results go to standard output. Progress, notes and errors go to standard error."""

import re
import sys
import time
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager, nullcontext
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from stressgrid.api.arguments import unused, warn_of
from stressgrid.cli.time_left import TimeLeft
from stressgrid.display import duration
from stressgrid.errors import InputError
from stressgrid.tables.originals import guarding

if TYPE_CHECKING:
    import pandas as pd

LOG_SECONDS = 10  # Between two lines of progress.


def _guard_inputs(context: typer.Context, given: str) -> str:
    """A command that takes an exercise or a store cannot write over any file behind it."""
    context.with_resource(guarding())
    return given


Exercise = Annotated[
    str,
    typer.Argument(
        help="The exercise file, its folder, or the store of a run.", metavar="EXERCISE", callback=_guard_inputs
    ),
]
Store = Annotated[
    str, typer.Argument(help="The store of results that `run` made.", metavar="STORE", callback=_guard_inputs)
]


class Format(StrEnum):
    text = "text"
    csv = "csv"
    json = "json"


FormatOption = Annotated[
    Format | None,
    typer.Option(
        "--format", help="The form of the output. By default it follows the ending of --out, or else is text."
    ),
]
Bank = Annotated[str | None, typer.Option(help="The bank to look at. By default it is the whole system.")]
Top = Annotated[int | None, typer.Option(min=1, help="How many rows to print as text. CSV and JSON hold them all.")]
OutOption = Annotated[Path | None, typer.Option("--out", help="Write the output to this file.")]


def _safe(text: str) -> str:
    return re.sub(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]", " ", text)


def tell(text: str) -> None:
    print(_safe(text), file=sys.stderr, flush=True)


def show(text: str) -> None:
    encoding = sys.stdout.encoding or "utf-8"
    print(_safe(text).encode(encoding, "replace").decode(encoding), flush=True)


def chosen_format(form: Format | None, out: Path | None) -> Format:
    if out is None:
        return form or Format.text
    return form or {".txt": Format.text, ".json": Format.json}.get(out.suffix.lower(), Format.csv)


def emit(frame: "pd.DataFrame", form: Format | None, out: Path | None, text: Callable[[], str]) -> None:
    """A table in the chosen format, to a file or to standard output."""
    from stressgrid.report.text import as_json
    from stressgrid.tables.writer import check_output, csv_text, write_file

    if out is not None and check_output(out).suffix.lower() in (".xlsx", ".xls", ".html", ".parquet"):
        raise InputError(
            f"{out.name}: this command writes text, CSV or JSON. `stressgrid report` writes Excel and HTML."
        )
    form = chosen_format(form, out)
    content = text() + "\n" if form == Format.text else csv_text(frame) if form == Format.csv else as_json(frame)
    if out is not None:
        tell(f"Wrote {write_file(out, content)}.")
    elif form == Format.text:
        show(content.removesuffix("\n"))
    else:
        sys.stdout.flush()
        sys.stdout.buffer.write(content.encode())  # UTF-8 for the next program, whatever the locale.


def pairs(given: Collection[str] | None, option: str) -> list[tuple[str, str]]:
    for entry in given or []:
        if "=" not in entry:
            raise InputError(f'{option} "{entry}" must be written NAME=VALUE.')
    return [(name.strip(), value.strip()) for name, _, value in (entry.partition("=") for entry in given or [])]


@contextmanager
def progress() -> Iterator[Callable[[str, float], None]]:
    """A bar with the time left on a terminal, and in a log a line every ten seconds."""
    time_left = TimeLeft()
    with _bar(time_left) if sys.stderr.isatty() else nullcontext(_log(time_left)) as display:

        def report(stage: str, done: float) -> None:
            time_left.record(time.monotonic(), done)
            display(stage, done)

        yield report


@contextmanager
def _bar(time_left: TimeLeft) -> Iterator[Callable[[str, float], None]]:
    from rich import progress as bars
    from rich.console import Console

    stage_column, left_column = bars.TextColumn("{task.description}"), bars.TextColumn("{task.fields[left]}")
    columns = stage_column, bars.BarColumn(), bars.TaskProgressColumn(), left_column
    with bars.Progress(*columns, console=Console(stderr=True), transient=True) as bar:
        task = bar.add_task("Planning", total=1.0, left="")

        def display(stage: str, done: float) -> None:
            left = _in_words(time_left) or "time left not known yet"
            bar.update(task, description=stage, completed=done, left=left)

        yield display


def _log(time_left: TimeLeft) -> Callable[[str, float], None]:
    last_line = time.monotonic()

    def display(stage: str, done: float) -> None:
        nonlocal last_line
        if (now := time.monotonic()) - last_line >= LOG_SECONDS and 0.005 < done < 1:
            last_line, left = now, _in_words(time_left)
            tell(f"{stage}: {done:.0%} done, {left}." if left else f"{stage}: {done:.0%} done.")

    return display


def _in_words(time_left: TimeLeft) -> str | None:
    return None if time_left.seconds is None else f"about {duration(time_left.seconds)} left"


def top_rows(top: int | None, default: int, form: Format = Format.text) -> int:
    """How many rows to print as text."""
    if form != Format.text:
        warn_of(unused({"top": top}, f"on {form.upper()}, which holds every row"))
    return top or default
