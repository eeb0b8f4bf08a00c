"""The volume of a model that predicts each block of rows from the rows before it.

The map from y to those residuals is triangular with a unit diagonal, whatever the model does, so
it keeps volumes. The targets that are fitted as well as y, block by block, then fill a product of
balls, and the sequential rank is the sum of the balls' log volumes.

For labels, any code's length bounds the log of their rank, by Kraft's inequality. Each code here
returns its nats for every row. Its arguments have a value for each row: ``given`` is the model's
probability of the row's own label, and ``shares`` is that label's share of the earlier rows.
"""

from math import log

import numpy as np
from scipy import optimize, special

from ..common.types import Array
from .ball import log_unit_ball

# The values of ε, the weight with which class shares are mixed into probabilities. Shape (32, 1).
_SMOOTHINGS = np.geomspace(1e-5, 1, 32)[:, None]
# Nats for smoothing probabilities at all. They are so many that the unsmoothed code needs no price:
# the two together exceed Kraft's sum by e⁻³.
_SMOOTHING_PRICE = 3.0
# Factors from decision values to logits, with Student's t about 1.5 as the prior of their log.
_SHARPNESS = np.geomspace(1 / 64, 64, 25)
_SHARPNESS_PRIOR = special.log_softmax(-2 * np.log1p(np.log(_SHARPNESS / 1.5) ** 2))


def log_ball(squares: float, dimensions: int) -> float:
    """(d/2)·log Σr² + log v_d, the log volume of the ball through residuals r in d dimensions."""
    return dimensions / 2 * log(squares) + log_unit_ball(dimensions)


def probability_code(given: Array, shares: Array, weights: Array, seen: int) -> Array:
    """−w·log p, with p = (seen·given + share) / (seen + 1), so that no label is impossible."""
    return -weights * np.log((seen * given + shares) / (seen + 1))


def smoothed_code(given: Array, shares: Array, weights: Array) -> Array:
    """p = (1 − ε)·given + ε·share, at the best of a few ε, which is paid for."""
    nats = -weights * np.log((1 - _SMOOTHINGS) * given + _SMOOTHINGS * shares)
    return nats[np.argmin(nats.sum(axis=1))] + log(len(_SMOOTHINGS)) / len(given)


def robust_code(given: Array, shares: Array, weights: Array, seen: int) -> Array:
    """The probabilities as they are, or smoothed if they are far too sure, as a deep tree's are."""
    smoothed = smoothed_code(given, shares, weights) + _SMOOTHING_PRICE / len(given)
    return min(probability_code(given, shares, weights, seen), smoothed, key=np.sum)


def decision_code(values: Array, own: Array, shares: Array, weights: Array, seen: int) -> Array:
    """p = softmax(s·values), under a prior on s. ``own`` marks each row's label, shape (n, K)."""
    given = (np.sum(special.softmax(s * values, axis=1) * own, axis=1) for s in _SHARPNESS)
    nats = np.array([probability_code(each, shares, weights, seen) for each in given])
    totals = nats.sum(axis=1)
    price = -special.logsumexp(_SHARPNESS_PRIOR - totals) - totals.min()
    return nats[totals.argmin()] + price / len(values)


def separable_rank(costs: Array, observed: Array) -> float:
    """The log of the number of labellings that cost no more than the observed one, at most.

    ``costs`` has shape (labels, n). With L the observed cost, this is Chernoff's bound: the least
    of β·L + Σᵢ log Σₖ exp(−β·costs[k, i]) over β ≥ 0.
    """
    excess = costs - costs.min(axis=0)
    excess = excess / (excess.max() or 1)
    total = excess[observed, np.arange(len(observed))].sum()

    def bound(log_beta: float) -> float:
        beta = np.exp(log_beta)
        return float(beta * total + np.log(np.exp(-beta * excess).sum(axis=0)).sum())

    return float(optimize.minimize_scalar(bound, bounds=(-12, 12), method="bounded").fun)
