"""From the little HTML that Plotly reads in a label to plain text."""

import html
import re

from stressgrid.report.figures.subset import UnsupportedChart

# Control characters, those that override the direction of writing, and what XML cannot hold.
UNPRINTABLE = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]")


def printable(text: object) -> str:
    return UNPRINTABLE.sub(" ", str(text))


def is_bold(label: object) -> bool:
    return bool(re.fullmatch(r"<b>((?!</b>).)*</b>", str(label), re.DOTALL))


def lines_of(label: object) -> list[str]:
    """A user's own < comes escaped, so any tag is ours."""
    text = str(label)[len("<b>") : -len("</b>")] if is_bold(label) else str(label)
    lines = text.split("<br>")
    if tag := re.search(r"</?[a-zA-Z][^<>]*>", "".join(lines)):
        raise UnsupportedChart(f"the tag {tag.group()}")
    return [printable(html.unescape(line)) for line in lines]


def plain(label: object) -> str:
    return " ".join(lines_of(label))
