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
from stressgrid.cli.messages import Notes, repeat_findings, tell_caveats, tell_findings

if TYPE_CHECKING:
    import xarray as xr


app = typer.Typer()
TOP_ROWS = 10


@app.command()
def explain(
    store: Store,
    bank: Bank = None,
    scenario: Annotated[str, typer.Option(help="The scenario to look at, or a cell of the grid.")] = "baseline",
    confidence: Annotated[
        float | None,
        typer.Option(help="The confidence level at which the tail begins. By default it is the run's highest."),
    ] = None,
    top: Top = None,
    form: FormatOption = None,
    out: Annotated[
        Path | None,
        typer.Option("--out", help="Write every borrower's contribution to this file, or with --by every segment's."),
    ] = None,
    by: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME",
            help="The segments to split the tail by, as in country,rating. `segment` stands for all of them.",
        ),
    ] = None,
    given: Annotated[
        str | None,
        typer.Option(metavar="BANK", help="Show instead each other bank's chance of breaching when this one does."),
    ] = None,
    notes: Notes = False,
) -> None:
    """Show the sectors, segments and borrowers behind a bank's tail or the system's, or who breaches with a bank."""
    from stressgrid.report import by_segment, chances, formats, horizon
    from stressgrid.report.grid import opened
    from stressgrid.report.text import as_text

    top = top_rows(top, TOP_ROWS, Format.text if out else chosen_format(form, out))  # With a file, text is shown too.
    if given is not None:
        warn_of(unused({"bank": bank, "confidence": confidence, "by": by}, "with --given"))
        _breaches_given(store, given, scenario, top, form, out, notes)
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
    repeat_findings(results, notes)


def _breaches_given(
    store: str, bank: str, scenario: str, top: int, form: Format | None, out: Path | None, notes: bool
) -> None:
    from stressgrid.report.grid import opened

    results = opened(store)
    found = sg.breaches_given(store, bank, scenario)

    def text() -> str:
        return _joint_text(found, results, top)

    emit(found.banks, form, out, text)
    if out is not None:
        show(text())
    tell_caveats(results)
    tell_findings(results, notes)


def _joint_text(found: "sg.JointBreaches", results: "xr.Dataset", top: int) -> str:
    from stressgrid.report import chances, contagion, formats, horizon
    from stressgrid.report.text import as_text

    def chance(probability: float, error: float | None) -> str:
        return f"{formats.with_error(100 * probability, 100 * (error or 0), 0)}%"

    others, several_years = found.banks, horizon.over_years(results)
    when, cell = " in some year" if several_years else "", list(results["scenario"].values).index(found.scenario)
    lines = [
        f"{formats.printable(found.scenario)}: {formats.printable(found.bank)} breaches its hurdle{when} with a "
        f"probability of {chance(found.probability, found.probability_se)}, {chances.given_cell(results, cell)}."
    ]
    if found.probability:
        then, always = (others[name].sum() for name in ("conditional_probability", "breach_probability"))
        lines.append(
            f"When it does, the mean number of other banks that breach is {then:,.2f} of {len(others):,}, "
            f"against {always:,.2f} over all paths."
        )
    else:
        others = others.drop(columns=["conditional_probability", "conditional_probability_se"])
    if found.probability_after_contagion is not None:
        after = chance(found.probability_after_contagion, found.probability_after_contagion_se)
        then = others["conditional_probability_after_contagion"].sum()
        lines.append(f"With contagion its probability is {after}, and a mean of {then:,.2f} others breach with it.")
    which = f"The {top} of {len(others):,} banks" if len(others) > top else "First the banks"
    lines.append(f"\n{which} whose chance rises most:")
    lines.append(as_text(others.head(top), over_years=several_years))
    notes = ["Chances are ± one standard error."]
    if found.probability_after_contagion is None:
        notes.append("Banks breach together through shared risks alone, as the exercise has no [contagion].")
    else:
        notes += contagion.on_debts(results)
    return "\n".join([*lines, " ".join(notes)])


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
