"""What predictions work out from a fitted state, kept for as long as that state lives."""

import weakref
from collections.abc import Callable, Hashable
from copy import deepcopy
from typing import Any, TypeVar

import numpy as np

from .types import State

T = TypeVar("T")

# Each entry is a value, and the weak references that remove it. Single operations on a dict are
# atomic, so there is no lock: at worst, two threads compute the same value.
_entries: dict[Hashable, tuple[Any, list[Any]]] = {}


def derived(function: Callable[..., T], state: State, *arguments: Hashable) -> T:
    """``function(state, *arguments)``, computed once and kept until an array of the state is freed.

    It is for what every prediction needs and a model file should not hold, such as a search tree.
    The state is known by its arrays, which must not be changed in place. ``function`` is known by
    its identity, so define it in a module and not anew in each call.

    Example:
        >>> import numpy as np
        >>> def ordered(state):
        ...     return np.sort(state["x"])
        >>> state = {"x": np.array([3, 1, 2])}
        >>> derived(ordered, state) is derived(ordered, state)
        True
    """
    contents = (id(each) if isinstance(each, np.ndarray) else each for each in state.values())
    key = function, arguments, *state, *contents
    if entry := _entries.get(key):
        return entry[0]
    # On a copy, or a value that holds the state's arrays would keep them, and so itself, for ever.
    value, forget = function(deepcopy(state), *arguments), _entries.pop
    arrays = [each for each in state.values() if isinstance(each, np.ndarray)]
    if arrays:
        _entries[key] = value, [weakref.ref(each, lambda _: forget(key, None)) for each in arrays]
    return value
