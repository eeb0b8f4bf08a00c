"""Walks from one encoded row to another, which replace one input column at each step.

A column's Shapley value is the mean change in the prediction at its step, over every order of the
columns and every background row to start from.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from ..common.types import Array

Predict = Callable[[Array], Array]

_BATCH_CELLS = 2**20  # 8 MB for each array of a batch
_BATCH_ROWS = 4096  # enough to hide the fixed cost of a call to the model
# A matrix product may round a row differently at another place in a batch. So a change below this
# share of the predictions' size is none.
_ROUNDING = 64 * np.finfo(float).eps


@dataclass(frozen=True, eq=False)
class Predicted:
    """Encoded rows, shape (k, P), and their predictions, shape (k, outputs)."""

    raw: Array
    values: Array

    def __getitem__(self, rows: Array | slice) -> "Predicted":
        return Predicted(self.raw[rows], self.values[rows])


def batches(count: int, cells: int) -> Iterator[slice]:
    """Slices of ``count`` items of that many ``cells`` each, with bounded memory."""
    size = int(np.clip(_BATCH_CELLS // cells, 1, _BATCH_ROWS))
    return (slice(start, start + size) for start in range(0, count, size))


def predicted(predict: Predict, raw: Array) -> Predicted:
    return Predicted(raw, np.vstack([predict(raw[part]) for part in batches(*raw.shape)]))


def change(before: Array, after: Array, size: Array) -> Array:
    """``after − before``, or 0 where that is rounding. ``size`` is that of usual predictions."""
    difference = after - before
    return np.where(np.abs(difference) > _ROUNDING * (np.abs(before) + size), difference, 0)


def walk(
    predict: Predict, starts: Predicted, ends: Predicted, turns: Array, owners: Array, size: Array
) -> Array:
    """Shape (walks, columns, outputs): the change in the prediction at each column's step.

    Args:
        turns: Shape (walks, columns). Each row is a permutation: the step of each column.
        owners: Shape (P,), ascending: the column that each encoded column belongs to.
        size: Shape (outputs,), that of usual predictions.
    """
    firsts = np.searchsorted(owners, np.arange(turns.shape[1]))
    differs = np.logical_or.reduceat(starts.raw != ends.raw, firsts, axis=1)
    # A step between equal cells needs no prediction, and nor does the last, which is at the end.
    orders = np.argsort(turns, axis=1)
    walks, steps = np.nonzero(np.take_along_axis(differs, orders, axis=1))
    inner = np.flatnonzero(walks[1:] == walks[:-1])
    after = ends.values[walks]
    for part in batches(len(inner), len(owners)):
        own, step = walks[inner[part]], steps[inner[part]]
        replaced = (turns[own] <= step[:, None])[:, owners]
        after[inner[part]] = predict(np.where(replaced, ends.raw[own], starts.raw[own]))
    before = starts.values[walks]
    before[inner + 1] = after[inner]
    changes = np.zeros((*turns.shape, len(size)))
    changes[walks, orders[walks, steps]] = change(before, after, size)
    return changes
