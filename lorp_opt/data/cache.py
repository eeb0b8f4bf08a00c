"""A cache of distances and decompositions, bounded in bytes."""

import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable, Iterable, Iterator
from typing import Any, TypeVar
from weakref import WeakValueDictionary

import numpy as np

T = TypeVar("T")


class Cache:
    """Keeps the most recently used values. It pickles and copies as an empty cache."""

    def __init__(self, capacity: float, entries: float = np.inf) -> None:
        self.capacity, self.most = capacity, entries
        self._entries: OrderedDict[Hashable, tuple[Any, dict[int, int]]] = OrderedDict()
        self._lock = threading.Lock()
        self._computing: WeakValueDictionary[Hashable, Any] = WeakValueDictionary()

    def get(self, key: Hashable, compute: Callable[[], T], shared: Iterable[object] = ()) -> T:
        """``shared`` is in memory anyway, so it does not count towards a value that holds it."""
        with self._lock:
            turn = self._computing.setdefault(key, threading.RLock())
        with turn:  # a thread that wants the same value waits for it
            with self._lock:
                if key in self._entries:
                    self._entries.move_to_end(key)
                    return self._entries[key][0]
            value = compute()
            sizes = dict(_sizes(value, set(map(id, shared))))
            if sum(sizes.values()) <= self.capacity:
                self._keep(key, value, sizes)
            return value

    def _keep(self, key: Hashable, value: object, sizes: dict[int, int]) -> None:
        def total() -> int:
            """An array that several values hold counts once."""
            return sum({k: v for _, own in self._entries.values() for k, v in own.items()}.values())

        with self._lock:
            self._entries[key] = value, sizes
            while len(self._entries) > self.most or total() > self.capacity:
                self._entries.popitem(last=False)

    def clear(self) -> None:
        with self._lock:
            self._entries.clear()

    def __contains__(self, key: Hashable) -> bool:
        return key in self._entries

    def __reduce__(self) -> tuple[type, tuple[float, float]]:
        return Cache, (self.capacity, self.most)


def _sizes(value: object, seen: set[int]) -> Iterator[tuple[int, int]]:
    """The identity and the bytes of each array that ``value`` holds."""
    if id(value) in seen or isinstance(value, Cache | type):
        return
    seen.add(id(value))
    if isinstance(value, np.ndarray):
        yield id(value), value.nbytes
        return
    held = value if isinstance(value, dict | list | tuple) else getattr(value, "__dict__", {})
    for item in list(held.values() if isinstance(held, dict) else held):
        yield from _sizes(item, seen)
