"""Calling a scikit-learn scorer on predictions that have already been made.

A scorer expects an estimator, which it asks to predict. It is handed a stand-in instead.
"""

import inspect
import re
from collections.abc import Callable
from functools import partial
from numbers import Real
from typing import Any

import pandas as pd
from sklearn import metrics
from sklearn.base import is_classifier
from sklearn.utils import Tags, get_tags

from ..common.errors import unknown
from ..common.types import Array, Params
from .predictions import Predictions

Scorer = Callable[..., float]


class StandIn:
    """Answers as a fitted estimator would, but only for the rows of ``predictions``."""

    def __init__(self, predictions: Predictions) -> None:
        self._predictions = predictions

    def __sklearn_tags__(self) -> Tags:
        return get_tags(self._predictions.estimator)

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        metric = metrics.accuracy_score if is_classifier(self) else metrics.r2_score
        return metric(y, self.predict(X), sample_weight=sample_weight)

    def __getattr__(self, name: str) -> Any:
        if name == "classes_":
            return self._predictions.classes
        if not self._predictions.offers(name):
            raise AttributeError(name)

        def method(X: Any) -> Array:
            own = self._predictions.X
            if X is not own and not pd.DataFrame(X).equals(pd.DataFrame(own)):
                raise ValueError("a scoring function must predict the very X that it is given")
            return self._predictions(name)

        method.__name__ = name  # a scorer tells by this which method it has been given
        return method


def checked_scorer(scoring: Any) -> Scorer:
    """One scorer, from its name or itself."""
    if isinstance(scoring, str) and scoring not in metrics.get_scorer_names():
        raise unknown("scoring", scoring, metrics.get_scorer_names())
    module = getattr(scoring, "__module__", "") or ""
    is_bare_metric = re.match(r"sklearn\.metrics\.(?!_scorer)", module)
    if is_bare_metric or not (isinstance(scoring, str) or callable(scoring)):
        raise ValueError(
            "scoring takes one scorer: its name, the result of sklearn.metrics.make_scorer, or a "
            f"function of (estimator, X, y). It got {scoring!r}."
        )
    return metrics.get_scorer(scoring)


def needs_only_predictions(scoring: Any) -> bool:
    """Whether it is a name or comes from ``make_scorer``, and so looks at neither X nor a model."""
    return isinstance(scoring, str) or type(scoring) is type(metrics.get_scorer("r2"))


def takes_weights(scorer: Any) -> bool:
    # scikit-learn has no public way to a scorer's metric, or to the arguments that it passes.
    metric = scorer._score_func if needs_only_predictions(scorer) else scorer
    return "sample_weight" in inspect.signature(metric).parameters


def is_negated(scorer: Any) -> bool:
    """Whether ``make_scorer`` made it from a loss."""
    return needs_only_predictions(scorer) and scorer._sign < 0


def metric_of(scoring: Any) -> tuple[str, Params]:
    """The name of the function that a scorer was made from, and its arguments that are numbers."""
    metric: Any = checked_scorer(scoring)
    arguments: Params = {}
    if needs_only_predictions(metric):
        metric, arguments = metric._score_func, metric._kwargs
    while isinstance(metric, partial):
        metric, arguments = metric.func, metric.keywords | arguments
    numbers = {key: float(value) for key, value in arguments.items() if isinstance(value, Real)}
    return getattr(metric, "__name__", type(metric).__name__), numbers


def is_for_classes(scoring: Any) -> bool:
    """Whether it names one of scikit-learn's scorers of labels or probabilities."""
    metric = getattr(metrics, metric_of(scoring)[0], None) if isinstance(scoring, str) else None
    return getattr(metric, "__module__", "").endswith(("._classification", "._ranking"))
