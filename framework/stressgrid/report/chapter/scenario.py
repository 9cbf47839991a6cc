"""The scenario, in words and charts."""

from stressgrid.report import chances, sweep
from stressgrid.report.chapter.parts import Section, Text, section
from stressgrid.report.chapter.subject import Subject
from stressgrid.report.grid import grid_axes


def scenario(subject: Subject, cell: int) -> Section | None:
    return section("scenario", "The scenario", Text("description", _description(subject, cell)))


def _description(subject: Subject, cell: int) -> str:
    results = subject.results
    words = subject.scenarios_in_words[results["stress"].values[cell]]
    sentences = [words.removesuffix(".") + "."] if words else []
    if words and grid_axes(results):
        sentences.append("On that, the grid sets the values in the scenario's name.")
    if values := sweep.values_in_words(results, cell):
        sentences.append(f"At this point of the sweep, {values}.")
    if probability := chances.own(results, cell):
        sentences.append(f"This scenario has a probability of {probability}.")
    return " ".join(sentences)
