"""The quick forms of the scores equal scikit-learn's."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sklearn.linear_model import LinearRegression, LogisticRegression
from sklearn.metrics import get_scorer
from sklearn.neighbors import KNeighborsClassifier

from lorp_opt.held_out.metrics import row_terms
from lorp_opt.held_out.predictions import Predictions

OF_NUMBERS = [
    "r2",
    *(f"neg_{e}_error" for e in ("mean_squared", "root_mean_squared", "mean_absolute")),
]
OF_CLASSES = ["accuracy", "balanced_accuracy", "f1_macro", "f1_weighted", "neg_log_loss"]


def assert_equal_scores(name, estimator, X, y):
    terms = row_terms(name, y, Predictions(estimator, X))
    assert terms.mean() == pytest.approx(get_scorer(name)(estimator, X, y), rel=1e-12, abs=1e-14)


@pytest.mark.parametrize("name", OF_NUMBERS)
@given(seed=st.integers(0, 999), scale=st.floats(1e-6, 1e6))
def test_scores_of_numbers(name, seed, scale):
    X, y = np.split(np.random.default_rng(seed).normal(size=(30, 3)) * scale, [2], axis=1)
    assert_equal_scores(name, LinearRegression().fit(X[:15], y[:15, 0]), X, y[:, 0])


@given(
    seed=st.integers(0, 999),
    labels=st.sampled_from([[0, 1], [-1, 1], [1, 2], [False, True], ["no", "yes"], [3, 5, 9]]),
    estimator=st.sampled_from([LogisticRegression(), KNeighborsClassifier(2)]),
)
def test_scores_of_classes(seed, labels, estimator):
    X, y = np.random.default_rng(seed).normal(size=(40, 2)), np.resize(labels, 40)
    estimator.fit(X[:20], y[:20])
    binary = ["roc_auc", *["f1"] * (1 in labels)] if len(labels) == 2 else []
    for name in OF_CLASSES + binary:
        assert_equal_scores(name, estimator, X, y)


def test_a_case_that_is_not_plain_is_left_to_scikit_learn():
    X, y = np.arange(6.0)[:, None], np.array(["a", "b"] * 3)
    predictions = Predictions(LogisticRegression().fit(X, y), X)
    assert row_terms("f1", y, predictions) is None
    assert row_terms("roc_auc", np.full(6, "a"), predictions) is None
    assert row_terms("accuracy", np.array(list("abcabc")), predictions) is None
    assert row_terms("r2", np.ones(6), Predictions(LinearRegression().fit(X, X[:, 0]), X)) is None
