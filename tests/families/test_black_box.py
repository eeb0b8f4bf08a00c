import numpy as np
import pytest
from scipy import special
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.linear_model import ElasticNet, Lasso, LinearRegression, Ridge
from sklearn.neighbors import KNeighborsRegressor
from sklearn.tree import DecisionTreeRegressor

from lorp_opt import load, plots, save
from lorp_opt.data.schedule import schedule
from lorp_opt_plugins import LBFR, BlackBox
from tests.helpers import curve, fit, literal_rank, projection, sample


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


def test_the_sequential_rank_is_that_of_refits_on_the_earlier_rows():
    X, y = sample(90)
    ranks = []
    for blocks in schedule(90):
        opening = y[blocks[0].earlier]
        parts = [(len(opening) - 1, np.sum((opening - opening.mean()) ** 2))]
        for block in blocks:
            line = LinearRegression().fit(X[block.earlier], y[block.earlier])
            parts.append(
                (len(block.rows), np.sum((y[block.rows] - line.predict(X[block.rows])) ** 2))
            )
        ranks.append(sum(m / 2 * np.log(squares / m) for m, squares in parts))
    ball = 89 / 2 * np.log(89 * np.pi) - special.gammaln(89 / 2 + 1)
    model = fit(X, y, families=[BlackBox(LinearRegression())])
    assert model.loss_rank_ == pytest.approx(np.mean(ranks) + ball)
    assert not model.results_["exact"][0]
    assert "sequential" in model.summary()


def test_a_bundled_family_is_ranked_on_a_black_boxs_blocks():
    line = LBFR(basis="polynomial", degree=1, penalty="none")
    results = fit(
        *sample(90), families=[BlackBox(LinearRegression()), line], losses=["quadratic"]
    ).results_
    assert results["loss_rank"][0] == pytest.approx(results["loss_rank"][1], abs=0.02)


@pytest.mark.parametrize(("steps", "winner"), [(True, "tree"), (False, "spline")])
def test_a_tree_competes_on_many_rows(steps, winner, tmp_path):
    X, y = sample(400)
    y = y - curve(X) + 3 * (X[:, 0] > 0.3) * (X[:, 1] > 0) if steps else y
    tree = BlackBox(DecisionTreeRegressor(), {"max_depth": [1, 2, 4, 12]}, name="tree")
    model = fit(X, y, families=[tree, "spline"])
    assert model.best_family_ == winner
    assert model.best_params_.get("tree.max_depth", 2) == 2
    assert all(plot(model).axes for plot in (plots.plot_scores, plots.plot_ranking))
    save(model, tmp_path / "m")
    loaded = load(tmp_path / "m", families=[tree])
    np.testing.assert_array_equal(loaded.predict_interval(X), model.predict_interval(X))


def test_a_fitted_black_box_is_not_refitted_to_predict(monkeypatch):
    X, y = sample(100)
    model = fit(X, y, families=[BlackBox(Lasso(0.01))])
    first = model.predict(X)
    monkeypatch.delattr(ElasticNet, "fit")
    np.testing.assert_array_equal(model.predict(X), first)


def test_bounded_and_unbounded_volumes_do_not_compete():
    with pytest.raises(ValueError, match="share their bounds"):
        fit(*sample(20), families=["knn", BlackBox(Ridge(), bounds=(-9, 9))])


def test_a_misspelt_parameter_is_named():
    with pytest.raises(ValueError, match="Did you mean 'alpha'"):
        fit(*sample(20), families=[BlackBox(Ridge(), {"alfa": [1]})])
