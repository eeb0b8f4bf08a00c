import numpy as np
import pytest
from scipy import stats
from sklearn.linear_model import Ridge
from sklearn.model_selection import LeaveOneOut, cross_val_predict

from lorp_opt import criteria
from tests.helpers import projection, sample

X, y = sample(30, 3)
PRECISION = X.T @ X + 2 * np.eye(3)
RIDGE = X @ np.linalg.solve(PRECISION, X.T)


def test_information_criteria_follow_the_gaussian_likelihood():
    M = projection(X)
    residuals = y - M @ y
    deviance = -2 * stats.norm(scale=np.sqrt(np.mean(residuals**2))).logpdf(residuals).sum()
    deviance -= 30 * np.log(2 * np.pi * np.e)
    assert criteria.aic(M, y) == pytest.approx(deviance + 6)
    assert criteria.bic(M, y) == pytest.approx(deviance + 3 * np.log(30))
    # Hurvich and Tsai's form, with the variance counted as a fourth parameter.
    assert criteria.aicc(M, y) == pytest.approx(deviance + 30 + 2 * 4 + 2 * 4 * 5 / (30 - 5))
    assert criteria.gcv(M, y) == pytest.approx(30 * residuals @ residuals / 27**2)


def test_leave_one_out_equals_refitting():
    held_out = cross_val_predict(Ridge(2, fit_intercept=False), X, y, cv=LeaveOneOut())
    assert criteria.leave_one_out(RIDGE, y) == pytest.approx(np.mean((y - held_out) ** 2))


def test_evidence_is_the_marginal_likelihood_at_the_best_variance():
    C = np.eye(30) + X @ X.T / 2
    density = stats.multivariate_normal(cov=C * (y @ np.linalg.solve(C, y)) / 30)
    assert criteria.negative_log_evidence(RIDGE, y) == pytest.approx(-density.logpdf(y))


def test_effective_dimensions():
    squares = np.linalg.svd(X, compute_uv=False) ** 2
    shrinkage = squares / (squares + 2)
    assert criteria.trace_dimension(RIDGE) == pytest.approx(shrinkage.sum())
    assert criteria.squared_trace_dimension(RIDGE) == pytest.approx(shrinkage @ shrinkage)
    assert criteria.mackay_dimension(RIDGE) == pytest.approx(
        3 - 2 * np.trace(np.linalg.inv(PRECISION))
    )
    whole = np.log(1 + squares / 2).sum()
    assert criteria.log_det_dimension(RIDGE) == pytest.approx(whole)
    assert criteria.log_det_dimension(RIDGE, terms=1) == pytest.approx(shrinkage.sum())
    assert criteria.log_det_dimension(RIDGE, terms=300) == pytest.approx(whole)


@pytest.mark.parametrize("criterion", [criteria.aicc, criteria.gcv, criteria.leave_one_out])
def test_interpolation_is_infinitely_bad(criterion):
    assert criterion(np.eye(30), y) == np.inf
