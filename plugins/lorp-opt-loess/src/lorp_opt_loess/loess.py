"""Cleveland's locally weighted regression."""

from math import ceil

import numpy as np
from scipy.spatial.distance import cdist

from lorp_opt import Float, Int, RegressorFamily
from lorp_opt.plugin import Array, Dataset, Parameter, Params, Rows, State, blocks


class Loess(RegressorFamily):
    """At each point, a polynomial fitted to the nearest ``span`` of the rows by tricube weights.

    ``degree`` 2 adds each feature's square, but no products.
    """

    name = "loess"

    def space(self, data: Dataset) -> dict[str, Parameter]:
        least = min((2 * data.p + 4) / data.n, 0.5)
        return {
            "span": Float(least, 1, log=True, start=0.3, minimum=1e-9, maximum=1),
            "degree": Int(0, 2, start=1, minimum=0, maximum=2),
        }

    def effort(self, params: Params) -> float:
        return 3

    def hat(self, data: Dataset, params: Params) -> Array:
        parts = blocks(data.n, data.n * (2 * data.p + 1))
        return np.vstack([_weights(data.X[rows], data.X, data.weights, params) for rows in parts])

    def fit(self, data: Dataset, params: Params) -> State:
        return {"X": data.X, "y": data.y, "weights": data.weights}

    def predict(self, state: State, params: Params, new: Rows) -> Array:
        X, weights = state["X"], state["weights"]
        parts = blocks(new.n, len(X) * (2 * new.p + 1))
        return np.concatenate(
            [_weights(new.X[rows], X, weights, params) @ state["y"] for rows in parts]
        )


def _weights(points: Array, X: Array, precisions: Array, params: Params) -> Array:
    """For each point, the weights on y that give its local polynomial's value there."""
    distances = cdist(points, X)
    last = min(ceil(params["span"] * len(X)), len(X)) - 1
    # A little beyond the last neighbour, so that rows tied with it do not all get zero.
    radii = np.partition(distances, last, axis=1)[:, [last]] * (1 + 1e-6) + 1e-12
    local = precisions * (1 - np.minimum(distances / radii, 1) ** 3) ** 3
    local /= local.sum(axis=1, keepdims=True)
    if params["degree"] == 0:
        return local

    origins = local @ X
    offsets, own = X - origins[:, None], points - origins
    if params["degree"] == 2:
        variances = np.einsum("in,inp->ip", local, offsets**2)
        offsets = np.concatenate([offsets, offsets**2 - variances[:, None]], axis=2)
        own = np.hstack([own, own**2 - variances])
    moments = (offsets * local[:, :, None]).swapaxes(1, 2) @ offsets
    # The pseudo-inverse leaves out features that are constant nearby.
    slopes = (
        np.linalg.pinv(moments + 1e-18 * np.eye(own.shape[1]), 1e-10, hermitian=True)
        @ own[:, :, None]
    )
    flat = np.trace(moments, axis1=1, axis2=2)[:, None] < 1e-16
    return local * (1 + np.where(flat, 0, (offsets @ slopes)[:, :, 0]))
