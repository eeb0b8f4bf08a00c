"""What a hat M predicts for some rows from only the targets of others, without any refit.

z is the q outputs of y, less their mean over the known rows, times the roots of the weights.
"""

import numpy as np

from ..common.deadline import check_time
from ..common.types import Array
from ..data.target import Target
from .base import Hat

_STEPS, _TOLERANCE = 40, 1e-4  # of conjugate gradients; the share of the squares left at the end
_FLAT = 1e-10  # a curvature that is only rounding


def predictions_from(hat: Hat, target: Target, known: Array, symmetric: bool) -> Array:
    """Shape (n, sets, q): each row's prediction from each set of known rows.

    ``known`` has shape (n, sets), and marks those rows. No other row's y has any part in a set's
    predictions. They mean nothing for the known rows themselves. A ``symmetric`` hat is that of a
    penalised fit, and any other is taken for a weighted mean of nearby rows.
    """
    weights = target.weights[:, None] * known
    means = weights.T @ target.y / weights.sum(axis=0)[:, None]
    root, mask = target.root_weights[..., None], known[..., None]
    z = root * mask * (target.y[:, None] - means)
    found = _filled_in(hat, z, ~mask) if symmetric else _local_means(hat, z, mask, root)
    return means + found / root


def _smoothed(hat: Hat, vectors: Array) -> Array:
    """M·v along the first axis, the intercept included."""
    flat = vectors.reshape(hat.n, -1)
    centered = hat.centered(flat)
    return (hat.apply(centered) + flat - centered).reshape(vectors.shape)


def _filled_in(hat: Hat, z: Array, unknown: Array) -> Array:
    """The unknown rows' values that minimise zᵀ(I − M)z, by conjugate gradients.

    For a penalised fit, they are what a fit to the known rows alone would predict.
    """
    found, residuals = np.zeros_like(z), unknown * _smoothed(hat, z)
    direction, squares = residuals, np.sum(residuals**2, axis=0)
    enough = _TOLERANCE * squares
    for _ in range(_STEPS):
        if not (going := squares > enough).any():
            break
        check_time()
        image = unknown * (direction - _smoothed(hat, direction))
        # A hat that interpolates has no curvature along some directions, and says nothing of them.
        curvature = np.sum(direction * image, axis=0)
        going &= curvature > _FLAT * np.sum(direction**2, axis=0)
        step = np.divide(squares, curvature, out=np.zeros_like(squares), where=going)
        found, residuals = found + step * direction, residuals - step * image
        before, squares = squares, np.sum(residuals**2, axis=0)
        direction = residuals + going * squares / np.maximum(before, 1e-300) * direction
    return found


def _local_means(hat: Hat, z: Array, known: Array, root: Array) -> Array:
    """Each row's weighted mean of z over the known rows, and over itself with a z of 0.

    That draws a row with few known neighbours towards the mean.
    """
    shares = _smoothed(hat, root * known) / root + hat.diagonal()[:, None, None]
    return _smoothed(hat, z) / np.maximum(shares, 1 / hat.n)
