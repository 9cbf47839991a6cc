"""The commands, and how they end."""

import os
import sys
from collections import Counter
from typing import Annotated, Any

import typer

from stressgrid.cli import calibrating, checking, comparing, explaining, messages, reading, reversing, running, starting
from stressgrid.cli.console import tell
from stressgrid.cli.garbage import few_full_searches
from stressgrid.cli.interrupts import interruptible
from stressgrid.engine.process import with_stack_room
from stressgrid.errors import StressgridError
from stressgrid.version import __version__

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None)
for module in (starting, checking, running, reading, explaining, reversing, comparing):
    app.add_typer(module.app)
app.add_typer(calibrating.calibrate_app, name="calibrate")
app.add_typer(calibrating.import_app, name="import")


def _version(asked: bool) -> None:
    if asked:
        print(f"stressgrid {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    debug: Annotated[bool, typer.Option("--debug", help="Show tracebacks and Dask's log.")] = False,
    version: Annotated[
        bool, typer.Option("--version", callback=_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """System-wide bank credit stress tests. Start with `stressgrid demo`, or `stressgrid init DIR`."""


def _warn_of_repeats(arguments: list[str]) -> None:
    """Of an option that takes one value, only the last counts."""
    times = Counter(argument.partition("=")[0] for argument in arguments if argument.startswith("--"))
    if max(times.values(), default=0) < 2:
        return
    command: Any = typer.main.get_command(app)
    for argument in arguments:
        command = getattr(command, "commands", {}).get(argument, command)
    for option in command.params:
        for name in option.opts:
            if times[name] > 1 and not (option.multiple or option.is_flag):
                messages.warn_of_repeat(name, times[name])


def main(arguments: list[str] | None = None) -> None:
    arguments = sys.argv[1:] if arguments is None else arguments
    if "--debug" in arguments:  # Anywhere on the line, and for the workers too.
        os.environ["STRESSGRID_DEBUG"] = "1"
    for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(variable, "1")
    status: Any = 0
    try:
        with interruptible(), few_full_searches(), messages.shown():
            _warn_of_repeats(arguments)
            with_stack_room(app, [argument for argument in arguments if argument != "--debug"], prog_name="stressgrid")
    except SystemExit as end:
        status = end.code
    except Exception as error:
        if os.environ.get("STRESSGRID_DEBUG"):
            raise
        if isinstance(error, MemoryError):
            error = StressgridError("Out of memory. What is done is kept. Allow more memory, or use fewer workers.")
        ours = isinstance(error, StressgridError)
        tell(f"Error: {error}" if ours else f"Error: {type(error).__name__}: {error}\n  Add --debug to see where.")
        status = error.exit_status if isinstance(error, StressgridError) else 1
    if status == 130:
        tell("Interrupted. What is done is kept, and the same command resumes it.")
    sys.exit(1 if status == 130 else status)
