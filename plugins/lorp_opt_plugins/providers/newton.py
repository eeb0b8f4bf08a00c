"""One Newton step from a penalised linear fit to the fit without a row.

With H the Hessian of the whole objective, row i has the leverage qᵢ = xᵢᵀH⁻¹xᵢ. If its loss has
the slope gᵢ and the curvature dᵢ in its linear prediction ηᵢ, then without it that prediction is

    ηᵢ + qᵢ·gᵢ / (1 − dᵢ·qᵢ).

This is exact for squared error. With several predictions a row, q, g and d are matrices.
"""

from typing import Any

import numpy as np
from scipy import linalg

from lorp_opt.plugin import Array, blocks

from .common import dense

_SLACK = 1e-6  # of 1 − d·q, below which a row is fitted by itself alone
_RANK = 1e-11  # eigenvalues of H below this share of the largest are taken for 0


class Spectrum:
    """XᵀDX about the weighted mean, decomposed once for the leverages at every ridge λ."""

    def __init__(
        self, X: Any, curvature: Array, intercept: bool, columns: Any = slice(None)
    ) -> None:
        parts = blocks(*X.shape)
        self._constant = 1 / curvature.sum() if intercept else 0.0
        centre = self._constant * (X.T @ curvature)[columns]

        def centred(rows: slice) -> Array:
            return dense(X, rows)[:, columns] - centre

        if len(centre) <= X.shape[0]:
            gram = sum((each := centred(rows)).T @ (curvature[rows, None] * each) for rows in parts)
            self._values, vectors = np.linalg.eigh(gram)
            self._squares = np.empty((X.shape[0], len(centre)))
            for rows in parts:
                self._squares[rows] = (centred(rows) @ vectors) ** 2
        else:  # in the span of the rows
            points = row_coordinates(centred(slice(None)))
            self._values, vectors = np.linalg.eigh(points.T @ (curvature[:, None] * points))
            self._squares = (points @ vectors) ** 2

    def leverages(self, ridge: float) -> tuple[Array, float]:
        """q, and the part of it that is the intercept's."""
        values = self._values + ridge
        kept = values > _RANK * values.max(initial=0)
        inverse = np.divide(1, values, out=np.zeros_like(values), where=kept)
        return self._squares @ inverse + self._constant, self._constant


def row_coordinates(X: Array) -> Array:
    """The same rows in at most n columns. A ridge does not notice the rotation."""
    values, vectors = np.linalg.eigh(X @ X.T)
    return vectors * np.sqrt(np.maximum(values, 0))


def step(leverage: Array, held: float, slope: Array, curvature: Array) -> Array | None:
    """The change of η, shape (n, outputs). ``held`` is the part of q that is to stay put."""
    slack = 1 - curvature * leverage
    return None if slack.min() < _SLACK else ((leverage - held) / slack)[:, None] * slope


def multinomial_step(
    X: Any, p: Array, own: Array, weights: Array, ridge: float, intercept: bool, active: Array
) -> Array | None:
    """The change of the logits, shape (n, K), with the intercepts held.

    ``active`` marks the coefficients that are free, shape (K, columns).
    """
    n, count = p.shape
    if active.all() and X.shape[1] > n:
        X = row_coordinates(dense(X))
        active = np.ones((count, n), dtype=bool)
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
    held = intercept * linalg.pinvh(hessian[constants, constants], rtol=_RANK)
    # Adding one number to every logit changes nothing, so H is singular but for this small ridge.
    penalties = np.tile(np.r_[np.full(width - 1, ridge), 0], count) + _RANK * np.diag(hessian)
    chosen = np.ix_(free.ravel(), free.ravel())
    inverse = np.zeros_like(hessian)
    try:
        inverse[chosen] = np.linalg.inv((hessian + np.diag(penalties))[chosen])
    except np.linalg.LinAlgError:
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
        slope = (weights[rows, None] * (q - own[rows]))[:, :, None]
        change[rows] = ((leverage - held) @ np.linalg.solve(slack, slope))[:, :, 0]
    return change
