"""The last few things of each kind that a process has built."""

import threading
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from typing import Any, TypeVar

T = TypeVar("T")
MOST_SMALL = 16


@dataclass
class _Entry:
    value: Any = None
    building: threading.Lock = field(default_factory=threading.Lock)


@dataclass
class Cache:
    """Tasks come bundle by bundle, so the last few of each kind are all that is worth keeping."""

    by_kind: dict[str, dict[Hashable, _Entry]] = field(default_factory=dict)
    changing: threading.Lock = field(default_factory=threading.Lock)

    def get(self, kind: str, key: Hashable, build: Callable[[], T], most: int = MOST_SMALL) -> T:
        """A thread waits only for one that is building the same thing."""
        built = self.by_kind.get(kind, {}).get(key)
        if built is not None and built.value is not None:
            return built.value
        with self.changing:
            kept = self.by_kind.setdefault(kind, {})
            while key not in kept and len(kept) >= most:
                del kept[next(iter(kept))]
            entry = kept.setdefault(key, _Entry())
        with entry.building:
            if entry.value is None:
                entry.value = build()
            return entry.value

    def sharing(self, *kinds: str) -> "Cache":
        """An empty cache but for these kinds, which the two then have in common."""
        with self.changing:
            return Cache({kind: self.by_kind.setdefault(kind, {}) for kind in kinds}, self.changing)
