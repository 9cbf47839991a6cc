"""One task for many small bundles. It does all their steps in memory, and its one record holds their results."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from stressgrid.engine import probe
from stressgrid.engine.outputs import Segments, Values, output_kinds
from stressgrid.engine.plan import Plan
from stressgrid.engine.reducers.reduction import SYSTEM_BLOCK, Measured
from stressgrid.engine.segments import BySegment
from stressgrid.engine.tasks import Closed, Measure, Record, Records, StoredTask, Task
from stressgrid.engine.workspace import Workspace
from stressgrid.findings import Finding
from stressgrid.models.arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class ParcelResults:
    """Cells come bundle by bundle. Everything is laid end to end, since each array of a record has its price."""

    by_variable: dict[str, Floats]
    findings: list[Finding]  # Each once.
    found_in: Ints  # (case, 2): the places of a cell and of one of its findings.
    cells: int
    probes: Floats  # (bundle, figure)
    segments: BySegment | None
    segment_ends: Ints  # By cell.

    def values(self) -> Values:
        by_cell: list[list[Finding]] = [[] for _ in range(self.cells)]
        for cell, finding in self.found_in.tolist():
            by_cell[cell].append(self.findings[finding])
        return Values(self.by_variable, by_cell)

    def by_segment(self) -> list[BySegment]:
        assert self.segments is not None
        return self.segments.split(self.segment_ends)


@dataclass(frozen=True)
class Parcel(StoredTask[ParcelResults]):
    """The bundles from `bundle` up to `end`."""

    end: int

    record = ParcelResults
    stage = "Simulating"

    @property
    def name(self) -> str:
        return f"parcel/{self.bundle}-{self.end}"

    @property
    def bundles(self) -> range:
        return range(self.bundle, self.end)

    def cells(self, plan: Plan) -> list[int]:
        return [cell for bundle in self.bundles for cell in plan.bundles[bundle].cells]

    def paths(self, plan: Plan) -> range:
        return range(plan.paths)

    def seconds(self, plan: Plan) -> float:
        return plan.seconds_of(self.bundles)

    def compute(self, workspace: Workspace, records: Records) -> ParcelResults:
        plan = workspace.plan
        kinds = [kind for kind in output_kinds(plan) if kind is not Segments]
        parts: dict[str, list[Floats]] = {}
        findings: list[list[Finding]] = []
        probes, segments = [], []
        for bundle in self.bundles:
            steps = _Steps(workspace, records.kept, records)
            outputs = [steps.read(kind(bundle)) for kind in kinds]
            for output in outputs:
                for name, array in output.by_variable.items():
                    parts.setdefault(name, []).append(array)
            by_output = (output.findings for output in outputs if output.findings)
            findings += [[finding for own in of_cell for finding in own] for of_cell in zip(*by_output)]
            segments += steps.read(Closed(bundle)).segments
            if plan.simulated:
                probes.append(_figures(steps.read(Measure(bundle, SYSTEM_BLOCK))))
        places: dict[Finding, int] = {}
        found_in = [(cell, places.setdefault(each, len(places))) for cell, own in enumerate(findings) for each in own]
        return ParcelResults(
            by_variable={name: np.concatenate(parts[name]) for name in sorted(parts) if name in plan.variables},
            findings=list(places),
            found_in=np.array(found_in, np.int64),
            cells=len(findings),
            probes=np.array(probes),
            segments=BySegment.joined(segments) if segments else None,
            segment_ends=np.cumsum([len(cell.pair) for cell in segments], dtype=np.int64),
        )

    def measure_again(self, workspace: Workspace, stored: ParcelResults, task: Measure) -> Measured | None:
        """The record of a step, which a parcel does not keep. None if it does not give the results that are stored."""
        plan, measured = workspace.plan, _Steps(workspace).read(task)
        first = sum(len(plan.bundles[earlier].cells) for earlier in range(self.bundle, task.bundle))
        cells = slice(first, first + len(plan.bundles[task.bundle].cells))
        then = stored.by_variable["expected_shortfall"][cells, plan.banks_of(task.block)]
        same = probe.agree(measured.banks.expected_shortfall, then)
        if task.block == SYSTEM_BLOCK:
            same &= probe.agree(_figures(measured), stored.probes[task.bundle - self.bundle])
        return measured if same else None


def parcel_tasks(plan: Plan) -> list[Parcel]:
    """There are none unless the plan has parcels, and then they are all its tasks."""
    edges = plan.parcels.first_bundles if plan.parcels else []
    return [Parcel(first, end) for first, end in zip(edges, edges[1:])]


def _figures(measured: Measured) -> Floats:
    """Of its probe, and as many for any number of cells."""
    assert measured.probe is not None
    return np.hstack([measured.probe.total_loss.sum(), measured.probe.factor_value, measured.probe.weight])  # type: ignore[list-item]


@dataclass
class _Steps:
    """Computes each step when it is first read. Paths that are `kept` go on to `store`."""

    workspace: Workspace
    kept: tuple[str, ...] = ()
    store: Records | None = None
    done: dict[Task[Any], Any] = field(default_factory=dict)

    def read(self, task: Task[Record]) -> Record:
        if task not in self.done:
            self.done[task] = task.compute(self.workspace, self)
        return self.done[task]

    def write_paths(self, variable: str, cell: int, chunk: int, values: Floats) -> None:
        assert self.store is not None
        self.store.write_paths(variable, cell, chunk, values)
