"""Warnings where a split rests on a guess, or does not mean what its parts' names suggest."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from stressgrid.engine.attribution.changes import Changes
from stressgrid.engine.attribution.ratios import Split
from stressgrid.engine.attribution.rows import Plans, Rows, all_banks, all_labels, places
from stressgrid.errors import count, listing
from stressgrid.findings import warn
from stressgrid.models.arrays import Floats, Ints, Mask, ratio, sum_by

MOST_TURNOVER = 0.5  # Of a bank's exposure, both departed and new.
MOST_GROWTH = 30  # Units differ a hundredfold or more, and a bank's size does not change nearly so much.
MOST_EXAMPLES = 3


class _Shown:
    """The banks that were asked for. No other is named."""

    def __init__(self, plans: Plans, wanted: list[str]) -> None:
        self.banks = all_banks(plans)
        self.wanted = np.isin(self.banks, wanted)

    def named(self, marked: Mask) -> list[str]:
        return [self.banks[place] for place in np.flatnonzero(marked & self.wanted)]

    def having(self, own: Rows, rows: Ints | Mask) -> Mask:
        """By bank."""
        return np.bincount(own.bank[rows], minlength=len(self.banks)) > 0

    def share(self, own: Rows, rows: Ints | Mask) -> Floats:
        """By bank, of its exposure."""
        part, whole = (sum_by(own.bank[each], own.book.ead[each], len(self.banks)) for each in (rows, slice(None)))
        return ratio(part, whole, 0)

    def most(self, share: Floats, marked: Mask) -> str:
        place = np.argmax(np.where(marked & self.wanted, share, -1))
        return f'{100 * share[place]:.3g}% of a bank\'s exposure, in "{self.banks[place]}"'


def warn_of_doubts(changes: Changes, splits: dict[str, Split], wanted: list[str]) -> None:
    """`splits` are by the cell's label."""
    plans = changes.runs[0].plan, changes.runs[1].plan
    shown = _Shown(plans, wanted)
    _of_amounts(plans, shown)
    _of_bank_names(plans)
    _of_sizes(changes, shown)
    explained = _of_strangers(changes, plans, shown) | _of_borrower_names(changes, shown)
    _of_turnover(changes, shown, explained)
    _of_defaults(changes, shown)
    _of_scenarios(splits, shown)


def _of_amounts(plans: Plans, shown: _Shown) -> None:
    own = [places(shown.banks, plan.design.banks) for plan in plans]
    before, after = (plan.inputs.accounts.rwa[rows] for plan, rows in zip(plans, own))
    growth = np.where((own[0] >= 0) & (own[1] >= 0), after / before, 1.0)
    if banks := shown.named((growth > MOST_GROWTH) | (growth < 1 / MOST_GROWTH)):
        warn(
            "amounts_rescaled",
            f"The RWA of {listing(banks)} changed more than {MOST_GROWTH}-fold, so the runs seem to have different "
            "units. The parts mean nothing then. Run one again in the other's unit.",
            banks=banks,
        )


def _spelling(names: pa.Array) -> list[str]:
    """Without case, spaces and punctuation."""
    return pc.replace_substring_regex(pc.utf8_lower(names), r"[^\pL\pN]", "").to_pylist()


def _of_bank_names(plans: Plans) -> None:
    before, after = (set(plan.design.banks) for plan in plans)
    departed, new = (
        dict(zip(_spelling(pa.array(names, pa.string())), names))
        for names in (sorted(before - after), sorted(after - before))
    )
    if respelt := [spelling for spelling in departed if spelling in new]:
        warn(
            "bank_respelt",
            f"{listing([departed[each] for each in respelt])} counts as departed, and "
            f"{listing([new[each] for each in respelt])} as new. If only the spelling changed, use the same in both.",
            banks=[names[each] for each in respelt for names in (departed, new)],
        )


def _of_sizes(changes: Changes, shown: _Shown) -> None:
    after, rows = changes.runs[1], changes.pairs.after[changes.pairs.by_size]
    guessed = shown.having(after, rows)
    if banks := shown.named(guessed):
        warn(
            "loans_paired_by_size",
            f"Some loans of {listing(banks)} were paired by size, since they share a borrower, or have none and share "
            f"their labels. That is up to {shown.most(shown.share(after, rows), guessed)}. The split between "
            "exposure, PD, LGD and new or departed loans is approximate for them. Name the borrowers in both runs, "
            "and list a column that tells a borrower's loans apart under [data] segments.",
            banks=banks,
        )


def _of_strangers(changes: Changes, plans: Plans, shown: _Shown) -> Mask:
    """Returns the banks that it is about."""
    (before, after), pairs = changes.runs, changes.strangers
    marked = shown.having(after, pairs.after)
    if banks := shown.named(marked):
        moves = []
        for column in before.labels:
            codes = np.column_stack([before.labels[column][pairs.before], after.labels[column][pairs.after]])
            codes, labels = codes[shown.wanted[after.bank[pairs.after]]], all_labels(plans, column)
            moves += [f'{column} "{labels[a]}" → "{labels[b]}"' for a, b in np.unique(codes, axis=0) if a != b]
        warn(
            "label_in_one_run",
            f"Some loans of {listing(banks)} count as departed and new, since they moved to or from a label that only "
            f"one run has: {_examples(moves)}. If a label was only renamed, use the same in both runs.",
            banks=banks,
        )
    return marked


def _of_borrower_names(changes: Changes, shown: _Shown) -> Mask:
    """Returns the banks that it is about."""
    before, after = changes.runs
    paired = shown.having(before, changes.pairs.before[before.name[changes.pairs.before] >= 0])
    paired |= shown.having(before, changes.strangers.before)
    recoded = shown.having(before, before.name >= 0) & shown.having(after, after.name >= 0) & ~paired
    if banks := shown.named(recoded):
        warn(
            "no_borrower_in_common",
            f"No borrower of {listing(banks)} has the same name in both runs, so all their loans count as departed "
            "or new. If the names were coded anew, code both runs alike.",
            banks=banks,
        )

    departed, new = (_unpaired_borrowers(changes, run) for run in (0, 1))
    alike = departed.merge(new, on=["bank", "spelling"], suffixes=("", "_after"))
    alike = alike[(alike["name"] != alike["name_after"]) & (shown.wanted & ~recoded)[alike["bank"]]]
    respelt = np.isin(np.arange(len(shown.banks)), alike["bank"])
    if banks := shown.named(respelt):
        names = alike[["name", "name_after"]].drop_duplicates()
        examples = _examples([f'"{first}" → "{second}"' for first, second in names.to_numpy()])
        warn(
            "borrower_respelt",
            f"Some loans of {listing(banks)} count as departed and new, though the names of "
            f"{count(len(names), 'borrower')} differ only in case or punctuation: {examples}. Use the same in both.",
            banks=banks,
            borrowers=names["name_after"],
        )
    return recoded | respelt


def _unpaired_borrowers(changes: Changes, run: int) -> pd.DataFrame:
    own = changes.runs[run]
    rows = np.flatnonzero(changes.unpaired(run) & (own.name >= 0))
    names = own.names_of(rows)
    columns = {"bank": own.bank[rows], "name": names.to_pylist(), "spelling": _spelling(names)}
    return pd.DataFrame(columns).astype({"name": object, "spelling": object}).drop_duplicates()


def _of_turnover(changes: Changes, shown: _Shown, explained: Mask) -> None:
    replaced = np.minimum(*(shown.share(own, changes.unpaired(run)) for run, own in enumerate(changes.runs)))
    high = (replaced > MOST_TURNOVER) & ~explained
    if banks := shown.named(high):
        warn(
            "high_turnover",
            f"Most loans of {listing(banks)} count as departed and new. That is up to {shown.most(replaced, high)}. "
            "If borrowers, or the labels of loans with none, were coded anew, code both runs alike.",
            banks=banks,
        )


def _of_defaults(changes: Changes, shown: _Shown) -> None:
    after = changes.runs[1]
    rows = changes.pairs.after[changes.defaulted()]
    marked = shown.having(after, rows)
    if banks := shown.named(marked):
        warn(
            "loans_defaulted_since",
            f"Some loans of {listing(banks)} are in stage 3 only in the second run. That is up to "
            f"{shown.most(shown.share(after, rows), marked)}. They cannot default again, which can show as a gain "
            "from PD. What their default cost is in the reported capital.",
            banks=banks,
        )


def _examples(texts: list[str]) -> str:
    more = len(texts) - MOST_EXAMPLES
    return ", ".join(texts[:MOST_EXAMPLES]) + (f" and {more:,} more" if more > 0 else "")


def _of_scenarios(splits: dict[str, Split], shown: _Shown) -> None:
    if inseparable := [label for label, found in splits.items() if found.inseparable]:
        warn(
            "scenario_within_model",
            f"The runs differ in factor_mix, or in both their factors and correlations, so the scenario of one cannot "
            f"run on the model of the other. In {listing(inseparable)}, the part model holds any change of scenario.",
            confidential=False,
        )
    # A scenario that moves the losses of some bank has changed for certain.
    doubtful = [label for label, found in splits.items() if not found.moves_losses.any()]
    if by_income := [label for label in doubtful if splits[label].moves_income[shown.wanted].any()]:
        warn(
            "scenario_or_income_model",
            f"In {listing(by_income)}, the part scenario moves modelled income and no losses. Its cause is a macro "
            "value that only the income model reads, or else a coefficient of that model. A store does not show which.",
            confidential=False,
        )
