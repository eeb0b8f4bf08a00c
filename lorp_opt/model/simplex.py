"""Weights of at least 0 that sum to 1, under which a mean of predictions has the least squares.

One least-squares solution would put all its weight on a few members that were lucky on these rows.
So the weights are averaged over resamples of the rows, and on small tables of the members too.
"""

import numpy as np
import pandas as pd
from scipy.optimize import lsq_linear, nnls

from ..common.types import Array

_RESAMPLES = 40
_FEW_ROWS = 2000  # up to which the members are resampled too
_OFFERED_SHARE, _LEAST_OFFERED = 0.3, 3  # the members in a resample, as a share and on average
_NEARLY_BEST = 1.7  # each resample has a member whose squares are within this factor of the least
_LEAST_WEIGHT = 0.02  # a member with less is not worth the time that it takes to predict


def least_squares_weights(errors: Array, optimism: Array, units: Array | None = None) -> Array:
    """For errors of shape (rows, outputs, members). Rows of one unit are resampled together.

    Fitting to y has made each member's errors too small by its factor in ``optimism``. As in
    Mallows model averaging, the squares that this hides are added in proportion to its weight.
    """
    n, _, members = errors.shape
    if members == 1 or not errors[:, :, 0].any():
        return np.eye(members)[0]
    errors = errors / np.sqrt(np.sum(errors[:, :, 0] ** 2))
    # The rows are sorted, so that the order in which they were given does not matter.
    order = np.argsort(np.sum(errors**2, axis=1) @ np.sqrt(np.arange(1, members + 1)))
    errors, units = errors[order], np.arange(n) if units is None else pd.factorize(units[order])[0]
    products = np.einsum("iqa,iqb->iab", errors, errors).reshape(n, -1)
    total, rng = np.zeros(members), np.random.default_rng(0)
    squares = np.sum(errors**2, axis=(0, 1))
    share = max(_OFFERED_SHARE, _LEAST_OFFERED / members) if n <= _FEW_ROWS else 1
    offered = rng.random((_RESAMPLES, members)) < share
    has_good_member = (offered & (squares <= _NEARLY_BEST * squares.min())).any(axis=1)
    offered[~has_good_member, squares.argmin()] = True
    row_weights = rng.exponential(size=(_RESAMPLES, units.max() + 1))[:, units]
    # On weights that sum to 1, (w·(1 + c/2))² is 1 + w·c to first order, and keeps a Gram matrix.
    charges = 1 + (optimism**2 - 1) / 2
    grams = row_weights @ products + squares.min() * np.outer(charges, charges).ravel()
    for gram, own in zip(grams, offered, strict=True):
        total[own] += _minimum(gram.reshape(members, members)[np.ix_(own, own)])
    return without_small_weights(total / _RESAMPLES)


def without_small_weights(weights: Array) -> Array:
    weights = np.where(weights < _LEAST_WEIGHT, 0, weights)
    return weights / weights.sum()


def _minimum(gram: Array) -> Array:
    """The w on the simplex that minimises wᵀ·gram·w.

    Up to its scale, it is the w ≥ 0 that minimises wᵀ·gram·w + (1 − Σw)².
    """
    gram = gram + 1e-6 * np.diag(np.diag(gram) + 1e-6)
    system = np.vstack([np.linalg.cholesky(gram).T, np.ones(len(gram))])
    target = np.eye(len(system))[-1]
    try:
        weights = nnls(system, target, maxiter=100 * len(system))[0]
    except RuntimeError:  # SciPy before 1.15 can cycle among members that are nearly the same
        weights = lsq_linear(system, target, (0, np.inf)).x
    return weights / weights.sum()
