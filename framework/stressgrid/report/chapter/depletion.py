"""How far the ratio moves, bank by bank and group by group."""

import numpy as np
import pandas as pd
import xarray as xr

from stressgrid.errors import count
from stressgrid.report import formats, horizon, wording
from stressgrid.report.chapter.in_words import RATIO_UNIT, share
from stressgrid.report.chapter.parts import Section, Table, Text, chart, section
from stressgrid.report.chapter.subject import Subject
from stressgrid.report.charts import capital, depletion, reach
from stressgrid.report.charts.blocks import MOST_ROWS, Spec
from stressgrid.report.charts.group_banks import MOST_DOTS, group_banks
from stressgrid.report.grid import capital_kind, cell_values, has_groups
from stressgrid.report.lone_groups import lone_groups_warning
from stressgrid.report.moves import Moves, moves, ratio_columns
from stressgrid.report.views import has_capital

POINTS = "Basis points of risk-weighted assets"
BEFORE = "Before is the reported ratio."
ON_BOXES = (
    f"A group of more than {MOST_DOTS} banks is a box, with its median and quartiles, and whiskers to its lowest and "
    "highest bank."
)
MOST_GROUPS = 60  # In a table.
ENOUGH_FOR_QUARTILES = 8  # Banks.


def by_bank(subject: Subject, cell: int) -> Section | None:
    results = subject.results
    if not has_capital(results):
        return None
    many, ratios = subject.banks > MOST_ROWS, capital.capital_ratios(results, cell)
    against_hurdle = chart(
        "capital_ratios",
        f"The {_ratio_before_and_after(results)}, against the hurdle",
        RATIO_UNIT,
        ratios,
        wording.paragraph(
            BEFORE,
            f"The {MOST_ROWS} banks nearest to their hurdle, or furthest below it." if many else "",
            reach.beyond(ratios),
        ),
    )
    if subject.banks == 1:
        return section("by_bank", "Against the hurdle", against_hurdle)
    bars = depletion.bank_depletion(results, cell)
    caption = wording.paragraph(
        _definition(results, "bank"),
        f"The {MOST_ROWS} highest of {subject.banks:,}." if many else "",
        reach.beyond(bars),
    )
    spread = depletion.depletion_spread(results, cell) if many else None
    return section(
        "by_bank",
        "Bank by bank",
        Text("spread", _spread(results, cell)),
        chart("depletion_spread", "How the RWA are spread over bands of depletion", "Percent of all RWA", spread),
        chart("bank_depletion", "Depletion by bank", POINTS, bars, caption),
        against_hurdle,
    )


def _ratio_before_and_after(results: xr.Dataset) -> str:
    after = "at its lowest" if horizon.over_years(results) else "after"
    return f"{formats.ratio_name(capital_kind(results))} before and {after}"


def _definition(results: xr.Dataset, noun: str) -> str:
    if horizon.over_years(results):
        return f"The reported ratio less the lowest, each {noun} in the year of its own low."
    return "The reported ratio less the ratio after."


def _spread(results: xr.Dataset, cell: int) -> str:
    banks = moves(results, cell, "bank")
    points = banks.depletion_bp.round()
    sentences = [_directions(results, banks, "bank"), _range(banks, "bank"), _far_out(banks)]
    if np.ptp(points):
        mean = float(np.average(banks.depletion_bp, weights=banks.rwa))
        system = moves(results, cell, "system").depletion_bp.item()
        sentences.append(f"The mean of the banks' own figures, weighted by RWA, is {_change(mean)}.")
        low, high = reach.quantiles_by_rwa(points, banks.rwa, [0.25, 0.75])
        if len(points) >= ENOUGH_FOR_QUARTILES and low < high:
            sentences.append(f"The middle half of the RWA has {_from_to(low, high)}.")
        if round(system) != round(mean):  # Lows fall in different years, or RWA change at different rates.
            sentences.append(f"Taken as one bank, with one low, they have {_change(system)}.")
    return wording.paragraph(*sentences)


def _directions(results: xr.Dataset, moved: Moves, noun: str) -> str:
    """A ratio is unchanged if its change rounds to no basis point."""
    points, place = moved.depletion_bp.round(), "at" if noun == "bank" else "in"
    verbs = ("falls", "rises", "is unchanged")
    if horizon.over_years(results):
        verbs = (
            "falls below its reported level",
            "stays above its reported level",
            "has a low equal to its reported level",
        )
    clauses: list[str] = []
    for verb, own in zip(verbs, (points > 0, points < 0, points == 0)):
        if own.all():
            clauses.append(f"{verb} {place} {f'both {noun}s' if len(own) == 2 else f'all {len(own):,} {noun}s'}")
        elif own.any() and clauses:
            clauses.append(f"{verb.replace('its reported level', 'that level')} {place} {count(int(own.sum()), noun)}")
        elif own.any():
            held = share(moved.rwa[own].sum() / moved.rwa.sum(), 0)
            clauses.append(f"{verb} {place} {own.sum():,} of {len(own):,} {noun}s, with {held} of the RWA")
    first, *others = clauses
    ratio = formats.ratio_name(capital_kind(results))
    return f"The {ratio} {first}." + (f" It {wording.in_a_row(others)}." if others else "")


def _range(moved: Moves, noun: str) -> str:
    points = moved.depletion_bp
    least, most = points.argmin(), points.argmax()
    if round(points[least]) == round(points[most]):
        return f"Each has {_change(points[most])}." if round(points[most]) else ""
    names = (f" ({moved.names[row]})" for row in (least, most))
    return f"The {noun}s show {_from_to(points[least], points[most], *names)}."


def _far_out(banks: Moves) -> str:
    """A bank with few RWA can set an end of the range, and still hold capital many times its hurdle."""
    points = banks.depletion_bp
    usual = reach.reach([banks.reported], banks.rwa, [0], reach.NEAR).holds(banks.reported)
    ends = [
        bank for bank in dict.fromkeys([points.argmin(), points.argmax()]) if round(points[bank]) and not usual[bank]
    ]
    return wording.paragraph(
        *(
            f"{banks.names[bank]} is a case apart: its ratio goes from {banks.reported[bank]:,.2%} to "
            f"{banks.judged[bank]:,.2%}, on {share(banks.rwa[bank] / banks.rwa.sum(), 0)} of the RWA."
            for bank in ends
        )
    )


def _from_to(least: float, most: float, at_least: str = "", at_most: str = "") -> str:
    """A range of depletion. The last two follow its ends."""
    if round(least) > 0:
        return f"depletions from {wording.basis_points(least)}{at_least} to {formats.whole(most)}{at_most}"
    if round(most) < 0:
        return f"gains from {wording.basis_points(most)}{at_most} to {formats.whole(-least)}{at_least}"
    return f"anything from {_change(least)}{at_least} to {_change(most)}{at_most}"


def _change(depletion_bp: float) -> str:
    if not round(depletion_bp):
        return "no change"
    return f"a {'depletion' if depletion_bp > 0 else 'gain'} of {wording.basis_points(depletion_bp)}"


def by_group(subject: Subject, cell: int) -> Section | None:
    results = subject.results
    if not has_groups(results):
        return None
    lone = Text("lone_groups", lone_groups_warning(results))
    if not has_capital(results):
        return section("by_group", "Group by group", lone, _losses(results, cell))
    groups = moves(results, cell, "group")
    several, many = len(groups.names) > 1, len(groups.names) > MOST_ROWS
    bars, within = depletion.group_depletion(results, cell), group_banks(results, cell)
    on_bars = wording.paragraph(
        _definition(results, "group"),
        f"The {MOST_ROWS} highest of {len(groups.names):,}." if many else "",
        reach.beyond(bars),
    )
    on_within = wording.paragraph(
        BEFORE,
        _on_marks(within),
        f"The {MOST_ROWS} groups with the lowest medians." if many else "",
        reach.beyond(within),
    )
    in_words = wording.paragraph(
        "A group's ratio is its banks' capital over their RWA, so larger banks count for more.",
        *([_directions(results, groups, "group"), _range(groups, "group")] if several else []),
    )
    order = np.argsort(-groups.depletion_bp, kind="stable")[:MOST_GROUPS]
    return section(
        "by_group",
        "Group by group",
        Text("groups_spread", in_words),
        lone,
        chart("group_depletion", "Depletion by group, weighted by RWA", POINTS, bars, on_bars),
        _capital_table(results, cell, groups, order),
        chart(
            "group_ratios", f"The {_ratio_before_and_after(results)}, within each group", RATIO_UNIT, within, on_within
        ),
        None if horizon.is_projected(results) else _bands_table(results, cell, groups, order),
    )


def _on_marks(spec: Spec | None) -> str:
    kinds = {trace["type"] for trace in spec["data"]} if spec else set()
    return wording.paragraph(
        "Each dot is a bank." if "scatter" in kinds else "",
        ON_BOXES if "box" in kinds else "",
    )


def _capital_table(results: xr.Dataset, cell: int, groups: Moves, order: np.ndarray) -> Table:
    columns = {"group": groups.names, "banks": groups.banks, "share_of_rwa": groups.rwa / groups.rwa.sum()}
    if horizon.is_projected(results):
        columns["impairment"] = groups.summed(cell_values(results, "impairment_by_year", cell).sum(axis=1))
    else:
        columns["expected_loss"] = groups.summed(cell_values(results, "expected_loss", cell).sum(axis=1))
    columns |= ratio_columns(results, groups) | {"depletion_bp": groups.depletion_bp}
    for below, lack in (("banks_below", "capital_shortfall"), ("banks_below_buffer", "buffer_shortfall")):
        if lack in results:
            by_bank = cell_values(results, lack, cell)
            columns |= {below: groups.summed(by_bank > 0).astype(int), lack: groups.summed(by_bank)}
    frame = pd.DataFrame({name: column[order] for name, column in columns.items()})
    left_out = len(groups.names) - len(order)
    caption = f"It leaves out the {count(left_out, 'group')} with the lowest depletion." if left_out else ""
    return Table("groups", "Capital by group", frame, caption)


def _bands_table(results: xr.Dataset, cell: int, groups: Moves, order: np.ndarray) -> Table:
    names, before, after = groups.names[order], results["capital"] / results["rwa"], results["capital_ratio"]
    members = [groups.place_of_bank == group for group in order]
    columns = {"group": names}
    for name, ratio in (("reported_median_ratio", before.values), ("median_ratio", after.values[:, cell])):
        columns[name] = np.array([np.median(ratio[own]) for own in members])
    shares = cell_values(results, "group_band_share", cell)[results.get_index("group").get_indexer(names)]
    columns |= {f"share {band}": share for band, share in zip(results["band"].values, shares.T)}
    title = "The median ratio, and the share of each group's banks by their ratio after"
    return Table("group_bands", title, pd.DataFrame(columns))


def _losses(results: xr.Dataset, cell: int) -> Table:
    """All that there is to say of groups without capital."""
    sums = {name: cell_values(results, name, cell).sum(axis=1) for name in ("exposure", "expected_loss")}
    banks = pd.DataFrame({"group": np.array(results["bank_group"].values, object), "banks": 1} | sums)
    groups = banks.groupby("group", as_index=False).sum()
    left_out = len(groups) - MOST_GROUPS
    caption = f"It leaves out the {count(left_out, 'group')} with the lowest expected loss." if left_out > 0 else ""
    largest = groups.nlargest(MOST_GROUPS, "expected_loss").reset_index(drop=True)
    return Table("groups", "Expected loss by group", largest, caption)
