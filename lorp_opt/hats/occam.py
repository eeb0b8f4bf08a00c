"""What a code for y costs beyond its leave-one-out log loss.

Leave-one-out lets each row help to predict every other, so its log loss is not a code's. The Occam
factor is the difference, in a normal approximation.
"""

import numpy as np

from ..common.errors import ImpossibleCandidate
from .base import Hat


def occam_factor(hat: Hat) -> tuple[float, float]:
    """For one output, with its standard error. R is I − M.

    A symmetric hat's R is a precision, and predicting each row from the earlier rows in place of
    all the others costs ½·(Σ log Rᵢᵢ − log det R). Any other hat costs twice that: the log of the
    factor by which the map from y to its leave-one-out residuals shrinks volumes. As in BIC, no
    direction costs more than ½·log n.

    Example:
        >>> import numpy as np
        >>> from lorp_opt.plugin import Dataset
        >>> data = Dataset.of(np.arange(4.0)[:, None], np.array([1.0, 3, 2, 6]))
        >>> from lorp_opt.hats import RidgePath
        >>> round(occam_factor(RidgePath.from_features(data.X, data).at(5.0))[0], 2)
        0.05
    """
    try:
        spectrum, power = hat.spectrum(), 1
    except ImpossibleCandidate:
        spectrum, power = hat.squared_spectrum(), 2
    floor = max(spectrum.trace / hat.n**2, 1e-300)
    unfitted = 1 if hat.constant is None else 1 - hat.constant**2
    slack = np.maximum((1 - hat.diagonal()) / unfitted, 0) ** power
    # The constant is not ranked, so there are m eigenvalues against the n rows.
    diagonal = hat.m * np.mean(np.log(np.maximum(slack, floor)))
    determinant = spectrum.counts @ np.log(np.maximum(spectrum.values, floor))
    return max(float(diagonal - determinant) / 2, 0.0), spectrum.log_det_error(floor) / 2
