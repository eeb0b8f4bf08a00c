"""Estimators whose one fit gives the predictions for many values of a parameter.

Each path gives what separate fits would, to rounding. It is looked up by the estimator's exact
class, since a subclass may fit in another way.
"""

import copy
from collections.abc import Callable, Collection, Hashable, Sequence
from dataclasses import dataclass, replace
from numbers import Integral, Real
from typing import Any

import numpy as np
from scipy import linalg, sparse
from sklearn.linear_model import enet_path

from ..common.types import Array, Params
from ..fitting.estimator import class_name
from ..held_out.table import Fold, take

# Distances that differ by less than this share may be ordered either way by rounding.
_TIE = 1e-6
# LightGBM's other names for the number of rounds, the kind of booster and early stopping.
_LIGHTGBM_OVERRIDES = (
    *("num_iter", "n_iter", "num_tree", "num_round", "nrounds", "num_boost_round", "max_iter"),
    *("boost", "early_stopping"),
)
_CATBOOST_OVERRIDES = (
    "od_",
    "early_stopping",
    "model_shrink",
    "langevin",
    "posterior",
    "save_snap",
)
_CATBOOST_FEW_ROUNDS = 200  # below which it has other defaults
# Fit parameters that act alike on every value along a path.
_NEUTRAL = {"sample_weight", "verbose", "cat_features", "categorical_feature"}


@dataclass(frozen=True)
class Path:
    """Serves positive values of a parameter, from the fit at the largest.

    Attributes:
        names: The parameter's names. The first that is set counts.
        copies: From (that fit, the values, its fold) to an estimator as if fitted at each value,
            or to None if this data needs separate fits.
        predict: From (that fit, the values, the new rows, a method) to each value's predictions.
            Without it, each copy is asked.
        allows: Whether the estimator's other settings allow it.
        regime: Values share a fit only if this is equal for them.
        watch: Fit parameters by which the fit records what ``predict`` needs.
        cheap: Whether the fit takes no iterations, and a further value costs next to nothing.
        rounds: Whether the parameter is a booster's number of rounds.
    """

    names: tuple[str, ...]
    kind: type
    copies: Callable[[Any, Sequence[Any], Fold], list[Any] | None] | None = None
    predict: Callable[[Any, Sequence[Any], Any, str], list[Array]] | None = None
    allows: Callable[[Any], bool] = lambda estimator: True
    regime: Callable[[Any], Hashable] = lambda value: None
    watch: Callable[[Any], Params] = lambda estimator: {}
    cheap: bool = False
    rounds: bool = False


def path_of(estimator: Any, fit_params: Collection[str] = ()) -> tuple[Path, str, Any] | None:
    """The estimator's path, with the name and the value of its parameter."""
    path = _PATHS.get(class_name(estimator))
    if path is None or not _NEUTRAL.issuperset(fit_params):
        return None
    params = vars(estimator) if len(path.names) == 1 else estimator.get_params()
    name = next((name for name in path.names if name in params), "")
    value: Any = params.get(name)
    valid = isinstance(value, path.kind) and 0 < value < np.inf  # type: ignore[operator]
    return (path, name, value) if valid and path.allows(estimator) else None


def _ridge(fitted: Any, alphas: Sequence[float], fold: Fold) -> list[Any] | None:
    """The normal equations, on the smaller of XᵀX and XXᵀ, which is formed once."""
    if (centred := _centred(fitted, fold, fold.params.get("sample_weight"))) is None:
        return None
    X, y, centre, mean = centred
    tall = X.shape[0] >= X.shape[1]
    gram, right = (X.T @ X, X.T @ y) if tall else (X @ X.T, y)
    solved = (
        linalg.cho_solve(linalg.cho_factor(gram + alpha * np.eye(len(gram))), right)
        for alpha in alphas
    )
    slopes = (each if tall else X.T @ each for each in solved)
    return [_linear(fitted, *each, centre, mean) for each in zip(alphas, slopes, strict=True)]


def _elastic_net(fitted: Any, alphas: Sequence[float], fold: Fold) -> list[Any] | None:
    """Coordinate descent on one Gram matrix.

    Each α starts from zero, as a separate fit does. A start from its neighbour's solution would
    stop elsewhere, and far away where ``max_iter`` is reached.
    """
    weights = fold.params.get("sample_weight")
    weights = None if weights is None else np.divide(weights, np.mean(weights))
    if (centred := _centred(fitted, fold, weights)) is None or centred[1].shape[1] > 1:
        return None
    X, y, centre, mean = centred
    y = np.ascontiguousarray(y[:, 0])
    options = {name: getattr(fitted, name) for name in ("l1_ratio", "positive", "tol", "max_iter")}
    tall = X.shape[0] > X.shape[1]
    options |= {"precompute": X.T @ X, "Xy": X.T @ y} if tall else {"precompute": False}
    slopes = (enet_path(X, y, alphas=[each], check_input=False, **options)[1] for each in alphas)
    return [_linear(fitted, *each, centre, mean) for each in zip(alphas, slopes, strict=True)]


def _centred(fitted: Any, fold: Fold, weights: Any) -> tuple[Array, Array, Array, Array] | None:
    """X and y without their means and times √weights, and those means."""
    if sparse.issparse(fold.X) or fitted.coef_.dtype != np.float64:
        return None
    X = np.array(fold.X, dtype=float, order="F")
    y = np.array(fold.y, dtype=float).reshape(len(X), -1)
    weights = np.broadcast_to(np.asarray(1 if weights is None else weights, dtype=float), len(X))
    centre, mean = (fitted.fit_intercept * (weights @ each) / weights.sum() for each in (X, y))
    for part, middle in ((X, centre), (y, mean)):
        part -= middle
        part *= np.sqrt(weights)[:, None]
    return X, y, centre, mean


def _linear(fitted: Any, alpha: float, slopes: Array, centre: Array, mean: Array) -> Any:
    intercept = np.resize(mean - centre @ slopes, np.shape(fitted.intercept_))
    coefficients = slopes.T.reshape(fitted.coef_.shape)
    return _with(fitted, alpha=alpha, coef_=coefficients, intercept_=intercept)


def _fewer_neighbours(fitted: Any, counts: Sequence[int], fold: Fold) -> list[Any] | None:
    # From half the rows on, scikit-learn changes its algorithm, and so how it breaks ties.
    several = getattr(fitted, "outputs_2d_", False)
    if fitted.n_neighbors >= fitted.n_samples_fit_ // 2 or several:
        return None
    fitted.targets = np.asarray(fold.y)
    return [_with(fitted, n_neighbors=k) for k in counts]


def _neighbours(fitted: Any, counts: Sequence[int], X: Any, method: str) -> list[Array]:
    """The first k of one query. Where the k-th is tied with the next, the estimator is asked."""
    y, classes = fitted.targets, getattr(fitted, "classes_", None)
    targets = y.reshape(len(y), -1) if classes is None else y.reshape(-1, 1) == classes
    distances, nearest = fitted.kneighbors(X)
    weights = np.ones_like(distances)
    if fitted.weights == "distance":
        # Rows at no distance share all the weight.
        touching = distances[:, :1] == 0
        weights = np.where(touching, distances == 0, 1 / np.where(distances == 0, 1, distances))
    found = []
    for k in counts:
        near = weights[:, :k]
        mean = np.einsum("ik,iko->io", near, targets[nearest[:, :k]]) / near.sum(1, keepdims=True)
        if method == "predict":
            mean = mean.reshape(-1, *y.shape[1:]) if classes is None else classes[mean.argmax(1)]
        if k < fitted.n_neighbors:
            tied = np.flatnonzero(distances[:, k - 1] >= (1 - _TIE) * distances[:, k])
            if len(tied):
                mean[tied] = getattr(_with(fitted, n_neighbors=k), method)(take(X, tied))
        found.append(mean)
    return found


def _stages(fitted: Any, counts: Sequence[int], X: Any, method: str) -> list[Array]:
    """A booster that stopped early would have stopped there with any larger count."""
    if method == "predict_log_proba":
        return [np.log(each) for each in _stages(fitted, counts, X, "predict_proba")]
    wanted = {}
    for count, stage in enumerate(getattr(fitted, f"staged_{method}")(X), start=1):
        if count in counts:
            wanted[count] = np.array(stage)
    found = [wanted.get(count, stage) for count in counts]
    # A staged decision function of two classes has a column, where the plain one has none.
    return [each[:, 0] if each.shape[1:] == (1,) else each for each in found]


def _trees(fitted: Any, counts: Sequence[int], fold: Fold) -> list[Any]:
    """A forest draws its trees' seeds in turn, so its first trees are the smaller forest."""
    return [_with(fitted, n_estimators=k, estimators_=fitted.estimators_[:k]) for k in counts]


def _count_trees(estimator: Any) -> Params:
    """A round of LightGBM that finds no split stores no tree."""
    counts = estimator.trees_by_round = []
    return {"callbacks": [lambda state: counts.append(state.model.current_iteration())]}


def _lightgbm(fitted: Any, counts: Sequence[int], X: Any, method: str) -> list[Array]:
    trees = (fitted.trees_by_round[count - 1] for count in counts)
    return [getattr(fitted, method)(X, num_iteration=count) for count in trees]


def _xgboost(fitted: Any, counts: Sequence[int], X: Any, method: str) -> list[Array]:
    return [getattr(fitted, method)(X, iteration_range=(0, count)) for count in counts]


def _catboost(fitted: Any, counts: Sequence[int], X: Any, method: str) -> list[Array]:
    return [getattr(fitted, method)(X, ntree_end=count) for count in counts]


def _lightgbm_only_adds(estimator: Any) -> bool:
    others = estimator.get_params().keys() - {"boosting_type"}
    overridden = any(name.startswith(_LIGHTGBM_OVERRIDES) for name in others)
    return estimator.boosting_type == "gbdt" and not overridden  # DART rescales earlier trees


def _xgboost_only_adds(estimator: Any) -> bool:
    extras = estimator.callbacks or estimator.early_stopping_rounds or vars(estimator).get("kwargs")
    return estimator.booster in (None, "gbtree") and not extras


def _catboost_only_adds(estimator: Any) -> bool:
    """Without a learning rate, CatBoost picks one by the number of rounds."""
    names = estimator.get_params().keys()
    overridden = any(name.startswith(_CATBOOST_OVERRIDES) for name in names)
    return bool(names & {"learning_rate", "eta"}) and not overridden


def _with(fitted: Any, **attributes: Any) -> Any:
    changed = copy.copy(fitted)
    vars(changed).update(attributes)
    return changed


def _both(family: str, path: Path) -> dict[str, Path]:
    return {f"{family}Regressor": path, f"{family}Classifier": path}


_DESCENT = Path(
    ("alpha",),
    Real,
    _elastic_net,
    allows=lambda net: net.selection == "cyclic" and isinstance(net.precompute, bool),
)
_RIDGE = Path(
    ("alpha",),
    Real,
    _ridge,
    allows=lambda ridge: ridge.solver in ("auto", "cholesky") and not ridge.positive,
    cheap=True,
)
_NEIGHBOURS = Path(
    ("n_neighbors",),
    Integral,
    _fewer_neighbours,
    _neighbours,
    allows=lambda knn: not callable(knn.weights),
)
_FOREST = Path(("n_estimators",), Integral, _trees)
_BOOSTER = Path(("n_estimators",), Integral, predict=_stages, rounds=True)
_LIGHTGBM = replace(_BOOSTER, predict=_lightgbm, allows=_lightgbm_only_adds, watch=_count_trees)
_CATBOOST = replace(
    _BOOSTER,
    names=("iterations", "n_estimators", "num_trees", "num_boost_round"),
    predict=_catboost,
    allows=_catboost_only_adds,
    regime=lambda rounds: rounds < _CATBOOST_FEW_ROUNDS,
)
_PATHS = {
    "sklearn.Lasso": _DESCENT,
    "sklearn.ElasticNet": _DESCENT,
    "sklearn.Ridge": _RIDGE,
    **_both("sklearn.KNeighbors", _NEIGHBOURS),
    **_both("sklearn.RandomForest", _FOREST),
    **_both("sklearn.ExtraTrees", _FOREST),
    **_both("sklearn.GradientBoosting", _BOOSTER),
    **_both("sklearn.HistGradientBoosting", replace(_BOOSTER, names=("max_iter",))),
    **_both("lightgbm.LGBM", _LIGHTGBM),
    **_both("xgboost.XGB", replace(_BOOSTER, predict=_xgboost, allows=_xgboost_only_adds)),
    **_both("catboost.CatBoost", _CATBOOST),
}
