"""Prediction intervals from leave-one-out residuals.

Residuals are divided by a local scale, which grows with the distance from the training rows and
may follow the prediction. A quantile of the ratios, times the scale at a new point, is the
interval's half-width.
"""

import numpy as np
from scipy import optimize, special
from scipy.spatial import KDTree

from ..common.types import Array

_NEIGHBORS = 3
_LEAST_GROWTH = 0.3  # far away, the width grows at least as this power of the distance


def _distances(reference: Array, points: Array, own: bool) -> Array:
    count = min(_NEIGHBORS + own, len(reference))
    return KDTree(reference).query(points, list(range(1 + own, count + 1)))[0].mean(axis=1)


def _descriptors(calibration: dict[str, Array], distances: Array, predictions: Array) -> Array:
    """Shape (k, q, 2): how remote each point is, and where its prediction lies in their range."""
    remoteness = 0.5 * np.log1p((distances / calibration["typical"]) ** 2)
    levels = calibration["levels"]
    places = np.linspace(-1, 1, len(levels))
    heights = [
        np.interp(values, own, places) for values, own in zip(predictions.T, levels.T, strict=True)
    ]
    return np.stack(np.broadcast_arrays(remoteness[:, None], np.column_stack(heights)), axis=2)


def calibrate(X: Array, y: Array, held_out: Array, optimism: float) -> dict[str, Array]:
    """What :func:`half_widths` needs, from rows with their leave-one-out predictions."""
    distances = _distances(X, X, own=True)
    calibration = {
        "typical": np.array(max(2 * float(np.quantile(distances, 0.75)), 0.25)),
        "levels": np.quantile(held_out, np.linspace(0, 1, 11), axis=0),
    }
    descriptors, sizes = _descriptors(calibration, distances, held_out), np.abs(y - held_out)
    slopes = np.array([_slopes(descriptors[:, j], sizes[:, j]) for j in range(y.shape[1])])
    ratios = sizes / np.exp(np.sum(descriptors * slopes, axis=2))
    return calibration | {"slopes": slopes, "ratios": optimism * np.sort(ratios, axis=0)}


def _slopes(descriptors: Array, sizes: Array) -> Array:
    """The log-linear scale under which the sizes are most likely as exponentials, with a ridge."""
    sizes = np.minimum(sizes, np.quantile(sizes, 0.98))
    if not sizes.any():
        return np.array([_LEAST_GROWTH, 0.0])
    sizes, centered = sizes / sizes.mean(), descriptors - descriptors.mean(axis=0)
    bounds = [(_LEAST_GROWTH, 1.5), (-2, 2)]
    return optimize.minimize(
        slope_cost, [0.5, 0], (centered, sizes), jac=True, method="L-BFGS-B", bounds=bounds
    ).x


def slope_cost(slopes: Array, descriptors: Array, sizes: Array) -> tuple[float, Array]:
    """n·log mean(sizes·exp(−descriptors·slopes)) + 2‖slopes‖², and its gradient."""
    ratios = sizes * np.exp(-descriptors @ slopes)
    value = len(sizes) * np.log(ratios.mean()) + 2 * slopes @ slopes
    return value, 4 * slopes - ratios @ descriptors / ratios.mean()


def half_widths(
    calibration: dict[str, Array], reference: Array, X: Array, predictions: Array, coverage: float
) -> Array:
    """Shape (k, q), for new rows ``X`` and the ``reference`` rows that were calibrated on."""
    ratios = calibration["ratios"]
    n = len(ratios)
    place = int(np.ceil((n + 1) * coverage))
    quantile = ratios[min(place, n) - 1]
    if place > n:  # too few rows to have seen such an error: extend as Student's t does
        reached = special.stdtrit(n - 1, (1 + n / (n + 1)) / 2)
        quantile = quantile * special.stdtrit(n - 1, (1 + coverage) / 2) / reached
    descriptors = _descriptors(calibration, _distances(reference, X, own=False), predictions)
    return quantile * np.exp(np.sum(descriptors * calibration["slopes"], axis=2))
