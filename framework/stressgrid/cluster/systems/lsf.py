"""IBM Spectrum LSF 10, by its Command Reference."""

import math
import re
from pathlib import Path

from stressgrid.cluster.systems.system import BatchSystem, Job, Request, call, id_in, setting_in

FIELDS = "jobid jobindex stat job_name pend_reason delimiter='|'"
LINE = re.compile(r"(?P<id>\d+)\|[^|]*\|(?P<state>[A-Z]+)\|(?P<name>[^|[]*)[^|]*\|(?P<reason>.*)")
ENDED = ("DONE", "EXIT")


class Lsf(BatchSystem):
    title, submit_command, prefix = "LSF", "bsub", "#BSUB"
    hold_option = r"-H"
    sizing_options = r"-W\s|-n\s"
    job_id = array_id = "$LSB_JOBID"
    index = "$LSB_JOBINDEX"
    writes_log = True
    passes_environment = True

    def options(self, request: Request) -> list[str]:
        profile = self.profile
        if request.array > 1:
            name, log = f'"{request.name}[1-{request.array}]%{profile.max_jobs}"', f"{request.kind}-%J-%I.log"
        else:
            name, log = request.name, f"{request.kind}-%J.log"
        options = [f"-J {name}", f"-o {log if request.log else '/dev/null'}"]
        hours, minutes = divmod(math.ceil(profile.seconds / 60), 60)
        options += [f"-n {profile.cores}", f"-W {hours}:{minutes:02}"]
        if not profile.directs(r"-R\s.*span\["):
            options.append('-R "span[hosts=1]"')
        # With their unit, since a bare number counts in whatever the site has chosen.
        if not profile.directs(r"-R\s.*rusage\[[^\]]*mem="):
            options.append(f'-R "rusage[mem={profile.megabytes}MB]"')
        if not profile.directs(r"-M\s"):
            options.append(f"-M {profile.megabytes}MB")
        return options + self._queue_and_account("-q {}", "-P {}")

    def megabytes(self) -> float:
        return math.inf if self.profile.directs(r"-M\s") else self.profile.megabytes

    def submit(self, script: Path, after: list[str]) -> str:
        """LSF reads a script's directives only from standard input."""
        waits = ["-w", " && ".join(f"ended({id})" for id in after)] if after else []
        printed = call(["bsub", *waits], script.parent, script.read_text(encoding="utf-8"))
        return id_in(printed, r"Job <(?P<id>\d+)> is submitted.*", "bsub")["id"]

    def listing(self) -> list[Job]:
        printed = call(["bjobs", "-noheader", "-o", FIELDS], harmless=r"No (unfinished )?job found")
        lines = [line for line in map(LINE.fullmatch, printed.splitlines()) if line and line["state"] not in ENDED]
        return [
            Job(
                line["id"],
                line["name"],
                "running" if line["state"] == "RUN" else "waiting",
                line["reason"].strip("-; "),
            )
            for line in lines
        ]

    def cancel(self, ids: list[str]) -> None:
        call(["bkill", *ids])

    def _array_limit(self) -> int | None:
        return setting_in(call(["bparams", "-a"]), "MAX_JOB_ARRAY_SIZE")
