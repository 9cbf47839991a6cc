"""Compiling with Numba, with a cache that cannot go stale."""

import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
from llvmlite import ir
from numba.core import cgutils
from numba.extending import intrinsic

# Numba checks only the file that a function stands in, not those it calls. So the name that it caches
# under carries a digest of all the models.
SOURCE_DIGEST = hashlib.sha256(
    b"".join(path.read_bytes().replace(b"\r", b"") for path in sorted(Path(__file__).parent.rglob("*.py")))
).hexdigest()[:12]


def compiled(function: Callable[..., Any]) -> Any:
    """No fast-math: sums keep their order, so that results keep their bits."""
    name = function.__qualname__
    function.__qualname__ = f"{name}_{SOURCE_DIGEST}"
    try:
        return numba.njit(function, cache=True, nogil=True, error_model="numpy")
    except RuntimeError:  # No folder can be written, so compile in each process.
        return numba.njit(function, nogil=True, error_model="numpy")


def inlined(function: Callable[..., Any]) -> Any:
    """For small scalar functions inside hot loops."""
    return numba.njit(function, forceinline=True, error_model="numpy")


def _rarely(context: Any, condition: Any) -> Any:
    """Marks a branch as cold, lest the compiler keep a hot loop's values on the stack for the sake of its calls."""

    def generate(_: Any, builder: Any, __: Any, arguments: Any) -> Any:
        bit = arguments[0].type
        expect = cgutils.get_or_insert_function(builder.module, ir.FunctionType(bit, [bit, bit]), "llvm.expect.i1")
        return builder.call(expect, [arguments[0], bit(0)])

    return numba.boolean(numba.boolean), generate


rarely: Any = intrinsic(_rarely)
