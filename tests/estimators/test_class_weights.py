import pickle

import numpy as np
import pytest
from scipy import special
from sklearn.base import clone
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import balanced_accuracy_score

import lorp_opt
from lorp_opt import LossRankClassifier
from tests.helpers import FIXTURES, OLD_PICKLES, needs

pytestmark = pytest.mark.filterwarnings("ignore::lorp_opt.LossRankWarning")


def linear(n, intercept=0.0, seed=0):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(n, 4))
    return X, rng.random(n) < special.expit(X @ [1.5, -1, 0.5, 0] + intercept)


def quick(**options):
    return LossRankClassifier(families=["lbfr"], n_trials=3, **options)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.integration
def test_a_rare_class_is_found_as_by_balanced_logistic_regression(seed):
    (X, y), (new, truth) = linear(700, -5, seed), linear(6000, -5, 99)
    assert 0.025 < truth.mean() < 0.035
    ours, theirs = (
        balanced_accuracy_score(truth, kind(class_weight="balanced").fit(X, y).predict(new))
        for kind in (LossRankClassifier, LogisticRegression)
    )
    assert ours > theirs - 0.04


@pytest.mark.parametrize("class_weight", [None, "balanced", {True: 5}])
@needs("scikit-learn", "1.8", "its balanced classes ignore the sample weights")
def test_weights_move_the_probabilities_as_in_logistic_regression(class_weight):
    X, y = linear(1000, -1)
    weights = np.where(y, 1, 3) * np.random.default_rng(0).uniform(0.5, 1.5, len(y))
    ours, theirs = (
        model.fit(X, y, weights).predict_proba(X)
        for model in (
            quick(class_weight=class_weight),
            LogisticRegression(class_weight=class_weight),
        )
    )
    assert np.abs(ours - theirs).mean() < 0.025


def test_a_class_weight_is_a_sample_weight_for_each_of_its_rows(tmp_path):
    X, y = linear(100)
    lorp_opt.save(quick(class_weight={False: 4}).fit(X, y), tmp_path / "model")
    np.testing.assert_allclose(
        lorp_opt.load(tmp_path / "model").predict_proba(X),
        quick().fit(X, y, np.where(y, 1, 4)).predict_proba(X),
    )


def test_a_class_without_weight_is_kept_and_never_predicted():
    X, _ = linear(90)
    model = quick(class_weight={1: 0}).fit(X, np.digitize(X[:, 0], [-0.5, 0.5]))
    assert model.classes_.tolist() == [0, 1, 2]
    assert set(model.predict(X)) == {0, 2}
    assert "nan" not in model.summary().split()


def test_one_study_serves_every_class_weight(tmp_path):
    X, y = linear(100, -1)
    plain = quick(storage=tmp_path / "study").fit(X, y)
    balanced = clone(plain).set_params(class_weight="balanced").fit(X, y)
    assert len(balanced.study_.trials) == 3
    assert balanced.predict(X).sum() > plain.predict(X).sum()
    assert "by class_weight" in " ".join(balanced.summary().split())


@pytest.mark.parametrize(
    ("class_weight", "message"),
    [
        ("balance", "None, 'balanced' or a dict"),
        ([1, 2], "None, 'balanced' or a dict"),
        ({"yes": 2}, "names 'yes', which is not a class of y. The classes are False, True"),
        ({True: -1}, r"class_weight\[True\] must be a finite number of at least 0, not -1"),
        ({True: np.nan}, "finite number"),
        ({True: "2"}, "finite number"),
        ({True: 0, False: 0}, "Every class_weight is zero"),
    ],
)
def test_a_bad_class_weight_is_explained(class_weight, message):
    with pytest.raises(ValueError, match=message):
        quick(class_weight=class_weight).fit(*linear(30))


@OLD_PICKLES
def test_a_pickle_from_before_class_weights_has_none():
    model = pickle.loads((FIXTURES / "8f02207" / "classifier.pickle").read_bytes())
    assert model.get_params()["class_weight"] is clone(model).class_weight is None
    assert "class_weight" not in repr(model)


def test_a_handful_of_positives_still_order_the_rows():
    (new, truth), gaps = linear(6000, -5, 99), []
    for seed in range(5):
        X, y = linear(200, -5, seed)
        ours, theirs = (
            balanced_accuracy_score(truth, model.fit(X, y).predict(new))
            for model in (
                quick(class_weight="balanced"),
                LogisticRegression(class_weight="balanced"),
            )
        )
        gaps.append(theirs - ours)
    assert max(gaps) < 0.12
