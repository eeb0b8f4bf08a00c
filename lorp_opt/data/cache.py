"""A cache of distances and decompositions, bounded in bytes."""

import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable, Iterable
from typing import Any, TypeVar

import numpy as np

T = TypeVar("T")


class Cache:
    """Keeps the most recently used values. It pickles and copies as an empty cache."""

    def __init__(self, capacity: float, entries: float = np.inf) -> None:
        self.capacity, self.most = capacity, entries
        self._entries: OrderedDict[Hashable, tuple[Any, int]] = OrderedDict()
        self._lock = threading.Lock()

    def get(self, key: Hashable, compute: Callable[[], T], shared: Iterable[object] = ()) -> T:
        """``shared`` is in memory anyway, so it does not count towards a value that holds it."""
        with self._lock:
            if key in self._entries:
                self._entries.move_to_end(key)
                return self._entries[key][0]
        value = compute()
        needed = _size(value, set(map(id, shared)))
        if needed > self.capacity:
            return value
        with self._lock:
            self._entries[key] = value, needed
            while len(self._entries) > self.most or (
                sum(size for _, size in self._entries.values()) > self.capacity
            ):
                self._entries.popitem(last=False)
        return value

    def clear(self) -> None:
        with self._lock:
            self._entries.clear()

    def __contains__(self, key: Hashable) -> bool:
        return key in self._entries

    def __reduce__(self) -> tuple[type, tuple[float, float]]:
        return Cache, (self.capacity, self.most)


def _size(value: object, seen: set[int]) -> int:
    """Bytes in the arrays that ``value`` holds."""
    if id(value) in seen or isinstance(value, Cache | type):
        return 0
    seen.add(id(value))
    if isinstance(value, np.ndarray):
        return value.nbytes
    if isinstance(value, dict):
        value = list(value.values())
    if isinstance(value, list | tuple):
        return sum(_size(item, seen) for item in value)
    return sum(_size(item, seen) for item in getattr(value, "__dict__", {}).values())
