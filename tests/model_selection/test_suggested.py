"""A function of the trial as the space of ``OptunaSearchCV``."""

import optuna
import pytest
from sklearn.base import clone
from sklearn.datasets import load_diabetes
from sklearn.ensemble import GradientBoostingRegressor
from sklearn.linear_model import Ridge
from sklearn.model_selection import cross_val_score
from sklearn.pipeline import Pipeline
from sklearn.tree import DecisionTreeRegressor

from lorp_opt.model_selection import OptunaSearchCV

X, Y = load_diabetes(return_X_y=True)
PIPELINE = Pipeline([("model", Ridge())])


def space(trial):
    kind = trial.suggest_categorical("kind", [Ridge, DecisionTreeRegressor])
    if kind is Ridge:
        return {"model": Ridge(), "model__alpha": 10 ** trial.suggest_float("power", -3, 2)}
    depth = trial.suggest_int("depth", 1, 4)
    leaves = trial.suggest_int("leaves", 2, 2**depth)
    return {"model": kind(random_state=0), "model__max_leaf_nodes": leaves}


def check_scores(search):
    results = search.cv_results_
    rows = zip(results["params"], results["mean_test_score"], results["pruned"], strict=True)
    for params, score, pruned in rows:
        made = clone(search.estimator).set_params(**params)
        assert pruned or score == pytest.approx(cross_val_score(made, X, Y, cv=3).mean())
    assert search.best_params_ == results["params"][search.best_index_]


def test_conditional_and_derived_values_are_raced():
    search = OptunaSearchCV(PIPELINE, space, cv=3, n_trials=16, random_state=0).fit(X, Y)
    check_scores(search)
    assert any(search.cv_results_["pruned"])
    assert search.best_params_["model__alpha"] == 10 ** search.study_.best_params["power"]


@pytest.mark.filterwarnings("ignore:Choices for a categorical")
def test_the_earlier_trials_of_a_users_study_get_their_values():
    study = optuna.create_study(direction="maximize")
    for _ in range(2):
        search = OptunaSearchCV(PIPELINE, space, cv=3, n_trials=2, study=study).fit(X, Y)
    assert len(search.cv_results_["params"]) == 4
    check_scores(search)


def test_a_stored_study_goes_on_but_not_with_another_function(tmp_path):
    def up_to(high):
        return lambda trial: {"alpha": trial.suggest_float("half", 0, high) * 2}

    search = OptunaSearchCV(Ridge(), up_to(1), cv=3, storage=tmp_path / "study.log")
    for count in (3, 5, 2):
        check_scores(search.set_params(n_trials=count).fit(X, Y))
    assert search.n_trials_ == 5
    with pytest.raises(ValueError, match="was run with params"):
        search.set_params(param_distributions=up_to(2)).fit(X, Y)


@pytest.mark.parametrize("derived", [False, True])
def test_a_booster_is_scored_at_fewer_rounds_unless_another_value_follows_them(derived):
    def rounds(trial):
        count = trial.suggest_int("rounds", 1, 16)
        return {"n_estimators": count, "learning_rate": 1 / count if derived else 1.9}

    booster = GradientBoostingRegressor(max_depth=2, random_state=0)
    check_scores(OptunaSearchCV(booster, rounds, cv=3, n_trials=2, random_state=0).fit(X, Y))


def test_a_draw_that_the_function_prunes_is_replaced():
    def odd(trial):
        if (alpha := trial.suggest_int("alpha", 1, 6)) % 2 == 0:
            raise optuna.TrialPruned
        return {"alpha": alpha}

    search = OptunaSearchCV(Ridge(), odd, cv=2, n_trials=3, random_state=0).fit(X, Y)
    assert sorted(search.cv_results_["param_alpha"]) == [1, 3, 5]


@pytest.mark.parametrize(
    ("function", "error", "text"),
    [
        (lambda trial: trial.suggest_float("a", 0, 1), TypeError, "returns a dict"),
        (lambda trial: {"alpha": trial.number}, ValueError, "only on what the trial suggests"),
    ],
)
def test_a_function_that_is_no_space_is_refused(function, error, text):
    with pytest.raises(error, match=text):
        OptunaSearchCV(Ridge(), function).fit(X, Y)


def test_a_stored_study_notices_a_change_in_any_branch(tmp_path):
    def with_alpha(alpha):
        def function(trial):
            if trial.suggest_categorical("outer", "abc") != "b":
                return {}
            return {"alpha": alpha if trial.suggest_categorical("inner", "abc") == "b" else 1}

        return function

    search = OptunaSearchCV(Ridge(), with_alpha(2), cv=2, storage=tmp_path / "study.log").fit(X, Y)
    with pytest.raises(ValueError, match="was run with params"):
        search.set_params(param_distributions=with_alpha(3)).fit(X, Y)


def test_fewer_rounds_never_take_a_suggestion_out_of_its_range():
    def function(trial):
        rounds = trial.suggest_int("n_estimators", 1, 16)
        leaf = trial.suggest_int("leaf", rounds, rounds)
        return {"n_estimators": rounds, "min_samples_leaf": leaf}

    booster = GradientBoostingRegressor(learning_rate=1.9, random_state=0)
    search = OptunaSearchCV(booster, function, cv=2, n_trials=2, random_state=0).fit(X, Y)
    assert search.best_params_["n_estimators"] == search.best_params_["min_samples_leaf"]
