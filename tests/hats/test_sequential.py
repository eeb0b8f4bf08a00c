import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.distance import cdist

from lorp_opt import ImpossibleCandidate, loss_rank
from lorp_opt.data import neighbors
from lorp_opt.hats import DenseHat, RidgePath, SequentialHat
from lorp_opt.plugin import Dataset
from lorp_opt_plugins import Penalized
from tests.helpers import sample


def setting(n, weighted=False):
    X, y = sample(n)
    data = Dataset.of(X, y, np.random.default_rng(0).uniform(0.5, 2, n) if weighted else None)
    kernel = 20 * np.exp(-cdist(X, X))
    noisy = kernel + np.diag(1 / data.weights)
    return data, kernel, lambda sets: noisy[sets[:, :, None], sets[:, None]]


@pytest.mark.parametrize("sparse", [False, True])
def test_with_every_earlier_row_it_is_the_dense_hat_of_kernel_ridge(sparse):
    data, kernel, covariance = setting(40, weighted=True)
    if sparse:
        hat = SequentialHat.nearest(covariance, data, data.X, 39, trend=data.X)
    else:
        hat = SequentialHat.exact(covariance, data, trend=data.X)
    path = RidgePath.from_kernel(kernel + data.X @ data.X.T, data)
    dense = DenseHat(path.at(1).to_array(), hat.constant)
    np.testing.assert_allclose(hat.to_array(), dense.matrix, atol=1e-9)
    np.testing.assert_allclose(hat.diagonal(), dense.diagonal(), atol=1e-9)
    ranks = [Penalized().rank(each, data.target, {"alpha": 0}).value for each in (hat, dense)]
    assert ranks[0] == pytest.approx(ranks[1])
    duals, intercept = path.coefficients(data.target, 1)
    np.testing.assert_allclose(hat.coefficients(data.target)[0], data.X.T @ duals, atol=1e-9)
    np.testing.assert_allclose(hat.coefficients(data.target)[1], intercept, atol=1e-9)


def test_a_few_neighbours_give_nearly_the_exact_rank_and_the_rank_of_their_own_hat():
    data, _, covariance = setting(400)
    hat = SequentialHat.nearest(covariance, data, data.X, 20)
    rank, exact = (
        loss_rank(each, data.y, "penalized")
        for each in (hat, SequentialHat.exact(covariance, data))
    )
    assert rank.value == pytest.approx(exact.value, abs=2)
    assert rank.standard_error == 0
    values = np.linalg.eigvalsh(np.eye(400) - hat.to_array())[1:]
    assert hat.spectrum().log_det() == pytest.approx(np.log(values).sum())
    assert hat.factor.nnz <= 400 * 21
    np.testing.assert_allclose(hat.diagonal(), np.diag(hat.to_array()))


@given(st.integers(0, 99), st.sampled_from([5, 70, 700]), st.integers(1, 5))
def test_neighbours_are_those_of_a_full_sort(seed, n, count):
    points, queries = np.random.default_rng(seed).normal(size=(2, n, 3))
    table = cdist(queries, points)
    found = np.take_along_axis(table, neighbors.nearest_rows(points, queries, count), 1)
    np.testing.assert_allclose(np.sort(found), np.sort(table)[:, :count], atol=1e-4)
    table = np.where(np.tri(n, k=-1), cdist(points, points), np.inf)
    places = neighbors.earlier_neighbors(points, count)
    found = np.where(places < 0, np.inf, np.take_along_axis(table, places, 1))
    np.testing.assert_allclose(np.sort(found), np.sort(table)[:, :count], atol=1e-4)


def test_many_rows_are_searched_in_cells_and_still_only_among_earlier_ones(monkeypatch, rng):
    monkeypatch.setattr(neighbors, "_CELL", 1000)
    points = rng.normal(size=(3000, 2))
    assert (neighbors.earlier_neighbors(points, 4) < np.arange(3000)[:, None]).all()
    assert (neighbors.nearest_rows(points, points, 2) == np.arange(3000)[:, None]).any(axis=1).all()


@pytest.mark.parametrize("noise", [0.01, -30])
def test_a_covariance_with_less_than_the_unit_of_noise_is_refused(noise):
    data, kernel, _ = setting(40)
    matrix = kernel / 20 + noise * np.eye(40)

    def covariance(sets):
        return matrix[sets[:, :, None], sets[:, None]]

    with pytest.raises(ImpossibleCandidate, match="at least 1/weight"):
        SequentialHat.exact(covariance, data)
    with pytest.raises(ImpossibleCandidate, match="at least 1/weight"):
        SequentialHat.nearest(covariance, data, data.X, 5)
