"""The user's scorer on held-out predictions, and the class decisions that suit it."""

import time
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property, partial
from math import inf
from typing import Any, TypeVar

import numpy as np
from scipy import ndimage
from sklearn.dummy import DummyClassifier, DummyRegressor
from sklearn.exceptions import UndefinedMetricWarning

from ..common.types import Array
from ..data.arrays import digest
from ..data.dataset import Dataset, class_codes
from ..held_out import scorer_adapter as adapter
from ..held_out.predictions import Predictions
from ..held_out.table import take
from ..inputs.targets import TargetCoding
from .accuracy import Measure
from .held_out import HeldOut
from .targets.classes import decisions

SCORED_ROWS = 50_000  # the most that are scored
_CONSTANTS = np.linspace(0, 1, 21)  # quantiles of y, among which a scorer's best constant is sought
_YES = ("1", "1.0", "true", "yes", "y")
_THRESHOLDS = 48  # that are tried for two classes; more classes share twice as many
_SMOOTHING = 1.5  # the width, in thresholds, of the Gaussian that their scores are smoothed by
_POWERS = (0, 1, 0.5, 0.25, 0.75)  # of the classes' shares, that are tried if time is short
_TUNINGS = (
    3  # times that a fit seeks the factors: for the blend's weights, the blend and the winner
)
_DRAWS = 20  # random halves of the rows, or shuffles of them, behind a standard error
_BEYOND_LUCK = 4.0  # standard deviations above shuffled predictions, that no choice of model gains
_ALL = slice(None)
T = TypeVar("T")


@dataclass(frozen=True, eq=False)
class HeldOutScorer:
    """Scores predictions of numbers. ``X`` is the user's own table, for a scorer that reads it.

    As the moment ``end`` of ``time.monotonic`` nears, it does with fewer calls of the scorer.
    """

    scoring: Any
    X: Any
    data: Dataset
    coding: TargetCoding
    end: float = inf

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
        return self.data.judged_rows(SCORED_ROWS)

    @cached_property
    def weights(self) -> Array:
        """The user's weights of the scored rows, up to a common factor."""
        return self.data.weights[self.rows]

    def seconds_a_call(self) -> float:
        values = self.scorable(self.data.target.y[::-1])
        began = time.monotonic()
        with suppress(ValueError), warnings.catch_warnings(action="ignore"):
            self(values)
        return time.monotonic() - began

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
        baseline = max(self(self._constant(each)) for each in self._in_time(constants, least=1))
        error = _spread(self.on_halves(partial(self.of_model, held_out)))
        return Measure(self.name, self.of_model(held_out), baseline, error)

    def of_model(self, held_out: HeldOut, part: Any = _ALL) -> float:
        """The score of predictions that have passed all of a model's steps."""
        return self(self.scorable(held_out.values), None, part)

    @cached_property
    def perfect(self) -> float:
        """The score of the targets themselves, as far as rounding lets it be told; or else 0."""
        with suppress(ValueError), warnings.catch_warnings(action="ignore"):
            if np.isfinite(score := self(self.scorable(self.data.target.y))):
                return round(score, 3) + 0.0
        return 0.0

    @property
    def error_name(self) -> str:
        """What ``perfect`` less a score is called."""
        if self.perfect:
            return f"{self.perfect:g} − {self.name}"
        loss = self.name.removeprefix("neg_")
        return loss if loss != self.name or adapter.is_negated(self._scorer) else f"−{loss}"

    def on_halves(self, score: Callable[[Array], Any], count: int = _DRAWS) -> Array:
        """``score`` of random halves of the rows. They spread by the whole's standard error."""
        return self._on_shuffles(lambda order: score(np.sort(order[: len(order) // 2 + 1])), count)

    def _on_shuffles(self, score: Callable[[Array], Any], count: int) -> Array:
        """``score`` of random orders of the rows, for as many of ``count`` as there is time."""
        rng, found = np.random.default_rng(0), []
        for _ in range(count):
            if time.monotonic() > self.end:
                break
            # A half may lack a class, which some scorers refuse and others warn of.
            with suppress(ValueError), warnings.catch_warnings(action="ignore"):
                found.append(score(rng.permutation(len(self.rows))))
        return np.array(found, dtype=float)

    def _in_time(self, items: Iterable[T], least: int = 3) -> Iterator[T]:
        """The first ``least`` items, and then further ones until ``end``."""
        for place, item in enumerate(items):
            if place >= least and time.monotonic() > self.end:
                return
            yield item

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
        if not self._asks_for_labels:
            return None
        began, logs = time.monotonic(), np.zeros(values.shape[1])
        score = self._score_by_log_factors(values)
        score(logs)
        now, steps = time.monotonic(), max(2 * _THRESHOLDS // len(logs), 12)
        if _TUNINGS * len(logs) * steps * (now - began) > self.end - now:
            # With no time for each class, all are moved at once towards equal shares.
            rarity = -np.log(np.maximum(values.mean(axis=0), 1e-12))
            return np.exp(max((power * rarity for power in self._in_time(_POWERS)), key=score))
        judges = [score]
        if len(logs) == 2 and (smooth := self._with_expected_labels(values)):
            judges.append(smooth._score_by_log_factors(values))
        for own in range(1 if len(logs) == 2 else 0, len(logs)):
            logs[own] = self._best_log_factor(values, logs, own, steps, judges)
        return np.exp(logs)

    @cached_property
    def _asks_for_labels(self) -> bool:
        constant = self._constant(self.data.target.mean)
        return "predict" in self._score_and_methods(constant, None, _ALL)[1]

    def _score_by_log_factors(self, values: Array) -> Callable[[Array], float]:
        """Factors that give the same decisions are scored once."""
        known: dict[str, float] = {}

        def score(logs: Array) -> float:
            if (key := digest(decisions(values, np.exp(logs)))) not in known:
                known[key] = self(values, np.exp(logs))
            return known[key]

        return score

    def _with_expected_labels(self, values: Array) -> "ClassScorer | None":
        """For two classes, this scorer on labels that follow the probabilities without any noise.

        The best threshold for the real labels rests on the few rows near it. The best for these
        rests on the calibration, which all the rows inform. None if the labels would not compare.
        """
        odds = values / self.coding.emphasis
        second = odds[:, 1] / odds.sum(axis=1)
        order = np.argsort(second, kind="stable")
        codes = np.diff(np.round(np.cumsum(second[order])), prepend=0).clip(0, 1).astype(int)
        y = self.data.target.y.copy()
        y[self.rows[order]] = class_codes(2)[codes]
        other = replace(self, data=replace(self.data, y=y))
        return other if np.ptp(codes) and other.positive == self.positive else None

    def of_model(self, held_out: HeldOut, part: Any = _ALL) -> float:
        return self(held_out.values[self.rows], held_out.class_factors, part)

    def measure(self, held_out: HeldOut) -> Measure:
        shares = self._constant(self.data.target.mean)
        values, factors = held_out.values[self.rows], held_out.class_factors
        score = self(values, factors)
        error = _spread(self.on_halves(partial(self.of_model, held_out)))
        # The few rows of a class may all be predicted well by luck, and then every half agrees.
        # So unless luck is ruled out, the error is at least that of predictions that know nothing.
        shuffled = self._on_shuffles(lambda order: self(values[order], factors), _DRAWS)
        if (luck := _spread(shuffled)) and score < shuffled.mean() + _BEYOND_LUCK * luck:
            error = max(error or 0.0, luck)
        return Measure(self.name, score, self(shares, self.best_factors(shares)), error)

    @staticmethod
    def _best_log_factor(
        probabilities: Array,
        logs: Array,
        own: int,
        steps: int,
        judges: list[Callable[[Array], float]],
    ) -> float:
        """For the class ``own``, among values across those at which rows change their decision.

        It has the best mean of the scores that the ``judges`` give to the log factors.
        """
        moved = np.log(np.maximum(probabilities, 1e-12)) + logs
        needed = np.delete(moved, own, axis=1).max(axis=1) - moved[:, own]
        low, high = np.clip(np.quantile(needed, [0.001, 0.999]), -8, 8)
        grid = np.linspace(low - 0.01, high + 0.01, steps)

        def score(value: float) -> float:
            tried = logs + value * (np.arange(len(logs)) == own)
            return float(np.mean([judge(tried) for judge in judges]))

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


def _spread(scores: Array) -> float | None:
    """The standard deviation of those that are finite, or None if they are too few to tell."""
    finite = scores[np.isfinite(scores)]
    return float(finite.std(ddof=1)) if len(finite) >= _DRAWS // 4 else None
