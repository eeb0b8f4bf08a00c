import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sklearn.neighbors import KNeighborsRegressor

from lorp_opt import RegressorFamily
from lorp_opt.plugin import Dataset, Rows
from lorp_opt_plugins import KNN, LBFR, Kernel
from tests.helpers import error, fit, sample, smoother

NEIGHBORS = {"k": 5, "metric": "euclidean", "nearest": "keep", "scaling": "standard"}
GAUSSIAN = {"bandwidth": 0.4, "kernel": "gaussian", "scaling": "standard"}


def predictions(family, params, X, y, new):
    return family.predict(family.fit(Dataset.of(X, y), params), params, Rows(new, new)).ravel()


@pytest.mark.parametrize("metric", ["euclidean", "manhattan", "chebyshev"])
@pytest.mark.parametrize("p", [3, 20])
def test_knn_is_scikit_learns(metric, p):
    (X, y), new, params = sample(60, p), sample(9, p, seed=1)[0], NEIGHBORS | {"metric": metric}
    M = KNN().hat(Dataset.of(X, y), params).to_array()
    np.testing.assert_allclose(M @ y, KNeighborsRegressor(5, metric=metric).fit(X, y).predict(X))
    expected = KNeighborsRegressor(4, metric=metric).fit(X, y).predict(new)
    np.testing.assert_allclose(predictions(KNN(), params, X, y, new), expected)


def test_knn_can_leave_out_the_nearest_row():
    X, y = sample(40)
    M = KNN().hat(Dataset.of(X, y), NEIGHBORS | {"nearest": "skip"}).to_array()
    np.testing.assert_allclose(M @ y, KNeighborsRegressor(5).fit(X, y).predict(None))


def test_tied_neighbours_share_the_weight():
    X = np.array([[0.0], [1], [1], [-1], [5]])
    M = KNN().hat(Dataset.of(X, np.arange(5.0)), NEIGHBORS | {"k": 2}).to_array()
    np.testing.assert_allclose(M[0], [1 / 2, 1 / 6, 1 / 6, 1 / 6, 0], atol=1e-12)


@given(st.permutations(range(36)), st.integers(2, 12))
def test_knn_on_a_grid_ignores_the_order_of_rows_and_columns(order, k):
    X = np.indices((6, 6)).reshape(2, -1).T * [0.1, 7]
    y = np.sin(X.sum(axis=1)) + X[:, 0] * 9
    options = {"families": [KNN(**NEIGHBORS | {"k": k})], "losses": ["quadratic"]}
    first, second = fit(X, y, **options), fit(X[order, ::-1], y[order], **options)
    assert second.loss_rank_ == pytest.approx(first.loss_rank_)
    np.testing.assert_allclose(second.predict(X[:, ::-1]), first.predict(X))


def test_the_kernel_smoother_is_nadaraya_watson():
    X, y = sample(40)
    np.testing.assert_allclose(
        Kernel().hat(Dataset.of(X, y), GAUSSIAN).to_array(), smoother(X, 0.4), atol=1e-12
    )


@pytest.mark.parametrize(
    ("family", "params"),
    [
        (Kernel(), GAUSSIAN),
        (Kernel(), GAUSSIAN | {"kernel": "epanechnikov", "bandwidth": 0.9}),
        (KNN(), NEIGHBORS),
        (LBFR(), {"basis": "polynomial", "degree": 3, "penalty": "none"}),
    ],
)
def test_the_canonical_regressor_is_the_familys_own(family, params):
    (X, y), new = sample(40), sample(6, seed=1)[0]
    state = RegressorFamily.fit(family, Dataset.of(X, y), params)
    canonical = RegressorFamily.predict(family, state, params, Rows(new, new)).ravel()
    np.testing.assert_allclose(canonical, predictions(family, params, X, y, new), atol=1e-9)


@pytest.mark.parametrize(
    ("p", "bandwidth"), [(1, 0.1), (2, 0.03), (2, 0.3)], ids=["bins", "sparse", "cells"]
)
def test_the_kernel_smoother_on_many_rows_is_near_the_exact_one(p, bandwidth):
    X, y = sample(2500, p)
    params, expected = GAUSSIAN | {"bandwidth": bandwidth}, smoother(X, bandwidth) @ y
    data = Dataset.of(X, y)
    fitted = y - Kernel().hat(data, params).residuals(data.target)[:, 0]
    assert np.sqrt(np.mean((fitted - expected) ** 2)) < 0.03
    np.testing.assert_allclose(
        predictions(Kernel(), params, X, y, X[:50]), expected[:50], atol=0.02
    )


@pytest.mark.parametrize("family", [KNN, Kernel])
def test_learned_scales_shut_out_irrelevant_features(family):
    X, y = sample(200, 8)
    learned, standard = (
        fit(X, y, families=[family(scaling=s)], blend=False) for s in ("learned", "standard")
    )
    assert error(learned, 8) < error(standard, 8) / 2
