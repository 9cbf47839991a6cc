"""Settings of the whole process, which runs in several threads must change and restore together."""

import threading
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from typing import Any, TypeVar

T = TypeVar("T")


class _Changes:
    """If each run put back what it had found, the last to end would put back another run's settings for good."""

    def __init__(self) -> None:
        self.lock, self.undo, self.users = threading.RLock(), ExitStack(), 0


_changes = _Changes()


@contextmanager
def changed(*changes: Callable[[], AbstractContextManager[object]]) -> Iterator[None]:
    """Makes the changes now. They are undone, latest first, once no thread is inside such a block."""
    try:
        with _changes.lock:
            _changes.users += 1
            for change in changes:
                _changes.undo.enter_context(change())
        yield
    finally:
        with _changes.lock:
            _changes.users -= 1
            if not _changes.users:
                _changes.undo.close()


@contextmanager
def one_thread_each() -> Iterator[None]:
    """For numerical libraries, whose own threads would compete with the workers."""
    from threadpoolctl import ThreadpoolController

    libraries = ThreadpoolController()
    with (
        changed(lambda: libraries.select(user_api="blas").limit(limits=1)),
        libraries.select(user_api="openmp").limit(limits=1),  # OpenMP's limit is the calling thread's own.
    ):
        yield


def with_stack_room(function: Callable[..., T], /, *arguments: Any, **keywords: Any) -> T:
    """Calls the function, with room on Python's stack for all the calls below it.

    CPython maps its stack in pieces of 16 KB, and unmaps each as soon as it is left. A loop at the edge of a piece does
    both in every call, which takes a tenth of the time to import and compile. This function claims a frame of just over
    512 KB, for which CPython maps a piece of twice that.
    """
    return function(*arguments, **keywords)


with_stack_room.__code__ = with_stack_room.__code__.replace(co_stacksize=2**16)
