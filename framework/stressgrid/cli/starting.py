"""Commands that come before a run: demo, init, synthesize and scenarios."""

import shlex
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import stressgrid as sg
from stressgrid.api.arguments import unused, warn_of
from stressgrid.cli.console import progress, show, tell
from stressgrid.cli.first_run import compiling_ahead

if TYPE_CHECKING:
    import xarray as xr

app = typer.Typer()
Folder = Annotated[Path, typer.Argument(metavar="DIR", help="The folder to write into.")]
Paths = Annotated[
    int | None, typer.Option(min=1, help="Draw this many paths for each cell, in place of [simulation] paths.")
]
Chunk = Annotated[
    int | None,
    typer.Option(
        min=1,
        metavar="PATHS",
        help="How many paths one task simulates. It never changes a result, and a resumed store keeps its own.",
    ),
]
Workers = Annotated[
    int | None,
    typer.Option(min=1, help="How many workers to use. By default there is one for each core, as far as memory goes."),
]
Dashboard = Annotated[
    bool,
    typer.Option("--dashboard", help="Serve Dask's dashboard on 127.0.0.1 while tasks run, and print its address."),
]
Studies = Annotated[list[str] | None, typer.Option("--study", help="Add a shipped study to the grid. May be repeated.")]
USES = {
    "scenario": "Scenarios, for use = NAME under [scenarios.X]",
    "study": "Studies, for use = [NAME] under [grid]",
    "matrix": "Correlation matrices, for correlation = NAME",
    "map": "Sector maps, for sector_map = NAME under [data]",
    "model": "Models, for pd_model or income_model = NAME under [macro]",
    "profile": "Cluster profiles, for --cluster NAME",
}


class Book(StrEnum):
    corporate = "corporate"
    all = "all"


class Template(StrEnum):
    basic = "basic"
    supervisory = "supervisory"


TemplateOption = Annotated[
    Template,
    typer.Option(
        help="Which exercise to write. `basic` has one year. `supervisory` projects CET1 over three years, "
        "with IFRS 9 stages and a macro path."
    ),
]
DEMO_FOLDERS = {Template.basic: Path("stressgrid-demo"), Template.supervisory: Path("stressgrid-demo-supervisory")}


def load(exercise: str, paths: int | None, studies: list[str] | None = None, strict: bool = False) -> Any:
    """The exercise with the command line's changes. Without any, it may also be a store."""
    if paths is None and not studies:
        return exercise
    loaded = sg.Exercise.load(exercise, studies=studies or [], **({"simulation": {"paths": paths}} if paths else {}))
    if "simulation" not in loaded.settings.model.methods:
        where = "where nothing is simulated"
        if loaded.settings.sweep.get("expected_only"):
            where = "with expected_only under [sweep], which simulates nothing"
        warn_of(unused({"paths": paths}, where), strict)
    return loaded


@app.command()
def demo(
    context: typer.Context,
    folder: Annotated[
        Path | None,
        typer.Argument(
            metavar="DIR",
            help="The folder to write into. By default it is stressgrid-demo, or stressgrid-demo-supervisory.",
        ),
    ] = None,
    paths: Paths = None,
    workers: Workers = None,
    dashboard: Dashboard = False,
    template: TemplateOption = Template.basic,
) -> None:
    """Write a synthetic banking system, run it, and write its report."""
    context.with_resource(compiling_ahead(workers))
    from stressgrid.api.demo import refuse_another_store
    from stressgrid.cli.reading import show_summary

    folder = folder or DEMO_FOLDERS[template]
    store = folder / "results.zarr"
    refuse_another_store(store, template.value)
    exercise = sg.write_demo(folder, template.value)
    tell(f"Wrote {exercise}. Running it; the first run also compiles the kernel.")
    with progress() as report:
        results = sg.run(
            load(str(exercise), paths),
            store,
            workers=workers,
            processes=True,
            overwrite=True,
            progress=report,
            dashboard=dashboard,
        )
    show_summary(results)
    show(f"\n{_on_provisions(results) if template == Template.supervisory else _on_spillover(results)}")
    show(f"\nEach bank:  stressgrid table {shlex.quote(str(store))}")
    if template == Template.supervisory:
        show(f"Each year:  stressgrid table {shlex.quote(str(store))} --by year")
        show(f"The causes: stressgrid table {shlex.quote(str(store))} --by group,source")
    show(f"The report: {sg.write_report(store, folder / 'report.html').absolute()}")


def _on_spillover(results: "xr.Dataset") -> str:
    loss = results["expected_loss"].sum("sector")
    rise = 100 * (loss / loss.sel(scenario="baseline") - 1)
    spilt, alone = (rise.sel(scenario=name).values for name in ("auto_crisis", "auto_crisis_no_spillover"))
    return (
        f"The car crisis raises the banks' expected loss by {spilt.min():.0f} to {spilt.max():.0f}% with spill-over "
        f"to other sectors, and by at most {alone.max():.1f}% without."
    )


def _on_provisions(results: "xr.Dataset") -> str:
    adverse = results[["default_loss_by_year", "impairment_by_year"]].sel(scenario="adverse").sum("bank")
    first = adverse.isel(year=0) / adverse.sum("year")
    return (
        f"IFRS 9 brings losses forward: {adverse['year'].values[0]} has {float(first['default_loss_by_year']):.0%} of "
        f"the adverse scenario's default losses, but {float(first['impairment_by_year']):.0%} of its impairments."
    )


@app.command()
def init(folder: Folder, template: TemplateOption = Template.basic) -> None:
    """Write a commented exercise file and small tables to edit."""
    exercise = sg.init(folder, template.value)
    run = shlex.join(["stressgrid", "run", str(exercise), "--out", str(folder / "results.zarr")])
    tables = "three tables" if template == Template.basic else "its tables"
    show(f"Wrote {exercise} and {tables}. Edit them, then:\n  {run}")


@app.command()
def synthesize(
    folder: Folder,
    banks: Annotated[int, typer.Option(min=1, help="The number of banks.")] = 1578,
    loans: Annotated[int, typer.Option(min=1, help="The number of loans, over all banks.")] = 1_000_000,
    seed: Annotated[int, typer.Option(min=0, help="The seed of the random numbers.")] = 0,
    book: Annotated[
        Book,
        typer.Option(
            help="Which loans to write. `all` is a credit register with every class, country and rating, and with "
            "collateral."
        ),
    ] = Book.corporate,
) -> None:
    """Write a synthetic national system of any size, to try a cluster on."""
    show(f"Wrote {sg.synthesize(folder, banks, loans, seed, book.value)}.")


@app.command()
def scenarios(
    name: Annotated[
        str | None, typer.Argument(help="The name of one shipped file, which is then printed to copy and edit.")
    ] = None,
) -> None:
    """List the shipped scenarios, studies, matrices, maps, models and profiles."""
    from stressgrid import shipped
    from stressgrid.errors import suggest

    if name is not None:
        files = {key: path for kind in USES for key, path in shipped.files(kind).items()}
        if name not in files:
            raise sg.InputError(f'Nothing shipped is named "{name}". {suggest(name, files)}')
        show(files[name].read_text(encoding="utf-8").rstrip())
        return
    sections = [
        [USES[kind], *(f"  {key:<21} {text}" for key, text in entries.items())]
        for kind, entries in sg.scenarios().items()
    ]
    show("\n\n".join("\n".join(lines) for lines in sections))
