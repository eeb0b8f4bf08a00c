"""Left-out predictions of bagged forests."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import sparse
from sklearn import ensemble

from lorp_opt import HatProvider
from lorp_opt.plugin import Array, FittedRows

from .common import from_probabilities, matrix

# A row is out of the bag of about 37% of the trees. Fewer than this would do the forest injustice.
_LEAST_TREES = 30


class Forests(HatProvider):
    """Each row is predicted by the trees whose bag it is not in."""

    name = "forests"
    _KINDS = (
        ensemble.RandomForestRegressor,
        ensemble.RandomForestClassifier,
        ensemble.ExtraTreesRegressor,
        ensemble.ExtraTreesClassifier,
    )

    def accepts(self, estimator: Any, X: Any) -> bool:
        return type(estimator) in self._KINDS

    def left_out(self, fitted: Any, rows: FittedRows) -> Mapping[str, Array] | None:
        classify, n = hasattr(fitted, "classes_"), len(rows.y)
        if not fitted.bootstrap or len(fitted.estimators_) < _LEAST_TREES:
            return None
        if classify and fitted.n_outputs_ > 1:
            return None
        X = rows.cached("float32", lambda: _single(matrix(rows)))
        sums = np.zeros((n, len(fitted.classes_) if classify else fitted.n_outputs_))
        counts = np.zeros((n, 1))
        for tree, bag in zip(fitted.estimators_, fitted.estimators_samples_, strict=True):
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


def _single(X: Any) -> Any:
    """As the trees take it unchecked."""
    if not sparse.issparse(X):
        return np.ascontiguousarray(X, dtype=np.float32)
    parts = X.data.astype(np.float32), X.indices.astype(np.int32), X.indptr.astype(np.int32)
    return sparse.csr_matrix(parts, X.shape)
