"""Ratios of columns that move together.

A tree splits on one column at a time, so it cannot see the little in which two such columns differ.
The pairs are chosen without y.
"""

import numpy as np
from scipy import stats

from lorp_opt.plugin import Array

_PAIRS, _TOGETHER = 30, 0.7  # the most, and their least rank correlation
_VALUES = 20  # that a column must have, to count as a measurement
_MOST_COLUMNS = 2000


def related_pairs(X: Array, numbers: Array) -> Array:
    """Shape (k, 2), from a sample of the rows and the places of its numeric columns."""
    varied = [j for j in numbers[:_MOST_COLUMNS] if len(np.unique(X[:, j])) > _VALUES]
    if len(varied) < 2:
        return np.zeros((0, 2), dtype=int)
    ranks = stats.rankdata(X[:, varied], axis=0, nan_policy="omit")
    ranks = np.where(np.isnan(ranks), np.nanmean(ranks, axis=0), ranks)
    together = np.triu(np.corrcoef(ranks.T), 1)
    pairs = np.argwhere(together > _TOGETHER)
    return np.take(varied, pairs[np.argsort(-together[*pairs.T], kind="stable")[:_PAIRS]])


def ratios(X: Array, pairs: Array) -> Array:
    """A gap where the second is 0."""
    with np.errstate(all="ignore"):
        found = X[:, pairs[:, 0]] / X[:, pairs[:, 1]]
    return np.where(np.isfinite(found), found, np.nan)
