"""The table of `compare --attribute`, and which runs and cells it takes."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr

from stressgrid.engine.attribution import checks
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
    plans: Plans, results: Sequence[xr.Dataset], scenario: Names, bank: Names, at_end: bool
) -> pd.DataFrame:
    """As `Comparison.attribution`."""
    _need_alike(plans)
    labels, projector = _cells_in_common(results, scenario), Projector(plans)
    banks = projector.banks
    wanted = banks if bank is None else [banks[one_of(name, banks, "bank")] for name in dict.fromkeys(values_of(bank))]
    figure = "lowest_capital_ratio" if len(plans[0].design.years) > 1 and not at_end else "capital_ratio"
    stored = np.array([_stored_ratios(own, figure, labels, banks) for own in results])  # (run, cell, bank)

    cells = [{cell.label: cell for cell in plan.design.cells} for plan in plans]
    splits, parts = {}, []
    for place, label in enumerate(labels):
        found = splits[label] = split(projector, (cells[0][label], cells[1][label]), at_end)
        checks.need_reproduced(found, stored[:, place], label, banks)
        parts.append(checks.summing_to(found.parts, stored[1, place] - stored[0, place]))
    checks.warn_of_matches(projector.changes(), banks, set(wanted))
    checks.warn_of_scenarios(splits, banks, set(wanted))

    before, after = stored
    status = np.select([np.isnan(before[0, :-1]), np.isnan(after[0, :-1])], ["new", "departed"], "continuing")
    columns = {
        "scenario": np.repeat(np.array(labels, object), len(banks) + 1),
        "bank": np.tile(np.array([*banks, SYSTEM], object), len(labels)),
        "status": np.tile([*status, "system"], len(labels)),
        "figure": figure,
        "before": before.ravel(),
        "after": after.ravel(),
        "change": (after - before).ravel(),
    }
    frame = pd.DataFrame(columns | {f"{PART}{name}": own for name, own in zip(PARTS, np.hstack(parts))})
    if bank is not None:
        frame = frame[frame["bank"].isin(wanted) & (frame["status"] != "system")]
    return frame.reset_index(drop=True)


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
    units = [" ".join(design.unit.casefold().split()) for design in (before, after)]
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


def _cells_in_common(results: Sequence[xr.Dataset], scenario: Names) -> list[str]:
    """In the order of the second run."""
    before, after = (own["scenario"].values.tolist() for own in results)
    shared = set(before) & set(after)
    if not shared:
        raise InputError(
            f"The runs have no cell in common: the first has {listing(before, 3)}, and the second {listing(after, 3)}."
            "\n  Give both the same scenarios and grid. A scenario's keys may differ."
        )
    before, after = (_chosen(own, scenario, run) for own, run in zip(results, RUNS))
    if alone := [label for label in (*before, *after) if label not in shared]:
        if not shared.intersection(after):
            raise InputError(f"Only one of the runs has {listing(alone)}. Choose a cell that both have.")
        note("cells_left_out", f"Only one of the runs has {listing(alone)}, which is left out.", confidential=False)
    return [label for label in after if label in shared]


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
