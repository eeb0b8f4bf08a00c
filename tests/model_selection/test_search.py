import pickle
from collections import Counter

import joblib
import numpy as np
import optuna
import pandas as pd
import polars as pl
import pytest
from distributed import Client
from scipy import sparse, stats
from sklearn.base import clone, is_classifier
from sklearn.compose import make_column_transformer
from sklearn.feature_extraction.text import TfidfVectorizer
from sklearn.impute import SimpleImputer
from sklearn.linear_model import Lasso, LinearRegression, LogisticRegression, Ridge
from sklearn.model_selection import cross_val_score
from sklearn.naive_bayes import GaussianNB
from sklearn.neighbors import KNeighborsRegressor
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import OneHotEncoder, PolynomialFeatures, StandardScaler
from sklearn.svm import SVC, SVR
from sklearn.tree import DecisionTreeRegressor
from sklearn.utils.estimator_checks import check_estimator

import lorp_opt
from lorp_opt import LossRankSearch, LossRankWarning, rank_estimator
from tests.helpers import needs

pytestmark = pytest.mark.filterwarnings("error::lorp_opt.LossRankWarning")

RNG = np.random.default_rng(0)
X = RNG.normal(size=(90, 2))
Y = X[:, 0] ** 2 + X[:, 1] + 0.3 * RNG.normal(size=90)
LABELS = np.where(Y > 1, "high", "low")
DEPTHS = {"max_depth": [1, 2, 4, None]}
CALLS = Counter()


class Counted(DecisionTreeRegressor):
    """Counts its fits, and presses Ctrl-C during one of them."""

    def fit(self, X, y):
        CALLS["fit"] += 1
        if CALLS["fit"] == CALLS["interrupt at"]:
            raise KeyboardInterrupt
        return super().fit(X, y)


@pytest.fixture(autouse=True)
def _no_calls_yet():
    CALLS.clear()


def test_it_finds_the_true_degree_and_refits_the_users_class():
    model = Pipeline([("poly", PolynomialFeatures()), ("ridge", Ridge())])
    grid = {"poly__degree": [1, 2, 6], "ridge__alpha": [0.01, 100]}
    search = LossRankSearch(model, grid).fit(X, Y)
    assert search.best_params_ == {"poly__degree": 2, "ridge__alpha": 0.01}
    plain = clone(model).set_params(**search.best_params_)
    np.testing.assert_array_equal(search.predict(X), plain.fit(X, Y).predict(X))
    assert search.score(X, Y) == plain.score(X, Y)
    assert -search.best_score_ == pytest.approx(rank_estimator(plain, X, Y))
    assert search.study_.best_params == search.best_params_
    results = pd.DataFrame(search.results_)
    assert (len(results), results["params"][0], results["behind"][0]) == (6, search.best_params_, 0)
    assert results.query("param_poly__degree == 1")["behind"].min() > 20


def test_leading_steps_are_fitted_once_a_split_and_survive_being_overwritten():
    class Scaler(StandardScaler):
        def fit(self, X, y=None):
            CALLS["scale"] += 1
            return super().fit(X, y)

    class Vandal(SVR):
        def fit(self, X, y):
            super().fit(X.copy(), y)
            X[:] = 0
            return self

    model = make_pipeline(Scaler(copy=False), Vandal())
    search = LossRankSearch(model, {"vandal__C": [1, 10, 11]}).fit(X.copy(), Y)
    assert CALLS["scale"] == 5 + 9 + 1  # the folds, the winner's rank, the refit
    plain = make_pipeline(StandardScaler(), SVR(C=search.best_params_["vandal__C"]))
    assert -search.best_score_ == pytest.approx(rank_estimator(plain, X, Y))


def test_several_grids_with_objects_and_none():
    model = Pipeline([("first", "passthrough"), ("last", Ridge())])
    grids = [
        {"last": [Lasso()], "last__alpha": np.array([0.1, 1])},
        {"first": [None, PolynomialFeatures(2)], "last__alpha": [0.1]},
    ]
    search = LossRankSearch(model, grids).fit(X, Y)
    assert search.best_params_["first"] is grids[1]["first"][1]
    assert not hasattr(grids[1]["first"][1], "n_features_in_")
    assert len(search.results_["params"]) == 4


def test_values_that_are_equal_but_not_the_same_are_both_tried():
    search = LossRankSearch(DecisionTreeRegressor(), {"max_features": [1, 1.0]}).fit(X, Y)
    assert {type(value) for value in search.results_["param_max_features"]} == {int, float}


@pytest.mark.parametrize(
    "alpha",
    [
        stats.loguniform(1e-3, 1e5),
        optuna.distributions.FloatDistribution(1e-3, 1e5, log=True),
        lorp_opt.Float(1e-3, 1e5, log=True),
    ],
    ids=["scipy", "optuna", "own"],
)
def test_distributions(alpha):
    search = LossRankSearch(Ridge(), {"alpha": alpha}, n_trials=12).fit(X, X[:, 0])
    tried = search.results_["param_alpha"]
    assert len(set(tried)) == 12
    assert 1e-3 <= search.best_params_["alpha"] == min(tried) < 1


def test_whole_numbers_stay_whole_and_a_small_range_is_tried_once():
    for depth in (lorp_opt.Int(1, 3), lorp_opt.Choice([1, 2, 3]), stats.randint(1, 4)):
        search = LossRankSearch(DecisionTreeRegressor(), {"max_depth": depth}).fit(X, Y)
        assert sorted(map(repr, search.results_["param_max_depth"])) == ["1", "2", "3"]


@needs("scikit-learn", "1.7", "its ColumnTransformer cannot read current Polars")
def test_x_reaches_the_estimator_untouched():
    words = [f"a {label} day" for label in LABELS]
    text = make_pipeline(TfidfVectorizer(), LogisticRegression())
    search = LossRankSearch(text, {"logisticregression__C": [1e-3, 10]}).fit(words, list(LABELS))
    assert list(search.predict(["high", "low"])) == list(search.classes_) == ["high", "low"]

    columns = {"word": LABELS, "x": np.where(X[:, 0] > 1, np.nan, X[:, 1])}
    prepare = make_column_transformer((OneHotEncoder(), ["word"]), (SimpleImputer(), ["x"]))
    search = LossRankSearch(make_pipeline(prepare, Ridge()), {"ridge__alpha": [1, 1e4]})
    scores = [
        clone(search).fit(frame, Y).best_score_
        for frame in (pd.DataFrame(columns, index=np.arange(90)[::-1]), pl.DataFrame(columns))
    ]
    assert scores[0] == pytest.approx(scores[1])

    search = LossRankSearch(SVR(gamma=1), {"C": [0.01, 10]})
    assert search.fit(sparse.coo_array(X), Y).best_params_ == {"C": 10}


def test_weights_reach_a_pipelines_last_step():
    weights, model = RNG.uniform(size=90), make_pipeline(StandardScaler(), Ridge())
    search = LossRankSearch(model, {"ridge__alpha": [1, 2]}).fit(X, Y, weights)
    model.set_params(**search.best_params_).fit(X, Y, ridge__sample_weight=weights)
    np.testing.assert_allclose(search.predict(X), model.predict(X))
    assert -search.best_score_ == pytest.approx(rank_estimator(model, X, Y, sample_weight=weights))


def test_it_is_a_classifier_with_the_methods_of_its_estimator():
    search = LossRankSearch(SVC(), {"C": [1e-3, 10]})
    assert is_classifier(search)
    assert not hasattr(search, "predict_proba")
    assert cross_val_score(search, X, LABELS, cv=2, scoring="roc_auc").min() > 0.9


def test_failures_are_one_warning_or_one_error():
    search = LossRankSearch(KNeighborsRegressor(), {"n_neighbors": [-1, 3, 30, 95]})
    with pytest.warns(LossRankWarning, match="2 of 4 settings failed") as caught:
        search.fit(X, Y)
    assert (len(caught), search.best_params_) == (1, {"n_neighbors": 3})
    with pytest.raises(ValueError, match=r"All 2 setting\(s\) failed.*alpha"):
        LossRankSearch(Ridge(), {"alpha": [-1, -2]}).fit(X, Y)


def test_a_beaten_setting_wins_if_the_leader_then_fails():
    class Brittle(Ridge):
        def fit(self, X, y):
            if self.alpha == 1 and len(y) > 50:
                raise MemoryError("too many rows")
            return super().fit(X, y)

    with pytest.warns(LossRankWarning, match="too many rows"):
        search = LossRankSearch(Brittle(), {"alpha": [1, 1e6]}).fit(X, X[:, 0])
    assert search.best_params_ == {"alpha": 1e6}


@pytest.mark.parametrize(
    ("params", "message"),
    [
        ({"ridge__alpah": [1]}, "Did you mean 'ridge__alpha'"),
        ({"ridge__alpha": 1}, "Give a list"),
        ({"ridge__alpha": []}, "Give a list"),
        ({"ridge__solver": "svd"}, "Give a list"),
        ([], "params is a dict"),
    ],
)
def test_bad_params_are_named(params, message):
    with pytest.raises((ValueError, TypeError), match=message):
        LossRankSearch(make_pipeline(Ridge()), params).fit(X, Y)


def test_an_interrupted_search_gives_a_model_and_then_resumes(tmp_path):
    whole = LossRankSearch(Counted(), DEPTHS).fit(X, Y)
    needed = CALLS.pop("fit")
    search = LossRankSearch(Counted(), DEPTHS, storage=tmp_path / "study.log")
    CALLS["interrupt at"] = 7
    with pytest.warns(LossRankWarning, match="was interrupted"):
        assert search.fit(X, Y).score(X, Y) > 0.5
    CALLS.clear()
    assert search.fit(X, Y).best_score_ == whole.best_score_
    assert CALLS.pop("fit") < needed
    assert search.fit(X.copy(order="F"), Y).best_params_ == whole.best_params_
    assert CALLS["fit"] == 1


def test_a_timeout_gives_the_best_so_far():
    with pytest.warns(LossRankWarning, match="ran out of time; this is the best of 1"):
        search = LossRankSearch(Counted(), DEPTHS, timeout=1e-9).fit(X, Y)
    assert -search.best_score_ == pytest.approx(rank_estimator(Counted(max_depth=1), X, Y))


def test_a_stored_study_refuses_another_search(tmp_path):
    path = tmp_path / "study.log"
    search = LossRankSearch(Ridge(), {"alpha": [1, 2]}, storage=path).fit(X, Y)
    for change, message in (
        ({"estimator": Lasso()}, "estimator Ridge"),
        ({"estimator__tol": 0.5}, "estimator Ridge"),
        ({"params": {"alpha": [1, 3]}}, "same params"),
        ({"random_state": 1}, "same random_state"),
    ):
        with pytest.raises(ValueError, match=message):
            clone(search).set_params(**change).fit(X, Y)
    for data in ((X + 1, Y), (X, -Y), (X, Y, np.arange(1, 91))):
        with pytest.raises(ValueError, match="other data"):
            search.fit(*data)
    with pytest.raises(ValueError, match="another kind of search"):
        lorp_opt.LossRankRegressor(storage=path).fit(X, Y)
    search.study_.set_user_attr("lorp_opt_search", {"format": 99})
    with pytest.raises(ValueError, match="format 99"):
        search.fit(X, Y)


def test_a_password_is_neither_shown_nor_pickled(tmp_path):
    url = f"sqlite:///{tmp_path}/study.db"
    search = LossRankSearch(LinearRegression(), {}, storage=url).fit(X, Y)
    search.set_params(storage="postgresql://me:hunter2@localhost/db")
    saved = pickle.dumps(search)
    assert "hunter2" not in repr(search) + search._repr_html_() + str(saved)
    assert pickle.loads(saved).study_.best_value == -search.best_score_


@pytest.mark.integration
def test_workers_and_dask_give_the_result_of_one_process():
    search = LossRankSearch(Lasso(), {"alpha": [0.01, 0.1, 1], "fit_intercept": [True, False]})
    alone = clone(search).fit(X, Y).results_
    pooled = clone(search).set_params(n_jobs=2).fit(X, Y).results_
    local = {"processes": False, "n_workers": 1, "threads_per_worker": 2, "dashboard_address": None}
    with Client(host="127.0.0.1", protocol="tcp", **local), joblib.parallel_config(backend="dask"):
        clustered = search.fit(X, Y).results_
    for column in ("params", "loss_rank", "blocks"):
        assert alone[column] == pooled[column] == clustered[column]


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    "search",
    [LossRankSearch(Ridge(), {"alpha": [1, 2]}), LossRankSearch(GaussianNB(), {})],
    ids=["regressor", "classifier"],
)
@pytest.mark.integration
def test_scikit_learns_checks(search):
    reason = "a repeated row is in several blocks, and a weighted row in one"
    names = [f"check_sample_weight_equivalence_on_{kind}_data" for kind in ("dense", "sparse")]
    results = check_estimator(
        search, expected_failed_checks=dict.fromkeys(names, reason), on_fail=None
    )
    assert [(r["check_name"], r["exception"]) for r in results if r["status"] == "failed"] == []
