"""What a model may do where it has seen no data.

A row beyond the training range is predicted at the edge of that range, and the prediction is kept
near the range of y. Only a trend that the data bears out up to the edge is then added, as a line.
The rule looks at no family, so it holds for every plugin.

No trend runs against a monotonic constraint. The clipping and the limits then keep its order too.
"""

import warnings
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ...common.errors import LossRankWarning
from ...common.types import Array
from ...data.arrays import distinct_rows
from ...data.dataset import Dataset, Rows
from ..held_out import HeldOut
from ..model import ModelStep, Quantiles, Request
from ..trends import edge_slopes
from .back_transform import OriginalUnits
from .training import ModelTraining

_TREND_ROWS = 20_000  # the most that trends are judged on
# The slack is the share of a feature's range by which the members themselves may go beyond it.
_SLACK_WITH_TREND, _SLACK = 0.25, 0.05
_MARGIN = 0.1  # the share of y's range by which a member's prediction may leave that range
# With time, the members were chosen for how they go on beyond the data, and so get more room.
_FORECAST_SLACK, _FORECAST_MARGIN = 1.0, 1.0
# If the winner fits a log or a power of y, straight trends in y are kept only where their squared
# error is at most this multiple of the model's.
_STRAIGHT = 1.25
_EXACT = 1e-7  # the held-out error, in standard deviations of y, that shows an exact law
_FARTHEST = 1e100  # in ranges of a feature; keeps a trend finite at an absurd value
_FURTHER = 1.5  # an interval grows by this multiple of what this step has changed
_NAMED = 8  # columns in a warning


@dataclass(frozen=True, eq=False)
class Extrapolation(ModelStep):
    """There are P encoded columns and q outputs. A first axis of 2 is the lower and upper side.

    Attributes:
        seen: Shape (2, P), the range of each column in the training rows.
        box: Shape (2, P), that range with its slack. The members see rows clipped to it.
        slopes: Shape (2, P, q), with which predictions go on beyond the box.
        limits: Shape (2, q), the range that a member's predictions are clipped to.
        plane: Shape (P + 1, q), an intercept, and the slopes that hold on both sides. At each row,
            ``limits`` are widened to include this plane's value.
    """

    name, title = "extrapolation", "limits beyond the training range"
    learned_once = True

    seen: Array
    box: Array
    slopes: Array
    limits: Array
    plane: Array

    @classmethod
    def learn(cls, training: ModelTraining) -> tuple[Self, HeldOut]:
        data, y = training.held_out.data, training.held_out.data.target.y
        squares = float(np.sum((y - training.held_out.values) ** 2))
        seen = np.array([data.raw.min(axis=0), data.raw.max(axis=0)])
        codes = [*data.coded, *([] if data.group_place is None else [data.group_place])]
        seen[0, codes] = 0  # the code of an unknown label, which must not be clipped to a known one
        slopes = _trends(training, squares)
        slack = np.where(slopes.any(axis=2), _SLACK_WITH_TREND, _SLACK)
        margin = _MARGIN * np.ptp(y, axis=0)
        if data.time is not None:
            slack[:, data.kept], margin = _FORECAST_SLACK, _FORECAST_MARGIN * np.ptp(y, axis=0)
        slack *= np.ptp(seen, axis=0)
        if training.kind.can_be_exact and _is_exact_law(data, squares):
            slack, margin = slack + np.inf, margin + np.inf
        limits = np.array([y.min(axis=0) - margin, y.max(axis=0) + margin])
        two_sided = np.where(slopes[0] == slopes[1], slopes[0], 0)
        plane = np.vstack([y.mean(axis=0) - data.raw.mean(axis=0) @ two_sided, two_sided])
        return cls(seen, seen + [[-1], [1]] * slack, slopes, limits, plane), training.held_out

    def inputs(self, raw: Array) -> Array:
        return np.clip(raw, *self.box)

    def limit(self, values: Array, rows: Rows) -> Array:
        """Clips each member's predictions, before :meth:`apply` adds trends to their mean."""
        trend, (lower, upper) = self.plane[0] + rows.raw @ self.plane[1:], self.limits
        margin = _MARGIN * (upper - lower)
        return np.clip(values, np.minimum(lower, trend - margin), np.maximum(upper, trend + margin))

    def apply(self, values: Array, request: Request) -> Array:
        if not request.made_up:
            self._warn_of_far_rows(request)
        if (beyond := self._beyond(request.raw)).any():
            values = values + np.minimum(beyond, 0) @ self.slopes[0]
            values = values + np.maximum(beyond, 0) @ self.slopes[1]
        return values

    def quantiles(self, quantiles: Quantiles) -> Quantiles:
        """Wider where this step has overruled the members, since they may have been right.

        The growth is capped at y's range times the row's largest overshoot, in column ranges.
        """
        model, beyond = quantiles.model, self._beyond(quantiles.rows.raw)
        if not (outside := beyond.any(axis=1)).any():
            return quantiles
        spans, growth = np.ptp(self.seen, axis=0), np.zeros_like(quantiles.predictions)
        unlimited = replace(model, steps=model.steps[: model.steps.index(self)])
        with np.errstate(all="ignore"):  # without limits, a member may overflow
            change = unlimited.probe(quantiles.rows.raw[outside]) - quantiles.predictions[outside]
            ranges = np.abs(beyond[outside]) / np.where(spans > 0, spans, np.inf)
            most = ranges.max(axis=1, keepdims=True) * np.ptp(self.limits, axis=0)
            growth[outside] = np.fmin(_FURTHER * np.abs(change), most)
        wider = quantiles.values + growth[..., None] * np.sign(quantiles.reaches)
        return replace(quantiles, values=wider)

    def _beyond(self, raw: Array) -> Array:
        """How far each value lies beyond the box: negative below it, and 0 within."""
        with np.errstate(over="ignore"):
            farthest = _FARTHEST * np.ptp(self.seen, axis=0)
        return np.clip(raw - self.inputs(raw), -farthest, farthest)

    def _warn_of_far_rows(self, request: Request) -> None:
        raw, (lower, upper), preparation = request.raw, self.seen, request.model.preparation
        slack = _SLACK_WITH_TREND * (upper - lower) + 1e-9 * np.abs(self.seen).max(axis=0)
        texts = np.array([bool(column.text) for column in preparation.columns])
        slack[texts[preparation.sources]] = np.inf  # a text's components mean nothing to the user
        if (far := (raw < lower - slack) | (raw > upper + slack)).any():
            places = np.unique(preparation.sources[far.any(axis=0)])
            names = [repr(preparation.columns[place].name) for place in places]
            warnings.warn(
                f"{far.any(axis=1).sum():,} of {len(raw):,} row(s) lie far outside the training "
                f"range in column(s) {', '.join(names[:_NAMED])}{', …' * (len(names) > _NAMED)}. "
                "Their predictions follow only trends that the data bears out, and are uncertain.",
                LossRankWarning,
                stacklevel=5,
            )


def _trends(training: ModelTraining, squares: float) -> Array:
    """The ``slopes``. ``squares`` is the sum of the model's squared held-out errors."""
    data = training.held_out.data
    slopes = np.zeros((2, data.raw.shape[1], data.target.outputs))
    if not training.kind.has_trends:
        return slopes
    sample = replace(data, weights=data.weights / training.outlier_variances).sample(_TREND_ROWS)
    for output, y in enumerate(sample.target.y.T):
        found = edge_slopes(sample.X, y, sample.weights)
        slopes[:, data.kept, output] = found / training.preparation.scale
    if data.monotonic is not None:
        slopes[slopes * data.monotonic[:, None] < 0] = 0
    left_by_trends = data.n * np.var(data.target.y - data.raw @ slopes.mean(axis=0))
    curved = training.winner.has_step(OriginalUnits) and left_by_trends > _STRAIGHT * squares
    return np.zeros_like(slopes) if curved else slopes


def _is_exact_law(data: Dataset, squares: float) -> bool:
    """Whether the held-out errors vanish, and not only because every row has a replicate."""
    y = data.target.y
    exact = np.sqrt(squares / y.size) < _EXACT * y.std()
    return bool(exact and np.bincount(distinct_rows(data.X)[1]).min() == 1)
