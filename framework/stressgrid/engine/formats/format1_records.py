"""The records of format 1, which are arrays found by position, to and from the named records of today.

Each cell has one list of series: the banks, the system's loss, and the capital that the system lacks. The last is
there even without capital, and is then zero.
"""

import json
from collections.abc import Iterable
from dataclasses import fields
from typing import Any

import numpy as np

from stressgrid.engine.closed import ClosedForms
from stressgrid.engine.plan import Plan
from stressgrid.engine.probe import Probe
from stressgrid.engine.reducers.largest import Kept, TailMeasures, TailPaths, TailSummary
from stressgrid.engine.reducers.reduction import Measured, Summary
from stressgrid.engine.reducers.solvency import SolvencyMeasures, SolvencySummary
from stressgrid.engine.tasks import StoredTask
from stressgrid.findings import Finding
from stressgrid.models import tails
from stressgrid.models.arrays import Ints
from stressgrid.models.breaches import BreachSums
from stressgrid.models.sums import ExactSum
from stressgrid.models.tails import Largest, TailSums
from stressgrid.store.encoding import Arrays
from stressgrid.store.findings import UNCODED

BEFORE_IMPAIRMENTS = (
    "exposure",
    "expected_loss",
    "stressed_pd",
    "income",
    "sector_hhi",
    "sector_hhi_pd_weighted",
    "name_hhi",
)
MEASURES = ("value_at_risk", "value_at_risk_se", "expected_shortfall", "expected_shortfall_se")
SOLVENCY = {
    "breach_probability": "breach_probability",
    "breach_probability_se": "breach_probability_se",
    "failure_count_probability": "failure_count_probability",
    "system_shortfall_mean": "shortfall_mean",
    "system_shortfall_mean_se": "shortfall_mean_se",
}


def encode(plan: Plan, task: StoredTask[Any], record: Any) -> Arrays:
    match record:
        case ClosedForms():
            return _encode_closed(record)
        case Summary():
            return _encode_summary(plan, task, record)
        case Measured():
            return _encode_measured(record)
    return {"sums": np.array([record.contribution, record.cross, record.square])}


def decode(plan: Plan, task: StoredTask[Any], arrays: Arrays) -> Any:
    if task.record is ClosedForms:
        return _decode_closed(arrays)
    if task.record is Summary:
        return _decode_summary(plan, task, arrays)
    if task.record is Measured:
        return _decode_measured(plan, arrays)
    return TailSums(*arrays["sums"])


def _encode_closed(forms: ClosedForms) -> Arrays:
    arrays = {name: forms.values[name] for name in BEFORE_IMPAIRMENTS}
    if forms.impairments is not None:
        arrays["impairments"] = forms.impairments
    notes = [[finding.text for finding in own] for own in forms.findings]
    return arrays | forms.values | {"notes": np.array(json.dumps(notes))}


def _decode_closed(arrays: Arrays) -> ClosedForms:
    values = {name: array for name, array in arrays.items() if name not in ("notes", "impairments")}
    notes = json.loads(str(arrays["notes"]))
    findings = [[Finding(UNCODED, "note", text, confidential=False) for text in own] for own in notes]
    return ClosedForms(values, arrays.get("impairments"), findings)


def _roles(plan: Plan) -> tuple[range, range, range]:
    """Where the banks, the system's loss and its shortfall stand among a cell's series."""
    banks = len(plan.design.banks)
    return range(banks), range(banks, banks + 1), range(banks + 1, banks + 2)


def _end_to_end(parts: Iterable[tuple[Ints, range, list[np.ndarray]]]) -> tuple[Ints, list[np.ndarray]]:
    """Joins chosen stretches of arrays that lie end to end. Each part is (starts, the chosen, the arrays)."""
    sizes, pieces = [], []
    for start, chosen, arrays in parts:
        sizes.append(np.diff(start[chosen.start : chosen.stop + 1]))
        pieces.append([array[start[chosen.start] : start[chosen.stop]] for array in arrays])
    return np.append(0, np.cumsum(np.concatenate(sizes))), [np.concatenate(column) for column in zip(*pieces)]


def _joined(parts: list[tuple[Largest, range]]) -> Largest:
    start, (loss, path) = _end_to_end((part.start, chosen, [part.loss, part.path]) for part, chosen in parts)
    floor_loss = np.concatenate([part.floor_loss[chosen] for part, chosen in parts])
    return Largest(start, loss, path, floor_loss, np.concatenate([part.floor_tie[chosen] for part, chosen in parts]))


def _encode_summary(plan: Plan, task: StoredTask[Any], summary: Summary) -> Arrays:
    assert summary.system is not None
    cells = len(summary.banks.counts.low)
    weight = summary.banks.weight()
    shortfall = summary.solvency.shortfall if summary.solvency else _no_shortfall(plan, task, cells, weight)
    by_role = (summary.banks, summary.system, shortfall)
    arrays = {} if weight is None else {"weight": weight}
    for cell in range(cells):
        chosen = [range(cell * len(role), (cell + 1) * len(role)) for role in _roles(plan)]
        largest = _joined([(tail.spans[0].largest, own) for tail, own in zip(by_role, chosen)])
        arrays |= {f"{cell}/{field.name}": getattr(largest, field.name) for field in fields(Largest)}
    sums = [tail.counts.low for tail in by_role]
    if summary.solvency:
        own = summary.solvency.sums
        in_order = (own.breached, own.all_paths, own.breached_squares, own.all_squares, own.together)
        sums += [part.low for part in (*in_order, own.shortfall, own.shortfall_squares)]
    return arrays | {"sums": np.hstack([part.reshape(cells, -1) for part in sums])}


def _no_shortfall(plan: Plan, task: StoredTask[Any], cells: int, weight: np.ndarray | None) -> TailSummary:
    paths = np.array(task.paths(plan))
    keep = plan.sampling(task.bundle).to_keep(len(paths))
    weight = np.ones(len(paths)) if weight is None else weight
    largest, counts = tails.keep_largest(np.zeros((cells, len(paths))), int(paths[0]), weight, np.ones(cells), keep)
    return TailSummary(ExactSum(counts), (Kept(paths[0], largest, weight),))


def _decode_summary(plan: Plan, task: StoredTask[Any], arrays: Arrays) -> Summary:
    cells, banks = len(arrays["sums"]), len(plan.design.banks)
    counts, rest = np.split(arrays["sums"], [(banks + 2) * (tails.LEVELS + 1)], axis=1)
    counts = counts.reshape(cells, banks + 2, -1)
    by_cell = [Largest(*(arrays[f"{cell}/{field.name}"] for field in fields(Largest))) for cell in range(cells)]

    def tail(role: range) -> TailSummary:
        kept = Kept(task.paths(plan).start, _joined([(largest, role) for largest in by_cell]), arrays.get("weight"))
        return TailSummary(ExactSum(counts[:, role]), (kept,))

    bank_tails, system, shortfall = map(tail, _roles(plan))
    if not plan.inputs.has_capital:
        return Summary(banks=bank_tails, system=system)
    edges = np.cumsum([banks, 1, banks, 1, banks + 1])
    breached, all_paths, squares, all_squares, together, lack = np.split(rest, edges, axis=1)
    sums = BreachSums(*map(ExactSum, (breached, squares, all_paths, all_squares, together, *np.hsplit(lack, 2))))
    return Summary(banks=bank_tails, system=system, solvency=SolvencySummary(sums, shortfall))


def _encode_measured(measured: Measured) -> Arrays:
    assert measured.system is not None and measured.probe is not None
    system = measured.system
    cells, _, levels = system.value_at_risk.shape
    if measured.solvency:
        shortfall = measured.solvency.shortfall
    else:
        nothing = TailPaths(np.zeros(cells * levels + 1, np.int64), system.paths.path, system.paths.share)
        zeros = {name: np.zeros_like(getattr(system, name)) for name in (*MEASURES, "exceedance")}
        shortfall = TailMeasures(**zeros, paths=nothing)
    by_role = (measured.banks, system, shortfall)
    parts = []
    for cell in range(cells):
        for own in by_role:
            count = own.value_at_risk[cell].size
            parts.append((own.paths.start, range(cell * count, (cell + 1) * count), [own.paths.path, own.paths.share]))
    start, (path, share) = _end_to_end(parts)
    arrays = {
        "measures": np.stack([np.hstack([getattr(own, name) for own in by_role]) for name in MEASURES], axis=-1),
        "exceedance": np.hstack([own.exceedance for own in by_role]),
        "tail_start": start,
        "tail_path": path,
        "tail_share": share,
        "probe": measured.probe.total_loss,
    }
    if measured.solvency:
        arrays |= {then: getattr(measured.solvency, now) for then, now in SOLVENCY.items()}
    return arrays


def _decode_measured(plan: Plan, arrays: Arrays) -> Measured:
    cells, series, levels, _ = arrays["measures"].shape

    def measures(role: range) -> TailMeasures:
        chosen = [
            range((cell * series + role.start) * levels, (cell * series + role.stop) * levels) for cell in range(cells)
        ]
        start, (path, share) = _end_to_end(
            (arrays["tail_start"], own, [arrays["tail_path"], arrays["tail_share"]]) for own in chosen
        )
        by_name = dict(zip(MEASURES, np.moveaxis(arrays["measures"][:, role], -1, 0)))
        return TailMeasures(**by_name, exceedance=arrays["exceedance"][:, role], paths=TailPaths(start, path, share))

    banks, system, shortfall = map(measures, _roles(plan))
    solvency = None
    if plan.inputs.has_capital:
        figures = {now: arrays[then] for then, now in SOLVENCY.items()}
        solvency = SolvencyMeasures(**figures, shortfall=shortfall, by_year=None)
    return Measured(banks=banks, system=system, solvency=solvency, probe=Probe(arrays["probe"]))
