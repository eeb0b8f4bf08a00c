"""Every faster form against the dense one, with M written out from its formula."""

import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse
from scipy.spatial.distance import cdist

from lorp_opt import loss_rank
from lorp_opt.hats import DenseHat, GroupedHat, Groups, RidgePath, SparseHat, as_hat
from lorp_opt.hats.sparse import SumHat
from lorp_opt.plugin import Dataset
from lorp_opt_plugins import Huber, Penalized, Quadratic, RhoNorm
from tests.helpers import fit, sample, smoother

RANKINGS = [
    (Quadratic(), {}),
    (Quadratic(), {"penalty": "fitted", "alpha": 0.1}),
    (RhoNorm(), {"rho": 1.5, "gamma": 0.9}),
    (RhoNorm(), {"rho": 1.5, "gamma": 0.9999}),
    (Huber(), {"threshold": 1.0, "gamma": 0.5}),
]


def weighted(seed, n=40, p=3):
    return Dataset.of(*sample(n, p, seed=seed), np.random.default_rng(seed).uniform(0.3, 3, n))


def assert_same(hat, M, data, symmetric=True):
    dense = as_hat(M, data.target)
    np.testing.assert_allclose(hat.to_array(), dense.to_array(), atol=1e-9)
    np.testing.assert_allclose(hat.diagonal(), dense.diagonal(), atol=1e-9)
    for loss, params in RANKINGS + [(Penalized(), {})] * symmetric:
        expected = loss.rank(dense, data.target, params).value
        assert loss.rank(hat, data.target, params).value == pytest.approx(
            expected, rel=1e-8, abs=1e-8
        )


def ridge_hat(features, weights, penalties):
    basis = np.column_stack([np.ones(len(features)), features])
    gram = basis.T @ (weights[:, None] * basis) + np.diag([0, *penalties])
    return basis @ np.linalg.solve(gram, basis.T * weights)


@given(st.integers(0, 999), st.floats(0.01, 100), st.integers(0, 2), st.sampled_from([1.0, 1e9]))
def test_ridge_on_features(seed, ridge, free, memory):
    data = replace(weighted(seed), memory=memory)
    features = np.hstack([data.X, data.X**2 + 5])
    hat = RidgePath.from_features(features, data, unpenalized=free).at(ridge)
    assert_same(hat, ridge_hat(features, data.weights, [0] * free + [ridge] * (6 - free)), data)


def test_ridge_with_a_large_transform_that_is_mostly_zeros():
    data = weighted(0, 30, 600)
    transform = np.kron(np.eye(200), np.random.default_rng(1).normal(size=(3, 3)))
    path = RidgePath.from_features(data.X, data, transform=transform, unpenalized=2)
    M = ridge_hat(data.X @ transform, data.weights, [0] * 2 + [50] * 598)
    slopes, intercept = path.coefficients(data.target, 50)
    np.testing.assert_allclose(data.X @ slopes + intercept, M @ data.target.y, atol=1e-8)


def test_ridge_on_more_features_than_rows():
    data = weighted(0, 20, 50)
    path, M = RidgePath.from_features(data.X, data), ridge_hat(data.X, data.weights, [2] * 50)
    assert_same(path.at(2), M, data)
    slopes, intercept = path.coefficients(data.target, 2)
    np.testing.assert_allclose(data.X @ slopes + intercept, M @ data.target.y)


@given(st.integers(0, 999), st.sampled_from([1.0, 1e9]))
def test_projection_with_a_repeated_column(seed, memory):
    data = replace(weighted(seed), memory=memory)
    hat = RidgePath.projection(np.hstack([data.X, data.X[:, :1]]), data).at(0)
    assert_same(hat, ridge_hat(data.X, data.weights, [0] * 3), data)


@given(st.integers(0, 999), st.floats(0.01, 100))
def test_kernel_ridge(seed, ridge):
    data = weighted(seed)
    K = np.exp(-cdist(data.X, data.X))
    M = ridge_hat(np.linalg.cholesky(K), data.weights, [ridge] * 40)
    assert_same(RidgePath.from_kernel(K, data).at(ridge), M, data)


@given(st.integers(0, 999))
def test_grouped_rows(seed):
    data, labels = weighted(seed), np.arange(40) % 9
    groups, inner = Groups(labels, data), smoother(data.X[:9], 0.7)
    M = inner[np.ix_(labels, labels)] * data.weights / groups.weights[labels]
    assert_same(GroupedHat(inner, groups), M, data, symmetric=False)


def test_estimated_ranks_cover_the_exact_ones_and_agree_on_the_best():
    X, y = sample(1200, 3)
    constant, places = np.full(1200, 1200**-0.5), cdist(X, X).argsort(axis=1).argsort(axis=1)
    exact, estimated = [], []
    for k in (4, 14, 60):
        M = (places < k) / k
        exact.append(loss_rank(M, y).value)
        rank = loss_rank(sparse.csr_array(M), y)
        assert 0 < rank.standard_error < 4
        assert abs(rank.value - exact[-1]) < 3 * rank.standard_error
        estimated.append(rank.value)
    assert np.argmin(estimated) == np.argmin(exact)
    total = SumHat(
        [SparseHat(sparse.csr_array(M), constant), DenseHat(smoother(X, 0.2), constant)], [0.3, 0.7]
    )
    rank = loss_rank(total, y)
    assert (
        abs(rank.value - loss_rank(0.3 * M + 0.7 * smoother(X, 0.2), y).value)
        < 3 * rank.standard_error
    )


@pytest.mark.parametrize("family", ["spline", "lbfr", "subset"])
def test_a_small_basis_forms_no_n_by_n_matrix(family):
    X, y = sample(20_000)
    tracemalloc.start()
    fit(X, y, families=[family], n_trials=3)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 20_000**2 * 8 / 20
