"""From the reported ratio to the lowest, step by step."""

import numpy as np
import pandas as pd
import xarray as xr

from stressgrid.report import formats, horizon, step_names, wording
from stressgrid.report.chapter.in_words import RATIO_UNIT
from stressgrid.report.chapter.parts import Chart, Section, Table, Text, chart, section
from stressgrid.report.chapter.subject import Subject
from stressgrid.report.charts import capital, depletion, reach
from stressgrid.report.charts.blocks import MOST_BUSY_ROWS
from stressgrid.report.grid import capital_kind, has_groups, mixes_factors
from stressgrid.report.moves import NOTHING, UNSTRESSED, Moves, headroom, moves, ratio_columns, steps
from stressgrid.report.views import has_capital

MOST_BANKS, MOST_GROUPS = 12, 8  # In the table.
WITHOUT_STRESS = "Without stress means with no scenario or grid applied."
AGAINST_RWA = "Gains and losses are measured against the reported RWA."
CUT_AXIS = "The axis does not start at zero, so ratios are drawn as levels and not as bars."


def waterfall(subject: Subject, cell: int) -> Section | None:
    results = subject.results
    if not has_capital(results):
        return None
    system = moves(results, cell, "system")
    points = {name: horizon.BASIS_POINTS * step.item() for name, step in steps(results, cell, system).items()}
    ratio, depleted = wording.their_ratio(results), round(system.depletion_bp.item())
    verb = "falls" if depleted > 0 else "rises" if depleted < 0 else "holds"
    end = "its lowest" if horizon.over_years(results) else "the ratio after"
    spec = depletion.waterfall(results, cell)
    is_cut = spec is not None and spec["layout"]["yaxis"]["range"][0] > 0
    steps_chart = chart(
        "waterfall",
        f"{wording.sentence(ratio)}, from the reported ratio to {end}",
        f"{RATIO_UNIT}, with steps in basis points",
        spec,
        wording.paragraph(CUT_AXIS if is_cut else "", _caption(results, system, points)),
    )
    return section(
        "waterfall",
        f"Why the {formats.ratio_name(capital_kind(results))} {verb}",
        Text("bridge", _in_words(results, system, points)),
        steps_chart,
        None if horizon.is_projected(results) else _by_cause(results, cell),
        _sources(results, cell),
    )


def _in_words(results: xr.Dataset, system: Moves, points: dict[str, float]) -> str:
    reported = system.reported.item()
    opening = f"{wording.sentence(wording.their_ratio(results))} starts at the reported {reported:.2%}."
    if not any(round(size) for size in [*points.values(), system.depletion_bp.item()]):
        return f"{opening} Nothing moves it by as much as a basis point."
    if horizon.is_projected(results):
        year = horizon.year_name(results["year"].values[system.year.item()])
        when = f"Up to its low in {year}, it" if horizon.over_years(results) else f"In {year} it"
        return wording.paragraph(opening, _gains_and_losses(results, when, points), _leaves(system))
    earned, caused = points[UNSTRESSED], {name: size for name, size in points.items() if name != UNSTRESSED}
    if round(earned):
        unstressed = (
            f"Without stress, a year's income less expected loss would {'add' if earned > 0 else 'take'} "
            f"{wording.basis_points(earned)}, and give {reported + earned / horizon.BASIS_POINTS:.2%}."
        )
    else:
        unstressed = "Without stress, a year's income and expected loss would cancel."
    effects = _gains_and_losses(results, "In this scenario it then", caused)
    return wording.paragraph(
        opening,
        unstressed,
        effects or "Nothing in this scenario changes that by as much as a basis point.",
        _leaves(system) if effects else "",
    )


def _gains_and_losses(results: xr.Dataset, start: str, points: dict[str, float]) -> str:
    """Each kind from its largest. Empty if no step comes to a basis point."""
    largest_first = sorted(points, key=lambda name: -abs(points[name]))
    clauses: list[str] = []
    for verb, link, sign in (("loses", "to", -1), ("gains", "from", 1)):
        phrases: list[str] = []
        for name in (name for name in largest_first if sign * round(points[name]) > 0):
            size = formats.whole(abs(points[name])) if phrases else wording.basis_points(points[name])
            phrases.append(f"{size} {link} {step_names.phrase(results, name, points)}")
        if phrases:
            clauses.append(f"{verb} {wording.in_a_row(phrases)}")
    return f"{start} {'. It '.join(clauses)}." if clauses else ""


def _leaves(system: Moves) -> str:
    depleted, judged = system.depletion_bp.item(), system.judged.item()
    if not round(depleted):
        return f"That leaves {judged:.2%}, as it began."
    side = "below" if depleted > 0 else "above"
    return f"That leaves {judged:.2%}, which is {wording.basis_points(depleted)} {side} the start."


def _caption(results: xr.Dataset, system: Moves, points: dict[str, float]) -> str:
    shown = [round(100 * ratio.item(), 2) for ratio in (system.reported, system.judged)]
    adds_up = sum(map(round, points.values())) == round(100 * (shown[1] - shown[0]))
    return wording.paragraph(
        "Banks count together, as their capital over their RWA." if results.sizes["bank"] > 1 else "",
        AGAINST_RWA if horizon.is_projected(results) else WITHOUT_STRESS,
        "" if adds_up else "Each label is rounded, so their sum differs a little from the whole change.",
    )


def _by_cause(results: xr.Dataset, cell: int) -> Chart | None:
    spec = capital.effects(results, cell)
    if spec is None or results.sizes["bank"] == 1:  # The waterfall has all that there is of one bank.
        return None
    spills = any(bars["name"] == step_names.STEPS["spillover"].either for bars in spec["data"])
    caption = wording.paragraph(
        "A negative bar lowers the ratio.",
        _on_spillover(results) if spills else "",
        f"The {MOST_BUSY_ROWS} banks that the scenario moves most." if results.sizes["bank"] > MOST_BUSY_ROWS else "",
        reach.beyond(spec),
    )
    title = "What the scenario changes, by bank and cause"
    return chart("fall", title, "Basis points of risk-weighted assets", spec, caption)


def _on_spillover(results: xr.Dataset) -> str:
    if mixes_factors(results):
        return (
            "Direct losses come from the stress on a loan or on its own factors. Spill-over reaches those factors "
            "through their correlation with the others."
        )
    return "Direct losses are each sector's own stress. Spill-over reaches it through its correlation with others."


def _sources(results: xr.Dataset, cell: int) -> Table | None:
    """The system, its most depleted groups, and the banks nearest to their hurdle."""
    banks = results.sizes["bank"]
    nearest = np.argsort(headroom(results, cell), kind="stable")[:MOST_BANKS]
    rows = [_rows(results, cell, moves(results, cell, "bank"), nearest)]
    which = f"The {MOST_BANKS} banks nearest to their hurdle, or furthest below it." if banks > MOST_BANKS else ""
    if banks > MOST_BANKS and has_groups(results) and len((groups := moves(results, cell, "group")).names) > 1:
        most = np.argsort(-groups.depletion_bp, kind="stable")[:MOST_GROUPS]
        rows.insert(0, _rows(results, cell, groups, most, "" if results.attrs.get("anonymous") else "Group: "))
        if len(groups.names) > MOST_GROUPS:
            which = f"The {MOST_GROUPS} groups with the highest depletion, and t{which[1:]}"
    if banks > 1:
        rows.insert(0, _rows(results, cell, moves(results, cell, "system"), np.array([0])))
    frame = pd.DataFrame({name: np.concatenate([part[name] for part in rows]) for name in rows[0]})
    headings = {f"{name}_effect_bp": step_names.effect(name) for name in step_names.STEPS}
    idle = [name for name in headings if name in frame and frame[name].abs().max() <= horizon.BASIS_POINTS * NOTHING]
    frame = frame.drop(columns=idle)
    if not headings.keys() & set(frame):
        return None
    caption = wording.paragraph(
        "A negative step lowers the ratio. The steps sum to the change, but for rounding.",
        "Each row runs up to the year of its own low." if horizon.over_years(results) else "",
        which,
    )
    headings["change_bp"] = "Change in all"
    return Table("sources", "The change in the ratio, by source", frame, caption, headings)


def _rows(results: xr.Dataset, cell: int, moved: Moves, chosen: np.ndarray, prefix: str = "") -> dict[str, np.ndarray]:
    columns = ratio_columns(results, moved)
    columns |= {f"{name}_effect_bp": horizon.BASIS_POINTS * step for name, step in steps(results, cell, moved).items()}
    columns["change_bp"] = -moved.depletion_bp
    names = np.array([f"{prefix}{name}" for name in moved.names[chosen]], object)
    return {"bank": names} | {name: column[chosen] for name, column in columns.items()}
