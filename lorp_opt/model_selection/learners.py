"""Fitting the user's estimators on a fold, with the work that they have in common done once."""

import copy
import inspect
from collections.abc import Callable, Hashable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import sklearn
from sklearn.base import clone
from sklearn.pipeline import Pipeline
from sklearn.utils.validation import has_fit_parameter

from ..common.types import Array, Params
from ..held_out.table import Fold, Prediction, Table
from .paths import path_of


@dataclass(frozen=True)
class Learner:
    """An unfitted estimator, with a pipeline taken apart.

    Attributes:
        transformers: A pipeline's leading steps, each with a key that two learners share if they
            are alike up to and including that step.
        final: The step that predicts.
    """

    transformers: tuple[tuple[Hashable, Any], ...]
    final: Any


def configured(estimator: Any, values: Params, seed: int) -> Any:
    """A clone with these values, and with ``seed`` for each ``random_state`` that is unset."""
    made = clone(estimator).set_params(**clone(values, safe=False))
    unset = {
        name: seed
        for name, value in made.get_params().items()
        if value is None and name.rpartition("__")[2] == "random_state"
    }
    return made.set_params(**unset)


def take_apart(estimator: Any, labels: Params) -> tuple[Learner, str]:
    """The learner, and the prefix of its last step's parameters. ``labels`` name its setting."""
    if type(estimator) is not Pipeline or _routing():
        return Learner((), estimator), ""
    names = [name for name, _ in estimator.steps]
    transformers = []
    for place, (_, step) in enumerate(estimator.steps[:-1]):
        later = names[place + 1 :]
        key = tuple(item for item in labels.items() if item[0].partition("__")[0] not in later)
        if step not in (None, "passthrough"):
            transformers.append(((place, key), step))
    return Learner(tuple(transformers), estimator.steps[-1][1]), f"{names[-1]}__"


def weight_argument(estimator: Any, weights: Array | None) -> Params:
    """What ``fit`` takes the weights by. In a pipeline they go to the last step."""
    if weights is None:
        return {}
    if isinstance(estimator, Pipeline) and not _routing():
        name, last = estimator.steps[-1]
        return {f"{name}__{key}": value for key, value in weight_argument(last, weights).items()}
    if not has_fit_parameter(estimator, "sample_weight") and not _takes_any_keyword(estimator):
        raise TypeError(f"{type(estimator).__name__}.fit takes no sample_weight.")
    return {"sample_weight": weights}


def transformed(
    learner: Learner, fold: Fold, remember: Callable[[Hashable, Callable[[], Fold]], Fold]
) -> Fold:
    """The fold as the last step sees it. ``remember`` may give a step's result from a cache."""

    def after(count: int) -> Fold:
        if not count:
            return fold
        key, step = learner.transformers[count - 1]
        return remember(key, lambda: _transform(clone(step), _copied(after(count - 1))))

    return after(len(learner.transformers))


def ranks(
    estimators: Sequence[Any], fold: Fold, table: Table, step: int
) -> list[tuple[float, Exception | None]]:
    """Each estimator's rank on a block. One that fails has its error, and the mean's rank."""
    found: list[tuple[float, Exception | None]] = []
    for each in predictions(estimators, fold, table.probabilities):
        try:
            if isinstance(each, Exception):
                raise each
            found.append((table.rank(step, each), None))
        except Exception as error:
            found.append((table.rank(step, None), error))
    return found


def predictions(
    estimators: Sequence[Any], fold: Fold, probabilities: bool
) -> list[Prediction | Exception]:
    """Each estimator's predictions, or its error. Several differ only along their path."""
    path = path_of(estimators[0]) if len(estimators) > 1 else None
    values = [getattr(each, path.parameter) if path else 0 for each in estimators]
    waiting = sorted(range(len(estimators)), key=values.__getitem__)
    found: dict[int, Prediction | Exception] = {}
    while waiting:
        # The largest is fitted in the ordinary way, which checks the data and the other settings.
        index, own = waiting.pop(), _copied(fold)
        try:
            fitted = copy.deepcopy(estimators[index])  # it is a clone, and this is quicker
            fitted.fit(own.X, own.y, **weight_argument(fitted, own.weights))
            soft = probabilities and hasattr(fitted, "predict_proba")
            method, classes = ("predict_proba", fitted.classes_) if soft else ("predict", None)
            found[index] = Prediction(getattr(fitted, method)(own.X_new), classes)
        except Exception as error:
            found[index] = error
            continue
        if path and waiting:
            with suppress(Exception):  # separate fits then succeed, or give each its own error
                others = [values[each] for each in waiting]
                for derived in path.derive(fitted, others, fold, method) or ():
                    found[waiting.pop(0)] = Prediction(derived, classes)
    return [found[index] for index in range(len(estimators))]


def _transform(step: Any, fold: Fold) -> Fold:
    if hasattr(step, "fit_transform"):
        X = step.fit_transform(fold.X, fold.y)
    else:
        X = step.fit(fold.X, fold.y).transform(fold.X)
    return replace(fold, X=X, X_new=step.transform(fold.X_new))


def _copied(fold: Fold) -> Fold:
    """Folds are used again, and an estimator may be set to overwrite its input."""
    parts: tuple[Any, ...] = (fold.X, fold.y, fold.weights, fold.X_new)
    return Fold(*(part.copy() if hasattr(part, "copy") else copy.copy(part) for part in parts))


def _takes_any_keyword(estimator: Any) -> bool:
    return inspect.getfullargspec(inspect.unwrap(estimator.fit)).varkw is not None


def _routing() -> bool:
    """With metadata routing on, a pipeline decides for itself which steps get the weights."""
    return bool(sklearn.get_config()["enable_metadata_routing"])
