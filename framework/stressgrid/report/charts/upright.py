"""The title of an upright axis, which must fit the height of its chart."""

import textwrap

from stressgrid.report.charts.blocks import Spec

LINE = 28  # Characters, beside the lowest of the charts.


def upright(axis: Spec) -> Spec:
    """A long title is wrapped, with its unit on a line of its own where that makes no more lines."""
    name, bracket, unit = axis["title"].partition(" (")
    apart = textwrap.wrap(name, LINE) + textwrap.wrap(bracket.lstrip() + unit, LINE)
    together = textwrap.wrap(axis["title"], LINE)
    return axis | {"title": "\n".join(together if len(together) < len(apart) else apart)}
