"""Paths over a booster's rounds: its first rounds predict as a booster with fewer would.

The providers of the three libraries also stop a fit early, and two of them make drafts.
"""

from collections.abc import Collection, Sequence
from math import ceil
from numbers import Integral
from typing import Any

import numpy as np

from lorp_opt import PathProvider
from lorp_opt.plugin import Array, FittedRows, Params

from . import stopping
from .binning import shared_bins
from .options import known_kind

# Fit parameters that act alike on any number of rounds. Others may stop a fit early.
_NEUTRAL = {"sample_weight", "verbose", "cat_features", "categorical_feature"}
# A draft's learning rate, its most rounds, and the most that it waits for a gain.
_DRAFT_RATE, _DRAFT_ROUNDS, _DRAFT_PATIENCE = 0.3, 30, 5


class _Booster(PathProvider):
    """Serves the regressor and the classifier of one library.

    Attributes:
        _kind: What :func:`known_kind` calls them.
        _names: What the number of rounds may be called. The first that is set counts.
    """

    rounds = True
    _kind: str
    _names: tuple[str, ...] = ("n_estimators",)

    def parameter(self, estimator: Any, fit_params: Collection[str]) -> str | None:
        if not known_kind(estimator, self._kind) or self.stops_early(estimator, fit_params):
            return None
        params = estimator.get_params()
        name = next((name for name in self._names if name in params), "")
        usable = isinstance(params.get(name), Integral) and _NEUTRAL.issuperset(fit_params)
        return name if usable and self._only_adds_trees(params, params[name]) else None

    def _only_adds_trees(self, params: Params, rounds: int) -> bool:
        """Whether, at these values of the known options, more rounds leave the first alone."""
        return True


class GradientBoosting(_Booster):
    name, _kind = "gradient_boosting", "sklearn.GradientBoosting"

    def predict(self, fitted: Any, values: Sequence[int], X: Any, method: str) -> list[Array]:
        if method == "predict_log_proba":
            return [np.log(each) for each in self.predict(fitted, values, X, "predict_proba")]
        wanted = {}
        for count, stage in enumerate(getattr(fitted, f"staged_{method}")(X), start=1):
            if count in values:
                wanted[count] = np.array(stage)
        # A booster that stopped early would have stopped there with any larger count.
        found = [wanted.get(count, stage) for count in values]
        # A staged decision function of two classes has a column, where the plain one has none.
        return [each[:, 0] if each.shape[1:] == (1,) else each for each in found]


class HistGradientBoosting(GradientBoosting):
    name, _kind, _names = "hist_gradient_boosting", "sklearn.HistGradientBoosting", ("max_iter",)


class LightGBM(_Booster):
    name, _kind = "lightgbm", "lightgbm.LGBM"

    def draft(self, estimator: Any, fit_params: Collection[str]) -> Params | None:
        if not known_kind(estimator, self._kind) or not _NEUTRAL.issuperset(fit_params):
            return None
        patience = stopping.lightgbm_patience(estimator)
        return _draft(estimator.n_estimators, estimator.learning_rate, patience)

    def stops_early(self, estimator: Any, fit_params: Collection[str]) -> bool:
        return stopping.lacks_rows(estimator, self._kind, fit_params) and bool(
            stopping.lightgbm_patience(estimator)
        )

    def fit(self, estimator: Any, rows: FittedRows, held: FittedRows | None) -> Params | None:
        if held is None:
            return super().fit(estimator, rows, held)
        return stopping.fit_lightgbm(estimator, rows, held)

    def fit_params(self, estimator: Any) -> Params:
        """Count the trees after each round, since a round that finds no split stores none."""
        counts = estimator.trees_by_round = []
        return {"callbacks": [lambda state: counts.append(state.model.current_iteration())]}

    def predict(self, fitted: Any, values: Sequence[int], X: Any, method: str) -> list[Array]:
        trees = (fitted.trees_by_round[count - 1] for count in values)
        return [getattr(fitted, method)(X, num_iteration=count) for count in trees]


class XGBoost(_Booster):
    name, _kind = "xgboost", "xgboost.XGB"

    def draft(self, estimator: Any, fit_params: Collection[str]) -> Params | None:
        if not known_kind(estimator, self._kind) or not _NEUTRAL.issuperset(fit_params):
            return None
        if estimator.booster not in (None, "gbtree"):
            return None
        rate = 0.3 if estimator.learning_rate is None else estimator.learning_rate  # its default
        patience = stopping.xgboost_patience(estimator)
        return _draft(estimator.get_num_boosting_rounds(), rate, patience)

    def stops_early(self, estimator: Any, fit_params: Collection[str]) -> bool:
        return stopping.lacks_rows(estimator, self._kind, fit_params) and bool(
            stopping.xgboost_patience(estimator)
        )

    def fit(self, estimator: Any, rows: FittedRows, held: FittedRows | None) -> Params | None:
        with shared_bins(estimator, rows):
            if held is None:
                return super().fit(estimator, rows, held)
            return stopping.fit_xgboost(estimator, rows, held)

    def predict(self, fitted: Any, values: Sequence[int], X: Any, method: str) -> list[Array]:
        return [getattr(fitted, method)(X, iteration_range=(0, count)) for count in values]

    def _only_adds_trees(self, params: Params, rounds: int) -> bool:
        return params["booster"] in (None, "gbtree")  # DART rescales earlier trees


class CatBoost(_Booster):
    """CatBoost has other defaults below 200 rounds, so there is one path for each side of that."""

    _kind, _names = (
        "catboost.CatBoost",
        ("iterations", "n_estimators", "num_trees", "num_boost_round"),
    )

    def __init__(self, short: bool) -> None:
        self.name, self._short = "catboost_short" if short else "catboost", short

    def stops_early(self, estimator: Any, fit_params: Collection[str]) -> bool:
        return stopping.lacks_rows(estimator, self._kind, fit_params) and (
            stopping.catboost_stops(estimator, fit_params)
        )

    def fit(self, estimator: Any, rows: FittedRows, held: FittedRows | None) -> Params | None:
        if held is None:
            return super().fit(estimator, rows, held)
        return stopping.fit_catboost(estimator, rows, held, self._names)

    def predict(self, fitted: Any, values: Sequence[int], X: Any, method: str) -> list[Array]:
        return [getattr(fitted, method)(X, ntree_end=count) for count in values]

    def _only_adds_trees(self, params: Params, rounds: int) -> bool:
        has_rate = "learning_rate" in params or "eta" in params  # or else the rounds set the rate
        return has_rate and (rounds < 200) == self._short


def _draft(rounds: int, rate: float, patience: Params) -> Params | None:
    """The same booster in a few long steps. ``patience`` holds its options for early stopping.

    How far boosting gets depends mostly on the rate times the rounds, so the draft keeps that
    product for as long as its rounds last. A low rate is thus not taken for a poor setting.
    """
    if not (isinstance(rounds, Integral) and rounds > 0 and rate > 0):  # the fit will refuse it
        return None
    quick = max(rate, _DRAFT_RATE)
    # Without early stopping, a setting may overfit late. Its draft must run long enough to show it.
    most = _DRAFT_ROUNDS if patience else max(_DRAFT_ROUNDS, rounds // 4)
    values = {"learning_rate": quick, "n_estimators": min(ceil(rounds * rate / quick), most)}
    return values | {name: min(wait, _DRAFT_PATIENCE) for name, wait in patience.items()}
