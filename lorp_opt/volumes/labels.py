"""The log loss of class labels, which by Kraft's inequality bounds the log of their rank.

A regressor is fitted to the K class indicators. A link takes its held-out indicators h to
probabilities: a softmax of offset + sharpness·h + bend·log h₊, where h₊ is h kept smoothly above 0.
The straight part suits a linear fit. The logarithm suits a local mean, whose h is a probability.
"""

from dataclasses import dataclass
from itertools import product
from math import log

import numpy as np
from scipy import linalg

from ..common.errors import ImpossibleCandidate
from ..common.types import Array
from ..data.arrays import distinct_rows
from ..data.target import Target

#: The ``measure`` of a loss whose rank is a log loss.
LOG_LOSS = "log loss"

_KNEE = 0.1  # the multiple of a class's share below which h₊ leaves h
_MISTAKES = 1.0  # imagined ones, which keep probabilities from 0 and 1 when the classes separate
_WIDTHS = 30.0, 3.0, 1.0  # of the normal priors on the sharpness, the bend and an offset
# Where h already holds probabilities, the link is hardly more than a power and a factor per class.
_LOW_KNEE, _POWER_WIDTHS = 0.003, (0.1, 10.0, 3.0)
_NEWTON_STEPS, _HALVINGS, _SETTLED = 50, 30, 1e-9


@dataclass(frozen=True, eq=False)
class Link:
    """From fitted indicators to probabilities. ``knees`` and ``offsets`` have shape (K,)."""

    sharpness: Array | float
    bend: Array | float = 0.0
    knees: Array | float = 1.0
    offsets: Array | float = 0.0

    @classmethod
    def learn(cls, truth: Array, held_out: Array, weights: Array, linked: bool = False) -> "Link":
        """The likeliest link that rises with h, for indicators of shape (n, K).

        ``linked`` says that ``held_out`` has been through links before.
        """
        knee, priors = (_LOW_KNEE, _POWER_WIDTHS) if linked else (_KNEE, _WIDTHS)
        weights, classes = evidence(weights), truth.shape[1]
        total = weights.sum()
        knees = knee * (weights @ truth + 1 / classes) / (total + 1)
        softened = (total * truth + _MISTAKES / classes) / (total + _MISTAKES)
        terms = np.array([held_out.T, _soft_log(held_out, knees).T])
        widths = np.repeat(priors, [1, 1, classes])
        found = _softmax_regression(terms, softened.T * weights, widths)
        return cls(float(found[0]), float(found[1]), knees, found[2:])

    def logs(self, indicators: Array) -> Array:
        """Log probabilities, shape (k, K)."""
        logits = self.sharpness * indicators + self.bend * _soft_log(indicators, self.knees)
        return _log_softmax((logits + self.offsets).T).T

    def coded(self, values: Array) -> Array:
        """From fitted values to probabilities, both as points of the simplex: shape (k, K − 1)."""
        axes = linalg.helmert(values.shape[1] + 1)
        return np.exp(self.logs(values @ axes + 1 / axes.shape[1])) @ axes.T


def evidence(weights: Array) -> Array:
    """Weights that add up to the effective number of rows, (Σw)²/Σw²."""
    return weights * (weights.sum() / (weights @ weights))


def label_ranks(target: Target, held_out: Array, rows: Array | None = None) -> tuple[float, float]:
    """The nats that code the labels with these held-out predictions of y, and with none.

    Only ``rows`` are predicted, if given. The others are coded by the classes' shares, as all are
    without predictions. Each free share, and the link's sharpness, cost ½·log of the labels'
    information, n·Σ share·(1 − share).

    Example:
        >>> import numpy as np
        >>> from lorp_opt.plugin import Target
        >>> y = np.tile([[0.5**0.5], [-(0.5**0.5)]], (20, 1))  # the corners of two classes
        >>> own, null = label_ranks(Target(y, np.ones(40)), 0.8 * y)
        >>> bool(own < null)
        True
    """
    truth, fitted = _as_indicators(target.y, held_out)
    weights, own = evidence(target.weights), slice(None) if rows is None else rows
    counts = weights @ truth
    price = log(1 + counts @ (1 - counts / counts.sum())) / 2
    null = _entropy(counts) + (len(counts) - 1) * price
    truth, fitted, weights = truth[own], fitted[own], weights[own]
    logs = Link.learn(truth, fitted, weights).logs(fitted)
    gain = _entropy(weights @ truth) + weights @ np.sum(truth * logs, axis=1) - price
    return null - float(gain), null


def _entropy(counts: Array) -> float:
    counts = counts[counts > 0]
    return float(counts @ np.log(counts.sum() / counts))


def _as_indicators(y: Array, fitted: Array) -> tuple[Array, Array]:
    """Both under the affine map that takes y's distinct rows to the class indicators."""
    first, labels = distinct_rows(y)
    if len(first) > y.shape[1] + 1:
        raise ImpossibleCandidate(f"a log loss needs labels, and y has {len(first):,} values")
    center, identity = y[first].mean(axis=0), np.eye(len(first))
    mapping = np.linalg.pinv(y[first] - center, rcond=1e-9)
    return identity[labels], (fitted - center) @ mapping + 1 / len(first)


def _soft_log(values: Array, knees: Array | float) -> Array:
    """log((h + √(h² + 4·knee²))/2) − log knee: a logarithm above the knee, and odd about 0."""
    return np.arcsinh(values / (2 * knees))


def _log_softmax(logits: Array) -> Array:
    """Over the first axis."""
    shifted = logits - logits.max(axis=0)
    return shifted - np.log(np.exp(shifted).sum(axis=0))


def _softmax_regression(terms: Array, counts: Array, widths: Array) -> Array:
    """A slope of at least 0 for each of d terms, then an offset for each class, by Newton's method.

    Args:
        terms: Shape (d, K, n).
        counts: Shape (K, n), the weight that each row gives to each class.
        widths: Shape (d + K,), the deviations of normal priors about 0.
    """
    d, weights, prior = len(terms), counts.sum(axis=0), widths**-2.0

    def at(point: Array) -> tuple[float, Array]:
        logs = _log_softmax(np.tensordot(point[:d], terms, 1) + point[d:, None])
        return float(prior @ point**2 / 2 - np.vdot(counts, logs)), np.exp(logs)

    point = np.eye(len(widths))[0]
    loss, chances = at(point)
    for _ in range(_NEWTON_STEPS):
        expected = chances * weights
        errors, spread = expected - counts, terms - np.sum(terms * chances, axis=1, keepdims=True)
        slope = np.r_[np.tensordot(terms, errors, 2), errors.sum(axis=1)] + prior * point
        pulls = spread * expected
        across, among = pulls.sum(axis=2), np.diag(expected.sum(axis=1)) - expected @ chances.T
        within = pulls.reshape(d, -1) @ spread.reshape(d, -1).T
        curvature = np.block([[within, across], [across.T, among]]) + np.diag(prior)
        step = _bounded_step(curvature, slope, point, d)
        if -slope @ step < _SETTLED:
            break
        for _ in range(_HALVINGS):
            if (trial := at(point + step))[0] <= loss:
                break
            step /= 2
        point, (loss, chances) = point + step, trial
    return point


def _bounded_step(curvature: Array, slope: Array, point: Array, bounded: int) -> Array:
    """The step to the quadratic's minimum, among points whose first entries are at least 0."""
    steps = []
    for held in product((False, True), repeat=bounded):
        free = ~np.r_[held, np.zeros(len(point) - bounded, dtype=bool)]
        step = np.where(free, 0, -point)
        step[free] = -np.linalg.solve(curvature[free][:, free], (slope + curvature @ step)[free])
        if (point + step)[:bounded].min() >= 0:
            if not any(held):
                return step
            steps.append(step)
    return min(steps, key=lambda step: step @ (slope + curvature @ step / 2))
