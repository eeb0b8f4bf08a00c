"""The user's scorer on held-out predictions, and the class decisions that suit it."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import ndimage
from sklearn.dummy import DummyClassifier, DummyRegressor
from sklearn.exceptions import UndefinedMetricWarning

from ..common.types import Array
from ..data.dataset import Dataset
from ..held_out import scorer_adapter as adapter
from ..held_out.predictions import Predictions
from ..held_out.table import take
from ..inputs.targets import TargetCoding
from .accuracy import Measure
from .held_out import HeldOut
from .targets.classes import decisions

_ROWS = 50_000  # the most that are scored
_CONSTANTS = np.linspace(0, 1, 21)  # quantiles of y, among which a scorer's best constant is sought
_YES = ("1", "1.0", "true", "yes", "y")
_THRESHOLDS = 48  # that are tried for two classes; more classes share twice as many
_SMOOTHING = 1.5  # the width, in thresholds, of the Gaussian that their scores are smoothed by
_ALL = slice(None)


@dataclass(frozen=True, eq=False)
class HeldOutScorer:
    """Scores predictions of numbers. ``X`` is the user's own table, for a scorer that reads it."""

    scoring: Any
    X: Any
    data: Dataset
    coding: TargetCoding

    @staticmethod
    def of(scoring: Any, X: Any, data: Dataset, coding: TargetCoding) -> "HeldOutScorer":
        """The scorer for this target. It is tried at once, so that it fails before the search."""
        scorer = (ClassScorer if data.classes else HeldOutScorer)(scoring, X, data, coding)
        name = scorer.name
        try:
            if not data.classes and adapter.is_for_classes(scoring):
                raise ValueError("it is a metric of classes, so use LossRankClassifier")
            scorer(scorer._constant(data.target.mean))
        except Exception as error:
            raise ValueError(f"scoring={name!r} cannot score this target: {error}") from error
        return scorer

    @property
    def name(self) -> str:
        return self.scoring if isinstance(self.scoring, str) else adapter.metric_of(self.scoring)[0]

    @cached_property
    def rows(self) -> Array:
        """The positions of the rows that are scored."""
        return self.data.judged_rows(_ROWS)

    @cached_property
    def weights(self) -> Array:
        """The user's weights of the scored rows, up to a common factor."""
        return self.data.weights[self.rows]

    def notices(self) -> list[str]:
        if self._is_weighted or not self._is_uneven:
            return []
        return [f"scoring={self.name!r} takes no sample_weight, so it counts every row alike."]

    @cached_property
    def _is_uneven(self) -> bool:
        return bool(np.ptp(self.weights) > 1e-9 * self.weights.max())

    @cached_property
    def _is_weighted(self) -> bool:
        return self._is_uneven and adapter.takes_weights(self._scorer)

    def scorable(self, values: Array) -> Array:
        """What is scored, from members' held-out predictions of all the rows."""
        y = self.data.target.y  # if it is never negative, a deviance needs predictions above 0
        return np.maximum(values[self.rows], np.where(y.min(0) < 0, -np.inf, 1e-9 * y.max(0)))

    def __call__(self, values: Array, factors: Array | None = None, part: Any = _ALL) -> float:
        """The score of :meth:`scorable` values, on ``part`` of ``rows``. Higher is better."""
        predicted = self.coding.decode(values[part])
        y = self.coding.decode(self.data.target.y[self.rows[part]])
        return self._score(DummyRegressor(), {"predict": predicted}.__getitem__, y, part)

    def best_factors(self, values: Array) -> Array | None:
        """For classes, the factors on their probabilities in a decision that score best."""
        return None

    def measure(self, held_out: HeldOut) -> Measure:
        """The score of a model's held-out predictions, beside that of the best constant."""
        target = self.data.target
        constants = (target.mean, *np.quantile(target.y, _CONSTANTS, axis=0))
        baseline = max(self(self._constant(each)) for each in constants)
        return Measure(self.name, self(self.scorable(held_out.values)), baseline)

    def _constant(self, value: Array) -> Array:
        return self.scorable(np.tile(value, (self.data.n, 1)))

    def _score(
        self, like: Any, source: Callable[[str], Array], y: Array, part: Any, labels: Any = None
    ) -> float:
        """``source`` gives each method's predictions, of an estimator of the kind of ``like``."""
        rows, scorer = self.rows[part], self._scorer
        assert self.data.places is not None
        X = None if adapter.needs_only_predictions(scorer) else take(self.X, self.data.places[rows])
        stand_in = adapter.StandIn(Predictions(like, X, source, labels=labels))
        weights = {"sample_weight": self.weights[part]} if self._is_weighted else {}
        # Constants and extreme thresholds leave a class unpredicted, of which some metrics warn.
        with warnings.catch_warnings(action="ignore", category=UndefinedMetricWarning):
            return float(scorer(stand_in, X, y, **weights))

    @cached_property
    def _scorer(self) -> adapter.Scorer:
        return adapter.checked_scorer(self.scoring)


class ClassScorer(HeldOutScorer):
    """Scores probabilities. The class whose probability times its *factor* is most is predicted."""

    @cached_property
    def weights(self) -> Array:
        """With each class's mean weight, which the fit has set apart."""
        assert self.coding.mean_weights is not None
        return self.data.weights[self.rows] * self.coding.mean_weights[self._codes]

    def scorable(self, values: Array) -> Array:
        odds = np.maximum(self.coding.indicators(values[self.rows]), 1e-12) * self.coding.emphasis
        return odds / odds.sum(axis=1, keepdims=True)

    def __call__(self, values: Array, factors: Array | None = None, part: Any = _ALL) -> float:
        return self._score_and_methods(values, factors, part)[0]

    def best_factors(self, values: Array) -> Array | None:
        """One class at a time. None if the scorer asks for probabilities only."""
        if "predict" not in self._score_and_methods(values, None, _ALL)[1]:
            return None
        logs = np.zeros(values.shape[1])
        for own in range(1 if len(logs) == 2 else 0, len(logs)):
            logs[own] = self._best_log_factor(values, logs, own)
        return np.exp(logs)

    def measure(self, held_out: HeldOut) -> Measure:
        shares = self._constant(self.data.target.mean)
        score = self(held_out.values[self.rows], held_out.class_factors)
        return Measure(self.name, score, self(shares, self.best_factors(shares)))

    def _best_log_factor(self, probabilities: Array, logs: Array, own: int) -> float:
        """For the class ``own``, among values across those at which rows change their decision."""
        moved = np.log(np.maximum(probabilities, 1e-12)) + logs
        needed = np.delete(moved, own, axis=1).max(axis=1) - moved[:, own]
        low, high = np.clip(np.quantile(needed, [0.001, 0.999]), -8, 8)
        grid = np.linspace(low - 0.01, high + 0.01, max(2 * _THRESHOLDS // len(logs), 12))

        def score(value: float) -> float:
            return self(probabilities, np.exp(logs + value * (np.arange(len(logs)) == own)))

        scores = np.nan_to_num([score(value) for value in grid], nan=-np.inf)
        # The best of many noisy scores is partly luck, which its neighbours do not share.
        best = int(ndimage.gaussian_filter1d(scores, _SMOOTHING, mode="nearest").argmax())
        return float(grid[best]) if scores[best] > score(0.0) else 0.0

    @cached_property
    def positive(self) -> int | None:
        """The place of the class that a named scorer, such as "f1", is told is the label 1.

        That is needed for two classes of which neither is 1. It is the one that spells a yes, or
        else the rarer.
        """
        assert self.coding.classes is not None
        classes = self.coding.classes.tolist()
        if len(classes) > 2 or 1 in classes or not isinstance(self.scoring, str):
            return None
        yes = [str(each).lower() in _YES for each in classes]
        return yes.index(True) if any(yes) else int(np.bincount(self._codes).argmin())

    @cached_property
    def _codes(self) -> Array:
        """Each scored row's place among the classes."""
        return self.coding.indicators(self.data.target.y[self.rows]).argmax(axis=1)

    def _score_and_methods(
        self, probabilities: Array, factors: Array | None, part: Any
    ) -> tuple[float, set[str]]:
        """The score, and the names of the methods that the scorer called."""
        labels, probabilities, asked = self.coding.classes, probabilities[part], set()
        assert labels is not None
        shown = np.flatnonzero(np.bincount(self._codes))  # the classes that the scorer is told of
        if len(shown) < 2:
            shown = np.arange(len(labels))
        if self.positive is not None:
            labels = (np.arange(2) == self.positive).astype(int)
            shown = np.argsort(labels)
        outputs = {"predict": labels[decisions(probabilities, factors)]}
        outputs["predict_proba"] = probabilities[:, shown]
        if len(shown) < len(labels):  # with time, a class may occur only before the scored rows
            kept = np.maximum(outputs["predict_proba"], 1e-12)
            outputs["predict_proba"] = kept / kept.sum(axis=1, keepdims=True)

        def source(method: str) -> Array:
            asked.add(method)
            logs = method == "predict_log_proba"
            return np.log(outputs["predict_proba"]) if logs else outputs[method]

        y = labels[self._codes[part]]
        return self._score(DummyClassifier(), source, y, part, labels[shown]), asked
