"""scikit-learn's most used scores, each with a term for every row.

The terms' mean is the score, and a row's term is what it adds to the score, to first order. They
let two settings be compared row by row. These forms also skip scikit-learn's checks of the input,
which on a small table take longer than a fit. So each returns None unless the case is a plain one.
"""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy import sparse
from sklearn.base import is_classifier

from ..common.types import Array
from .predictions import Predictions

Metric = Callable[[Array, Predictions], Array | None]


def row_terms(name: object, y: Array, predictions: Predictions) -> Array | None:
    """The terms of the scorer of this name, for y of shape (n,)."""
    if not isinstance(name, str) or len(y) < 2:
        return None
    metrics = _OF_CLASSES if is_classifier(predictions.estimator) else _OF_NUMBERS
    with np.errstate(all="ignore"):
        terms = metrics[name](y, predictions) if name in metrics else None
    return terms if terms is not None and np.isfinite(terms).all() else None


def _of_residuals(terms: Callable[[Array, Array], Array]) -> Metric:
    def metric(y: Array, predictions: Predictions) -> Array | None:
        if y.dtype.kind not in "iuf" or (y.dtype.kind == "f" and y.dtype != np.float64):
            return None
        values = _plain(predictions("predict"), y.shape)
        if values is None or values.dtype.kind != "f":
            return None
        # scikit-learn rounds whole numbers to the precision of the predictions.
        exact = values.dtype == np.float64 or y.dtype == np.float64
        return terms(y - values, y) if exact else None

    return metric


def _root_mean_square(residuals: Array, y: Array) -> Array:
    root = np.sqrt(np.mean(residuals**2))
    return -(root + residuals**2 / root) / 2


def _of_labels(terms: Callable[[Array, Array, Array], Array | None]) -> Metric:
    """``terms`` takes the places of the true and the predicted labels, and the classes."""

    def metric(y: Array, predictions: Predictions) -> Array | None:
        classes = predictions.classes
        true, predicted = (
            _places(y, classes),
            _places(_plain(predictions("predict"), y.shape), classes),
        )
        if true is None or predicted is None or len(np.unique(true)) < len(classes):
            return None
        return terms(true, predicted, classes)

    return metric


def _balanced_accuracy(true: Array, predicted: Array, classes: Array) -> Array:
    return (true == predicted) * len(true) / (len(classes) * np.bincount(true)[true])


def _f1(true: Array, predicted: Array, classes: Array, average: str) -> Array | None:
    """A class has F = 2·hits / (its rows + its predictions). The terms linearise that ratio."""
    n, rows = len(true), np.bincount(true)
    if average == "binary" and (len(classes) != 2 or 1 not in classes.tolist()):
        return None
    shares = {
        "binary": np.array([each == 1 for each in classes.tolist()], dtype=float),
        "macro": np.full(len(rows), 1 / len(rows)),
        "weighted": rows / n,
    }[average]
    counted = rows + np.bincount(predicted, minlength=len(rows))
    f = 2 * np.bincount(true, true == predicted) / counted
    slope = shares * n / counted
    return (
        shares @ f
        + slope[true] * (2 * (true == predicted) - f[true])
        - slope[predicted] * f[predicted]
    )


def _roc_auc(y: Array, predictions: Predictions) -> Array | None:
    """Each row counts the rows of the other class that it is rightly ordered against."""
    true = _places(y, predictions.classes)
    if true is None or len(predictions.classes) != 2 or true.all() or not true.any():
        return None
    if predictions.offers("decision_function"):
        values = _plain(predictions("decision_function"), y.shape)
    else:
        values = _plain(predictions("predict_proba"), (len(y), 2))
        values = None if values is None else values[:, 1]
    if values is None or not np.isfinite(values).all():
        return None
    positive, ordered = true == 1, np.empty(len(y))
    for own, sign in ((positive, 1), (~positive, -1)):
        mine, others = sign * values[own], np.sort(sign * values[~own])
        below = np.searchsorted(others, mine, "left") + np.searchsorted(others, mine, "right")
        ordered[own] = below / (2 * len(others))
    area = ordered[positive].mean()
    return area + (ordered - area) * len(y) / np.bincount(true)[true]


def _log_likelihood(y: Array, predictions: Predictions) -> Array | None:
    classes = predictions.classes
    true = _places(y, classes)
    if true is None or not 1 < len(classes) == len(np.unique(true)):
        return None
    p = _plain(predictions("predict_proba"), (len(y), len(classes)))
    if p is None or p.dtype != np.float64 or p.min() < 0 or p.max() > 1:
        return None
    if len(classes) == 2:
        p = np.c_[1 - p[:, 1], p[:, 1]]
    least = np.finfo(float).eps
    return np.log(np.clip(p[np.arange(len(y)), true], least, 1 - least))


def _plain(values: Array, shape: tuple[int, ...]) -> Array | None:
    return None if sparse.issparse(values) or np.shape(values) != shape else np.asarray(values)


def _places(labels: Array | None, classes: Array) -> Array | None:
    """Each label's place among the sorted classes, or None if one has none."""
    if labels is None or classes.ndim != 1:
        return None
    try:
        if not (classes[:-1] < classes[1:]).all():
            return None
        places = np.minimum(np.searchsorted(classes, labels), len(classes) - 1)
        return places if (classes[places] == labels).all() else None
    except TypeError:  # they are of unlike types
        return None


_OF_NUMBERS: dict[str, Metric] = {
    "r2": _of_residuals(lambda r, y: 1 - r**2 / np.var(y)),
    "neg_mean_squared_error": _of_residuals(lambda r, y: -(r**2)),
    "neg_root_mean_squared_error": _of_residuals(_root_mean_square),
    "neg_mean_absolute_error": _of_residuals(lambda r, y: -np.abs(r)),
}
_OF_CLASSES: dict[str, Metric] = {
    "accuracy": _of_labels(lambda true, predicted, classes: 1.0 * (true == predicted)),
    "balanced_accuracy": _of_labels(_balanced_accuracy),
    "f1": _of_labels(partial(_f1, average="binary")),
    "f1_macro": _of_labels(partial(_f1, average="macro")),
    "f1_weighted": _of_labels(partial(_f1, average="weighted")),
    "roc_auc": _roc_auc,
    "neg_log_loss": _log_likelihood,
}
