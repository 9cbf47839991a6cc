"""The command `reverse`: what takes a bank to its hurdle."""

from pathlib import Path
from typing import Annotated

import typer

import stressgrid as sg
from stressgrid.api.arguments import unused, warn_of
from stressgrid.cli.console import (
    Exercise,
    Format,
    FormatOption,
    OutOption,
    Top,
    chosen_format,
    emit,
    show,
    tell,
    top_rows,
)
from stressgrid.cli.messages import point_to_notes, warn_of_repeat
from stressgrid.errors import InputError
from stressgrid.findings import collecting

app = typer.Typer()
TOP_ROWS, TOP_BANKS = 8, 20
REMARKS = {
    "solved": "",
    "jump": "jumps to {}",
    "never_below": "still {} at the limit",
    "always_below": "only {} at the mildest",
    "untouched": "not touched by the key",
}


@app.command()
def reverse(
    exercise: Exercise,
    bank: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME",
            help="The bank to take to its hurdle. By default it is the whole system, or with --solve each bank. "
            "With --solve, repeat it for several.",
        ),
    ] = None,
    out: OutOption = None,
    top: Top = None,
    solve: Annotated[
        str | None,
        typer.Option(metavar="KEY", help="Find each bank's value of this key instead, such as pd_scale or lgd_shift."),
    ] = None,
    scenario: Annotated[
        str | None, typer.Option(help="With --solve: the scenario or cell to start from. The default is baseline.")
    ] = None,
    on_top: Annotated[
        bool, typer.Option("--on-top", help="With --solve: multiply or add to the scenario's own value.")
    ] = False,
    form: FormatOption = None,
    notes: Annotated[bool, typer.Option("--notes", help="With --solve: show a store's notes too.")] = False,
) -> None:
    """Find the most plausible factor values that take a bank, or the system, to its hurdle.

    With --solve, find for each bank the value of a key at which it reaches its hurdle.
    """
    if solve is None:
        if bank and len(bank) > 1:
            warn_of_repeat("--bank", len(bank))
        warn_of(unused({"scenario": scenario, "on_top": on_top, "format": form, "notes": notes}, "without --solve"))
        _factors(exercise, bank[-1] if bank else None, out, top)
        return
    if out is not None and out.suffix.lower() == ".toml":
        raise InputError(f"{out.name}: --solve writes a table, and no scenario. End the name in .csv, .json or .txt.")
    top = top_rows(top, TOP_BANKS, Format.text if out else chosen_format(form, out))  # With a file, text is shown too.
    with collecting() as findings:
        found = sg.solve(
            exercise, solve, "baseline" if scenario is None else scenario, bank=bank or None, on_top=on_top
        )
    _emit(found, form, out, top)
    told = {finding.text for finding in findings}  # An exercise tells its notes as it is read, and a store does not.
    untold = [text for text in found.notes if text not in told]
    if untold and notes:
        tell("\n".join(f"Note: {text}" for text in untold))
    else:
        point_to_notes(len(untold))


def _emit(found: "sg.Solution", form: Format | None, out: Path | None, top: int) -> None:
    words = "\n".join([found.verdict, found.meaning, *(f"Caveat: {text}" for text in found.caveats)])

    def text() -> str:
        return f"{words}\n\n{_banks_as_text(found, top)}"

    emit(found.banks, form, out, text)
    if out is not None:
        show(text())
    elif chosen_format(form, out) != Format.text:
        tell(words)


def _banks_as_text(found: "sg.Solution", top: int) -> str:
    from stressgrid.report.text import as_text

    rows, banks = found.banks.head(top), len(found.banks)
    remarks = [REMARKS[status].format(f"{ratio:.2%}") for status, ratio in zip(rows["status"], rows["ratio"])]
    shown = rows[["bank", "value", "year", "scenario_value", "scenario_ratio", "hurdle"]]
    if len(found.years) > 1:
        shown = shown.rename(columns={"scenario_ratio": "scenario_lowest_ratio"})
    else:
        shown = shown.drop(columns="year")
    if any(remarks):
        shown = shown.assign(remark=remarks)
    title = f"The {found.key} at which each bank reaches its hurdle, from the nearest to failing"
    if found.banks["scenario_value"].isna().all():
        shown = shown.drop(columns="scenario_value")
        title += " in the scenario"
    if banks > top:
        title += f", the top {top} of {banks:,}"
    return f"{title}:\n{as_text(shown)}"


def _factors(exercise: str, bank: str | None, out: Path | None, top: int | None) -> None:
    from stressgrid.report.text import as_text
    from stressgrid.tables.writer import write_file

    top = top_rows(top, TOP_ROWS)
    plan = sg.check(exercise)
    found = sg.reverse(plan, bank)
    show("\n".join([found.verdict, *(f"Caveat: {text}" for text in plan.design.caveats)]))
    if found.sectors is not None:
        rows = found.sectors[found.sectors["loss"] > 0].head(top)
        if plan.design.model.factor_mix:
            rows = rows.rename(columns={"sector": "factor", "factor": "value"})
            show(f"\nThe factors that matter, with their values in standard deviations:\n{as_text(rows)}")
            show("A loan's loss is shared among its factors by their weights in the mix.")
        else:
            show(f"\nThe sectors that matter, with their factors in standard deviations:\n{as_text(rows)}")
        if out is not None:
            tell(f'Wrote {write_file(out, found.to_toml())}. Run it with use = "{out.name}" under [scenarios.reverse].')
    elif out is not None:
        tell(f"{out} was not written.")
