"""Boosters in a search: early stopping, drafts, shared bins, and the splits of a large table."""

import warnings
from functools import partial

import numpy as np
import optuna
import pandas as pd
import pytest
import sklearn
import xgboost
from lightgbm import LGBMClassifier, LGBMRegressor
from optuna.distributions import FloatDistribution, IntDistribution
from sklearn import model_selection as theirs
from sklearn.base import clone
from sklearn.compose import make_column_transformer
from sklearn.linear_model import Ridge
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import FunctionTransformer, OneHotEncoder, StandardScaler
from sklearn.tree import DecisionTreeClassifier, DecisionTreeRegressor
from sklearn.utils.class_weight import compute_sample_weight
from xgboost import XGBClassifier, XGBRegressor

from lorp_opt import LossRankSearch, LossRankWarning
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


def rows_of(fit):
    """The fitted rows and those to stop on, of a fit whose first column numbers them."""
    _, X_fit, params = fit
    return X_fit[:, 0].astype(int), params["eval_set"][0][0][:, 0].astype(int)


@pytest.mark.filterwarnings("ignore:The groups parameter is ignored")
@pytest.mark.parametrize("size", [1, 7])
def test_on_forward_splits_it_stops_on_the_latest_rows(fits, size):
    rows, cv = np.arange(300), theirs.TimeSeriesSplit(3)
    booster, groups = LGBMRegressor(**STOPS, **LIGHT), rows // size
    cross_val_score(booster, np.c_[rows, X], Y, cv=cv, groups=groups if size > 1 else None)
    for (train, _), (fitted, held) in zip(cv.split(X), map(rows_of, fits), strict=True):
        assert [*fitted, *held] == list(train)
        assert groups[fitted].max() < groups[held].min()
        assert abs(len(held) - len(train) / 10) <= size


def test_with_times_it_stops_on_the_latest_rows(fits):
    time = np.random.default_rng(0).permutation(300) // 2
    search = LossRankSearch(LGBMRegressor(**STOPS, **LIGHT), {"num_leaves": [3]})
    search.fit(np.c_[np.arange(300), X], Y, time=time)
    for fitted, held in map(rows_of, fits[:-1]):
        assert time[fitted].max() < time[held].min()


def test_a_class_that_only_the_latest_rows_have_is_fitted():
    y = np.where(np.isin(np.arange(300), [98, 99]), 1, 2 * (Y > 0))
    booster, cv = XGBClassifier(n_jobs=1, **STOPS), theirs.TimeSeriesSplit(2)
    assert (cross_val_score(booster, X, y, cv=cv, error_score="raise") > 0.5).all()


def test_a_classifier_that_the_search_puts_into_a_pipeline_keeps_every_class():
    grid = {"last": [XGBClassifier(n_jobs=1, **STOPS)]}
    rare = stopping_split(Strata(None, None), np.arange(200)).test[0]
    y, cv = np.where(np.arange(300) == rare, 1, 2 * (Y > 0)), [(range(200), range(200, 300))]
    search = GridSearchCV(Pipeline([("last", Ridge())]), grid, cv=cv, scoring="accuracy")
    assert search.fit(X, y).best_score_ > 0.5


@pytest.mark.filterwarnings("ignore:A column-vector y")
@pytest.mark.parametrize(("weights", "shape"), [("balanced", (-1, 1)), ({"rare": 9}, -1)])
def test_the_rows_to_stop_on_get_the_class_weights_of_the_fit(weights, shape):
    y = np.where(np.arange(300) < 3, "rare", np.where(Y > 1, "high", "low"))
    train, booster = np.arange(250), LGBMClassifier(class_weight=weights, **STOPS, **LIGHT)
    fitted, held = stopping_split(Strata.of(booster, y, None, 300), train)
    assert "rare" not in y[held]
    each = dict(zip(y[fitted], compute_sample_weight(weights, y[fitted]), strict=True))
    with warnings.catch_warnings(action="ignore"):
        given = {
            "eval_set": [(X[held], y[held])],
            "eval_sample_weight": [[*map(each.get, y[held])]],
        }
        expected = clone(booster).fit(X[fitted], y[fitted], **given).best_score_["valid_0"]

    def held_loss(estimator, X, y):
        return estimator.best_score_["valid_0"]["multi_logloss"]

    cv = [(train, np.arange(250, 300))]
    found = cross_val_score(booster, X, y.reshape(shape), cv=cv, scoring=held_loss)
    assert found == pytest.approx(expected["multi_logloss"])


def catboost(**options):
    return pytest.importorskip("catboost").CatBoostRegressor(**options, **CAT)


@pytest.mark.parametrize("saved", [False, True])
@pytest.mark.parametrize("library", ["lightgbm", "xgboost", "catboost"])
def test_the_rounds_of_a_model_that_is_continued_are_not_added_again(library, saved, tmp_path):
    make, name = {
        "lightgbm": (partial(LGBMRegressor, **LIGHT), "init_model"),
        "xgboost": (partial(XGBRegressor, n_jobs=1), "xgb_model"),
        "catboost": (catboost, "init_model"),
    }[library]
    start = make(n_estimators=100, learning_rate=1e-4).fit(X, Y)
    if saved:
        getattr(start, "booster_", start).save_model(path := str(tmp_path / "model.ubj"))
    search = GridSearchCV(make(**STOPS), {}, cv=2, error_score="raise")
    search.fit(X, Y, **{name: path if saved else start})
    assert search.best_estimator_.get_params()["n_estimators"] < 50


def test_catboosts_final_fit_has_the_defaults_of_the_fits_that_stopped():
    frame = pd.DataFrame(np.digitize(X, [-1, 0, 1]))
    booster = catboost(iterations=300, learning_rate=0.5, early_stopping_rounds=3)
    given = {"cat_features": [0, 1, 2]}
    final = GridSearchCV(booster, {}, cv=2).fit(frame, Y, **given).best_estimator_.get_all_params()
    stopped = booster.fit(frame, Y, eval_set=(frame[:30], -Y[:30]), **given).get_all_params()
    assert final["iterations"] < 200
    assert {name for name in stopped if final.get(name) != stopped[name]} <= {
        "iterations",
        "use_best_model",
    }


def test_a_fit_parameter_of_none_is_as_if_it_were_not_given():
    for booster in (LGBMRegressor(**STOPS, **LIGHT), catboost(**STOPS)):
        found = cross_val_score(booster, X, Y, cv=2, params={"eval_set": None})
        np.testing.assert_array_equal(found, cross_val_score(booster, X, Y, cv=2))
    given = {"cv": 2, "params": {"early_stopping_rounds": None}}
    found = cross_val_score(catboost(iterations=5), X, Y, **given)
    np.testing.assert_allclose(found, theirs.cross_val_score(catboost(iterations=5), X, Y, **given))


def test_lightgbms_main_name_for_stopping_overrules_the_others():
    booster = LGBMRegressor(n_estimators=9, early_stopping_round=0, n_iter_no_change=3, **LIGHT)
    expected = theirs.cross_val_score(booster, X, Y, cv=2)
    np.testing.assert_allclose(cross_val_score(booster, X, Y, cv=2), expected)


def test_a_winner_from_an_earlier_run_is_refitted_as_it_was_then(tmp_path):
    booster = LGBMRegressor(**STOPS | {"learning_rate": 0.1}, **LIGHT)
    space = {"num_leaves": IntDistribution(2, 9), "interaction_constraints": [[[0, 1, 2]]]}
    search = OptunaSearchCV(booster, space | {"reg_alpha": FloatDistribution(0, 9)}, cv=4)
    search.set_params(storage=tmp_path / "study.log", n_trials=6).fit(X, Y)
    expected = search.best_params_, search.best_estimator_.n_estimators
    assert search.best_index_ > 0
    search.set_params(n_trials=1).fit(X, Y)
    assert (search.best_params_, search.best_estimator_.n_estimators) == expected


def test_a_dropped_setting_can_win_when_its_study_goes_on(tmp_path):
    def scoring(estimator, X, y):  # the last setting has the worst draft, and the best full fit
        return estimator.num_leaves * (1 if estimator.n_estimators == 4 else -1)

    booster, space = LGBMRegressor(n_estimators=4, **LIGHT), {"num_leaves": list(range(2, 10))}
    search = OptunaSearchCV(booster, space, scoring=scoring, storage=tmp_path / "study.log")
    assert search.fit(LARGE_X, LARGE_Y).best_params_ == {"num_leaves": 4}
    for prune in (False, True):
        search.set_params(prune=prune).fit(LARGE_X, LARGE_Y)
        assert search.best_params_ == {"num_leaves": 9}
        assert search.n_trials_ == 8 + 5


def rare_labels(rows):
    """A pipeline that refuses unseen labels, and an X in which each of these rows has its own."""
    encoder = make_column_transformer((OneHotEncoder(), [0]), remainder="passthrough")
    labels = np.where(np.isin(np.arange(300), rows), np.arange(300), -1)
    return make_pipeline(encoder, LGBMRegressor(**STOPS, **LIGHT)), np.c_[labels, X]


def test_rows_to_stop_on_that_an_encoder_refuses_are_left_out(fits):
    train = np.arange(200)
    pipeline, labelled = rare_labels(stopping_split(Strata(None, None), train).test[:2])
    given = {"cv": [(train, train[:100] + 200)], "error_score": "raise"}
    weights = {"lgbmregressor__sample_weight": np.ones(300)}
    assert cross_val_score(pipeline, labelled, Y, params=weights, **given) > 0
    assert len(fits[0][2]["eval_sample_weight"][0]) == 18


def test_a_rank_allows_for_unseen_labels_and_classes_with_early_stopping():
    pipeline, labelled = rare_labels(range(5))
    assert LossRankSearch(pipeline, {}).fit(labelled, Y).score(labelled, Y) > 0.2
    y = np.where(np.arange(300) == 0, 1, 2 * (Y > 0))
    search = LossRankSearch(XGBClassifier(n_jobs=1, **STOPS), {})
    with warnings.catch_warnings(action="error", category=LossRankWarning):
        search.fit(X, y)


def test_a_draft_can_be_compared_with_trials_that_ran_before_any_was_drafted():
    study = optuna.create_study(direction="maximize")
    for count in (20, 3, 4, 5, 6, 7, 2, 2, 2, 2):
        study.enqueue_trial({"num_leaves": count})
    search = OptunaSearchCV(LGBMRegressor(n_estimators=20, **LIGHT), leaves, study=study)
    results = search.fit(LARGE_X, LARGE_Y).cv_results_
    assert results["pruned"] == [False] * 6 + [True] * 4
    assert np.isfinite(results["mean_test_score"]).all()
