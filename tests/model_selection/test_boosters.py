"""Boosters in a search: early stopping, drafts, shared bins, and the splits of a large table."""

import numpy as np
import optuna
import pytest
import sklearn
import xgboost
from lightgbm import LGBMClassifier, LGBMRegressor
from sklearn import model_selection as theirs
from sklearn.base import clone
from sklearn.linear_model import Ridge
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, StandardScaler
from sklearn.tree import DecisionTreeClassifier, DecisionTreeRegressor
from xgboost import XGBClassifier, XGBRegressor

from lorp_opt import LossRankSearch
from lorp_opt.held_out.partition import Strata, needed_splits, stopping_split
from lorp_opt.model_selection import GridSearchCV, OptunaSearchCV, base, cross_val_score

LIGHT = {"verbose": -1, "n_jobs": 1}
CAT = {"verbose": 0, "thread_count": 1, "allow_writing_files": False, "depth": 2}
STOPS = {"n_estimators": 300, "learning_rate": 0.5, "early_stopping_rounds": 3}


def table(n):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(n, 3))
    return X, X[:, 0] * X[:, 1] + X[:, 2] + rng.normal(size=n)


X, Y = table(300)
LARGE_X, LARGE_Y = table(8000)


@pytest.fixture
def fits(monkeypatch):
    """The estimator, X and other arguments of each fit of an ``LGBMRegressor``."""
    seen, fit = [], LGBMRegressor.fit

    def spy(self, X, y, sample_weight=None, **params):
        seen.append((self, X, params | {"sample_weight": sample_weight}))
        return fit(self, X, y, sample_weight=sample_weight, **params)

    monkeypatch.setattr(LGBMRegressor, "fit", spy)
    return seen


@pytest.mark.parametrize(
    ("estimator", "y"),
    [
        (LGBMRegressor(n_estimators=300, learning_rate=0.5, n_iter_no_change=3, **LIGHT), Y),
        (LGBMClassifier(class_weight="balanced", **STOPS, **LIGHT), np.where(Y > 0, "a", "b")),
        (XGBRegressor(n_jobs=1, **STOPS), Y),
        (XGBClassifier(n_jobs=1, **STOPS), np.digitize(Y, [-1, 1])),
        (("CatBoostRegressor", STOPS), Y),
        (
            ("CatBoostClassifier", {"n_estimators": 300, "od_wait": 3, "use_best_model": True}),
            Y > 0,
        ),
    ],
)
def test_a_booster_stops_early_and_is_refitted_on_all_the_rows(estimator, y, capsys):
    if isinstance(estimator, tuple):
        estimator = getattr(pytest.importorskip("catboost"), estimator[0])(**estimator[1], **CAT)
    search = GridSearchCV(estimator, {"random_state": [1]}, cv=2, error_score="raise").fit(X, y)
    final = search.best_estimator_
    assert search.best_params_ == {"random_state": 1}
    assert 0 < final.get_params()["n_estimators"] < 290
    np.testing.assert_array_equal(search.predict(X), clone(final).fit(X, y).predict(X))
    assert not capsys.readouterr().out


@pytest.mark.parametrize("whole", [False, True])
@pytest.mark.parametrize("routed", [False, True])
def test_it_stops_on_whole_groups_of_the_training_rows_with_their_weights(fits, whole, routed):
    rows, cv = np.arange(300), theirs.GroupKFold(3)
    groups, weights, numbered = rows // 5, 1.0 + rows, np.column_stack([rows, X])
    with sklearn.config_context(enable_metadata_routing=routed):
        last = LGBMRegressor(**STOPS, **LIGHT)
        scorer = sklearn.metrics.get_scorer("r2")
        if routed:
            last.set_fit_request(sample_weight=True)
            scorer.set_score_request(sample_weight=False)
        search = GridSearchCV(
            make_pipeline(FunctionTransformer(np.negative), last),
            {"lgbmregressor__num_leaves": [4]},
            cv=cv,
            scoring=scorer,
            return_train_score=whole,
        )
        name = "sample_weight" if routed else "lgbmregressor__sample_weight"
        search.fit(numbered, Y, groups=groups, **{name: weights})
    *on_splits, (final, X_final, _) = fits
    for (train, _), (_, X_fit, params) in zip(cv.split(X, Y, groups), on_splits, strict=True):
        [(X_held, y_held)] = params["eval_set"]
        fitted, held = -X_fit[:, 0].astype(int), -X_held[:, 0].astype(int)
        assert sorted([*fitted, *held]) == list(train)
        assert set(groups[fitted]).isdisjoint(groups[held])
        np.testing.assert_array_equal(y_held, Y[held])
        np.testing.assert_array_equal(params["eval_sample_weight"], [weights[held]])
        np.testing.assert_array_equal(params["sample_weight"], weights[fitted])
    assert len(X_final) == 300
    assert final.n_estimators == np.median([each.best_iteration_ for each, *_ in on_splits])


def test_the_other_searches_stop_early_too():
    booster = make_pipeline(StandardScaler(), LGBMRegressor(**STOPS, **LIGHT))
    assert (cross_val_score(booster, X, Y, cv=2) > 0).all()
    search = LossRankSearch(booster, {"lgbmregressor__num_leaves": [3, 4]}, blend=True)
    assert search.fit(X, Y, groups=np.arange(300) // 3).score(X, Y) > 0.2


@pytest.mark.filterwarnings("ignore:The argument 'eval_set'")
def test_the_users_own_rows_to_stop_on_are_kept():
    given = {"cv": 2, "params": {"eval_set": [(X[:40], Y[:40])]}}
    booster = LGBMRegressor(**STOPS, **LIGHT)
    expected = theirs.cross_val_score(booster, X, Y, **given)
    np.testing.assert_allclose(cross_val_score(booster, X, Y, **given), expected)


def test_a_stored_search_knows_where_its_winner_stopped(fits, tmp_path):
    booster, storage = LGBMRegressor(**STOPS, **LIGHT), tmp_path / "study.log"
    search = GridSearchCV(booster, {"num_leaves": [3, 4]}, cv=2, storage=storage)
    expected = search.fit(X, Y).predict(X)
    fits.clear()
    np.testing.assert_array_equal(clone(search).fit(X, Y).predict(X), expected)
    assert len(fits) == 1


def test_the_rows_to_stop_on_leave_the_fit_every_class():
    for rare in range(20):
        classes = (np.arange(20) == rare).astype(int)
        split = stopping_split(Strata(classes, None), np.arange(20))
        assert rare in split.train
        assert len(split.test) == 2


def test_shared_bins_change_no_score(monkeypatch):
    grid = {"max_bin": [8, 64], "max_depth": [2, 3], "subsample": [0.7]}
    booster, weights = XGBRegressor(n_estimators=5, n_jobs=1), np.linspace(1, 3, 300)
    expected = theirs.GridSearchCV(booster, grid, cv=2).fit(X, Y, sample_weight=weights)
    made, init = [], xgboost.QuantileDMatrix.__init__
    monkeypatch.setattr(
        xgboost.QuantileDMatrix, "__init__", lambda *a, **k: made.append(init(*a, **k))
    )
    found = GridSearchCV(booster, grid, cv=2, refit=False).fit(X, Y, sample_weight=weights)
    assert len(made) == 4  # for each split and each max_bin
    for column in ("split0_test_score", "split1_test_score"):
        np.testing.assert_allclose(found.cv_results_[column], expected.cv_results_[column])


def test_a_large_table_gets_one_split_unless_it_is_told_otherwise():
    grid = {"max_depth": [1, 2]}
    search = GridSearchCV(DecisionTreeRegressor(), grid).fit(LARGE_X, LARGE_Y)
    assert search.n_splits_ == 1
    assert "split1_test_score" not in search.cv_results_
    splits = needed_splits(Strata(None, None), 8000, None)
    expected = theirs.GridSearchCV(DecisionTreeRegressor(), grid, cv=splits).fit(LARGE_X, LARGE_Y)
    assert search.best_score_ == pytest.approx(expected.best_score_)
    assert clone(search).set_params(cv=3).fit(LARGE_X, LARGE_Y).n_splits_ == 3
    assert clone(search).fit(LARGE_X[:7000], LARGE_Y[:7000]).n_splits_ == 5
    assert GridSearchCV(Ridge(), {"alpha": [1]}).fit(LARGE_X, LARGE_Y).n_splits_ == 5


def test_a_rare_class_or_few_groups_need_more_splits():
    search = GridSearchCV(DecisionTreeClassifier(), {"max_depth": [1]})
    # A fold has 160 of the rare class, and so is worth 4 / (1/160 + 1/1440) = 576 rows.
    assert search.fit(LARGE_X, np.arange(8000) < 800).n_splits_ == 3
    assert search.fit(LARGE_X, LARGE_Y > 0, groups=np.arange(8000) // 100).n_splits_ == 5


def test_the_splits_are_shuffled_and_stratified_and_keep_groups_whole():
    groups = np.arange(20_000) // 2
    classes = (groups < 4000).astype(int)
    [(train, test)] = needed_splits(Strata(classes, groups), 20_000, None)
    assert set(groups[train]).isdisjoint(groups[test])
    assert classes[test].mean() == 0.4
    assert np.histogram(test, 10, (0, 20_000))[0].min() > 300


@pytest.mark.integration
def test_drafts_drop_hopeless_settings_and_keep_slow_ones(fits):
    booster = LGBMRegressor(n_estimators=400, **LIGHT)
    grid = {"learning_rate": [1e-4, 0.02, 0.9], "num_leaves": [2, 8, 30]}
    search = GridSearchCV(booster, grid, refit=False).fit(LARGE_X, LARGE_Y)
    rounds = sum(each.n_estimators for each, *_ in fits)
    full = clone(search).set_params(prune=False).fit(LARGE_X, LARGE_Y)
    assert not any(full.cv_results_["pruned"])
    assert search.best_params_ == full.best_params_
    assert search.best_params_["learning_rate"] == 0.02
    assert search.best_score_ == full.best_score_
    assert rounds < 0.5 * 9 * 400
    pruned = np.array(search.cv_results_["pruned"])
    np.testing.assert_array_equal(np.isnan(search.cv_results_["split0_test_score"]), pruned)


def leaves(trial):
    return {"num_leaves": trial.suggest_int("num_leaves", 2, 60)}


@pytest.mark.integration
def test_a_drafted_search_is_the_same_with_workers_and_when_continued(tmp_path):
    booster = LGBMRegressor(n_estimators=200, early_stopping_rounds=5, **LIGHT)
    search = OptunaSearchCV(booster, leaves, n_trials=24, random_state=0)
    expected = clone(search).fit(LARGE_X, LARGE_Y)
    assert sum(expected.cv_results_["pruned"]) >= 18
    search.set_params(storage=tmp_path / "study.log", n_trials=10).fit(LARGE_X, LARGE_Y)
    search.set_params(n_trials=24, n_jobs=2).fit(LARGE_X, LARGE_Y)
    assert search.cv_results_["params"] == expected.cv_results_["params"]
    assert search.best_score_ == expected.best_score_
    assert search.best_trial_.state == optuna.trial.TrialState.COMPLETE


def test_an_earlier_releases_study_keeps_its_five_folds(tmp_path, monkeypatch):
    tree, grid = DecisionTreeRegressor(), {"max_depth": [1, 2]}
    search = GridSearchCV(tree, grid, storage=tmp_path / "study.log")
    with monkeypatch.context() as earlier:
        earlier.setattr(base, "_RULES", {"cautious": True})
        earlier.setattr(GridSearchCV, "_fewer_splits", lambda *given: None)
        search.fit(LARGE_X, LARGE_Y)
    expected = theirs.GridSearchCV(tree, grid).fit(LARGE_X, LARGE_Y)
    assert search.fit(LARGE_X, LARGE_Y).n_splits_ == 5
    assert search.best_score_ == pytest.approx(expected.best_score_)
    assert len(search.study_.trials) == 2
