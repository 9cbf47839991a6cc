"""The second round: what banks lose on each other."""

from stressgrid.report.chapter.parts import Section
from stressgrid.report.chapter.subject import Subject


def contagion(subject: Subject, cell: int) -> Section | None:
    return None
