"""What an estimator says of rows that it was not fitted on, and what a judge makes of that."""

from collections.abc import Callable
from dataclasses import dataclass, field
from math import nan
from typing import Any, Protocol

import numpy as np

from ..common.types import Array, Params
from .splits import Split

_METHODS = ("predict", "predict_proba", "predict_log_proba", "decision_function")
_CHUNKS = 16  # of a split's rows, between which the error of a comparison is measured
_LEAST_ROWS = 48  # for chunks whose means are about normal


@dataclass(frozen=True, eq=False)
class Predictions:
    """Each method is computed when it is first asked for.

    Attributes:
        estimator: Fitted. It tells the classes, and which methods there are.
        X: The rows, as the estimator takes them.
        source: From a method's name to its values, if not the estimator's own on X.
        refused: Marks the rows that the estimator could not predict. Their values mean nothing.
        labels: The classes, if the estimator knows them by other names.
    """

    estimator: Any
    X: Any
    source: Callable[[str], Array] | None = None
    refused: Array | None = None
    labels: Array | None = None
    _known: dict[str, Array] = field(default_factory=dict)

    @property
    def classes(self) -> Array:
        return np.asarray(self.estimator.classes_ if self.labels is None else self.labels)

    def offers(self, method: str) -> bool:
        return method in _METHODS and hasattr(self.estimator, method)

    def __call__(self, method: str) -> Array:
        if method not in self._known:
            own = self.source is None
            found = getattr(self.estimator, method)(self.X) if own else self.source(method)  # type: ignore[misc]
            self._known[method] = found
        return self._known[method]


@dataclass(frozen=True)
class Score:
    """One setting on one split.

    Attributes:
        loss: What settings are compared by. Lower is better, and NaN is unknown.
        test: In the user's units: a number, or a dict of them for several scorers.
        train: The same on the fitted rows, if that was asked for.
        terms: The means of some chunks of the rows' own losses, if there are such.
        error: Why the fit failed.
        note: What else went wrong.
        stopped_at: If the fit stopped early, the values that give as many rounds without stopping.
    """

    loss: float = nan
    test: Any = nan
    train: Any = None
    terms: tuple[float, ...] = ()
    error: str | None = None
    note: str | None = None
    fit_time: float = 0.0
    score_time: float = 0.0
    stopped_at: Params | None = None


class Judge(Protocol):
    """Scores predictions, by a scorer of scikit-learn's or under a loss family."""

    #: Whether an estimator may be helped over classes and labels that its rows lack.
    lenient: bool

    def needs_estimator(self, estimator: Any) -> bool:
        """Whether its predictions on the test rows are not enough."""

    def score(self, predictions: Predictions, split: Split, X_train: Any = None) -> Score:
        """``X_train`` is given if the estimator is needed."""

    def failure(self, error: Exception, split: Split) -> Score:
        """The score of a fit that failed."""


def chunk_means(terms: Array | None, groups: Array | None) -> tuple[float, ...]:
    """Neighbours, and the rows of a group, may err together. So they share a chunk."""
    if terms is None or len(terms) < _LEAST_ROWS:
        return ()
    units = np.arange(len(terms)) if groups is None else np.unique(groups, return_inverse=True)[1]
    count = units.max() + 1
    sums = np.bincount(units * min(_CHUNKS, count) // count, terms)
    return tuple((sums * len(sums) / len(terms)).tolist())
