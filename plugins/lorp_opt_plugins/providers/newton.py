"""One Newton step from a penalised linear fit to the fit without a row.

With H the Hessian of the whole objective, row i has the leverage qᵢ = xᵢᵀH⁻¹xᵢ. If its loss has
the slope gᵢ and the curvature dᵢ in its linear prediction ηᵢ, then without it that prediction is

    ηᵢ + qᵢ·gᵢ / (1 − dᵢ·qᵢ).

This is exact for squared error. With several predictions a row, q, g and d are matrices.

It holds only at the optimum, and only if H has every direction that the fit uses. A solver that
stopped early breaks the first, and columns of very different sizes the second. There is then no
step, and the setting goes to folds.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import linalg

from lorp_opt.plugin import Array, blocks

from .common import dense

_SLACK = 1e-6  # of 1 − d·q, below which a row is fitted by itself alone
_RANK = 1e-11  # eigenvalues of H below this share of the largest are taken for 0
_UNSEEN = 1e-6  # the share of a fit's variance that may lie along those
_UNFINISHED = 0.02  # the distance to the optimum over the size of the fit, both measured by H


@dataclass(frozen=True, eq=False)
class LinearFit:
    """A solver's answer.

    Attributes:
        coefficients: Shape (p, outputs).
        eta, slope: Shape (n, outputs): the linear predictions, and the rows' g.
        ridge, lasso: The factors of ½·Σ coefficient² and of Σ |coefficient| in the objective.
    """

    coefficients: Array
    eta: Array
    slope: Array
    ridge: float
    lasso: float = 0.0

    def gradient(self, X: Any) -> Array:
        """The gradient of the objective with respect to the coefficients."""
        pull = self.ridge * self.coefficients + self.lasso * np.sign(self.coefficients)
        return X.T @ self.slope + pull


class Spectrum:
    """XᵀDX about the weighted mean, decomposed once for the steps at every ridge."""

    def __init__(
        self, X: Any, curvature: Array, intercept: bool, columns: Any = slice(None)
    ) -> None:
        self._X, self._curvature, self._columns = X, curvature, columns
        parts = blocks(*X.shape)
        self._constant = 1 / curvature.sum() if intercept else 0.0
        self._centre = centre = self._constant * (X.T @ curvature)[columns]

        def centred(rows: slice) -> Array:
            return dense(X, rows)[:, columns] - centre

        if len(centre) <= X.shape[0]:
            gram = sum((each := centred(rows)).T @ (curvature[rows, None] * each) for rows in parts)
            self._values, vectors = np.linalg.eigh(gram)
            self._squares = np.empty((X.shape[0], len(centre)))
            for rows in parts:
                self._squares[rows] = (centred(rows) @ vectors) ** 2
            self._along = lambda directions: vectors.T @ directions
        else:
            span = _RowSpan(centred(slice(None)))
            points = span.points
            self._values, vectors = np.linalg.eigh(points.T @ (curvature[:, None] * points))
            self._squares = (points @ vectors) ** 2
            self._along = lambda directions: vectors.T @ span.along(directions)

    def step(self, fit: LinearFit, *, hold_intercept: bool) -> Array | None:
        """The change of each row's η if it is left out, shape (n, outputs). None if unreliable."""
        values = self._values + fit.ridge
        kept = values > _RANK * values.max(initial=0)
        inverse = np.divide(1, values, out=np.zeros_like(values), where=kept)
        total = fit.slope.sum(axis=0)  # the gradient by the intercept
        gradient = fit.gradient(self._X)[self._columns] - np.outer(self._centre, total)
        gap = inverse @ self._along(gradient) ** 2 + self._constant * total**2
        own = self._along(fit.coefficients[self._columns]) ** 2
        size = np.where(kept, values, 0) @ own + self._constant * np.sum(fit.slope**2, axis=0)
        if np.any(gap > _UNFINISHED**2 * size):
            return None
        if not kept.all():
            mean = self._constant * self._curvature @ fit.eta
            whole = self._curvature @ (fit.eta - mean) ** 2
            if np.any(np.abs(np.where(kept, self._values, 0) @ own - whole) > _UNSEEN * whole):
                return None
        leverage = self._squares @ inverse + self._constant
        slack = 1 - self._curvature * leverage
        if slack.min() < _SLACK:
            return None
        if hold_intercept:
            leverage = leverage - self._constant
        return (leverage / slack)[:, None] * fit.slope


class _RowSpan:
    """The rows of a wide X in n columns. A ridge does not notice the rotation.

    Attributes:
        whole: Whether rounding has lost none of the n directions.
    """

    def __init__(self, X: Array) -> None:
        values, vectors = np.linalg.eigh(X @ X.T)
        kept, roots = values > _RANK * values.max(), np.sqrt(np.maximum(values, 0))
        self.points, self.whole = vectors * roots, bool(kept.all())
        self._X, self._back = X, vectors * np.divide(1, roots, out=np.zeros(len(X)), where=kept)

    def along(self, directions: Array) -> Array:
        """Directions among X's columns, shape (p, k), in the rotated ones, shape (n, k)."""
        return self._back.T @ (self._X @ directions)


def multinomial_step(
    X: Any, fit: LinearFit, p: Array, weights: Array, intercept: bool, active: Array
) -> Array | None:
    """The change of the logits, shape (n, K), with the intercepts held.

    ``active`` marks the coefficients that are free, shape (K, columns).
    """
    (n, count), gradient = p.shape, fit.gradient(X)
    if active.all() and X.shape[1] > n:
        if not (span := _RowSpan(dense(X))).whole:
            return None
        X, gradient, active = span.points, span.along(gradient), np.ones((count, n), dtype=bool)
    used = active.any(axis=0)
    free = np.c_[active[:, used], np.full(count, intercept)]
    width, parts = free.shape[1], blocks(n, count * count * free.shape[1])

    def design(rows: slice) -> Array:
        return np.c_[dense(X, rows)[:, used], np.ones(len(p[rows]))]

    hessian = np.zeros((count * width,) * 2)
    for rows in parts:  # a row's curvature is w·(diag(p) − ppᵀ)
        x = design(rows)
        rooted = (np.sqrt(weights[rows, None]) * p[rows])[:, :, None] * x[:, None]
        hessian -= (flat := rooted.reshape(len(x), -1)).T @ flat
        for k in range(count):
            block = slice(k * width, (k + 1) * width)
            hessian[block, block] += x.T @ ((weights[rows] * p[rows, k])[:, None] * x)
    constants = slice(width - 1, None, width)
    held = linalg.pinvh(hessian[constants, constants], rtol=_RANK) if intercept else 0
    # Adding one number to every logit changes nothing, so H is singular but for this small ridge.
    penalties = np.tile(np.r_[np.full(width - 1, fit.ridge), 0], count) + _RANK * np.diag(hessian)
    chosen = np.ix_(free.ravel(), free.ravel())
    inverse = np.zeros_like(hessian)
    try:
        inverse[chosen] = np.linalg.inv((hessian + np.diag(penalties))[chosen])
    except np.linalg.LinAlgError:
        return None
    gradient = np.c_[gradient[used].T, fit.slope.sum(axis=0)].ravel()
    moves = fit.eta - np.average(fit.eta, 0, weights) if intercept else fit.eta
    size = weights @ (np.sum(p * moves**2, axis=1) - np.sum(p * moves, axis=1) ** 2)
    size += fit.ridge * np.sum(fit.coefficients**2)
    if gradient @ inverse @ gradient > _UNFINISHED**2 * size:
        return None
    # The same freedom would swamp the leverages, so they are of logits about their mean.
    centring = np.eye(count) - 1 / count
    inverse = np.einsum(
        "ak,kilj,lb->aibj",
        centring,
        inverse.reshape(count, width, count, width),
        centring,
        optimize=True,
    )
    inverse = inverse.transpose(1, 0, 2, 3).reshape(width, -1)
    change = np.empty_like(p)
    for rows in parts:
        x, q = design(rows), p[rows]
        leverage = np.einsum("ikj,ij->ik", (x @ inverse).reshape(len(x), -1, width), x)
        leverage = leverage.reshape(-1, count, count)
        curvature = weights[rows, None, None] * (q[:, :, None] * (np.eye(count) - q[:, None]))
        slack = np.eye(count) - curvature @ leverage
        if np.linalg.det(slack).min() < _SLACK**2:
            return None
        slope = fit.slope[rows, :, None]
        change[rows] = ((leverage - held) @ np.linalg.solve(slack, slope))[:, :, 0]
    return change
