"""Each bundled provider against real leave-one-out, and when a search does without one."""

import numpy as np
import pytest
from scipy import sparse
from sklearn import ensemble, linear_model, neighbors, svm
from sklearn import model_selection as theirs
from sklearn.base import BaseEstimator, RegressorMixin, clone
from sklearn.datasets import make_regression
from sklearn.decomposition import PCA
from sklearn.feature_selection import SelectKBest
from sklearn.kernel_approximation import Nystroem
from sklearn.kernel_ridge import KernelRidge
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import PolynomialFeatures, StandardScaler, TargetEncoder

import lorp_opt
from lorp_opt import HatProvider
from lorp_opt.model_selection import GridSearchCV, cross_val_score
from lorp_opt.plugin import FittedRows, registry
from lorp_opt.testing import check_hat_provider

RNG = np.random.default_rng(0)
X = RNG.normal(size=(60, 4))
Y = X[:, 0] + np.sin(2 * X[:, 1]) + 0.5 * RNG.normal(size=60)
THREE, WEIGHTS = np.array(["a", "b", "c"])[np.digitize(Y, [-0.6, 0.6])], RNG.uniform(0.3, 3, 60)


def provider(estimator):
    return next(
        each for each in registry.current().providers(HatProvider) if each.accepts(estimator, X)
    )


@pytest.mark.parametrize(
    "estimator",
    [
        linear_model.Lasso(0.05),
        linear_model.ElasticNet(0.05),
        linear_model.RidgeClassifier(),
        linear_model.LogisticRegression(C=10),
        linear_model.PoissonRegressor(alpha=0.01),
        linear_model.GammaRegressor(alpha=0.01),
        linear_model.TweedieRegressor(power=1.5, alpha=0.01),
        svm.LinearSVC(),
        svm.SVC(C=10),
        svm.SVC(kernel="poly", degree=2, coef0=1),
        svm.SVR(),
        neighbors.KNeighborsClassifier(3),
        ensemble.RandomForestRegressor(30),
    ],
    ids=repr,
)
@pytest.mark.integration
def test_approximate_providers_pass_the_kit(estimator):
    check_hat_provider(provider(estimator), estimator)


@pytest.mark.parametrize(
    "estimator",
    [linear_model.LogisticRegression(), svm.SVC(decision_function_shape="ovo"), svm.LinearSVC()],
    ids=repr,
)
def test_three_classes(estimator):
    check_hat_provider(provider(estimator), estimator, X, THREE)


def test_a_forest_gives_its_own_out_of_bag_probabilities():
    forest = ensemble.RandomForestClassifier(40, oob_score=True, random_state=0).fit(X, THREE)
    found = provider(forest).left_out(forest, FittedRows(X, THREE))
    np.testing.assert_allclose(found["predict_proba"], forest.oob_decision_function_)


@pytest.mark.parametrize(
    ("estimator", "table", "weights"),
    [
        (linear_model.LinearRegression(), X, WEIGHTS),
        (linear_model.Ridge(3), X, WEIGHTS),
        (linear_model.Ridge(3, fit_intercept=False), RNG.normal(size=(60, 90)), None),
        (linear_model.Ridge(3, tol=1e-12), sparse.csr_array(X), None),
        (KernelRidge(kernel="rbf", alpha=0.1), X, WEIGHTS),
        (neighbors.KNeighborsRegressor(4, weights="distance"), X, None),
    ],
    ids=["least squares", "ridge", "wide", "sparse", "kernel", "neighbours"],
)
def test_exact_providers_equal_refits(estimator, table, weights):
    params = {} if weights is None else {"sample_weight": weights}
    real = theirs.cross_val_predict(estimator, table, Y, cv=theirs.LeaveOneOut(), params=params)
    fitted = clone(estimator).fit(table, Y, **params)
    found = provider(estimator).left_out(fitted, FittedRows(table, Y, weights))
    np.testing.assert_allclose(found["predict"], real, atol=1e-7)


class Mean(RegressorMixin, BaseEstimator):
    fits = 0

    def fit(self, X, y):
        Mean.fits += 1
        self.mean_ = y.mean()
        return self

    def predict(self, X):
        return np.full(len(X), self.mean_)


class OfMean(lorp_opt.HatProvider):
    name = "of_mean"

    def accepts(self, estimator, X):
        return type(estimator) is Mean

    def left_out(self, fitted, rows):
        return {"predict": (rows.y.sum() - rows.y) / (len(rows.y) - 1)}


@pytest.mark.parametrize(
    ("left_out", "fault"),
    [
        (lambda fitted, rows: {"predict": fitted.predict(rows.X)}, "own y"),
        (lambda fitted, rows: {"predict": -rows.y}, "further from real"),
        (lambda fitted, rows: {"predict": rows.X}, "shape"),
        (lambda fitted, rows: {}, "nothing for predict"),
        (lambda fitted, rows: rows.X.fill(0) or {}, "changes the rows"),
    ],
)
def test_the_kit_finds_faults(left_out, fault):
    faulty = OfMean()
    check_hat_provider(faulty, Mean())
    faulty.left_out = left_out
    with pytest.raises(AssertionError, match=fault):
        check_hat_provider(faulty, Mean())


def fits(*arguments, **options):
    Mean.fits = 0
    cross_val_score(*arguments, **options)
    return Mean.fits


def test_a_third_partys_provider_saves_the_folds_only_where_that_is_sound(fresh_registry):
    assert fits(Mean(), X, Y) == 5
    lorp_opt.register(OfMean())
    assert fits(Mean(), X, Y) == fits(make_pipeline(StandardScaler(), Mean()), X, Y) == 1
    assert fits(Mean(), X, Y, cv=5) == 5
    assert fits(Mean(), X, Y, groups=np.arange(60) // 3) == 5
    assert fits(Mean(), X.repeat(2, axis=0), Y.repeat(2)) == 5
    assert fits(Mean(), X.cumsum(axis=0), Y) == 5
    assert fits(make_pipeline(TargetEncoder(), Mean()), X.round(), Y) == 5
    assert fits(Mean(), X, Y, scoring=lambda model, X, y: model.mean_) == 5


def test_a_step_that_selects_by_y_does_not_leak():
    noise, labels = RNG.normal(size=(120, 2000)), np.arange(120) % 2
    model = make_pipeline(SelectKBest(k=20), linear_model.LogisticRegression())
    assert cross_val_score(model, noise, labels).mean() < 0.62
    assert GridSearchCV(model, {"selectkbest__k": [20]}).fit(noise, labels).best_score_ < 0.62


def test_without_cv_each_fold_is_scored_by_real_leave_one_out():
    real = theirs.cross_val_predict(linear_model.Ridge(), X, Y, cv=theirs.LeaveOneOut())
    scores = cross_val_score(linear_model.Ridge(), X, Y, scoring="neg_median_absolute_error")
    np.testing.assert_allclose(-scores, np.median(np.abs(real - Y).reshape(5, -1), axis=1))


@pytest.mark.parametrize(
    ("estimator", "scoring"),
    [
        (linear_model.Lasso(0.01), "r2"),
        (make_pipeline(PCA(30), linear_model.Ridge()), "r2"),
        (linear_model.LogisticRegression(C=100), "accuracy"),
        (svm.SVC(gamma=1), "roc_auc"),
    ],
    ids=["crowded lasso", "PCA", "early stop", "narrow kernel"],
)
def test_where_one_fit_would_mislead_the_scores_are_those_of_folds(estimator, scoring, rng):
    wide = rng.normal(size=(60, 200))
    y = wide[:, :10].sum(axis=1) + (scoring == "r2") * rng.normal(size=60)
    y = y if scoring == "r2" else y > 0
    expected = theirs.cross_val_score(estimator, wide, y, scoring=scoring)
    assert cross_val_score(estimator, wide, y, scoring=scoring) == pytest.approx(expected, abs=0.02)


@pytest.mark.filterwarnings("ignore::scipy.linalg.LinAlgWarning")
@pytest.mark.parametrize("unit", [1, 1e9])
@pytest.mark.parametrize(
    ("estimator", "scoring"),
    [
        (linear_model.Ridge(), "r2"),
        (linear_model.Lasso(0.01), "r2"),
        (linear_model.RidgeClassifier(), "roc_auc"),
        (linear_model.LogisticRegression(), "roc_auc"),
    ],
    ids=str,
)
def test_a_column_of_timestamps_neither_leaks_nor_misleads(estimator, scoring, unit, rng):
    table = np.c_[rng.integers(0, 2, (150, 40)), unit * rng.uniform(1.6e9, 1.7e9, 150)]
    y = rng.normal(size=150) if scoring == "r2" else rng.normal(size=150) > 0
    expected = theirs.cross_val_score(estimator, table, y, scoring=scoring)
    assert cross_val_score(estimator, table, y, scoring=scoring) == pytest.approx(expected)


def test_a_polynomial_through_every_row_does_not_win():
    model = make_pipeline(PolynomialFeatures(), linear_model.LinearRegression())
    search = GridSearchCV(model, {"polynomialfeatures__degree": [1, 6]}).fit(X / 100, Y)
    assert search.best_params_ == {"polynomialfeatures__degree": 1}


def test_indicators_that_sum_to_one_still_need_one_fit():
    table, model = np.c_[X, np.eye(3)[np.arange(60) % 3]], linear_model.LinearRegression()
    found = provider(model).left_out(clone(model).fit(table, Y), FittedRows(table, Y))
    real = theirs.cross_val_predict(model, table[:, :-1], Y, cv=theirs.LeaveOneOut())
    np.testing.assert_allclose(found["predict"], real, atol=1e-7)


@pytest.mark.parametrize("estimator", [svm.SVC(kernel="linear", C=0.1), svm.SVC(C=0.001)], ids=repr)
def test_a_machine_that_ignores_a_rare_class_is_scored_by_folds(estimator, rng):
    noise, rare = rng.normal(size=(300, 20)), rng.permutation(300) < 30
    expected = theirs.cross_val_score(estimator, noise, rare, scoring="roc_auc")
    assert cross_val_score(estimator, noise, rare, scoring="roc_auc") == pytest.approx(expected)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("strength", [1, 10])
def test_a_linear_machine_with_a_full_margin_is_scored_about_as_by_folds(seed, strength):
    table, y = make_regression(150, 20, n_informative=20, noise=100, random_state=seed)
    model, y = svm.SVR(kernel="linear", C=strength), y / y.std()
    expected = theirs.cross_val_score(model, table, y).mean()
    assert cross_val_score(model, table, y).mean() == pytest.approx(expected, abs=0.06)


def test_a_machine_on_wide_rows_is_not_turned_against_them(rng):
    labels = np.arange(60) % 2
    wide = rng.normal(size=(60, 3000)) + 0.3 * labels[:, None]
    assert cross_val_score(svm.SVC(C=0.5), wide, labels).mean() > 0.9


@pytest.mark.parametrize(
    ("step", "model", "columns"),
    [
        (StandardScaler(), KernelRidge(), 500),
        (Nystroem(n_components=45, random_state=0), linear_model.Ridge(1e-3), 2),
    ],
    ids=["centred wide rows", "landmarks"],
)
def test_a_step_that_ties_the_rows_together_is_scored_by_folds(step, model, columns, rng):
    noise, y, model = rng.normal(size=(60, columns)), Y - Y.mean(), make_pipeline(step, model)
    expected = theirs.cross_val_score(model, noise, y)
    assert cross_val_score(model, noise, y) == pytest.approx(expected)
