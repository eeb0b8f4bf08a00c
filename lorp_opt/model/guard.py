"""What a model may do where it has seen no data.

A row beyond the training range is predicted at the edge of that range, and the prediction is held
near the range of y. Only a trend that the data bears out up to the edge is then added, as a line.
The rule looks at no family, so it holds for every plugin.
"""

from dataclasses import dataclass

import numpy as np
from scipy import stats

from ..common.types import Array
from ..data.arrays import blocks, distinct_rows
from ..data.dataset import Dataset
from .trends import edge_slopes

_ROWS = 20_000  # on which trends are judged
# Shares of a feature's range by which the model itself may go beyond it: with a trend, without one.
_SLACK, _LITTLE_SLACK = 0.25, 0.05
# Features that move together, as a spectrum's do, are let further: holding some of them back
# would make a row unlike any that was seen. The rank correlation, the slack, the rows to judge by:
_TWIN, _TWIN_SLACK, _TWIN_ROWS = 0.8, 1.0, 500
_MARGIN = 0.1  # the share of y's range by which a prediction may leave it
# In time, the members were chosen for how they go on beyond the data, and are let do so.
_FORECAST_SLACK, _FORECAST_MARGIN = 1.0, 1.0
# Where another scale has won, y has straight trends only if they leave at most this multiple of
# the model's squared error.
_STRAIGHT = 1.25
_FARTHEST = 1e100  # in ranges of a feature; keeps the line finite at an absurd value
_EXACT = 1e-7  # the held-out error, in deviations of y, of a model that has found an exact law


@dataclass(frozen=True, eq=False)
class Guard:
    """Each array has the lower side first.

    Attributes:
        seen: Shape (2, P), the range of each encoded column.
        box: Shape (2, P). Encoded columns are held within it.
        slopes: Shape (2, P, q), with which predictions go on beyond the box.
        limits: Shape (2, q), for predictions within the box...
        plane: Shape (P + 1, q). ...unless the trends together lead further: an intercept, slopes.
        floor: Shape (q,). For a target that is never negative, 0 or its least mean. Else −∞.
    """

    seen: Array
    box: Array
    slopes: Array
    limits: Array
    plane: Array
    floor: Array

    @classmethod
    def learn(
        cls, data: Dataset, scale: Array, held_out: Array, curved: bool, least: float | None = None
    ) -> "Guard":
        """``scale`` divided the kept columns. ``curved`` says that the winner fits g(y).

        ``least`` is the lowest mean under a log link. A straight trend could run into it.
        """
        y, sample = data.target.y, data.sample(_ROWS)
        seen = np.array([data.raw.min(axis=0), data.raw.max(axis=0)])
        codes = [*data.coded, *([] if data.group_place is None else [data.group_place])]
        seen[0, codes] = 0  # that of a label that was not seen
        slopes = np.zeros((*seen.shape, y.shape[1]))
        for output, values in enumerate(() if data.classes or least else sample.target.y.T):
            slopes[:, data.kept, output] = edge_slopes(sample.X, values, sample.weights) / scale
        squares, lines = np.sum((y - held_out) ** 2), y - data.raw @ slopes.mean(axis=0)
        if curved and data.n * lines.var() > _STRAIGHT * squares:
            slopes[:] = 0
        slack = np.where(slopes.any(axis=2), _SLACK, _LITTLE_SLACK)
        slack[:, data.kept[_has_twin(data.sample(_TWIN_ROWS).X)]] = _TWIN_SLACK
        margin = _MARGIN * np.ptp(y, axis=0)
        if data.time is not None:
            slack[:, data.kept], margin = _FORECAST_SLACK, _FORECAST_MARGIN * np.ptp(y, axis=0)
        slack *= np.ptp(seen, axis=0)
        if (
            not data.classes
            and np.sqrt(squares / y.size) < _EXACT * y.std()
            and _has_lone_row(data)
        ):
            slack, margin = slack + np.inf, margin + np.inf
        shared = np.where(slopes[0] == slopes[1], slopes[0], 0)
        return cls(
            seen,
            seen + [[-1], [1]] * slack,
            slopes,
            np.array([y.min(axis=0) - margin, y.max(axis=0) + margin]),
            np.vstack([y.mean(axis=0) - data.raw.mean(axis=0) @ shared, shared]),
            np.where((y.min(axis=0) >= 0) & (not data.classes), least or 0, -np.inf),
        )

    def inside(self, raw: Array) -> Array:
        return np.clip(raw, *self.box)

    def held(self, values: Array, inside: Array) -> Array:
        """A member's predictions at rows within the box, held near y's range."""
        trend, margin = (
            self.plane[0] + inside @ self.plane[1:],
            _MARGIN * np.ptp(self.limits, axis=0),
        )
        lower, upper = self.limits
        return np.clip(values, np.minimum(lower, trend - margin), np.maximum(upper, trend + margin))

    def extended(self, values: Array, raw: Array) -> Array:
        """From predictions at ``inside(raw)`` to those at ``raw``."""
        beyond = self._beyond(raw)
        if beyond.any():
            values = values + np.minimum(beyond, 0) @ self.slopes[0]
            values = values + np.maximum(beyond, 0) @ self.slopes[1]
        return np.maximum(values, self.floor)

    def most_doubt(self, raw: Array) -> Array:
        """Shape (k, q): the range of y, for each range by which a row lies beyond the box."""
        spans = np.ptp(self.seen, axis=0)
        ranges = np.abs(self._beyond(raw)) / np.where(spans > 0, spans, np.inf)
        return ranges.max(axis=1, keepdims=True) * np.ptp(self.limits, axis=0)

    def _beyond(self, raw: Array) -> Array:
        with np.errstate(over="ignore"):
            farthest = _FARTHEST * np.ptp(self.seen, axis=0)
        return np.clip(raw - self.inside(raw), -farthest, farthest)

    def far(self, raw: Array) -> Array:
        """Shape (k, P): whether each value lies well outside the training range."""
        slack = _SLACK * np.ptp(self.seen, axis=0) + 1e-9 * np.abs(self.seen).max(axis=0)
        return (raw < self.seen[0] - slack) | (raw > self.seen[1] + slack)


def _has_lone_row(data: Dataset) -> bool:
    """A held-out row with a replicate is predicted exactly by any model that interpolates."""
    return bool(np.bincount(distinct_rows(data.X)[1]).min() == 1)


def _has_twin(X: Array) -> Array:
    ranks = stats.rankdata(X, axis=0) - (len(X) + 1) / 2
    ranks /= np.maximum(np.linalg.norm(ranks, axis=0), 1e-300)
    parts = blocks(X.shape[1], X.shape[1])
    return np.concatenate(
        [np.sum(np.abs(ranks.T[part] @ ranks) > _TWIN, axis=1) > 1 for part in parts]
    )
