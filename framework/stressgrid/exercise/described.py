"""How a reader describes the columns of its table for the reference. A test holds them to those that it reads."""

from enum import StrEnum
from typing import NamedTuple

REQUIRED = "Required"


class Holds(StrEnum):
    TEXT = "text"
    AMOUNT = "an amount"
    NUMBER = "a number"


class Described(NamedTuple):
    holds: Holds  # A number's range comes from the rule by which it is read.
    meaning: str
    if_missing: str = ""
