"""Computing the graph of a run: in this process, or on a Dask cluster."""

import queue
import time
import uuid
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Protocol

import dask.local
import dask.threaded
from dask.typing import Key

from stressgrid.engine.graph import Graph
from stressgrid.engine.process import one_thread_each, with_stack_room
from stressgrid.engine.stored import StoredRun
from stressgrid.errors import StressgridError

if TYPE_CHECKING:
    from distributed import Client, Future, WorkerPlugin

FindRun = Callable[[], StoredRun]
REGISTER_PAUSES = (0.1, 0.5, 2, 5, 15, 30, 0)  # In seconds, after each failed try.


class Scheduler(Protocol):
    def hosting(self, run: StoredRun) -> AbstractContextManager[FindRun]:
        """Gives each worker one copy of the run while the block lasts. Tasks call the result to find their worker's."""

    def compute(self, graph: Graph, on_done: Callable[[Key], None]) -> None: ...


class _Pool(ThreadPoolExecutor):
    def submit(self, function: Callable[..., Any], /, *arguments: Any, **keywords: Any) -> Any:
        return super().submit(with_stack_room, function, *arguments, **keywords)


@dataclass(frozen=True)
class Threads:
    """Dask's scheduler for one process. It starts at once and opens no port."""

    count: int

    def hosting(self, run: StoredRun) -> AbstractContextManager[FindRun]:
        return nullcontext(lambda: run)

    def compute(self, graph: Graph, on_done: Callable[[Key], None]) -> None:
        def after_task(key: Key, *_: object) -> None:
            on_done(key)

        callbacks = [(None, None, None, after_task, None)]  # As dask.callbacks has them, but for this call alone.
        with one_thread_each():
            if self.count == 1:
                dask.local.get_sync(graph, list(graph), callbacks=callbacks)
                return
            with _Pool(self.count) as pool:  # Waits for running tasks, so that none writes after an error.
                dask.threaded.get(graph, list(graph), pool=pool, callbacks=callbacks)


@dataclass(frozen=True)
class _OnWorker:
    plugin: str

    def __call__(self) -> StoredRun:
        from distributed import get_worker

        return get_worker().plugins[self.plugin].run  # type: ignore[attr-defined]


@dataclass(frozen=True)
class Cluster:
    """Dask reruns the tasks of a lost worker. `patience` limits, in seconds, the wait with no worker at all."""

    client: "Client"
    patience: float

    @contextmanager
    def hosting(self, run: StoredRun) -> Iterator[FindRun]:
        """As a plugin, and not as a result in the graph: Dask would drop or spill that, and the book with it."""
        from stressgrid.engine.plugin import RunPlugin

        name = f"stressgrid-{uuid.uuid4().hex}"
        try:
            self._register(RunPlugin(run), name)
            yield _OnWorker(name)
        finally:
            if self.client.status == "running":
                with suppress(OSError, KeyError):  # A worker may be leaving, or only just arriving.
                    self.client.unregister_worker_plugin(name)

    def _register(self, plugin: "WorkerPlugin", name: str) -> None:
        """Dask fails the call if any worker leaves during it. The scheduler drops that worker soon after."""
        for pause in REGISTER_PAUSES:
            try:
                self.client.register_plugin(plugin, name=name)
                return
            except OSError:
                time.sleep(pause)
        raise StressgridError("Some workers do not answer. Look at their logs, and run the same command again.")

    def compute(self, graph: Graph, on_done: Callable[[Key], None]) -> None:
        ended: queue.SimpleQueue[Future] = queue.SimpleQueue()
        waiting = set(self.client.get(graph, list(graph), sync=False))
        for future in waiting:
            future.add_done_callback(ended.put)
        try:
            while waiting:
                future = self._next(ended)
                self._raise_failure(future)
                waiting.remove(future)
                on_done(future.key)
        finally:
            if waiting and self.client.status == "running":
                self.client.cancel(list(waiting))

    def _next(self, ended: "queue.SimpleQueue[Future]") -> "Future":
        last_sign = time.monotonic()
        while True:
            with suppress(queue.Empty):
                return ended.get(timeout=min(1.0, self.patience))
            if self.client.status != "running":
                raise StressgridError("The connection to the scheduler is lost. Run the same command again to resume.")
            if self.client.nthreads():
                last_sign = time.monotonic()
            elif time.monotonic() - last_sign > self.patience:
                raise StressgridError(
                    f"No worker has been up for {self.patience:g} seconds. Look at the workers' logs, or raise --wait."
                )

    def _raise_failure(self, future: "Future") -> None:
        from distributed import KilledWorker

        if future.cancelled():
            raise StressgridError("The cluster went away. What is done is kept: run the same command again to resume.")
        if future.status != "error":
            return
        try:
            future.result()
        except KilledWorker:
            raise StressgridError(
                "Workers died again and again on one task, most likely for want of memory.\n"
                "  Give them more, use fewer of them, or lower --chunk."
            ) from None
