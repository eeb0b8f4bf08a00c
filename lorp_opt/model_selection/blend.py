"""A mixture of a search's best settings, and the methods by which a search predicts."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy import sparse
from sklearn.base import BaseEstimator, is_classifier
from sklearn.metrics import accuracy_score, r2_score
from sklearn.utils import Tags, get_tags
from sklearn.utils.metaestimators import available_if
from sklearn.utils.validation import check_is_fitted

from ..common.types import Array, Params
from .race import Race

_MEMBERS = 4  # trials in a blend, at most


class Blend(BaseEstimator):
    """The weighted mean of fitted estimators' predictions.

    Classifiers mix their probabilities, or else their decision values. They vote instead if y has
    several columns, and on any row where one of them does not predict its likeliest class, as may
    happen with a tuned threshold.

    Attributes:
        estimators_: The best comes first.
        weights_: They sum to 1.
    """

    estimators_: list[Any]
    weights_: Array

    @classmethod
    def of(cls, estimators: Sequence[Any], weights: Array) -> "Blend":
        blend = cls()
        blend.estimators_, blend.weights_ = list(estimators), weights
        return blend

    @property
    def classes_(self) -> Array:
        return self.estimators_[0].classes_

    def predict(self, X: Any, **params: Any) -> Array:
        if not is_classifier(self):
            return self._mean("predict", X, params)
        predicted = [each.predict(X, **params) for each in self.estimators_]
        labels = np.array([each.toarray() if sparse.issparse(each) else each for each in predicted])
        votes = [np.tensordot(self.weights_, labels == each, 1) for each in labels]
        voted = np.take_along_axis(labels, np.argmax(votes, axis=0)[None], 0)[0]
        method = next(filter(self._all_have, ("predict_proba", "decision_function")), None)
        if method is None or voted.size > len(voted) or np.ndim(self.classes_[0]):
            return type(predicted[0])(voted) if sparse.issparse(predicted[0]) else voted
        values = [getattr(each, method)(X, **params) for each in self.estimators_]
        agrees = labels.reshape(len(labels), -1) == [self._likeliest(each) for each in values]
        mixed = self._likeliest(np.tensordot(self.weights_, values, 1))
        return np.where(agrees.all(axis=0), mixed, voted.ravel()).reshape(voted.shape)

    @available_if(lambda self: self._all_have("predict_proba"))
    def predict_proba(self, X: Any, **params: Any) -> Array:
        return self._mean("predict_proba", X, params)

    @available_if(lambda self: self._all_have("predict_proba"))
    def predict_log_proba(self, X: Any, **params: Any) -> Array:
        with np.errstate(divide="ignore"):
            return np.log(self.predict_proba(X, **params))

    @available_if(lambda self: self._all_have("decision_function"))
    def decision_function(self, X: Any, **params: Any) -> Array:
        return self._mean("decision_function", X, params)

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """Accuracy, or R²."""
        metric = accuracy_score if is_classifier(self) else r2_score
        return float(metric(y, self.predict(X), sample_weight=sample_weight))

    def _likeliest(self, values: Array) -> Array:
        places = values.argmax(axis=1) if values.ndim > 1 else (values > 0).astype(int)
        return self.classes_[places]

    def _mean(self, method: str, X: Any, params: Params) -> Any:
        values = [getattr(each, method)(X, **params) for each in self.estimators_]
        if is_classifier(self) and isinstance(values[0], list):  # one array for each label column
            return [np.tensordot(self.weights_, each, 1) for each in zip(*values, strict=True)]
        return np.tensordot(self.weights_, values, 1)

    def _all_have(self, method: str) -> bool:
        """Whether the method can be mixed. Decision values for pairs of classes cannot."""
        if method == "decision_function" and len(self.classes_) > 2:
            params = (item for each in self.estimators_ for item in each.get_params().items())
            if any(k.endswith("decision_function_shape") and v == "ovo" for k, v in params):
                return False
        return all(hasattr(each, method) for each in self.estimators_)

    def __sklearn_tags__(self) -> Tags:
        return get_tags(self.estimators_[0])


def blended(race: Race, best: Any, refit: Callable[[Params], Any]) -> Blend:
    """The mixture of a race's finalists. ``best`` is the winner, already fitted on all the rows.

    The weights fall evenly with the place. That serves any scorer, and did about as well as weights
    fitted to the held-out predictions.
    """
    members, winner = race.finalists()[:_MEMBERS], race.winner()
    weights = np.arange(_MEMBERS, 0, -1)[: len(members)]
    fitted = [best if e is winner else refit(race.values(e)) for e in members]
    return Blend.of(fitted, weights / weights.sum())


def predictor(search: Any) -> Any:
    """What a search predicts with, or before its fit what it is to be made from."""
    return vars(search).get("blend_", vars(search).get("best_estimator_", search.estimator))


def predictor_has(name: str) -> Callable[[Any], bool]:
    """The condition, for ``available_if``, on which a search has the method ``name``."""

    def check(search: Any) -> bool:
        if not getattr(search, "refit", True):
            raise AttributeError(
                f"This {type(search).__name__} instance was initialized with `refit=False`. {name} "
                "is available only after refitting on the best parameters. You can refit an "
                "estimator manually using the `best_params_` attribute"
            )
        getattr(predictor(search), name)
        return True

    return check


def delegated(name: str) -> Any:
    """A method for a search, which calls that of its :func:`predictor`."""

    def method(self: Any, X: Any, **params: Any) -> Any:
        check_is_fitted(self)
        return getattr(predictor(self), name)(X, **params)

    method.__name__ = method.__qualname__ = name
    method.__doc__ = f"The ``{name}`` of ``best_estimator_``, or of ``blend_`` if there is one."
    return available_if(predictor_has(name))(method)
