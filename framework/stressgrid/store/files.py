"""The files of a store, in a folder or behind fsspec. A write is whole or absent."""

import contextlib
import errno
import os
import re
import shutil
import uuid
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from stressgrid.errors import InputError, StressgridError

StorePath = str | os.PathLike[str]
PARTIAL = ".partial"


def locate(path: StorePath) -> "Folder | Bucket":
    url = os.fspath(path).removeprefix("file://")
    if re.match(r"\w+://[^/]*@", url) or (re.match(r"\w+://", url) and "?" in url):
        raise InputError("The store's address holds a credential, which would reach logs. Set it in the environment.")
    return Bucket(url) if re.match(r"\w+://", url) else Folder(url)


def _cannot_write(url: str, error: Exception) -> StressgridError:
    cause = getattr(error, "strerror", None) or error
    return StressgridError(
        f"Cannot write to {url}: {cause}.\n  What is done is kept. Mend this, and run the same command again."
    )


class Folder:
    def __init__(self, path: str) -> None:
        self.root = Path(path).expanduser().absolute()
        self.url = str(self.root)

    def read(self, key: str) -> bytes | None:
        try:
            return (self.root / key).read_bytes()
        except (FileNotFoundError, NotADirectoryError):
            return None

    def write(self, key: str, data: bytes, exclusive: bool = False) -> None:
        """With `exclusive`, a file that is already there stays."""
        target = self.root / key
        partial = target.with_name(f".{uuid.uuid4().hex}{PARTIAL}")
        try:
            target.parent.mkdir(parents=True, exist_ok=True)
            partial.write_bytes(data)
            if not (exclusive and target.exists()):  # `lock` keeps out a second creator.
                partial.replace(target)
        except OSError as error:
            raise _cannot_write(self.url, error) from None
        finally:
            with contextlib.suppress(OSError):
                partial.unlink()

    def sizes(self) -> dict[str, int]:
        found = {}
        for folder, _, names in os.walk(self.root):
            prefix = Path(folder).relative_to(self.root).as_posix().removeprefix(".")
            for name in (name for name in names if not name.endswith(PARTIAL)):
                with contextlib.suppress(FileNotFoundError):
                    found[f"{prefix}/{name}" if prefix else name] = os.stat(os.path.join(folder, name)).st_size
        return found

    def entries(self) -> list[str]:
        if self.root.is_file():
            return [self.root.name]
        return [path.name for path in self.root.glob("*") if not path.name.endswith(PARTIAL)]

    def delete(self, key: str) -> None:
        path = self.root / key
        if path.is_dir() and not path.is_symlink():
            shutil.rmtree(path)
        else:
            path.unlink(missing_ok=True)

    def sweep(self) -> None:
        """Removes what killed writers left."""
        for path in self.root.rglob(f".*{PARTIAL}"):
            path.unlink(missing_ok=True)

    @contextlib.contextmanager
    def lock(self, shared: bool = False) -> Iterator[None]:
        """Keeps a second run out. The system lifts it when the process ends, however that happens."""
        try:
            if not self.root.exists():
                self.root.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(f"{self.url} cannot be made: {error.strerror}. Choose another place.") from None
        if os.name != "posix":
            yield
            return
        import fcntl

        descriptor = os.open(self.root, os.O_RDONLY)
        try:
            try:
                fcntl.flock(descriptor, (fcntl.LOCK_SH if shared else fcntl.LOCK_EX) | fcntl.LOCK_NB)
            except OSError as error:
                # Some cluster file systems have no locks. Records are checked there, as on S3.
                if error.errno in (errno.EAGAIN, errno.EACCES):
                    raise StressgridError(
                        f"Another run is working on {self.url}. Wait for it, or choose another store."
                    ) from None
            yield
        finally:
            os.close(descriptor)


class Bucket:
    def __init__(self, url: str) -> None:
        import fsspec

        self.url = url.rstrip("/")
        try:
            self.system, self.root = fsspec.url_to_fs(self.url, use_listings_cache=False)
        except (ImportError, ValueError) as error:
            raise InputError(f"{url} cannot be reached: {error}. For S3, install stressgrid's extra [s3].") from None

    def _call(self, method: str, *arguments: Any, **options: Any) -> Any:
        try:
            return getattr(self.system, method)(*arguments, **options)
        except FileNotFoundError:
            return None
        except Exception as error:  # Each back end has errors of its own.
            raise StressgridError(
                f"Cannot reach {self.url}: {error}. Check the address and your credentials."
            ) from None

    def read(self, key: str) -> bytes | None:
        return self._call("cat_file", f"{self.root}/{key}")

    def write(self, key: str, data: bytes, exclusive: bool = False) -> None:
        try:
            self.system.pipe_file(f"{self.root}/{key}", data, mode="create" if exclusive else "overwrite")
        except FileExistsError:
            return
        except Exception as error:
            raise _cannot_write(self.url, error) from None

    def sizes(self) -> dict[str, int]:
        found = self._call("find", self.root, detail=True) or {}
        return {name.removeprefix(f"{self.root}/"): entry["size"] for name, entry in found.items()}

    def entries(self) -> list[str]:
        return [name.rpartition("/")[2] for name in self._call("ls", self.root, detail=False) or []]

    def delete(self, key: str) -> None:
        self._call("rm", f"{self.root}/{key}", recursive=True)

    def sweep(self) -> None:
        """Objects appear whole, so nothing is ever left."""

    @contextlib.contextmanager
    def lock(self, shared: bool = False) -> Iterator[None]:
        """Two runs of one exercise write the same bytes, and another exercise is refused by its fingerprint."""
        yield
