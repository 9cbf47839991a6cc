"""The command `reverse`: what takes a bank to its hurdle."""

import typer

import stressgrid as sg
from stressgrid.cli.console import Bank, Exercise, OutOption, Top, show, tell, top_rows

app = typer.Typer()
TOP_ROWS = 8


@app.command()
def reverse(exercise: Exercise, bank: Bank = None, out: OutOption = None, top: Top = None) -> None:
    """Find the most plausible factor values that take a bank, or the system, to its hurdle."""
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
