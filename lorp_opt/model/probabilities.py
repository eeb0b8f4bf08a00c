"""Class probabilities from fitted class indicators."""

import numpy as np
from scipy import special

from ..common.minimize import minimize_on_grid
from ..common.types import Array


def calibrate(truth: Array, held_out: Array, weights: Array) -> dict[str, Array]:
    """What :func:`probabilities` needs, from true and held-out indicators of shape (n, K)."""
    n, classes = truth.shape
    # One imagined mistake keeps the probabilities from 0 and 1 when the classes separate.
    softened = (n * truth + 1 / classes) / (n + 1)

    def surprise(log_sharpness: float) -> float:
        logs = special.log_softmax(np.exp(log_sharpness) * held_out, axis=1)
        return float(-weights @ np.sum(softened * logs, axis=1))

    best, _ = minimize_on_grid(surprise, np.linspace(-1, 4, 6), 1e-3)
    return {"sharpness": np.array(np.exp(best))}


def probabilities(calibration: dict[str, Array], indicators: Array) -> Array:
    return special.softmax(calibration["sharpness"] * indicators, axis=1)
