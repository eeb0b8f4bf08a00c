"""The volume of a model that predicts each block of rows from the rows before it.

The map from y to those residuals is triangular with a unit diagonal, whatever the model does, so
it keeps volumes. The targets that are fitted as well as y, block by block, then fill a product of
balls, and the sequential rank is the sum of the balls' log volumes.
"""

from math import log

import numpy as np

from ..common.types import Array
from .ball import log_unit_ball


def block_rank(residuals: Array, resolution: float, dimensions: int | None = None) -> float:
    """(d/2)·log Σr² + log v_d, with no residual taken to be below ``resolution``.

    d is the number of residuals, or ``dimensions`` where fewer are free, as about their own mean.
    """
    size = residuals.size if dimensions is None else dimensions
    squares = max(float(np.vdot(residuals, residuals)), size * resolution**2)
    return size / 2 * log(squares) + log_unit_ball(size)
