"""What the user is told of reuse. It is about one call and not about its results, so no store keeps it."""

import shlex
from collections import Counter

from stressgrid.engine.plan import Plan
from stressgrid.engine.reuse.earlier import Why
from stressgrid.engine.reuse.identity import FieldPath, Match
from stressgrid.errors import count
from stressgrid.findings import Finding

MOST_NAMED = 5
# By the name of a field. Any other is given as it is, which for most is the key that users write.
WORDS = {
    "seed": "the seed",
    "paths": "the number of paths",
    "banks": "the banks",
    "groups": "the banks' groups",
    "factors": "the factors",
    "sectors": "the sectors",
    "sector_names": "the sectors",
    "segments": "the segments",
    "segment_labels": "the segments",
    "mixing": "[model] factor_mix",
    "ratings": "[data] transitions",
    "unit": "the unit",
    "factor_weights": "the factor weights",
    "projected": "whether there are results by year, which a key such as hurdle or payout turns on",
    "variables": "the set of result variables",
    "debts": "the interbank debts",
    "matrix": "the correlation matrix",
    "income": "the forecast of income",
    "blend": "correlation_blend",
    "fixed": "the fixed factors",
    "later": "the later years",
    "pd_column": "the supplied PDs",
    "multiple_column": "what pd_model returns",
    "lgd_column": "the supplied LGDs",
    "satellite_table": "the satellite's effect on PDs",
    "link_table": "the satellite's links",
    "price_tables": "the prices of collateral",
}
SECTIONS = ("model", "simulation", "collateral", "horizon", "provisions", "capital", "contagion")


def took(name: str, taken: int, left: dict[int, Why], summed_again: int, plan: Plan, earlier_plan: Plan) -> Finding:
    """`left` are the other cells that the earlier store has."""
    text = f"Took {taken:,} of {count(len(plan.design.cells), 'cell')} from {name}."
    for why, cells in Counter(left.values()).items():
        text += f" For {cells:,} more, {_reason(why, plan, earlier_plan)}"
    if summed_again:
        text += f" The contributions of {count(summed_again, 'taken cell')} are computed again."
    if plan.simulated and plan.design.simulation.precision:
        text += " The precision decides anew how many of their paths count, and whether they need more."
    return Finding("reused", "note", text, confidential=False)


def nothing_taken(name: str, why: str) -> Finding:
    return Finding("nothing_reused", "warning", f"No cell is taken from {name}: {why}")


def no_common_cell(match: Match) -> str:
    if differences := what_differs(match):
        return f"it differs in {differences}."
    return "none of its cells has the same keys as one of this run."


def why_not(left: dict[int, Why], plan: Plan, earlier_plan: Plan) -> str:
    reasons = Counter(why for why in left.values() if why is not Why.NEW)
    text = f"it has {reasons.total():,} of the {count(len(plan.design.cells), 'cell')}"
    if len(reasons) == 1:
        return f"{text}, but {_reason(next(iter(reasons)), plan, earlier_plan)}"
    return f"{text}." + "".join(f" For {cells:,}, {_reason(why, plan, earlier_plan)}" for why, cells in reasons.items())


def _reason(why: Why, plan: Plan, earlier_plan: Plan) -> str:
    """To follow a number of cells."""
    shared = "a simulation is shared with a new cell, and runs again for all its cells."
    return {
        Why.SHARED: shared if plan.simulated else "a new cell differs only in its severity, and they go together.",
        Why.LOST: "the work there is unfinished or damaged. What is intact is taken, and the rest is computed.",
        Why.PATHS: f'this run keeps paths that are not there. To do without, set keep = "{earlier_plan.keep}".',
        Why.CONTRIBUTIONS: "the contributions are summed in another order here, which takes the simulation again.",
        Why.CHUNKS: f"a run to a precision can take only whole chunks of its own size. They have "
        f"{earlier_plan.chunk:,} paths there, and {plan.chunk:,} here. Pass --chunk {earlier_plan.chunk}.",
        Why.PARCELS: "that store keeps only their results, and this run has cells too large to go without their tails.",
        Why.BEGUN: "this store already has some or all of the work.",
    }[why]


def refusal(url: str, match: Match, plan: Plan, earlier_plan: Plan, reused: bool) -> str:
    """Of a resume. `reused` says whether the user has named this store to reuse as well."""
    new = len(plan.design.cells) - len(match.cells)
    dropped = len(earlier_plan.design.cells) - len(set(match.cells.values()))
    if differences := what_differs(match):
        found = f"It differs in {differences}."
    elif new or dropped > 0:
        found = f"It lacks {count(new, 'cell')} of this run." if new else f"It has {count(dropped, 'further cell')}."
    else:
        found = "It has the same cells, and differs only in their order, in names, or in how the exercise is written."
    advice, cells = "Choose another --out, or replace it with --overwrite.", count(len(match.cells), "cell")
    if match.cells and reused:
        advice = "To extend it in place, add --overwrite. It stays readable until the new run is whole."
    elif match.cells:
        advice += f" Either way, --reuse {shlex.quote(url)} takes the {cells} that it has."
    return (
        f"{url} holds a run of other inputs or settings, so it cannot be resumed. {found}\n  {advice}\n"
        "  To resume or repair it as it was run, give the store itself as the exercise."
    )


def what_differs(match: Match) -> str:
    """To follow "differs in". Empty if no more can be said than that cells were added or dropped."""
    if match.shared:
        return _in_words(match.shared)
    return "; ".join(
        f'{_in_words(places) or "how its rows merge or its factors are drawn"} for "{label}"'
        for label, places in match.changed.items()
    )


def _in_words(places: list[FieldPath]) -> str:
    if len(places) > 1:  # These follow from the others.
        places = [place for place in places if place != ("variables",)]
    columns = [place[1] for place in places if place[0] == "book" and place[1] not in WORDS]
    named = list(dict.fromkeys("borrower" if column == "name" else column for column in columns))
    accounts = [place[1] for place in places if place[0] == "accounts"]
    words = [_word(place) for place in places if place[0] != "accounts" and not (place[1:] and place[1] in columns)]
    if columns:  # Another row or amount moves all columns, since rows are sorted by their amounts.
        words.append("the exposures" if "ead" in columns else f"the exposures' {_joined(named)}")
    if accounts:
        words.append(f"the banks table's {_joined(accounts)}")
    return _joined(list(dict.fromkeys(words)))


def _word(place: FieldPath) -> str:
    if place[0] == "design" and place[1] in SECTIONS and place[2:3] not in [("seed",), ("paths",)]:
        return " ".join([f"[{place[1]}]", *place[2:3]])
    name = place[1] if place[:2] == ("design", "ratings") else place[-1]
    return WORDS.get(name, name)


def _joined(words: list[str]) -> str:
    if len(words) > MOST_NAMED:
        words = [*words[:MOST_NAMED], f"{len(words) - MOST_NAMED} more"]
    return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))
