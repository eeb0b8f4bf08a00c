"""One fit along a path must predict as separate fits do."""

import numpy as np
import pandas as pd
import pytest
from lightgbm import LGBMClassifier, LGBMRegressor
from scipy import sparse
from sklearn import ensemble
from sklearn.base import clone, is_classifier
from sklearn.linear_model import ElasticNet, Lasso, Ridge
from sklearn.neighbors import KNeighborsClassifier, KNeighborsRegressor
from xgboost import XGBClassifier, XGBRegressor, XGBRFRegressor

from lorp_opt.held_out.table import Fold
from lorp_opt.model_selection.learners import predictions
from lorp_opt.model_selection.paths import path_of

pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")

RNG = np.random.default_rng(0)
X = RNG.normal(size=(90, 4)) @ (np.eye(4) + 0.9) + 3
Y = X[:, 0] - X[:, 1] + np.sin(X[:, 2]) + RNG.normal(size=90)
LABELS = np.digitize(Y, [-1, 1])
WEIGHTS = RNG.uniform(0.2, 5, 60)
ALPHAS, COUNTS = [0.1, 0.001, 1.0, 0.01], [3, 1, 7, 4]
QUIET = {"verbose": -1, "n_jobs": 1, "min_child_samples": 3}


def compare(estimator, name, values, monkeypatch, X=X, y=None, weights=None):
    """Checks the predictions, and returns the number of fits that they took."""
    soft = is_classifier(estimator)
    y = (LABELS if soft else Y) if y is None else y
    if "random_state" in estimator.get_params():
        estimator.set_params(random_state=0)
    rivals = [clone(estimator).set_params(**{name: value}) for value in values]
    options = {} if weights is None else {"sample_weight": weights}
    fitted = [clone(each).fit(X[:60], y[:60], **options) for each in rivals]
    expected = [each.predict_proba(X[60:]) if soft else each.predict(X[60:]) for each in fitted]

    fits, fit = [], type(estimator).fit
    monkeypatch.setattr(type(estimator), "fit", lambda *a, **k: fits.append(1) or fit(*a, **k))
    found = predictions(rivals, Fold(X[:60], y[:60], weights, X[60:]), soft)
    for own, plain in zip(found, expected, strict=True):
        np.testing.assert_allclose(np.reshape(own.values, plain.shape), plain, atol=1e-7)
    return len(fits)


@pytest.mark.parametrize("weights", [None, WEIGHTS], ids=["plain", "weighted"])
@pytest.mark.parametrize(
    ("estimator", "name", "values"),
    [
        (Ridge(), "alpha", ALPHAS),
        (Ridge(fit_intercept=False), "alpha", ALPHAS),
        (Lasso(), "alpha", ALPHAS),
        (Lasso(max_iter=3), "alpha", ALPHAS),
        (ElasticNet(l1_ratio=0.3, positive=True, fit_intercept=False), "alpha", ALPHAS),
        (ensemble.GradientBoostingRegressor(subsample=0.6), "n_estimators", COUNTS),
        (ensemble.GradientBoostingRegressor(n_iter_no_change=1, tol=9), "n_estimators", COUNTS),
        (ensemble.GradientBoostingClassifier(max_features=2), "n_estimators", COUNTS),
        (ensemble.HistGradientBoostingRegressor(max_features=0.5), "max_iter", COUNTS),
        (ensemble.HistGradientBoostingClassifier(), "max_iter", COUNTS),
        (ensemble.RandomForestRegressor(), "n_estimators", COUNTS),
        (ensemble.ExtraTreesClassifier(), "n_estimators", COUNTS),
        (LGBMRegressor(subsample=0.7, subsample_freq=1, **QUIET), "n_estimators", COUNTS),
        (LGBMClassifier(colsample_bytree=0.5, **QUIET), "n_estimators", COUNTS),
        (XGBRegressor(subsample=0.7, n_jobs=1), "n_estimators", COUNTS),
        (XGBClassifier(n_jobs=1), "n_estimators", COUNTS),
    ],
    ids=lambda value: type(value).__name__,
)
def test_one_fit_gives_the_predictions_of_separate_fits(
    estimator, name, values, weights, monkeypatch
):
    assert compare(estimator, name, values, monkeypatch, weights=weights) == 1


@pytest.mark.parametrize("kind", [KNeighborsRegressor, KNeighborsClassifier])
@pytest.mark.parametrize("weights", ["uniform", "distance"])
@pytest.mark.parametrize("table", [X, np.round(X / 3)], ids=["distinct", "tied"])
def test_one_query_serves_every_k(kind, weights, table, monkeypatch):
    assert compare(kind(weights=weights), "n_neighbors", COUNTS, monkeypatch, X=table) == 1


@pytest.mark.parametrize("estimator", [Ridge(), Lasso()], ids=["ridge", "lasso"])
@pytest.mark.parametrize(
    "data",
    [
        {"X": sparse.csr_array(X)},
        {"X": X.astype(np.float32)},
        {"X": pd.DataFrame(X)},
        {"X": RNG.normal(size=(90, 70))},
        {"y": np.c_[Y, Y**2]},
    ],
    ids=["sparse", "float32", "frame", "wide", "outputs"],
)
def test_linear_paths_on_other_kinds_of_data(estimator, data, monkeypatch):
    compare(estimator, "alpha", ALPHAS, monkeypatch, **data)


def test_no_path_is_taken_where_it_would_be_wrong():
    class Ridge(globals()["Ridge"]):
        pass

    for estimator in (
        Ridge(),
        Lasso(alpha=0),
        Lasso(selection="random"),
        KNeighborsRegressor(weights=np.exp),
        LGBMRegressor(boosting_type="dart"),
        LGBMRegressor(boosting="dart"),
        LGBMRegressor(num_iterations=5),
        XGBRegressor(n_estimators=5, booster="gblinear"),
        XGBRFRegressor(n_estimators=5),
    ):
        assert path_of(estimator) is None, estimator
