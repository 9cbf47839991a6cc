"""Commands that fill a store: run, submit, work, finish, status, verify, cancel, doctor and keys."""

import re
import shlex
from pathlib import Path
from typing import Annotated, Any

import typer

import stressgrid as sg
from stressgrid.api.arguments import unused, warn_of
from stressgrid.cli.console import Exercise, Store, progress, show, tell
from stressgrid.cli.first_run import compiling_ahead
from stressgrid.cli.messages import Strict
from stressgrid.cli.reading import show_summary
from stressgrid.cli.starting import Chunk, Dashboard, Paths, Studies, Workers, load
from stressgrid.display import duration
from stressgrid.errors import count, listing

app = typer.Typer()
Out = Annotated[
    str, typer.Option("--out", metavar="STORE", help="Where to keep the results: a folder, or s3://bucket/name.")
]
Overwrite = Annotated[
    bool,
    typer.Option(
        "--overwrite",
        help="Replace the run that the store holds, once the new run is whole. No other folder is ever replaced.",
    ),
]
Reuse = Annotated[
    str | None,
    typer.Option(
        metavar="STORE", help="Take every cell that this earlier store already has, and compute only the others."
    ),
]
PROFILE = "The site's profile is a shipped one (slurm, pbs, sge, lsf), or a file."


@app.command()
def run(
    context: typer.Context,
    exercise: Exercise,
    out: Out,
    workers: Workers = None,
    paths: Paths = None,
    chunk: Chunk = None,
    study: Studies = None,
    scheduler: Annotated[
        str | None,
        typer.Option(
            metavar="ADDRESS_OR_FILE", help="Use a Dask cluster that is already up, by its scheduler's address or file."
        ),
    ] = None,
    tls: Annotated[
        Path | None,
        typer.Option(
            metavar="DIR", help="With --scheduler: the folder of that cluster's keys, from `stressgrid keys`."
        ),
    ] = None,
    cluster: Annotated[
        str | None, typer.Option(metavar="PROFILE", help=f"Start workers as batch jobs. {PROFILE}")
    ] = None,
    mpi: Annotated[bool, typer.Option("--mpi", help="Use the ranks of mpirun as the cluster.")] = False,
    interface: Annotated[
        str | None, typer.Option(help="With --mpi: the network interface. For --cluster, set it in the profile.")
    ] = None,
    wait: Annotated[
        float | None,
        typer.Option(
            min=1,
            metavar="SECONDS",
            help="With --scheduler, --cluster or --mpi: give up after so many seconds with no worker.",
        ),
    ] = None,
    overwrite: Overwrite = False,
    reuse: Reuse = None,
    prepare: Annotated[bool, typer.Option("--prepare", help="Only make the store, for `work` and `finish`.")] = False,
    dashboard: Dashboard = False,
    strict: Strict = False,
) -> None:
    """Run an exercise. The same command resumes or repairs its store."""
    is_local = scheduler is None and cluster is None and not mpi
    if is_local and not prepare:
        context.with_resource(compiling_ahead(workers))
    loaded = load(exercise, paths, study, strict)
    place: dict[str, Any] = {
        "workers": workers,
        "scheduler": scheduler,
        "tls": tls,
        "cluster": cluster,
        "mpi": mpi,
        "interface": interface,
        "wait": wait,
        "dashboard": dashboard,
    }
    if prepare:
        warn_of(unused(place, "with --prepare, which only makes the store"), strict)
        sg.prepare(loaded, out, chunk=chunk, overwrite=overwrite, reuse=reuse, strict=strict)
        store = shlex.quote(out)
        show(
            f"Prepared {out}. For I from 1 to any N:\n  stressgrid work {store} --part I/N\nThen:\n"
            f"  stressgrid finish {store}"
        )
        return
    if isinstance(loaded, sg.Exercise) and not mpi:  # Its tables are let go before the workers start.
        from stressgrid.api.destination import Destination

        loaded = Destination.of(loaded, out, chunk, overwrite).plan
    with progress() as report:
        results = sg.run(
            loaded,
            out,
            processes=is_local,
            chunk=chunk,
            overwrite=overwrite,
            reuse=reuse,
            progress=report,
            strict=strict,
            **place,
        )
    show_summary(results)
    of_sweep = " --by sweep or --by sensitivity" if "sweep" in results.attrs else ""
    store = shlex.quote(out)
    tell(f"\nNext: stressgrid table {store}{of_sweep}, or stressgrid report {store} --out report.html")


@app.command()
def submit(
    exercise: Exercise,
    out: Out,
    cluster: Annotated[str, typer.Option(metavar="PROFILE", help=PROFILE)],
    tasks: Annotated[
        int | None,
        typer.Option(
            min=1, help="How many parts to split each phase into. By default the profile's wall time decides."
        ),
    ] = None,
    paths: Paths = None,
    chunk: Chunk = None,
    study: Studies = None,
    overwrite: Overwrite = False,
    reuse: Reuse = None,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Print the scripts, and write and queue nothing.")] = False,
    strict: Strict = False,
) -> None:
    """Queue a run as job arrays with a closing job, and return. Submitting again queues only what is missing."""
    queued = sg.submit(
        load(exercise, paths, study, strict),
        out,
        cluster,
        tasks=tasks,
        chunk=chunk,
        overwrite=overwrite,
        reuse=reuse,
        dry_run=dry_run,
        strict=strict,
    )
    if dry_run:
        show("\n".join(f"# ---- {name} ----\n{script}" for name, script in queued.scripts.items()))
    elif not queued.scripts:
        show(f"{out} is complete, so nothing was queued.")
    else:
        show(f"Queued {count(sum(queued.job_counts.values()), 'job')}, in this order:")
        for script, id in queued.all_ids.items():
            show(f"  {script.removesuffix('.sh'):<14}{count(queued.job_counts[script], 'job'):>10}   id {id}")
        if len(queued.needed) not in (0, queued.parts):
            show(f"Only {len(queued.needed):,} of the simulation's {queued.parts:,} parts are among them.")
        show(f"Logs: {queued.folder}\nWatch it: stressgrid status {shlex.quote(out)}")


@app.command()
def work(
    store: Store,
    part: Annotated[str, typer.Option(metavar="I/N", help="Do part I of N, where I counts from 1.")] = "1/1",
    phase: Annotated[
        str | None,
        typer.Option(
            help="The phase to work on: simulate, merge, measure or contribute. By default the part is simulated, "
            "and the rest is left to `finish`."
        ),
    ] = None,
    workers: Annotated[
        int, typer.Option(min=1, help="How many processes to use. They share one copy of the book.")
    ] = 1,
) -> None:
    """Do one part of a prepared store, as a job of an array does."""
    if not (match := re.fullmatch(r"(\d+)/(\d+)", part)):
        raise sg.InputError(f'--part is "{part}". Write it like 3/8.')
    with progress() as report:
        done = sg.work(
            store, int(match[1]), int(match[2]), phase=phase, workers=workers, processes=True, progress=report
        )
    show(f"Part {part} is done: {count(done, 'task')} computed.")


@app.command()
def finish(store: Store, workers: Workers = None, dashboard: Dashboard = False) -> None:
    """Do what is left of a store after its simulation, and mark it complete."""
    with progress() as report:
        results = sg.finish(store, workers=workers, processes=True, progress=report, dashboard=dashboard)
    show_summary(results)


def _report(store: str, status: Any, checked: str) -> None:
    done = f"{status.done:,} of {count(status.tasks, 'task')} done ({status.done / max(status.tasks, 1):.0%})"
    show(f"{store} is complete{checked}." if status.state == "complete" else f"{store} is {status.state}: {done}.")
    if status.damaged:
        show(f"{count(len(status.damaged), 'file')} missing or changed: {listing(status.damaged, 10)}.")
    if status.replacing:
        show("An overwrite has begun and not ended. The earlier result stays until the new one is whole.")
    for kind, jobs in (status.queue or {}).items():
        show(f"  {kind:<12}{jobs}")
    if status.ending:
        show(status.ending)
    if status.seconds_left is not None:
        show(f"About {duration(status.seconds_left)} of work is left, beside any wait in the queue.")
    if status.state != "complete":
        if not status.queue:
            tell("If no job is working on it, the command that made it resumes or repairs it.")
        raise typer.Exit(sg.StoreError.exit_status)


@app.command()
def status(store: Store) -> None:
    """Say how far a store is, what is in the queue, and the time left. Exits with 3 unless it is complete."""
    _report(store, sg.status(store), "")


@app.command()
def verify(store: Store) -> None:
    """Read every file of a store against its checksum."""
    _report(store, sg.verify(store), ", and every file is intact")


@app.command()
def cancel(
    store: Store,
    cluster: Annotated[
        str | None,
        typer.Option(
            metavar="PROFILE", help="The site's profile. It is needed only if the folder of the jobs' logs is gone."
        ),
    ] = None,
) -> None:
    """End a store's batch jobs. What they have done is kept, and the command that queued them resumes."""
    ended = sg.cancel(store, cluster)
    show(f"Cancelled {', '.join(ended)}. What was done is kept." if ended else f"Found no job for {store}.")


@app.command()
def doctor(
    cluster: Annotated[str, typer.Option(metavar="PROFILE", help=PROFILE)],
    out: Annotated[
        str | None,
        typer.Option(metavar="STORE", help="Where a run's store is to lie. By default it is in this folder."),
    ] = None,
    wait: Annotated[
        float | None,
        typer.Option(
            min=1, metavar="SECONDS", help="How many seconds to wait for the job to start. The default is 900."
        ),
    ] = None,
) -> None:
    """Try a site with one tiny job, and say what to mend. Exits with 1 if no run could work there."""
    diagnosis = sg.doctor(cluster, out, wait=wait)
    show(repr(diagnosis))
    if not diagnosis.ok:
        raise typer.Exit(1)


@app.command()
def keys(folder: Annotated[Path, typer.Argument(metavar="DIR", help="The folder to write the keys into.")]) -> None:
    """Write TLS keys for a Dask cluster that you start yourself."""
    from stressgrid.cluster.keys import flags_for, write_keys

    flags = shlex.join(flags_for(write_keys(folder)))
    show(
        f"Start `dask scheduler` and `dask worker` with:\n  {flags}\n"
        f"Then pass --tls {shlex.quote(str(folder))} to `stressgrid run`."
    )
