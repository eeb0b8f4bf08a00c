"""Keeping a log or a power of y from winning with a model that is poor in y's own units.

A transform shortens the code in two ways: by fitting the mean better, and by describing noise that
grows with y. Only the first helps predictions. So a candidate that predicts y worse than
a cheap fit of its family to y itself is charged the nats that it gained in the second way. The
score remains a code length, as a code may always be made longer.
"""

from collections.abc import Callable

import numpy as np

from ..common.types import Array
from ..data.dataset import Dataset
from ..fitting.noise import Adjustment


def transform_charge(
    data: Dataset,
    adjustment: Adjustment,
    held_out: Array,
    plain_residuals: Callable[[Dataset], Array],
) -> float:
    """The nats to add. ``data`` has y itself, and ``held_out`` predicts the transformed y.

    ``plain_residuals`` gives the held-out residuals of the family's cheap fit to some rows.
    """
    if (back := adjustment.way_back(held_out)) is None:
        return 0.0
    transformed, rows = adjustment.data, data.judged
    weights = transformed.weights[rows]
    own = (data.target.y - back(held_out))[rows, 0] ** 2
    if adjustment.variances is not None:
        data = data.reweighted(data.weights / adjustment.variances)
    plain = plain_residuals(data)[rows, 0] ** 2
    if weights @ own <= weights @ plain:
        return 0.0
    squares = transformed.target.floored(weights @ (transformed.target.y - held_out)[rows, 0] ** 2)
    # What the same errors would cost in y's units, over their cost on the transformed scale.
    gained = data.target.m / 2 * np.log(weights @ own / squares) + back.scale.log_stretch(data.y)
    return max(gained, 0.0)
