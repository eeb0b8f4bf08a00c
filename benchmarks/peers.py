"""What users run today, each as a function from training data to a predictor."""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import optuna
from sklearn.ensemble import HistGradientBoostingRegressor, RandomForestRegressor
from sklearn.gaussian_process import GaussianProcessRegressor, kernels
from sklearn.kernel_ridge import KernelRidge
from sklearn.linear_model import Ridge
from sklearn.model_selection import KFold, cross_val_score
from sklearn.neighbors import KNeighborsRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import SplineTransformer

Predictor = Callable[[Any], Any]


def cross_validated(
    make: Callable[[Any], Any],
    X: Any,
    y: Any,
    *,
    trials: int,
    folds: Any = None,
) -> Any:
    """The best of ``make(trial)`` by TPE and ``folds``, or else shuffled 5-fold, refitted."""
    folds = folds or KFold(5, shuffle=True, random_state=0)
    scoring = "neg_mean_squared_error"

    def objective(trial: optuna.Trial) -> float:
        score = cross_val_score(make(trial), X, y, cv=folds, scoring=scoring).mean()
        return float(score) if np.isfinite(score) else -np.inf

    optuna.logging.set_verbosity(optuna.logging.ERROR)
    study = optuna.create_study(direction="maximize", sampler=optuna.samplers.TPESampler(seed=0))
    with warnings.catch_warnings(action="ignore"):
        study.optimize(objective, n_trials=trials)
        return make(optuna.trial.FixedTrial(study.best_params)).fit(X, y)


def baseline(X: Any, y: Any, folds: Any = None) -> Predictor:
    def make(trial: Any) -> Any:
        kind = trial.suggest_categorical("kind", ["knn", "rbf", "poly", "spline"])
        if kind == "knn":
            return KNeighborsRegressor(trial.suggest_int("k", 1, 40, log=True))
        if kind == "rbf":
            gamma = trial.suggest_float("gamma", 1e-3, 30, log=True) / X.shape[1]
            alpha = trial.suggest_float("rbf_alpha", 1e-7, 100, log=True)
            return KernelRidge(kernel="rbf", gamma=gamma, alpha=alpha)
        if kind == "poly":
            alpha = trial.suggest_float("poly_alpha", 1e-6, 1e3, log=True)
            return KernelRidge(kernel="poly", degree=trial.suggest_int("degree", 1, 3), alpha=alpha)
        return make_pipeline(
            SplineTransformer(n_knots=trial.suggest_int("knots", 3, 20, log=True)),
            Ridge(trial.suggest_float("spline_alpha", 1e-5, 1e3, log=True)),
        )

    model = cross_validated(make, X, y - y.mean(), trials=100, folds=folds)
    return lambda new: model.predict(new) + y.mean()


def forest(X: Any, y: Any) -> Predictor:
    return RandomForestRegressor(random_state=0).fit(X, y).predict


def boosting(X: Any, y: Any) -> Predictor:
    return HistGradientBoostingRegressor(random_state=0).fit(X, y).predict


def tuned_boosting(X: Any, y: Any) -> Predictor:
    def make(trial: Any) -> Any:
        return HistGradientBoostingRegressor(
            learning_rate=trial.suggest_float("learning_rate", 0.02, 0.3, log=True),
            max_iter=trial.suggest_int("max_iter", 100, 500, log=True),
            max_leaf_nodes=trial.suggest_int("max_leaf_nodes", 8, 128, log=True),
            min_samples_leaf=trial.suggest_int("min_samples_leaf", 5, 100, log=True),
            l2_regularization=trial.suggest_float("l2", 1e-3, 10, log=True),
            random_state=0,
        )

    return cross_validated(make, X, y, trials=30).predict


def gaussian_process(X: Any, y: Any) -> Predictor:
    scales = np.full(X.shape[1], np.sqrt(X.shape[1]))
    kernel = kernels.ConstantKernel() * kernels.Matern(scales, (1e-2, 1e4), nu=1.5)
    model = GaussianProcessRegressor(kernel + kernels.WhiteKernel(0.1), normalize_y=True)
    with warnings.catch_warnings(action="ignore"):
        return model.fit(X, y).predict


def flaml(X: Any, y: Any) -> Predictor:
    from flaml import AutoML

    model = AutoML()
    with warnings.catch_warnings(action="ignore"):
        model.fit(X, y, task="regression", metric="mse", time_budget=5, n_jobs=1, verbose=0, seed=0)
    return model.predict
