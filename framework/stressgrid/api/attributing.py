"""The table of `compare --attribute`, and which runs and cells it takes."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr

from stressgrid.api.arguments import unused, warn_of
from stressgrid.engine.attribution import cautions, checks
from stressgrid.engine.attribution.checks import RUNS
from stressgrid.engine.attribution.costs import Projector
from stressgrid.engine.attribution.ratios import split
from stressgrid.engine.attribution.rows import Plans
from stressgrid.engine.attribution.shapley import PARTS
from stressgrid.errors import InputError, Problems, count, listing, one_of
from stressgrid.findings import note, warn
from stressgrid.models.arrays import Floats
from stressgrid.report import formats
from stressgrid.report.compare import PART, SYSTEM
from stressgrid.report.grid import POINT, select, swept_ranges, values_of
from stressgrid.report.sweep import own_cells

Names = str | Sequence[str] | None


def attribution(
    plans: Plans, results: Sequence[xr.Dataset], scenario: Names, before_scenario: str | None, bank: Names, at_end: bool
) -> pd.DataFrame:
    """As `Comparison.attribution`."""
    _need_alike(plans)
    if before_scenario is None:
        earlier = labels = _cells_in_common(results, scenario)
        _warn_of_points(results, labels)
    else:
        earlier, labels = _two_cells(results, before_scenario, scenario)
    projector = Projector(plans)
    banks, rows = projector.banks, [*projector.banks, SYSTEM]
    wanted = rows if bank is None else [rows[one_of(name, rows, "bank")] for name in values_of(bank)]
    over_years = len(plans[0].design.years) > 1
    if not over_years:
        warn_of(unused({"at_end": at_end}, "over one year"))
    figure = "lowest_capital_ratio" if over_years and not at_end else "capital_ratio"
    # As (run, cell, bank).
    stored = np.array([_stored_ratios(own, figure, cells, banks) for own, cells in zip(results, (earlier, labels))])

    first, second = ({cell.label: cell for cell in plan.design.cells} for plan in plans)
    splits, parts = {}, []
    for place, label in enumerate(labels):
        found = splits[label] = split(projector, (first[earlier[place]], second[label]), at_end)
        checks.need_reproduced(found, stored[:, place], label, banks)
        parts.append(checks.summing_to(found.parts, stored[1, place] - stored[0, place]))
    cautions.warn_of_doubts(projector.changes(), splits, banks if SYSTEM in wanted else wanted)

    before, after = stored
    status = np.select([np.isnan(before[0, :-1]), np.isnan(after[0, :-1])], ["new", "departed"], "continuing")
    columns = {
        "scenario": np.repeat(np.array(labels, object), len(banks) + 1),
        "bank": np.tile(np.array(rows, object), len(labels)),
        "status": np.tile([*status, "system"], len(labels)),
        "figure": figure,
        "before": before.ravel(),
        "after": after.ravel(),
        "change": (after - before).ravel(),
    }
    frame = pd.DataFrame(columns | {f"{PART}{name}": own for name, own in zip(PARTS, np.hstack(parts))})
    if before_scenario is not None:
        frame.insert(0, "before_scenario", earlier[0])
    return frame[frame["bank"].isin(wanted)].reset_index(drop=True)


def _need_alike(plans: Plans) -> None:
    before, after = (plan.design for plan in plans)
    problems = Problems()
    for run, plan in zip(RUNS, plans):
        if not plan.inputs.has_capital:
            problems.append(
                f"The {run} run has no capital, and so no ratio to attribute.\n"
                "  Give its exercise a banks table with capital and rwa, and run it again."
            )
    if before.capital_kind != after.capital_kind:
        first, second = (formats.ratio_name(design.capital_kind) for design in (before, after))
        problems.append(
            f"The first run judges the {first}, and the second the {second}.\n"
            "  Run one again with the other's [capital] ratio."
        )
    units = [_words_of(design.unit) for design in (before, after)]
    if all(units) and units[0] != units[1]:
        problems.append(
            f'The first run has its amounts in "{before.unit}", and the second in "{after.unit}", so the losses of one '
            "cannot be set against the capital of the other.\n  Run one again in the other's unit."
        )
    if len(before.years) != len(after.years):
        problems.append(
            f"The first run covers {count(len(before.years), 'year')}, and the second {len(after.years)}.\n"
            "  Run one again with the other's [horizon] years. The start may differ."
        )
    if not set(before.banks) & set(after.banks):
        problems.append(
            f"The runs have no bank in common: the first has {listing(before.banks, 3)}, and the second "
            f"{listing(after.banks, 3)}.\n  Give each bank the same name in both."
        )
    problems.raise_any()
    if any(units) and not all(units):
        text = f'Only one run states its unit, "{before.unit or after.unit}". The parts are wrong unless both have it.'
        warn("unit_not_stated", text, confidential=False)


def _words_of(unit: str) -> list[str]:
    """The same for "EUR million" and "millions (EUR)"."""
    return sorted(word.removesuffix("s") for word in re.findall(r"[^\s(),]+", unit.casefold()))


def _cells_in_common(results: Sequence[xr.Dataset], scenario: Names) -> list[str]:
    """In the order of the second run."""
    before, after = (own["scenario"].values.tolist() for own in results)
    shared = set(before) & set(after)
    if not shared:
        raise InputError(
            f"The runs have no cell in common: the first has {listing(before, 3)}, and the second {listing(after, 3)}."
            "\n  Give both the same scenarios and grid, or name one cell of each with --before-scenario and --scenario."
        )
    before, after = (_chosen(own, scenario, run) for own, run in zip(results, RUNS))
    if alone := [label for label in (*before, *after) if label not in shared]:
        if not shared.intersection(after):
            raise InputError(
                f"Only one of the runs has {listing(alone)}.\n"
                "  Choose a cell that both have, or name the first run's with --before-scenario."
            )
        note("cells_left_out", f"Left out, as only one of the runs has each: {listing(alone)}.", confidential=False)
    return [label for label in after if label in shared]


def _two_cells(results: Sequence[xr.Dataset], before_scenario: str, scenario: Names) -> list[list[str]]:
    """By run, its one label."""
    if scenario is None:
        raise InputError("--before-scenario names a cell of the first run. Name the second run's with --scenario.")
    chosen = [_chosen(own, name, run) for own, name, run in zip(results, (before_scenario, scenario), RUNS)]
    for labels, run in zip(chosen, RUNS):
        if len(labels) > 1:
            raise InputError(
                f"--before-scenario sets one cell against one, but {len(labels):,} of the {run} run are chosen.\n"
                f'  Name one, like "{labels[0]}".'
            )
    return chosen


def _warn_of_points(results: Sequence[xr.Dataset], labels: list[str]) -> None:
    """A point's number stands for other values once the sweep's keys, their ranges or their order have changed."""
    before, after = results
    if not swept_ranges(before) or not swept_ranges(after) or swept_ranges(before) == swept_ranges(after):
        return
    if points := [label for label, point in zip(labels, after[POINT].sel(scenario=labels).values) if point]:
        warn(
            "sweep_points_differ",
            f"The two sweeps differ in their keys, their ranges or their order, so {listing(points)} can stand for "
            "other values in each run. The part scenario holds that difference.",
            confidential=False,
        )


def _chosen(results: xr.Dataset, scenario: Names, run: str) -> list[str]:
    """A point of a sweep is taken only by its own label, and not by its scenario's name."""
    if scenario is None:
        return own_cells(results)["scenario"].values.tolist()
    if swept_ranges(results):
        names = np.where(results[POINT].values == 0, results["stress"].values, results["scenario"].values)
        results = results.assign_coords(stress=("scenario", names))
    try:
        return select(results, {"scenario": scenario})["scenario"].values.tolist()
    except InputError as error:
        raise InputError(f"The {run} run: {error}") from None


def _stored_ratios(results: xr.Dataset, figure: str, labels: list[str], banks: list[str]) -> Floats:
    """As (cell, bank), and last the system. NaN for a bank that the run lacks."""
    if lacking := [name for name in (figure, f"system_{figure}") if name not in results]:
        raise InputError(f"These results lack {listing(lacking)}. Pass them as they were returned.")
    own = results[figure].sel(scenario=labels).reindex(bank=banks).transpose("scenario", "bank")
    return np.column_stack([own.values, results[f"system_{figure}"].sel(scenario=labels).values])
