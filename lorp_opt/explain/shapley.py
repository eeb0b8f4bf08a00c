"""Interventional Shapley values of a model's input columns, against its sample of training rows.

Every row is explained by the same walks: from each of a few background rows, in one order of the
columns and in its reverse. Such a pair splits any interaction of two columns exactly. What is left
is mostly that the background rows are not the whole sample, and a control variate corrects that: a
curve for each column, whose mean is known on both. The curves of additive members are exact. Those
of the rest of the model are fitted to a pilot run of walks between training rows.
"""

from dataclasses import dataclass

import numpy as np

from ..common.types import Array
from ..model.model import Model
from .additive_part import AdditivePart
from .background import balanced_rows, curve_basis, spread_turns
from .pilot import Pilot
from .walks import Predicted, batches, change, predicted, walk

_ERROR = 0.05  # the aim, as a share of the values' root mean square
# With more columns than this, accuracy is traded for time. Three costs grow with the width p: a
# walk's length, a prediction, and the columns to balance. So the walks are fewer by (8/p)³.
_NARROW = 8
_LEAST_PAIRS = 6  # about 250 predictions a row for two dozen columns
_ADDITIVE_PAIRS = 2  # one is exact, unless a row far from the training rows is clipped
_BALANCED_COLUMNS = 32  # the most influential; a few rows cannot match more


@dataclass(frozen=True, eq=False, kw_only=True)
class Sampler:
    """The walks that explain a model's predictions, in the encoding of its target.

    Attributes:
        columns: The places of the input columns that have an encoding.
        owners: For each encoded column, its place in ``columns``.
        starts, turns: Each walk's background row, and the step of each column in it.
        offsets: Shape (columns, outputs), the control variate that is added to the walks' mean.
        used: Shape (columns,), whether a column changed any prediction in the pilot run.
        base, size: Shape (outputs,), the mean prediction, and the size of a usual one.
    """

    columns: Array
    owners: Array
    starts: Predicted
    turns: Array
    offsets: Array
    used: Array
    base: Array
    size: Array

    @classmethod
    def of(cls, model: Model) -> "Sampler":
        columns, owners = np.unique(model.preparation.sources, return_inverse=True)
        sample, additive = predicted(model.probe, model.raw), AdditivePart.of(model)
        size = np.abs(sample.values).mean(axis=0)
        pilot = Pilot.of(len(model.raw), owners, size)
        changes = rest = pilot.changes(model.probe, sample)
        if additive.members:
            exact = pilot.changes(additive.predict, predicted(additive.predict, model.raw))
            rest = change(exact, changes, 4 * size)  # each is a difference of two predictions
        influence = _influence(changes)
        slopes, squares = pilot.curves(model.raw, rest)
        pairs = _pairs(len(columns), min(squares / (np.sum(changes**2) or 1), 1))
        rows = balanced_rows(_features(sample, owners, influence), pairs)
        offsets = pilot.excess(model.raw, slopes, rows)
        if additive.members:
            offsets += additive.excess(model.raw[rows], size)
        # The offsets must sum to the background's excess over the mean prediction. What they miss
        # goes to the columns by their variance, as in least squares under that constraint.
        base = sample.values[rows].mean(axis=0) - offsets.sum(axis=0)
        offsets += np.outer(influence, base - sample.values.mean(axis=0))
        turns = spread_turns(pairs, len(columns))
        return cls(
            columns=columns,
            owners=owners,
            starts=sample[np.r_[rows, rows]],
            turns=np.vstack([turns, len(columns) - 1 - turns]),
            offsets=offsets,
            used=influence > 0,
            base=sample.values[rows].mean(axis=0) - offsets.sum(axis=0),
            size=size,
        )

    def values(self, model: Model, raw: Array) -> Array:
        """Shape (rows, input columns, outputs). With ``base`` they sum to the predictions."""
        count, outputs = len(self.turns), len(self.base)
        real, probed = model.predict(raw), predicted(model.probe, raw)
        found = np.zeros((len(raw), len(model.preparation.columns), outputs))
        for part in batches(len(raw), count * raw.shape[1] * outputs):
            ends = probed[part]
            rows, walks = np.divmod(np.arange(len(ends.raw) * count), count)
            starts, turns = self.starts[walks], self.turns[walks]
            changes = walk(model.probe, starts, ends[rows], turns, self.owners, self.size)
            values = changes.reshape(-1, count, *self.offsets.shape).mean(axis=1) + self.offsets
            # The model may look a whole row up among its training rows, which ``probe`` does not.
            # That correction needs all the columns at once, so they share it equally.
            sharing = self.used if self.used.any() else np.ones_like(self.used)
            extra = change(ends.values, real[part], self.size)
            values[:, sharing] += extra[:, None] / sharing.sum()
            found[part, self.columns] = values
        return found


def _pairs(columns: int, unexplained: float) -> int:
    """How many pairs of walks to take, if curves leave this share of the squared changes."""
    if not unexplained:
        return _ADDITIVE_PAIRS
    return max(int(unexplained / _ERROR**2 * min(_NARROW / columns, 1) ** 3), _LEAST_PAIRS)


def _influence(changes: Array) -> Array:
    """Each column's share of the squared changes. All are 0 for a constant model."""
    squares = np.sum((changes / (np.abs(changes).max() or 1)) ** 2, axis=(0, 2))
    return squares / (squares.sum() or 1)


def _features(sample: Predicted, owners: Array, influence: Array) -> Array:
    """What the background is to match: the prediction, and the columns by their influence."""
    leading = np.argsort(-influence, kind="stable")[:_BALANCED_COLUMNS]
    parts = [np.sqrt(influence[j]) * curve_basis(sample.raw[:, owners == j]) for j in leading]
    return np.hstack([*parts, curve_basis(sample.values)])
