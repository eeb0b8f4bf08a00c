"""Estimators whose one fit gives the predictions for many values of a parameter.

Each path gives what separate fits would, to rounding. It is looked up by the estimator's exact
class, since a subclass may fit in another way.
"""

import copy
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

import numpy as np
from scipy import linalg, sparse
from sklearn.linear_model import enet_path

from ..common.types import Array
from ..held_out.table import Fold

# (the fit at the largest value, the other values, the fold, the name of the predicting method)
# -> their predictions, or None if this data needs separate fits
Derive = Callable[[Any, Sequence[Any], Fold, str], list[Array] | None]

# Distances that differ by less than this share may be ordered either way by rounding.
_TIE = 1e-6
# LightGBM's other names for the number of rounds, the kind of booster and early stopping.
_LIGHTGBM_OVERRIDES = (
    *("num_iter", "n_iter", "num_tree", "num_round", "nrounds", "num_boost_round", "max_iter"),
    *("boost", "early_stopping"),
)


@dataclass(frozen=True)
class Path:
    """``derive`` serves positive values of ``parameter``, where the other settings allow it.

    It is ``cheap`` if the fit takes no iterations, and a further value costs next to nothing.
    """

    parameter: str
    kind: type
    derive: Derive
    allows: Callable[[Any], bool] = lambda estimator: True
    cheap: bool = False


def path_of(estimator: Any) -> Path | None:
    cls = type(estimator)
    path = _PATHS.get(f"{cls.__module__.partition('.')[0]}.{cls.__qualname__}")
    if path is None:
        return None
    value = getattr(estimator, path.parameter)
    valid = isinstance(value, path.kind) and 0 < value < np.inf  # type: ignore[operator]
    return path if valid and path.allows(estimator) else None


def _ridge(fitted: Any, alphas: Sequence[float], fold: Fold, method: str) -> list[Array] | None:
    """With X = U·diag(s)·Vᵀ, the coefficients are V·diag(s/(s² + α))·Uᵀy."""
    if (centred := _centred(fitted, fold, fold.weights)) is None:
        return None
    X, y, X_new, mean = centred
    U, s, Vt = linalg.svd(X, full_matrices=False, check_finite=False)
    left, right = X_new @ Vt.T, U.T @ y
    return [left @ ((s / (s**2 + alpha))[:, None] * right) + mean for alpha in alphas]


def _elastic_net(
    fitted: Any, alphas: Sequence[float], fold: Fold, method: str
) -> list[Array] | None:
    """Coordinate descent on one Gram matrix.

    Each α starts from zero, as a separate fit does. A start from its neighbour's solution would
    stop elsewhere, and far away where ``max_iter`` is reached.
    """
    weights = None if fold.weights is None else fold.weights / fold.weights.mean()
    if (centred := _centred(fitted, fold, weights)) is None or centred[1].shape[1] > 1:
        return None
    X, y, X_new, mean = centred
    X, y = np.asfortranarray(X), np.ascontiguousarray(y[:, 0])
    options = {name: getattr(fitted, name) for name in ("l1_ratio", "positive", "tol", "max_iter")}
    tall = X.shape[0] > X.shape[1]
    options |= {"precompute": X.T @ X, "Xy": X.T @ y} if tall else {"precompute": False}
    return [
        X_new @ enet_path(X, y, alphas=[alpha], check_input=False, **options)[1] + mean
        for alpha in alphas
    ]


def _centred(
    fitted: Any, fold: Fold, weights: Array | None
) -> tuple[Array, Array, Array, Array] | None:
    """X and y without their means and times √weights, the new rows likewise shifted, y's mean."""
    if sparse.issparse(fold.X) or fitted.coef_.dtype != np.float64:
        return None
    X, X_new = np.asarray(fold.X, dtype=float), np.asarray(fold.X_new, dtype=float)
    y = np.asarray(fold.y, dtype=float).reshape(len(X), -1)
    centre, mean = (fitted.fit_intercept * np.average(each, 0, weights) for each in (X, y))
    root = 1.0 if weights is None else np.sqrt(weights)[:, None]
    return root * (X - centre), root * (y - mean), X_new - centre, mean


def _neighbours(fitted: Any, counts: Sequence[int], fold: Fold, method: str) -> list[Array] | None:
    """The first k of one query. Where the k-th is tied with the next, the estimator is asked."""
    y = np.asarray(fold.y)
    # From half the rows on, scikit-learn changes its algorithm, and so how it breaks ties.
    if fitted.n_neighbors >= len(y) // 2 or (y.ndim > 1 and hasattr(fitted, "classes_")):
        return None
    targets = y[:, None] == fitted.classes_ if method == "predict_proba" else y.reshape(len(y), -1)
    distances, nearest = fitted.kneighbors(fold.X_new)
    weights = np.ones_like(distances)
    if fitted.weights == "distance":
        # Rows at no distance share all the weight.
        touching = distances[:, :1] == 0
        weights = np.where(touching, distances == 0, 1 / np.where(distances == 0, 1, distances))
    found = []
    for k in counts:
        near = weights[:, :k]
        mean = np.einsum("ik,iko->io", near, targets[nearest[:, :k]]) / near.sum(1, keepdims=True)
        if k < fitted.n_neighbors:
            tied = np.flatnonzero(distances[:, k - 1] >= (1 - _TIE) * distances[:, k])
            if len(tied):
                asked = getattr(_with(fitted, n_neighbors=k), method)(fold.new_rows(tied))
                mean[tied] = np.reshape(asked, (len(tied), -1))
        found.append(mean)
    return found


def _stages(fitted: Any, counts: Sequence[int], fold: Fold, method: str) -> list[Array]:
    """A booster that stopped early would have stopped there with any larger count."""
    wanted = {}
    for count, stage in enumerate(getattr(fitted, f"staged_{method}")(fold.X_new), start=1):
        if count in counts:
            wanted[count] = np.array(stage)
    return [wanted.get(count, stage) for count in counts]


def _trees(fitted: Any, counts: Sequence[int], fold: Fold, method: str) -> list[Array]:
    """A forest draws its trees' seeds in turn, so its first trees are the smaller forest."""
    forests = (_with(fitted, n_estimators=k, estimators_=fitted.estimators_[:k]) for k in counts)
    return [getattr(forest, method)(fold.X_new) for forest in forests]


def _lightgbm(fitted: Any, counts: Sequence[int], fold: Fold, method: str) -> list[Array]:
    return [getattr(fitted, method)(fold.X_new, num_iteration=count) for count in counts]


def _xgboost(fitted: Any, counts: Sequence[int], fold: Fold, method: str) -> list[Array]:
    return [getattr(fitted, method)(fold.X_new, iteration_range=(0, count)) for count in counts]


def _lightgbm_only_adds(estimator: Any) -> bool:
    others = estimator.get_params().keys() - {"boosting_type"}
    overridden = any(name.startswith(_LIGHTGBM_OVERRIDES) for name in others)
    return estimator.boosting_type == "gbdt" and not overridden  # DART rescales earlier trees


def _xgboost_only_adds(estimator: Any) -> bool:
    extras = estimator.callbacks or estimator.early_stopping_rounds or vars(estimator).get("kwargs")
    return estimator.booster in (None, "gbtree") and not extras


def _with(fitted: Any, **attributes: Any) -> Any:
    changed = copy.copy(fitted)
    vars(changed).update(attributes)
    return changed


def _both(family: str, path: Path) -> dict[str, Path]:
    return {f"{family}Regressor": path, f"{family}Classifier": path}


_DESCENT = Path(
    "alpha",
    Real,
    _elastic_net,
    lambda net: net.selection == "cyclic" and isinstance(net.precompute, bool),
)
_PATHS = {
    "sklearn.Lasso": _DESCENT,
    "sklearn.ElasticNet": _DESCENT,
    "sklearn.Ridge": Path(
        "alpha",
        Real,
        _ridge,
        lambda ridge: ridge.solver in ("auto", "cholesky", "svd") and not ridge.positive,
        cheap=True,
    ),
    **_both(
        "sklearn.KNeighbors",
        Path("n_neighbors", Integral, _neighbours, lambda knn: not callable(knn.weights)),
    ),
    **_both("sklearn.GradientBoosting", Path("n_estimators", Integral, _stages)),
    **_both("sklearn.HistGradientBoosting", Path("max_iter", Integral, _stages)),
    **_both("sklearn.RandomForest", Path("n_estimators", Integral, _trees)),
    **_both("sklearn.ExtraTrees", Path("n_estimators", Integral, _trees)),
    **_both("lightgbm.LGBM", Path("n_estimators", Integral, _lightgbm, _lightgbm_only_adds)),
    **_both("xgboost.XGB", Path("n_estimators", Integral, _xgboost, _xgboost_only_adds)),
}
