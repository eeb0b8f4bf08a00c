"""The volume of a model that predicts each block of rows from the rows before it.

The map from y to those residuals is triangular with a unit diagonal, whatever the model does, so
it keeps volumes. The targets that are fitted as well as y, block by block, then fill a product of
balls, and the sequential rank is the sum of the balls' log volumes.

For labels, any code's length bounds the log of their rank, by Kraft's inequality. Each code here
returns its nats for every row. A row has ``shares``, its own label's share of the earlier rows.
"""

from math import log

import numpy as np
from scipy import optimize, special

from ..common.types import Array
from .ball import log_unit_ball

# How far a prediction may be doubted, from hardly at all to wholly. Shape (values, 1).
_DOUBTS = np.geomspace(1e-5, 1, 32)[:, None]
# Nats for doubting probabilities at all. They are so many that the undoubted code needs no price:
# the two together exceed Kraft's sum by e⁻³.
_DOUBT_PRICE = 3.0
# Factors from decision values to logits, with Student's t about 1.5 as the prior of their log.
_SHARPNESS = np.geomspace(1 / 64, 64, 25)
_SHARPNESS_PRIOR = special.log_softmax(-2 * np.log1p(np.log(_SHARPNESS / 1.5) ** 2))


def block_rank(residuals: Array, resolution: float, dimensions: int | None = None) -> float:
    """(d/2)·log Σr² + log v_d, with no residual taken to be below ``resolution``.

    d is the number of residuals, or ``dimensions`` where fewer are free, as about their own mean.
    """
    size = residuals.size if dimensions is None else dimensions
    squares = max(float(np.vdot(residuals, residuals)), size * resolution**2)
    return size / 2 * log(squares) + log_unit_ball(size)


def probability_code(given: Array, shares: Array, weights: Array, seen: int) -> Array:
    """−w·log p, where p is the probability ``given`` to a row's own label.

    It is mixed with the share as if that were one row more than those ``seen``, so that no label is
    impossible.
    """
    return -weights * np.log((seen * given + shares) / (seen + 1))


def doubted_code(given: Array, shares: Array, weights: Array) -> Array:
    """p = (1 − ε)·given + ε·share, at the best of a few ε, which is paid for."""
    nats = -weights * np.log((1 - _DOUBTS) * given + _DOUBTS * shares)
    return nats[np.argmin(nats.sum(axis=1))] + log(len(_DOUBTS)) / len(given)


def robust_code(given: Array, shares: Array, weights: Array, seen: int) -> Array:
    """The probabilities as they are, or doubted if they are far too sure, as a deep tree's are."""
    doubted = doubted_code(given, shares, weights) + _DOUBT_PRICE / len(given)
    return min(probability_code(given, shares, weights, seen), doubted, key=np.sum)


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
