import pickle

import numpy as np
import optuna
import pandas as pd
import pytest
from sklearn.tree import DecisionTreeRegressor

import lorp_opt
from lorp_opt import LossRankObjective, LossRankWarning, plots
from lorp_opt_plugins import LBFR, BlackBox
from tests.helpers import error, fit, literal_rank, projection, sample, table

pytestmark = pytest.mark.filterwarnings("ignore::lorp_opt.LossRankWarning")

ARRAY, y = sample(80, 3)
X = pd.DataFrame(ARRAY, columns=list("abc"))
COLUMNS = {"noise": ["b"], "one": ["a"], "right": ["a", "c"], "all": ["a", "b", "c"]}


def on_columns(trial):
    return LossRankObjective(X[COLUMNS[trial.suggest_categorical("columns", list(COLUMNS))]], y)


@pytest.mark.parametrize("planned", [False, True])
def test_the_users_own_parameter_chooses_the_columns(planned, tmp_path):
    sampler = LossRankObjective(X, y).sampler() if planned else optuna.samplers.TPESampler(seed=0)
    study = optuna.create_study(sampler=sampler)
    study.optimize(lambda trial: on_columns(trial)(trial), n_trials=45)
    assert study.best_params["columns"] in ("right", "all")
    objective = on_columns(study.best_trial)
    for source in (study.best_trial, study.best_params, study):
        model = objective.build(source)
        assert model.loss_rank_ + model.code_length_ == pytest.approx(study.best_value)
        assert model.score(X, y) > 0.85
    assert np.count_nonzero(model.results_["blend_weight"]) > 1


def test_a_built_model_is_a_whole_one(tmp_path):
    objective, study = LossRankObjective(X, y, families=["spline"]), optuna.create_study()
    study.optimize(objective, n_trials=2)
    model = objective.build(study.best_trial)
    lorp_opt.save(model, tmp_path / "m")
    lower, upper = lorp_opt.load(tmp_path / "m").predict_interval(X).T
    assert 0.85 < np.mean((lower < y) & (y < upper)) < 1
    assert "spline" in model.summary()
    assert plots.plot_effects(model).axes
    assert (model.family.name, model.loss, model.params) == (
        "spline",
        "penalized",
        model.best_params_,
    )


def test_a_trial_of_another_table_is_not_built_in_silence():
    study = optuna.create_study()
    study.optimize(LossRankObjective(X[["a"]], y), n_trials=2)
    with pytest.warns(LossRankWarning, match="another table"):
        LossRankObjective(X, y).build(study.best_trial)
    with pytest.raises(ValueError, match="no trial on these columns"):
        LossRankObjective(X, y).build(study)


def test_the_users_names_may_be_ours_too():
    objective = LossRankObjective(X, y, families=["spline", "lbfr"])

    def function(trial):
        trial.suggest_categorical("family", ["mine", "yours"])
        trial.suggest_categorical("loss", ["l1", "l2"])
        return objective(trial)

    study = optuna.create_study(sampler=objective.sampler())
    study.optimize(function, n_trials=8)
    assert study.best_params["family"] in ("mine", "yours")
    assert objective.build(study).score(X, y) > 0.85


@pytest.mark.parametrize("rows", [80, 1700])
def test_a_study_may_have_several_objectives(rows):
    features, target = sample(rows, 3)

    def objective(count):
        return LossRankObjective(features[:, :count], target, families=["lbfr", "knn"])

    def function(trial):
        count = trial.suggest_int("count", 1, 3)
        return -count, objective(count)(trial)

    study = optuna.create_study(directions=["maximize", "minimize"], sampler=objective(3).sampler())
    study.optimize(function, n_trials=8)
    for trial in study.best_trials:
        model = objective(trial.params["count"]).build(trial)
        assert model.loss_rank_ + model.code_length_ == pytest.approx(trial.values[1])


@pytest.mark.parametrize(
    "columns", [["age"], ["age", "education"], ["age", "year", "maritl", "race"]]
)
def test_scores_cover_every_row_however_many_the_columns_make_repeat(columns):
    wage = table("ISLR", "Wage")[:900]
    line = LBFR(basis="polynomial", degree=1, penalty="none")
    model = LossRankObjective(wage[columns], wage["wage"], families=[line], losses=["quadratic"])
    design = np.c_[np.ones(900), pd.get_dummies(wage[columns]).to_numpy(float)]
    expected = literal_rank(projection(design), wage["wage"].to_numpy())
    assert model.build({}).loss_rank_ == pytest.approx(expected, abs=1)


@pytest.mark.parametrize(("rows", "families"), [(80, None), (1700, ["knn"])])
@pytest.mark.integration
def test_the_sampler_retraces_the_estimators_search_across_a_restart(rows, families):
    model = fit(*sample(rows), families=families)
    objective = LossRankObjective(*sample(rows), families=families)
    study = optuna.create_study(sampler=objective.sampler())
    study.optimize(objective, n_trials=5)
    study = pickle.loads(pickle.dumps(study))
    study.optimize(objective, n_trials=len(model.study_.trials) - 4)
    assert study.best_value <= model.results_["score"][0] + 1e-9
    assert error(objective.build(study)) + 0.2**2 < 1.03 * (error(model) + 0.2**2)


def test_the_sampler_serves_threads_and_goes_on_after_the_plan():
    objective = LossRankObjective(X, y, families=["spline"])
    study = optuna.create_study(sampler=objective.sampler())
    study.optimize(objective, n_trials=30, n_jobs=2)
    assert study.best_value == pytest.approx(fit(X, y, families=["spline"]).results_["score"][0])


def test_an_estimators_stored_search_takes_no_other_table():
    study = fit(X, y, n_trials=2).study_
    with pytest.raises(ValueError, match="other data"):
        study.optimize(LossRankObjective(X[["a"]], y), n_trials=1)


def test_a_study_keeps_the_scale_that_it_began_with():
    tree, study = BlackBox(DecisionTreeRegressor(max_depth=2)), optuna.create_study()
    study.optimize(LossRankObjective(X, y, families=["spline"]), n_trials=1)
    study.optimize(LossRankObjective(X, y, families=[tree]), n_trials=1)
    assert [trial.user_attrs["standard_error"] > 0 for trial in study.trials] == [False, True]
    study = optuna.create_study()
    for family in (tree, "spline"):
        study.optimize(LossRankObjective(X, y, families=[family]), n_trials=1)
    assert all(trial.user_attrs["standard_error"] > 0 for trial in study.trials)


def test_the_sampler_still_searches_when_no_table_repeats():
    def function(trial):
        limit = trial.suggest_float("limit", 0.9, 0.99)
        return LossRankObjective(X.clip(-limit, limit), y)(trial)

    study = optuna.create_study(sampler=LossRankObjective(X, y).sampler())
    study.optimize(function, n_trials=16)
    assert study.best_value < fit(X, y).results_["score"][0] + 8


def test_two_objectives_in_one_trial_keep_their_outcomes_apart():
    objectives = [LossRankObjective(each, y, families=["knn"]) for each in (X[["a"]], X)]
    study = optuna.create_study(directions=["minimize"] * 2)
    trial = study.ask()
    values = [objective(trial) for objective in objectives]
    study.tell(trial, values)
    for objective, value in zip(objectives, values, strict=True):
        for model in (objective.build(trial), objective.build(study)):
            assert model.loss_rank_ + model.code_length_ == pytest.approx(value)
