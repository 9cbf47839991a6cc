"""Keeping Python's garbage collector from searching the libraries again and again.

Importing and compiling make millions of objects that stay, and searching them would take a tenth of a small run.
"""

import atexit
import gc
from collections.abc import Iterator
from contextlib import contextmanager

PARTIAL_SEARCHES = 1000  # Between two full ones, where Python has 10. They free what a task leaves behind, as ever.


@contextmanager
def few_full_searches() -> Iterator[None]:
    young, middle, old = gc.get_threshold()
    gc.set_threshold(young, middle, PARTIAL_SEARCHES)
    atexit.unregister(gc.freeze)
    atexit.register(gc.freeze)  # Or Python would search everything several times more as it ends.
    try:
        yield
    finally:
        gc.set_threshold(young, middle, old)
