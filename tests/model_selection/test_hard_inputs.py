"""Inputs on which a search over the user's estimator is easily, and silently, wrong."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from lightgbm import LGBMRegressor, early_stopping
from optuna.distributions import FloatDistribution, IntDistribution
from scipy import stats
from sklearn.datasets import load_breast_cancer, load_digits, make_friedman1
from sklearn.decomposition import PCA
from sklearn.linear_model import LinearRegression, LogisticRegression, Ridge
from sklearn.metrics import make_scorer, mean_pinball_loss
from sklearn.model_selection import train_test_split
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, PolynomialFeatures, scale
from sklearn.tree import DecisionTreeClassifier
from xgboost import XGBClassifier

import lorp_opt
from lorp_opt import LossRankSearch, LossRankWarning, rank_estimator
from lorp_opt.model_selection import GridSearchCV, OptunaSearchCV, RandomizedSearchCV
from tests.helpers import needs

pytestmark = pytest.mark.filterwarnings("error::lorp_opt.LossRankWarning")

RNG = np.random.default_rng(0)
X = RNG.normal(size=(200, 3))
Y = X[:, 0] + 0.3 * RNG.normal(size=200)
QUIET = {"n_jobs": 1, "verbose": -1}
SEARCHES = pytest.mark.parametrize("kind", [LossRankSearch, GridSearchCV])


@SEARCHES
def test_boolean_labels_count_as_zeros_and_ones(kind):
    search = kind(XGBClassifier(n_estimators=5, n_jobs=1), {"learning_rate": [1e-4, 0.3]})
    score = search.fit(X, 1 * (Y > 0.5)).best_score_
    assert search.fit(X, Y > 0.5).best_score_ == pytest.approx(score)
    assert search.best_params_ == {"learning_rate": 0.3}


class Upper(lorp_opt.AdditiveLoss):
    name = "upper"

    def h(self, residuals, params):
        return np.maximum(0.95 * residuals, -0.05 * residuals)


def test_a_quantile_booster_is_chosen_by_the_users_loss():
    booster = LGBMRegressor(objective="quantile", n_estimators=30, num_leaves=4, **QUIET)
    grid = {"alpha": [0.5, 0.95]}
    pinball = make_scorer(mean_pinball_loss, alpha=0.95, greater_is_better=False)
    assert GridSearchCV(booster, grid, scoring=pinball).fit(X, Y).best_params_ == {"alpha": 0.95}
    assert LossRankSearch(booster, grid, loss=Upper()).fit(X, Y).best_params_ == {"alpha": 0.95}
    for kind, remedy in ((GridSearchCV, "scoring="), (LossRankSearch, "loss=")):
        with pytest.warns(LossRankWarning, match=f"objective='quantile'.*{remedy}"):
            kind(booster, grid).fit(X, Y)


def test_leaves_that_are_sure_do_not_ruin_a_deep_tree():
    seen, unseen, labels, truth = train_test_split(*load_digits(return_X_y=True), random_state=0)
    search = LossRankSearch(DecisionTreeClassifier(), {"max_depth": [3, 4, 5, 8, 12, None]})
    assert search.fit(seen, labels).score(unseen, truth) > 0.8


def test_decision_values_count_where_there_are_no_probabilities():
    class Unsure(LogisticRegression):
        predict_proba = property()

    cells, malign = load_breast_cancer(return_X_y=True)
    with_, without = (
        rank_estimator(k(), scale(cells), malign) for k in (LogisticRegression, Unsure)
    )
    assert abs(without - with_) < 5


@SEARCHES
@pytest.mark.parametrize("seed", range(3))
def test_a_setting_that_needs_many_rows_is_not_dropped_on_few(kind, seed):
    model = make_pipeline(PolynomialFeatures(), LinearRegression())
    search = kind(model, {"polynomialfeatures__degree": [1, 2, 3]})
    search.fit(*make_friedman1(250, noise=0.5, random_state=seed))
    assert search.best_params_ == {"polynomialfeatures__degree": 2}


@pytest.mark.parametrize("seed", range(2))
def test_rare_classes_with_xgboost(seed):
    labels = np.r_[np.arange(126) % 6, 6 + np.arange(74) % 30]
    booster = XGBClassifier(n_estimators=2, n_jobs=1)
    search = LossRankSearch(booster, {"learning_rate": [1e-4, 0.5]}, random_state=seed)
    assert search.fit(X + 9 * labels[:, None], labels).best_params_ == {"learning_rate": 0.5}


@pytest.mark.parametrize("seed", range(2))
def test_an_encoder_that_refuses_unseen_labels(seed):
    labels = np.arange(400) % 80
    y = RNG.normal(size=80)[labels] + 0.1 * RNG.normal(size=400)
    model = make_pipeline(OneHotEncoder(), Ridge())
    search = LossRankSearch(model, {"ridge__alpha": [0.1, 100]}, random_state=seed)
    assert search.fit(labels[:, None], y).best_params_ == {"ridge__alpha": 0.1}


@SEARCHES
def test_the_estimator_judges_its_own_names(kind):
    grid = {"lambda_l1": [0, 1e3], "lambda_l2": [0]}
    assert kind(LGBMRegressor(**QUIET), grid).fit(X, Y).best_params_["lambda_l1"] == 0


@SEARCHES
def test_catboost_with_label_columns(kind):
    catboost = pytest.importorskip("catboost")
    booster = catboost.CatBoostRegressor(20, verbose=0, allow_writing_files=False, thread_count=1)
    frame = pd.DataFrame({"x": X[:, 1], "sign": np.where(Y > 0, "up", "down")})
    search = kind(booster, {"depth": [2, 4]}).fit(frame, Y, cat_features=["sign"])
    assert search.score(frame, Y) > 0.5


@SEARCHES
@pytest.mark.filterwarnings("ignore:.*eval_set")
def test_fit_parameters_are_passed_on_and_sliced(kind):
    search = kind(LGBMRegressor(**QUIET), {"n_estimators": [300, 900]})
    stopping = {"eval_set": [(X[:50], -Y[:50])], "callbacks": [early_stopping(2, verbose=False)]}
    assert search.fit(X, Y, init_score=0.1 * Y, **stopping).best_estimator_.best_iteration_ == 1


@SEARCHES
def test_a_column_that_became_a_category_is_other_data(kind, tmp_path):
    frame = pd.DataFrame({"x": X[:, 0], "k": np.arange(200) % 4})
    search = kind(LGBMRegressor(**QUIET), {"n_estimators": [3]}, storage=tmp_path / "s")
    search.fit(frame, Y)
    with pytest.raises(ValueError, match="other data"):
        search.fit(frame.astype({"k": "category"}), Y)


@SEARCHES
@needs("scikit-learn", "1.7", "it cannot take rows of an Arrow table")
def test_an_arrow_table_can_be_stored(kind, tmp_path):
    search = kind(Ridge(), {"alpha": [1, 1e4]}, storage=tmp_path / "s")
    assert search.fit(pa.table({"a": X[:, 0], "b": X[:, 1]}), Y).best_params_ == {"alpha": 1}


def test_a_study_holds_the_value_of_a_scipy_distribution():
    search = LossRankSearch(Ridge(), {"alpha": stats.uniform(1, 100)}, n_trials=5).fit(X, Y)
    assert search.study_.best_params == search.best_params_


@pytest.mark.parametrize(
    ("kind", "alpha"),
    [
        (LossRankSearch, stats.loguniform(0.1, 10)),
        (RandomizedSearchCV, stats.loguniform(0.1, 10)),
        (OptunaSearchCV, stats.loguniform(0.1, 10)),
        (OptunaSearchCV, FloatDistribution(0.1, 10, log=np.True_)),
        (OptunaSearchCV, IntDistribution(1, 99, log=np.True_)),
        (LossRankSearch, lorp_opt.Float(0.1, 10, log=np.True_)),
    ],
)
def test_numpy_scalars_in_a_distribution_can_be_stored(kind, alpha, tmp_path):
    search = kind(Ridge(), {"alpha": alpha}, storage=tmp_path / "s").fit(X, Y)
    assert search.study_.best_params == search.best_params_
    assert search.study_.best_trial.distributions["alpha"].log is True


@pytest.mark.filterwarnings("ignore:Scoring failed")
def test_a_numpy_error_score_can_be_stored(tmp_path):
    def scorer(fitted, X, y):
        return 1 / (fitted.alpha - 1)

    options = {"scoring": scorer, "error_score": np.float32(-9), "storage": tmp_path / "s"}
    search = GridSearchCV(Ridge(), {"alpha": [1, 2]}, **options).fit(X, Y)
    assert search.cv_results_["mean_test_score"].tolist() == [-9, 1]


def test_a_search_transforms_as_its_winner_does():
    class Projection(Ridge):
        def transform(self, X):
            return X @ self.coef_

    search = LossRankSearch(make_pipeline(PCA(), Projection()), {"pca__n_components": [1, 3]})
    np.testing.assert_array_equal(
        search.fit(X, Y).transform(X), search.best_estimator_.transform(X)
    )
    assert not hasattr(LossRankSearch(Ridge(), {}), "transform")
