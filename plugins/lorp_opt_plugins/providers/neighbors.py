"""Left-out predictions of nearest neighbours."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from sklearn import neighbors

from lorp_opt import HatProvider
from lorp_opt.plugin import Array, FittedRows

from .common import from_probabilities, indicators


class Neighbors(HatProvider):
    """A query without the row itself. It is exact, but for the order of tied neighbours."""

    name = "neighbors"
    _KINDS = (neighbors.KNeighborsRegressor, neighbors.KNeighborsClassifier)

    def accepts(self, estimator: Any, X: Any) -> bool:
        return type(estimator) in self._KINDS and estimator.weights in ("uniform", "distance", None)

    def left_out(self, fitted: Any, rows: FittedRows) -> Mapping[str, Array] | None:
        k, classify = fitted.n_neighbors, hasattr(fitted, "classes_")
        targets = indicators(fitted, rows) if classify else rows.y.reshape(len(rows.y), -1)
        if targets is None or k >= len(targets):
            return None
        key = "neighbors", repr(fitted.effective_metric_), repr(fitted.effective_metric_params_)
        distances, nearest = rows.cached(key, fitted.kneighbors)
        if nearest.shape[1] < k:
            distances, nearest = fitted.kneighbors()
        distances, nearest = distances[:, :k], nearest[:, :k]
        weights = np.ones_like(distances)
        if fitted.weights == "distance":
            touching = distances == 0  # such rows share all the weight
            weights = np.where(touching[:, :1], touching, 1 / np.where(touching, 1, distances))
        mean = np.einsum("ik,iko->io", weights, targets[nearest].astype(float))
        mean /= weights.sum(axis=1, keepdims=True)
        return (
            from_probabilities(fitted, mean)
            if classify
            else {"predict": mean.reshape(rows.y.shape)}
        )
