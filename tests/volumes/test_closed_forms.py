import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import linalg, special

from lorp_opt import loss_rank
from lorp_opt.volumes import AdditiveVolume, circular_knn_spectrum, log_unit_ball
from tests.helpers import sample, smoother


def integrated(size, y, center):
    """log volume{size ≤ size(y)} for a homogeneous size, by averaging radiusᵐ over directions."""
    H = linalg.null_space(np.ones((1, len(y)))) if center else np.eye(len(y))
    m = H.shape[1]
    directions = np.random.default_rng(0).normal(size=(400_000, m))
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    radii = size(H @ H.T @ y[None].T)[0] / size(H @ directions.T)
    return np.log(np.mean(radii**m)) + m / 2 * np.log(np.pi) - special.gammaln(m / 2 + 1)


@pytest.mark.parametrize("center", [True, False])
def test_the_ellipsoid_agrees_with_integration(center):
    X, y = sample(5)
    M = smoother(X, 1)

    def size(Y):
        return np.sqrt(np.sum((Y - M @ Y) ** 2 + 0.2 * Y**2, axis=0))

    rank = loss_rank(M, y, center=center, alpha=0.2)
    assert rank.value == pytest.approx(integrated(size, y, center), abs=0.01)


@pytest.mark.parametrize("rho", [1, 1.5, 4])
@pytest.mark.parametrize(("center", "tolerance"), [(True, 0.08), (False, 0.02)])
def test_the_rho_ball_agrees_with_integration(rho, center, tolerance):
    X, y = sample(6)
    M = smoother(X, 1)
    expected = integrated(lambda Y: np.linalg.norm(Y - 0.7 * M @ Y, rho, axis=0), y, center)
    rank = loss_rank(M, y, "rho_norm", center=center, rho=rho, gamma=0.7)
    assert rank.value == pytest.approx(expected, abs=tolerance)


@given(st.floats(1, 5), st.integers(1, 5000), st.floats(0.05, 20))
def test_the_saddlepoint_is_exact_for_rho_balls(rho, n, level):
    found = AdditiveVolume(lambda r: np.abs(r) ** rho).log_volume(n * level, n)
    assert found == pytest.approx(log_unit_ball(n, rho) + n / rho * np.log(n * level), abs=1e-6 * n)


def test_hubers_volume_agrees_with_counting_points(rng):
    points = rng.uniform(-3.5, 3.5, (1_000_000, 4))
    share = np.mean(special.huber(1, points).sum(axis=1) <= 3)
    found = AdditiveVolume(lambda r: special.huber(1, r)).log_volume(3, 4)
    assert found == pytest.approx(np.log(share * 7**4), abs=0.03)


@pytest.mark.parametrize(("threshold", "rho"), [(0.002, 1), (50, 2)])
def test_huber_tends_to_the_absolute_and_the_quadratic_loss(threshold, rho):
    X, y = sample(30)
    M = smoother(X, 0.5)
    expected = loss_rank(M, y, "rho_norm", rho=rho).value
    assert loss_rank(M, y, "huber", threshold=threshold).value == pytest.approx(expected, abs=0.02)


def test_the_grid_spectrum_is_that_of_the_cube_neighbourhood():
    points = np.indices((7, 7)).reshape(2, -1).T
    gaps = np.abs(points[:, None] - points)
    M = (np.minimum(gaps, 7 - gaps).max(axis=2) <= 1) / 9
    np.testing.assert_allclose(
        np.sort(circular_knn_spectrum(7, 3, 2)), np.linalg.eigvalsh(M), atol=1e-12
    )
