"""The volume of {r : Σh(rᵢ) ≤ l}, for any h that is 0 at 0 and grows towards both ends."""

from collections.abc import Callable
from math import lgamma, log, pi

import numpy as np
from scipy.optimize import brentq, minimize_scalar

from ..common.types import Array

# Nodes of the trapezoid rule in log |r|, which converges fast where both ends vanish. The first
# row is the positive side and the second the negative one.
_STEP = 0.02
_NODES = np.outer([1, -1], np.exp(np.arange(-25, 16, _STEP)))
_WIDTHS = _STEP * np.abs(_NODES)
_NORMAL_MASSES = _WIDTHS * (np.exp(-(_NODES**2) / 2) / np.sqrt(2 * pi))
_CEILING = 1e100  # stands for an h that has overflowed
_ROUNDING = 1e-9  # differences in h below this share of its size at 1 are not the author's
_LEAST_GROWTH = 1.01  # of h over the last tenth of the nodes; a logarithm grows by 1.3
_ALTERNATIONS = 8  # of the best shifts and their scale, which agree after about three


class AdditiveVolume:
    """Saddlepoint volumes from Z(β) = ∫exp(−β·h(r))dr. ``h`` acts on arrays, with h(0) = 0.

    Attributes:
        even: Whether h(−r) = h(r).
        normal_mean: The mean of h on standard normal noise.

    Example:
        >>> import numpy as np
        >>> round(float(AdditiveVolume(np.abs).log_volume(10.0, 10)), 1)
        14.9
    """

    def __init__(self, h: Callable[[Array], Array]) -> None:
        self.h = h
        self._heights = _checked_heights(h)
        above, below = self._heights
        self.even = bool(np.allclose(above, below, rtol=_ROUNDING, atol=_ROUNDING * _unit(h)))
        self.normal_mean = float(np.vdot(self._heights, _NORMAL_MASSES))

    def _moments(self, beta: float) -> tuple[float, Array, float]:
        """log Z, each node's probability under exp(−βh)/Z, and the mean of h."""
        mass = _WIDTHS * np.exp(-beta * self._heights)
        shares = mass / mass.sum()
        return log(mass.sum()), shares, float(np.vdot(shares, self._heights))

    def log_volume(self, level: float, n: int, m: int | None = None) -> float:
        """The log volume of {Σh ≤ level} in n dimensions, or of what is left of it in m of them.

        For an even h that is its section through 0. For an uneven h it is its shadow: the points
        that some shift along the other n − m directions brings into it.

        At the β with m·E[h] = level, V = Z^m·E[exp(βS); S ≤ level] for the sum S of m terms.
        Taking βS to be gamma distributed with the right mean and variance gives the last factor,
        and makes the result exact for every ρ-ball. Each direction that is left out adds
        log Z − ½·log 2πv, where v is the variance of the shift's estimate from one row: that of r
        for a section, and the inverse of Fisher's information for a shadow.
        """
        m = n if m is None else m
        beta = np.exp(brentq(lambda t: m * self._moments(np.exp(t))[2] - level, -20, 25, xtol=1e-9))
        log_z, shares, mean = self._moments(beta)
        shape = m * mean**2 / np.vdot(shares, (self._heights - mean) ** 2)
        density = shape * log(shape) - shape - lgamma(shape) - log(beta * level)
        if self.even:
            spread = np.vdot(shares, _NODES**2)
        else:
            slopes = np.gradient(self._heights, axis=1) / _WIDTHS
            spread = 1 / np.vdot(shares, (beta * slopes) ** 2)
        left_out = (n - m) * (log_z - 0.5 * log(2 * pi * spread))
        return m * log_z + beta * level + density + left_out

    def noise_scale(self, residuals: Array, floor: float) -> float:
        """The s at which h(r/s) has the mean that it has for normal noise of deviation s."""

        def excess(log_scale: float) -> float:
            return self._mean(residuals / np.exp(log_scale)) - self.normal_mean

        if excess(log(floor)) <= 0:
            return floor
        return float(np.exp(brentq(excess, log(floor), log(10 * np.abs(residuals).max()))))

    def shifted(self, residuals: Array, direction: Array, floor: float) -> Array:
        """Residuals (n, q), each column moved along ``direction`` to the least noise scale."""
        scale = self.noise_scale(residuals.ravel(), floor)
        for _ in range(_ALTERNATIONS):
            shifts = [self._best_shift(column / scale, direction) for column in residuals.T]
            residuals = residuals - scale * np.outer(direction, shifts)
            previous, scale = scale, self.noise_scale(residuals.ravel(), floor)
            if scale > previous * (1 - 1e-7):
                break
        return residuals

    def _best_shift(self, column: Array, direction: Array) -> float:
        zeros = column / direction
        found = minimize_scalar(
            lambda shift: self._mean(column - shift * direction),
            bounds=(zeros.min(), zeros.max()),
            options={"xatol": 1e-7},
        )
        return float(found.x) if found.fun < self._mean(column) else 0.0

    def _mean(self, residuals: Array) -> float:
        with np.errstate(over="ignore"):
            return min(float(np.mean(self.h(residuals))), _CEILING)


def _checked_heights(h: Callable[[Array], Array]) -> Array:
    """h at the nodes. An h that is no loss, or has no finite volume, is refused."""
    points = np.append(_NODES, 0.0)
    with np.errstate(all="ignore"):
        values = np.asarray(h(points.copy()), dtype=float)
    if values.shape != points.shape:
        raise ValueError(
            f"h must give one value for each residual, but gave shape {values.shape} "
            f"for {points.shape}."
        )
    values = np.minimum(values, _CEILING)
    heights, slack = values[:-1].reshape(_NODES.shape), _ROUNDING * _unit(h)
    if np.isnan(values).any():
        nearest = min(points[np.isnan(values)], key=abs)
        raise ValueError(f"h must be a number for every residual, but h({nearest:.3g}) is NaN.")
    if abs(values[-1]) > slack:
        raise ValueError(f"h(0) must be 0, not {values[-1]:.3g}. Subtract that from h.")
    for nodes, side in zip(_NODES, heights, strict=True):
        falls = side < (1 - _ROUNDING) * np.maximum.accumulate(np.maximum(side, 0)) - slack
        if falls.any():
            raise ValueError(
                f"h must not fall as a residual moves away from 0, but does at "
                f"{nodes[falls.argmax()]:.3g}."
            )
        if side[-1] < _CEILING and side[-1] <= _LEAST_GROWTH * side[-len(side) // 10] + slack:
            raise ValueError(
                f"h must grow without bound on both sides, or its volume is infinite, but "
                f"h({nodes[-1]:.3g}) is only {side[-1]:.3g}."
            )
    return heights


def _unit(h: Callable[[Array], Array]) -> float:
    """The size of h at a typical residual, which its rounding errors are in proportion to."""
    with np.errstate(all="ignore"):
        return float(np.abs(h(np.array([-1.0, 1.0]))).max())
