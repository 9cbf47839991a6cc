"""The commands that show results: table and report."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import stressgrid as sg
from stressgrid.api.arguments import unused, warn_of
from stressgrid.cli.console import (
    Format,
    FormatOption,
    OutOption,
    Store,
    chosen_format,
    emit,
    pairs,
    progress,
    show,
)
from stressgrid.cli.messages import Notes, repeat_findings, tell_caveats, tell_findings
from stressgrid.errors import InputError

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

    from stressgrid.report.request import Request

app = typer.Typer()
# What a terminal has no room for. CSV and JSON have it all.
LEFT_OUT = {
    "bank": [
        "group",
        "value_at_risk",
        "tier1_ratio",
        "hurdle",
        "pykhtin_capital",
        "irb_capital",
        "irb_capital_ratio",
        "creditriskplus_value_at_risk",
    ],
    "method": ["group", "sector_hhi_pd_weighted"],
    "cause": ["group", "income"],
    "contagion": ["group", "central_shortfall_after_contagion", "capital_ratio_after_contagion_se"],
}


def _readable(frame: "pd.DataFrame", results: "xr.Dataset", by: str, whole: bool = False, levels: int = 1) -> str:
    """For the terminal: the labels that vary, and the highest confidence unless several `levels` were asked for."""
    from stressgrid.report import contagion, formats, horizon, terminal_years
    from stressgrid.report.grid import capital_kind

    notes = [] if by == "source" else [_unit(results)]
    if horizon.is_projected(results):
        frame = frame if whole else terminal_years.trimmed(frame, results, by)
        notes += terminal_years.notes(frame, results, by)
    notes += contagion.notes(results, by)
    if "confidence" in frame:
        at = "the confidence shown"
        if levels == 1:
            frame = frame[frame["confidence"] == (top := frame["confidence"].max())].drop(columns="confidence")
            at = formats.percent(top)
        notes.append(
            f"Tail figures are at {at}"
            + ", ± one standard error" * any(frame.columns.str.endswith("_se"))
            + ", given each scenario."
        )
    if not whole and (by != "bank" or "economic_capital" in frame or "depletion_bp" in frame):
        frame = frame.drop(
            columns=[name + end for name in LEFT_OUT.get(by, []) for end in ("", "_se")], errors="ignore"
        )
    if not whole and capital_kind(results) == "tier1":
        frame = frame.drop(columns="tier1_ratio", errors="ignore")
    in_blocks = "bank" in frame and frame["bank"].nunique() > 1
    if "year" in frame and "scenario" in frame:
        in_blocks = frame["scenario"].duplicated().any()
    return f"{_laid_out(frame, results, in_blocks)}\n{' '.join(notes)}"


def _readable_segments(frame: "pd.DataFrame", results: "xr.Dataset", request: "Request") -> str:
    """In each cell, and for each bank, the largest losses come first."""
    from stressgrid.report import by_segment, horizon, segments, terminal_years

    headings = list(segments.coordinates(results))
    frame = by_segment.for_people(frame, headings)
    notes = [_unit(results)]
    if horizon.is_projected(results):
        notes += terminal_years.notes(frame, results, None)
    if "expected_loss" in frame:
        owners = [name for name in ("scenario", "bank", "group") if name in frame]
        block = frame.groupby(owners, sort=False).ngroup()
        frame = frame.assign(figure=block).sort_values(["figure", "expected_loss"], ascending=[True, False])
        frame = frame.drop(columns="figure")
    if "share_of_loss" in frame:
        whose = "each bank's" if "bank" in frame else "each group's" if "group" in frame else "these banks'"
        notes.append(f"A share is of {whose} whole expected loss.")
    if chosen := [f"{name}={','.join(request.where[name])}" for name in request.where if name in headings]:
        notes.append(f"The table has only the loans with {' and '.join(chosen)}.")
    if "bank" in frame and "group" not in request.by:
        frame = frame.drop(columns="group", errors="ignore")
    in_blocks = "figure" not in frame and "scenario" in frame and frame["scenario"].duplicated().any()
    return f"{_laid_out(frame, results, in_blocks, headings)}\n{' '.join(notes)}"


def _unit(results: "xr.Dataset") -> str:
    return f"Unit of amounts: {results.attrs['unit'] or 'that of the exposures'}."


def _laid_out(frame: "pd.DataFrame", results: "xr.Dataset", in_blocks: bool, headings: Sequence[str] = ()) -> str:
    """As one table, or as one for each cell. `headings` are those of segments."""
    from stressgrid.report.grid import axes, capital_kind
    from stressgrid.report.horizon import over_years
    from stressgrid.report.text import as_blocks, as_text

    if in_blocks and "scenario" in frame:
        return as_blocks(frame, results, headings)
    return as_text(frame, [*axes(results), *headings], capital_kind(results), over_years(results))


def _leaves_out_points(results: "xr.Dataset", request: "Request", pivot: str | None) -> bool:
    """On a terminal, the usual tables show the points of a sweep only to someone who asks for them."""
    from stressgrid.quantities import POINT
    from stressgrid.report.request import SWEEP_VIEWS
    from stressgrid.report.sweep import cells_of_sweep

    by_label = any(f"{POINT}=" in str(label) for label in request.where.get("scenario", []))
    asked = request.view in SWEEP_VIEWS or POINT in (pivot, *request.where) or by_label
    return not asked and cells_of_sweep(results) is not None


def show_summary(results: "xr.Dataset") -> None:
    from stressgrid.report import sweep
    from stressgrid.report.text import verdict_lines

    text = verdict_lines(results)
    if is_swept := sweep.cells_of_sweep(results) is not None:
        text += f"\n{sweep.NO_PROBABILITY}" if results["capital"].notnull().all() else ""
        results = sweep.own_cells(results)
    if results.sizes["scenario"] <= 12:
        in_verdict = ["banks_below", "capital_shortfall", "banks_below_buffer", "buffer_shortfall"]
        frame = sg.table(results, "system").drop(columns=["exposure", *in_verdict], errors="ignore")
        title = "All banks together, in the scenarios' own cells" if is_swept else "All banks together"
        text += f"\n\n{title}:\n" + _readable(frame, results, "system")
        if "capital_by_year" in results and results.sizes["year"] > 1:
            path = sg.table(results, "year", pivot="year", value="capital_ratio")
            text += f"\n\n{_laid_out(path, results, in_blocks=False)}"
    show(text)
    repeat_findings(results)


@app.command()
def table(
    store: Store,
    by: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME",
            help="What a row stands for: bank (the default), group, sector, system, method, cause, failures or "
            "quartile. Or segments, as in country,rating or bank,country. `segment` stands for all of them. "
            "A run by year also has year, source, stage and to_rating, alone or with bank or group. "
            "With [contagion] there are contagion and systemic. "
            "A sweep has sweep and sensitivity, alone or with bank, group or system.",
        ),
    ] = None,
    scenario: Annotated[list[str] | None, typer.Option(help="Only this scenario or cell. May be repeated.")] = None,
    bank: Annotated[list[str] | None, typer.Option(help="Only this bank. May be repeated.")] = None,
    confidence: Annotated[
        float | None,
        typer.Option(help="Only this confidence level. By default CSV and JSON have all, and text the highest."),
    ] = None,
    where: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME=VALUE",
            help="Only this point of an axis or a sweep, group, sector, year or label of a segment. IT,ES is a list, "
            "and 68* a prefix. May be repeated.",
        ),
    ] = None,
    pivot: Annotated[
        str | None,
        typer.Option(metavar="AXIS", help="Give one column to each point of this axis or segment, or to each year."),
    ] = None,
    value: Annotated[
        str | None, typer.Option(metavar="FIGURE", help="Only this figure, or the one whose sweep is shown.")
    ] = None,
    form: FormatOption = None,
    out: OutOption = None,
    notes: Notes = False,
) -> None:
    """Print results."""
    from stressgrid.report import by_sweep, segments, sweep, terminal_sweep, views
    from stressgrid.report.grid import opened, select, swept_ranges
    from stressgrid.report.request import understood
    from stressgrid.report.text import verdict_lines

    chosen: dict[str, list[object]] = {}
    flags = [*(("scenario", name) for name in scenario or []), *(("bank", name) for name in bank or [])]
    for name, label in [*pairs(where, "--where"), *flags, *[("confidence", confidence)] * (confidence is not None)]:
        chosen.setdefault(name, []).append(label)
    results = opened(store)
    request = understood(results, by or "bank", chosen, pivot, views.VIEWS)
    is_brief = chosen_format(form, out) == Format.text and _leaves_out_points(results, request, pivot)
    shown = sweep.own_cells(results) if is_brief else results
    frame = views.answer(shown, request, pivot, value)

    def rows() -> str:
        levels = frame["confidence"].nunique() if "confidence" in chosen and "confidence" in frame else 1
        if request.view in by_sweep.VIEWS:
            return terminal_sweep.as_readable(frame, shown, levels)
        # The verdict has the swept values.
        own = frame.drop(columns=[each.coordinate for each in swept_ranges(shown)], errors="ignore")
        if request.view is None:
            return _readable_segments(own, shown, request)
        if request.view == "to_rating" and not (value or pivot):  # One row for each rating is easier to read.
            return _readable(views.answer(shown, request, "year", None), shown, request.view, whole=True)
        return _readable(own, shown, request.view, bool(value or pivot), levels)

    def text() -> str:
        of_loans = ["sector", *segments.coordinates(results), *views.YEARLY_LABELS]  # The verdict is on whole banks.
        of_banks = {name: labels for name, labels in request.where.items() if name not in of_loans}
        verdict = verdict_lines(select(segments.without_segments(results), of_banks))
        return f"{verdict}\n\n{rows()}" + (f"\n{terminal_sweep.OWN_CELLS_ONLY}" if is_brief else "")

    emit(frame, form, out, text)
    if out is not None or chosen_format(form, out) != Format.text:  # As text, the verdict has them.
        tell_caveats(results)
    tell_findings(results, notes)


@app.command()
def report(
    store: Store,
    out: Annotated[
        Path | None,
        typer.Option("--out", help="The file to write: a page if it ends in .html, or a workbook if it ends in .xlsx."),
    ] = None,
    bank: Annotated[
        str | None, typer.Option(help="Write this bank's own report, with nothing of any other bank.")
    ] = None,
    anonymize: Annotated[
        bool,
        typer.Option(
            "--anonymize",
            help="Leave out every name of a bank or borrower. Figures stay, and can be matched with public data.",
        ),
    ] = False,
    keep_text: Annotated[
        bool,
        typer.Option(
            "--keep-text",
            help="With --bank or --anonymize: vouch for the title, the unit, your caveats and the scenarios' names, "
            "and keep them.",
        ),
    ] = False,
    labels: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE",
            help="A table with the columns name and label: what to call sectors, labels of segments, groups, scenarios "
            "and macro series.",
        ),
    ] = None,
    reviewed: Annotated[
        list[str] | None,
        typer.Option(
            metavar="CODE",
            help="Move the warnings with this code from the first page to the notes. May be repeated. For a code that "
            "the run lacks, a warning lists those that it has.",
        ),
    ] = None,
    figures: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Write each chart into this folder as PNG and SVG, with its data as CSV."),
    ] = None,
    scenario: Annotated[
        list[str] | None,
        typer.Option(
            help="With --figures: a scenario for its worst cell, a cell of the grid, or `all`. May be repeated. "
            "Default: the worst cell of each scenario."
        ),
    ] = None,
) -> None:
    """Write the report, as one page or as a workbook, or its charts as files."""
    from stressgrid.report.grid import opened

    if out is None and figures is None:
        raise InputError("report needs a place to write. Give --out FILE for a page or a workbook, or --figures DIR.")
    if out is not None:
        file = sg.write_report(store, out, bank, anonymize, keep_text=keep_text, labels=labels, reviewed=reviewed or ())
        show(str(file.absolute()))
    if figures is None:
        warn_of(unused({"scenario": scenario or None}, "without --figures"))
    else:
        with progress() as told:
            index, *_ = sg.write_figures(
                store,
                figures,
                bank,
                anonymize,
                scenario=scenario or None,
                keep_text=keep_text,
                labels=labels,
                reviewed=reviewed or (),
                beside=out,
                progress=told,
            )
        show(str(index.absolute()))
    repeat_findings(opened(store))
