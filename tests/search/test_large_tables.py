"""What keeps a wide table quick and a tall one small, against the plain computations."""

import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
from scipy import sparse
from scipy.spatial.distance import cdist

from lorp_opt.hats.design import Design
from lorp_opt.model.steps import residual_quantiles
from lorp_opt.plugin import Dataset
from lorp_opt_plugins.regressors.kernel_ridge import _collinear


@pytest.mark.parametrize("own", [True, False])
def test_distances_among_many_columns_need_no_tree(monkeypatch, own):
    monkeypatch.setattr(residual_quantiles, "KDTree", None)
    reference, others = np.random.default_rng(0).normal(size=(2, 40, 300))
    points = reference if own else others
    nearest = np.sort(cdist(points, reference))[:, int(own) :][:, : residual_quantiles._NEIGHBORS]
    found = residual_quantiles._distances(reference, points, own)
    np.testing.assert_allclose(found, nearest.mean(axis=1))


@pytest.mark.parametrize("shape", [(60, 200), (200, 60)])
@pytest.mark.parametrize("noise", [0.01, 0.3, 0.5, 10])
def test_collinear_columns_are_told_as_by_their_singular_values(shape, noise):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(shape[0], 4)) @ rng.normal(size=(4, shape[1]))
    X += noise * rng.normal(size=shape)
    variances = np.linalg.svd(X - X.mean(axis=0), compute_uv=False) ** 2
    assert _collinear(Dataset.of(X, X[:, 0])) == (variances[:12].sum() > 0.97 * variances.sum())


def test_many_rows_of_a_sparse_basis_are_not_kept_dense():
    rng = np.random.default_rng(0)
    basis = sparse.csr_array(1.0 * (rng.random((220_000, 20)) < 0.2))
    data = Dataset.of(np.zeros((220_000, 1)), rng.normal(size=220_000))
    data = replace(data, memory=5e8)
    tracemalloc.start()
    design = Design(basis.__getitem__, data)
    held = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    assert held < 0.6 * 8 * np.prod(basis.shape)
    product = basis @ np.arange(20.0)[:, None]
    expected = product - product.mean()
    np.testing.assert_allclose(design.times(np.arange(20.0)[:, None]), expected, atol=1e-9)
