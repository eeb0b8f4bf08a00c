"""A few rows that stand for the training distribution, and orders in which to walk from them."""

import numpy as np
from scipy import stats

from ..common.types import Array

_WAVES = 4  # cosines of a number's rank: enough for a curve with a few bends
_SWEEPS = 3  # of exchanges after the greedy choice; further ones change few rows


def curve_basis(encoded: Array) -> Array:
    """Smooth functions of one input column, given its encoded columns, shape (n, width).

    They are centred, and their variances sum to 1 unless the column is constant.
    """
    centred = encoded - encoded[0]  # exactly 0 if constant
    centred = centred / np.maximum(np.abs(centred).max(axis=0), np.finfo(float).tiny)
    centred -= centred.mean(axis=0)
    ranks = (stats.rankdata(encoded[:, 0]) - 0.5) / len(encoded)
    orders = np.arange(1, min(_WAVES + 1, len(np.unique(ranks)) - 1))
    waves = np.cos(np.pi * ranks[:, None] * orders) / orders
    return _unit(np.hstack([_unit(centred), _unit(waves - waves.mean(axis=0))]))


def _unit(basis: Array) -> Array:
    return basis / (np.sqrt(np.sum(basis**2) / len(basis)) or 1)


def balanced_rows(features: Array, count: int) -> Array:
    """The places of ``count`` rows that match the means of ``features`` and of their products.

    This is kernel herding with a cubic kernel: each row in turn is the one that most lowers the
    maximum mean discrepancy from all the rows. A row may be taken more than once.
    """
    features = _unit(features)
    kernel = (1 + features @ features.T) ** 3
    own, means = kernel.diagonal() / 2, kernel.mean(axis=0)
    rows, pull = np.zeros(count, dtype=int), np.zeros(len(kernel))
    for place in range(count):
        rows[place] = np.argmin(own + pull - (place + 1) * means)
        pull += kernel[rows[place]]
    for place in [*range(count)] * _SWEEPS:
        pull -= kernel[rows[place]]
        rows[place] = np.argmin(own + pull - count * means)
        pull += kernel[rows[place]]
    return rows


def spread_turns(count: int, columns: int) -> Array:
    """Shape (count, columns): permutations in which each column is as often early as late."""
    rng = np.random.default_rng(0)
    strata = rng.permuted(np.tile(np.arange(count)[:, None], columns), axis=0)
    return np.argsort(np.argsort(strata + rng.random(strata.shape), axis=1), axis=1)
