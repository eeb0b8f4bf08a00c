"""A second try for an estimator that fails because its fitted rows lack a class or a label."""

import copy
from typing import Any

import numpy as np
from sklearn.base import is_classifier

from ..common.types import Array
from ..fitting.estimator import fit
from ..held_out.predictions import Predictions
from ..held_out.splits import Split
from ..held_out.table import UserData, take


def lenient_predictions(estimator: Any, table: UserData, split: Split) -> Predictions:
    """Fit with the classes renumbered without gaps, as XGBoost needs, and predict what rows it can.

    The other rows are marked as refused. A ``OneHotEncoder``, for one, refuses an unseen label.
    """
    fold, labels = table.fold(split, estimator), None
    y = np.asarray(fold.y)
    if is_classifier(estimator) and y.ndim == 1 and y.dtype.kind in "iuf":
        present, codes = np.unique(y, return_inverse=True)
        if 1 < len(present) < len(np.unique(table.y)):
            y, labels = codes, present
    fitted = fit(copy.deepcopy(estimator), fold.X, fold.y if labels is None else y, fold.params)
    # If even a training row is refused, raise now and spare the search for refused rows.
    fitted.predict(take(table.fold(split, estimator).X, np.arange(1)))
    refused = np.zeros(len(split.test), dtype=bool)
    refused[_refused(fitted, fold.X_new, np.arange(len(refused)))] = True
    if refused.all():
        fitted.predict(fold.X_new)  # which raises the reason
    # Any row that it takes can stand in for those that it refuses.
    X = take(fold.X_new, np.where(refused, np.argmin(refused), np.arange(len(refused))))

    def source(method: str) -> Array:
        values = getattr(fitted, method)(X)
        return labels[values.astype(int)] if method == "predict" and labels is not None else values

    return Predictions(fitted, X, source, refused, labels)


def _refused(fitted: Any, X: Any, rows: Array) -> list[int]:
    """Those of the rows on which ``predict`` raises, found by halving."""
    try:
        fitted.predict(take(X, rows))
    except ValueError:
        if len(rows) == 1:
            return [rows[0]]
        return [row for half in np.array_split(rows, 2) for row in _refused(fitted, X, half)]
    return []
