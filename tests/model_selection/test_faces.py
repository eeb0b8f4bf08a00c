"""The searches that have scikit-learn's and Optuna's names, against their namesakes."""

import functools
import inspect
import pickle

import joblib
import numpy as np
import optuna
import pandas as pd
import pytest
import sklearn
from lightgbm import LGBMRegressor
from optuna.distributions import FloatDistribution, IntDistribution
from optuna.trial import TrialState
from scipy import sparse, stats
from sklearn import model_selection as theirs
from sklearn.base import clone
from sklearn.cluster import KMeans
from sklearn.datasets import load_breast_cancer, load_diabetes
from sklearn.decomposition import PCA
from sklearn.exceptions import FitFailedWarning
from sklearn.linear_model import LogisticRegression, Ridge, SGDClassifier
from sklearn.metrics import make_scorer, mean_absolute_error
from sklearn.multiclass import OneVsRestClassifier
from sklearn.multioutput import MultiOutputClassifier
from sklearn.preprocessing import scale
from sklearn.svm import SVC
from sklearn.tree import DecisionTreeClassifier, DecisionTreeRegressor

from lorp_opt import LossRankWarning, model_selection
from lorp_opt.model_selection import (
    GridSearchCV,
    OptunaSearchCV,
    RandomizedSearchCV,
    cross_val_score,
)

X, Y = load_diabetes(return_X_y=True)
CELLS, MALIGN = load_breast_cancer(return_X_y=True)
CELLS = scale(CELLS)
TREE = DecisionTreeRegressor(random_state=0)
GRID = {"max_depth": [1, 3, 8, None], "min_samples_leaf": [1, 10, 30]}
STRENGTH = {"C": FloatDistribution(1e-4, 100, log=True)}


@pytest.mark.parametrize("name", ["GridSearchCV", "RandomizedSearchCV", "cross_val_score"])
def test_signatures_begin_with_scikit_learns(name):
    own, given = (inspect.signature(getattr(m, name)).parameters for m in (model_selection, theirs))
    for mine, other in zip(own.values(), given.values(), strict=False):
        assert (mine.name, mine.kind, repr(mine.default)) == (
            other.name,
            other.kind,
            repr(other.default),
        )


@pytest.mark.parametrize(
    "options",
    [
        {"cv": 5},
        {
            "cv": theirs.ShuffleSplit(8, random_state=0),
            "scoring": make_scorer(mean_absolute_error, greater_is_better=False),
        },
        {"cv": 4, "scoring": ["r2", "neg_max_error"], "refit": "r2", "return_train_score": True},
    ],
    ids=["plain", "scorer", "several"],
)
def test_every_score_that_is_given_is_scikit_learns(options):
    own, given = (
        m.GridSearchCV(TREE, GRID, **options).fit(X, Y) for m in (model_selection, theirs)
    )
    assert (own.best_params_, own.best_index_) == (given.best_params_, given.best_index_)
    assert own.best_score_ == pytest.approx(given.best_score_, rel=1e-12)
    assert own.score(X, Y) == given.score(X, Y)
    results, pruned = own.cv_results_, np.array(own.cv_results_["pruned"])
    assert results.keys() - given.cv_results_.keys() == {"pruned"}
    assert 4 < pruned.sum() < 12
    for column, expected in given.cv_results_.items():
        if column.startswith("split"):
            known = ~np.isnan(results[column])
            assert known[~pruned].all()
            np.testing.assert_allclose(results[column][known], expected[known])
        if column.startswith("mean_test"):
            np.testing.assert_allclose(results[column][~pruned], expected[~pruned])
            assert np.corrcoef(results[column], expected)[0, 1] > 0.75


def test_the_study_has_a_trial_for_each_setting_with_its_real_values():
    draws = {"min_samples_leaf": stats.randint(1, 60), "ccp_alpha": stats.uniform(1, 100)}
    own, given = (
        m.RandomizedSearchCV(TREE, draws, random_state=1).fit(X, Y)
        for m in (model_selection, theirs)
    )
    assert own.cv_results_["params"] == given.cv_results_["params"]
    study = pickle.loads(pickle.dumps(own)).study_
    assert [trial.params for trial in study.trials] == own.cv_results_["params"]
    assert [trial.state == TrialState.PRUNED for trial in study.trials] == list(
        own.cv_results_["pruned"]
    )
    assert study.best_params == own.best_params_
    assert study.best_value == pytest.approx(own.best_score_)


def test_no_y_and_transform():
    own, given = (
        m.GridSearchCV(PCA(), {"n_components": [1, 5, 9]}).fit(X) for m in (model_selection, theirs)
    )
    np.testing.assert_allclose(own.transform(X), given.transform(X))


def test_failures_follow_error_score():
    search = GridSearchCV(Ridge(), {"alpha": [-1, 1]}, error_score=-9)
    with pytest.warns(FitFailedWarning, match="5 fits failed out of a total of 10"):
        assert search.fit(X, Y).cv_results_["mean_test_score"][0] == -9
    with pytest.raises(ValueError, match="'alpha' parameter"):
        search.set_params(error_score="raise").fit(X, Y)


@pytest.mark.integration
def test_metadata_is_routed_as_scikit_learn_routes_it_in_workers_too():
    given = {"groups": np.arange(len(Y)) // 9, "sample_weight": np.linspace(0.1, 9, len(Y))}
    with sklearn.config_context(enable_metadata_routing=True, transform_output="pandas"):
        ridge = Ridge().set_fit_request(sample_weight=True)
        model = sklearn.pipeline.make_pipeline(
            PCA(), sklearn.compose.make_column_transformer(("passthrough", ["pca0", "pca3"])), ridge
        )
        scorer = make_scorer(mean_absolute_error, greater_is_better=False).set_score_request(
            sample_weight=True
        )
        options = {"cv": theirs.GroupKFold(3), "n_jobs": 2, "scoring": scorer}
        own = GridSearchCV(model, {"ridge__alpha": [0.1, 9]}, **options).fit(X, Y, **given)
        model.set_params(**own.best_params_)
        expected = theirs.cross_val_score(model, X, Y, params=given, **options | {"n_jobs": 1})
        with joblib.parallel_config(backend="threading"):
            found = cross_val_score(model, X, Y, params=given, **options)
    np.testing.assert_allclose(found, expected)
    assert own.best_score_ == pytest.approx(expected.mean())


def test_a_stored_search_is_not_fitted_again_and_refuses_another_scorer(tmp_path, monkeypatch):
    search = GridSearchCV(TREE, GRID, storage=tmp_path / "study.log", refit=False)
    first = pd.DataFrame(search.fit(X, Y).cv_results_)
    broken = functools.wraps(DecisionTreeRegressor.fit)(lambda *given: 1 / 0)
    monkeypatch.setattr(DecisionTreeRegressor, "fit", broken)
    pd.testing.assert_frame_equal(pd.DataFrame(search.fit(X, Y).cv_results_), first)
    assert len(search.study_.trials) == 12
    with pytest.raises(ValueError, match="same scoring"):
        search.set_params(scoring="neg_max_error").fit(X, Y)


def test_a_stored_search_refuses_a_generator_as_its_seed(tmp_path):
    options = {"random_state": np.random.RandomState(0), "storage": tmp_path / "study.log"}
    with pytest.raises(ValueError, match="whole number"):
        RandomizedSearchCV(TREE, GRID, **options).fit(X, Y)


def test_a_generator_as_the_seed_draws_what_it_draws_for_scikit_learn():
    own, given = (
        m.RandomizedSearchCV(TREE, GRID, n_iter=3, random_state=np.random.RandomState(0))
        for m in (model_selection, theirs)
    )
    for _ in range(2):
        assert own.fit(X, Y).cv_results_["params"] == given.fit(X, Y).cv_results_["params"]


@pytest.mark.parametrize(
    ("estimator", "grid", "data", "method"),
    [
        (TREE, GRID, (X, Y), "predict"),
        (DecisionTreeClassifier(random_state=0), GRID, (CELLS, MALIGN), "predict_proba"),
        (SVC(), {"C": [1, 3, 10], "gamma": [0.01, 0.03]}, (CELLS, MALIGN), "decision_function"),
    ],
)
def test_a_blend_predicts_the_weighted_mean_of_its_members(estimator, grid, data, method):
    search = GridSearchCV(estimator, grid, blend=True).fit(*data)
    members, weights = search.blend_.estimators_, search.blend_.weights_
    assert len(members) > 1
    assert weights.sum() == pytest.approx(1)
    expected = sum(w * getattr(m, method)(data[0]) for m, w in zip(members, weights, strict=True))
    np.testing.assert_allclose(getattr(search, method)(data[0]), expected)
    assert search.score(*data) == search.blend_.score(*data) > 0.4
    assert not hasattr(search.set_params(blend=False).fit(*data), "blend_")


def test_a_blend_keeps_its_members_threshold():
    model = theirs.FixedThresholdClassifier(LogisticRegression(), threshold=0.1)
    search = GridSearchCV(model, {"estimator__C": [0.1, 0.11]}, scoring="recall", cv=3, blend=True)
    first, second = (each.predict(CELLS) for each in search.fit(CELLS, MALIGN).blend_.estimators_)
    assert np.mean(first != search.predict_proba(CELLS).argmax(axis=1)) > 0.05
    assert np.array_equal(search.predict(CELLS)[first == second], first[first == second])


def test_a_blend_of_several_label_columns_votes():
    labels = np.c_[MALIGN, np.digitize(CELLS[:, 0], [-0.5, 0.5]) > 0]
    tree = DecisionTreeClassifier(max_depth=2, max_features=0.5)
    search = GridSearchCV(tree, {"random_state": [0, 1, 2, 3]}, cv=3, blend=True).fit(CELLS, labels)
    votes = [each.predict(CELLS) for each in search.blend_.estimators_]
    share = np.average(votes, axis=0, weights=search.blend_.weights_)
    clear = np.abs(share - 0.5) > 0.01
    assert np.array_equal(search.predict(CELLS)[clear], share[clear] > 0.5)
    assert [each.shape for each in search.predict_proba(CELLS)] == [(len(CELLS), 2)] * 2


def test_a_blend_gives_labels_in_the_form_that_its_members_do():
    grid, labels = {"estimator__C": [1, 1.1]}, np.c_[MALIGN, CELLS[:, 0] > 0]
    for kind, y in (
        (OneVsRestClassifier, sparse.csr_matrix(labels)),
        (MultiOutputClassifier, labels[:, :1]),
    ):
        search = GridSearchCV(kind(LogisticRegression()), grid, cv=3, blend=True).fit(CELLS, y)
        said, winners = search.predict(CELLS), search.best_estimator_.predict(CELLS)
        assert (type(said), said.shape) == (type(winners), winners.shape)
        assert (said != winners).sum() < 5


def test_clusters_cannot_be_blended():
    with pytest.raises(ValueError, match="a classifier or a regressor"):
        GridSearchCV(KMeans(), {"n_clusters": [2, 3]}, blend=True).fit(X)


def test_a_blend_leaves_out_a_setting_that_is_clearly_worse():
    search = GridSearchCV(Ridge(), {"alpha": [0.1, 1e4, 0.05]}, blend=True).fit(X, Y)
    assert sorted(member.alpha for member in search.blend_.estimators_) == [0.05, 0.1]


def test_cross_val_score_lets_a_pruner_stop_a_hopeless_setting():
    def objective(trial):
        alpha = 1e4 if trial.number == 3 else 0.1
        return cross_val_score(Ridge(alpha), X, Y, cv=5, trial=trial).mean()

    study = optuna.create_study(direction="maximize", pruner=optuna.pruners.MedianPruner(2))
    study.optimize(objective, n_trials=4)
    assert study.trials[0].value == pytest.approx(theirs.cross_val_score(Ridge(0.1), X, Y).mean())
    assert (study.trials[3].state, len(study.trials[3].intermediate_values)) == (
        TrialState.PRUNED,
        1,
    )


def test_optunas_search():
    search = OptunaSearchCV(SVC(), STRENGTH, cv=3, n_trials=12, scoring="f1", random_state=0)
    search.fit(CELLS, MALIGN)
    expected = theirs.cross_val_score(SVC(**search.best_params_), CELLS, MALIGN, cv=3, scoring="f1")
    assert search.best_score_ == pytest.approx(expected.mean())
    assert search.best_score_ > 0.96
    assert (
        search.n_trials_
        == len(search.trials_dataframe())
        == len(search.cv_results_["params"])
        == 12
    )
    assert search.best_trial_.params == search.best_params_
    assert clone(search).fit(CELLS, MALIGN).best_params_ == search.best_params_


def test_optunas_search_fills_the_users_study_and_calls_back():
    study, heard = optuna.create_study(direction="maximize"), []
    study.enqueue_trial({"C": 2.0})
    callbacks = [lambda study, trial: heard.append(trial.params["C"])]
    search = OptunaSearchCV(SVC(), STRENGTH, n_trials=4, study=study, callbacks=callbacks)
    assert search.fit(CELLS, MALIGN).study_ is study
    assert (heard[0], len(heard), search.best_score_) == (2.0, 4, study.best_value)


def test_optunas_search_prunes_by_epochs():
    study = optuna.create_study(direction="maximize", pruner=optuna.pruners.ThresholdPruner(0.8))
    for alpha in (1e-3, 1e5):
        study.enqueue_trial({"alpha": alpha})
    options = {"enable_pruning": True, "max_iter": 3, "n_trials": 2, "study": study}
    draws = {"alpha": FloatDistribution(1e-3, 1e5, log=True)}
    OptunaSearchCV(SGDClassifier(random_state=0), draws, **options).fit(CELLS, MALIGN)
    assert [len(trial.intermediate_values) for trial in study.trials] == [3, 1]


def test_a_boosters_rounds_are_read_from_its_curve():
    booster = LGBMRegressor(learning_rate=0.3, n_jobs=1, verbose=-1)
    draws = {"n_estimators": IntDistribution(5, 150), "reg_lambda": FloatDistribution(0, 1)}
    search = OptunaSearchCV(booster, draws, n_trials=2, cv=3, random_state=0).fit(X, Y)
    assert search.best_params_["n_estimators"] < 25
    expected = theirs.cross_val_score(booster.set_params(**search.best_params_), X, Y, cv=3)
    assert search.best_score_ == pytest.approx(expected.mean())


def test_a_timeout_gives_the_best_so_far():
    with pytest.warns(LossRankWarning, match="ran out of time"):
        search = GridSearchCV(TREE, GRID, timeout=1e-9).fit(X, Y)
    expected = theirs.cross_val_score(clone(TREE).set_params(**search.best_params_), X, Y)
    assert search.best_score_ == pytest.approx(expected.mean())
