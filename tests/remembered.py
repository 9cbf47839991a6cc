"""Work that the test processes do once between them."""

import fcntl
import functools
import hashlib
import os
import pickle
import uuid

from numba.core.caching import FunctionCache
from numba.core.compiler_lock import global_compiler_lock


def remembered(function, folder):
    """For a pure function: it is called once for the same bytes of arguments, and each caller gets its own copy.

    Hundreds of tests use the same few shipped crises, and integrating one's cutoffs takes far longer than their run.
    """

    @functools.wraps(function)
    def once(*arguments, **options):
        file = folder / hashlib.sha256(pickle.dumps((function.__name__, arguments, options))).hexdigest()
        if not file.exists():
            partial = folder / uuid.uuid4().hex
            with open(partial, "wb") as stream:
                pickle.dump(function(*arguments, **options), stream)
            partial.rename(file)
        return pickle.loads(file.read_bytes())

    return once


def compiling_in_turn(compile, folder):
    """For Numba's `Dispatcher.compile`: a process waits for a kernel that another is compiling, and then loads it."""
    own = os.getpid()

    def in_turn(kernel, signature):
        # A fork takes no turn, since tests stop forks wherever they are.
        if os.getpid() != own or not isinstance(kernel._cache, FunctionCache):
            return compile(kernel, signature)
        with global_compiler_lock, open(folder / f"{kernel.py_func.__name__}.lock", "w") as lock:
            fcntl.lockf(lock, fcntl.LOCK_EX)
            return compile(kernel, signature)

    return in_turn
