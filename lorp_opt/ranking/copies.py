"""What merged copies of rows add to a rank, so that it covers every row of y."""

from math import log

import numpy as np

from ..common.types import Array
from ..fitting.noise import Adjustment
from ..volumes import log_unit_ball


def copies_rank(adjustment: Adjustment, rows: Array, held_out: Array) -> float:
    """The log volume of the dimensions that merging took away.

    Rows that are equal in X and y are merged into one weighted row. Which rows are equal depends
    on the columns, so without this term, scores for one y could not be compared between tables.
    Each copy is charged as a new row would be, by the held-out error, so that copies do not reward
    interpolation. For the model that predicts the mean, the total is the unmerged rows' rank.
    ``held_out`` holds the predictions of ``rows``.
    """
    data, target = adjustment.data, adjustment.data.target
    assert data.counts is not None
    extra, q = data.counts - 1, target.outputs
    errors = data.weights[rows] @ np.sum((target.y[rows] - held_out) ** 2, axis=1)
    squares = target.expected(float(errors) * data.n / len(rows), target.m)
    # Merging changed the weights, and with them the volume.
    weighting = (1 - 1 / data.n) * np.log(data.counts).sum()
    weighting -= extra @ np.log(data.weights / data.counts)
    balls = log_unit_ball(q * (target.m + extra.sum())) - log_unit_ball(q * target.m)
    stretch = 0.0  # by how much a transform of y has enlarged the copies' volume
    if scale := adjustment.scale:
        stretch = extra @ scale.log_slopes(scale.inverse(data.y))
    return float(q / 2 * (extra.sum() * log(squares) + weighting) + balls - stretch)
