import pickle

import numpy as np
import optuna
import pytest

import lorp_opt
from lorp_opt import LossRankObjective, LossRankWarning
from lorp_opt_plugins import KNN
from tests.helpers import Gaussian, error, literal_rank, sample, smoother


@pytest.mark.parametrize("sampler", [optuna.samplers.TPESampler, optuna.samplers.RandomSampler])
@pytest.mark.parametrize("stored", [False, True])
def test_a_users_study_finds_a_good_model(sampler, stored, tmp_path):
    objective = LossRankObjective(*sample(100))
    storage = f"sqlite:///{tmp_path}/study.db" if stored else None
    study = optuna.create_study(sampler=sampler(seed=0), storage=storage)
    objective.enqueue_starts(study)
    study.optimize(objective, n_trials=12 if stored else 20)
    best = study.best_trial
    assert best.value == pytest.approx(
        best.user_attrs["loss_rank"] + best.user_attrs["code_length"]
    )
    assert 2 < best.user_attrs["degrees_of_freedom"] < 30
    assert error(objective.build(best)) < 0.02


def test_ask_and_tell_after_pickling_gives_the_defined_score():
    X, y = sample(40)
    X = (X - X.mean(axis=0)) / X.std(axis=0)
    objective = LossRankObjective(X, y, families=[Gaussian()], losses=["quadratic"])
    trial = optuna.create_study().ask()
    value = pickle.loads(pickle.dumps(objective))(trial)
    rank = literal_rank(smoother(X, trial.params["gaussian.width"]), y)
    assert value == pytest.approx(rank + np.log(40) / 2, abs=1e-3)


def test_every_pairing_scores_without_nan_on_awkward_data():
    X = np.tile([[0.0, 1], [1, 1], [2, 1]], (4, 1))
    families = ["knn", "kernel", "spline", "lbfr", "kernel_ridge", "mixture", "subset"]
    losses = ["quadratic", "penalized", "rho_norm", "huber"]
    objective = LossRankObjective(X, np.arange(1.0, 13) ** 2, families=families, losses=losses)
    study = optuna.create_study(sampler=optuna.samplers.RandomSampler(0))
    study.optimize(objective, n_trials=120)
    assert all(trial.value > -np.inf and "error" not in trial.user_attrs for trial in study.trials)
    assert sum(trial.value < np.inf for trial in study.trials) > 100


def test_an_impossible_candidate_scores_infinity_and_says_why():
    objective = LossRankObjective(*sample(20), families=[KNN(k=500)])
    study = optuna.create_study()
    study.optimize(objective, n_trials=1)
    assert study.best_value == np.inf
    with pytest.raises(ValueError, match="k = 500 needs more"):
        objective.build(study.best_trial)


def test_a_new_plugin_does_not_disturb_a_study(fresh_registry):
    study = optuna.create_study()
    study.optimize(LossRankObjective(*sample(30)), n_trials=3)
    lorp_opt.register(Gaussian())
    study.optimize(LossRankObjective(*sample(30)), n_trials=20)
    assert "gaussian" not in {trial.params["family"] for trial in study.trials}


def test_a_study_of_other_data_or_direction_is_refused():
    study = optuna.create_study()
    study.optimize(LossRankObjective(*sample(30)), n_trials=1)
    with pytest.raises(ValueError, match="other data"):
        study.optimize(LossRankObjective(*sample(30, seed=1)), n_trials=1)
    with pytest.raises(ValueError, match="minimize"):
        optuna.create_study(direction="maximize").optimize(
            LossRankObjective(*sample(30)), n_trials=1
        )


def test_a_large_table_is_pruned_on_samples():
    objective = LossRankObjective(*sample(4000), families=["knn"])
    pruner = optuna.pruners.MedianPruner(n_startup_trials=2)
    study = optuna.create_study(sampler=optuna.samplers.RandomSampler(0), pruner=pruner)
    study.optimize(objective, n_trials=8)
    assert {trial.user_attrs["rows"] for trial in study.trials} == {800, 4000}
    assert study.best_trial.user_attrs["standard_error"] > 0


def test_a_plugins_error_is_reported_once():
    class Faulty(Gaussian):
        def hat(self, data, params):
            raise KeyError("oops")

    with pytest.warns(LossRankWarning, match="gaussian: KeyError") as caught:
        optuna.create_study().optimize(
            LossRankObjective(*sample(20), families=[Faulty()]), n_trials=4
        )
    assert len(caught) == 1
