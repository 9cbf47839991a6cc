"""PBS Professional and OpenPBS, by their Reference Guide. Torque has other options."""

import math
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from stressgrid.cluster.systems.system import (
    BatchSystem,
    Job,
    Request,
    State,
    call,
    id_in,
    setting_in,
    user_name,
)

ID = r"\d+(\[\])?\.[\w.-]+"
RESOURCES = r"-l\s*\S*\b(select|ncpus|v?mem)="
STATES: dict[str, State] = {"R": "running", "E": "ending"}
ENDED = ("F", "X")  # A job that the server remembers, and a job of an array that is still going.


class Pbs(BatchSystem):
    title, submit_command, prefix = "PBS", "qsub", "#PBS"
    hold_option = r"-h"
    sizing_options = r"-l\s*\S*walltime="
    job_id = array_id = "${PBS_JOBID%%[[.]*}"
    index = "$PBS_ARRAY_INDEX"
    writes_log = False  # PBS would deliver it only when the job ends.
    passes_environment = False
    _held: list[str] | None = None

    def options(self, request: Request) -> list[str]:
        profile = self.profile
        options = [f"-N {request.name}", "-S /bin/bash"]
        if not profile.directs(RESOURCES):
            options.append(f"-l select=1:ncpus={profile.cores}:mem={profile.megabytes}mb")
        elif not profile.directs(r"-l\s*\S*\b(select|ncpus)="):  # The older way to ask, which excludes `select`.
            options.append(f"-l ncpus={profile.cores}")
        options += [f"-l walltime={profile.walltime}", "-j oe", "-o /dev/null", "-r y"]
        if request.array > 1:
            # Releases before 2021 know no limit, so it is given only where it matters.
            limit = f"%{profile.max_jobs}" if request.array > profile.max_jobs else ""
            options.append(f"-J 1-{request.array}{limit}")
        if request.variables:
            options.append(f"-v {','.join(request.variables)}")
        return options + self._queue_and_account("-q {}", "-A {}")

    def megabytes(self) -> float:
        return math.inf if self.profile.directs(RESOURCES) else self.profile.megabytes

    def submit(self, script: Path, after: list[str]) -> str:
        def qsub(*options: str) -> str:
            return id_in(call(["qsub", *options, script.name], script.parent), ID, "qsub")[0]

        if after:
            return qsub(f"-Wdepend=afterany:{':'.join(after)}")
        if self._held is None:
            return qsub()
        self._held.append(qsub("-h"))
        return self._held[-1]

    @contextmanager
    def submitting_together(self) -> Iterator[None]:
        """PBS silently deletes a job whose predecessor has ended already. So the first are held until all are in."""
        if self.profile.directs(r"-h$"):  # The user will release them.
            yield
            return
        self._held = []
        try:
            yield
            call(["qrls", *self._held])
        finally:
            self._held = None

    def listing(self) -> list[Job]:
        """Not as JSON, which PBS leaves broken for some jobs' environments."""
        ids = [word for word in call(["qselect", "-u", user_name()]).split() if re.fullmatch(ID, word)]
        if not ids:
            return []
        printed = call(["qstat", "-f", "-t", *ids], harmless="Unknown Job Id|has finished")  # Since it was selected.
        jobs = []
        for block in re.split(r"(?m)^Job Id: *", printed.replace("\n\t", ""))[1:]:  # A tab goes on with a long line.
            id, attributes = block.split()[0], dict(re.findall(r"(?m)^ +(\w+) = (.*)$", block))
            letter = attributes.get("job_state", "")
            if "[]" not in id and letter not in ENDED:  # An array's jobs are listed after it.
                state = STATES.get(letter, "waiting")
                jobs.append(Job(_array_of(id), attributes.get("Job_Name", ""), state, attributes.get("comment", "")))
        return jobs

    def cancel(self, ids: list[str]) -> None:
        call(["qdel", *ids])

    def _array_limit(self) -> int | None:
        return setting_in(call(["qstat", "-B", "-f"]), "max_array_size")


def _array_of(id: str) -> str:
    """17[3].server belongs to 17[].server."""
    number, bracket, rest = id.partition("[")
    return f"{number}[]{rest.partition(']')[2]}" if bracket else id
