"""The one Dask graph of a plan. `simulate` shows it as arrays. `run` and `work` compute what a store lacks of it."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

from dask import task_spec
from dask.typing import Key

from stressgrid.engine.plan import Plan
from stressgrid.engine.tasks import Record, Task
from stressgrid.engine.workspace import Source
from stressgrid.models.arrays import Floats

Graph = dict[Key, Any]
Needs = Callable[[Task[Any]], Iterable[Task[Any]]]


def ancestry(targets: Iterable[Task[Any]], needs: Needs) -> dict[Task[Any], list[Task[Any]]]:
    """The targets and all that they need in turn, each with its own needs and after them."""
    found: dict[Task[Any], list[Task[Any]]] = {}
    for target in targets:
        _visit(target, needs, found)
    return found


def _visit(task: Task[Any], needs: Needs, found: dict[Task[Any], list[Task[Any]]]) -> None:
    if task not in found:
        needed = list(needs(task))
        for earlier in needed:
            _visit(earlier, needs, found)
        found[task] = needed


def key_of(task: Task[Any], token: str) -> Key:
    """Dask orders ties by key, and its dashboard shows the first word."""
    numbers = []
    for value in vars(task).values():
        numbers += [value.start, value.stop] if isinstance(value, range) else [value]
    return (f"{type(task).__name__.lower()}-{token}", *numbers)


def dask_graph(
    needs: dict[Task[Any], list[Task[Any]]], token: str, perform: Callable[..., Any], *arguments: Any
) -> Graph:
    """Dask calls `perform(task, *arguments, *results)`, with what it returned for each of the task's needs."""
    graph: Graph = {}
    for task, needed in needs.items():
        key = key_of(task, token)
        results = (task_spec.TaskRef(key_of(earlier, token)) for earlier in needed)
        graph[key] = task_spec.Task(key, perform, task, *arguments, *results)
    return graph


def graph_in_memory(plan: Plan, targets: Iterable[Task[Any]], token: str, source: Key) -> Graph:
    """Records pass from task to task through Dask. The node `source` holds the workspace."""
    needs = ancestry(targets, lambda task: task.needs(plan))
    return dask_graph(needs, token, _perform_in_memory, task_spec.TaskRef(source))


@dataclass
class _InMemory:
    records: dict[Task[Any], Any]
    kept: tuple[str, ...] = ()

    def read(self, task: Task[Record]) -> Record:
        return self.records[task]

    def write_paths(self, variable: str, cell: int, chunk: int, values: Floats) -> None:
        raise TypeError("No paths are kept without a store.")


def _perform_in_memory(task: Task[Record], source: Source, *records: Any) -> Record:
    workspace = source.open()
    return task.compute(workspace, _InMemory(dict(zip(task.needs(workspace.plan), records))))
