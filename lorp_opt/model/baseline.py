"""The error that a model has to beat."""

import numpy as np

from ..common.types import Array
from ..inputs.targets import TargetCoding


def baseline(coding: TargetCoding, y: Array, weights: Array | None = None) -> float:
    """The error of always predicting the mean, or the commonest class, of the encoded ``y``."""
    if coding.classes is not None:
        return float(1 - np.average(coding.indicators(y), axis=0, weights=weights).max())
    y = y - y[0]  # so that a constant has no rounding error to report
    deviations = coding.decode(y - np.average(y, axis=0, weights=weights))
    return float(np.sqrt(np.mean(np.average(deviations**2, axis=0, weights=weights))))
