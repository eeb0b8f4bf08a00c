"""Paths over a booster's rounds: its first rounds predict as a booster with fewer would."""

from collections.abc import Collection, Sequence
from numbers import Integral
from typing import Any

import numpy as np

from lorp_opt import PathProvider
from lorp_opt.plugin import Array, Params

# Fit parameters that act alike on any number of rounds. Others may stop a fit early.
_NEUTRAL = {"sample_weight", "verbose", "cat_features", "categorical_feature"}


class _Booster(PathProvider):
    """Knows estimators by the name of their exact class, which needs no import of the library.

    Attributes:
        _stem: That name, without the ending ``Regressor`` or ``Classifier``.
        _names: What the number of rounds may be called. The first that is set counts.
    """

    rounds = True
    _stem: str
    _names: tuple[str, ...] = ("n_estimators",)

    def parameter(self, estimator: Any, fit_params: Collection[str]) -> str | None:
        kind = type(estimator)
        known = f"{kind.__module__.partition('.')[0]}.{kind.__qualname__}"
        if known not in (f"{self._stem}Regressor", f"{self._stem}Classifier"):
            return None
        params = estimator.get_params()
        name = next((name for name in self._names if name in params), "")
        usable = isinstance(params.get(name), Integral) and _NEUTRAL.issuperset(fit_params)
        return name if usable and self._only_adds_trees(params, params[name]) else None

    def _only_adds_trees(self, params: Params, rounds: int) -> bool:
        """Whether, with these parameters, asking for more rounds leaves the earlier ones alone."""
        return True


class GradientBoosting(_Booster):
    name, _stem = "gradient_boosting", "sklearn.GradientBoosting"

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
    name, _stem, _names = "hist_gradient_boosting", "sklearn.HistGradientBoosting", ("max_iter",)


class LightGBM(_Booster):
    name, _stem = "lightgbm", "lightgbm.LGBM"
    # How its other names begin, for the number of rounds, the kind of booster and early stopping.
    _ALIASES = (
        *("num_iter", "n_iter", "num_tree", "num_round", "nrounds", "num_boost_round", "max_iter"),
        *("boost", "early_stopping"),
    )

    def fit_params(self, estimator: Any) -> Params:
        """Count the trees after each round, since a round that finds no split stores none."""
        counts = estimator.trees_by_round = []
        return {"callbacks": [lambda state: counts.append(state.model.current_iteration())]}

    def predict(self, fitted: Any, values: Sequence[int], X: Any, method: str) -> list[Array]:
        trees = (fitted.trees_by_round[count - 1] for count in values)
        return [getattr(fitted, method)(X, num_iteration=count) for count in trees]

    def _only_adds_trees(self, params: Params, rounds: int) -> bool:
        aliased = any(name.startswith(self._ALIASES) for name in params.keys() - {"boosting_type"})
        return params["boosting_type"] == "gbdt" and not aliased  # DART rescales earlier trees


class XGBoost(_Booster):
    name, _stem = "xgboost", "xgboost.XGB"

    def parameter(self, estimator: Any, fit_params: Collection[str]) -> str | None:
        unlisted = getattr(estimator, "kwargs", None)  # options whose effect is unknown here
        return None if unlisted else super().parameter(estimator, fit_params)

    def predict(self, fitted: Any, values: Sequence[int], X: Any, method: str) -> list[Array]:
        return [getattr(fitted, method)(X, iteration_range=(0, count)) for count in values]

    def _only_adds_trees(self, params: Params, rounds: int) -> bool:
        may_stop = params["callbacks"] or params["early_stopping_rounds"]
        return params["booster"] in (None, "gbtree") and not may_stop


class CatBoost(_Booster):
    """CatBoost has other defaults below 200 rounds, so there is one path for each side of that."""

    _stem, _names = (
        "catboost.CatBoost",
        ("iterations", "n_estimators", "num_trees", "num_boost_round"),
    )
    # How the options begin that stop a fit, rescale earlier trees, or resume a saved fit.
    _UNSAFE = ("od_", "early_stopping", "model_shrink", "langevin", "posterior", "save_snap")

    def __init__(self, short: bool) -> None:
        self.name, self._short = "catboost_short" if short else "catboost", short

    def predict(self, fitted: Any, values: Sequence[int], X: Any, method: str) -> list[Array]:
        return [getattr(fitted, method)(X, ntree_end=count) for count in values]

    def _only_adds_trees(self, params: Params, rounds: int) -> bool:
        has_rate = "learning_rate" in params or "eta" in params  # or else the rounds set the rate
        unsafe = any(name.startswith(self._UNSAFE) for name in params)
        return has_rate and not unsafe and (rounds < 200) == self._short
