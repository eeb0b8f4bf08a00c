"""The estimators, grids and splits on which searches over the user's estimator are compared."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from lightgbm import LGBMClassifier, LGBMRegressor
from sklearn.ensemble import RandomForestClassifier, RandomForestRegressor
from sklearn.kernel_ridge import KernelRidge
from sklearn.linear_model import Lasso, LogisticRegression, Ridge
from sklearn.metrics import log_loss
from sklearn.neighbors import KNeighborsClassifier, KNeighborsRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import SplineTransformer, StandardScaler
from sklearn.svm import SVC, SVR
from sklearn.tree import DecisionTreeClassifier, DecisionTreeRegressor

from . import classification
from .tables import Split, Table

SQUARED, LOG_LOSS, ACCURACY = "neg_mean_squared_error", "neg_log_loss", "accuracy"
QUIET = {"n_jobs": 1, "verbose": -1, "random_state": 0}


@dataclass(frozen=True)
class Case:
    """``grid`` is made from the number of columns. ``one_fit`` tells if there is a provider."""

    estimator: Any
    grid: Callable[[int], dict[str, Any]]
    scoring: str = SQUARED
    one_fit: bool = True

    def error(self, model: Any, split: Split) -> float:
        """Half a wrong row is added to a count, so that a ratio of two is finite."""
        if self.scoring == SQUARED:
            return split.error(model.predict(split.X_test))
        if self.scoring == LOG_LOSS:
            return log_loss(split.y_test, model.predict_proba(split.X_test), labels=model.classes_)
        return (np.sum(model.predict(split.X_test) != split.y_test) + 0.5) / len(split.y_test)


def _kernel(p: int) -> dict[str, Any]:
    return {"C": [0.1, 1, 10, 100], "gamma": np.logspace(-2, 1, 4) / p}


def _neighbours(p: int) -> dict[str, Any]:
    return {"n_neighbors": [1, 2, 3, 5, 8, 12, 20], "weights": ["uniform", "distance"]}


def _forest(p: int) -> dict[str, Any]:
    return {"max_features": [0.3, 0.8], "min_samples_leaf": [1, 3, 8]}


def _tree(p: int) -> dict[str, Any]:
    return {"max_depth": [2, 3, 4, 6, 8, None], "min_samples_leaf": [1, 3, 8, 20]}


def _booster(p: int) -> dict[str, Any]:
    return {"num_leaves": [4, 16], "min_child_samples": [5, 20], "n_estimators": [25, 50, 100]}


NUMBERS = {
    "ridge on splines": Case(
        make_pipeline(SplineTransformer(), Ridge()),
        lambda p: {"splinetransformer__n_knots": [3, 6], "ridge__alpha": np.logspace(-3, 2, 6)},
    ),
    "lasso": Case(Lasso(), lambda p: {"alpha": np.logspace(-4, 0, 20)}),
    "kernel ridge": Case(
        KernelRidge(kernel="rbf"),
        lambda p: {"alpha": np.logspace(-3, 0, 4), "gamma": np.logspace(-2, 1, 4) / p},
    ),
    "SVR": Case(SVR(), _kernel),
    "kNN": Case(KNeighborsRegressor(), _neighbours),
    "forest": Case(RandomForestRegressor(50, random_state=0), _forest),
    "tree": Case(DecisionTreeRegressor(random_state=0), _tree, one_fit=False),
    "LightGBM": Case(LGBMRegressor(**QUIET), _booster, one_fit=False),
}
CLASSES = {
    "logistic": Case(LogisticRegression(), lambda p: {"C": np.logspace(-3, 3, 13)}, LOG_LOSS),
    "SVC": Case(SVC(), _kernel, ACCURACY),
    "kNN": Case(KNeighborsClassifier(), _neighbours, ACCURACY),
    "forest": Case(RandomForestClassifier(50, random_state=0), _forest, ACCURACY),
    "tree": Case(DecisionTreeClassifier(random_state=0), _tree, ACCURACY, one_fit=False),
    "LightGBM": Case(LGBMClassifier(**QUIET), _booster, LOG_LOSS, one_fit=False),
}


def standardised(split: Split) -> Split:
    """So that one grid suits every table."""
    mean, deviation = split.y.mean(), split.y.std()
    return replace(split, y=(split.y - mean) / deviation, y_test=(split.y_test - mean) / deviation)


def number_splits(table: Table, count: int, **sizes: Any) -> list[Split]:
    return [standardised(split) for split in table.splits(count, **sizes)]


def class_splits(table: Table, count: int) -> list[Split]:
    X, y = table.frame()
    X, found = pd.get_dummies(X, drop_first=True).to_numpy(float), []
    for X_seen, X_test, y_seen, y_test in classification.splits(X, y.to_numpy(), 500, count):
        scale = StandardScaler().fit(X_seen).transform
        found.append(Split(scale(X_seen), y_seen, scale(X_test), y_test))
    return found
