"""Holding a run on a Dask worker. It has a file of its own because a run on threads never imports `distributed`."""

from distributed import WorkerPlugin

from stressgrid.engine.stored import StoredRun


class RunPlugin(WorkerPlugin):
    def __init__(self, run: StoredRun) -> None:
        self.run = run
