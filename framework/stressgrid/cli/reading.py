"""Commands that ask questions of results: table, report, explain, reverse and compare."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import stressgrid as sg
from stressgrid.api.arguments import unused, warn_of
from stressgrid.cli.console import (
    Exercise,
    Format,
    FormatOption,
    OutOption,
    Store,
    chosen_format,
    emit,
    pairs,
    show,
    tell,
)
from stressgrid.cli.messages import point_to_notes, repeat_findings, tell_caveats
from stressgrid.errors import count

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

app = typer.Typer()
Bank = Annotated[str | None, typer.Option(help="Default: the whole system.")]
Top = Annotated[int | None, typer.Option(min=1, help="Rows to print as text. CSV and JSON hold them all.")]
TOP_ROWS = {"explain": 10, "reverse": 8, "compare": 15}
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
}


def _readable(frame: "pd.DataFrame", results: "xr.Dataset", by: str, whole: bool = False) -> str:
    """For the terminal: the highest confidence, and the labels that vary."""
    from stressgrid.report import formats
    from stressgrid.report.grid import axes
    from stressgrid.report.text import as_text

    notes = [f"Unit of amounts: {results.attrs['unit'] or 'that of the exposures'}."]
    if "confidence" in frame:
        frame = frame[frame["confidence"] == (top := frame["confidence"].max())].drop(columns="confidence")
        notes.append(
            f"Tail figures are at {formats.percent(top)}"
            + ", ± one standard error" * any(frame.columns.str.endswith("_se"))
            + ", given each scenario."
        )
    if not whole and (by != "bank" or "economic_capital" in frame):
        frame = frame.drop(
            columns=[name + end for name in LEFT_OUT.get(by, []) for end in ("", "_se")], errors="ignore"
        )
    if "bank" in frame and "scenario" in frame and frame["bank"].nunique() > 1:
        cell = ["scenario", "stress", *axes(results)]
        blocks = frame.groupby("scenario", sort=False)
        text = "\n\n".join(f"{label}\n{as_text(rows.drop(columns=cell, errors='ignore'))}" for label, rows in blocks)
    else:
        text = as_text(frame, axes(results))
    return f"{text}\n{' '.join(notes)}"


def _rows(top: int | None, command: str, form: Format = Format.text) -> int:
    if form != Format.text:
        warn_of(unused({"top": top}, f"on {form.upper()}, which holds every row"))
    return top or TOP_ROWS[command]


def show_summary(results: "xr.Dataset") -> None:
    from stressgrid.report.text import verdict_lines

    text = verdict_lines(results)
    if results.sizes["scenario"] <= 12:
        frame = sg.table(results, "system").drop(
            columns=["exposure", "banks_below", "capital_shortfall"], errors="ignore"
        )
        text += "\n\nAll banks together:\n" + _readable(frame, results, "system")
    show(text)
    repeat_findings(results)


@app.command()
def table(
    store: Store,
    by: Annotated[str, typer.Option(help="bank, group, sector, system, method, cause, failures or quartile.")] = "bank",
    scenario: Annotated[list[str] | None, typer.Option(help="Only this scenario or cell. May be repeated.")] = None,
    bank: Annotated[list[str] | None, typer.Option(help="Only this bank. May be repeated.")] = None,
    confidence: Annotated[
        float | None, typer.Option(help="Default: all in CSV and JSON, and the highest in text.")
    ] = None,
    where: Annotated[
        list[str] | None, typer.Option(metavar="NAME=VALUE", help="Only this point of an axis, or this group.")
    ] = None,
    pivot: Annotated[str | None, typer.Option(metavar="AXIS", help="One column for each point of this axis.")] = None,
    value: Annotated[str | None, typer.Option(metavar="FIGURE", help="Only this figure.")] = None,
    form: FormatOption = None,
    out: OutOption = None,
    notes: Annotated[bool, typer.Option("--notes", help="Show the run's notes, as well as its warnings.")] = False,
) -> None:
    """Print results."""
    from stressgrid.report.grid import opened, select
    from stressgrid.report.text import verdict_lines

    chosen: dict[str, list[object]] = {}
    flags = [*(("scenario", name) for name in scenario or []), *(("bank", name) for name in bank or [])]
    for name, label in [*pairs(where, "--where"), *flags, *[("confidence", confidence)] * (confidence is not None)]:
        chosen.setdefault(name, []).append(label)
    results = opened(store)
    frame = sg.table(results, by, chosen, pivot, value)

    def text() -> str:
        verdict = verdict_lines(select(results, {name: labels for name, labels in chosen.items() if name != "sector"}))
        return f"{verdict}\n\n{_readable(frame, results, by, whole=bool(value or pivot))}"

    emit(frame, form, out, text)
    if out is not None or chosen_format(form, out) != Format.text:  # As text, the verdict has them.
        tell_caveats(results)
    repeat_findings(results, notes)
    if not notes:
        point_to_notes(results)


@app.command()
def report(
    store: Store,
    out: Annotated[Path, typer.Option("--out", help="A .html or .xlsx file.")],
    bank: Annotated[str | None, typer.Option(help="One bank's report, with nothing of any other.")] = None,
    anonymize: Annotated[bool, typer.Option("--anonymize", help="Leave out every name of a bank or borrower.")] = False,
) -> None:
    """Write the report, as one page or as a workbook."""
    from stressgrid.report.grid import opened

    show(str(sg.write_report(store, out, bank=bank, anonymize=anonymize).absolute()))
    repeat_findings(opened(store))


@app.command()
def explain(
    store: Store,
    bank: Bank = None,
    scenario: Annotated[str, typer.Option(help="A scenario, or a cell of the grid.")] = "baseline",
    confidence: Annotated[float | None, typer.Option(help="Default: the highest.")] = None,
    top: Top = None,
    form: FormatOption = None,
    out: Annotated[Path | None, typer.Option("--out", help="Write every borrower's contribution to this file.")] = None,
) -> None:
    """Show the sectors and borrowers behind a bank's tail, or the system's."""
    from stressgrid.report import chances, formats
    from stressgrid.report.grid import opened
    from stressgrid.report.text import as_text

    top = _rows(top, "explain", Format.text if out else chosen_format(form, out))  # With a file, text is shown too.
    found = sg.explain(store, bank, scenario, confidence)

    def text() -> str:
        shortfall = formats.with_error(found.expected_shortfall, found.expected_shortfall_se, 2)
        parts = [
            f"{bank or 'The system'}, {scenario}: expected shortfall at {formats.percent(found.confidence)} "
            f"is {shortfall}, {chances.GIVEN}."
        ]
        tables = {"Banks": found.banks, "Sectors": found.sectors, "Borrowers": found.borrowers}
        if "banks" in found.borrowers:
            tables["Borrowers that banks share"] = found.borrowers[found.borrowers["banks"] > 1]
        for title, frame in tables.items():
            if (
                frame is not None
                and len(frame)
                and not (title.endswith("share") and (found.borrowers["banks"][:top] > 1).all())
            ):
                parts.append(
                    f"{title}{f', the top {top} of {len(frame):,}' * (len(frame) > top)}:\n{as_text(frame.head(top))}"
                )
        return "\n\n".join(parts)

    first = ["borrower", "sector", "contribution"]
    emit(found.borrowers[first + [name for name in found.borrowers if name not in first]], form, out, text)
    if out is not None:
        show(text())
    tell_caveats(results := opened(store))
    repeat_findings(results)


@app.command()
def reverse(exercise: Exercise, bank: Bank = None, out: OutOption = None, top: Top = None) -> None:
    """Find the most plausible factor values that take a bank, or the system, to its hurdle."""
    from stressgrid.report.text import as_text
    from stressgrid.tables.writer import write_file

    top = _rows(top, "reverse")
    plan = sg.check(exercise)
    found = sg.reverse(plan, bank)
    show("\n".join([found.verdict, *(f"Caveat: {text}" for text in plan.design.caveats)]))
    if found.sectors is not None:
        show(
            "\nThe sectors that matter, with their factors in standard deviations:\n"
            f"{as_text(found.sectors[found.sectors['loss'] > 0].head(top))}"
        )
        if out is not None:
            tell(f'Wrote {write_file(out, found.to_toml())}. Run it with use = "{out.name}" under [scenarios.reverse].')
    elif out is not None:
        tell(f"{out} was not written.")


@app.command()
def compare(before: Store, after: Store, top: Top = None, form: FormatOption = None, out: OutOption = None) -> None:
    """Show what changed between two stores, in inputs and in results."""
    from stressgrid.report import formats
    from stressgrid.report.grid import opened
    from stressgrid.report.text import as_text

    top = _rows(top, "compare", chosen_format(form, out))
    found = sg.compare(before, after)

    def text() -> str:
        results, moved = found.results, found.results[found.results["beyond_noise"]]
        parts = [
            f"{len(moved):,} of {count(len(results), 'figure')} changed by more than the noise (3 standard errors)."
        ]
        parts.append("\n  ".join(["Inputs:", *(found.inputs or ["no change"])]))
        if len(moved):
            relative = moved["change"].abs() / moved[["before", "after"]].abs().max(axis=1)
            rows = moved.loc[relative.sort_values(ascending=False, kind="stable").index[:top]]
            shown = rows.rename(columns={"figure": "result"}).drop(columns="beyond_noise")
            shown["confidence"] = [formats.percent(level) if level > 0 else "" for level in rows["confidence"]]
            for name in ("before", "after", "change", "noise"):
                shown[name] = [f"{figure:,.{2 if name == 'noise' else 5}g}" for figure in rows[name]]
            parts.append(f"The largest changes:\n{as_text(shown)}")
        return "\n\n".join(parts)

    emit(found.results, form, out, text)
    both = opened(before), opened(after)
    tell_caveats(*both)
    for results in both:
        repeat_findings(results)
