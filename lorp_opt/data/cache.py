"""A cache of distances and decompositions, bounded in bytes."""

import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable, Iterable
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
            sizes = _sizes(value, set(map(id, shared)))
            if sum(sizes.values()) <= self.capacity:
                self._keep(key, value, sizes)
            return value

    def _keep(self, key: Hashable, value: object, sizes: dict[int, int]) -> None:
        def is_full() -> bool:
            held: dict[int, int] = {}  # an array that several values hold counts once
            for _, own in self._entries.values():
                held |= own
            return len(self._entries) > self.most or sum(held.values()) > self.capacity

        with self._lock:
            self._entries[key] = value, sizes
            while is_full():
                self._entries.popitem(last=False)

    def clear(self) -> None:
        with self._lock:
            self._entries.clear()

    def __contains__(self, key: Hashable) -> bool:
        return key in self._entries

    def __reduce__(self) -> tuple[type, tuple[float, float]]:
        return Cache, (self.capacity, self.most)


_UNCOUNTED = (float, int, str, type, Cache)


def _sizes(value: object, seen: set[int]) -> dict[int, int]:
    """The bytes of each array that ``value`` holds, by its identity."""
    sizes, waiting = {}, [value]
    while waiting:
        item = waiting.pop()
        if isinstance(item, _UNCOUNTED) or id(item) in seen:
            continue
        seen.add(id(item))
        if isinstance(item, np.ndarray):
            sizes[id(item)] = item.nbytes
        elif isinstance(item, (list, tuple)):
            waiting += item
        else:
            waiting += (item if isinstance(item, dict) else getattr(item, "__dict__", {})).values()
    return sizes
