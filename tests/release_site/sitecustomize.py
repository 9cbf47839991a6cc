"""Loaded before a released commit runs. It reads its records with `np.load` on several threads, and so with `ast`.

That fails now and then in early releases of Python 3.11 (CPython issue 106905), unless the threads take turns.
"""

import ast
import gc
import threading

_parse, _turn = ast.parse, threading.RLock()


def _parse_in_turn(*arguments, **options):
    with _turn:
        return _parse(*arguments, **options)


ast.parse = _parse_in_turn
gc.set_threshold(50_000)  # As in child_site: importing and compiling make millions of objects that stay.
