"""Grid Engine, by submit(1), qstat(1) and sge_conf(5)."""

import math
import re
from pathlib import Path
from xml.etree import ElementTree

from stressgrid.cluster.systems.system import (
    BatchSystem,
    CommandFailed,
    Job,
    Request,
    call,
    id_in,
    setting_in,
    user_name,
)

MEMORY = r"-l\s+\S*(mem|rss|h_data)\w*="  # Sites differ in what they call it.
UNTOUCHED_MEGABYTES = 600  # Of address space: libraries, and the stacks and heaps of threads.


class GridEngine(BatchSystem):
    title, submit_command, prefix = "Grid Engine", "qsub", "#$"
    hold_option = r"-h"
    sizing_options = r"-l\s+\S*h_rt="
    job_id = array_id = "$JOB_ID"
    index = "$SGE_TASK_ID"
    writes_log = False  # Grid Engine would expand a "$" in the log's path.
    passes_environment = False
    likely_keys = "queue, account, sizes and parallel_environment"
    # By default each process reserves 1.5 GB more of address space, which h_vmem counts though it is never used.
    exports = ("ARROW_DEFAULT_MEMORY_POOL=system", "MALLOC_ARENA_MAX=2")

    def options(self, request: Request) -> list[str]:
        profile = self.profile
        # Without -S the queue's own shell reads the script. With -w e, a job that no queue can run is refused.
        options = [f"-N {request.name}", "-S /bin/bash", "-w e", "-j y", "-o /dev/null", "-r y"]
        if profile.cores > 1 and not profile.directs(r"-pe\s"):
            options.append(f"-pe {profile.parallel_environment} {profile.cores}")
        options.append(f"-l h_rt={profile.walltime}")
        if not profile.directs(MEMORY):
            options.append(f"-l h_vmem={math.ceil(profile.megabytes / profile.cores)}M")  # For each slot.
        if request.array > 1:
            options += [f"-t 1-{request.array}", f"-tc {profile.max_jobs}"]
        if request.variables:
            options.append(f"-v {','.join(request.variables)}")
        return options + self._queue_and_account("-q {}", "-P {}")

    def megabytes(self) -> float:
        return math.inf if self.profile.directs(MEMORY) else self.profile.megabytes

    def untouched_megabytes(self) -> float:
        """h_vmem limits the address space."""
        return UNTOUCHED_MEGABYTES

    def submit(self, script: Path, after: list[str]) -> str:
        waits = ["-hold_jid", ",".join(after)] if after else []
        printed = call(["qsub", "-terse", *waits, script.name], script.parent)
        return id_in(printed, r"(?P<id>\d+)(\.\d+-\d+:\d+)?", "qsub")["id"]

    def listing(self) -> list[Job]:
        printed = call(["qstat", "-xml", "-g", "d", "-s", "prs", "-u", user_name()])
        found = re.search(r"(?s)<job_info.*</job_info>", printed)
        try:
            listed = ElementTree.fromstring(found[0] if found else "").iter("job_list")
        except ElementTree.ParseError:
            raise CommandFailed("qstat gave no XML that can be read") from None
        return [_job(*(job.findtext(field, "") for field in ("JB_job_number", "JB_name", "state"))) for job in listed]

    def cancel(self, ids: list[str]) -> None:
        call(["qdel", *ids])

    def _array_limit(self) -> int | None:
        return setting_in(call(["qconf", "-sconf"]), "max_aj_tasks") or None  # Zero is no limit.


def _job(id: str, name: str, letters: str) -> Job:
    if "E" in letters:
        return Job(id, name, "failed", f"`qstat -j {id}` says why")
    if "d" in letters:
        return Job(id, name, "ending")
    if "r" in letters or "t" in letters:
        return Job(id, name, "running")
    return Job(id, name, "waiting", "held, or after other jobs" if "h" in letters else "")
