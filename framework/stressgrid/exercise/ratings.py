"""The yearly matrix of transitions between ratings."""

from stressgrid.exercise.cell import Frozen


class Ratings(Frozen):
    """It is part of the design, so a store and its fingerprint hold it."""

    names: tuple[str, ...]  # From the best to the worst. They label the dimension `to_rating`.
