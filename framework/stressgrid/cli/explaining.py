"""The command `explain`: what lies behind a tail."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import stressgrid as sg
from stressgrid.api.arguments import unused, warn_of
from stressgrid.cli.console import (
    Bank,
    Format,
    FormatOption,
    Store,
    Top,
    chosen_format,
    emit,
    show,
    tell,
    top_rows,
)
from stressgrid.cli.messages import repeat_findings, tell_caveats

if TYPE_CHECKING:
    import xarray as xr


app = typer.Typer()
TOP_ROWS = 10


@app.command()
def explain(
    store: Store,
    bank: Bank = None,
    scenario: Annotated[str, typer.Option(help="A scenario, or a cell of the grid.")] = "baseline",
    confidence: Annotated[float | None, typer.Option(help="Default: the highest.")] = None,
    top: Top = None,
    form: FormatOption = None,
    out: Annotated[
        Path | None,
        typer.Option("--out", help="Write every borrower's contribution to this file, or with --by every segment's."),
    ] = None,
    by: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="Segments, as in country,rating. `segment` stands for all of them."),
    ] = None,
    given: Annotated[
        str | None,
        typer.Option(metavar="BANK", help="Instead, each other bank's chance of breaching when this one does."),
    ] = None,
) -> None:
    """Show the sectors, segments and borrowers behind a bank's tail or the system's, or who breaches with a bank."""
    from stressgrid.report import by_segment, chances, formats, horizon
    from stressgrid.report.grid import opened
    from stressgrid.report.text import as_text

    top = top_rows(top, TOP_ROWS, Format.text if out else chosen_format(form, out))  # With a file, text is shown too.
    if given is not None:
        warn_of(unused({"bank": bank, "confidence": confidence, "by": by}, "with --given"))
        _breaches_given(store, given, scenario, top, form, out)
        return
    results = opened(store)
    found = sg.explain(store, bank, scenario, confidence, _segment_columns(results, by) if by else None)
    headings = [] if found.segments is None else list(found.segments.select_dtypes(exclude="number"))

    def text() -> str:
        shortfall = formats.with_error(found.expected_shortfall, found.expected_shortfall_se, 2)
        when = f" over {horizon.span(results)}" if horizon.over_years(results) else ""
        parts = [
            f"{bank or 'The system'}, {scenario}: expected shortfall{when} at {formats.percent(found.confidence)} "
            f"is {shortfall}, {chances.GIVEN}."
        ]
        tables = {
            "Banks": found.banks,
            "Sectors": found.sectors,
            "Segments": None if found.segments is None else by_segment.for_people(found.segments, headings),
            "Borrowers": found.borrowers,
        }
        if "banks" in found.borrowers:
            tables["Borrowers that banks share"] = found.borrowers[found.borrowers["banks"] > 1]
        for title, frame in tables.items():
            if (
                frame is not None
                and len(frame)
                and not (title.endswith("share") and (found.borrowers["banks"][:top] > 1).all())
            ):
                rows = as_text(frame.head(top), headings if title == "Segments" else ())
                parts.append(f"{title}{f', the top {top} of {len(frame):,}' * (len(frame) > top)}:\n{rows}")
        return "\n\n".join(parts)

    first = ["borrower", "sector", "contribution"]
    borrowers = found.borrowers[first + [name for name in found.borrowers if name not in first]]
    emit(found.segments if by and found.segments is not None else borrowers, form, out, text)
    if out is not None:
        show(text())
    if "condensed_share" in results and results["condensed_share"].any():
        tell(
            "Note: The run was condensed, so a small borrower has its expected part of the tail, without its own luck."
        )
    tell_caveats(results)
    repeat_findings(results)


def _breaches_given(store: str, bank: str, scenario: str, top: int, form: Format | None, out: Path | None) -> None:
    from stressgrid.report import chances, formats, horizon
    from stressgrid.report.grid import opened
    from stressgrid.report.text import as_text

    results = opened(store)
    found = sg.breaches_given(store, bank, scenario)

    def text() -> str:
        several_years, others = horizon.over_years(results), found.banks
        chance = formats.with_error(100 * found.probability, 100 * found.probability_se, 0)
        name, cell = formats.printable(bank), list(results["scenario"].values).index(scenario)
        lines = [
            f"{formats.printable(scenario)}: {name} breaches its hurdle{' in some year' * several_years} with a "
            f"probability of {chance}%, {chances.given_cell(results, cell)}."
        ]
        if found.probability:
            then, always = (others[name].sum() for name in ("conditional_probability", "breach_probability"))
            lines.append(
                f"When it does, the mean number of other banks that breach is {then:,.2f} of {len(others):,}, "
                f"against {always:,.2f} over all paths."
            )
        title = f"The top {top} of {len(others):,}:\n" * (len(others) > top)
        note = "Chances are ± one standard error. Before contagion, banks breach together through shared risks alone."
        return "\n".join([*lines, "", f"{title}{as_text(others.head(top), over_years=several_years)}", note])

    emit(found.banks, form, out, text)
    if out is not None:
        show(text())
    tell_caveats(results)
    repeat_findings(results)


def _segment_columns(results: "xr.Dataset", by: list[str]) -> list[str]:
    """The columns that --by names, which may be spelt as for `table`."""
    from stressgrid.report import segments
    from stressgrid.report.request import names_in

    headings = segments.headings(results)
    column_of = {heading: name for name, heading in headings.items()}
    names = names_in(by, headings)
    if headings and "segment" in names:
        return list(headings)
    return [column_of.get(segments.heading_of(results, name), name) for name in names]
