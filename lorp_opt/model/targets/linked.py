"""Numbers that are fitted under another loss than squares, such as a likelihood with a link."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...common.types import Array
from ...data.target import Target
from ...fitting.fit_loss import FitLoss
from ..accuracy import Accuracy, Measure
from ..held_out import HeldOut
from ..simplex import least_squares_weights, without_small_weights
from .base import BLEND_ROWS
from .numbers import Numbers

_NEWTON_STEPS = 2  # towards the blend's weights, from equal ones
_STEP_SIZES = (1, 0.5, 0.25, 0)  # the shares of each step that are tried


class IdentityLink(Numbers):
    """The model minimises a loss of y − prediction, as for a quantile, and is judged by it.

    Attributes:
        fit_loss: The loss, at the best candidate's noise level. It is set only during training.
    """

    name, constant = "identity link", "a constant"
    fit_loss: FitLoss

    def error(self, held_out: HeldOut) -> float:
        loss = self.fit_loss.mean_loss(*held_out.judged())
        return loss + (held_out.optimism - 1) * abs(loss)  # a likelihood's loss may be below 0

    def accuracy(self, held_out: HeldOut) -> Accuracy:
        fit_loss, (y, _, weights) = self.fit_loss, held_out.judged()
        constant = fit_loss.inverse(fit_loss.constant(held_out.data.target))
        baseline = fit_loss.mean_loss(y, np.full_like(y, constant), weights)
        loss = Measure(fit_loss.loss.unit, self.error(held_out), baseline)
        return replace(super().accuracy(held_out), loss=loss)

    def headline(self, accuracy: Accuracy) -> Measure:
        return accuracy.loss or accuracy.error

    def balance(self, held_out: HeldOut) -> tuple[float, float]:
        """The factor and the shift that bring these predictions to the loss's minimum.

        Training residuals are too small, so a fitted quantile would miss its level on new rows.
        """
        y, predicted, weights = held_out.judged()
        return 1.0, self.fit_loss.best_shift(Target(y, weights), predicted)

    def blend_weights(self, members: Sequence[HeldOut]) -> Array:
        """By Newton's method: each step is a least-squares blend of the working residuals."""
        data, fit_loss = members[0].data, self.fit_loss
        rows = data.judged_rows(BLEND_ROWS)
        y, weights = data.target.y[rows], data.weights[rows]
        units = None if data.units is None else data.units[rows]
        predicted = np.stack([each.values[rows] for each in members], axis=2)
        optimism = np.array([each.optimism for each in members])
        shares = np.full(len(members), 1 / len(members))
        for _ in range(_NEWTON_STEPS):
            mean = predicted @ shares
            gradient, curvature = fit_loss.slopes(y, fit_loss.inverse.forward(mean))
            slope = self._inverse_link_slope(mean)
            errors = (mean - slope * gradient / curvature)[..., None] - predicted
            scales = np.sqrt(weights)[:, None] * (np.sqrt(curvature) / slope)
            step = least_squares_weights(scales[..., None] * errors, optimism, units) - shares
            # A few rows with a small mean and a large y can send a step far past the optimum.
            tried = [shares + size * step for size in _STEP_SIZES]
            shares = min(tried, key=lambda each: fit_loss.mean_loss(y, predicted @ each, weights))
        return without_small_weights(shares)

    def _inverse_link_slope(self, mean: Array) -> Array | float:
        """The derivative of the prediction by the linear predictor η."""
        return 1.0


class LogLink(IdentityLink):
    """The model predicts a positive mean, as of counts or amounts, whose noise grows with it."""

    name, has_trends = "log link", False  # a straight trend could run below 0

    def balance(self, held_out: HeldOut) -> tuple[float, float]:
        """The means are to add up to y's total."""
        if held_out.data.dependent:  # the total of a few groups or periods says little of others
            return 1.0, 0.0
        y, predicted, weights = held_out.judged()
        return (weights @ y / (weights @ predicted)).item(), 0.0

    def floor(self, y: Array) -> Array:
        return np.full(y.shape[1], np.exp(self.fit_loss.inverse.low))

    def valid(self, values: Array) -> Array:
        return self.fit_loss.inverse.valid(values)

    def noise_scale(self, values: Array) -> Array:
        return np.sqrt(values)

    def _inverse_link_slope(self, mean: Array) -> Array:
        return mean
