from itertools import product

import numpy as np
import pytest
from scipy import linalg, special
from sklearn.linear_model import LogisticRegression

from lorp_opt import loss_rank
from lorp_opt.data.dataset import Dataset
from lorp_opt.hats import DenseHat
from lorp_opt.volumes.labels import Link
from lorp_opt_plugins.losses.log_loss import occam_factor
from tests.helpers import projection, smoother


def test_the_link_of_a_linear_fit_is_logistic_regression(rng):
    x = rng.uniform(0.2, 0.8, 4000)
    y = rng.random(4000) < special.expit(8 * x - 5)
    fitted = np.c_[1 - x, x]
    found = np.exp(Link.learn(np.eye(2)[1 * y], fitted, np.ones(4000)).logs(fitted))
    expected = LogisticRegression(C=1e6).fit(x[:, None], y).predict_proba(x[:, None])
    assert np.abs(found - expected).max() < 0.02


def test_the_link_leaves_true_probabilities_of_several_classes_alone(rng):
    truth = rng.dirichlet([0.7, 1, 2], 4000)
    link = Link.learn(rng.multinomial(1, truth), truth, np.ones(4000))
    assert np.abs(np.exp(link.logs(truth)) - truth).mean() < 0.015


def test_the_link_does_not_turn_a_wrong_fit_around():
    truth = np.eye(2)[np.arange(40) % 2]
    link = Link.learn(truth, 1 - truth, np.ones(40))
    np.testing.assert_allclose(np.exp(link.logs(truth)), 0.5)


def test_the_occam_factor_is_what_earlier_rows_cost_beyond_all_the_others(rng):
    x = rng.normal(size=(60, 1))
    covariance = np.exp(-((x - x.T) ** 2)) + np.eye(60)
    precision = linalg.inv(covariance)
    in_order = np.log(np.diag(linalg.cholesky(covariance))).sum()
    left_out = -np.log(np.diag(precision)).sum() / 2
    factor, _ = occam_factor(DenseHat(np.eye(60) - precision, None))
    assert factor == pytest.approx(in_order - left_out)


@pytest.mark.parametrize("kind", ["line", "smoother"])
def test_the_log_loss_bounds_the_number_of_labellings_that_rank_as_well(kind):
    X = np.linspace(-1, 1, 8)[:, None]
    M = projection(np.c_[np.ones(8), X]) if kind == "line" else smoother(X, 0.4)
    labellings = list(product([0.0, 1.0], repeat=8))[1:128]  # the rest mirror these
    ranks = np.sort([loss_rank(M, np.array(y), "log_loss").value for y in labellings])
    assert np.all(np.log(2 * np.arange(1, 128)) <= ranks)


def test_numbers_have_no_log_loss(rng):
    data = Dataset.of(rng.normal(size=(20, 1)), rng.normal(size=20))
    with pytest.raises(ValueError, match="needs labels"):
        loss_rank(smoother(data.X, 1), data.y, "log_loss")
