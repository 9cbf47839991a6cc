"""Hundreds of tests use the same few shipped crises, and integrating one's cutoffs takes far longer than their run."""

import copy
import functools
import hashlib
import pickle


def remembered(function):
    """For a pure function: it is called once for the same bytes of arguments, and each caller gets its own copy."""
    known = {}

    @functools.wraps(function)
    def once(*arguments, **options):
        key = hashlib.sha256(pickle.dumps((arguments, options))).digest()
        if key not in known:
            known[key] = function(*arguments, **options)
        return copy.deepcopy(known[key])

    return once
