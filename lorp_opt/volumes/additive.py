"""The volume of {r : Σh(rᵢ) ≤ l}, for any even h that grows with |r|."""

from collections.abc import Callable
from math import lgamma, log, pi

import numpy as np
from scipy.optimize import brentq

from ..common.types import Array

# Nodes of the trapezoid rule in log r, which converges fast where both ends vanish.
_STEP = 0.02
_NODES = np.exp(np.arange(-25, 16, _STEP))


class AdditiveVolume:
    """Saddlepoint volumes from Z(β) = ∫exp(−β·h(r))dr. ``h`` acts on arrays, with h(0) = 0."""

    def __init__(self, h: Callable[[Array], Array]) -> None:
        self.h = h
        with np.errstate(over="ignore"):
            self._heights = np.minimum(h(_NODES), 1e100)
        self.normal_mean = float(self._heights @ (2 * _STEP * _NODES * _normal_density(_NODES)))

    def _moments(self, beta: float) -> tuple[float, float, float, float]:
        """log Z, and under exp(−βh)/Z the mean and variance of h and the variance of r."""
        mass = 2 * _STEP * _NODES * np.exp(-beta * self._heights)
        total = mass.sum()
        mean = mass @ self._heights / total
        variance = mass @ (self._heights - mean) ** 2 / total
        return log(total), mean, variance, mass @ _NODES**2 / total

    def log_volume(self, level: float, n: int, m: int | None = None) -> float:
        """The log volume of {Σh ≤ level} in n dimensions, or of its section by m of them.

        At the β with m·E[h] = level, V = Z^m·E[exp(βS); S ≤ level] for the sum S of m terms.
        Taking βS to be gamma distributed with the right mean and variance gives the last factor,
        and makes the result exact for every ρ-ball.
        """
        m = n if m is None else m
        beta = np.exp(brentq(lambda t: m * self._moments(np.exp(t))[1] - level, -20, 25, xtol=1e-9))
        log_z, mean, variance, spread = self._moments(beta)
        shape = m * mean**2 / variance
        density = shape * log(shape) - shape - lgamma(shape) - log(beta * level)
        section = (n - m) * (log_z - 0.5 * log(2 * pi * spread))
        return m * log_z + beta * level + density + section

    def noise_scale(self, residuals: Array, floor: float) -> float:
        """The s at which h(r/s) has the mean that it has for normal noise of deviation s."""

        def excess(log_scale: float) -> float:
            with np.errstate(over="ignore"):
                mean = float(np.mean(self.h(residuals / np.exp(log_scale))))
            return min(mean, 1e100) - self.normal_mean

        if excess(log(floor)) <= 0:
            return floor
        return float(np.exp(brentq(excess, log(floor), log(10 * np.abs(residuals).max()))))


def _normal_density(values: Array) -> Array:
    return np.exp(-(values**2) / 2) / np.sqrt(2 * pi)
