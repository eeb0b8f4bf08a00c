"""The level of each group, and of a series: what its residuals say about its next rows.

A level is a shrunken mean of residuals. In time, older ones count for less. The shrinkage and the
memory are those that would have predicted the later residuals best from the earlier ones.
Under a loss that drives the fit, the level that minimises it takes the place of the mean.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ..common.types import Array
from ..data.dataset import Rows
from ..data.target import Target
from ..fitting.fit_loss import FitLoss
from ..fitting.reweighting import Solution

_RIDGES = np.array([np.inf, 30, 10, 3, 1, 0.3, 0.1, 0.01, 1e-4])  # in rows of full weight
_LASTING_RIDGE = 0.01  # likewise; it only keeps the level of a group of zeros finite
_BISECTIONS = 30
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
    def learn(cls, solution: Solution, predict: Callable[[Rows], Array]) -> "Levels":
        """From the residuals of ``predict``, the solution's fit on the scale of its link."""
        # No working response of classes is far from the fit, so one step from that serves.
        driven = None if solution.driven is None or solution.driven.classes else solution.driven
        data = driven or solution.data
        rows = data.shuffled_rows()
        times = np.zeros(data.n, dtype=int) if data.time is None else data.time
        rows = rows[np.argsort(times[rows], kind="stable")]
        fitted = np.reshape(predict(Rows(data.X[rows], data.raw[rows])), (len(rows), -1))
        target = Target(data.target.y[rows], data.weights[rows])
        history = _History(
            _codes(data.group_place, data.raw[rows]),
            np.unique(times[rows], return_inverse=True)[1],
            target.weights,
            target.y - fitted,
        )
        if driven:
            return cls(data.group_place, _levels_under_loss(history, driven.drive, target, fitted))
        memory, ridge = history.best()
        return cls(data.group_place, history.levels(data.n, memory)[ridge])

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

    def best(self) -> tuple[float, int]:
        """The memory, and the place of the ridge."""
        memories, life = [np.inf], _SHORTEST
        while life < self.times[-1]:
            memories.insert(1, life)
            life *= _MEMORY_STEP
        errors = np.array([self._errors(memory) for memory in memories])
        memory, ridge = np.unravel_index(errors.argmin(), errors.shape)
        return memories[memory], int(ridge)

    def _errors(self, memory: float) -> Array:
        """For each ridge."""
        # No time is split. Where there is only one, the rows' own shuffled order serves.
        order = self.times if self.times[-1] else np.arange(len(self.times))
        total = np.zeros(len(_RIDGES))
        for share in _ORIGINS:
            start = max(np.searchsorted(order, order[int(share * len(order))]), 1)
            last = min(start + int(_AHEAD * len(order)), len(order) - 1)
            ahead = slice(start, np.searchsorted(order, order[last], side="right"))
            errors = self.residuals[ahead] - self.levels(start, memory)[:, self.codes[ahead]]
            total += np.sum(errors**2, axis=2) @ self.weights[ahead]
        return total

    def levels(self, count: int, memory: float) -> Array:
        """Shape (ridges, codes, q), from the first ``count`` rows."""
        weights = self.faded(count, memory)[:, None]
        totals = self.sums(weights) + _RIDGES[:, None, None]
        return self.sums(weights * self.residuals[:count]) / totals

    def faded(self, count: int, memory: float) -> Array:
        """The weights of the first ``count`` rows, by their age within their group."""
        codes, times = self.codes[:count], self.times[:count]
        latest = np.zeros(codes.max() + 1, dtype=times.dtype)
        np.maximum.at(latest, codes, times)
        return self.weights[:count] * 0.5 ** ((latest[codes] - times) / memory)

    def sums(self, values: Array) -> Array:
        """Shape (codes, q), from values of the first rows."""
        codes, size = self.codes[: len(values)], self.codes.max() + 1
        return np.column_stack([np.bincount(codes, each, size) for each in values.T])


def _levels_under_loss(history: _History, fit_loss: FitLoss, target: Target, eta: Array) -> Array:
    """The levels that minimise the loss, which may lie many Newton steps from the fit ``eta``.

    The memory and the ridge are chosen on the working response about each group's lasting level.
    """
    y, codes = target.y, history.codes
    reach = np.abs(fit_loss.inverse.forward(y) - eta).max()

    def solved(fit_loss: FitLoss, weights: Array, ridge: float) -> Array:
        levels, step = np.zeros((codes.max() + 1, y.shape[1])), reach
        if np.isinf(ridge):
            return levels
        for _ in range(_BISECTIONS):
            gradient = history.sums(weights[:, None] * fit_loss.slopes(y, eta + levels[codes])[0])
            step /= 2
            levels -= step * np.sign(gradient + ridge * levels)
        return levels

    unit = np.mean(target.weights * fit_loss.slopes(y, eta)[1][:, 0])
    lasting = solved(fit_loss, target.weights, _LASTING_RIDGE * unit)[codes]
    fit_loss = fit_loss.near(target, fit_loss.inverse(eta + lasting))
    gradient, curvature = fit_loss.slopes(y, eta + lasting)
    unit = np.mean(weights := target.weights * curvature[:, 0])
    working = replace(history, weights=weights / unit, residuals=lasting - gradient / curvature)
    memory, ridge = working.best()
    return solved(fit_loss, history.faded(len(y), memory), _RIDGES[ridge] * unit)
