import numpy as np
import pytest
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.linear_model import Lasso, Ridge
from sklearn.neighbors import KNeighborsRegressor
from sklearn.tree import DecisionTreeRegressor

from lorp_opt_plugins import BlackBox
from tests.helpers import fit, literal_rank, projection, sample


class Polynomial(RegressorMixin, BaseEstimator):
    """Quick enough to be fitted many thousand times."""

    def __init__(self, degree=1):
        self.degree = degree

    def fit(self, X, y):
        self.slopes_ = np.linalg.lstsq(np.vander(X[:, 0], self.degree + 1), y)[0]
        return self

    def predict(self, X):
        return np.polyval(self.slopes_, X[:, 0])


def test_a_linear_estimators_hat_is_recovered_exactly():
    X, y = sample(40)
    model = fit(X, y, families=[BlackBox(KNeighborsRegressor(), {"n_neighbors": [4]})])
    M = KNeighborsRegressor(4).fit(X, np.eye(40)).predict(X)
    assert model.loss_rank_ == pytest.approx(literal_rank(M, y))
    assert model.results_["exact"][0]
    np.testing.assert_allclose(
        model.predict(X / 2), KNeighborsRegressor(4).fit(X, y).predict(X / 2)
    )


def test_the_sampled_volume_covers_the_closed_form():
    X, y = sample(30, 1)
    model = fit(X, y, families=[BlackBox(Polynomial(3), linear=False, budget=12_000)])
    error = model.results_["standard_error"][0]
    assert (
        abs(model.loss_rank_ - literal_rank(projection(np.vander(X[:, 0], 4)), y)) < 3 * error < 2.5
    )


def test_a_bounded_range_gives_the_volume_within_it(rng):
    X, y = np.arange(3.0)[:, None], np.array([1, 2, 1.5])
    model = fit(X, y, families=[BlackBox(Polynomial(0), bounds=(0, 2), budget=8000)])
    volume = 8 * np.mean(rng.uniform(0, 2, (10**6, 3)).var(axis=1) <= y.var())
    assert abs(model.loss_rank_ - np.log(volume)) < 3 * model.results_["standard_error"][0] < 0.2


@pytest.mark.parametrize("estimator", [DecisionTreeRegressor(max_depth=2), Lasso(0.01)])
def test_a_nonlinear_estimator_on_many_rows_is_refused_with_its_limit(estimator):
    with pytest.raises(ValueError, match=r"not linear in y.*60 rows"):
        fit(*sample(100), families=[BlackBox(estimator)])


def test_bounded_and_unbounded_volumes_do_not_compete():
    with pytest.raises(ValueError, match="share their bounds"):
        fit(*sample(20), families=["knn", BlackBox(Ridge(), bounds=(-9, 9))])


def test_a_misspelt_parameter_is_named():
    with pytest.raises(ValueError, match="Did you mean 'alpha'"):
        fit(*sample(20), families=[BlackBox(Ridge(), {"alfa": [1]})])
