"""A scale per feature, from how much each feature says about y by itself.

With hundreds of features, scales that are fitted together follow noise. These take one pass over
the rows, and no feature's scale depends on another's.
"""

import numpy as np

from lorp_opt.plugin import Array, Dataset

_ROWS = 20_000
_BINS = 6
_POWER = 0.3  # of a feature's share of the variance of y


def screened_scales(data: Dataset) -> Array:
    """Shape (p,), such that the scaled features' variances add up to 1."""
    sample = data.sample(_ROWS)
    shares = np.array([_explained(column, sample) for column in sample.X.T])
    scales = (np.maximum(shares, 0) + 1 / sample.n) ** _POWER
    deviations = sample.X - np.average(sample.X, axis=0, weights=sample.weights)
    variances = np.average(deviations**2, axis=0, weights=sample.weights)
    return np.exp(np.round(np.log(scales / np.sqrt(scales**2 @ variances or 1)), 3))


def _explained(column: Array, data: Dataset) -> float:
    """The share of y's variance that lies between bins of the column, less what chance gives."""
    target, (values, bins) = data.target, np.unique(column, return_inverse=True)
    if len(values) > _BINS:
        masses = np.bincount(bins, data.weights)
        middles = (np.cumsum(masses) - masses / 2) / masses.sum()
        bins = np.unique((_BINS * middles + 1e-9).astype(int), return_inverse=True)[1][bins]
    masses = np.bincount(bins, data.weights)
    sums = np.array([np.bincount(bins, each) for each in (target.root_weights * target.z).T])
    return float(np.sum(sums**2 / masses)) / target.total - (len(masses) - 1) / data.n
