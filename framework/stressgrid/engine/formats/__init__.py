"""The formats of the store. A store's format number selects its rules, its fingerprint and the form of its records.

`latest.py` is what new runs write. Each older format has one file, with all that it does differently.
"""

from stressgrid.engine.formats.format1 import Format1
from stressgrid.engine.formats.latest import Format
from stressgrid.engine.plan import Plan

LATEST = Format()
FORMATS = {each.rules.format: each for each in (Format1(), LATEST)}


def format_of(plan: Plan) -> Format:
    return FORMATS[plan.rules.format]
