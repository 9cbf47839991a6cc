"""The origin of results that have no store. It rides in their encoding, and answers as a store would."""

import json

import dask.threaded
import xarray as xr

from stressgrid.engine import labels
from stressgrid.engine.archive import inputs_dataset
from stressgrid.engine.graph import graph_in_memory, key_of
from stressgrid.engine.outputs import Expected
from stressgrid.engine.plan import Plan
from stressgrid.engine.tasks import Record, Task
from stressgrid.engine.workspace import Workspace
from stressgrid.findings import Finding
from stressgrid.store import encoding
from stressgrid.tables.originals import Originals


class Unstored:
    def __init__(self, plan: Plan, lazy: bool) -> None:
        self.plan, self.lazy = plan, lazy

    def __deepcopy__(self, memo: object) -> "Unstored":
        return self  # A plan never changes, and holds the whole book.

    def inputs(self) -> xr.Dataset:
        return inputs_dataset(self.plan.inputs)

    def borrowers(self) -> list[str]:
        assert self.plan.names is not None
        return encoding.split_text(self.plan.names.end, self.plan.names.text)

    def originals(self) -> Originals:
        return Originals(self.plan.description.files, json.loads(self.plan.description.exercise))

    def late_findings(self) -> list[Finding]:
        """Those of the expected figures. Lazy results' attributes came before anything was computed, and lack them."""
        if not (self.lazy and (self.plan.design.closed_forms or self.plan.design.projected)):
            return []
        workspace = Workspace(self.plan)
        by_cell: dict[int, list[Finding]] = {}
        for index, bundle in enumerate(self.plan.bundles):
            by_cell |= dict(zip(bundle.cells, compute(workspace, Expected(index)).findings))
        return labels.findings_of_cells(self.plan, by_cell)


def compute(workspace: Workspace, task: Task[Record]) -> Record:
    """One task and all that it needs, on this process's threads."""
    graph = graph_in_memory(workspace.plan, [task], "unstored", "workspace") | {"workspace": workspace}
    return dask.threaded.get(graph, key_of(task, "unstored"))
