"""The command `compare`: what changed between two stores."""

from dataclasses import replace
from typing import TYPE_CHECKING, Annotated

import typer

import stressgrid as sg
from stressgrid.cli.console import FormatOption, OutOption, Store, Top, chosen_format, emit, top_rows
from stressgrid.cli.messages import repeated, tell_caveats
from stressgrid.errors import count
from stressgrid.findings import announce

if TYPE_CHECKING:
    import xarray as xr

app = typer.Typer()
TOP_ROWS = 15


@app.command()
def compare(
    before: Store,
    after: Store,
    top: Top = None,
    form: FormatOption = None,
    out: OutOption = None,
    attribute: Annotated[
        bool, typer.Option("--attribute", help="Split each bank's change in ratio between the inputs that changed.")
    ] = False,
    scenario: Annotated[
        list[str] | None,
        typer.Option(
            help="With --attribute: only this scenario or cell. By default all are taken that both stores have."
        ),
    ] = None,
    before_scenario: Annotated[
        str | None, typer.Option(help="With --attribute: the first store's cell, if its label is not the second's.")
    ] = None,
    bank: Annotated[
        list[str] | None,
        typer.Option(help="With --attribute: only this bank. By default all banks are shown, and the system."),
    ] = None,
    at_end: Annotated[
        bool,
        typer.Option(
            "--at-end", help="With --attribute: split the ratio at the horizon's end, and not the lowest ratio."
        ),
    ] = False,
) -> None:
    """Show what changed between two stores, in inputs and in results."""
    from stressgrid.report import compare_parts, compare_table
    from stressgrid.report.grid import opened

    top = top_rows(top, TOP_ROWS, chosen_format(form, out))
    found = sg.compare(
        before,
        after,
        attribute=attribute,
        scenario=scenario or None,
        before_scenario=before_scenario,
        bank=bank or None,
        at_end=at_end,
    )
    both = opened(before), opened(after)
    inputs = "\n  ".join(["Inputs:", *(found.inputs or ["no change"])])

    def text() -> str:
        results, moved = found.results, found.results[found.results["beyond_noise"]]
        parts = [
            f"{len(moved):,} of {count(len(results), 'figure')} changed by more than the noise (3 standard errors)."
            if len(results)
            else "No figure can be compared, as the two stores have no cell and bank in common."
        ]
        parts.append(inputs)
        if len(moved):
            relative = moved["change"].abs() / moved[["before", "after"]].abs().max(axis=1)
            rows = moved.loc[relative.sort_values(ascending=False, kind="stable").index[:top]]
            parts.append(f"The largest changes:\n{compare_table.as_table(rows, *both)}")
        return "\n\n".join(parts)

    if (attribution := found.attribution) is None:
        emit(found.results, form, out, text)
    else:
        emit(attribution, form, out, lambda: f"{compare_parts.as_words(attribution, *both, top)}\n\n{inputs}")
    tell_caveats(*both)
    _repeat_warnings(*both)


def _repeat_warnings(before: "xr.Dataset", after: "xr.Dataset") -> None:
    """As `repeat_findings`, but a warning that only one run has says which."""
    first, second = repeated(before), repeated(after)
    for run, own, others in (("first", first, second), ("second", second, first)):
        shared = {finding.text for finding in others}
        for finding in own:
            ending = "" if finding.text in shared else f" (In the {run} run only.)"
            announce(replace(finding, text=finding.text + ending))
