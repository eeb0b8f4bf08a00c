"""Left-out predictions of nearest neighbours, and the path over their number."""

from collections.abc import Collection, Mapping, Sequence
from numbers import Integral
from typing import Any

import numpy as np
from sklearn.utils import _safe_indexing

from lorp_opt import HatProvider, PathProvider
from lorp_opt.plugin import Array, FittedRows

from .common import copy_with, from_probabilities, indicators
from .options import known_kind

_TIE = 1e-6  # distances that differ by less than this share may be ordered either way by rounding


class Neighbors(HatProvider):
    """A query without the row itself. It is exact, but for the order of tied neighbours."""

    name = "neighbors"

    def accepts(self, estimator: Any, X: Any) -> bool:
        return _is_known(estimator)

    def left_out(self, fitted: Any, rows: FittedRows) -> Mapping[str, Array] | None:
        k, targets = fitted.n_neighbors, _targets(fitted, rows)
        if targets is None or k >= len(targets):
            return None
        key = "neighbors", repr(fitted.effective_metric_), repr(fitted.effective_metric_params_)
        distances, nearest = rows.cached(key, fitted.kneighbors)
        if nearest.shape[1] < k:
            distances, nearest = fitted.kneighbors()
        return _predictions(fitted, targets, distances[:, :k], nearest[:, :k])


class FewerNeighbors(PathProvider):
    """The first k neighbours of one query. Where the k-th ties with the next, it asks again."""

    name = "neighbors"

    def parameter(self, estimator: Any, fit_params: Collection[str]) -> str | None:
        known = _is_known(estimator) and isinstance(estimator.n_neighbors, Integral)
        return "n_neighbors" if known and not fit_params else None

    def estimators(self, fitted: Any, values: Sequence[int], rows: FittedRows) -> list[Any] | None:
        fitted.targets = _targets(fitted, rows)  # for predict
        # From half the rows on, scikit-learn changes its algorithm, and so how it breaks ties.
        if fitted.targets is None or fitted.n_neighbors >= fitted.n_samples_fit_ // 2:
            return None
        return [copy_with(fitted, n_neighbors=k) for k in values]

    def predict(self, fitted: Any, values: Sequence[int], X: Any, method: str) -> list[Array]:
        distances, nearest = fitted.kneighbors(X)
        found = []
        for k in values:
            own = _predictions(fitted, fitted.targets, distances[:, :k], nearest[:, :k])[method]
            if k < fitted.n_neighbors:
                tied = np.flatnonzero(distances[:, k - 1] >= (1 - _TIE) * distances[:, k])
                if len(tied):
                    ask = getattr(copy_with(fitted, n_neighbors=k), method)
                    own[tied] = ask(_safe_indexing(X, tied))
            found.append(own)
        return found


def _is_known(estimator: Any) -> bool:
    known = known_kind(estimator, "sklearn.KNeighbors") is not None
    return known and estimator.weights in ("uniform", "distance", None)


def _targets(fitted: Any, rows: FittedRows) -> Array | None:
    """What the neighbours' mean is taken of: y, or the indicators of its classes."""
    return indicators(fitted, rows) if hasattr(fitted, "classes_") else rows.y


def _predictions(fitted: Any, targets: Array, distances: Array, nearest: Array) -> dict[str, Array]:
    """By method, what the estimator makes of these neighbours, shape (rows, k)."""
    weights = np.ones_like(distances)
    if fitted.weights == "distance":
        touching = distances == 0  # such rows share all the weight
        weights = np.where(touching[:, :1], touching, 1 / np.where(touching, 1, distances))
    columns = targets.reshape(len(targets), -1)[nearest].astype(float)
    mean = np.einsum("ik,iko->io", weights, columns) / weights.sum(axis=1, keepdims=True)
    if hasattr(fitted, "classes_"):
        return from_probabilities(fitted, mean)
    return {"predict": mean.reshape(-1, *targets.shape[1:])}
