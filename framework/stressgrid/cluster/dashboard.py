"""Dask's dashboard. On a cluster that we start, it listens on loopback alone, since it shows what workers hold."""

import socket
from typing import Any

from distributed import Client

LOOPBACK = "127.0.0.1"
# Its pages need these. The proxy to other hosts, which Dask would add, stays off.
ROUTES = ["distributed.http.scheduler.info", "distributed.http.scheduler.json", "distributed.http.statics"]


def scheduler_options(dashboard: bool) -> dict[str, Any]:
    """Dask opens a port for HTTP even with no dashboard, so that is always on loopback."""
    return {"dashboard": dashboard, "dashboard_address": f"{LOOPBACK}:0"}


def describe(client: Client, ours: bool) -> str:
    """Where the dashboard is, for the user. A cluster that is not `ours` has it wherever its owner put it."""
    if not client.run_on_scheduler(lambda dask_scheduler: bool(dask_scheduler.http_application.applications)):
        return "This Dask scheduler has no dashboard. Start it with one."
    if not ours:
        return f"Dashboard: {client.dashboard_link}"
    port = client.scheduler_info()["services"]["dashboard"]
    line = f"Dashboard: http://{LOOPBACK}:{port}/status"
    host = client.run_on_scheduler(socket.gethostname)
    return line if host == socket.gethostname() else f"{line} on {host}"
