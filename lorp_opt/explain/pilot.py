"""A pilot run of walks between training rows, and a curve for each column that is fitted to it.

A walk turns one row into another, a column at each step: it is one permutation of Shapley's sum.
If the model were a sum of curves, a column's step would change the prediction by its curve at the
walk's end, less its curve at the start. Each curve is a ridge regression of that form.
"""

from dataclasses import dataclass

import numpy as np

from ..common.types import Array
from .background import curve_basis, spread_turns
from .walks import Predict, Predicted, walk

_STEPS = 3000  # shared by the walks: about as many predictions as feature_relevance_ takes
_WALKS = (16, 400)  # the fewest must be ample for the five coefficients of a numeric column's curve


@dataclass(frozen=True, eq=False)
class Pilot:
    """``starts`` and ``ends`` are places in the sample. :func:`walk` describes the others."""

    starts: Array
    ends: Array
    turns: Array
    owners: Array
    size: Array

    @classmethod
    def of(cls, n: int, owners: Array, size: Array) -> "Pilot":
        """For a sample of ``n`` rows."""
        columns, rng = int(owners[-1]) + 1, np.random.default_rng(0)
        count = int(np.clip(_STEPS // columns, *_WALKS))
        rows = np.concatenate([rng.permutation(n) for _ in range(count // n + 1)])[: count + 1]
        return cls(rows[:-1], rows[1:], spread_turns(count, columns), owners, size)

    def changes(self, predict: Predict, sample: Predicted) -> Array:
        """Shape (walks, columns, outputs)."""
        starts, ends = sample[self.starts], sample[self.ends]
        return walk(predict, starts, ends, self.turns, self.owners, self.size)

    def curves(self, raw: Array, changes: Array) -> tuple[dict[int, Array], float]:
        """The coefficients of each column that has ``changes``, and the residual sum of squares."""
        slopes, squares = {}, 0.0
        for column in np.flatnonzero(changes.any(axis=(0, 2))).tolist():
            basis = curve_basis(raw[:, self.owners == column])
            moves = basis[self.ends] - basis[self.starts]
            # A ridge penalty of 1/k on each of k coefficients counts about as one more walk.
            gram = moves.T @ moves + np.eye(basis.shape[1]) / basis.shape[1]
            slopes[column] = np.linalg.solve(gram, moves.T @ changes[:, column])
            squares += np.sum((changes[:, column] - moves @ slopes[column]) ** 2)
        return slopes, squares

    def excess(self, raw: Array, slopes: dict[int, Array], rows: Array) -> Array:
        """Shape (columns, outputs): each curve's mean on these ``rows``. On all rows it is 0."""
        found = np.zeros((self.turns.shape[1], len(self.size)))
        for column, own in slopes.items():
            found[column] = curve_basis(raw[:, self.owners == column])[rows].mean(axis=0) @ own
        return found
