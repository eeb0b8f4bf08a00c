"""A loss that a fit minimises in place of squared error, at fixed settings."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import minimize_scalar

from ..common.errors import ImpossibleCandidate
from ..common.types import Array, Params
from ..data.target import Target
from .links import InverseLink
from .protocols import Loss

# No row's curvature counts as less than this share of the mean. That leaves a fit's optimum where
# it is, and keeps the working response of a row that is confidently wrong within reach.
_LEAST_CURVATURE = 0.01


@dataclass(frozen=True, eq=False)
class FitLoss:
    """What a fit minimises: Σ wᵢ·loss(yᵢ, g⁻¹(ηᵢ)). y and η have shape (n, q).

    A family without a hat finds it in ``data.drive``. It fits η, and predicts ``inverse(η)``.

    Attributes:
        inverse: The function g⁻¹. Its ``link`` names g: "identity", "log" or "logit".

    Example:
        >>> def newton_step(data, eta):
        ...     gradient, curvature = data.drive.slopes(data.target.y, eta)
        ...     return eta - gradient / curvature
    """

    loss: Loss
    settings: Params
    inverse: InverseLink

    @classmethod
    def of(cls, loss: Loss, settings: Params, target: Target) -> "FitLoss":
        return cls(loss, settings, InverseLink.of(loss.link, target))

    def near(self, target: Target, held_out: Array, flexibility: float = 0.0) -> "FitLoss":
        """The loss at the noise level that these predictions show, if it depends on that level.

        ``flexibility`` is their fit's degrees of freedom, divided by the number of rows.
        """
        found = self.loss._noise_settings(target, held_out, flexibility, self.settings)
        return replace(self, settings=self.settings | found)

    def losses(self, y: Array, predicted: Array) -> Array:
        """Each row's loss, shape (n,).

        :meta private:
        """
        found = self.loss.row_loss(y, self.inverse.valid(predicted), self.settings)
        return np.reshape(found, (len(y), -1)).sum(axis=1)

    def mean_loss(self, y: Array, predicted: Array, weights: Array) -> float:
        """The weighted mean loss of predictions, which are on the scale of y."""
        return float(np.average(self.losses(y, predicted), weights=weights))

    def slopes(self, y: Array, eta: Array) -> tuple[Array, Array]:
        """The gradient by η, and one curvature for each row, shape (n, 1)."""
        gradient, curvature = self.loss.derivatives(y, self.inverse.held(eta), self.settings)
        curvature = np.broadcast_to(curvature, y.shape).mean(axis=1, keepdims=True)
        if not (np.isfinite(gradient).all() and np.isfinite(curvature).all()):
            raise ImpossibleCandidate(
                f"the derivatives of the {self.loss.name} loss are not finite"
            )
        size = np.abs(curvature).mean() or 1.0
        return np.reshape(gradient, y.shape), np.maximum(curvature, _LEAST_CURVATURE * size)

    def constant(self, target: Target) -> Array:
        """The η that is best for every row alike, shape (1, q)."""
        eta = self.inverse.forward(target.mean[None])
        return eta if self.inverse.link == "logit" else eta + self.best_shift(target, eta)

    def left_out_constant(self, target: Target) -> Array:
        """Each row's prediction by the best constant for the others, from one Newton step.

        :meta private:
        """
        eta, weights = self.constant(target) + 0 * target.y, target.weights[:, None]
        gradient, curvature = self.near(target, self.inverse(eta)).slopes(target.y, eta)
        others = np.sum(weights * curvature) - weights * curvature
        return self.inverse(eta + weights * gradient / np.maximum(others, 1e-300))

    def best_shift(self, target: Target, eta: Array) -> float:
        """What to add to every η, for a single output.

        :meta private:
        """
        y, weights = target.y, target.weights
        gaps = self.inverse.forward(y) - eta

        def loss(shift: float) -> float:
            return self.mean_loss(y, self.inverse(eta + shift + 0 * y), weights)

        if not (span := np.ptp(gaps)):
            return float(gaps[0, 0])
        bounds, options = (gaps.min(), gaps.max()), {"xatol": 1e-9 * span}
        found = minimize_scalar(loss, bounds=bounds, options=options)
        return float(found.x) if found.fun < loss(0.0) else 0.0
