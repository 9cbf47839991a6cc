"""From the delivered loans to one prepared table, step by step."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from stressgrid.errors import InputError, Problems, count, suggest
from stressgrid.exercise import mixing, places, prepare, staging
from stressgrid.exercise.amounts import Money
from stressgrid.exercise.banks import Terms
from stressgrid.exercise.consolidation import LENDER, consolidate, ultimate_parents
from stressgrid.exercise.defaults import fill_defaults
from stressgrid.exercise.delivery import deliver
from stressgrid.exercise.exposures import read_sectors
from stressgrid.exercise.origins import Origins
from stressgrid.exercise.parameters import Parameters, check_keys, read_parameters
from stressgrid.exercise.plausibility import (
    warn_of_defaulted,
    warn_of_odd_amounts,
    warn_of_odd_pds,
    warn_of_odd_risk_weights,
)
from stressgrid.exercise.ratings import Ratings, read_ratings
from stressgrid.exercise.segments import as_labels
from stressgrid.exercise.settings import Capital, ExerciseFile, QualitySplit
from stressgrid.exercise.sources import Sources
from stressgrid.exercise.understood import Step, exposure_lines
from stressgrid.exercise.wanted import SWITCHES, Wanted
from stressgrid.findings import note, warn
from stressgrid.models.book import DEFAULTED
from stressgrid.models.stages import UNRATED
from stressgrid.tables import units
from stressgrid.tables.table import Mask, Table

SWITCHED_ON = ("undrawn", "irb_class", "stage", "collateral")  # Without these, their switches do nothing.


class Loans(NamedTuple):
    exposures: pd.DataFrame
    sectors: pd.DataFrame
    defaults_taken: list[str]
    terms: Terms
    exposure_lines: list[str]
    unit_lines: list[str]
    ratings: Ratings | None = None


def read_loans(
    settings: ExerciseFile,
    sources: Sources,
    factors: list[str] | None,
    banks: Table | None,
    wanted: Wanted,
    problems: Problems,
) -> Loans:
    """`factors` are the matrix's, where it has names. `banks` gives the parents, and the units of its amounts."""
    data, model, steps = settings.data, settings.model, []
    known_sectors = factors if model.sectors_are_factors else None
    delivered = deliver(settings, sources, known_sectors, banks, wanted, problems)
    frame, origins, unit = delivered.frame, delivered.origins, delivered.money.unit
    in_files = list(frame)
    parameters = read_parameters(settings, sources, wanted, in_files, problems)

    def record(name: str) -> None:
        steps.append(Step(name, len(frame), frame["ead"].to_numpy().sum()))

    if delivered.exchange:
        record("converting currencies")
    parents = ultimate_parents(banks) if data.consolidate else {}
    if data.consolidate:
        frame = consolidate(frame, parents)
        record("loans within groups" if len(frame) < len(delivered.frame) else "consolidation")
    warn_of_odd_amounts(frame, wanted.amounts)
    ccf_taken: list[str] = []
    if model.ccf is not None and "undrawn" in frame:
        _warn_of_early_ccf(frame, parameters, settings)
        parameters.fill(frame, ["ccf"])
        frame, ccf_taken = prepare.add_undrawn(frame, model.ccf)
        record("adding undrawn amounts")
    if data.borrower_units is not None:
        frame = prepare.join_units(frame, data.borrower_units, sources)
    if threshold := settings.prepare.threshold:
        frame = prepare.apply_threshold(frame, threshold, unit.name if unit else "")
        record(f"the threshold of {threshold:,.10g}")
    for column in settings.prepare.fill_missing:
        frame = prepare.fill_missing(frame, column, column in ("sector", *model.mixed_with))
        record(f"splitting rows with no {column}")
    # The labels of rows that were left out, such as totals, must not live on as banks or sectors.
    frame = frame.assign(bank=as_labels(frame["bank"]), sector=as_labels(frame["sector"]))

    sectors = read_sectors(settings, sources, list(frame["sector"].cat.categories), known_sectors, problems)
    migrating = data.transitions is not None
    parameters.fill(frame, [name for name in wanted.names if name != "ccf"], migrating)
    ratings = read_ratings(frame, origins, parameters, settings, sources, problems) if migrating else None
    rated = np.zeros(len(frame), bool) if ratings is None else ratings.of_rows(frame) != UNRATED
    if parameters.tables:
        _check_parameters(frame, origins, parameters, sectors, wanted, rated, settings, problems)
        record("the parameters tables")
    _check_columns_found(frame, origins, settings, sources, wanted)
    if settings.provisions is not None:
        staging.state_assumed_maturity(frame, settings)
    defaults_taken = fill_defaults(frame, origins, sectors, settings, in_files, problems)
    if settings.provisions is not None:
        staging.check_moves(frame, origins, rated, settings.provisions, problems)
    if settings.capital is not None:
        _check_risk_weights(frame, settings.capital)
    mixing.check_labels(frame, origins, model, factors, problems)
    warn_of_defaulted(frame, origins)
    other_pds = [name for name, key in wanted.supplied.items() if key == "pd" and name in frame]
    warn_of_odd_pds(frame, other_pds)
    if settings.prepare.quality_split and not problems:
        split = QualitySplit() if settings.prepare.quality_split is True else settings.prepare.quality_split
        frame = prepare.split_by_quality(frame, split, other_pds)
        record("the quality split")
    record("Used")

    # `ead` holds the undrawn amounts by now. Left in, they would invite edits that have no effect.
    spent = [name for name in ("undrawn", "ccf") if name not in wanted.segments and not wanted.everything]
    return Loans(
        frame.drop(columns=[LENDER, *spent], errors="ignore").reset_index(drop=True),
        sectors,
        [*parameters.taken, *ccf_taken, *defaults_taken],
        Terms(delivered.money, delivered.exchange, {bank: head for bank, head in parents.items() if bank != head}),
        exposure_lines(delivered.deliveries, steps, _unit_name(delivered.money), bool(delivered.exchange)),
        delivered.unit_lines,
        ratings,
    )


def _warn_of_early_ccf(frame: pd.DataFrame, parameters: Parameters, settings: ExerciseFile) -> None:
    """The threshold needs the undrawn amounts, so these are added before any missing label is filled in."""
    for each in parameters.tables:
        for column in (name for name in settings.prepare.fill_missing if name in each.keys and "ccf" in each.values):
            if rows := int(((frame[column] == "") & (frame["undrawn"] > 0)).sum()):
                warn(
                    "parameters_unmatched",
                    f"{each.table.source} gives the ccf by {column}, which {count(rows, 'row')} will get only from "
                    f'fill_missing. They take its row "*", or [model] ccf. Give them a {column} or a ccf of their own.',
                )


def _check_parameters(
    frame: pd.DataFrame,
    origins: Origins,
    parameters: Parameters,
    sectors: pd.DataFrame,
    wanted: Wanted,
    rated: Mask,
    settings: ExerciseFile,
    problems: Problems,
) -> None:
    check_keys(parameters, frame, problems)
    exempt = {"ccf": ~(frame["undrawn"] > 0) if "undrawn" in wanted.numbers and "undrawn" in frame else True}
    if "stage" in wanted.numbers and "stage" in frame:
        exempt["pd"] = frame["stage"] == DEFAULTED
    if settings.provisions is not None:  # "ifrs9" has no default for these, and names the rows that lack them.
        exempt |= dict.fromkeys(staging.MOVES, settings.provisions.rule == "ifrs9" or rated | exempt.get("pd", False))
    if parameters.check_unmatched(frame, origins, sectors, exempt, problems).any():
        problems.raise_any()  # Or else the same rows would be named again, for having no PD.


def _check_risk_weights(frame: pd.DataFrame, capital: Capital) -> None:
    if frame["risk_weight"].isna().all():
        return
    if capital.rwa == "model":
        warn_of_odd_risk_weights(frame)
    else:
        text = 'The column "risk_weight" is not used. [capital] rwa = "model" would use it.'
        note("column_unused", text, confidential=False)


def _check_columns_found(
    frame: pd.DataFrame, origins: Origins, settings: ExerciseFile, sources: Sources, wanted: Wanted
) -> None:
    """Those that the exercise names or turns on."""
    files = [table for table in sources.read if table.kind == "exposures"]
    unused = list(dict.fromkeys(header for table in files for header in table.unused))
    for name in wanted.segments:
        key = "[data] segments" if name in settings.data.segments else "[model] factor_mix"
        if name not in frame and name not in (*wanted.numbers, *wanted.choices):
            fix = suggest(name, unused) if unused else "Add it."
            raise InputError(f'{key} names the column "{name}", which the exposures lack.\n  {fix}')
        if 0 < len(lacking := [table.source for table in files if name not in table.used]) < len(files):
            warn("segment_missing", f'{places.files(lacking)}: no column "{name}", so its rows have no such label.')
    for name in (name for name in SWITCHED_ON if name in (*wanted.numbers, *wanted.choices)):
        # A file with no spare column has nothing that could be this one under another name.
        lacking = [table.source for table in files if name not in table.used and table.unused]
        if name == "stage" and name not in frame and settings.provisions is not None:
            text = (
                'No table has a column "stage", so every loan starts in stage 1. Add it, or map it with [data] columns.'
            )
            (warn if settings.provisions.rule == "ifrs9" else note)("stage_assumed", text, confidential=False)
        elif name not in frame:
            text = f'{SWITCHES[name]} has no effect, as no table has a column "{name}". Map it with [data] columns.'
            warn("no_effect", text, confidential=False)
        elif lacking and any(name in table.used for table in files):
            warn(
                "column_ignored",
                f'{places.files(lacking)}: no column "{name}", which other files have. If one of its unused columns '
                "is that, rename it. Otherwise add it, with empty cells.",
            )
    for name, key in wanted.supplied.items():
        gaps = frame[name].isna() if name in frame else pd.Series(False, frame.index)
        if key == "pd" and "stage" in wanted.numbers and "stage" in frame:
            gaps &= frame["stage"] != DEFAULTED
        if gaps.any():
            warn(
                "supplied_values_missing",
                f"{origins.where(frame.index[gaps][0])}: {name} is empty, in {count(int(gaps.sum()), 'row')} in all. "
                f"They keep their own {key} where a scenario takes that column.",
            )


def _unit_name(money: Money) -> str:
    if money.unit is None or money.unit == units.amount_unit(money.label):
        return money.label
    return money.unit.name
