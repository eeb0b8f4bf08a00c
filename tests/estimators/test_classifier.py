import numpy as np
import pytest
from scipy import special
from sklearn.datasets import load_wine
from sklearn.model_selection import cross_val_score
from sklearn.utils.estimator_checks import parametrize_with_checks

from lorp_opt import LossRankClassifier
from lorp_opt_plugins import KNN
from tests.helpers import for_check, sample

pytestmark = pytest.mark.filterwarnings("ignore::lorp_opt.LossRankWarning")


@parametrize_with_checks([LossRankClassifier()])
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
