"""The code of learned numbers, against the evidence of a Bayesian linear model."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, stats

import lorp_opt
from lorp_opt import testing
from lorp_opt.parameters.curvature import curvature_code
from lorp_opt.plugin import Solved
from tests.helpers import fit, literal_rank, projection, sample


def linear_model(seed, rows=2000, columns=30):
    """Slopes of which the rows determine some well and others hardly, under noise of 1."""
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(rows, columns)) * np.geomspace(1e-3, 1, columns)
    return X, X @ rng.normal(size=columns) + rng.normal(size=rows)


@pytest.mark.parametrize("seed", range(3))
def test_the_code_and_the_misfit_add_up_to_the_evidence(seed):
    X, y = linear_model(seed, rows=600)

    def evidence(log_variance):
        covariance = np.eye(len(y)) + np.exp(log_variance) * X @ X.T
        return -stats.multivariate_normal(cov=covariance).logpdf(y)

    best = optimize.minimize_scalar(evidence, bounds=(-3, 3), options={"xatol": 0.1})
    inverse = np.linalg.inv(X.T @ X + np.exp(-best.x) * np.eye(30))
    slopes = inverse @ X.T @ y
    residuals = y - X @ slopes
    code = curvature_code({"slopes": slopes}, {"slopes": residuals[:, None] * X})
    misfit = -stats.norm.logpdf(residuals).sum()
    assert misfit + code.code_length == pytest.approx(best.fun + 2, abs=3)  # 2 for the prior
    assert code.count == pytest.approx(np.trace(inverse @ X.T @ X), rel=0.1)


@given(st.floats(1e-3, 1e3), st.integers(0, 9))
def test_the_code_does_not_depend_on_the_numbers_unit(unit, seed):
    rng = np.random.default_rng(seed)
    numbers, gradients = rng.normal(size=8), rng.normal(size=(50, 8))
    plain = curvature_code({"a": numbers}, {"a": gradients})
    scaled = curvature_code({"a": numbers * unit}, {"a": gradients / unit})
    assert scaled.code_length == pytest.approx(plain.code_length, rel=1e-4)


class Direction(lorp_opt.RegressorFamily):
    """A line along a direction that is learned among 40 waves."""

    name = "direction"

    def space(self, data):
        return {"direction": Solved(code=lambda value, n: len(value) * np.log(n))}

    def waves(self, data):
        waves = np.sin(data.X[:, :1] * np.arange(1, 41) * 3)
        return waves - waves.mean(axis=0)

    def solve(self, data, params):
        direction = np.linalg.lstsq(self.waves(data), data.y / data.y.std(), rcond=1e-2)[0]
        return {"direction": direction} | params

    def hat(self, data, params):
        return projection(np.c_[np.ones(data.n), self.waves(data) @ params["direction"]])

    def row_gradients(self, data, params):
        residuals = (data.y - self.hat(data, params) @ data.y) / data.y.std()
        return {"direction": self.waves(data) * (residuals / residuals.var())[:, None]}


class Understating(Direction):
    def row_gradients(self, data, params):
        return {"direction": 1e-3 * super().row_gradients(data, params)["direction"]}


def test_a_plugins_values_cost_less_by_curvature_and_still_gain_nothing_on_noise(rng):
    X, y = sample(200)[0], rng.normal(size=200)
    results = fit(X, y, families=[Direction()], losses=["quadratic"]).results_
    assert results["code_length"][0] < 40 * np.log(200) / 3
    assert results["score"][0] > literal_rank(np.zeros((200, 200)), y) - 3


def test_the_kit_refuses_gradients_that_are_too_small():
    with pytest.raises(AssertionError, match="gains more on shuffled targets"):
        testing.check_regressor_family(Understating())
    with pytest.raises(ValueError, match="depends on y"):
        fit(*sample(200), families=[Understating()])


def test_gradients_of_the_wrong_shape_are_named():
    class Transposed(Direction):
        def row_gradients(self, data, params):
            return {"direction": super().row_gradients(data, params)["direction"].T}

    with pytest.raises(ValueError, match=r"row_gradients must give .* \(rows, 40\)"):
        fit(*sample(200), families=[Transposed()])
