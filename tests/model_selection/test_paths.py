"""One fit along a path must predict as separate fits do."""

import numpy as np
import pandas as pd
import pytest
from lightgbm import LGBMClassifier, LGBMRegressor
from scipy import sparse
from sklearn import ensemble, model_selection
from sklearn.base import clone, is_classifier
from sklearn.linear_model import ElasticNet, Lasso, Ridge
from sklearn.neighbors import KNeighborsClassifier, KNeighborsRegressor
from xgboost import XGBClassifier, XGBRegressor, XGBRFRegressor

from lorp_opt import PathProvider, register
from lorp_opt.held_out.table import Fold, UserData
from lorp_opt.model_selection import GridSearchCV
from lorp_opt.model_selection.learners import predictions, take_apart
from lorp_opt.model_selection.paths import find_path
from lorp_opt.plugin import registry

pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")

RNG = np.random.default_rng(0)
X = RNG.normal(size=(90, 4)) @ (np.eye(4) + 0.9) + 3
Y = X[:, 0] - X[:, 1] + np.sin(X[:, 2]) + RNG.normal(size=90)
LABELS = np.digitize(Y, [-1, 1])
WEIGHTS = RNG.uniform(0.2, 5, 60)
ALPHAS, COUNTS = [0.1, 0.001, 1.0, 0.01], [3, 1, 7, 4]
QUIET = {"verbose": -1, "n_jobs": 1, "min_child_samples": 3}


def providers():
    return registry.current().providers(PathProvider)


def path_of(estimator, fit_params=()):
    return find_path(providers(), estimator, estimator.get_params(), fit_params)


def compare(estimator, name, values, monkeypatch, X=X, y=None, weights=None):
    """Checks the predictions, and returns the number of fits that they took."""
    soft = is_classifier(estimator)
    y = (LABELS if soft else Y) if y is None else y
    if "random_state" in estimator.get_params():
        estimator.set_params(random_state=0)
    rivals = [clone(estimator).set_params(**{name: value}) for value in values]
    options = {} if weights is None else {"sample_weight": weights}
    fitted = [clone(each).fit(X[:60], y[:60], **options) for each in rivals]
    methods = [
        m for m in ("predict", "predict_proba", "decision_function") if hasattr(fitted[0], m)
    ]
    table = UserData(X, y, options and {"sample_weight": np.r_[weights, np.ones(30)]})
    learners = [
        take_apart(rival, {name: v}, table, providers())
        for rival, v in zip(rivals, values, strict=True)
    ]

    fits, fit = [], type(estimator).fit
    monkeypatch.setattr(type(estimator), "fit", lambda *a, **k: fits.append(1) or fit(*a, **k))
    found = dict(predictions(learners, Fold(X[:60], y[:60], options, X[60:])))
    for place, plain in enumerate(fitted):
        for method in methods:
            own, expected = found[place](method), getattr(plain, method)(X[60:])
            assert np.shape(own) == expected.shape
            np.testing.assert_allclose(own, expected, atol=1e-7)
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


def test_rounds_of_lightgbm_that_find_no_split_still_count(monkeypatch):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(90, 3))
    options = QUIET | {"subsample": 0.6, "subsample_freq": 1, "min_child_samples": 18}
    booster = LGBMRegressor(**options, n_estimators=40, random_state=0).fit(X[:60], Y[:60])
    assert 3 < booster.booster_.current_iteration() < 40
    assert compare(booster, "n_estimators", [5, 10, 20, 40], monkeypatch, X=X) == 1


def test_catboosts_rounds_come_from_one_fit(monkeypatch):
    catboost = pytest.importorskip("catboost")
    options = {"verbose": 0, "allow_writing_files": False, "thread_count": 1, "random_seed": 0}
    booster = catboost.CatBoostRegressor(learning_rate=0.1, depth=3, **options)
    assert compare(booster, "iterations", COUNTS, monkeypatch) == 1
    assert path_of(catboost.CatBoostRegressor(iterations=9)) is None  # it sets the rate by them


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
    assert path_of(LGBMRegressor(), ["sample_weight"]) is not None
    assert path_of(LGBMRegressor(), ["callbacks"]) is None


class Ada(PathProvider):
    """A third party's path, for a booster that no bundled one serves."""

    name = "ada"

    def parameter(self, estimator, fit_params):
        return "n_estimators" if type(estimator) is ensemble.AdaBoostRegressor else None

    def predict(self, fitted, values, X, method):
        stages = list(fitted.staged_predict(X))
        return [stages[:count][-1] for count in values]


def fits_of_a_search(monkeypatch):
    """Checks the scores against scikit-learn's, and returns the number of fits that they took."""
    booster = ensemble.AdaBoostRegressor(random_state=0)
    # A callable refit keeps every setting in the race.
    arguments = {"param_grid": {"n_estimators": COUNTS}, "cv": 2, "refit": lambda results: 0}
    expected = model_selection.GridSearchCV(booster, **arguments).fit(X, Y).cv_results_
    fits, fit = [], type(booster).fit
    monkeypatch.setattr(type(booster), "fit", lambda *a, **k: fits.append(1) or fit(*a, **k))
    found = GridSearchCV(booster, **arguments).fit(X, Y).cv_results_
    np.testing.assert_allclose(found["mean_test_score"], expected["mean_test_score"])
    return len(fits) - 1  # without the winner's refit


def test_an_estimator_without_a_path_is_refitted(monkeypatch):
    assert fits_of_a_search(monkeypatch) == 2 * len(COUNTS)


def test_a_third_partys_path_takes_one_fit_a_split(fresh_registry, monkeypatch):
    register(Ada())
    assert fits_of_a_search(monkeypatch) == 2


def broken(*arguments):
    raise RuntimeError("the library has changed")


@pytest.mark.parametrize(
    ("method", "fault"),
    [
        *((method, broken) for method in ("parameter", "fit_params", "estimators", "predict")),
        ("fit_params", lambda *arguments: {"no_such_option": 1}),
        ("estimators", lambda *arguments: None),
        ("predict", lambda *arguments: []),
    ],
)
def test_a_path_that_fails_gives_way_to_separate_fits(method, fault, fresh_registry, monkeypatch):
    register(type("Faulty", (Ada,), {method: fault}))
    assert fits_of_a_search(monkeypatch) >= 2 * len(COUNTS)


def test_estimators_that_cannot_predict_give_way_too(fresh_registry, monkeypatch):
    class Unfitted(Ada):
        predict = PathProvider.predict

        def estimators(self, fitted, values, rows):
            return [clone(fitted) for _ in values]

    register(Unfitted)
    assert fits_of_a_search(monkeypatch) == 2 * len(COUNTS)


def test_the_host_has_no_path_of_its_own(fresh_registry, monkeypatch):
    registry.unregister("bundled")
    assert compare(LGBMRegressor(**QUIET), "n_estimators", COUNTS, monkeypatch) == len(COUNTS)
