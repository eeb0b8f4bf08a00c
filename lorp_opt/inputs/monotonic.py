"""The user's ``monotonic_cst``, as a direction for each encoded column."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..common.errors import unknown
from ..common.types import Array
from .preparation import Preparation


def directions(constraints: Any, preparation: Preparation) -> Array | None:
    """What ``Dataset.monotonic`` holds."""
    if constraints is None:
        return None
    names, sources = preparation.names, preparation.sources
    if not isinstance(constraints, Mapping):
        constraints = dict(zip(names, constraints, strict=True))
    found = np.zeros(len(sources), dtype=int)
    for name, sign in constraints.items():
        if name not in names:
            raise unknown("column", name, names)
        found[np.flatnonzero(sources == names.index(name))[:1]] = sign
    if not found.any():
        return None
    return found if preparation.coding.classes is None else -found
