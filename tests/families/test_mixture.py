import numpy as np
import pytest

from lorp_opt.hats import DenseHat
from lorp_opt.hats.stages import StagewiseHat
from lorp_opt.plugin import Dataset
from lorp_opt_plugins import KNN, LBFR, Mixture
from tests.helpers import Gaussian, error, fit, literal_rank, projection, sample, smoother

LINE = LBFR(basis="polynomial", degree=1, penalty="none")


def test_a_mixture_is_ranked_as_the_sum_of_its_hats():
    X, y = sample(40)
    X = (X - X.mean(axis=0)) / X.std(axis=0)
    parts = [Gaussian(width=0.5), LBFR(basis="polynomial", degree=1, penalty="none")]
    model = fit(X, y, families=[Mixture(parts, gaussian_share=0.7)], losses=["quadratic"])
    M = 0.7 * smoother(X, 0.5) + 0.3 * projection(np.c_[np.ones(40), X])
    assert model.loss_rank_ == pytest.approx(literal_rank(M, y))


def test_a_mixture_searches_its_components():
    model = fit(*sample(150), families=[Mixture(["spline", KNN(k=(3, 20))])])
    assert 3 <= model.best_params_["mixture.knn.k"] <= 20
    assert error(model) < 0.02


def test_a_later_component_fits_the_residuals_of_the_earlier():
    X, y = sample(40)
    X = (X - X.mean(axis=0)) / X.std(axis=0)
    family = Mixture([LINE, Gaussian(width=0.5)], combine="residuals")
    model = fit(X, y, families=[family], losses=["quadratic"])
    first = projection(np.c_[np.ones(40), X])
    M = first + smoother(X, 0.5) @ (np.eye(40) - first)
    assert model.loss_rank_ == pytest.approx(literal_rank(M, y))

    new = np.array([0.3, -0.2])
    line = np.r_[1, new] @ np.linalg.lstsq(np.c_[np.ones(40), X], y)[0]
    local = np.average(y - first @ y, weights=np.exp(-2 * np.sum((X - new) ** 2, axis=1)))
    assert model.predict([new])[0] == pytest.approx(line + local)


def test_the_operator_of_a_large_table_agrees_with_the_matrix():
    X, _ = sample(200)
    constant, center = np.full(200, 200**-0.5), np.eye(200) - 1 / 200
    first, second = smoother(X, 0.8), smoother(X, 0.15)
    M = np.eye(200) - (np.eye(200) - second) @ (np.eye(200) - first)
    hat = StagewiseHat([DenseHat(first, constant), DenseHat(second, constant)])
    np.testing.assert_allclose(hat.to_array(), M, atol=1e-12)
    np.testing.assert_allclose(hat.apply_transposed(np.eye(200)), center @ M.T, atol=1e-12)
    np.testing.assert_allclose(hat.diagonal(), np.diag(M), rtol=0.05)


def test_a_share_cannot_be_set_for_a_fit_to_residuals():
    with pytest.raises(ValueError, match="spline_share can have no effect"):
        fit(*sample(), families=[Mixture(combine="residuals", spline_share=0.5)])


def test_a_trial_builds_each_components_hat_once():
    built = []

    class Counted(Gaussian):
        def hat(self, data, params):
            built.append(params)
            return super().hat(data, params)

    family, data = Mixture(["spline", Counted()]), Dataset.of(*sample(40))
    params = {"combine": "residuals", "spline.knots": 5, "gaussian.width": 0.3}
    family.hat(data, params | family.solve(data, params))
    assert len(built) == 1


@pytest.mark.parametrize(("trend", "bumps"), [(1, 1), (1, 0), (0, 1)])
def test_a_mixture_wins_only_where_the_data_is_one(trend, bumps):
    def truth(X):
        bump = np.exp(-12 * np.sum((np.abs(X) - 0.5) ** 2, axis=1)) * np.sign(X.prod(axis=1))
        return trend * (3 * np.sin(3 * X[:, 0]) + 4 * X[:, 1] ** 2) + bumps * 2 * bump

    rng = np.random.default_rng(5)
    X, new = rng.uniform(-1, 1, (160, 2)), rng.uniform(-1, 1, (500, 2))
    y = truth(X) + rng.normal(0, 0.25, 160)
    families = ["spline", "kernel", Mixture(["spline", "kernel"])]
    models = [fit(X, y, families=[family], n_trials=20) for family in families]
    scores = [model.results_["score"][0] for model in models]
    errors = [np.mean((model.predict(new) - truth(new)) ** 2) for model in models]
    assert (scores[2] < min(scores[:2])) == bool(trend and bumps)
    assert errors[2] < (0.6 if trend and bumps else 1.5) * min(errors[:2])
