"""Telling errors in y, which a blend should ignore, from a long tail, which belongs in the mean."""

import numpy as np
from scipy import stats

from ...common.types import Array
from ...ranking.evaluation import Evaluation
from ..held_out import HeldOut

_WITHIN_RANGE = 0.9  # the share of the outliers whose y, if it is that ordinary, clears them all
_ONE_SIDED = 0.8  # the share of the outliers that a true tail has on its own side
_SKEWED = 3.0  # standard errors of skewness at which the other rows lean to that side too


def outlier_variances(winner: Evaluation, held_out: HeldOut) -> Array:
    """Each row's variance over an ordinary row's: the winner's, if its outliers are errors.

    They are no errors if their y lies within the other rows' range, or if they only continue a
    tail that the other rows have too, as with amounts and counts. All variances are then 1.
    """
    target, variances = held_out.data.target, winner.adjustment.variances
    y = target.y[:, 0]
    if variances is None or not (outlying := variances > 1).any():
        return np.ones(len(y))
    within = (y[~outlying].min() <= y[outlying]) & (y[outlying] <= y[~outlying].max())
    residuals = (target.root_weights * (target.y - held_out.values))[:, 0]
    side, bulk = np.sign(np.median(residuals[outlying])), residuals[~outlying]
    tail = np.mean(side * residuals[outlying] > 0) >= _ONE_SIDED and np.ptp(bulk) > 0
    tail = tail and side * stats.skew(bulk) > _SKEWED * np.sqrt(6 / len(bulk))
    return np.ones(len(y)) if tail or within.mean() >= _WITHIN_RANGE else variances
