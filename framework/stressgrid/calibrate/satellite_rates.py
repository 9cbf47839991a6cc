"""The default rates that a satellite explains: a series for each equation, from one table or several."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import pandas as pd

from stressgrid.calibrate import default_history, history
from stressgrid.calibrate.default_history import DefaultHistory
from stressgrid.errors import InputError, listing, suggest
from stressgrid.findings import note, warn
from stressgrid.tables.reader import Source

Sources: TypeAlias = Source | Sequence[Source] | Mapping[str, Source]

SAYS_LOSSES = re.compile(r"(?i)charge.?offs?|write.?(?:off|down)|loss.rate")


@dataclass(frozen=True)
class RateHistory:
    """The history of one equation."""

    name: str  # Its labels, joined.
    labels: dict[str, str]  # By key column.
    values: pd.Series  # Yearly rates as fractions, by date.
    borrowers: pd.Series | None  # How many each rate was counted among, if the table has counts.
    source: str


def labelled(source: Sources, label: str | None) -> list[tuple[str | None, Source]]:
    """Each table, with the label that the caller gives it."""
    found: list[tuple[str | None, Source]]
    if isinstance(source, Mapping):
        found = list(source.items())
    elif isinstance(source, list | tuple):
        found = [(None, each) for each in source]
    else:
        return [(label, source)]  # type: ignore[list-item]
    if not found:
        raise InputError("No table of default rates is given. Name at least one.")
    if label is None:
        return found
    if len(found) > 1 or found[0][0] is not None:
        raise InputError("--sector names the rates of a single file. Give each file its label, like cards=FILE.")
    return [(label, found[0][1])]


def equations(
    pasts: Sequence[DefaultHistory], lgd: float | Mapping[str, float] | None, ordered: bool
) -> list[RateHistory]:
    """In the order of the tables. Within each they are sorted by name, unless they stay `ordered` as they stand."""
    found: dict[str, RateHistory] = {}
    for past in pasts:
        source = past.table.source
        if "date" not in past.rows or past.rows.duplicated(["sector", "date"]).any():
            raise InputError(
                f"{source} needs one default rate for each {', '.join(past.by)} and date.\n"
                "  If other columns tell its rows apart, name them all with --by."
            )
        groups = list(past.rows.groupby("sector", sort=not ordered))
        if lgd is None and SAYS_LOSSES.search(" ".join([source, past.table.preamble, *past.table.headers])):
            note(
                "losses_as_defaults",
                f"{source} seems to hold loss rates, which are PD times LGD. The model will move PDs as losses moved, "
                "so a scenario should not raise LGDs as well. --lgd turns them into default rates.",
            )
        for name, rows in groups:
            if name in found:
                raise InputError(
                    f'{found[name].source} and {source} both have rates for "{name}".\n'
                    "  Give each file a label of its own, like cards=FILE."
                )
            rows = rows.set_index("date").sort_index()
            rates = rows["rate"] / _lgd_of(name, lgd)
            if (rates > 1).any():
                raise InputError(f'{source}: "{name}" over its LGD comes to {rates.max():.0%}. Check --lgd.')
            yearly = default_history.per_year(rates, past.periods[name]).rename(name)
            counted = past.counted and lgd is None
            found[name] = RateHistory(name, past.labels(name), yearly, rows["weight"] if counted else None, source)
    if isinstance(lgd, Mapping):
        refuse_unknown(lgd, list(found), "--lgd")
    return list(found.values())


def _lgd_of(name: str, lgd: float | Mapping[str, float] | None) -> float:
    if isinstance(lgd, Mapping):
        if name not in lgd:
            raise InputError(
                f'--lgd has no value for "{name}", only for {listing(list(lgd))}. Give 1 for default rates.'
            )
        lgd = lgd[name]
    if lgd is not None and not 0 < lgd <= 1:
        raise InputError(f"--lgd is {lgd:g}. It must be a fraction above 0 and at most 1, like 0.45.")
    return 1.0 if lgd is None else lgd


def refuse_unknown(given: Mapping[str, object], names: list[str], option: str) -> None:
    for name in given:
        if name not in names:
            raise InputError(f'{option} names "{name}", which has no default rates. {suggest(name, names)}')


def warn_of_repeated_quarters(rates: RateHistory) -> None:
    """For a monthly fit, which would count each quarter three times."""
    changes = rates.values[rates.values != 0].diff().dropna()
    if history.periods_per_year(rates.values.index) == 12 and (changes == 0).mean() >= 0.65:
        warn(
            "quarters_repeated",
            f'{rates.source}: "{rates.name}" changes only every third month or less, so it looks quarterly, and the '
            "standard errors are too small. Pass --frequency quarterly.",
        )
