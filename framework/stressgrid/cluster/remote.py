"""Clients for a Dask cluster that exists, and for one that dask-jobqueue starts in a batch system."""

import ipaddress
import json
import shlex
import shutil
import socket
import sys
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

import dask
import psutil
from distributed import Client, Security

from stressgrid.cluster.dashboard import LOOPBACK, scheduler_options
from stressgrid.cluster.keys import security_for, temporary_keys
from stressgrid.cluster.local import MALLOC_LIMITS, quiet_dask
from stressgrid.cluster.profile import Profile, jobs_folder, read_profile
from stressgrid.engine.process import changed
from stressgrid.errors import InputError, StressgridError, suggest
from stressgrid.findings import warn
from stressgrid.store.files import StorePath

Connect = Callable[[], AbstractContextManager[Client]]
CLUSTERS = {
    "slurm": ("SLURMCluster", "sbatch"),
    "pbs": ("PBSCluster", "qsub"),
    "sge": ("SGECluster", "qsub"),
    "lsf": ("LSFCluster", "bsub"),
}


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


def scheduler_connection(scheduler: str, tls: StorePath | None) -> Connect:
    """`scheduler` is an address, or the file that `dask scheduler --scheduler-file` wrote."""
    try:
        address = json.loads(Path(scheduler).read_text())["address"] if Path(scheduler).is_file() else scheduler
        place = urlsplit(address if "://" in address else f"//{address}")
        host, port = place.hostname, place.port
    except (OSError, ValueError, KeyError, TypeError):
        host, port = None, None
    if not (host and port):
        raise InputError(f'"{scheduler}" is neither a scheduler file nor an address like tls://host:8786.')
    security = security_for(tls) if tls else None
    address = f"{place.scheme or ('tls' if tls else 'tcp')}://{place.netloc}"
    if tls and not address.startswith("tls"):
        raise InputError(f"{address} does not use TLS, so the keys cannot apply. Start the scheduler with them.")
    if not address.startswith("tls") and not is_loopback(host):
        warn(
            "no_tls",
            f"{address} has no TLS, so anyone who can reach it can run code beside the loan data. "
            "See `stressgrid keys`.",
        )

    @contextmanager
    def connect() -> Iterator[Client]:
        with quiet_dask():
            try:
                client = Client(address, security=security, timeout=10, set_as_default=False)
            except (OSError, TypeError, RuntimeError) as error:
                keys = " It takes only clients with its keys: pass --tls DIR." * address.startswith("tls")
                raise StressgridError(
                    f"Cannot connect to the scheduler at {address}: {str(error)[:120]}\n {keys}".strip()
                ) from None
            with client:
                yield client

    return connect


def own_interface(interface: str | None) -> tuple[str, str]:
    """The name and address of an interface; by default the one that this host's name points to.

    Dask would otherwise listen on all of them, and find its address by routing toward a public one.
    """
    known = {
        name: entry.address
        for name, entries in psutil.net_if_addrs().items()
        for entry in entries
        if entry.family == socket.AF_INET
    }
    if interface is not None:
        if interface not in known:
            raise InputError(f'This machine has no interface "{interface}". {suggest(interface, known)}')
        return interface, known[interface]
    try:
        address = socket.gethostbyname(socket.gethostname())
    except OSError:
        raise InputError("This host's name has no address. Name the network interface to use.") from None
    address = LOOPBACK if is_loopback(address) else address
    return next((name for name, own in known.items() if own == address), ""), address


class _QuotedPaths(Security):
    """dask-jobqueue pastes the key files' paths into the job script as they are."""

    __slots__ = ()

    @classmethod
    def like(cls, security: Security) -> "_QuotedPaths":
        quoted = cls()
        for name in Security.__slots__:
            setattr(quoted, name, getattr(security, name))
        return quoted

    def get_tls_config_for_role(self, role: str) -> dict[str, Any]:
        config = super().get_tls_config_for_role(role)
        return (
            {name: shlex.quote(value) if value else value for name, value in config.items()}
            if role == "worker"
            else config
        )


def queue_options(profile: Profile, folder: Path, keys: Path, dashboard: bool = False) -> dict[str, Any]:
    """For dask-jobqueue's cluster classes."""
    interface, address = own_interface(profile.interface)
    # Workers retire before the wall time, and the adaptive scaling replaces them.
    lifetime = [
        "--lifetime",
        f"{int(profile.seconds * 0.85)}s",
        "--lifetime-stagger",
        f"{int(profile.seconds * 0.05)}s",
    ]
    binding = ["--host", LOOPBACK] if is_loopback(address) else ["--interface", interface] if profile.interface else []
    log = f"exec >>{shlex.quote(str(folder))}/worker-$(hostname)-$$.log 2>&1"
    options = {
        "name": "stressgrid",
        "job_name": "stressgrid",
        "queue": profile.queue,
        "account" if profile.scheduler in ("slurm", "pbs") else "project": profile.account,
        "cores": profile.cores,
        "processes": profile.cores,
        "memory": f"{profile.megabytes}MiB",
        "walltime": profile.walltime.rpartition(":")[0] if profile.scheduler == "lsf" else profile.walltime,
        "python": shlex.quote(profile.python or sys.executable),
        "security": _QuotedPaths.like(security_for(keys)),
        "death_timeout": 30,
        "job_script_prologue": [
            log,
            *(f"export {name}={size}" for name, size in MALLOC_LIMITS.items()),
            *profile.setup,
            "export OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 MKL_NUM_THREADS=1",
        ],
        "job_extra_directives": ["-o /dev/null", "-e /dev/null", *profile.directives],
        "worker_extra_args": [*lifetime, *binding, "--no-dashboard", "--dashboard-address", f"{LOOPBACK}:0"],
        "scheduler_options": {"host": address} | scheduler_options(dashboard),
        "silence_logs": "critical",
    }
    if profile.scheduler == "sge":
        options["resource_spec"] = f"h_vmem={profile.megabytes // profile.cores}M"
    if profile.scheduler == "lsf":
        options["use_stdin"] = True
    return options


def queue_connection(cluster: StorePath, workers: int | None, store_url: str, dashboard: bool) -> Connect:
    profile = read_profile(cluster)
    name, command = CLUSTERS[profile.scheduler]
    if shutil.which(command) is None:
        raise InputError(
            f"The profile is for {profile.scheduler}, but there is no {command} here. Run this on a login node."
        )
    if is_loopback(own_interface(profile.interface)[1]) and profile.interface is None:
        warn(
            "loopback_host",
            "This host's name points to loopback, so only jobs on this node can join. Set interface in the profile.",
        )

    @contextmanager
    def connect() -> Iterator[Client]:
        import dask_jobqueue

        from stressgrid.cluster.batch import check_accepted

        folder = jobs_folder(store_url)
        try:
            folder.mkdir(exist_ok=True)
        except OSError as error:
            raise InputError(f"{folder} cannot be made for the jobs' logs: {error.strerror}.") from None
        most = -(-workers // profile.cores) if workers else profile.max_jobs
        with (
            quiet_dask(dashboard),
            changed(lambda: dask.config.set({"distributed.deploy.lost-worker-timeout": "3s"})),
            temporary_keys(folder) as keys,
            getattr(dask_jobqueue, name)(**queue_options(profile, folder, keys, dashboard)) as queue,
        ):
            check_accepted(profile, queue.job_script())
            queue.adapt(minimum_jobs=most if workers else 1, maximum_jobs=most, wait_count=30)
            with Client(queue, set_as_default=False) as client:
                yield client

    return connect
