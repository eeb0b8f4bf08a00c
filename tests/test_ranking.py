import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import linalg, sparse, special, stats

from lorp_opt import ImpossibleCandidate, loss_rank
from lorp_opt.criteria import aicc
from lorp_opt.hats import RidgePath
from lorp_opt.plugin import Dataset
from tests.helpers import literal_rank, projection, sample, smoother, table

LOSSES = ["quadratic", "rho_norm", "huber"]


@pytest.mark.parametrize(
    ("kind", "value", "alpha", "uncentered"),
    [("kernel", 627.57875, 0.012545, 634.73935), ("cubic", 675.80605, 0.049491, 683.09512)],
)
def test_mcycle_reference_values(kind, value, alpha, uncentered):
    x, y = table("MASS", "mcycle").to_numpy().T
    M = smoother(x[:, None], 2) if kind == "kernel" else projection(np.vander(x / 60, 4))
    rank = loss_rank(M, y)
    assert rank.value == pytest.approx(value, abs=1e-4)
    assert rank.params["alpha"] == pytest.approx(alpha, abs=1e-6)
    assert loss_rank(M, y, center=False).value == pytest.approx(uncentered, abs=1e-4)


@given(st.integers(0, 999), st.floats(0.1, 2), st.booleans(), st.sampled_from([None, 0.01, 3]))
def test_quadratic_rank_is_the_definition(seed, width, center, alpha):
    X, y = sample(25, seed=seed)
    M = smoother(X, width)
    fixed = {} if alpha is None else {"alpha": alpha}
    expected = literal_rank(M, y, alpha, center)
    assert loss_rank(M, y, center=center, **fixed).value == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize("loss", LOSSES)
@pytest.mark.parametrize("a", [-3, 1e-8, 1e8])
@settings(max_examples=2)
@given(st.integers(0, 999), st.floats(-100, 100))
def test_an_affine_map_of_y_adds_its_log_jacobian(loss, a, seed, b):
    X, y = sample(20, seed=seed)
    M = smoother(X, 0.5)
    change = loss_rank(M, a * (y + b), loss).value - loss_rank(M, y, loss).value
    assert change == pytest.approx(19 * np.log(abs(a)), abs=1e-4)


@settings(max_examples=10)
@given(st.permutations(range(15)), st.sampled_from(LOSSES))
def test_the_order_of_rows_does_not_matter(order, loss):
    X, y = sample(15)
    expected = loss_rank(smoother(X, 0.5), y, loss).value
    assert loss_rank(smoother(X[order], 0.5), y[order], loss).value == pytest.approx(expected)


def test_a_projection_has_the_papers_closed_form():
    X, y = sample(50, 4)
    M, n, d = projection(X), 50, 4
    rho = 1 - y @ M @ y / (y @ y)
    divergence = stats.entropy([d / n, 1 - d / n], [1 - rho, rho])
    ball = n / 2 * np.log(np.pi) - special.gammaln(n / 2 + 1)
    rank = loss_rank(M, y, center=False)
    assert rank.params["alpha"] == pytest.approx(rho * d / ((1 - rho) * n - d))
    assert rank.value == pytest.approx(n / 2 * (np.log(y @ y) - divergence) + ball)
    fitted = loss_rank(M, y, center=False, penalty="fitted")
    assert fitted.params["alpha"] == pytest.approx(rho * d / ((1 - rho) * (n - d)), rel=1e-4)
    assert fitted.value == pytest.approx(rank.value)


def test_the_efficient_rank_is_half_the_corrected_aic():
    X, y = sample(50, 4)
    small, large = projection(X[:, :1]), projection(X)
    ranks = [loss_rank(M, y, center=False, alpha="efficient").value for M in (small, large)]
    assert 2 * (ranks[1] - ranks[0]) == pytest.approx(aicc(large, y) - aicc(small, y))


def test_a_fit_worse_than_chance_ranks_as_the_null_model(rng):
    X, y = rng.normal(size=(30, 5)), rng.normal(size=30)
    y -= 0.9 * projection(X) @ y
    rank = loss_rank(projection(X), y, center=False)
    assert rank.params["alpha"] == np.inf
    assert rank.value == pytest.approx(literal_rank(np.zeros((30, 30)), y, 0, center=False))


def test_the_fitted_penalty_is_its_ellipsoid():
    X, y = sample(20)
    M = smoother(X, 0.4)
    S = (np.eye(20) - M).T @ (np.eye(20) - M) + 0.3 * M.T @ M
    expected = literal_rank(np.eye(20) - linalg.sqrtm(S), y, 0, center=False)
    assert loss_rank(M, y, center=False, penalty="fitted", alpha=0.3).value == pytest.approx(
        expected
    )


def test_penalized_is_the_profiled_restricted_likelihood():
    X, y = sample(30)
    H, K = linalg.null_space(np.ones((1, 30))), X @ X.T
    z, C = H.T @ y, H.T @ K @ H + np.eye(29)
    likelihood = stats.multivariate_normal(cov=C * (z @ np.linalg.solve(C, z)) / 29).logpdf(z)
    constant = 29 / 2 * (np.log(29 / 2) - 1) - special.gammaln(29 / 2 + 1)
    hat = RidgePath.from_kernel(K, Dataset.of(X, y)).at(1)
    assert loss_rank(hat, y, "penalized", alpha=0).value == pytest.approx(constant - likelihood)


def test_penalized_refuses_an_asymmetric_hat():
    X, y = sample(20)
    with pytest.raises(ImpossibleCandidate, match="symmetric"):
        loss_rank(smoother(X, 0.4), y, "penalized")


@pytest.mark.parametrize("center", [True, False])
def test_rho_2_is_the_ellipsoid(center):
    X, y = sample(30)
    M = smoother(X, 0.4)
    rank = loss_rank(M, y, "rho_norm", center=center, rho=2, gamma=0.9)
    assert rank.value == pytest.approx(literal_rank(0.9 * M, y, 0, center), abs=1e-8)


@pytest.mark.parametrize("shape", [1, 2, 4])
def test_the_best_rho_is_the_shape_of_the_noise(shape):
    x = np.linspace(-1, 1, 1000)
    y = 4 * x**3 + stats.gennorm(shape).rvs(1000, random_state=shape)
    hat = RidgePath.projection(np.vander(x, 4), Dataset.of(x[:, None], y)).at(0)
    assert loss_rank(hat, y, "rho_norm").params["rho"] == pytest.approx(shape, rel=0.25)


def test_an_exact_fit_has_a_finite_rank_that_prefers_the_simpler_model():
    x = np.linspace(0, 1, 20)
    line, cubic = (loss_rank(projection(np.vander(x, d)), 2 * x + 1).value for d in (2, 4))
    assert -np.inf < line < cubic


def test_a_sparse_matrix_is_ranked_as_its_array():
    X, y = sample(30)
    M = smoother(X, 0.3)
    assert loss_rank(sparse.csr_array(M), y).value == pytest.approx(literal_rank(M, y))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"loss": "quadratc"}, "Did you mean 'quadratic'"),
        ({"alfa": 1}, "Did you mean 'alpha'"),
        ({"alpha": -1}, "at least 0"),
        ({"target_scale": "log"}, "no effect"),
        ({"hat": np.eye(3)}, r"shape \(3, 3\)"),
    ],
)
def test_bad_arguments_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        loss_rank(**{"hat": np.eye(4), "y": [1, 2, 3, 5]} | options)
