import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.interpolate import BSpline, make_smoothing_spline
from scipy.optimize import approx_fprime
from sklearn.gaussian_process import GaussianProcessRegressor, kernels
from sklearn.linear_model import LinearRegression
from sklearn.metrics.pairwise import polynomial_kernel
from sklearn.preprocessing import PolynomialFeatures

from lorp_opt.plugin import Dataset, Rows
from lorp_opt_plugins import LBFR, KernelRidge, Spline
from lorp_opt_plugins.numerics import triangles
from lorp_opt_plugins.numerics.b_splines import b_splines
from lorp_opt_plugins.numerics.kernels import additive_features, learn_inputs
from lorp_opt_plugins.numerics.polynomials import kernel_features
from lorp_opt_plugins.numerics.scales import Criterion
from tests.helpers import error, fit, literal_rank, projection, sample


def predictions(family, params, data, new):
    return family.predict(family.fit(data, params), params, Rows(new, new)).ravel()


@pytest.mark.parametrize("ridge", [1e-5, 1e-2])
def test_the_spline_is_scipys_smoothing_spline(ridge, rng):
    x = np.r_[0, np.sort(rng.uniform(size=38)), 1]
    y, new = np.sin(8 * x) + rng.normal(0, 0.2, 40), np.linspace(0, 1, 50)
    data = Dataset.of(x[:, None], y, rng.uniform(0.5, 2, 40))
    expected = make_smoothing_spline(x, y, data.weights, lam=ridge)
    params = {"knots": 40, "ridge": ridge}
    np.testing.assert_allclose(
        predictions(Spline(), params, data, new[:, None]), expected(new), atol=1e-7
    )
    lines = [expected(0) - 3 * expected(0, 1), expected(1) + 9 * expected(1, 1)]
    np.testing.assert_allclose(
        predictions(Spline(), params, data, np.array([[-3.0], [10]])), lines, rtol=1e-5
    )


def test_a_polynomial_projection_is_least_squares():
    (X, y), new, expand = (
        sample(60, 3),
        2 * sample(9, 3, seed=1)[0],
        PolynomialFeatures(3).fit_transform,
    )
    params = {"basis": "polynomial", "degree": 3, "penalty": "none"}
    expected = LinearRegression().fit(expand(X), y).predict(expand(new))
    np.testing.assert_allclose(predictions(LBFR(), params, Dataset.of(X, y), new), expected)


def test_polynomial_features_make_the_polynomial_kernel():
    X, _ = sample(10, 3)
    features = kernel_features(X, 4)
    np.testing.assert_allclose(features @ features.T + 1, polynomial_kernel(X, degree=4))


def test_a_users_basis_sees_the_users_units(rng):
    X = rng.uniform(100, 200, (50, 1))
    y = 3 * np.sin(X[:, 0]) + rng.normal(0, 0.1, 50)
    model = fit(X, y, families=[LBFR(basis=np.sin, penalty="none")], losses=["quadratic"])
    assert model.loss_rank_ == pytest.approx(
        literal_rank(projection(np.c_[np.ones(50), np.sin(X)]), y)
    )


@pytest.mark.parametrize("basis", ["polynomial", "fourier", "radial"])
def test_each_basis_learns_a_curve(basis):
    assert error(fit(*sample(200), families=[LBFR(basis=basis)])) < 0.02


@pytest.mark.parametrize(("name", "kernel"), [("rbf", kernels.RBF), ("matern", kernels.Matern)])
def test_kernel_ridge_is_a_gaussian_process_with_a_flat_mean(name, kernel):
    (X, y), new = sample(50), sample(9, seed=1)[0]
    params = {
        "kernel": name,
        "structure": "scaled",
        "inputs": "standard",
        "scales": [2, 0.5],
        "ridge": 0.1,
    }
    process = GaussianProcessRegressor(kernel([0.5, 2]) + 1e6, alpha=0.1, optimizer=None)
    found = predictions(KernelRidge(), params, Dataset.of(X, y), new)
    np.testing.assert_allclose(found, process.fit(X, y).predict(new), atol=1e-5)


def test_nystroem_centres_give_nearly_the_exact_fit():
    data, new, family = Dataset.of(*sample(600)), sample(20, seed=1)[0], KernelRidge()
    params = {"kernel": "matern", "structure": "mixed", "inputs": "normalized"}
    params |= family.solve(data, params) | {"ridge": 0.1}
    few = predictions(family, params | {"centers": 200}, data, new)
    np.testing.assert_allclose(few, predictions(family, params, data, new), atol=0.01)


@given(st.integers(0, 999), st.sampled_from(["rbf", "matern"]), st.booleans(), st.integers(1, 2))
def test_gradients_match_finite_differences(seed, kernel, mixed, outputs):
    rng, (X, y) = np.random.default_rng(seed), sample(25, 3, seed=seed)
    data = Dataset.of(X, np.c_[y, y**2][:, :outputs], rng.uniform(0.5, 2, 25))
    additive = additive_features(learn_inputs(data, "standard"), X) if mixed else None
    criterion, logs = Criterion(X, data.target, kernel, additive), rng.normal(0, 0.5, 4 + 4 * mixed)
    expected = approx_fprime(logs, lambda at: criterion(at)[0], 1e-6)
    np.testing.assert_allclose(criterion(logs)[1], expected, atol=1e-3)


def test_the_criterion_is_the_same_in_strips(rng, monkeypatch):
    data = Dataset.of(*sample(40, 3), rng.uniform(0.5, 2, 40))
    additive = additive_features(learn_inputs(data, "standard"), data.X)
    criterion, logs = Criterion(data.X, data.target, "matern", additive), rng.normal(0, 0.5, 8)
    expected = np.hstack(criterion(logs))
    monkeypatch.setattr(triangles, "_STRIP_ROWS", 13)
    np.testing.assert_allclose(np.hstack(criterion(logs)), expected, atol=1e-8)


def test_b_splines_are_scipys_and_go_on_as_lines(rng):
    knots = [np.array([0.0, 1]), np.array([-1.0, 0, 0.1, 2]), np.sort(rng.normal(size=9))]
    X = np.vstack([rng.normal(0, 2, (50, 3)), [[own[k] for own in knots] for k in (0, 1, -1)]])
    expected = []
    for x, own in zip(X.T, knots, strict=True):
        basis = BSpline(np.pad(own, 3, "edge"), np.eye(len(own) + 2), 3)
        inside = x.clip(own[0], own[-1])
        expected.append(basis(inside) + (x - inside)[:, None] * basis(inside, 1))
    found = b_splines(X, np.concatenate(knots), np.array([2, 4, 9]))
    np.testing.assert_allclose(found.toarray(), np.hstack(expected), atol=1e-10)


def test_the_gradient_holds_in_single_precision(rng):
    data = Dataset.of(*sample(400, 3))
    additive = additive_features(learn_inputs(data, "standard"), data.X)
    criterion, logs = Criterion(data.X, data.target, "matern", additive), rng.normal(0, 0.5, 8)
    expected = [(criterion(logs + h)[0] - criterion(logs - h)[0]) / 0.04 for h in 0.02 * np.eye(8)]
    np.testing.assert_allclose(criterion(logs)[1], expected, atol=0.05)


def test_the_gradients_of_the_scales_give_the_average_information():
    data = Dataset.of(*sample(60, 3))
    scales, ridge = np.array([0.9, 0.2, 0.5]), 0.05
    params = {"kernel": "rbf", "structure": "scaled", "inputs": "standard", "ridge": ridge}
    found = KernelRidge().row_gradients(data, params | {"scales": scales})["scales"]

    def system(logs):
        return np.eye(60) + kernels.RBF(np.exp(-logs))(data.X) / ridge

    logs, z = np.log(scales), data.y - data.y.mean()
    duals = np.linalg.solve(system(logs), z)
    moves = np.array(
        [(system(logs + h) - system(logs - h)) @ duals / 2e-5 for h in 1e-5 * np.eye(3)]
    )
    expected = moves @ np.linalg.solve(system(logs), moves.T) / (2 * duals @ z / 60)
    np.testing.assert_allclose(found.T @ found, expected, rtol=1e-4)
