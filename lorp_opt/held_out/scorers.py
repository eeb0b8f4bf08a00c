"""Held-out predictions judged by scikit-learn's scorers, in their own units."""

from collections.abc import Mapping
from math import nan
from numbers import Number, Real
from traceback import format_exc, format_exception
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from sklearn.base import ClassifierMixin, RegressorMixin
from sklearn.metrics import check_scoring, d2_tweedie_score, get_scorer, make_scorer
from sklearn.pipeline import Pipeline

from ..common.types import Array, Params
from ..fitting.estimator import class_name
from .metrics import row_terms
from .predictions import Predictions, Score, chunk_means
from .scorer_adapter import StandIn, needs_only_predictions
from .splits import Split
from .table import UserData, sliced, take

# The losses under which CatBoost's own ``score`` is a usual one, for one unweighted output.
_CATBOOST_SCORES = {
    "catboost.CatBoostClassifier": ("accuracy", {"None", "Logloss", "MultiClass"}),
    "catboost.CatBoostRegressor": ("r2", {"None", "RMSE", "MAE", "MAPE", "Quantile", "Huber"}),
}
_TWEEDIE_POWERS = {"sklearn.PoissonRegressor": 1, "sklearn.GammaRegressor": 2}


class ScorerJudge:
    """Scores as ``cross_validate`` does.

    Args:
        scoring: As scikit-learn takes it.
        main: Of several scorers, the one that settings are compared by. None compares by none.
        params: For the scorers. Those with a value for each row are sliced with the rows.
        groups: Each row's group, if there are any.
        train: Whether the fitted rows are scored too.
    """

    lenient = False

    def __init__(
        self,
        estimator: Any,
        scoring: Any,
        table: UserData,
        *,
        main: str | None = None,
        params: Params | None = None,
        groups: Any = None,
        error_score: Any = nan,
        train: bool = False,
    ) -> None:
        self._several = isinstance(scoring, list | tuple | set | Mapping)
        listed = scoring if self._several else {"score": scoring}
        self.scorings = dict(listed) if isinstance(listed, Mapping) else {s: s for s in listed}
        self._scorer = check_scoring(estimator, scoring, raise_exc=error_score == "raise")
        self._table, self._main, self.params, self._train = table, main, params or {}, train
        self._groups = None if groups is None else pd.factorize(np.ravel(groups))[0]
        self.error_score = error_score
        self._plain_y = None if self.params else _as_vector(table.y)

    def needs_estimator(self, estimator: Any) -> bool:
        return self._train or not all(
            map(needs_only_predictions, self._resolved(estimator).values())
        )

    def score(self, predictions: Predictions, split: Split, X_train: Any = None) -> Score:
        estimator, terms = predictions.estimator, self._terms(predictions, split.test)
        notes: list[str] = []
        test: Any
        if len(terms) == len(self.scorings):
            test = {name: float(each.mean()) for name, each in terms.items()}
            test = test if self._several else test["score"]
        elif X_train is not None:
            test = self._call(self._scorer, estimator, predictions.X, split.test, notes)
        else:
            one = None if self._several else get_scorer(self._resolved(estimator)["score"])
            stand_in = StandIn(predictions)
            test = self._call(one or self._scorer, stand_in, predictions.X, split.test, notes)
        train = None
        if self._train:
            train = self._call(self._scorer, estimator, X_train, split.train, notes)
        main = terms.get((self._main or "") if self._several else "score")
        groups = None if self._groups is None else self._groups[split.test]
        chunks = chunk_means(None if main is None else -main, groups)
        return Score(self._loss(test), test, train, chunks, note="\n".join(notes) or None)

    def failure(self, error: Exception, split: Split) -> Score:
        value = nan if self.error_score == "raise" else self.error_score
        test = dict.fromkeys(self.scorings, value) if self._several else value
        return Score(-value, test, test, error="".join(format_exception(error)))

    def _loss(self, test: Any) -> float:
        return -float(test.get(self._main, nan) if isinstance(test, dict) else test)

    def _resolved(self, estimator: Any) -> Params:
        """The scorings, with the estimator's own ``score`` replaced by its equal if it has one."""
        if self._several or self.scorings["score"] is not None:
            return self.scorings
        weighted_at_most = self.params.keys() <= {"sample_weight"}
        plain = self._plain_y is not None
        return {"score": _equal_of_score(estimator, plain) if weighted_at_most else None}

    def _terms(self, predictions: Predictions, rows: Array) -> dict[str, Array]:
        if self._plain_y is None:
            return {}
        try:
            found = {
                key: row_terms(name, self._plain_y[rows], predictions)
                for key, name in self._resolved(predictions.estimator).items()
            }
        except Exception:  # the scorer will meet it too, and report it
            return {}
        return {key: terms for key, terms in found.items() if terms is not None}

    def _call(self, scorer: Any, estimator: Any, X: Any, rows: Array, notes: list[str]) -> Any:
        y = () if self._table.y is None else (take(self._table.y, rows),)
        params = sliced(self.params, rows, self._table.n)
        try:
            found = scorer(estimator, X, *y, **params)
        except Exception:
            if self._several or self.error_score == "raise":
                raise
            notes.append(format_exc())
            return self.error_score
        if not isinstance(found, dict):
            return _number(found, scorer)
        # Of several scorers, one that fails gives its error as text.
        failed = {key for key, each in found.items() if self._several and isinstance(each, str)}
        notes += [found[key] for key in failed]
        return {k: self.error_score if k in failed else _number(v, k) for k, v in found.items()}


def _equal_of_score(estimator: Any, plain: bool) -> Any:
    """The scoring that is known to equal the estimator's own ``score``, or None.

    ``plain`` says that y is one column, and that the scorer gets no weights.
    """
    if type(estimator) is Pipeline:
        return _equal_of_score(estimator.steps[-1][1], plain)
    method, name = getattr(type(estimator), "score", None), class_name(estimator)
    if method is RegressorMixin.score:
        return "r2"
    if method is ClassifierMixin.score or name == "sklearn.KNeighborsClassifier":
        return "accuracy"
    if name in _TWEEDIE_POWERS:
        return make_scorer(d2_tweedie_score, power=_TWEEDIE_POWERS[name])
    if name == "sklearn.TweedieRegressor":
        # The metric refuses a power between 0 and 1, and under any but 0 a prediction below 0.
        power = estimator.power
        positive = isinstance(power, Real) and not power < 1 and estimator.link != "identity"
        return make_scorer(d2_tweedie_score, power=power) if power == 0 or positive else None
    if name in _CATBOOST_SCORES and plain:
        (usual, losses), params = _CATBOOST_SCORES[name], estimator.get_params()
        named = {str(params.get(key)).partition(":")[0] for key in ("loss_function", "objective")}
        return usual if named <= losses else None
    return None


def _as_vector(y: Any) -> Array | None:
    if y is None or sparse.issparse(y):
        return None
    try:
        values = np.asarray(y)
    except (ValueError, TypeError):
        return None
    return values if values.ndim == 1 else None


def _number(score: Any, scorer: Any) -> float:
    plain = score.item() if getattr(score, "size", None) == 1 else score
    if not isinstance(plain, Number):
        raise ValueError(
            f"scoring must return a number, got {score} ({type(score)}) instead. (scorer={scorer})"
        )
    return float(plain)  # type: ignore[arg-type]
