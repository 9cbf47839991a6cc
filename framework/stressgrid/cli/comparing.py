"""The command `compare`: what changed between two stores."""

import typer

import stressgrid as sg
from stressgrid.cli.console import FormatOption, OutOption, Store, Top, chosen_format, emit, top_rows
from stressgrid.cli.messages import repeat_findings, tell_caveats
from stressgrid.errors import count

app = typer.Typer()
TOP_ROWS = 15


@app.command()
def compare(before: Store, after: Store, top: Top = None, form: FormatOption = None, out: OutOption = None) -> None:
    """Show what changed between two stores, in inputs and in results."""
    from stressgrid.report import formats
    from stressgrid.report.grid import opened
    from stressgrid.report.text import as_text

    top = top_rows(top, TOP_ROWS, chosen_format(form, out))
    found = sg.compare(before, after)

    def text() -> str:
        results, moved = found.results, found.results[found.results["beyond_noise"]]
        parts = [
            f"{len(moved):,} of {count(len(results), 'figure')} changed by more than the noise (3 standard errors)."
            if len(results)
            else "No figure can be compared, as the two stores have no cell and bank in common."
        ]
        parts.append("\n  ".join(["Inputs:", *(found.inputs or ["no change"])]))
        if len(moved):
            relative = moved["change"].abs() / moved[["before", "after"]].abs().max(axis=1)
            rows = moved.loc[relative.sort_values(ascending=False, kind="stable").index[:top]]
            shown = rows.rename(columns={"figure": "result"}).drop(columns="beyond_noise")
            shown["confidence"] = [formats.percent(level) if level > 0 else "" for level in rows["confidence"]]
            if "year" in shown:
                shown["year"] = shown["year"].astype("string").fillna("")
            for name in ("before", "after", "change", "noise"):
                shown[name] = [f"{figure:,.{2 if name == 'noise' else 5}g}" for figure in rows[name]]
            parts.append(f"The largest changes:\n{as_text(shown)}")
        return "\n\n".join(parts)

    emit(found.results, form, out, text)
    both = opened(before), opened(after)
    tell_caveats(*both)
    for results in both:
        repeat_findings(results)
