"""A run as a job array and a closing job, with no scheduler of its own."""

import getpass
import json
import shlex
import shutil
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

import jinja2

from stressgrid import shipped
from stressgrid.cluster.profile import Profile, jobs_folder
from stressgrid.errors import InputError, StressgridError
from stressgrid.tables.writer import write_file

COMMANDS = {
    "slurm": (["sbatch", "--parsable"], "scancel", "--dependency=afterany:{}"),
    "pbs": (["qsub"], "qdel", "-Wdepend=afterany:{}"),
}


@dataclass(frozen=True)
class Submission:
    """What `submit` queued. With no scripts, the store was already complete.

    Attributes
    ----------
    needed : list of int
        The parts that have work left.
    parts : int
        How many parts the work is split into.
    scripts : dict
        The text of each job script, by its file's name.
    job_ids : list of str
        The batch system's ids of the array and the closing job.
    folder : pathlib.Path or None
        Where the scripts and logs lie.

    Examples
    --------
    >>> sg.submit("spring", "parts.zarr", "slurm", tasks=2, dry_run=True).parts
    2
    """

    needed: list[int]
    parts: int
    scripts: dict[str, str]
    job_ids: list[str]
    folder: Path | None = None


def _call(
    command: list[str], folder: Path | None = None, script: str | None = None
) -> subprocess.CompletedProcess[str]:
    try:
        return subprocess.run(command, cwd=folder, input=script, capture_output=True, text=True, timeout=120)
    except subprocess.TimeoutExpired:
        raise StressgridError(f"{command[0]} gave no answer in two minutes. Is the batch system up?") from None


def _refusal(answer: subprocess.CompletedProcess[str]) -> InputError:
    return InputError(
        f"{answer.args[0]} refused the job: {answer.stderr.strip()}\n  Check the profile's queue, account and sizes."
    )


def check_accepted(profile: Profile, script: str) -> None:
    """Adaptive scaling would try a refused job again for ever, so ask first where the system allows it."""
    if profile.scheduler == "slurm" and (answer := _call(["sbatch", "--test-only"], script=script)).returncode:
        raise _refusal(answer)


class Jobs:
    """The batch jobs of one store."""

    def __init__(self, profile: Profile, store_url: str) -> None:
        if profile.scheduler not in COMMANDS:
            raise InputError(
                f"submit knows Slurm and PBS, and not {profile.scheduler}.\n"
                "  Use `run --cluster`, or queue `stressgrid work` and `stressgrid finish` yourself after "
                "`run --prepare`."
            )
        self.profile, self.store_url, self.folder = profile, store_url, jobs_folder(store_url)
        self.submit_command, self.cancel_command, self.after = COMMANDS[profile.scheduler]

    def refuse_if_queued(self) -> None:
        if shutil.which(self.submit_command[0]) is None:
            raise InputError(f"There is no {self.submit_command[0]} here. Run this on a login node, or add --dry-run.")
        record = self.folder / "jobs.json"
        try:
            ids = json.loads(record.read_text()) if record.exists() else []
        except (OSError, ValueError):
            raise InputError(f"{record} cannot be read. Make sure that its jobs have ended, and delete it.") from None
        if self.profile.scheduler == "slurm":
            queued = (
                _call(["squeue", "--noheader", "--format=%F", f"--user={getpass.getuser()}"]).stdout.split()
                if ids
                else []
            )
        else:
            queued = [job for job in ids if _call(["qstat", job]).returncode == 0]
        if active := [job for job in ids if job in queued]:
            raise StressgridError(
                f"Jobs for {self.store_url} are still in the queue. "
                f"Wait for them, or: {shlex.join([self.cancel_command, *active])}"
            )

    def script(self, needed: list[int], parts: int, closing: bool) -> str:
        environment = jinja2.Environment(
            loader=jinja2.FileSystemLoader(shipped.folder("profile") / "templates"),
            trim_blocks=True,
            keep_trailing_newline=True,
            undefined=jinja2.StrictUndefined,
        )
        environment.filters["quote"] = shlex.quote
        profile, cores = self.profile, self.profile.cores if closing else 1
        return environment.get_template(f"{profile.scheduler}.sh.j2").render(
            profile=profile,
            closing=closing,
            cores=cores,
            megabytes=profile.megabytes * cores // profile.cores,
            needed=needed,
            parts=parts,
            python=profile.python or sys.executable,
            store=self.store_url,
        )

    def submit(self, needed: list[int], parts: int, dry_run: bool) -> Submission:
        scripts = {"work.sh": self.script(needed, parts, False)} if needed else {}
        scripts["finish.sh"] = self.script(needed, parts, True)
        ids: list[str] = []
        for name, script in {} if dry_run else scripts.items():
            write_file(self.folder / name, script)
            # After any end, not only success, so that the closing job says what is missing and never waits for ever.
            after = [self.after.format(ids[0])] if ids else []
            if (answer := _call([*self.submit_command, *after, name], self.folder)).returncode:
                for job in ids:
                    _call([self.cancel_command, job])
                raise _refusal(answer)
            ids.append(answer.stdout.strip().partition(";")[0])
            write_file(self.folder / "jobs.json", json.dumps(ids))
        return Submission(needed, parts, scripts, ids, self.folder)
