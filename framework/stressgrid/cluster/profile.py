"""A site's profile: what to ask of its batch system."""

import math
import re
import sys
from typing import Annotated, Literal

from pydantic import AfterValidator, BeforeValidator, Field, field_validator

from stressgrid.errors import InputError
from stressgrid.exercise.settings import Section, read_toml, validated
from stressgrid.exercise.sources import Sources
from stressgrid.store.files import StorePath

RETIRING_AT = 0.9  # The share of the wall time at which workers leave, so that their job is not ended by force.
SECRET = re.compile(r"(?i)(secret|passw(or)?d|token|access_key|api_?key)\w*=[\"']?(?![$`\"'/~])\S|://[^/\s]+:[^/\s]+@")
HOURS = re.compile(r"(?P<hours>\d+):(?P<minutes>[0-5]\d):(?P<seconds>[0-5]\d)")
DAYS = re.compile(r"(?P<days>\d+)-(?P<hours>\d+)(:(?P<minutes>[0-5]\d)(:(?P<seconds>[0-5]\d))?)?")
SECONDS_IN = {"days": 86_400, "hours": 3600, "minutes": 60, "seconds": 1}
MEMORY = re.compile(r"(?P<number>\d+(\.\d+)?) ?(?P<prefix>[MGT])i?B?", re.IGNORECASE)


def _word(text: str) -> str:
    if not re.fullmatch(r"[\w.,:@+/*-]+", text):
        raise ValueError(f"{text!r} is not one name. Write it with no spaces or quotes.")
    return text


def _directive(line: str) -> str:
    if not re.fullmatch(r"-[^\n\r]*", line):
        raise ValueError(
            'each must be one option on one line, like "--qos=long", with no #SBATCH or the like before it.'
        )
    if line.startswith("--array"):
        raise ValueError("stressgrid makes the arrays itself. Use --tasks and max_jobs instead.")
    return line


def _memory(given: object) -> str:
    if not (isinstance(given, str) and megabytes_in(given)):
        raise ValueError(f'{given!r} is not an amount of memory. Write it with its unit, like "4GB" or "500MB".')
    return given


def _walltime(given: object) -> str:
    """As hours, minutes and seconds, which every system can be given."""
    if not (total := _seconds_in(str(given))):  # TOML reads an unquoted 01:00:00 as a time of day.
        raise ValueError(f'"{given}" is not a wall time. Write HH:MM:SS, like "24:00:00", or D-HH:MM:SS.')
    return f"{total // 3600:02}:{total // 60 % 60:02}:{total % 60:02}"


def _seconds_in(text: str) -> int:
    match = HOURS.fullmatch(text) or DAYS.fullmatch(text)
    return sum(int(number) * SECONDS_IN[unit] for unit, number in match.groupdict("0").items()) if match else 0


def megabytes_in(text: str) -> int:
    """In powers of 1,024, as batch systems count. 0 if the text is no amount of memory."""
    match = MEMORY.fullmatch(text)
    return math.ceil(float(match["number"]) * 1024 ** "MGT".index(match["prefix"].upper())) if match else 0


Word = Annotated[str, AfterValidator(_word)]
Count = Annotated[int, Field(ge=1)]


class Profile(Section):
    scheduler: Literal["slurm", "pbs", "sge", "lsf"]
    """The batch system: Slurm, PBS, Grid Engine or LSF."""
    queue: Word | None = None
    """The queue or partition to which jobs go."""
    account: Word | None = None
    """The account that jobs are charged to. On Grid Engine and LSF it is the project."""
    cores: Count = 1
    """The cores of one job, on one node. Each core is a worker, and they share one copy of the book."""
    memory: Annotated[str, BeforeValidator(_memory)] = "4GB"
    """The memory of one job, like `"16GB"`. If it holds fewer workers than `cores`, a warning says what to set."""
    walltime: Annotated[str, BeforeValidator(_walltime)] = "01:00:00"
    """The time limit of one job, as `HH:MM:SS` or `D-HH:MM:SS`."""
    max_jobs: Count = 32
    """The most jobs that run at once."""
    max_queued: Annotated[int, Field(ge=2)] | None = None
    """The most jobs that the site lets you have in the queue, with each job of an array counted. What is beyond it,
    even under `--tasks`, waits for the next `submit`.
    """
    max_array: Count | None = None
    """The most jobs in one array. By default the batch system is asked. A larger phase takes several arrays."""
    parallel_environment: Word = "smp"
    """Grid Engine's parallel environment, for a job with several cores on one node."""
    interface: Word | None = None
    """The network between the nodes, for `run --cluster`. By default it is that of this host's name."""
    setup: list[str] = []
    """Shell lines that each job runs first, like `["module load python"]`. A job goes on after one fails, so end a
    vital line with `|| exit 1`.
    """
    directives: list[Annotated[str, AfterValidator(_directive)]] = []
    """More options for the batch system, like `["--qos=long"]`. One for memory, such as `--mem-per-cpu`, takes the
    place of stressgrid's. Set the wall time and cores by their keys, since the work is sized for those.
    """
    python: str | None = None
    """The interpreter that jobs use, if it is not the one that submits them."""

    @field_validator("setup", "directives")
    @classmethod
    def _no_secrets(cls, lines: list[str]) -> list[str]:
        if any(SECRET.search(line) for line in lines):
            raise ValueError(
                "a line holds a credential, which would reach the job scripts. Have it source a private file."
            )
        return lines

    @property
    def seconds(self) -> int:
        return _seconds_in(self.walltime)

    @property
    def megabytes(self) -> int:
        return megabytes_in(self.memory)

    @property
    def interpreter(self) -> str:
        return self.python or sys.executable

    def directs(self, option: str) -> bool:
        """Whether a directive has this option, which is a regular expression. Ours then gives way to it."""
        return any(re.search(rf"(^|\s)({option})", line) for line in self.directives)


def read_profile(given: StorePath) -> Profile:
    try:
        path = Sources().one(given, "profile")
    except (OSError, RuntimeError) as error:  # The second is for a home folder that does not exist.
        raise InputError(f"The profile cannot be read: {error}. Check its path.") from None
    return validated(Profile, read_toml(path), path.name)
