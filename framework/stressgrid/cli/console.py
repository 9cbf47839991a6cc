"""Results go to standard output. Progress, notes and errors go to standard error."""

import re
import sys
import time
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from stressgrid.display import duration
from stressgrid.errors import InputError
from stressgrid.tables.originals import guarding

if TYPE_CHECKING:
    import pandas as pd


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
Store = Annotated[str, typer.Argument(help="A store that `run` made.", metavar="STORE", callback=_guard_inputs)]


class Format(StrEnum):
    text = "text"
    csv = "csv"
    json = "json"


FormatOption = Annotated[Format | None, typer.Option("--format", help="Default: by the ending of --out, or else text.")]
OutOption = Annotated[Path | None, typer.Option("--out", help="Write to this file.")]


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
    if sys.stderr.isatty():
        from rich import progress as bars
        from rich.console import Console

        columns = (
            bars.TextColumn("{task.description}"),
            bars.BarColumn(),
            bars.TaskProgressColumn(),
            bars.TimeRemainingColumn(),
        )
        with bars.Progress(
            *columns, bars.TextColumn("left"), console=Console(stderr=True), transient=True, speed_estimate_period=600
        ) as bar:
            task = bar.add_task("Planning", total=1.0)
            yield lambda stage, done: bar.update(task, description=stage, completed=done)
        return
    start = last = time.monotonic()

    def report(stage: str, done: float) -> None:
        nonlocal last
        if (now := time.monotonic()) - last >= 10 and 0.005 < done < 1:  # Any sooner, start-up swamps the estimate.
            last = now
            tell(f"{stage}: {done:.0%} done, about {duration((now - start) * (1 - done) / done)} left.")

    yield report
