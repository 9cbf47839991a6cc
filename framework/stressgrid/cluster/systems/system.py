"""What stressgrid needs of a batch system, and how its commands are called."""

import os
import re
import shutil
import subprocess
from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import ClassVar, Literal

from stressgrid.cluster.profile import Profile
from stressgrid.errors import InputError, StressgridError

ANSWER_SECONDS = 120
USUAL_ARRAY = 1000  # Where a system does not say. None has a lower limit by default.
# A user's defaults for these commands could hide jobs from us.
FILTERS = ("SQUEUE_", "SCANCEL_", "LSB_BJOBS_")
# A job has "failed" if it could not start this time, and is "stuck" if it asks for more than it may ever have. Both
# stay in the queue until they are removed.
State = Literal["running", "waiting", "ending", "failed", "stuck"]


class CommandFailed(StressgridError):
    """A command of the batch system ended with an error, or gave an answer that cannot be read."""


@dataclass(frozen=True)
class Request:
    """A job to be queued. Its size is the profile's."""

    kind: str  # Such as "work" or "finish". Its log's name begins with this.
    name: str
    log: bool  # Whether the system is to write its log. If not, the script does.
    array: int = 1  # How many jobs it stands for.
    variables: tuple[str, ...] = ()  # Of the environment, which the job must get.


@dataclass(frozen=True)
class Job:
    """One in the queue. The jobs of an array have its id."""

    id: str
    name: str
    state: State
    reason: str = ""  # Why it waits, in the system's words.


class BatchSystem(ABC):
    title: ClassVar[str]
    submit_command: ClassVar[str]
    prefix: ClassVar[str]  # Of a directive in a script.
    hold_option: ClassVar[str]  # A regular expression.
    sizing_options: ClassVar[str]  # Likewise, those that set the wall time or the cores.
    # As shell words: the job's id, its array's, and its place there.
    job_id: ClassVar[str]
    array_id: ClassVar[str]
    index: ClassVar[str]
    writes_log: ClassVar[bool]  # Whether it can be left to write a log in the jobs' folder.
    passes_environment: ClassVar[bool]  # Whether a job gets all variables, and not only those that are named.
    likely_keys: ClassVar[str] = "queue, account and sizes"  # Of the profile, when a job is refused.
    exports: ClassVar[tuple[str, ...]] = ()  # What its jobs need in their environment, as NAME=value.

    def __init__(self, profile: Profile) -> None:
        self.profile = profile
        self.slurm_cluster: str | None = None  # Where the jobs went, if a login node serves several.

    @abstractmethod
    def options(self, request: Request) -> list[str]:
        """The directives of its script, before the profile's own."""

    @abstractmethod
    def submit(self, script: Path, after: list[str]) -> str:
        """Queues the script from its own folder, to start once the jobs `after` have ended in any way. Gives its id."""

    @abstractmethod
    def listing(self) -> list[Job]:
        """All that this user has in the queue. A failure to ask is an error, and never an empty queue."""

    @abstractmethod
    def cancel(self, ids: list[str]) -> None:
        """In this order. It may fail for a job that has just ended."""

    @abstractmethod
    def _array_limit(self) -> int | None:
        """The most jobs in one array, as the system is set up."""

    def _queue_and_account(self, queue_option: str, account_option: str) -> list[str]:
        """Those that the profile names. Each option has {} for its value."""
        given = [(queue_option, self.profile.queue), (account_option, self.profile.account)]
        return [option.format(value) for option, value in given if value]

    def array_limit(self) -> int:
        if self.profile.max_array:
            return self.profile.max_array
        try:
            limit = self._array_limit()
        except CommandFailed:
            limit = None
        return USUAL_ARRAY if limit is None else max(limit, 1)

    def megabytes(self) -> float:
        """What one job may use."""
        return self.profile.megabytes

    def untouched_megabytes(self) -> float:
        """What each process is charged for beyond the memory that it uses."""
        return 0.0

    @contextmanager
    def submitting_together(self) -> Iterator[None]:
        """Around the submission of jobs that wait for each other."""
        yield

    @property
    def is_here(self) -> bool:
        return shutil.which(self.submit_command) is not None

    def need_commands(self, advice: str = "") -> None:
        if not self.is_here:
            raise InputError(
                f"The profile is for {self.title}, but there is no {self.submit_command} here. "
                f"Check its `scheduler`, and run this on a login node{advice}."
            )


def user_name() -> str:
    """Not from the environment, which can name another user."""
    import pwd

    return pwd.getpwuid(os.getuid()).pw_name


def call(
    command: list[str], folder: Path | None = None, script: str = "", harmless: str = "", without: tuple[str, ...] = ()
) -> str:
    """Gives what it printed. An error whose text matches `harmless` is none. `without` names variables to leave out."""
    environment = {name: value for name, value in os.environ.items() if not name.startswith(FILTERS + without)}
    try:
        answer = subprocess.run(
            command,
            cwd=folder,
            env=environment,
            input=script,
            capture_output=True,
            encoding="utf-8",
            errors="replace",
            timeout=ANSWER_SECONDS,
        )
    except subprocess.TimeoutExpired:
        raise CommandFailed(f"{command[0]} gave no answer in two minutes") from None
    except OSError as error:
        raise CommandFailed(f"{command[0]} cannot be run here: {error.strerror}") from None
    if not answer.returncode:
        return answer.stdout
    said = last_lines(answer.stderr or answer.stdout) or f"status {answer.returncode}"
    if harmless and re.search(harmless, said):
        return answer.stdout
    raise CommandFailed(f"{command[0]} says: {said.rstrip('.')}")


def last_lines(text: str, most: int = 3) -> str:
    """In one line. A banner comes before what matters."""
    lines = [line.strip() for line in text.splitlines() if line.strip()]
    return " ".join(lines[-most:])[-400:]


def id_in(printed: str, pattern: str, command: str) -> re.Match[str]:
    """The last line that has the form of a job's id, since sites print banners before and after it."""
    matches = [match for line in printed.splitlines() if (match := re.fullmatch(pattern, line.strip()))]
    if not matches:
        raise CommandFailed(f"{command} printed no job id: {last_lines(printed) or 'nothing'}")
    return matches[-1]


def setting_in(printed: str, name: str) -> int | None:
    match = re.search(rf"\b{name}\s*=?\s*(\d+)", printed)
    return int(match[1]) if match else None
