"""Whatever options an estimator has, a shortcut gives scikit-learn's scores or is not taken."""

import numpy as np
import pytest
from lightgbm import LGBMClassifier, LGBMRegressor
from sklearn import ensemble, linear_model, neighbors, svm
from sklearn import model_selection as theirs
from sklearn.base import clone, is_classifier
from sklearn.kernel_ridge import KernelRidge
from sklearn.metrics import accuracy_score, r2_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils._param_validation import Interval, Options, make_constraint
from xgboost import XGBRegressor

from lorp_opt import HatProvider, LossRankWarning, rank_estimator
from lorp_opt.model_selection import GridSearchCV, cross_val_score
from lorp_opt.plugin import registry
from tests.model_selection.test_paths import path_of

pytestmark = pytest.mark.filterwarnings("ignore")

RNG = np.random.default_rng(0)
X = RNG.normal(size=(120, 3))
Y = np.exp(X[:, 0] / 2 + np.sin(X[:, 1]) / 2 + 0.2 * RNG.normal(size=120))
LABELS = 1 * (X[:, 0] + 0.7 * RNG.normal(size=120) > 0.3)
QUIET = {"n_jobs": 1, "verbose": -1}
ALPHAS, TREES = {"alpha": [0.01, 0.3]}, {"n_estimators": [2, 5]}
SLOW = pytest.mark.integration
NO_EFFECT_ON_SCORES = {"n_jobs", "verbose", "random_state"}


def catboost(name="CatBoostRegressor", **options):
    quiet = {"verbose": 0, "allow_writing_files": False, "thread_count": 1}
    own = {"learning_rate": 0.3, "depth": 2, "border_count": 15}
    return getattr(pytest.importorskip("catboost"), name)(**quiet | own | options)


def variants(estimator):
    """The estimator with each option in turn at other values that scikit-learn declares valid."""
    given = estimator.get_params()
    for name in sorted(given.keys() - NO_EFFECT_ON_SCORES):
        values = []
        for allowed in estimator._parameter_constraints.get(name, []):
            kind = make_constraint(allowed)
            if allowed == "boolean":
                values += [True, False]
            elif isinstance(kind, Options):
                values += sorted(kind.options, key=str)[:6]
            elif isinstance(kind, Interval):
                values += [each for each in (0.5, 3) if kind.is_satisfied_by(each)][:1]
        for value in values:
            if value != given[name]:
                yield clone(estimator).set_params(**{name: value})


def agrees_on_given_splits(estimator, grid, y=None):
    """Compares the searches. False if scikit-learn itself refuses this mix of options."""
    y = (LABELS if is_classifier(estimator) else Y) if y is None else y
    try:
        expected = theirs.GridSearchCV(estimator, grid, cv=2, refit=False).fit(X, y).cv_results_
    except ValueError:
        return False
    found = GridSearchCV(estimator, grid, cv=2, refit=False).fit(X, y).cv_results_
    np.testing.assert_allclose(
        found["mean_test_score"], expected["mean_test_score"], atol=1e-6, err_msg=repr(estimator)
    )
    return True


def named(value):
    return type(value).__name__


@pytest.mark.parametrize(
    ("estimator", "grid"),
    [
        (linear_model.Ridge(random_state=0), ALPHAS),
        (linear_model.ElasticNet(random_state=0), ALPHAS),
        (linear_model.TweedieRegressor(), ALPHAS),
        *(
            pytest.param(*each, marks=SLOW)
            for each in [
                (linear_model.Lasso(random_state=0), ALPHAS),
                (linear_model.PoissonRegressor(), ALPHAS),
                (linear_model.GammaRegressor(), ALPHAS),
                (neighbors.KNeighborsRegressor(), {"n_neighbors": [2, 5]}),
                (neighbors.KNeighborsClassifier(), {"n_neighbors": [2, 5]}),
                (ensemble.RandomForestRegressor(random_state=0), TREES),
                (ensemble.RandomForestClassifier(random_state=0), TREES),
                (ensemble.ExtraTreesRegressor(random_state=0), TREES),
                (ensemble.ExtraTreesClassifier(random_state=0), TREES),
                (ensemble.GradientBoostingRegressor(random_state=0), TREES),
                (ensemble.GradientBoostingClassifier(random_state=0), TREES),
                (ensemble.HistGradientBoostingRegressor(random_state=0), {"max_iter": [2, 5]}),
                (ensemble.HistGradientBoostingClassifier(random_state=0), {"max_iter": [2, 5]}),
            ]
        ),
    ],
    ids=named,
)
def test_each_option_gives_scikit_learns_scores_on_given_splits(estimator, grid):
    assert sum(agrees_on_given_splits(each, grid) for each in variants(estimator)) >= 5


@SLOW
@pytest.mark.parametrize(
    "estimator",
    [
        linear_model.LinearRegression(),
        linear_model.Ridge(random_state=0),
        linear_model.RidgeClassifier(random_state=0),
        linear_model.Lasso(0.02, random_state=0),
        linear_model.ElasticNet(0.02, random_state=0),
        linear_model.PoissonRegressor(),
        linear_model.GammaRegressor(),
        linear_model.TweedieRegressor(),
        linear_model.LogisticRegression(random_state=0),
        svm.LinearSVC(random_state=0),
        svm.SVC(random_state=0),
        svm.SVR(),
        KernelRidge(kernel="rbf"),
        neighbors.KNeighborsRegressor(),
        neighbors.KNeighborsClassifier(),
        ensemble.RandomForestRegressor(40, random_state=0),
        ensemble.ExtraTreesClassifier(40, bootstrap=True, random_state=0),
    ],
    ids=named,
)
def test_each_option_scores_about_as_on_scikit_learns_folds_without_cv(estimator):
    y, compared = LABELS if is_classifier(estimator) else Y, 0
    # Out of bag, a row is predicted by a third of the trees. Neighbours are left out exactly.
    slack = 0.12 if hasattr(estimator, "bootstrap") else 0.08
    for each in variants(estimator):
        try:
            expected = theirs.cross_val_score(each, X, y).mean()
        except ValueError:
            continue
        found, compared = cross_val_score(each, X, y).mean(), compared + 1
        if hasattr(each, "n_neighbors") and abs(found - expected) > slack:
            alone = theirs.cross_val_predict(each, X, y, cv=theirs.LeaveOneOut())
            metric = accuracy_score if is_classifier(each) else r2_score
            folds = theirs.check_cv(5, y, classifier=is_classifier(each)).split(X, y)
            expected = np.mean([metric(y[rows], alone[rows]) for _, rows in folds])
        assert found == pytest.approx(expected, abs=slack, rel=0.1, nan_ok=True), each
    assert compared >= 3


@SLOW
@pytest.mark.parametrize(
    ("make", "options"),
    [
        (
            lambda **own: LGBMRegressor(**QUIET, min_child_samples=5, random_state=0, **own),
            [
                *({"objective": each} for each in ("l1", "mape", "poisson", "quantile")),
                *({name: "dart"} for name in ("boosting_type", "boosting", "boost")),
                {"boosting_type": "rf", "subsample": 0.5, "subsample_freq": 1},
                {"data_sample_strategy": "goss"},
                {"num_iterations": 3},
                {"linear_tree": True},
                {"extra_trees": True},
                {"path_smooth": 2},
                {"monotone_constraints": [1, 0, 0]},
                {"colsample_bynode": 0.5},
            ],
        ),
        (
            lambda **own: XGBRegressor(n_jobs=1, **own),
            [
                *({"objective": each} for each in ("reg:absoluteerror", "count:poisson")),
                *({"tree_method": each} for each in ("exact", "approx")),
                {"booster": "dart", "rate_drop": 0.5},
                {"booster": "gblinear"},
                {"num_parallel_tree": 2, "subsample": 0.5},
                {"monotone_constraints": (1, 0, 0)},
                {"grow_policy": "lossguide", "max_leaves": 3},
            ],
        ),
        (
            catboost,
            [
                *({"loss_function": each} for each in ("MAE", "Poisson", "RMSEWithUncertainty")),
                *({"bootstrap_type": each} for each in ("Bayesian", "Bernoulli", "No")),
                {"grow_policy": "Lossguide"},
                {"boosting_type": "Ordered"},
                {"model_shrink_rate": 0.1},
                {"langevin": True},
                {"posterior_sampling": True},
                {"rsm": 0.5},
            ],
        ),
    ],
    ids=["lightgbm", "xgboost", "catboost"],
)
def test_options_of_other_libraries_boosters_give_scikit_learns_scores(make, options):
    for own in options:
        assert agrees_on_given_splits(make(**own), TREES), own


def test_an_option_that_a_library_gains_turns_the_shortcuts_off(monkeypatch):
    def served(estimator):
        providers = registry.current().providers(HatProvider)
        return path_of(estimator) is not None, any(p.accepts(estimator, X) for p in providers)

    for estimator in (linear_model.Ridge(), ensemble.RandomForestRegressor()):
        assert served(estimator) == (True, True)
        options = estimator.get_params() | {"novelty": 1}
        monkeypatch.setattr(estimator, "get_params", lambda deep=True, own=options: own)
        assert served(estimator) == (False, False)
    assert path_of(LGBMClassifier(novelty=1)) is None


def test_catboosts_monotone_constraints_shrink_its_earlier_trees():
    assert agrees_on_given_splits(catboost(monotone_constraints="(1,0,0)"), {"iterations": [5, 60]})


def test_catboost_scores_several_outputs_in_its_own_way():
    booster, y = catboost(loss_function="MultiRMSE"), np.c_[100 * Y, X[:, 2]]
    assert agrees_on_given_splits(booster, {"iterations": [3, 10]}, y)


@pytest.mark.parametrize("by_class", [True, False])
def test_a_forest_with_heavy_rows_is_scored_by_folds(by_class):
    rare = 1 * (X[:, 0] + X[:, 2] > 0.8)
    forest = ensemble.RandomForestClassifier(60, random_state=0)
    forest.set_params(class_weight="balanced" if by_class else None)
    params = {} if by_class else {"sample_weight": 1 + rare}
    options = {"scoring": "neg_log_loss", "params": params}
    expected = theirs.cross_val_score(forest, X, rare, **options)
    assert cross_val_score(forest, X, rare, **options) == pytest.approx(expected)


@pytest.mark.parametrize(
    "machine", [svm.SVC(max_iter=15), svm.SVC(tol=1.5), svm.SVR(kernel="linear")], ids=repr
)
def test_an_unfinished_or_unstable_machine_is_scored_by_folds(machine):
    y = LABELS if is_classifier(machine) else Y
    assert cross_val_score(machine, X, y) == pytest.approx(theirs.cross_val_score(machine, X, y))


def test_decisions_between_pairs_are_known_in_a_nested_pipeline():
    three, machine = np.digitize(X[:, 0], [-0.5, 0.5]), svm.SVC(decision_function_shape="ovo")
    flat = make_pipeline(StandardScaler(), machine)
    nested = make_pipeline(StandardScaler(), make_pipeline(machine))
    assert rank_estimator(nested, X, three) == pytest.approx(rank_estimator(flat, X, three))


@pytest.mark.parametrize("name", ["application", "app", "objective_type", "loss"])
def test_another_name_for_an_objective_draws_the_warning(name):
    booster = LGBMRegressor(n_estimators=2, **QUIET, **{name: "quantile"})
    with pytest.warns(LossRankWarning, match=f"{name}='quantile'"):
        cross_val_score(booster, X, Y, cv=2)
