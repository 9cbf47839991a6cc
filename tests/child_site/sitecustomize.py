"""Loaded by each Python that the tests start. Searching the libraries for garbage would be a third of its start."""

import atexit
import gc

gc.set_threshold(50_000)
atexit.register(gc.freeze)
