"""How many tasks recompute a bundle's tail paths for the contributions.

These numbers look like estimates, but must never be tuned. A store of format 1 does not say which stripe a record
covers, so with another count its repair would add up the wrong ones.
"""

import math

SECONDS = 2.0  # For one stripe.
MOST = 20_000  # In a whole run, unless memory asks for more.
ENTRIES = 1_500_000  # Pairs of tail and path that one task holds, at about 150 bytes each.
# With tail sampling: the shares of all paths that make one bank's tail, and that are in any bank's.
SHIFTED_IN_TAIL, SHIFTED_IN_ANY_TAIL = 0.2, 0.6


def tail_share(weighted: bool, confidences: list[float]) -> float:
    """Roughly the share of the paths that lie in one bank's widest tail."""
    return SHIFTED_IN_TAIL if weighted else 1 - min(confidences)


def recomputed_share(weighted: bool, confidences: list[float], banks: int) -> float:
    """Roughly the share that lie in any bank's. Banks' tails overlap."""
    return min(SHIFTED_IN_ANY_TAIL if weighted else 1, tail_share(weighted, confidences) * banks**0.7)


def count_by_time(seconds: float, bundles: int) -> int:
    return min(math.ceil(seconds / SECONDS), max(1, MOST // bundles))


def count_by_memory(entries: float) -> int:
    return math.ceil(entries / ENTRIES)
