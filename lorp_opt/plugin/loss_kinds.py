"""Base classes that turn a loss function into a loss family."""

from collections.abc import Callable
from math import log

import numpy as np

from ..common.errors import ImpossibleCandidate
from ..common.minimize import minimize_on_grid
from ..common.types import Array, Params
from ..data.arrays import distinct_rows
from ..data.dataset import Dataset
from ..data.target import Target
from ..fitting.noise import noise_space
from ..hats import Hat, NonlinearHat
from ..parameters.kinds import Int, Parameter, Solved, free
from ..volumes import AdditiveVolume, best_alpha, count_rank, ellipsoid_rank, estimate_rank
from ..volumes.sequential import separable_rank
from .loss import LossFamily, Rank, penalized_guide
from .regressor import RegressorFamily

# A corner of h is rounded off over this many median residuals, times the fit's degrees of freedom a
# row to this power. That is the rate at which smoothing costs a quantile's estimate nothing.
_ROUNDING, _ROUNDING_RATE = 1.5, 0.4


def quadratic_guide(hat: Hat, target: Target) -> float:
    """The quadratic rank at its best α."""
    loss, spectrum = hat.squared_loss(target), hat.squared_spectrum()
    return ellipsoid_rank(loss, spectrum, target, best_alpha(loss, spectrum, target))


class ResidualLoss(LossFamily):
    """A loss that is a size of the residuals Bz, where B = (I − γM)H.

    LR = log volume{r : size(r) ≤ size(Bz)} − ½·log det(BᵀB), minimised over γ in [0, 1).

    A subclass gives ``size`` and ``log_unit_volume``.

    Example:
        >>> from lorp_opt.volumes import log_unit_section, rho_norm
        >>> class Cubic(ResidualLoss):
        ...     name = "cubic"
        ...     def size(self, residuals, floor, params):
        ...         return max(rho_norm(residuals, 3), floor)
        ...     def log_unit_volume(self, n, m, params):
        ...         return log_unit_section(n, m, 3)
    """

    def space(self, data: Dataset) -> dict[str, Parameter]:
        return {"gamma": Solved(free), **noise_space(data, scales=False)}

    def suits(self, family: RegressorFamily, data: Dataset) -> bool:
        # Each γ costs a dense hat a new factorisation.
        return not family.symmetric and not data.classes and data.n <= 300

    def size(self, residuals: Array, floor: float, params: Params) -> float:
        """A size that doubles when the residuals do. ``floor`` is the least residual."""
        raise NotImplementedError

    def log_unit_volume(self, n: int, m: int, params: Params) -> float:
        """The log volume of an m-dimensional section of {r in n dimensions : size(r) ≤ 1}."""
        raise NotImplementedError

    def _measure(self, target: Target, params: Params) -> Callable[[Array], float]:
        """The function from residuals of shape (n, q) to their size."""
        return lambda residuals: self.size(residuals.ravel(), target.resolution, params)

    def guide(self, hat: Hat, target: Target, params: Params) -> float:
        return quadratic_guide(hat, target)

    def rank_held_out(self, target: Target, predicted: Array, params: Params) -> float:
        return super().rank_held_out(target, predicted, params | {"gamma": 0.0})  # γ has no effect

    def rank(self, hat: Hat, target: Target, params: Params) -> Rank:
        if isinstance(hat, NonlinearHat):
            raise ImpossibleCandidate(f"the {self.name} loss needs a regressor that is linear in y")
        residuals, q = hat.residuals(target), target.outputs
        measure = self._measure(target, params)

        def score(gamma: float) -> float:
            size = measure((1 - gamma) * target.z + gamma * residuals)
            return target.m * q * log(size) - q / 2 * hat.log_det(gamma)[0]

        gamma = params.get("gamma")
        if gamma is None:
            # Past the point where (1 − γ)z is lost among the residuals, little changes.
            share = target.floored(float(np.sum(residuals**2))) / target.total
            grid = np.linspace(min(0.5 * log(share), 0) - 6, 0, 5)
            best, _ = minimize_on_grid(lambda t: score(-np.expm1(t)), grid, 0.02)
            gamma = 0.0 - float(np.expm1(best))  # a plain minus could give −0.0
        elif not gamma <= 1:
            raise ValueError(f"{self.name}.gamma must be at most 1, not {gamma}.")
        own, unit = score(gamma), self.log_unit_volume(hat.n * q, target.m * q, params)
        gain = score(0.0) - own
        return Rank(own + unit, {"gamma": gamma}, q / 2 * hat.log_det(gamma)[1], gain)


class AdditiveLoss(ResidualLoss):
    """The loss Σh(rᵢ/s). A subclass gives only ``h``.

    s is the noise level: the scale at which h has the mean that it has on standard normal noise.
    So a threshold inside h counts standard deviations, whatever the units of y.

    An uneven h is taken about the intercept that minimises it, such as a quantile. About their
    mean, residuals sum to 0, and every pinball loss would be the absolute loss.

    With ``drives_fit = True``, families minimise the loss, and so predict that quantile.

    Example:
        >>> import numpy as np
        >>> class Shortage(AdditiveLoss):
        ...     name, drives_fit = "shortage", True
        ...     def h(self, residuals, params):
        ...         return np.maximum(4 * residuals, -residuals)
    """

    def space(self, data: Dataset) -> dict[str, Parameter]:
        return {} if self.drives_fit else super().space(data)

    def guide(self, hat: Hat, target: Target, params: Params) -> float:
        return (penalized_guide if self.drives_fit else quadratic_guide)(hat, target)

    def row_loss(self, y: Array, predicted: Array, params: Params) -> Array:
        """s·h(r/s), which has the units of y."""
        scale = params.get("noise level", 1.0)
        return scale * np.reshape(self.h(np.ravel(y - predicted) / scale, params), y.shape)

    def derivatives(self, y: Array, eta: Array, params: Params) -> tuple[Array, Array]:
        """Those of h averaged over a window, with one curvature for all the rows."""
        width = params.get("window") or float(np.std(y - eta)) or 1.0
        far_below, below, at, above, far_above = (
            self.row_loss(y, eta + move * width, params) for move in (-2, -1, 0, 1, 2)
        )
        curvature = np.mean(far_above - 2 * at + far_below) / (2 * width) ** 2
        return (above - below) / (2 * width), np.full(y.shape, curvature)

    def _noise_settings(
        self, target: Target, held_out: Array, flexibility: float, params: Params
    ) -> Params:
        residuals = np.ravel(target.y - held_out)
        sizes, n = np.abs(residuals - np.median(residuals)), len(residuals)
        typical = max(np.median(sizes), sizes.mean() / 10, target.resolution)  # most may be tied
        return {
            "noise level": self._volume(params).noise_scale(residuals, target.resolution),
            "window": _ROUNDING * typical * (flexibility + log(n) / n) ** _ROUNDING_RATE,
        }

    def h(self, residuals: Array, params: Params) -> Array:
        """The loss of each residual y − ŷ: 0 at 0, and growing without bound on both sides."""
        raise NotImplementedError

    def _volume(self, params: Params) -> AdditiveVolume:
        try:
            return AdditiveVolume(lambda residuals: self.h(residuals, params))
        except ValueError as error:
            raise ValueError(f"{self.name} is no valid loss: {error}") from error

    def _measure(self, target: Target, params: Params) -> Callable[[Array], float]:
        volume, measure = self._volume(params), super()._measure(target, params)
        if volume.even or not target.center:
            return measure
        intercept = target.root_weights[:, 0]
        return lambda residuals: measure(volume.shifted(residuals, intercept, target.resolution))

    def size(self, residuals: Array, floor: float, params: Params) -> float:
        return self._volume(params).noise_scale(residuals, floor)

    def log_unit_volume(self, n: int, m: int, params: Params) -> float:
        volume = self._volume(params)
        return volume.log_volume(n * volume.normal_mean, n, m)


class DiscreteLoss(LossFamily):
    """A loss on targets from a finite set. Its rank counts labellings. A subclass gives ``cost``.

    The set is the distinct rows of y, unless ``values`` lists it.

    Example:
        >>> import numpy as np
        >>> class Distance(DiscreteLoss):
        ...     name = "distance"
        ...     def cost(self, labels, fitted, values):
        ...         return np.abs(values[labels] - fitted).sum(axis=-1)
    """

    measure = "count"
    default = False
    #: Up to this many labellings are enumerated; beyond it the count is estimated.
    enumerated = 2**16
    max_levels = 20

    def space(self, data: Dataset) -> dict[str, Parameter]:
        return {"values": Solved(free), "particles": Int(32, 32, minimum=4)}

    def cost(self, labels: Array, fitted: Array, values: Array) -> Array:
        """Each row's loss, shape (b, n).

        Args:
            labels: Shape (b, n), places in ``values``.
            fitted: Shape (b, n, q), the regressor's output for each labelling.
            values: Shape (K, q), the finite set.
        """
        raise NotImplementedError

    def guide(self, hat: Hat, target: Target, params: Params) -> float:
        return quadratic_guide(hat, target)

    def rank(self, hat: Hat, target: Target, params: Params) -> Rank:
        values, observed = self._levels(target, params.get("values"))
        root, count = target.root_weights, len(values)

        def loss(labels: Array) -> Array:
            y = values[labels.T].reshape(hat.n, -1)
            mean = np.average(y, axis=0, weights=target.weights) if target.center else 0
            fitted = (hat.apply(root * (y - mean)) / root + mean).reshape(hat.n, len(labels), -1)
            return self.cost(labels, fitted.swapaxes(0, 1), values) @ target.weights

        if count**hat.n <= self.enumerated:
            return Rank(log(count_rank(loss, observed, count)))
        found = estimate_rank(loss, observed, count, particles=params.get("particles", 32))
        return Rank(found.value, standard_error=found.standard_error)

    def rank_held_out(self, target: Target, predicted: Array, params: Params) -> float:
        values, observed = self._levels(target, params.get("values"))
        labels = np.repeat(np.arange(len(values))[:, None], len(observed), axis=1)
        fitted = np.broadcast_to(predicted, (len(values), *predicted.shape))
        return separable_rank(self.cost(labels, fitted, values) * target.weights, observed)

    def _levels(self, target: Target, listed: object) -> tuple[Array, Array]:
        if listed is None:
            first, observed = distinct_rows(target.y)
            if len(first) > self.max_levels:
                raise ImpossibleCandidate(
                    f"the {self.name} loss needs at most {self.max_levels} distinct targets, "
                    f"and y has {len(first)}"
                )
            return target.y[first], observed
        values = np.asarray(listed, dtype=float).reshape(-1, target.outputs)
        matches = (target.y[:, None] == values).all(axis=2)
        if not matches.any(axis=1).all():
            raise ValueError(f"y has a value that is not in {self.name}.values = {listed}.")
        return values, matches.argmax(axis=1)
