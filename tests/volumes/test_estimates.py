import itertools

import numpy as np
import pytest
from scipy import stats

from lorp_opt import DiscreteLoss, loss_rank
from lorp_opt.volumes import ball_volume, cube_volume, estimate_rank
from lorp_opt_plugins import ZeroOne
from tests.helpers import literal_rank, sample, smoother

# The paper's example: the zero, the mean and the line through y = (1, 2).
HATS = [np.zeros((2, 2)), np.full((2, 2), 0.5), np.eye(2)]
Y = np.array([1.0, 2.0])


class Squared(DiscreteLoss):
    name = "squared"

    def cost(self, labels, fitted, values):
        return np.sum((values[labels] - fitted) ** 2, axis=2)


def fits(M):
    return lambda targets: (targets @ M.T, np.sum((targets - targets @ M.T) ** 2, axis=1))


def test_the_papers_discrete_example():
    ranks = [loss_rank(M, Y, Squared(), center=False, values=[0, 1, 2]).value for M in HATS]
    np.testing.assert_allclose(np.exp(ranks), [8, 7, 9])


@pytest.mark.parametrize(
    ("M", "volume"), [(HATS[0], 2 + 5 * (np.pi / 4 - np.arctan(0.5))), (HATS[1], 3), (HATS[2], 4)]
)
def test_the_papers_continuous_example(M, volume):
    found = cube_volume(fits(M), max(np.sum((Y - M @ Y) ** 2), 1e-20), 2, (0, 2), budget=40_000)
    assert found.standard_error < 0.02
    assert abs(found.value - np.log(volume)) <= 3 * found.standard_error + 1e-12


def test_zero_one_counts_labellings():
    X, y = sample(7)
    M, labels = smoother(X, 0.6), np.digitize(y, np.quantile(y, [1 / 3, 2 / 3]))

    def mistakes(labels):
        return np.sum((M @ np.eye(3)[list(labels)]).argmax(axis=1) != labels)

    count = sum(
        mistakes(each) <= mistakes(labels) for each in itertools.product(range(3), repeat=7)
    )
    assert loss_rank(M, np.eye(3)[labels], "zero_one").value == pytest.approx(np.log(count))


@pytest.mark.parametrize("seed", range(3))
def test_the_estimated_rank_covers_the_enumerated_one(seed):
    X, y = sample(16, seed=seed)
    M, labels, sampled = smoother(X, 0.6), y > 0, ZeroOne()
    sampled.enumerated = 0
    rank = loss_rank(M, labels, sampled)
    assert 0 < rank.standard_error < 1
    assert abs(rank.value - loss_rank(M, labels, "zero_one").value) < 3 * rank.standard_error


def test_a_rank_far_too_rare_for_plain_sampling():
    found = estimate_rank(lambda labels: labels.sum(axis=1) * 1.0, (np.arange(80) < 8) * 1, 2)
    exact = stats.binom.logcdf(8, 80, 0.5) + 80 * np.log(2)
    assert abs(found.value - exact) < 3 * found.standard_error < 8


@pytest.mark.parametrize("width", [0.15, 0.5])
def test_the_sampled_volume_covers_the_ellipsoid(width):
    X, y = sample(30, 1)
    M = smoother(X, width)
    found = ball_volume(fits(M), np.sum((y - M @ y) ** 2) + 0.02 * y @ y, 30, 0.02, budget=20_000)
    assert abs(found.value - literal_rank(M, y, 0.02, center=False)) < 3 * found.standard_error < 2
