"""A second try for an estimator that fails because its fitted rows lack a class or a label."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from sklearn.base import is_classifier

from ..common.types import Array
from ..held_out.predictions import Predictions
from ..held_out.table import Fold, count_rows, take
from .learners import Learner, fit_whole, refused_rows


def lenient_predictions(learner: Learner, rows: Callable[[], Fold], every_y: Any) -> Predictions:
    """Fit with the classes renumbered without gaps, as XGBoost needs, and predict what rows it can.

    The other rows are marked as refused. A ``OneHotEncoder``, for one, refuses an unseen label.
    ``rows`` gives a fresh copy of the fold, and ``every_y`` is the target of the whole table.
    """
    fold, labels = rows(), None
    y = np.asarray(fold.y)
    if is_classifier(learner.whole) and y.ndim == 1 and y.dtype.kind in "iuf":
        present, codes = np.unique(y, return_inverse=True)
        if 1 < len(present) < len(np.unique(every_y)):
            held = fold.held and replace(fold.held, y=np.searchsorted(present, fold.held.y))
            fold, labels = replace(fold, y=codes, held=held), present
    fitted = fit_whole(learner, fold)
    # If even a training row is refused, raise now and spare the search for refused rows.
    fitted.predict(take(rows().X, np.arange(1)))
    refused = np.zeros(count_rows(fold.X_new), dtype=bool)
    refused[refused_rows(fitted.predict, fold.X_new, np.arange(len(refused)))] = True
    if refused.all():
        fitted.predict(fold.X_new)  # which raises the reason
    # Any row that it takes can stand in for those that it refuses.
    X = take(fold.X_new, np.where(refused, np.argmin(refused), np.arange(len(refused))))

    def source(method: str) -> Array:
        values = getattr(fitted, method)(X)
        return labels[values.astype(int)] if method == "predict" and labels is not None else values

    return Predictions(fitted, X, source, refused, labels)
