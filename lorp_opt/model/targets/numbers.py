"""Numbers that are fitted by least squares."""

import numpy as np

from ...common.types import Array
from ..accuracy import Accuracy, Measure
from ..held_out import HeldOut
from .base import TargetKind


class Numbers(TargetKind):
    """The model predicts the mean of one output or several, and is judged by squared error."""

    name, constant = "numbers", "the mean"

    def error(self, held_out: HeldOut) -> float:
        y, predicted, weights = held_out.judged()
        return held_out.optimism * _root_mean_square(self.decode(y - predicted), weights)

    def accuracy(self, held_out: HeldOut) -> Accuracy:
        (y, _, weights), error = held_out.judged(), Numbers.error(self, held_out)
        return Accuracy(
            held_out=held_out.values[held_out.sample],
            error=Measure("RMSE", error, self.baseline(y, weights)),
        )

    def baseline(self, y: Array, weights: Array | None = None) -> float:
        y = y - y[0]  # so that a constant y has a baseline of exactly 0
        return _root_mean_square(self.decode(y - np.average(y, axis=0, weights=weights)), weights)

    def floor(self, y: Array) -> Array:
        return np.where(y.min(axis=0) >= 0, 0, -np.inf)


def _root_mean_square(errors: Array, weights: Array | None) -> float:
    return float(np.sqrt(np.mean(np.average(errors**2, axis=0, weights=weights))))
