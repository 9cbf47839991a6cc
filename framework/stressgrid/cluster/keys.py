"""TLS keys for one run. A Dask port runs any code that is sent to it, so each end must show the key."""

import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from distributed import Security

from stressgrid.errors import InputError
from stressgrid.store.files import StorePath

FILES = ("certificate.pem", "key.pem")


def new_keys() -> tuple[str, str]:
    """A self-signed certificate and its key."""
    security = Security.temporary()
    return security.tls_client_cert, security.tls_client_key


def write_keys(folder: StorePath, keys: tuple[str, str] | None = None) -> Path:
    """Readable by the owner alone from the first byte."""
    folder = Path(folder)
    if any((folder / name).exists() for name in FILES):
        raise InputError(f"{folder} already holds keys. Choose a new folder, as each run should have its own.")
    folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    for name, text in zip(FILES, keys or new_keys()):
        with open(os.open(folder / name, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600), "w") as file:
            file.write(text)
    return folder


@contextmanager
def temporary_keys(parent: Path | None = None, keys: tuple[str, str] | None = None) -> Iterator[Path]:
    folder = Path(tempfile.mkdtemp(prefix="keys-", dir=parent))
    try:
        yield write_keys(folder, keys)
    finally:
        shutil.rmtree(folder, ignore_errors=True)


def tls_settings(folder: StorePath) -> dict[str, object]:
    """As Dask's configuration, under distributed.comm."""
    certificate, key = (Path(folder).absolute() / name for name in FILES)
    if not (certificate.is_file() and key.is_file()):
        raise InputError(f"{folder} lacks {' or '.join(FILES)}. `stressgrid keys DIR` writes both.")
    roles = {role: {"cert": str(certificate), "key": str(key)} for role in ("client", "scheduler", "worker")}
    return {
        "require-encryption": True,
        "tls": {"ca-file": str(certificate), "ciphers": None, "min-version": 1.2, "max-version": None, **roles},
    }


def security_for(folder: StorePath, kind: type[Security] = Security) -> Security:
    import dask

    with dask.config.set({f"distributed.comm.{name}": value for name, value in tls_settings(folder).items()}):
        return kind()
