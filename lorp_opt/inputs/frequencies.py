"""Whole-number weights on classes, which say how many rows each row stands for."""

import numpy as np
import pandas as pd

from ..common.types import Array
from ..data.arrays import distinct_rows

_ALWAYS_REPEATED = 20_000  # a total weight up to which the rows are repeated, whatever they are
_MOST_ROWS = 200_000  # that a table is expanded to


def copies_for(frame: pd.DataFrame, weights: Array) -> Array:
    """How many times to repeat each row. The copies share its weight.

    The copies of a row that is like no other would be merged again, into one heavier row. So where
    there would be many, such rows are left as they are.
    """
    once, total = (weights > 0).astype(int), weights.sum()
    if (weights % 1).any() or weights.max() == 1 or len(frame) >= _MOST_ROWS:
        return once
    if total > _ALWAYS_REPEATED and frame.astype(str).duplicated().mean() < 0.1:
        return once
    return np.ceil(weights * min(_MOST_ROWS / total, 1)).astype(int)


def weight_notices(raw: Array, y: Array, weights: Array, given: Array) -> list[str]:
    """Of weights that are likely meant otherwise than they are read.

    The first three are of the rows as they are fitted. ``given`` is the weight that the user gave
    to the row that each came from.
    """
    if not np.ptp(given):
        return []
    if not (given % 1).any():
        by_class = len(distinct_rows(np.column_stack([y, given]))[0]) == len(np.unique(y, axis=0))
        return [
            "The weights are whole numbers, so each row counts as that many observations. If they "
            "are only meant to stress a class, pass class_weight, or the fit may follow noise."
        ] * bool(by_class and not np.ptp(weights))
    # A table of frequencies has each x several times, but once only with each class.
    sites, cells = (len(distinct_rows(each)[0]) for each in (raw, np.column_stack([raw, y])))
    return [
        "The rows look like the cells of a table of frequencies, but their weights are not whole "
        f"numbers, so they count as only {len(raw):,} rows. Give the counts themselves."
    ] * (sites <= 0.75 * len(raw) and cells == len(raw))
