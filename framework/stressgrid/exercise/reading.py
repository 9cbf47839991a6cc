"""From the files of the loan books to one prepared table, step by step."""

from typing import NamedTuple

import pandas as pd

from stressgrid.errors import Problems
from stressgrid.exercise import prepare
from stressgrid.exercise.exposures import fill_defaults, read_exposures, read_sectors
from stressgrid.exercise.settings import ExerciseFile, QualitySplit
from stressgrid.exercise.sources import Sources


class Loans(NamedTuple):
    exposures: pd.DataFrame
    sectors: pd.DataFrame
    defaults_taken: list[str]


def read_loans(settings: ExerciseFile, sources: Sources, factors: list[str] | None, problems: Problems) -> Loans:
    data, steps = settings.data, settings.prepare
    sector_map = None if data.sector_map is None else prepare.SectorMap.read(data.sector_map, sources)
    frame, origins = read_exposures(data.exposures, sources, settings.model, factors, sector_map, problems)
    if "sector" not in steps.fill_missing and not (sector_map and problems):
        fix = 'Fill it in, or set fill_missing = ["sector"] under [prepare].'
        problems += origins.problem(frame, frame["sector"] == "", "sector is empty", fix)
    problems.raise_any()
    if data.borrower_units is not None:
        frame = prepare.join_units(frame, data.borrower_units, sources)
    if steps.threshold:
        frame = prepare.apply_threshold(frame, steps.threshold)
    for column in steps.fill_missing:
        frame = prepare.fill_missing(frame, column)
    if steps.threshold or steps.fill_missing:
        frame = frame.assign(**{name: frame[name].cat.remove_unused_categories() for name in ("bank", "sector")})
    sectors = read_sectors(
        data.sectors, sources, settings.model, list(frame["sector"].cat.categories), factors, problems
    )
    defaults_taken = fill_defaults(frame, origins, sectors, settings.model, problems)
    if steps.quality_split and not problems:
        frame = prepare.split_by_quality(frame, QualitySplit() if steps.quality_split is True else steps.quality_split)
    return Loans(frame.reset_index(drop=True), sectors, defaults_taken)
