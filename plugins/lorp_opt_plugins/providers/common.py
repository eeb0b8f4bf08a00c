"""What the providers share."""

import copy
from collections.abc import Collection
from typing import Any

import numpy as np
from scipy import sparse

from lorp_opt.plugin import Array, FittedRows


def dense(X: Any, rows: slice = slice(None)) -> Array:
    return np.asarray(X[rows].toarray() if sparse.issparse(X) else X[rows], dtype=float)


def matrix(rows: FittedRows) -> Any:
    """X as an array, or a sparse matrix that can be sliced by rows."""
    X = rows.X

    def numbers() -> Any:
        values = X.tocsr() if sparse.issparse(X) else np.asarray(X)
        return values if values.dtype.kind == "f" else values.astype(float)

    return rows.cached("matrix", numbers)


def weights_of(rows: FittedRows) -> Array:
    return np.ones(len(rows.y)) if rows.weights is None else rows.weights


def only_weights(fit_params: Collection[str]) -> bool:
    return all(name == "sample_weight" for name in fit_params)


def copy_with(fitted: Any, **attributes: Any) -> Any:
    changed = copy.copy(fitted)
    vars(changed).update(attributes)
    return changed


def indicators(fitted: Any, rows: FittedRows) -> Array | None:
    """Marks each row's class, shape (n, K). None for several columns of labels."""
    return rows.y.reshape(-1, 1) == fitted.classes_ if rows.y.size == len(rows.y) else None


def from_probabilities(fitted: Any, p: Array) -> dict[str, Array]:
    return {"predict_proba": p, "predict": fitted.classes_[p.argmax(axis=1)]}


def from_decisions(fitted: Any, values: Array) -> dict[str, Array]:
    """``values`` has shape (n, K), or (n, 1) for the second of two classes."""
    if values.shape[1] == 1:
        labels = fitted.classes_[(values[:, 0] > 0).astype(int)]
        return {"decision_function": values[:, 0], "predict": labels}
    return {"decision_function": values, "predict": fitted.classes_[values.argmax(axis=1)]}
