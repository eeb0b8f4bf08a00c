"""The user's scorer on held-out predictions, and the class decisions that suit it."""

import inspect
import re
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import ndimage
from sklearn import metrics
from sklearn.dummy import DummyClassifier, DummyRegressor
from sklearn.exceptions import UndefinedMetricWarning
from sklearn.metrics import accuracy_score, get_scorer, get_scorer_names, r2_score

from ..common.errors import unknown
from ..common.types import Array, Params
from ..data.dataset import Dataset
from ..held_out.predictions import Predictions, StandIn
from ..held_out.table import take
from ..inputs.targets import TargetCoding
from ..plugin import registry
from ..plugin.loss import LossFamily

_ROWS = 50_000
_SQUARED = ("mean_squared_error", "root_mean_squared_error", "r2_score", "explained_variance_score")
_CONSTANTS = np.linspace(0, 1, 21)  # quantiles of y, among which a scorer's best constant is sought
_YES = ("1", "1.0", "true", "yes", "y")
_THRESHOLDS, _SMOOTHING = 48, 1.5  # log odds that are tried; those that a score is blurred by


def checked_scorer(scoring: Any) -> Callable[..., float]:
    if isinstance(scoring, str) and scoring not in get_scorer_names():
        raise unknown("scoring", scoring, get_scorer_names())
    module = getattr(scoring, "__module__", "") or ""
    if not (isinstance(scoring, str) or callable(scoring)) or re.match(
        r"sklearn\.metrics\.(?!_scorer)", module
    ):
        raise ValueError(
            "scoring takes one scorer: its name, the result of sklearn.metrics.make_scorer, or a "
            f"function of (estimator, X, y). It got {scoring!r}."
        )
    return get_scorer(scoring)


def metric_of(scoring: Any) -> tuple[str, Params]:
    """The name of the function that a scorer was made from, and its arguments that are numbers."""
    text = repr(checked_scorer(scoring))
    if not (made := re.match(r"make_scorer\((\w+)", text)):
        return getattr(scoring, "__name__", type(scoring).__name__), {}
    numbers = re.findall(r"(\w+)=(?:np\.\w+\()?(\d[\d.e+-]*)", text)
    return made[1], {key: float(value) for key, value in numbers}


def is_squared(scoring: Any) -> bool:
    """Whether least squares minimises what the scorer measures."""
    return metric_of(scoring)[0] in _SQUARED


def is_for_classes(scoring: Any) -> bool:
    """Whether it names one of scikit-learn's scorers of labels or probabilities."""
    metric = getattr(metrics, metric_of(scoring)[0], None) if isinstance(scoring, str) else None
    return getattr(metric, "__module__", "").endswith(("._classification", "._ranking"))


def loss_for(scoring: Any) -> LossFamily | None:
    """The installed loss that minimises what the scorer measures, if there is one."""
    metric = metric_of(scoring)
    losses = registry.current().families(LossFamily).values()
    return next(filter(None, (loss.for_metric(*metric) for loss in losses)), None)


class _OwnRows(StandIn):
    """Held-out predictions exist for the rows that a scorer was handed, and for no others."""

    def _check(self, X: Any) -> None:
        own = self._predictions.X
        if X is not own and not pd.DataFrame(X).equals(pd.DataFrame(own)):
            raise ValueError("a scoring function must predict the very X that it is given")

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        metric = r2_score if self._predictions.labels is None else accuracy_score
        return metric(y, self.predict(X), sample_weight=sample_weight)


@dataclass(frozen=True, eq=False)
class Scorer:
    """Scores predictions of ``rows``: of the encoded target, or for classes their probabilities.

    A classifier predicts the class whose probability times its *factor* is highest.
    """

    scoring: Any
    X: Any
    data: Dataset
    coding: TargetCoding

    @property
    def name(self) -> str:
        return self.scoring if isinstance(self.scoring, str) else metric_of(self.scoring)[0]

    @cached_property
    def rows(self) -> Array:
        return self.data.judged_rows(_ROWS)

    def check(self) -> None:
        """Fail before the search, if the scorer cannot judge this target."""
        try:
            if self.coding.classes is None and is_for_classes(self.scoring):
                raise ValueError("it is a metric of classes, so use LossRankClassifier")
            self(self._constant(self.data.target.mean), self.factors(None))
        except Exception as error:
            raise ValueError(f"scoring={self.name!r} cannot score this target: {error}") from error

    def baseline(self) -> float:
        """The score of the classes' shares, or of the best among y's mean and its quantiles."""
        target = self.data.target
        others = () if self.data.classes else np.quantile(target.y, _CONSTANTS, axis=0)
        constants = (self._constant(each) for each in (target.mean, *others))
        return max(self(each, self.factors(each)) for each in constants)

    def _constant(self, value: Array) -> Array:
        return self.outputs(np.tile(value, (self.data.n, 1)))

    def outputs(self, held_out: Array) -> Array:
        """What is scored, from held-out predictions of all the rows."""
        if self.coding.classes is None:
            # As a model's own predictions are. A deviance needs them above 0.
            y = self.data.target.y
            return np.maximum(held_out[self.rows], np.where(y.min(0) < 0, -np.inf, 1e-9 * y.max(0)))
        chances = np.maximum(self.coding.indicators(held_out[self.rows]), 1e-12)
        chances = chances * (1 if self.coding.emphasis is None else self.coding.emphasis)
        return chances / chances.sum(axis=1, keepdims=True)

    def __call__(self, outputs: Array, factors: Array | None, part: Any = slice(None)) -> float:
        """The score on ``part`` of the rows."""
        return self._scored(outputs, factors, part)[0]

    def factors(self, chances: Array | None) -> Array | None:
        """The best for these probabilities. None if the scorer asks for no labels."""
        if self.coding.classes is None:
            return None
        logs = np.zeros(len(self.coding.classes))
        if chances is None:
            return np.exp(logs)
        if not self._scored(chances, np.exp(logs), slice(None))[1]:
            return None
        for own in range(len(logs) == 2, len(logs)):
            logs[own] = self._best_log_factor(chances, logs, own)
        return np.exp(logs)

    def _best_log_factor(self, chances: Array, logs: Array, own: int) -> float:
        moved = np.log(np.maximum(chances, 1e-12)) + logs
        needed = np.delete(moved, own, axis=1).max(axis=1) - moved[:, own]
        low, high = np.clip(np.quantile(needed, [0.001, 0.999]), -8, 8)
        grid = np.linspace(low - 0.01, high + 0.01, max(2 * _THRESHOLDS // len(logs), 12))

        def score(value: float) -> float:
            return self(chances, np.exp(logs + value * (np.arange(len(logs)) == own)))

        scores = np.nan_to_num([score(value) for value in grid], nan=-np.inf)
        # The best of many noisy scores is partly luck, which its neighbours do not share.
        best = int(ndimage.gaussian_filter1d(scores, _SMOOTHING, mode="nearest").argmax())
        return float(grid[best]) if scores[best] > score(0.0) else 0.0

    @cached_property
    def positive(self) -> int | None:
        """For a named scorer and two classes, neither 1: the place of that which counts as 1.

        It is the one that spells a yes, or else the rarer.
        """
        classes = self.coding.classes
        if classes is None or len(classes) > 2 or not isinstance(self.scoring, str):
            return None
        if 1 in classes.tolist():
            return None
        truths = [str(each).lower() in _YES for each in classes]
        return truths.index(True) if any(truths) else int(np.bincount(self._codes).argmin())

    @cached_property
    def _codes(self) -> Array:
        return self.coding.indicators(self.data.target.y[self.rows]).argmax(axis=1)

    @cached_property
    def _present(self) -> Array:
        return np.unique(self._codes)

    def _scored(self, outputs: Array, factors: Array | None, part: Any) -> tuple[float, bool]:
        """The score, and whether it took ``predict``."""
        rows, outputs, labels = self.rows[part], outputs[part], self.coding.classes
        weights, asked = self.data.weights[rows], set()
        if labels is None:
            y, said = self.coding.decode(self.data.target.y[rows]), {}
            said["predict"] = self.coding.decode(outputs)
        else:
            order = slice(None, None, -1 if self.positive == 0 else 1)
            labels = labels if self.positive is None else np.arange(2)[order]
            y, chosen = labels[self._codes[part]], outputs * (1 if factors is None else factors)
            said = {"predict": labels[chosen.argmax(axis=1)], "predict_proba": outputs[:, order]}
            labels = labels[order]
            if len(labels) > len(self._present) > 1:  # in time, one may be among the earliest alone
                chances = np.maximum(outputs[:, self._present], 1e-12)
                said["predict_proba"] = chances / chances.sum(axis=1, keepdims=True)
                labels = labels[self._present]

        def source(method: str) -> Array:
            asked.add(method)
            return np.log(said["predict_proba"]) if method == "predict_log_proba" else said[method]

        model = DummyRegressor() if labels is None else DummyClassifier()
        assert self.data.places is not None
        X = None if self._is_made else take(self.X, self.data.places[rows])
        stand_in, scorer = _OwnRows(Predictions(model, X, source, None, labels)), self._scorer
        uneven = np.ptp(weights) > 1e-9 * weights.max() and self._takes_weights
        # Constants and the far thresholds predict a class for no row.
        with warnings.catch_warnings(action="ignore", category=UndefinedMetricWarning):
            score = scorer(stand_in, X, y, **({"sample_weight": weights} if uneven else {}))
        return float(score), "predict" in asked

    @cached_property
    def _scorer(self) -> Callable[..., float]:
        return checked_scorer(self.scoring)

    @cached_property
    def _is_made(self) -> bool:
        """Such a scorer does not look at X."""
        return type(self._scorer) is type(get_scorer("r2"))

    @cached_property
    def _takes_weights(self) -> bool:
        scorer: Any = self._scorer
        if self._is_made:
            return "sample_weight" in scorer.get_metadata_routing().score.requests
        return "sample_weight" in inspect.signature(scorer).parameters
