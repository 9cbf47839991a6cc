"""The order of the chapter, which is that of a financial stability review."""

from stressgrid.report.chapter import (
    contagion,
    depletion,
    impairments,
    path,
    scenario,
    sensitivity,
    stages,
    tails,
    waterfall,
)
from stressgrid.report.chapter.parts import Chart, Section
from stressgrid.report.chapter.subject import Subject

WRITERS = [
    scenario.scenario,
    path.path,
    waterfall.waterfall,
    depletion.by_bank,
    depletion.by_group,
    impairments.impairments,
    stages.stages,
    tails.tails,
    tails.concentration,
    sensitivity.sensitivity,
    contagion.contagion,
]


def sections(subject: Subject, cell: int) -> list[Section]:
    """Those for which the results have data. The verdict comes before them."""
    written = [write(subject, cell) for write in WRITERS]
    return [section for section in written if section is not None]


def charts(subject: Subject, cell: int) -> list[Chart]:
    return [part for section in sections(subject, cell) for part in section.parts if isinstance(part, Chart)]
