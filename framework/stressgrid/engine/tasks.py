"""The tasks of a run. Each reads the store, does one step, and ends by writing its own record."""

from typing import NamedTuple

import numpy as np

from stressgrid.engine import closed, steps
from stressgrid.engine.archive import Stored, resolve
from stressgrid.engine.plan import Plan
from stressgrid.store.encoding import Blobs, path_chunk
from stressgrid.store.store import Store


class Task(NamedTuple):
    kind: str  # "closed", "chunk", "tail" or "share", in the order of the run.
    group: int
    part: int = 0

    @property
    def name(self) -> str:
        return f"{self.kind}/{self.group}" + (f".{self.part}" if self.kind in ("chunk", "share") else "")

    def last_path(self, plan: Plan) -> int:
        """A record that ends elsewhere is from an earlier round of a run to a precision."""
        return 0 if self.kind == "closed" else plan.span(self.part)[1] if self.kind == "chunk" else plan.paths

    def seconds(self, plan: Plan) -> float:
        """A rough cost, by which progress is measured."""
        if self.kind == "chunk":
            return plan.groups[self.group].seconds * (plan.span(self.part)[1] - plan.span(self.part)[0])
        if self.kind == "share":
            return plan.contribution_seconds(self.group) / plan.slices(self.group)
        return len(plan.groups[self.group].cells) * (3e-7 * len(plan.inputs.book) + 2e-4 * len(plan.design.banks))

    def is_done(self, store: Store, plan: Plan) -> bool:
        return store.holds(self.name, last_path=self.last_path(plan))


def first_tasks(plan: Plan) -> list[Task]:
    """Those that need no other."""
    return [
        task
        for g in range(len(plan.groups))
        for task in (Task("closed", g), *(Task("chunk", g, c) for c in range(plan.chunks)))
    ]


def tail_tasks(plan: Plan) -> list[Task]:
    return [Task("tail", group) for group in range(len(plan.groups) * plan.simulated)]


def share_tasks(plan: Plan) -> list[Task]:
    return [Task("share", group, part) for group in range(len(plan.groups)) for part in range(plan.slices(group))]


def perform(task: Task, source: Stored) -> None:
    """Safe to run twice, even at once: both write the same bytes."""
    plan, store = resolve(source, same_versions=True), Store(source.url, source.run)
    blobs: Blobs = {}
    if task.kind == "closed":
        record = closed.closed_forms(plan, task.group)
    elif task.kind == "chunk":
        paths = steps.simulate_paths(plan, task.group, np.arange(*plan.span(task.part)), cube=plan.keep == "cube")
        record = steps.summarize(plan, task.group, task.part, paths)
        for place, cell in enumerate(plan.groups[task.group].cells if plan.keep != "measures" else []):
            blobs |= path_chunk("bank_loss", paths.bank_loss[place], cell, task.part, plan.chunk)
            blobs |= path_chunk("factor_value", paths.draws.factors, cell, task.part, plan.chunk)
            blobs |= {} if paths.loss is None else path_chunk("loss", paths.loss[place], cell, task.part, plan.chunk)
    elif task.kind == "tail":
        merger = steps.Merger()
        for chunk in range(plan.chunks):
            merger.add(store.need(Task("chunk", task.group, chunk).name)[0])
        record = steps.measure(plan, task.group, merger)
        weight = record.pop("weight", None)
        for cell in plan.groups[task.group].cells if weight is not None else []:
            for chunk in range(plan.chunks):
                blobs |= path_chunk("weight", weight[slice(*plan.span(chunk))] / plan.paths, cell, chunk, plan.chunk)
    else:
        record = steps.contribute(plan, task.group, task.part, store.need(Task("tail", task.group).name)[0])
    store.put(task.name, record, blobs, last_path=task.last_path(plan))
