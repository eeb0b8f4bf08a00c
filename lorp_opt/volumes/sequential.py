"""The volume of a model that predicts each block of rows from the rows before it.

The map from y to those residuals is triangular with a unit diagonal, whatever the model does, so
it keeps volumes. The targets that are fitted as well as y, block by block, then fill a product of
balls, and the sequential rank is the sum of the balls' log volumes.
"""

from math import log

import numpy as np

from ..common.types import Array
from .ball import log_unit_ball

# How far a named label may be doubted, from hardly at all to wholly. Shape (values, 1).
_DOUBTS = np.geomspace(1e-5, 1, 32)[:, None]


def block_rank(residuals: Array, resolution: float, dimensions: int | None = None) -> float:
    """(d/2)·log Σr² + log v_d, with no residual taken to be below ``resolution``.

    d is the number of residuals, or ``dimensions`` where fewer are free, as about their own mean.
    """
    size = residuals.size if dimensions is None else dimensions
    squares = max(float(np.vdot(residuals, residuals)), size * resolution**2)
    return size / 2 * log(squares) + log_unit_ball(size)


def probability_rank(given: Array, shares: Array, weights: Array, seen: int) -> float:
    """−Σ w·log p, which by Kraft's inequality bounds the log of the labels' rank.

    p is the probability ``given`` to a row's own label, mixed with that label's share of the
    ``seen`` earlier rows as if that were one row more, so that no label is impossible.
    """
    return float(-weights @ np.log((seen * given + shares) / (seen + 1)))


def label_rank(right: Array, shares: Array, weights: Array) -> float:
    """The same bound for a model that names a label and gives no probabilities.

    p = (1 − ε)·[the label is right] + ε·share, at the best of a few ε, which is paid for.
    """
    p = (1 - _DOUBTS) * right + _DOUBTS * shares
    return float(np.min(-np.log(p) @ weights)) + log(len(_DOUBTS))
