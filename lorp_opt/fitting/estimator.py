"""A scikit-learn estimator of the user's: setting it up, fitting it, and reading its own loss."""

import inspect
import re
from typing import Any

import sklearn
from sklearn.base import clone, is_regressor
from sklearn.pipeline import Pipeline
from sklearn.utils.metadata_routing import process_routing
from sklearn.utils.validation import has_fit_parameter

from ..common.types import Params

_LOSS_PARAMETERS = (
    *("objective", "loss", "loss_function", "criterion"),
    *("application", "app", "objective_type"),  # LightGBM's other names for its objective
)
_NOT_SQUARED = re.compile(
    "quantile|expectile|poisson|gamma|tweedie|absolute|l1|ma.?e|huber|fair|lq|logcosh|squaredlog"
)


def configured(estimator: Any, values: Params, seed: int | None = None) -> Any:
    """A clone with these values. A ``seed`` goes to each ``random_state`` that is unset.

    Example:
        >>> from sklearn.linear_model import Ridge
        >>> configured(Ridge(), {"alpha": 2})
        Ridge(alpha=2)
    """
    made = clone(estimator)
    if values:
        made = made.set_params(**clone(values, safe=False))
    if seed is None:
        return made
    unset = {
        name: seed
        for name, value in made.get_params().items()
        if value is None and name.rpartition("__")[2] == "random_state"
    }
    return made.set_params(**unset)


def fit(estimator: Any, X: Any, y: Any, params: Params) -> Any:
    """Fit it in place, and return it."""
    estimator.fit(*((X,) if y is None else (X, y)), **params)
    return estimator


def weight_argument(estimator: Any, weights: Any) -> Params:
    """What ``fit`` takes the weights by. In a pipeline they go to the last step."""
    if weights is None:
        return {}
    if isinstance(estimator, Pipeline) and not routing():
        name, last = estimator.steps[-1]
        return {f"{name}__{key}": value for key, value in weight_argument(last, weights).items()}
    takes_any = inspect.getfullargspec(inspect.unwrap(estimator.fit)).varkw is not None
    if not (takes_any or has_fit_parameter(estimator, "sample_weight")):
        raise TypeError(f"{type(estimator).__name__}.fit takes no sample_weight.")
    return {"sample_weight": weights}


def step_params(pipeline: Pipeline, params: Params) -> dict[str, Params]:
    """A pipeline's fit parameters, by the name of the step that gets them."""
    found: dict[str, Params] = {name: {} for name, _ in pipeline.steps}
    if params and routing():
        routed = process_routing(pipeline, "fit", **params)
        for name, methods in routed.items():
            found[name] = dict(methods.get("fit_transform") or methods.get("fit") or {})
        return found
    for key, value in params.items():
        name, _, own = key.partition("__")
        found[name][own] = value
    return found


def routing() -> bool:
    """With metadata routing on, a pipeline decides for itself which steps get a parameter."""
    return bool(sklearn.get_config()["enable_metadata_routing"])


def last_step(estimator: Any) -> Any:
    return last_step(estimator.steps[-1][1]) if isinstance(estimator, Pipeline) else estimator


def class_name(estimator: Any) -> str:
    """Such as ``lightgbm.LGBMRegressor``: it needs no import, and a subclass has another."""
    kind = type(estimator)
    return f"{kind.__module__.partition('.')[0]}.{kind.__qualname__}"


def own_loss(estimator: Any) -> str | None:
    """The loss that a regressor is set to fit, if that is not squared error."""
    last = last_step(estimator)
    if not hasattr(last, "__sklearn_tags__") or not is_regressor(last):
        return None
    params = last.get_params(deep=False)
    if class_name(last) == "sklearn.QuantileRegressor":
        return f"quantile={params['quantile']}"
    for name in _LOSS_PARAMETERS:
        value = params.get(name)
        if callable(value) or (isinstance(value, str) and _NOT_SQUARED.search(value.lower())):
            return f"{name}={value!r}"
    return own_loss(params.get("regressor", params.get("estimator")))  # the one that it wraps
