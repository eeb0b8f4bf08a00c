"""One fit of a black box's estimator: to numbers, or to classes."""

import inspect
import re
from collections.abc import Callable
from typing import Any

import numpy as np
import sklearn
from scipy import special
from sklearn.base import clone
from sklearn.compose import TransformedTargetRegressor
from sklearn.linear_model import GammaRegressor, PoissonRegressor, TweedieRegressor
from sklearn.pipeline import Pipeline
from sklearn.utils.validation import has_fit_parameter

from lorp_opt.plugin import Array, class_codes

Predict = Callable[[Any], Array]

_WITH_LINKS = GammaRegressor, PoissonRegressor, TweedieRegressor, TransformedTargetRegressor
_LOSS_OPTIONS = {
    *("loss", "loss_function", "criterion"),
    *("objective", "objective_type", "application", "app"),
}
# The losses that see y only through the residuals, by their names in the usual libraries.
_OF_RESIDUALS = re.compile(
    r"(reg:|mean_|root_mean_)?(squared|absolute|pseudohuber|quantile)_?error|regression(_l[12])?"
    r"|(multi)?(r?mse|mae|quantile)|l[12q]|l2_root|friedman_mse|huber|fair|expectile|logcosh"
    r"|(squared_)?epsilon_insensitive|linear|square|exponential|deprecated|none"
)


def fit_numbers(
    estimator: Any, X: Any, y: Array, weights: Array, *, center: bool, weight_name: str | None
) -> Predict:
    """With ``center``, the estimator gets y less its mean, which is added to its predictions."""
    mean = weights @ y / weights.sum() if center else 0
    options = {weight_name: weights} if weight_name and np.ptp(weights) > 0 else {}
    try:
        _fit(estimator, X, y - mean, options)
    except Exception:
        if y.min() < 0 or not mean:
            raise
        mean = 0  # its own loss may allow nothing below 0, as Poisson's does
        _fit(estimator, X, y, options)
    return lambda new: np.reshape(estimator.predict(new), len(new)) + mean


def fit_classes(estimator: Any, X: Any, y: Array, weights: Array) -> Predict:
    """y and the predictions are in terms of :func:`~lorp_opt.plugin.class_codes`.

    An early block may lack classes. Those that it has are numbered without gaps, as XGBoost needs.
    """
    codes = class_codes(y.shape[1] + 1)
    present, labels = np.unique((y @ codes.T).argmax(axis=1), return_inverse=True)
    if len(present) == 1:
        return lambda new: np.tile(codes[present], (len(new), 1))
    estimator = _with_numbered_class_weights(estimator, present, len(codes))
    name = weight_name(estimator)
    _fit(estimator, X, labels, {name: weights} if name and not np.allclose(weights, 1) else {})
    return lambda new: _probabilities(estimator, new, len(present)) @ codes[present]


def weight_name(estimator: Any) -> str | None:
    """The argument by which ``fit`` takes weights, if any. A pipeline's go to its last step."""
    if isinstance(estimator, Pipeline):
        step, last = estimator.steps[-1]
        return (name := weight_name(last)) and f"{step}__{name}"
    if has_fit_parameter(estimator, "sample_weight"):
        return "sample_weight"
    # A wrapper, such as a search or a TransformedTargetRegressor, passes on whatever it is given.
    inner = getattr(estimator, "regressor", getattr(estimator, "estimator", None))
    passes_on = inspect.getfullargspec(inspect.unwrap(estimator.fit)).varkw is not None
    return weight_name(inner) if passes_on and hasattr(inner, "fit") else None


def ignores_level(estimator: Any) -> bool:
    """Whether its objective stays the same if a constant is taken from y.

    A relative error, a link or a transform of y does not. Nor, to be safe, does an unknown loss.
    """
    options = estimator.get_params()
    if any(isinstance(part, _WITH_LINKS) for part in (estimator, *options.values())):
        return False
    for key, value in options.items():
        name, text = key.rpartition("__")[2], str(value).lower().partition(":")
        loss = "".join(text) if text[0] == "reg" else text[0]  # CatBoost's end in ":alpha=0.9"
        if name in _LOSS_OPTIONS and not _OF_RESIDUALS.fullmatch(loss):
            return False
        if name in ("link", "family", "reg_sqrt") and value:
            return False
    return True


def _fit(estimator: Any, X: Any, y: Array, options: dict[str, Array]) -> None:
    # Weights are addressed to a pipeline's step by its name, which metadata routing forbids.
    with np.errstate(invalid="ignore"), sklearn.config_context(enable_metadata_routing=False):
        estimator.fit(X, y, **options)


def _with_numbered_class_weights(estimator: Any, present: Array, count: int) -> Any:
    """A clone, in which a ``class_weight`` of all the labels is keyed by the numbers of the fit."""
    numbered = {
        key: {number: given[sorted(given)[place]] for number, place in enumerate(present)}
        for key, given in estimator.get_params().items()
        if key.endswith("class_weight") and isinstance(given, dict) and len(given) == count
    }
    return clone(estimator).set_params(**numbered)


def _probabilities(fitted: Any, X: Any, count: int) -> Array:
    """Shape (rows, count). Rough ones will do, since the model learns a link for them."""
    if hasattr(fitted, "predict_proba"):
        return np.asarray(fitted.predict_proba(X), dtype=float)
    by_pairs = count > 2 and any(
        key.endswith("decision_function_shape") and value == "ovo"
        for key, value in fitted.get_params().items()
    )
    if by_pairs or not hasattr(fitted, "decision_function"):
        return np.eye(count)[np.ravel(fitted.predict(X)).astype(int)]
    values = np.reshape(fitted.decision_function(X), (len(X), -1))
    return special.softmax(np.c_[np.zeros(len(X)), values] if count == 2 else values, axis=1)
