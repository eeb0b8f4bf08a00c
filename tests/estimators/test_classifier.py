import re

import numpy as np
import pandas as pd
import pytest
from scipy import special
from sklearn.datasets import load_wine
from sklearn.metrics import balanced_accuracy_score, log_loss
from sklearn.model_selection import cross_val_score
from sklearn.utils.estimator_checks import parametrize_with_checks

from lorp_opt import LossRankClassifier, LossRankObjective
from lorp_opt.explain.classes import reliability
from lorp_opt_plugins import KNN, KernelRidge
from tests.helpers import fit, for_check, sample

pytestmark = pytest.mark.filterwarnings("ignore::lorp_opt.LossRankWarning")


@parametrize_with_checks([LossRankClassifier()])
@pytest.mark.integration
def test_scikit_learn_checks(estimator, check):
    check(for_check(estimator, check))


def test_it_tells_three_wines_apart():
    assert cross_val_score(LossRankClassifier(), *load_wine(return_X_y=True), cv=3).mean() > 0.94


def test_separable_classes_do_not_reward_copying_the_nearest_label():
    model = LossRankClassifier(families=["kernel"]).fit(*load_wine(return_X_y=True))
    assert model.results_["degrees_of_freedom"][0] < 178 / 2


@pytest.mark.parametrize("labels", [["no", "yes"], [False, True], [-7, 3], [1.0, 2.0]])
def test_labels_keep_their_type(labels):
    X, y = sample()
    y = np.array(labels)[(y > 0) * 1]
    predicted = LossRankClassifier().fit(X, y).predict(X)
    assert predicted.dtype == y.dtype
    assert np.mean(predicted == y) > 0.9


@pytest.mark.integration
def test_probabilities_are_near_the_true_ones(rng):
    X = rng.normal(size=(500, 2))
    truth = special.expit(2 * X[:, 0] - X[:, 1])
    model = LossRankClassifier().fit(X, rng.random(500) < truth)
    assert np.mean(np.abs(model.predict_proba(X)[:, 1] - truth)) < 0.05


def test_the_counted_rank_is_an_option():
    X, y = sample(50)
    family = KNN(k=[7, 45], metric="euclidean", scaling="standard")
    model = LossRankClassifier(families=[family], losses=["zero_one"]).fit(X, y > 0)
    assert model.best_params_["knn.k"] == 7
    assert 0 < model.loss_rank_ < 50 * np.log(2)
    assert not model.results_["exact"][0]


def test_a_missing_label_is_named():
    with pytest.raises(ValueError, match="first at row 2"):
        LossRankClassifier().fit(sample(4)[0], ["a", "b", None, "a"])


@pytest.mark.parametrize("seed", range(3))
def test_shuffled_labels_do_not_beat_the_classes_shares(seed):
    X, y = load_wine(return_X_y=True)
    y = np.random.default_rng(seed).permutation(y)
    model, shares = LossRankClassifier().fit(X, y), np.bincount(y) / len(y)
    assert model.best_loss_ == "log_loss"
    assert model.loss_rank_ > len(y) * special.entr(shares).sum()
    assert np.abs(model.predict_proba(X) - shares).mean() < 0.02


def test_the_summary_foretells_log_loss_and_balanced_accuracy(rng):
    X = rng.normal(size=(4400, 2))
    y = rng.multinomial(1, special.softmax(X @ [[2, 0, -1], [0, 2, -1]], axis=1)).argmax(axis=1)
    model = LossRankClassifier(n_trials=8).fit(X[:400], y[:400])
    pattern = r"log loss of (\S+), against (\S+) for.*is found, is (\S+)%"
    said = re.search(pattern, " ".join(model.summary().split())).groups()
    real = (
        log_loss(y[400:], model.predict_proba(X[400:])),
        special.entr(np.bincount(y[:400]) / 400).sum(),
        balanced_accuracy_score(y[400:], model.predict(X[400:])) * 100,
    )
    np.testing.assert_allclose(np.array(said, dtype=float), real, rtol=0.12)
    chances, shares = reliability(model._model)
    assert len(chances) == 10
    assert np.abs(chances - shares).mean() < 0.06


def test_labels_that_only_follow_their_groups_gain_nothing_on_new_groups(rng):
    groups = np.repeat(np.arange(30), 6)
    X = rng.normal(size=(30, 4))[groups] + 0.01 * rng.normal(size=(180, 4))
    y, model = groups % 2, LossRankClassifier(families=["knn"], n_trials=4)
    assert model.fit(X, y).expected_error_ < 0.1
    assert model.fit(X, y, groups=groups).expected_error_ > 0.3
    assert model.loss_rank_ > 0.9 * 180 * np.log(2)


def test_a_known_groups_own_odds_are_used(rng):
    groups = np.arange(600) % 30
    X = pd.DataFrame({"x": rng.normal(size=600), "site": groups})
    truth = special.expit(2 * rng.normal(size=30))[groups]
    model = LossRankClassifier(families=["lbfr"], n_trials=3)
    chances = model.fit(X, rng.random(600) < truth, groups="site").predict_proba(X)[:, 1]
    assert np.abs(chances - truth).mean() < 0.1
    assert chances.min() > 0.005


def test_a_class_may_first_appear_late_in_time():
    X, y = sample(150)
    y = np.where((np.arange(150) > 110) & (X[:, 1] > 0), 2, y > 0)
    model = LossRankClassifier(n_trials=6).fit(X, y, time=np.arange(150))
    assert model.best_loss_ == "log_loss"
    assert model.loss_rank_ < 0.8 * 150 * special.entr(np.bincount(y) / 150).sum()
    assert model.predict_proba(X).min() > 0


def test_screening_finds_a_few_features_among_many(rng):
    X = rng.normal(size=(1200, 60))
    y = X[:, 0] ** 2 + X[:, 1] > 0.7
    screened, shared = (
        LossRankClassifier(families=[KernelRidge(structure=structure, kernel="rbf")], n_trials=3)
        .fit(X[:200], y[:200])
        .score(X[200:], y[200:])
        for structure in ("screened", "shared")
    )
    assert screened > shared + 0.05


@pytest.mark.parametrize("losses", [None, ["penalized"]])
def test_an_objective_rebuilds_a_classifier_under_either_kind_of_rank(losses):
    X, y = sample()
    model = LossRankClassifier(losses=losses, n_trials=4).fit(X, y > 0)
    again = LossRankObjective(X, y > 0, classify=True).build(
        model.best_params_ | {"loss": model.best_loss_}
    )
    np.testing.assert_allclose(again.predict_proba(X), model.best_estimator_.predict_proba(X))


def test_a_study_of_volumes_goes_on_with_them(tmp_path):
    X, y = sample()
    options = {"families": ["spline"], "storage": tmp_path / "study"}
    LossRankClassifier(losses=["penalized"], n_trials=2, **options).fit(X, y > 0)
    assert LossRankClassifier(n_trials=3, **options).fit(X, y > 0).best_loss_ == "penalized"


def test_a_regressor_refuses_the_log_loss():
    with pytest.raises(ValueError, match="ranks class labels"):
        fit(*sample(), losses=["log_loss"])
