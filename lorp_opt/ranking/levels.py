"""The level of each group, and of a series: what its residuals say about its next rows.

A level is a shrunken mean of residuals. With time, older ones count for less. The ridge that
shrinks it, and the memory, a half-life, are those that best predict later residuals from earlier.
If another loss than squares is fitted, the level that minimises it takes the place of the mean.
"""

from dataclasses import dataclass, replace

import numpy as np

from ..common.types import Array
from ..data.dataset import Rows
from ..data.target import Target
from ..fitting.fit_loss import FitLoss
from ..fitting.links import InverseLink
from ..fitting.reweighting import Solution
from ..fitting.step import MemberStep
from .member import Member

# The ridges that are tried, each as a number of imagined rows whose residual is 0.
_RIDGES = np.array([np.inf, 30, 10, 3, 1, 0.3, 0.1, 0.01, 1e-4])
_LASTING_RIDGE = 0.01  # in rows; it only keeps the log level of a group of zeros finite
_BISECTIONS = 30  # in the search for the level that minimises a loss
_SHORTEST, _MEMORY_STEP = 0.3, 2.0  # the shortest half-life tried, and the factor to the next
# Trial forecasts start after these shares of the rows, and each covers this further share.
_ORIGINS, _AHEAD = (0.4, 0.5, 0.6, 0.7, 0.8, 0.9), 0.15


@dataclass(frozen=True, eq=False)
class Levels(MemberStep):
    """What is added to predictions.

    Attributes:
        place: The column of ``raw`` that holds the groups' codes, or None for a single series.
        table: Shape (codes, q). With groups, it is 0 for code 0, which stands for a new one.
    """

    name, title = "levels", "the level of each group or series"

    place: int | None
    table: Array

    @classmethod
    def of(cls, solution: Solution, linear: Member) -> "Levels":
        """From the residuals of ``linear``, the solution's fit before any inverse link."""
        # Under a loss with a link, ``solution.data`` holds a working response, and ``original`` the
        # real y with that loss. For classes, the working residuals are averaged. For counts and
        # amounts that would be too rough, so the loss is minimised on the real y.
        original = None if solution.original and solution.original.classes else solution.original
        data = original or solution.data
        rows = data.shuffled_rows()
        times = np.zeros(data.n, dtype=int) if data.time is None else data.time
        rows = rows[np.argsort(times[rows], kind="stable")]
        fitted = linear.predict(Rows(data.X[rows], data.raw[rows]))
        target = Target(data.target.y[rows], data.weights[rows])
        history = _History(
            _codes(data.group_place, data.raw[rows]),
            np.unique(times[rows], return_inverse=True)[1],
            target.weights,
            target.y - fitted,
        )
        if original:
            return cls(
                data.group_place, _levels_under_loss(history, original.drive, target, fitted)
            )
        memory, ridge = history.best()
        return cls(data.group_place, history.levels(data.n, memory)[ridge])

    def apply(self, values: Array, rows: Rows) -> Array:
        codes = _codes(self.place, rows.raw)
        return values + self.table[np.where(codes < len(self.table), codes, 0)]


def with_levels(member: Member, solution: Solution) -> Member:
    """The fit of ``solution``, with levels added before its inverse link if it has one."""
    linear = replace(member, steps=tuple(s for s in member.steps if not isinstance(s, InverseLink)))
    return linear.followed_by(Levels.of(solution, linear), *member.steps[len(linear.steps) :])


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
        """The memory, and the index into ``_RIDGES``, under which the trial forecasts err least."""
        memories, life = [np.inf], _SHORTEST
        while life < self.times[-1]:
            memories.insert(1, life)
            life *= _MEMORY_STEP
        errors = np.array([self._errors(memory) for memory in memories])
        memory, ridge = np.unravel_index(errors.argmin(), errors.shape)
        return memories[memory], int(ridge)

    def _errors(self, memory: float) -> Array:
        """The trial forecasts' squared error, for each ridge."""
        # Rows of one time stay together. If all have the same time, their shuffled order is used.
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
        """The levels under each ridge, shape (ridges, codes, q), from the first ``count`` rows."""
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
        """Each group's sum, shape (codes, q), of values that are given for the first rows."""
        codes, size = self.codes[: len(values)], self.codes.max() + 1
        return np.column_stack([np.bincount(codes, each, size) for each in values.T])


def _levels_under_loss(history: _History, fit_loss: FitLoss, target: Target, eta: Array) -> Array:
    """The levels that minimise the loss, which may lie many Newton steps from the fit ``eta``.

    First each group gets its lasting level, from all its rows. The working response about those
    levels then chooses the memory and the ridge, as residuals do under squared error.
    """
    y, codes = target.y, history.codes
    reach = np.abs(fit_loss.inverse.forward(y) - eta).max()

    def solved(fit_loss: FitLoss, weights: Array, ridge: float) -> Array:
        """Each group's level, by bisection on the gradient."""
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
