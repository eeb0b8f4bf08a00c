"""The level of each group, and of a series: what its residuals say about its next rows.

A level is a shrunken mean of residuals. In time, older ones count for less. The shrinkage and the
memory are those that would have predicted the later residuals best from the earlier ones.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..common.types import Array
from ..data.dataset import Dataset, Rows

_RIDGES = np.array([np.inf, 30, 10, 3, 1, 0.3, 0.1, 0.01])  # in rows of full weight
_SHORTEST, _MEMORY_STEP = 0.3, 2.0  # the least half-life, in times, and the factor to the next
_ORIGINS, _AHEAD = (0.4, 0.5, 0.6, 0.7, 0.8, 0.9), 0.15  # of the trial forecasts, as shares


@dataclass(frozen=True, eq=False)
class Levels:
    """What is added to predictions.

    Attributes:
        place: The column of ``raw`` that holds the groups' codes, or None for a single series.
        table: Shape (codes, q). With groups, it is 0 for code 0, which stands for a new one.
    """

    place: int | None
    table: Array

    @classmethod
    def learn(cls, data: Dataset, predict: Callable[[Rows], Array]) -> "Levels":
        """From the residuals of ``predict``, which was fitted to ``data``."""
        rows = data.shuffled_rows()
        times = np.zeros(data.n, dtype=int) if data.time is None else data.time
        rows = rows[np.argsort(times[rows], kind="stable")]
        fitted = np.reshape(predict(Rows(data.X[rows], data.raw[rows])), (len(rows), -1))
        history = _History(
            _codes(data.group_place, data.raw[rows]),
            np.unique(times[rows], return_inverse=True)[1],
            data.weights[rows],
            data.target.y[rows] - fitted,
        )
        return cls(data.group_place, history.best_levels())

    def at(self, rows: Rows) -> Array:
        """Shape (n, q)."""
        codes = _codes(self.place, rows.raw)
        return self.table[np.where(codes < len(self.table), codes, 0)]

    def seen(self, raw: Array) -> Array:
        """Whether each row is of the training rows' series, or of one of their groups."""
        return np.full(len(raw), True) if self.place is None else raw[:, self.place] > 0


def _codes(place: int | None, raw: Array) -> Array:
    return np.zeros(len(raw), dtype=np.intp) if place is None else raw[:, place].astype(np.intp)


@dataclass(frozen=True, eq=False)
class _History:
    """Rows in the order of their ``times``, which count from 0."""

    codes: Array
    times: Array
    weights: Array
    residuals: Array

    def best_levels(self) -> Array:
        memories, life = [np.inf], _SHORTEST
        while life < self.times[-1]:
            memories.insert(1, life)
            life *= _MEMORY_STEP
        errors = np.array([self._errors(memory) for memory in memories])
        memory, ridge = np.unravel_index(errors.argmin(), errors.shape)
        return self._levels(len(self.codes), memories[memory])[ridge]

    def _errors(self, memory: float) -> Array:
        """For each ridge."""
        # No time is split. Where there is only one, the rows' own shuffled order serves.
        order = self.times if self.times[-1] else np.arange(len(self.times))
        total = np.zeros(len(_RIDGES))
        for share in _ORIGINS:
            start = max(np.searchsorted(order, order[int(share * len(order))]), 1)
            last = min(start + int(_AHEAD * len(order)), len(order) - 1)
            ahead = slice(start, np.searchsorted(order, order[last], side="right"))
            errors = self.residuals[ahead] - self._levels(start, memory)[:, self.codes[ahead]]
            total += np.sum(errors**2, axis=2) @ self.weights[ahead]
        return total

    def _levels(self, count: int, memory: float) -> Array:
        """Shape (ridges, codes, q), from the first ``count`` rows."""
        codes, times, size = self.codes[:count], self.times[:count], self.codes.max() + 1
        latest = np.zeros(size, dtype=times.dtype)
        np.maximum.at(latest, codes, times)
        weights = self.weights[:count] * 0.5 ** ((latest[codes] - times) / memory)
        sums = [np.bincount(codes, weights * each, size) for each in self.residuals[:count].T]
        totals = np.bincount(codes, weights, size) + _RIDGES[:, None]
        return np.column_stack(sums) / totals[:, :, None]
