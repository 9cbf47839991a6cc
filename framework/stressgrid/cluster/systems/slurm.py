"""Slurm, by sbatch(1), squeue(1) and slurm.conf(5)."""

import math
import os
import re
from pathlib import Path

from stressgrid.cluster.profile import megabytes_in
from stressgrid.cluster.systems.system import BatchSystem, CommandFailed, Job, Request, State, call, id_in, setting_in

MEMORY = r"--mem(?P<each>-per-cpu|-per-gpu)?[= ]\s*(?P<size>\S+)"  # The three exclude each other.
STATES: dict[str, State] = {"RUNNING": "running", "CONFIGURING": "running", "COMPLETING": "ending"}
# By default Slurm takes a job that is beyond the limits of its partition or account, and leaves it in the queue.
BEYOND_LIMITS = re.compile(r"Partition(Config|TimeLimit|NodeLimit)|(QOS|Assoc)Max\w+PerJob\w*|MaxMemPerLimit")
LINE = re.compile(r"(?P<id>\d+)\|(?P<state>[A-Z_]+)\|(?P<reason>[^|]*)\|(?P<partitions>[^|]*)\|(?P<name>.*)")


class Slurm(BatchSystem):
    title, submit_command, prefix = "Slurm", "sbatch", "#SBATCH"
    hold_option = r"--hold|-H"
    sizing_options = r"--time[= ]|-t\s*\d|--cpus-per-task|-c\s*\d"
    job_id, array_id, index = "$SLURM_JOB_ID", "$SLURM_ARRAY_JOB_ID", "$SLURM_ARRAY_TASK_ID"
    writes_log = True
    passes_environment = True

    def options(self, request: Request) -> list[str]:
        profile = self.profile
        options = [f"--job-name={request.name}", "--nodes=1", "--ntasks=1", f"--cpus-per-task={profile.cores}"]
        if not profile.directs(MEMORY):
            options.append(f"--mem={profile.megabytes}M")
        options += [f"--time={profile.walltime}", "--requeue", "--open-mode=append", "--kill-on-invalid-dep=yes"]
        log = f"{request.kind}-%A-%a.log" if request.array > 1 else f"{request.kind}-%j.log"
        options.append(f"--output={log if request.log else '/dev/null'}")
        if request.array > 1:
            options.append(f"--array=1-{request.array}%{profile.max_jobs}")
        return options + self._queue_and_account("--partition={}", "--account={}")

    def megabytes(self) -> float:
        if (given := re.search(MEMORY, " ".join(self.profile.directives))) is None:
            return self.profile.megabytes
        size = megabytes_in(given["size"]) or megabytes_in(f"{given['size']}M")
        if not size or given["each"] == "-per-gpu":  # Zero asks for all of a node's.
            return math.inf
        return size * self.profile.cores if given["each"] else size

    def submit(self, script: Path, after: list[str]) -> str:
        waits = [f"--dependency=afterany:{':'.join(after)}"] if after else []
        printed = call(["sbatch", "--parsable", *waits, script.name], script.parent, without=self._overriding())
        # A site's wrapper may drop --parsable.
        found = id_in(printed, r"(Submitted batch job )?(?P<id>\d+)((;| on cluster )(?P<cluster>\S+))?", "sbatch")
        if found["cluster"] and not self.slurm_cluster and not self._answers_here(found["cluster"]):
            self.slurm_cluster = found["cluster"]
        return found["id"]

    def _overriding(self) -> tuple[str, ...]:
        """The variables that would beat what the script asks for."""
        names = ["TIMELIMIT", "MEM_PER_", "ARRAY_INX", "JOB_NAME", "OUTPUT", "WAIT"]
        if self.profile.queue:
            names.append("PARTITION")
        if self.profile.account:
            names.append("ACCOUNT")
        return tuple(f"SBATCH_{name}" for name in names)

    def _answers_here(self, cluster: str) -> bool:
        """Naming a cluster needs Slurm's database, so the one that answers anyway is not named."""
        try:
            return bool(re.search(rf"(?m)^ClusterName\s*=\s*{re.escape(cluster)}\s*$", self._settings()))
        except CommandFailed:
            return False

    def _settings(self) -> str:
        return call(["scontrol", *self._where, "show", "config"])

    @property
    def _where(self) -> list[str]:
        return [f"--clusters={self.slurm_cluster}"] if self.slurm_cluster else []

    def listing(self) -> list[Job]:
        # Without --all, the jobs of hidden partitions are left out.
        asked = ["--noheader", "--all", "--array", f"--user={os.getuid()}", "--format=%F|%T|%r|%P|%j"]
        lines = map(LINE.fullmatch, call(["squeue", *self._where, *asked]).splitlines())
        return [_job(**line.groupdict()) for line in lines if line]

    def cancel(self, ids: list[str]) -> None:
        call(["scancel", *self._where, *ids])

    def _array_limit(self) -> int | None:
        """The highest index is one below MaxArraySize, and ours count from 1."""
        settings = self._settings()
        if (size := setting_in(settings, "MaxArraySize")) is None:
            return None
        return min(size - 1, setting_in(settings, "max_array_tasks") or size)


def _job(id: str, state: str, reason: str, partitions: str, name: str) -> Job:
    if "launch failed" in reason.replace("_", " "):
        return Job(id, name, "failed", reason)
    if BEYOND_LIMITS.fullmatch(reason) and "," not in partitions:  # The reason is that of only one of them.
        return Job(id, name, "stuck", reason)
    return Job(id, name, STATES.get(state, "waiting"), "" if reason == "None" else reason)
