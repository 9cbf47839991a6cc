"""Ctrl-C and a batch system's SIGTERM both end a command in order, whenever they arrive."""

import _thread
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager

RETRY_SECONDS = 0.05


@contextmanager
def interruptible() -> Iterator[None]:
    """SIGTERM acts as Ctrl-C, so that a job's workers and keys go with it.

    Python discards an interrupt that lands in a finalizer or a callback, such as Dask's for the garbage collector. It
    is then sent again, a moment later.
    """

    def on_discarded(discarded: "sys.UnraisableHookArgs") -> None:
        if not issubclass(discarded.exc_type, KeyboardInterrupt):
            earlier_hook(discarded)
            return
        retry = threading.Timer(RETRY_SECONDS, _thread.interrupt_main, [signal.SIGTERM])
        retry.daemon = True
        retry.start()

    earlier_handler = signal.signal(signal.SIGTERM, signal.default_int_handler)
    earlier_hook, sys.unraisablehook = sys.unraisablehook, on_discarded
    try:
        yield
    finally:
        sys.unraisablehook = earlier_hook
        signal.signal(signal.SIGTERM, earlier_handler)
