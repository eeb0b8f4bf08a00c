"""Whole-number weights on classes, which say how many rows each row stands for."""

import numpy as np

from ..common.types import Array
from ..data.arrays import distinct_rows

_MOST_ROWS = 200_000  # that a table is expanded to
_ENOUGH_ROWS = _MOST_ROWS // 10  # from which weights that total more are taken as they are


def copies_for(weights: Array) -> Array:
    """How many times to repeat each row. The copies share its weight."""
    present, total = np.count_nonzero(weights), weights.sum()
    if (weights % 1).any() or (total > _MOST_ROWS and present >= _ENOUGH_ROWS):
        return (weights > 0).astype(int)
    return np.ceil(weights * min(_MOST_ROWS / total, 1)).astype(int)


def looks_tabulated(raw: Array, y: Array, weights: Array) -> bool:
    """Whether uneven weights stand on one row for each class of each x, as shares of cells do."""
    if not np.ptp(weights) or len(distinct_rows(raw)[0]) > 0.75 * len(raw):
        return False
    return len(distinct_rows(np.column_stack([raw, y]))[0]) == len(raw)
