"""A hat's predictions from some of its rows, against real fits to those rows."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sklearn.linear_model import Ridge

from lorp_opt.data.target import Target
from lorp_opt.hats import as_hat
from lorp_opt.hats.conditional import predictions_from
from tests.helpers import sample, smoother


def ridge_hat(X):
    centered = X - X.mean(axis=0)
    return 1 / len(X) + centered @ np.linalg.solve(centered.T @ centered + np.eye(5), centered.T)


def predicted(matrix, y, known, symmetric):
    target = Target(y[:, None], np.ones(len(y)))
    hat = as_hat(matrix, target)
    return predictions_from(hat, target, known[:, None], symmetric)[~known, 0, 0]


def test_a_penalised_fit_predicts_as_its_refit_does():
    (X, y), known = sample(100, 5), np.arange(100) < 40
    expected = Ridge(1).fit(X[known], y[known]).predict(X[~known])
    assert predicted(ridge_hat(X), y, known, True) == pytest.approx(expected, abs=0.02)


def test_a_local_mean_predicts_nearly_as_its_refit_does():
    (X, y), known = sample(300, 1), np.arange(300) < 150
    weights = smoother(X, 0.2)[~known][:, known]
    expected = weights @ y[known] / weights.sum(axis=1)
    assert predicted(smoother(X, 0.2), y, known, False) == pytest.approx(expected, abs=0.06)


@given(st.integers(0, 99), st.booleans())
def test_the_unknown_rows_targets_have_no_part(seed, symmetric):
    (X, y), rng = sample(40, 5, seed=seed), np.random.default_rng(seed)
    known = rng.permutation(40) < 15
    matrix = ridge_hat(X) if symmetric else smoother(X, 0.7)
    other = np.where(known, y, rng.normal(0, 100, 40))
    assert predicted(matrix, other, known, symmetric) == pytest.approx(
        predicted(matrix, y, known, symmetric)
    )
