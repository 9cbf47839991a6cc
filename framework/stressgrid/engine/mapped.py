"""One copy of large arrays on a node, which all of a user's processes there map.

The first process to ask builds the arrays, and writes them to a temporary file that has no name. So no other user can
open it, and the system frees it when its last user ends, however that happens. The others reach it through a holder's
descriptor under /proc. They learn of the holders from a roll: a small private file that is also the lock, and that
holds nothing but numbers of processes and descriptors.

Where any of this fails, as without /proc or with a full temporary folder, a process keeps arrays of its own.
"""

import contextlib
import glob
import hashlib
import json
import mmap
import os
import pickle
import shutil
import socket
import tempfile
import weakref
from collections.abc import Callable, Iterator
from typing import IO, NamedTuple, TypeVar

import numpy as np

from stressgrid.models.arrays import is_constant

Arrays = dict[str, np.ndarray]
Built = TypeVar("Built")
FEWEST_ROWS = 250_000  # A smaller book takes far less than the libraries do.
ALIGNMENT = 4096
ROOM = 3  # Times a file's size must be free, since the store may be on the same disk.


class _Place(NamedTuple):
    """Of an array in the file."""

    offset: int
    dtype: str
    shape: list[int]
    constant: bool  # Then only its one value is there.


def can_share(rows: int) -> bool:
    return rows >= FEWEST_ROWS and os.path.isdir("/proc/self/fd")


def shared(key: str, build: Callable[[], Arrays], rows: int = FEWEST_ROWS) -> Arrays:
    """What `build` returns, which is called only if no process of this user on this node holds `key` now.

    The key must name all that decides the arrays. They last while any process refers to one of them. `rows` is the
    size of the book behind them, since a small one is not worth sharing.

    The file is never changed: a process that writes to an array gets its own copy of that page. The arrays are not
    marked read-only, because Numba would compile everything again for that type.
    """
    if not can_share(rows):
        return build()
    _sweep()
    name = hashlib.sha256(key.encode()).hexdigest()[:32]
    with contextlib.ExitStack() as stack:
        try:
            roll = stack.enter_context(_locked(_prefix() + name, wait=True))
            if (file := _held_file(roll, name)) is not None:
                return _mapped(file, roll)
        except OSError:
            stack.close()
            return build()
        arrays = dict(build())
        with contextlib.suppress(OSError):
            _move_to_file(arrays, name, roll)
        return arrays


def shared_object(key: str, build: Callable[[], Built], rows: int) -> Built:
    """As `shared`, for an object with large arrays in it. The pickle never leaves the user's own processes."""
    if not can_share(rows):
        return build()

    def taken_apart() -> Arrays:
        buffers: list[pickle.PickleBuffer] = []
        outline = pickle.dumps(build(), protocol=5, buffer_callback=buffers.append)
        pieces: list[bytes | memoryview] = [outline, *(buffer.raw() for buffer in buffers)]
        return {str(place): np.frombuffer(piece, np.uint8) for place, piece in enumerate(pieces)}

    outline, *buffers = shared(key, taken_apart).values()
    return pickle.loads(outline.tobytes(), buffers=buffers)


# The file: its name, a line of JSON with the places, and then the arrays.


def _move_to_file(arrays: Arrays, name: str, roll: IO[bytes]) -> None:
    """Each array is replaced as soon as it is written, so that only one is held twice."""
    places, size = {}, 0
    for each, array in arrays.items():
        if array.dtype.kind not in "biuf":
            raise TypeError(f"{each} holds {array.dtype}. Only numbers can be shared.")
        constant = array.ndim == 1 and is_constant(array)
        places[each] = _Place(size, array.dtype.str, list(array.shape), constant)
        size += _aligned(array.itemsize if constant else array.nbytes)
    header = f"{name}{json.dumps(places)}\n".encode()
    start = _aligned(len(header))
    if shutil.disk_usage(tempfile.gettempdir()).free < ROOM * size:
        return
    with tempfile.TemporaryFile() as file:
        os.posix_fallocate(file.fileno(), 0, start + size)  # So that the disk cannot fill midway.
        file.write(header)
        memory = mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_COPY)
        for each, place in places.items():
            file.seek(start + place.offset)
            file.write(np.ascontiguousarray(arrays[each][:1] if place.constant else arrays[each]).reshape(-1).data)
            file.flush()
            arrays[each] = _view(memory, start, place)
        _enrol(roll, file, memory)


def _mapped(file: IO[bytes], roll: IO[bytes]) -> Arrays:
    with file:
        places = json.loads(file.readline())
        start = _aligned(file.tell())
        memory = mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_COPY)
        _enrol(roll, file, memory)
    return {each: _view(memory, start, _Place(*place)) for each, place in places.items()}


def _view(memory: mmap.mmap, start: int, place: _Place) -> np.ndarray:
    array = np.ndarray([1] if place.constant else place.shape, place.dtype, memory, start + place.offset)
    return np.broadcast_to(array[0], place.shape) if place.constant else array


def _aligned(size: int) -> int:
    return -(-size // ALIGNMENT) * ALIGNMENT


# The roll: a line for each holder, with its process, its descriptor and the file's inode.


def _prefix() -> str:
    """The temporary folder may serve several nodes."""
    return os.path.join(tempfile.gettempdir(), f"stressgrid-roll-{os.getuid()}-{socket.gethostname()}-")


@contextlib.contextmanager
def _locked(path: str, wait: bool) -> Iterator[IO[bytes]]:
    """The system lifts the lock of a process that is killed, and the next one then builds."""
    import fcntl

    while True:
        descriptor = os.open(path, os.O_RDWR | os.O_CREAT | os.O_APPEND | os.O_NOFOLLOW, 0o600)
        with open(descriptor, "r+b", buffering=0) as roll:
            status = os.fstat(descriptor)
            if status.st_uid != os.getuid() or status.st_mode & 0o077:
                raise PermissionError(f"{path} is not private.")
            fcntl.flock(roll, fcntl.LOCK_EX if wait else fcntl.LOCK_EX | fcntl.LOCK_NB)
            if not os.fstat(descriptor).st_nlink:  # It was swept away while this process waited.
                continue
            try:
                yield roll
            finally:
                if not os.fstat(descriptor).st_size:
                    with contextlib.suppress(OSError):
                        os.unlink(path)
                fcntl.flock(roll, fcntl.LOCK_UN)  # Closing is not enough, if the process has forked meanwhile.
            return


def _enrol(roll: IO[bytes], file: IO[bytes], memory: mmap.mmap) -> None:
    """Keeps the file within others' reach for as long as this process maps it."""
    descriptor = os.dup(file.fileno())
    weakref.finalize(memory, _let_go, descriptor)
    roll.write(f"{os.getpid()} {descriptor} {os.fstat(descriptor).st_ino}\n".encode())


def _let_go(descriptor: int) -> None:
    os.close(descriptor)
    _sweep()


def _held_file(roll: IO[bytes], name: str) -> IO[bytes] | None:
    """Open, and read up to its places. A holder may have ended, and its numbers may be another's by now."""
    roll.seek(0)
    for line in roll.read().splitlines():
        with contextlib.suppress(OSError, ValueError), contextlib.ExitStack() as stack:
            process, descriptor, inode = map(int, line.split())
            path = f"/proc/{process}/fd/{descriptor}"
            status = os.stat(path)
            if (status.st_ino, status.st_uid) == (inode, os.getuid()) and status.st_size:
                file = stack.enter_context(open(path, "rb"))
                if file.read(len(name)) == name.encode():
                    stack.pop_all()
                    return file
    return None


def _sweep() -> None:
    """Removes the rolls that have no holder left, such as those of killed runs."""
    with contextlib.suppress(OSError):
        prefix = _prefix()
        for path in glob.glob(glob.escape(prefix) + "[0-9a-f]" * 32):
            with contextlib.suppress(OSError), _locked(path, wait=False) as roll:
                if (file := _held_file(roll, path.removeprefix(prefix))) is None:
                    roll.truncate(0)
                else:
                    file.close()
