"""The command `check`: what was understood of an exercise, for an analyst to sign off."""

import textwrap
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import stressgrid as sg
from stressgrid.cli.console import Exercise, show, tell
from stressgrid.cli.messages import Strict
from stressgrid.cli.starting import Chunk, Paths, Studies, load
from stressgrid.display import amount
from stressgrid.errors import count
from stressgrid.findings import announce, collecting, refuse_warnings, warnings_in

if TYPE_CHECKING:
    from stressgrid.engine.forecast import Forecast
    from stressgrid.engine.plan import Plan

app = typer.Typer()
MOST_CELLS, WIDTH = 60, 120


@app.command()
def check(
    exercise: Exercise,
    paths: Paths = None,
    chunk: Chunk = None,
    study: Studies = None,
    exposures: Annotated[
        Path | None,
        typer.Option(
            help="Write the exposures as read and prepared to this file. The ending .xlsx, .parquet or .gz gives a "
            "workbook, Parquet or gzipped CSV, and any other gives CSV."
        ),
    ] = None,
    no_trial: Annotated[
        bool, typer.Option("--no-trial", help="Skip the timed trial, and give only a rough time and disk.")
    ] = False,
    strict: Strict = False,
) -> None:
    """Validate everything, and show what was understood: amounts, columns, income, scenarios and the run's cost."""
    from stressgrid.engine.forecast import Forecast
    from stressgrid.engine.formats import format_of
    from stressgrid.tables.export import table_content
    from stressgrid.tables.writer import write_file

    with collecting() as findings:
        loaded = load(exercise, paths, study)
        if exposures is not None and isinstance(loaded, str):
            loaded = sg.Exercise.load(loaded)
        plan = sg.check(loaded, chunk)
        for stored in plan.description.findings + format_of(plan).corrections(plan):
            announce(stored)  # A store's plan has not announced its own.
        forecast = Forecast(plan, with_trial=not no_trial)
        seconds_by_bundle = forecast.timing.by_bundle  # The trial is made here, and warns if it fails.
    _show_overview(forecast, len(warnings_in(findings)))
    _show_section("Caveats", plan.design.caveats)
    for title, lines in plan.description.understood.items():
        _show_section(title, lines)
    _show_section("Borrowers", _shared_borrowers(plan))
    _show_section("Capital and income", _capital_and_income(plan))
    scenarios = list(plan.description.scenarios.items())[:MOST_CELLS]
    _show_section("Scenarios", [f"{name}: {words}" for name, words in scenarios])
    _show_section("Sweep", _sweep(plan))
    _show_cells(plan, seconds_by_bundle)
    if exposures is not None:
        if exposures.suffix.lower() == ".parquet" and _is_folder_of_parts(exposures.parent, loaded):
            raise sg.InputError(
                f"{exposures} would be read with the other parts there, and double the loans. Choose another folder."
            )
        rows = loaded.exposures.dropna(axis=1, how="all")
        tell(f"Wrote {write_file(exposures, table_content(rows, exposures))}.")
    if strict:
        refuse_warnings(findings, "")


def _is_folder_of_parts(folder: Path, exercise: "sg.Exercise") -> bool:
    given, beside = exercise.sections["data"]["exposures"], exercise.file.parent if exercise.file else Path()
    return any(
        (beside / entry).resolve() == folder.resolve() for entry in (given if isinstance(given, list) else [given])
    )


def _show_overview(forecast: "Forecast", warnings: int) -> None:
    from dask.system import CPU_COUNT

    lines = forecast.overview(cores=CPU_COUNT)
    state = f"can run, but has {count(warnings, 'warning')} below" if warnings else "ready to run"
    show(f"{forecast.plan.design.name}: {state}.\n" + "\n".join(f"  {name:<16}{text}" for name, text in lines.items()))


def _show_section(title: str, lines: Iterable[str]) -> None:
    wrapped = [textwrap.fill(line, WIDTH, initial_indent="  ", subsequent_indent="      ") for line in lines]
    if wrapped:
        show("\n".join([f"\n{title}:", *wrapped]))


def _shared_borrowers(plan: "Plan") -> list[str]:
    import numpy as np

    book = plan.inputs.book
    shared = np.zeros(len(book), bool)
    shared[book.borrower[book.bank != book.bank[book.borrower]]] = True  # A borrower's number is its first row.
    if not shared.any():
        return []
    share = book.ead[shared[book.borrower]].sum() / (book.ead.sum() or 1)
    return [
        f"{count(shared.sum(), 'name')}, with {share:.1%} of the exposure, found in more than one bank. Each is one "
        "borrower. If each bank numbers its own customers, put the bank's name in front."
    ]


def _capital_and_income(plan: "Plan") -> list[str]:
    import numpy as np

    from stressgrid.engine.ledger import income_of
    from stressgrid.engine.workspace import Workspace
    from stressgrid.exercise.bank_paths import ITEMS

    inputs, unit = plan.inputs, plan.design.unit
    if not inputs.has_capital:
        return ["No banks table gives capital and rwa, so no bank is judged."]
    capital, rwa, hurdle = inputs.accounts.capital, inputs.accounts.rwa, inputs.accounts.hurdle
    ratios, income = capital / rwa, income_of(Workspace(plan), plan.design.reference).mean(axis=0)
    hurdles = " to ".join(dict.fromkeys(f"{100 * end:g}%" for end in (hurdle.min(), hurdle.max())))
    lines = [
        f"Capital of {amount(capital.sum(), unit)} on RWA of {amount(rwa.sum(), unit)} is "
        f"{capital.sum() / rwa.sum():.2%}. By bank it is {ratios.min():.2%} to {ratios.max():.2%}, "
        f"against a hurdle of {hurdles}."
    ]
    assumed = np.isnan(inputs.accounts.income) & (not inputs.has_income_model)
    sources = {
        "from the income model" if inputs.has_income_model else "as reported, and not stressed": ~assumed,
        f"assumed, to equal {'impairments' if plan.design.provisions else 'expected loss'} without stress": assumed,
    }
    each_year = " a year" if len(plan.design.years) > 1 else ""
    for source, banks in sources.items():
        if banks.any():
            total = income[banks].sum()
            size = f"{amount(total, unit)}{each_year}, or {total / rwa[banks].sum():.2%} of RWA"
            lines.append(f"The income of {count(banks.sum(), 'bank')} is {source}: {size}.")
    if any((~np.isnan(table[ITEMS.index("income")])).any() for table in inputs.bank_paths):
        lines.append("Where a scenario's bank_paths gives an income, that holds instead.")
    return lines + _policies(plan) + _contagion(plan)


def _contagion(plan: "Plan") -> list[str]:
    terms, debts = plan.design.contagion, plan.inputs.debts
    if terms is None or debts is None:
        return []
    lost = f"what its assets lack of its liabilities, after a bankruptcy cost of {100 * terms.bankruptcy_cost:g}%"
    if terms.lgd is not None:
        lost = f"{100 * terms.lgd:g}% of their claims"
    return [
        f"The banks owe each other {amount(debts.owed.sum(), plan.design.unit)}. In the second round, a bank defaults "
        f"below a ratio of {100 * terms.threshold:g}%, and its lenders lose {lost}."
    ]


def _policies(plan: "Plan") -> list[str]:
    """What capital is rolled forward with, where no scenario says otherwise."""
    from stressgrid.engine.ledger import own_rate

    if not plan.design.projected:
        return []
    spans = {}
    for name in ("buffer", "tax_rate", "payout"):
        rates = own_rate(plan.inputs, name)
        spans[name] = " to ".join(dict.fromkeys(f"{100 * end:g}%" for end in (rates.min(), rates.max())))
    rwa = "move with the IRB formula" if plan.design.rwa_move else "stay as reported"
    return [f"The buffer is {spans['buffer']}, tax {spans['tax_rate']} and the payout {spans['payout']}. RWA {rwa}."]


def _sweep(plan: "Plan") -> list[str]:
    if (sweep := plan.design.sweep) is None:
        return []
    how = "on top of" if sweep.on_top else "in place of"
    lines = [f"{len(sweep.values):,} points set these keys, {how} each scenario's own:", *sweep.in_words()]
    if plan.simulated:
        lines.append("Every point is simulated. Capital ratios need no simulation: expected_only = true leaves it out.")
    return lines


def _show_cells(plan: "Plan", bundle_seconds: list[float]) -> None:
    from stressgrid.engine.preview import preview
    from stressgrid.report.text import as_text

    cells = [place for place, cell in enumerate(plan.design.cells) if not plan.design.is_swept(cell)][:MOST_CELLS]
    frame = preview(plan, cells)
    table = frame.assign(
        mean_pd=frame["mean_pd"].map("{:.3%}".format), mean_lgd=frame["mean_lgd"].map("{:.1%}".format)
    ).rename(columns={"mean_pd": "Mean PD", "mean_lgd": "Mean LGD"})
    if "year" in table:
        table["year"] = table["year"].astype(str)
    chances = table.pop("probability")
    if chances.notna().any():
        table["Chance of cutoffs"] = [f"{100 * chance:.3g}%" if chance >= 0 else "" for chance in chances]
    if plan.simulated:
        later_years = len(plan.design.years) - 1
        by_bundle = zip(plan.bundles, bundle_seconds)
        cost = {cell: seconds / len(each.cells) for each, seconds in by_bundle for cell in each.cells}
        table["Seconds"] = [text for cell in cells for text in (f"{cost[cell]:.1f}", *[""] * later_years)]
    show("\nCells, with means weighted by exposure:\n" + textwrap.indent(as_text(table), "  "))
    if more := len(plan.design.cells) - len(cells):
        show(f"  ... and {more:,} more" + (", with the sweep's points" if plan.design.sweep else ""))
    if frame.attrs["sampled"]:
        show("  Under cutoffs, the PD and expected loss of so large a book are estimated here from a sample.")
