"""How the book moves between stages."""

from stressgrid.report.chapter.parts import Section
from stressgrid.report.chapter.subject import Subject


def stages(subject: Subject, cell: int) -> Section | None:
    return None
