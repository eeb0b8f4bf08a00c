"""Left-out predictions of bagged forests, and the path over their number of trees."""

from collections.abc import Collection, Mapping, Sequence
from numbers import Integral
from typing import Any

import numpy as np
from scipy import sparse

from lorp_opt import HatProvider, PathProvider
from lorp_opt.plugin import Array, FittedRows

from .common import copy_with, from_probabilities, matrix, only_weights, weights_of
from .options import known_kind

# Only about 37% of the trees predict a left-out row, which makes a smaller forest look too poor.
_LEAST_TREES = 30
# Bags are drawn by weight. A row that a bag expects to draw m times is out of a share exp(−m) of
# the bags, so a heavy row would be predicted by a handful of trees.
_MOST_DRAWS = 1.25
_KINDS = ("sklearn.RandomForest", "sklearn.ExtraTrees")


class Forests(HatProvider):
    """Each row is predicted by the trees whose bag it is not in."""

    name = "forests"

    def accepts(self, estimator: Any, X: Any) -> bool:
        # "balanced_subsample" weights the rows of a bag after they are drawn.
        even = getattr(estimator, "class_weight", None) in (None, "balanced_subsample")
        return known_kind(estimator) in _KINDS and even

    def left_out(self, fitted: Any, rows: FittedRows) -> Mapping[str, Array] | None:
        classify, n = hasattr(fitted, "classes_"), len(rows.y)
        if not fitted.bootstrap or len(fitted.estimators_) < _LEAST_TREES:
            return None
        if classify and fitted.n_outputs_ > 1:
            return None
        bags, weights = fitted.estimators_samples_, weights_of(rows)
        if len(bags[0]) * weights.max() > _MOST_DRAWS * weights.sum():
            return None
        X = rows.cached("float32", lambda: _float32(matrix(rows)))
        sums = np.zeros((n, len(fitted.classes_) if classify else fitted.n_outputs_))
        counts = np.zeros((n, 1))
        for tree, bag in zip(fitted.estimators_, bags, strict=True):
            out = np.flatnonzero(np.bincount(bag, minlength=n) == 0)
            predict = tree.predict_proba if classify else tree.predict
            if len(out):
                sums[out] += predict(X[out], check_input=False).reshape(len(out), -1)
                counts[out] += 1
        if not counts.all():
            return None
        mean = sums / counts
        if classify:
            return from_probabilities(fitted, mean)
        return {"predict": mean[:, 0] if mean.shape[1] == 1 else mean}


class FewerTrees(PathProvider):
    """A forest draws its trees' seeds in turn, so its first trees are the smaller forest."""

    name = "forests"

    def parameter(self, estimator: Any, fit_params: Collection[str]) -> str | None:
        known = known_kind(estimator) in _KINDS and isinstance(estimator.n_estimators, Integral)
        return "n_estimators" if known and only_weights(fit_params) else None

    def estimators(self, fitted: Any, values: Sequence[int], rows: FittedRows) -> list[Any]:
        trees = fitted.estimators_
        return [copy_with(fitted, n_estimators=k, estimators_=trees[:k]) for k in values]


def _float32(X: Any) -> Any:
    """X in the form that a tree takes when it does not check its input."""
    if not sparse.issparse(X):
        return np.ascontiguousarray(X, dtype=np.float32)
    parts = X.data.astype(np.float32), X.indices.astype(np.int32), X.indptr.astype(np.int32)
    return sparse.csr_matrix(parts, X.shape)
