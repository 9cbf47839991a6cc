"""Consolidation: a subsidiary's loans go to its ultimate parent, and loans within the group are removed."""

import numpy as np
import pandas as pd

from stressgrid.errors import InputError, Problems, count, listing, suggest
from stressgrid.exercise.columns import relabelled
from stressgrid.findings import note, warn
from stressgrid.tables.table import Mask, Table

LENDER = "bank before consolidation"  # A column of the exposures while they are prepared.
NO_PARENT = {"-", "n/a", "N/A", "NA", "none", "None"}
FIX = "Give a banks table with the column parent, or take consolidate out of [data]."


def ultimate_parents(banks: Table | None) -> dict[str, str]:
    """For every bank of the table. One with no parent, or with itself as parent, is its own."""
    if banks is None or "parent" not in banks:
        raise InputError(
            f"{banks.source if banks else 'The exercise'}: there are no parents to consolidate by.\n  {FIX}"
        )
    names, given = banks.names("bank"), np.asarray(banks.labels("parent"), object)
    banks.refuse_repeats(pd.DataFrame({"bank": names}))
    given = np.where(np.isin(given, list(NO_PARENT - set(names))), "", given)
    parent = {bank: above or bank for bank, above in zip(names, given)}
    problems = Problems()
    for unknown in sorted(set(parent.values()) - set(names)):
        fix = f"{suggest(unknown, names)} A parent needs a row with the group's capital. Otherwise leave it empty."
        problems += banks.problem(given == unknown, f'the parent "{unknown}" has no row of its own', fix)
    problems.raise_any()
    row, ultimate = dict(zip(names, banks.rows)), {}
    for bank in names:
        line = [bank]
        while (above := parent[line[-1]]) not in line:
            line.append(above)
        ultimate[bank] = above
        if len(cycle := line[line.index(above) :]) > 1 and bank == min(cycle):
            problems.append(
                f"{banks.source}, rows {', '.join(str(row[each]) for each in cycle)}: the parents go round in a cycle, "
                f"{' → '.join([*cycle, bank])}.\n  Leave the parent of the group's head empty."
            )
    problems.raise_any()
    return ultimate


def consolidate(frame: pd.DataFrame, parents: dict[str, str]) -> pd.DataFrame:
    """A bank that the banks table lacks keeps its name, and is refused with that table."""
    lenders = frame["bank"].array
    heads = {bank: parents.get(bank, bank) for bank in lenders.categories}
    frame = frame.assign(**{LENDER: lenders, "bank": relabelled(lenders, heads)})
    within = _within_group(frame, parents)
    subsidiaries = [bank for bank, head in heads.items() if bank != head]
    if not subsidiaries and not within.any():
        warn(
            "no_effect", "[data] consolidate has no effect, as no bank with exposures has a parent.", confidential=False
        )
        return frame
    removed = (
        f"Loans within groups are removed: {frame['ead'][within].sum():,.10g} in {count(int(within.sum()), 'row')}."
    )
    if "borrower" not in frame:
        removed = "The exposures name no borrowers, so loans within groups cannot be told, and stay."
    groups = sorted({heads[bank] for bank in subsidiaries})
    note(
        "consolidated",
        f"The loans of {listing(subsidiaries)} go to {count(len(groups), 'parent')}, whose own rows of the banks table "
        f"must hold the groups' consolidated capital, RWA and income. {removed}",
        banks=[*subsidiaries, *groups],
    )
    if within.any() and frame["borrower"][within].str.isdecimal().any():
        warn(
            "consolidated_by_number",
            f"Loans to the borrowers {listing(sorted(set(frame['borrower'][within])))} are removed as loans within a "
            "group, since banks have those numbers. If the two are numbered apart, give the banks a prefix.",
        )
    if within.all():
        raise InputError("[data] consolidate leaves no loan, as all are within groups. Add the loans to others.")
    return frame[~within]


def _within_group(frame: pd.DataFrame, parents: dict[str, str]) -> Mask:
    """The rows whose borrower is another bank of the lender's group. Capitals and small letters count alike."""
    if "borrower" not in frame:
        return np.zeros(len(frame), bool)
    heads = {bank.lower(): head for bank, head in parents.items()}
    borrower = frame["borrower"].str.lower()
    within = borrower.isin(list(heads)).to_numpy(copy=True)
    own_head = frame["borrower"][within].map(parents).fillna(borrower[within].map(heads))
    lender = frame[LENDER][within].astype("str").str.lower()
    in_group = own_head.to_numpy(object) == frame["bank"][within].to_numpy(object)
    within[within] = in_group & (borrower[within] != lender).to_numpy()
    return within
