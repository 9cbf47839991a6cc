"""A site's profile: what to ask of its batch system."""

import hashlib
import math
import re
from pathlib import Path
from typing import Annotated, Literal

from pydantic import Field, field_validator

from stressgrid.errors import InputError
from stressgrid.exercise.settings import Section, read_toml, validated
from stressgrid.exercise.sources import Sources
from stressgrid.store.files import StorePath

Word = Annotated[str, Field(pattern=r"^[\w.,:@+/-]+$")]
SECRET = re.compile(r"(?i)(secret|passw(or)?d|token|access_key|api_?key)\w*=[\"']?(?![$`\"'/~])\S|://[^/\s]+:[^/\s]+@")


class Profile(Section):
    scheduler: Literal["slurm", "pbs", "sge", "lsf"]
    queue: Word | None = None
    account: Word | None = None
    cores: Annotated[int, Field(ge=1)] = 1  # Of one job. Each core is a worker.
    memory: Annotated[str, Field(pattern=r"^\d+(\.\d+)? ?[MGT]i?B?$")] = "4GB"  # Of one job.
    walltime: Annotated[str, Field(pattern=r"^\d+:[0-5]\d:[0-5]\d$")] = "01:00:00"
    max_jobs: Annotated[int, Field(ge=1)] = 32
    interface: Word | None = None
    setup: list[str] = []
    directives: list[Annotated[str, Field(pattern=r"^-[^\n]*$")]] = []
    python: str | None = None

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
        hours, minutes, seconds = map(int, self.walltime.split(":"))
        return 3600 * hours + 60 * minutes + seconds

    @property
    def megabytes(self) -> int:
        number, prefix = re.findall(r"([\d.]+) ?([MGT])", self.memory)[0]
        return math.ceil(float(number) * 1024 ** "MGT".index(prefix))

    def parts_for(self, seconds: float) -> int:
        """Enough that each takes under half the wall time, and as many more as have a minute's work."""
        return min(
            max(math.ceil(seconds / (self.seconds / 2)), min(math.ceil(seconds / 60), self.max_jobs * self.cores), 1),
            1000,
        )


def read_profile(given: StorePath) -> Profile:
    try:
        path = Sources().one(given, "profile")
    except (OSError, RuntimeError) as error:  # The second is for a home folder that does not exist.
        raise InputError(f"The profile cannot be read: {error}. Check its path.") from None
    return validated(Profile, read_toml(path), path.name)


def jobs_folder(store_url: str) -> Path:
    """For scripts, logs and keys: beside the store, where the nodes can see it, and never inside it."""
    if "://" not in store_url:
        return Path(f"{store_url}.jobs")
    return Path.cwd() / f"{store_url.rpartition('/')[2]}-{hashlib.sha256(store_url.encode()).hexdigest()[:8]}.jobs"
