import numpy as np
import pytest

from lorp_opt import LossRankRegressor, testing
from lorp_opt_loess import Loess, LogCosh


def test_the_family_conforms():
    testing.check_regressor_family(Loess())


def test_the_loss_conforms():
    testing.check_loss_family(LogCosh())


@pytest.mark.parametrize("degree", [1, 2])
def test_a_prediction_is_the_weighted_polynomial_fit(degree):
    rng = np.random.default_rng(0)
    x = rng.uniform(size=50)
    y = np.sin(6 * x) + 0.1 * rng.normal(size=50)
    model = LossRankRegressor(families=[Loess(span=0.4, degree=degree)], losses=["quadratic"])
    distances = np.abs(x - 0.3)
    tricube = np.maximum(1 - (distances / np.sort(distances)[19]) ** 3, 0) ** 3
    expected = np.polyval(np.polyfit(x, y, degree, w=np.sqrt(tricube)), 0.3)
    assert model.fit(x[:, None], y).predict([[0.3]]) == pytest.approx(expected, abs=1e-5)
